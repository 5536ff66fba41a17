"""What the designs with phase shifters have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from beamsel.errors import InputError, require_integer
from beamsel.methods.method import Method
from beamsel.problem.phased_array import PhasedArray
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Solution
from beamsel.tensors import Channels, chunks, full_precision

_MAX_BITS = 16


@dataclass(frozen=True)
class Design(Method):
    bits: int | None = None  # of each shifter; None is any phase

    selects = False
    max_batch = 32

    def __post_init__(self) -> None:
        if self.bits is not None:
            require_integer("bits", self.bits)
            if self.bits > _MAX_BITS:
                raise InputError(f"bits is {self.bits}; give at most {_MAX_BITS}, or none for any phase")

    @abstractmethod
    def design(self, H: Channels, problem: Problem) -> Solution:
        """For a few samples, in double precision."""

    def solve(self, H: Channels, problem: Problem) -> Solution:
        parts = chunks(len(H), 16 * H[0].numel(), H.device)
        with full_precision(H.device):
            designs = [self.design(H[part].detach().to(torch.complex128), problem) for part in parts]
        return Solution.cat(designs).checked(H, problem.system, "the design")

    def quantised(self, phases: Tensor) -> Tensor:
        """The nearest phases that the shifters have, from 0 to 2π."""
        if self.bits is None:
            return phases.remainder(math.tau)
        levels = 2**self.bits
        return (phases * (levels / math.tau)).round().remainder(levels) * (math.tau / levels)

    def phased_array(self, phases: Tensor, delays_ns: Tensor | None = None) -> PhasedArray:
        return PhasedArray(self.quantised(phases).float(), delays_ns)
