"""From taps, delayed paths and a user's several antennas to one channel per subcarrier and user."""

import math

import torch
from torch import Tensor

from beamsel.tensors import Channels


def taps_to_subcarriers(taps: Tensor, subcarriers: int) -> Tensor:
    """Σ_t h_t·exp(−j2π(k − ⌊K/2⌋)t/K) along the second axis: the DFT, from the lowest frequency up."""
    padding = taps.new_zeros(len(taps), -taps.shape[1] % subcarriers, *taps.shape[2:])
    folded = torch.cat([taps, padding], 1).unflatten(1, (-1, subcarriers)).sum(1)  # K apart, one phase
    return torch.fft.fftshift(torch.fft.fft(folded, dim=1), dim=1)


def paths_to_subcarriers(coefficients: Tensor, delay_s: Tensor, offsets_hz: Tensor) -> Tensor:
    """Σ_l h_l·exp(−j2π(f_k − f_c)τ_l), from [S, L, R, N, U] and delays that broadcast to it."""
    samples, _, *rest = coefficients.shape
    H = coefficients.new_zeros(samples, len(offsets_hz), *rest)
    for coefficient, delay in zip(coefficients.split(1, dim=1), delay_s.split(1, dim=1), strict=True):
        phase = (-2 * math.pi) * offsets_hz[:, None, None, None] * delay
        H += coefficient * torch.complex(phase.cos(), phase.sin()).to(H.dtype)
    return H


def combine_antennas(H: Tensor) -> Channels:
    """wᴴH for each user of [S, K, R, N, U]. The unit vector w gathers the most power over the whole band."""
    samples, subcarriers, receivers, antennas, users = H.shape
    if receivers == 1:
        return H[:, :, 0]
    rows = H.permute(0, 4, 2, 1, 3).flatten(3).to(torch.complex128)
    near_one = (rows / rows.abs().amax((2, 3), keepdim=True)).nan_to_num(0)  # squares could underflow
    combiner = torch.linalg.eigh(near_one @ near_one.mH).eigenvectors[..., -1]
    # An eigenvector's phase is arbitrary, so refer it to the first of the strong antennas.
    strong = combiner.abs() >= 0.5 * combiner.abs().amax(-1, keepdim=True)
    combiner = combiner / combiner.gather(-1, strong.byte().argmax(-1, keepdim=True)).sgn()
    combined = (combiner.conj()[:, :, None] @ rows).view(samples, users, subcarriers, antennas)
    return combined.permute(0, 2, 3, 1).to(H.dtype)
