"""Zero-forcing with equal power is concave in the weights, since 1/[G⁻¹]_uu = min xᴴ G x over x_u = 1."""

import torch
from torch import Tensor

from beamsel.methods.bounds.relaxation import FAINT, Matrices, Relaxation, Tangent, Weights
from beamsel.problem.objectives.zero_forcing import EqualPower

_RIDGE = 1e-10  # of each user's power; the plane holds for any


class EqualPowerRelaxation(Relaxation):
    exact = EqualPower()
    node_cost = 64

    def __init__(self, H: Tensor, rf_chains: int, snr: float) -> None:
        super().__init__(H, rf_chains, snr)
        power = self.energies.sum(0).view(len(H), -1)
        self._ridge = torch.diag_embed(_RIDGE * power.clamp_min(FAINT))

    @classmethod
    def usable(cls, H: Tensor) -> Tensor:
        """No beams separate a silent user, or two equal ones."""
        usable = (H != 0).any(1).all(1)
        for user in range(1, H.shape[2]):
            usable &= (H[..., :user] != H[..., user, None]).any(1).all(1)
        return usable

    def tangent(self, G: Matrices, w: Weights, mean: Weights, levels: Tensor) -> tuple[Tangent, Tensor]:
        users = G.shape[3]
        inverse = torch.linalg.inv_ex(G + self._ridge).inverse
        gain = 1 / inverse.diagonal(dim1=2, dim2=3).real
        sinr = gain.abs() / users
        constant = (sinr.log1p() - sinr / (1 + sinr)).sum((1, 2))
        F = inverse * (gain * (users * (1 + sinr)).rsqrt())[:, :, None]
        return Tangent(constant, F, torch.zeros_like(w)), levels
