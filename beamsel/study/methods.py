"""Built-in selectors, users' functions and stored selections, behind one interface."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from beamsel.errors import InputError
from beamsel.selectors.contract import Task
from beamsel.selectors.optimal import Certificate, certify
from beamsel.selectors.registry import find_selector
from beamsel.streams import sample_generator
from beamsel.study.plugins import Plugin
from beamsel.study.selections import StoredSelections
from beamsel.study.settings import is_plugin, split_label
from beamsel.tensors import Beams, Channels, as_beams, as_tensor


@dataclass(frozen=True)
class Outcome:
    """A method's checked selection for one batch."""

    beams: Beams
    seconds: float  # NaN for selections that were computed elsewhere
    certificate: Certificate | None = None  # from `optimal` only


@dataclass(frozen=True)
class Method:
    name: str
    select: Callable[[Channels, Task], Any]

    @property
    def entry(self) -> str:
        """How to ask for this method again, from any folder."""
        if isinstance(self.select, Plugin | StoredSelections):
            return f"{self.name}={self.select.target}"
        return self.name

    @property
    def sha256(self) -> str | None:
        """The hash of the user's file behind this method."""
        return self.select.sha256 if isinstance(self.select, Plugin | StoredSelections) else None

    def run(self, H: Channels, task: Task) -> Outcome:
        if isinstance(self.select, Plugin):
            H = H.clone()  # it may write to H, which the other methods share
            _seed_global_generators(task)
        start = _clock(H.device)
        result = self.select(H, task)
        seconds = float("nan") if isinstance(self.select, StoredSelections) else _clock(H.device) - start

        certificate = result if self.select is _certify else None
        beams = self._checked(result if certificate is None else certificate.beams, H, task)
        return Outcome(beams, seconds, certificate)

    def _checked(self, values: Any, H: Channels, task: Task) -> Beams:
        owner = f"the method {self.name}"
        if values is None:
            raise InputError(f"{owner} returned nothing; return beams of shape [samples, rf_chains]")
        if isinstance(values, list | tuple) and len(values) == len(H):
            values = _stack_rows(values, owner, task)
        beams = as_tensor(values, f"the result of {owner}")
        if beams.ndim == 2 and len(beams) == len(H):
            _check_count(beams.shape[1], 0, owner, task)
        return as_beams(beams, H, owner, task.first_sample).clone()


def find_method(entry: str) -> Method:
    """A built-in name, or `[LABEL=]FILE.py:NAME`, or `[LABEL=]MODULE:NAME`."""
    if is_plugin(entry):
        name, target = split_label(entry)
        return Method(name, Plugin(name, target))
    return Method(entry, _certify if entry == "optimal" else find_selector(entry))


def stored_method(entry: str, index_base: int) -> Method:
    """`NAME=FILE[:VARIABLE]`."""
    name, target = split_label(entry)
    return Method(name, StoredSelections(name, target, index_base))


def _certify(H: Channels, task: Task) -> Certificate:
    return certify(H, task.rf_chains, task.snr_db, tolerance=task.tolerance, max_nodes=task.max_nodes)


def _stack_rows(rows: Any, owner: str, task: Task) -> Any:
    """A loop over samples gives a list of lists, arrays or tensors, perhaps of unequal length."""
    rows = [row.tolist() if hasattr(row, "tolist") else row for row in rows]
    for index, row in enumerate(rows):
        if isinstance(row, list | tuple | range):
            _check_count(len(row), index, owner, task)
    return rows


def _check_count(count: int, index: int, owner: str, task: Task) -> None:
    if count != task.rf_chains:
        raise InputError(
            f"{owner}: sample {task.first_sample + index} has {count} beams; "
            f"return exactly rf_chains = {task.rf_chains}"
        )


def _seed_global_generators(task: Task) -> None:
    """So that a function that draws random numbers gives the same result when resumed or sharded."""
    seed = int(sample_generator(task.seed, "test", "plugin", task.first_sample).integers(2**32))
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


def _clock(device: torch.device) -> float:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter()
