"""Sum-rates of precoders other than the paper's, from each user's true SINR, in double precision.

Users receive y = H_Bᴴ F s + n with tr(F Fᴴ) = ξ and unit noise. With G = H_Bᴴ H_B the rates follow
from G alone. The paper's zero-forcing, which gives every user the same SINR, is in `metrics`.
"""

import math
from collections.abc import Sequence

import torch
from jaxtyping import Float64
from torch import Tensor

from beamsel.metrics import inverse_diagonal, inverse_traces, rate_from_traces
from beamsel.tensors import Beams, Channels, chunks, energy, take_beams


def precoded_rate(
    H: Channels, beams: Beams | None, precoder: str, snr_db: Sequence[float]
) -> Float64[Tensor, "sample snr"]:
    """mean_k Σ_u log2(1 + SINR) in bit/s/Hz; `beams=None` is fully digital."""
    if precoder == "zf":
        return rate_from_traces(inverse_traces(H, beams), H.shape[3], snr_db)
    sinr_of = {"zf-equal": _equal_power_sinr, "rzf": _regularised_sinr}[precoder]
    snr = 10 ** (torch.tensor(list(snr_db), dtype=torch.float64, device=H.device) / 10)
    reduced = H if beams is None else take_beams(H, beams)
    samples, subcarriers, chains, users = reduced.shape
    rates = []
    for part in chunks(samples, 16 * subcarriers * users * max(chains, len(snr)), H.device):
        double = reduced[part].to(torch.complex128)
        rates.append(sinr_of(double.mH @ double, snr).log1p().sum(-2).mean(-2))
    return torch.cat(rates) / math.log(2)


def _equal_power_sinr(gram: Tensor, snr: Tensor) -> Float64[Tensor, "sample subcarrier user snr"]:
    """Zero-forcing with each column of F scaled to ξ/U: SINR_u = ξ / (U·[G⁻¹]_uu), and 0 if G is singular."""
    return snr / (gram.shape[-1] * inverse_diagonal(gram)[..., None])


def _regularised_sinr(gram: Tensor, snr: Tensor) -> Float64[Tensor, "sample subcarrier user snr"]:
    """F ∝ H_B (G + αI)⁻¹ with α = U/ξ. One eigendecomposition G = V Λ Vᴴ serves every SNR.

    H_Bᴴ F ∝ V diag(d) Vᴴ with d = λ/(λ + α). Under the weights |V_ui|², which sum to 1, user u's
    amplitude is the mean of d and its interference is the variance of d.
    """
    users = gram.shape[-1]
    eigenvalues, vectors = torch.linalg.eigh(gram)
    rounding = users * torch.finfo(torch.float64).eps * eigenvalues[..., -1:]
    eigenvalues = torch.where(eigenvalues > rounding, eigenvalues, 0)[..., None]
    weights = energy(vectors)
    alpha = users / snr
    passed = eigenvalues / (eigenvalues + alpha)
    # 1 − d has the same variance, and keeps its digits at high SNR, where d is nearly 1.
    small = torch.where(passed.mean(-2, keepdim=True) > 0.5, alpha / (eigenvalues + alpha), passed)
    interference = (weights @ small.square() - (weights @ small).square()).clamp_min(0)
    noise = (passed / (eigenvalues + alpha)).sum(-2, keepdim=True) / snr
    return torch.where(noise > 0, (weights @ passed).square() / (interference + noise), 0)
