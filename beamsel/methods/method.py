"""A method as a study runs it: timed, with its result checked."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from beamsel.errors import InputError
from beamsel.methods.bounds.optimal import Certificate
from beamsel.problem.problem import Task
from beamsel.tensors import Beams, Channels, as_beams, as_tensor


@dataclass(frozen=True)
class Outcome:
    """A method's selection for one batch. A method that only looks its beams up returns one itself."""

    beams: Beams
    seconds: float  # NaN for selections that were computed elsewhere
    certificate: Certificate | None = None  # from `optimal` only


@dataclass(frozen=True)
class Method:
    name: str
    target: str  # how to ask for it again, from any folder
    select: Callable[[Channels, Task], Any]
    kind: str | None = None  # the built-in method that it is
    sha256: str | None = None  # of the user's code, weights or file behind it
    trained_on: Sequence[str] = ()  # hashes of the channels that its weights have seen
    prepared: Callable[[Channels, Task], Any] = lambda H, task: contextlib.nullcontext(H)

    def run(self, H: Channels, task: Task) -> Outcome:
        with self.prepared(H, task) as given:
            start = _clock(H.device)
            result = self.select(given, task)
            seconds = _clock(H.device) - start
        if isinstance(result, Certificate):
            result = Outcome(result.beams, seconds, result)
        if isinstance(result, Outcome):
            return Outcome(self._checked(result.beams, H, task), result.seconds, result.certificate)
        return Outcome(self._checked(result, H, task), seconds)

    def _checked(self, values: Any, H: Channels, task: Task) -> Beams:
        owner, count = f"the method {self.name}", H.shape[2]
        if values is None:
            raise InputError(f"{owner} returned nothing; return beams of shape [samples, rf_chains]")
        if isinstance(values, list | tuple) and len(values) == len(H):
            # A loop over samples gives lists, arrays or tensors, perhaps of unequal length.
            values = [row.tolist() if hasattr(row, "tolist") else row for row in values]
            lengths = [len(row) for row in values if isinstance(row, list | tuple | range)]
            for index, length in enumerate(lengths if len(set(lengths)) > 1 else ()):
                _check_count(length, index, owner, task, count)
        result = as_tensor(values, f"the result of {owner}")
        if result.shape == (len(H), count) and result.is_floating_point():
            return _highest(result.detach(), owner, task).to(H.device)
        if result.ndim == 2 and len(result) == len(H):
            _check_count(result.shape[1], 0, owner, task, count)
        return as_beams(result, H, owner, task.first_sample).clone()


def _highest(scores: Tensor, owner: str, task: Task) -> Beams:
    for sample, _ in scores.isnan().nonzero()[:1].tolist():
        raise InputError(f"{owner}: sample {task.first_sample + sample} has a score of NaN; return numbers")
    return scores.argsort(dim=1, descending=True, stable=True)[:, : task.rf_chains].sort().values


def _check_count(count: int, index: int, owner: str, task: Task, beams: int) -> None:
    if count != task.rf_chains:
        raise InputError(
            f"{owner}: sample {task.first_sample + index} has {count} beams; return exactly "
            f"rf_chains = {task.rf_chains}, or a floating-point score for each of the {beams} beams"
        )


def _clock(device: torch.device) -> float:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter()
