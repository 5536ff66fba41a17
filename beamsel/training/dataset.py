"""`beamsel.Dataset`: labelled channels for a training loop of one's own."""

import operator
from typing import Any

import torch
from torch import Tensor

from beamsel.channels.sources.settings import ChannelFile
from beamsel.errors import InputError
from beamsel.runs.arguments import from_keywords
from beamsel.runs.notes import say, source_notes
from beamsel.streams import Split
from beamsel.system import System
from beamsel.training.batches import open_batches
from beamsel.training.labels import find_teacher, labels, usable_cache
from beamsel.training.settings import Launch, Training

_SAMPLES = 16000


class Dataset(torch.utils.data.Dataset[tuple[Tensor, Tensor]]):
    """Pairs of a channel, complex64 [K, N, U], and its teacher's beams, int64 [rf_chains].

    Channels are made when they are asked for, so any number fits in memory. Labels are kept on disk.

    Args:
        samples: How many, by default 16000; fewer if the file's split has fewer.
        split: "train", "validation" or "test". They share no channel, and "test" is what `evaluate` sees.
        teacher: The method that labels the channels at `design_snr_db`, as for `evaluate`. By default it
            is greedy under "zf", and else swap.
        objective: The precoder that the teacher aims at, or your own function (G, snr).
        seed: Fixes the channels.
        cache: Folder for the labels, as in `beamsel train`.
        settings: Any setting of the system (`users=4`) or of your own channels (`channels="city.npz"`).
    """

    def __init__(
        self,
        samples: int | None = None,
        split: Split = "train",
        teacher: Any = None,
        *,
        objective: Any = "zf",
        seed: int = 0,
        design_snr_db: float = 20.0,
        cache: Any = None,
        **settings: Any,
    ) -> None:
        if split not in ("train", "validation", "test"):
            raise InputError(f"split is {split!r}; give train, validation or test")
        own = {
            "samples": _SAMPLES if samples is None else samples,
            "objective": objective,
            "teacher": Training.teacher if teacher is None else teacher,
            "seed": seed,
            "design_snr_db": design_snr_db,
        }
        labelling = from_keywords("Dataset", [Training, Launch], own | {"cache": cache})
        arguments = from_keywords("Dataset", [System, ChannelFile], settings)
        self._training = labelling.build(Training)
        self._batches = open_batches(
            self._training, arguments.build(ChannelFile), arguments.given(System), split
        )
        self._teacher = find_teacher(self._training.teacher, self._batches)
        self._cache = usable_cache(labelling.build(Launch).cache)
        self._beams: dict[int, Tensor] = {}  # by block, the unit in which training labels too
        say(source_notes(self._batches.source, samples), quiet=True)

    def __len__(self) -> int:
        return min(self._training.samples, self._batches.source.samples or self._training.samples)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        index = range(len(self))[operator.index(index)]
        block, place = divmod(index, self._training.batch_size)
        if block not in self._beams:
            batch = self._batches.batch(block)
            self._beams[block] = labels(batch, self._teacher, self._cache)
        return self._batches.source.batch(index, index + 1)[0], self._beams[block][place].clone()
