"""Removing beams by a determinant: maximum capacity (Amadori and Masouros) and QR selection (Pal et al.).

Both keep Σ_k ln det(G[k] + δI) high. Removing the beam with row g multiplies a determinant by 1 − q,
where q = gAgᴴ and A = (G + δI)⁻¹.
"""

import torch
from torch import Tensor

from beamsel.methods import ranking
from beamsel.methods.gains.pruned import ridged_root
from beamsel.problem.problem import Problem
from beamsel.tensors import Beams, Channels, chunks, energy, take_beams

_RIDGE = 1e-6  # only has to keep G invertible for silent or identical users
_FINALISTS_PER_CHAIN = 3


def max_capacity(H: Channels, problem: Problem) -> Beams:
    """The capacity is Σ_k log det(I + ξG[k]), so δ = 1/ξ."""
    return _eliminate(H, problem.rf_chains, H.new_full((len(H),), 1 / problem.snr, dtype=torch.float64))


def qr(H: Channels, problem: Problem) -> Beams:
    """With H_B = QR, user u has the gain r_uu², and the product of these gains is det G."""
    return _eliminate(H, problem.rf_chains, _RIDGE * ranking.weakest_power(ranking.mean_energies(H)))


def _eliminate(H: Channels, rf_chains: int, ridge: Tensor) -> Beams:
    parts = chunks(len(H), 16 * H[0].numel(), H.device)
    finalists = torch.cat([_halve(H[part], _FINALISTS_PER_CHAIN * rf_chains, ridge[part]) for part in parts])
    H = take_beams(H, finalists)
    parts = chunks(len(H), 64 * H[0].numel(), H.device)
    return finalists.gather(1, torch.cat([_one_by_one(H[part], rf_chains, ridge[part]) for part in parts]))


def _halve(H: Channels, size: int, ridge: Tensor) -> Beams:
    """Most beams carry next to nothing, so the half that would each be missed least goes at once."""
    beams = torch.arange(H.shape[2], device=H.device).expand(len(H), -1)
    while beams.shape[1] > size:
        order = _losses(_whiten(H, ridge)[1]).argsort(dim=1, descending=True, stable=True)
        kept = order[:, : max(beams.shape[1] // 2, size)].sort().values
        H, beams = take_beams(H, kept), beams.gather(1, kept)
    return beams


def _one_by_one(H: Channels, size: int, ridge: Tensor) -> Beams:
    """Remove the beam of least loss until `size` are left. Ties keep the lowest."""
    samples, _, beams, users = H.shape
    rows, q = _whiten(H, ridge)
    inverse = torch.eye(users, dtype=rows.dtype, device=H.device).repeat(*H.shape[:2], 1, 1)
    kept = H.new_ones((samples, beams), dtype=torch.bool)
    for _ in range(beams - size):
        worst = beams - 1 - _losses(q).masked_fill_(~kept, torch.inf).flip(1).argmin(1, keepdim=True)
        kept.scatter_(1, worst, False)
        # By the matrix inversion lemma A gains vᴴv, with v = gA/√(1 − q).
        remainder = (1 - q.take_along_dim(worst[:, None], 2)).clamp_min_(1e-12)
        v = take_beams(rows, worst) @ inverse * remainder.rsqrt()[..., None]
        inverse.addcmul_(v.mH, v)
        q += energy(v.conj() @ rows.mT)[:, :, 0]
    return ranking.as_indices(kept, size)


def _whiten(H: Channels, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """The rows in coordinates in which A = I, and their q, [sample, subcarrier, beam]."""
    H = H.to(torch.complex128)
    rows = H @ ridged_root(H.mH @ H, ridge[:, None, None]).mH
    return rows, torch.linalg.vector_norm(torch.view_as_real(rows).flatten(3), dim=3).square_()


def _losses(q: Tensor) -> Tensor:
    return -q.nan_to_num(nan=0.0).clamp_max_(1 - 1e-15).neg_().log1p_().sum(1)
