"""Numbered batches of true channels for one split: from the model, a user's file or the broad mix."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import torch

from beamsel.errors import InputError
from beamsel.learning.mix import mixed_batch
from beamsel.learning.settings import Training
from beamsel.selectors.contract import Task
from beamsel.selectors.registry import check_feasible
from beamsel.sources.opening import open_source
from beamsel.sources.settings import ChannelFile
from beamsel.sources.source import ChannelSource
from beamsel.streams import Split
from beamsel.tensors import Channels


@dataclass(frozen=True)
class Draw:
    H: Channels
    rf_chains: int
    first_sample: int
    key: str  # names everything that H depends on


@dataclass(frozen=True)
class Feed:
    source: ChannelSource
    batch_size: int
    broad: bool

    def count(self, samples: int) -> int:
        """The batches that hold `samples` channels, or all of a file's if it has fewer."""
        return math.ceil(min(samples, self.source.samples or samples) / self.batch_size)

    def draw(self, index: int, device: torch.device | str = "cpu") -> Draw:
        source, size = self.source, self.batch_size
        start = index * size
        if self.broad:
            H, rf_chains = mixed_batch(source.system, source.seed, source.stream, index, size, device)
            return Draw(H, rf_chains, start, f"broad mix {source.fingerprint} {index} {size}")
        stop = min(start + size, source.samples or start + size)
        return Draw(
            source.batch(start, stop, device),
            source.system.rf_chains,
            start,
            f"{source.fingerprint} {start} {stop}",
        )


def open_feed(training: Training, file: ChannelFile, given: Mapping[str, Any], split: Split) -> Feed:
    if file.split is not None:
        raise InputError("training takes the train and validation splits itself; leave --split out")
    broad = training.mix == "broad"
    if broad and file.channels is not None:
        raise InputError("--mix broad makes its own channels; add --mix none to train on --channels")
    if broad and training.teacher == "exhaustive":
        raise InputError("the broad mix is too large for exhaustive search; use --teacher optimal")
    source = open_source(replace(file, split=split), given, training.seed, split)
    system = source.system
    check_feasible(
        training.teacher, (system.subcarriers, system.antennas, system.users), Task(system.rf_chains)
    )
    return Feed(source, training.batch_size, broad)
