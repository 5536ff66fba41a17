"""PE-AltMin for OFDM: Yu, Shen, Zhang and Letaief, IEEE JSTSP 10(3), 2016."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from beamsel.methods.analog.design import Design
from beamsel.problem.phased_array import PhasedArray, remove_lens
from beamsel.problem.problem import Problem
from beamsel.streams import uniforms
from beamsel.tensors import Channels

_STOP = 0.1  # the authors' limit on the fall in the squared distance


@dataclass(frozen=True)
class AltMin(Design):
    """Approaches the fully digital precoder's directions, whatever the objective."""

    def design(self, H: Channels, problem: Problem) -> PhasedArray:
        shape = H.shape[2], problem.rf_chains
        draws = uniforms(problem.seed, "test", "phases", 0, 1, math.prod(shape))
        start = torch.from_numpy(draws).to(H.device).view(shape).expand(len(H), -1, -1) * math.tau
        return self.phased_array(pe_altmin(_polar(remove_lens(H, problem.system.grid)), start))


def pe_altmin(target: Tensor, phases: Tensor) -> Tensor:
    """From precoders [sample, subcarrier, antenna, user] and a start, to [sample, antenna, rf_chain]."""
    subcarriers = target.shape[1]
    columns = target.transpose(1, 2).flatten(2)
    analog = torch.exp(1j * phases)
    active = torch.ones(len(target), 1, 1, dtype=torch.bool, device=target.device)
    while active.any():
        digital = _polar((columns.mH @ analog).unflatten(1, (subcarriers, -1)))
        wanted = columns @ digital.flatten(1, 2)
        nearest = torch.exp(1j * wanted.angle())
        fall = 2 * (wanted.conj() * (nearest - analog)).real.sum((1, 2), keepdim=True)
        analog = torch.where(active, nearest, analog)
        active = active & (fall > _STOP)
    return analog.angle()


def _polar(matrices: Tensor) -> Tensor:
    """The nearest matrices whose singular values are all 1."""
    left, _, right = torch.linalg.svd(matrices, full_matrices=False)
    return left @ right
