"""A method solves a problem for a batch of channels."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch

from beamsel.problem.problem import Problem
from beamsel.problem.solution import Selection, Solution
from beamsel.tensors import Beams, Channels

# Returns `rf_chains` different beams for each sample, in rising order, on H's device. It leaves H unchanged.
Selector = Callable[[Channels, Problem], Beams]


class Method(ABC):
    """A built-in method with options is a dataclass, whose fields are the options."""

    max_batch = 256  # a batch is what an interruption loses, so a slow method wants small ones
    selects = True  # its solutions are selections; of a user's method, only the solution can tell
    aims = False  # at the problem's objective; the others choose alike under every one
    gives_bound = False  # its solutions are certificates
    finds_optimum = False  # its own rate is the bound
    denoises = False

    @abstractmethod
    def solve(self, H: Channels, problem: Problem) -> Solution: ...

    def unsupported(self, problem: Problem) -> str | None:
        """Why it cannot solve this problem, and the remedy."""
        return None

    def warm_up(self, H: Channels, problem: Problem) -> None:
        """Load whatever a first call would, so that it is not timed."""
        self.solve(H, problem)

    def timed(self, H: Channels, problem: Problem) -> tuple[Solution, float]:
        start = clock(H.device)
        solution = self.solve(H, problem)
        return solution, clock(H.device) - start

    def remarks(self) -> list[str]:
        """What its user should know before it runs."""
        return []

    def proof_notes(
        self, problem: Problem, gaps: Sequence[float], nodes: Sequence[int], samples: int
    ) -> list[str]:
        """What a study should say of its bounds, from the relative gaps and nodes of those left open."""
        return []

    @property
    def sha256(self) -> str | None:
        """Of the user's code, the weights or the file behind it."""
        return None

    @property
    def trained_on(self) -> Sequence[str]:
        """Hashes of the channels that its weights have seen."""
        return ()

    @property
    def parameters(self) -> int | None:
        """How many learned parameters it has, if any."""
        return None


@dataclass(frozen=True)
class SelectionRule(Method):
    """A method that is no more than a function."""

    select: Selector

    def solve(self, H: Channels, problem: Problem) -> Selection:
        return Selection(self.select(H, problem), H.shape[2])


class Search(SelectionRule):
    """Such a function that aims at the objective."""

    aims = True


def count_parameters(module: torch.nn.Module) -> int | None:
    """Those of a lazy layer count once it has run."""
    known = [each for each in module.parameters() if not torch.nn.parameter.is_lazy(each)]
    return sum(each.numel() for each in known) or None


def clock(device: torch.device) -> float:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter()
