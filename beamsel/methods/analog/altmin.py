"""PE-AltMin for OFDM: Yu, Shen, Zhang and Letaief, IEEE JSTSP 10(3), 2016."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from beamsel.errors import require_integer
from beamsel.methods.analog.design import Design, phasors, quantised
from beamsel.problem.objectives.regularised import MAX_EIGH_BATCH
from beamsel.problem.phased_array import PhasedArray, remove_lens
from beamsel.problem.problem import Problem
from beamsel.streams import uniforms
from beamsel.tensors import Channels

_STOP = 0.1  # the authors' limit on the fall in the squared distance
_ROUNDING = 1e-13  # of an eigenvalue, relative to the largest


@dataclass(frozen=True)
class AltMin(Design):
    """From random phases towards the users' singular vectors, whatever the objective."""

    steps: int = 30  # at most; by then the rate has settled, long before the distance has

    aims = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("steps", self.steps)

    def design(self, H: Channels, problem: Problem) -> PhasedArray:
        shape = H.shape[2], problem.rf_chains
        draws = uniforms(problem.seed, "test", "phases", 0, 1, math.prod(shape))
        start = torch.from_numpy(draws).to(H.device).view(shape).expand(len(H), -1, -1) * math.tau
        antennas = remove_lens(H.to(torch.complex128), problem.system.grid)
        target = _orthonormal_rows(torch.nn.functional.normalize(antennas.mH, dim=3, eps=1e-300)).mH
        return PhasedArray(quantised(pe_altmin(target, start, self.steps), self.bits).float())


def pe_altmin(target: Tensor, phases: Tensor, steps: int) -> Tensor:
    """From precoders [sample, subcarrier, antenna, user] and a start, to [sample, antenna, rf_chain]."""
    subcarriers = target.shape[1]
    columns = target.transpose(1, 2).flatten(2).resolve_conj()
    rows = columns.mH.contiguous().resolve_conj()
    active = torch.ones(len(target), 1, 1, dtype=torch.bool, device=target.device)
    for _ in range(steps):
        analog = phasors(phases)
        digital = _orthonormal_rows((rows @ analog).unflatten(1, (subcarriers, -1)))
        wanted = columns @ digital.flatten(1, 2)
        phases = torch.where(active, wanted.angle(), phases)
        fall = 2 * (wanted.abs() - (wanted * analog.conj()).real).sum((1, 2), keepdim=True)
        active = active & (fall > _STOP)
        if not active.any():
            break
    return phases


def _orthonormal_rows(M: Tensor) -> Tensor:
    """(MMᴴ)^(−1/2) M, the nearest matrices whose singular values are 1. Those that are 0 stay so."""
    roots = []
    for gram in (M @ M.mH).flatten(0, 1).split(MAX_EIGH_BATCH):
        values, vectors = torch.linalg.eigh(gram)
        scales = torch.where(values > _ROUNDING * values[:, -1:], values.rsqrt(), 0)
        roots.append((vectors * scales[:, None]) @ vectors.mH)
    return torch.cat(roots).unflatten(0, M.shape[:2]) @ M
