"""Tangent planes over the rate of one channel, summed over the band in nats. docs/optimum.md derives them.

Beam b gets a weight w_b, so that G = Σ_b w_b h_bᴴ h_b. A plane holds for every set, wherever it was taken.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from jaxtyping import Bool, Complex128, Float64
from torch import Tensor

from beamsel.problem.objective import Objective
from beamsel.tensors import energy

FAINT = 1e-200  # stands for a silent user's power
ABOVE_ANY_RATE = 1e100

Weights = Float64[Tensor, "node beam"]
Matrices = Complex128[Tensor, "node subcarrier user user"]


class Tangent(NamedTuple):
    """A set's rate is at most `constant` plus, over its beams, Σ_k ‖h_kb F_k‖² + `extra`."""

    constant: Float64[Tensor, " node"]
    F: Matrices
    extra: Weights


class Relaxation(ABC):
    exact: Objective  # whose rate the planes lie over
    exact_error = 0.0  # how far under the truth that rate may be computed, relative
    node_cost: int  # what a node after the root counts in `max_nodes`, by the time that it takes

    def __init__(self, H: Complex128[Tensor, "subcarrier beam user"], rf_chains: int, snr: float) -> None:
        self._channel, self.rf_chains, self._snr = H, rf_chains, snr
        self.H = H * math.sqrt(snr)  # so the transmit power is 1
        self.energies = energy(self.H).transpose(0, 1).flatten(1)  # [beam, (subcarrier, user)]
        self.first_levels = self.energies.new_zeros(len(H), 0)  # water levels, for a bound that has any

    @classmethod
    def usable(cls, H: Tensor) -> Bool[Tensor, " subcarrier"]:
        """False where every set has rate 0."""
        return (H != 0).flatten(1).any(1)

    @abstractmethod
    def tangent(self, G: Matrices, w: Weights, mean: Weights, levels: Tensor) -> tuple[Tangent, Tensor]:
        """At weights w, whose recent average is `mean`. Also returns better water levels for next time."""

    def blocks(self, count: int) -> list["Relaxation"]:
        return [type(self)(part, self.rf_chains, self._snr) for part in self._channel.tensor_split(count)]

    def rate(self, beams: Tensor) -> float:
        rows = self._channel[:, beams]
        return self.exact.rates(rows.mH @ rows, self._snr).sum().item() * math.log(2) * (1 + self.exact_error)

    def plane(self, w: Weights, mean: Weights, levels: Tensor, negligible: Weights) -> tuple[Tensor, Tensor]:
        """The constant and the slopes, [node, 1 + beam], and the next levels.

        A slope that is provably under `negligible` is overestimated, which spares most beams their products.
        """
        held = (w > 0).any(0)
        beams = held.nonzero()[:, 0]
        rows = self.H.index_select(1, beams)
        weighted = torch.view_as_real(rows).flatten(2)[:, :, None] * w.T[beams, :, None]
        G = rows.mH @ torch.view_as_complex(weighted.reshape(*rows.shape[:2], -1, 2))
        G = G.unflatten(2, (len(w), -1)).movedim(2, 0).contiguous()
        (constant, F, extra), levels = self.tangent(G, w, mean, levels)
        # By Gershgorin's theorem, F Fᴴ lies under the diagonal matrix of its absolute row sums.
        slopes = torch.view_as_real(F @ F.mH).abs().sum((3, 4)).flatten(1) @ self.energies.T
        beams = (held | (slopes + extra > negligible).any(0)).nonzero()[:, 0]
        projected = torch.view_as_real(self.H.index_select(1, beams) @ F.movedim(0, 2).flatten(2))
        slopes[:, beams] = projected.square_().sum(0).view(len(beams), len(w), -1).sum(2).T
        plane = torch.cat([constant[:, None], slopes + extra], 1)
        return torch.where(plane.isfinite().all(1, keepdim=True), plane, ABOVE_ANY_RATE), levels
