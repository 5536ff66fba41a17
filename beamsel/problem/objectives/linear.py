"""Zero-forcing and its regularised form, for all SNRs at once.

Users receive y = H_Bᴴ F s + n with tr(F Fᴴ) = ξ and unit noise. F = Ĥ_B A is built from what the base station
knows, Ĥ. So A follows from G = Ĥ_Bᴴ Ĥ_B, and users receive C A with C = H_Bᴴ Ĥ_B.
`cross` is C, or None if Ĥ = H.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Float64
from torch import Tensor

from beamsel.problem.zero_forcing import inverse_diagonal
from beamsel.tensors import energy

PerUser = Float64[Tensor, "matrix user snr"]
# From the cost [G⁻¹]_uu of giving each user unit power, and the SNRs, to the power that each receives.
Allocation = Callable[[Tensor, Tensor], PerUser]

# CUDA's batched eigh is reported to fail above about 31,000 matrices, and to take 0.25 MB for each.
MAX_EIGH_BATCH = 4096
_FAINT = 1e-150


class Received(NamedTuple):
    signal: PerUser
    interference: PerUser

    @property
    def sinr(self) -> PerUser:
        return self.signal / (self.interference + 1)

    @property
    def nats(self) -> Float64[Tensor, "matrix snr"]:
        return self.sinr.log1p().sum(-2)

    def where(self, kept: Tensor, other: "Received") -> "Received":
        """These powers where `kept` [matrix, snr] holds, and the other's elsewhere."""
        return Received(*(torch.where(kept[:, None], *pair) for pair in zip(self, other, strict=True)))


def zero_forcing(gram: Tensor, cross: Tensor | None, snr: Tensor, allocate: Allocation) -> Received:
    """A = G⁻¹ diag(√p). Nothing is sent where G is singular."""
    cost = inverse_diagonal(gram)[..., None]
    regular = cost.isfinite()
    power = torch.where(regular, allocate(torch.where(regular, cost, 1), snr), 0)
    if cross is None:
        return Received(power, torch.zeros_like(power))
    identity = torch.eye(gram.shape[-1], dtype=torch.float64, device=gram.device)
    factor = torch.linalg.cholesky_ex(torch.where(regular, gram, identity)).L
    gains = energy(torch.cholesky_solve(cross.mH, factor)).mT
    return Received(gains.diagonal(dim1=1, dim2=2)[..., None] * power, (gains * (1 - identity)) @ power)


def water_filled(gram: Tensor, cross: Tensor | None, snr: Tensor) -> Received:
    """Zero-forcing with water-filling. A silent user gets no power, as the weakest of users would."""
    silent = gram.diagonal(dim1=1, dim2=2).real == 0
    # As if it had a faint channel that no other user shares.
    received = zero_forcing(gram + torch.diag_embed(silent.double() * _FAINT), cross, snr, _water_filling)
    return Received(torch.where(silent[..., None], 0, received.signal), received.interference)


def equal_sinr(cost: Tensor, snr: Tensor) -> PerUser:
    """The paper's rule: one scale for all of F."""
    return (snr / cost.sum(1, keepdim=True)).expand(-1, cost.shape[1], -1)


def equal_power(cost: Tensor, snr: Tensor) -> PerUser:
    """Each column of F has the power ξ/U."""
    return snr / (cost.shape[1] * cost)


def _water_filling(cost: Tensor, snr: Tensor) -> PerUser:
    """User u's column has the power max(μ − cost_u, 0), which maximises the sum-rate."""
    depth = cost - cost.amin(1, keepdim=True)  # from the lowest floor, so that a tiny ξ keeps its digits
    served = torch.arange(1, cost.shape[1] + 1, device=cost.device)[:, None]
    level = ((snr + depth.sort(dim=1).values.cumsum(1)) / served).amin(1, keepdim=True)
    return (level - depth).clamp_min(0) / cost


def regularised(gram: Tensor, cross: Tensor | None, snr: Tensor) -> Received:
    """A ∝ (G + αI)⁻¹ with α = U/ξ. One eigendecomposition G = V Λ Vᴴ serves every SNR."""
    users = gram.shape[-1]
    parts = [torch.linalg.eigh(part) for part in gram.split(MAX_EIGH_BATCH)]
    eigenvalues, vectors = (torch.cat(each) for each in zip(*parts, strict=True))
    rounding = users * torch.finfo(torch.float64).eps * eigenvalues[..., -1:]
    eigenvalues = torch.where(eigenvalues > rounding, eigenvalues, 0)[..., None]
    alpha = users / snr
    passed = eigenvalues / (eigenvalues + alpha)
    spent = (passed / (eigenvalues + alpha)).sum(-2, keepdim=True)
    scale = torch.where(spent > 0, snr / spent, 0)
    if cross is None:
        # G A = V diag(d) Vᴴ with d = λ/(λ + α). Under the weights |V_ui|², which sum to 1, user u's
        # amplitude is the mean of d and its interference is the variance of d.
        weights = energy(vectors)
        # 1 − d has the same variance, and keeps its digits at high SNR, where d is nearly 1.
        small = torch.where(passed.mean(-2, keepdim=True) > 0.5, alpha / (eigenvalues + alpha), passed)
        interference = (weights @ small.square() - (weights @ small).square()).clamp_min(0)
        return Received(scale * (weights @ passed).square(), scale * interference)

    terms = ((cross @ vectors)[:, :, None] * vectors.conj()[:, None]).flatten(1, 2)  # [(u, v), eigenvalue]
    inverse = torch.where(eigenvalues > 0, 1 / (eigenvalues + alpha), 0)
    real, imaginary = terms.real.contiguous() @ inverse, terms.imag.contiguous() @ inverse
    received = torch.addcmul(real.square(), imaginary, imaginary).unflatten(1, (users, users))
    signal = received.diagonal(dim1=1, dim2=2).mT.clone()
    received.diagonal(dim1=1, dim2=2).zero_()
    return Received(scale * signal, scale * received.sum(2))
