"""The pilot measurement z = Φh + n, and least squares on it."""

import math
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Complex, Float
from torch import Tensor

from beamsel.estimation.noise import fill_with_noise
from beamsel.streams import Split, sample_generator
from beamsel.tensors import Channels


class Pilots(NamedTuple):
    """Φ is real, so it acts on real and imaginary parts alike, and estimators work on real numbers."""

    received: Complex[Tensor, "sample subcarrier pilot user"]
    combiners: Float[Tensor, "sample pilot beam"]


def measure(
    H: Channels, pilots: int, pilot_snr_db: float, seed: int, first_sample: int = 0, split: Split = "test"
) -> Pilots:
    """Each sample has its own Φ of random ±1, for all its users and subcarriers.

    More pilots extend fewer: the first rows of Φ and of the noise stay the same.
    """
    samples, subcarriers, beams, users = H.shape
    draws = [
        sample_generator(seed, split, "combiners", sample).random((pilots, beams), np.float32)
        for sample in range(first_sample, first_sample + samples)
    ]
    signs = np.where(np.stack(draws) < 0.5, np.float32(-1), np.float32(1))
    combiners = torch.from_numpy(signs).to(H.device, H.real.dtype)
    noise = torch.empty(samples, pilots, subcarriers, users, dtype=torch.complex64, device="cpu")
    fill_with_noise(noise, seed, split, "pilots", first_sample)
    received = torch.view_as_real(times(combiners, H))
    deviation = 10 ** (-pilot_snr_db / 20) / math.sqrt(2)
    received.add_(torch.view_as_real(noise).to(H.device, received.dtype).transpose(1, 2), alpha=deviation)
    return Pilots(torch.view_as_complex(received), combiners)


def least_squares(pilots: Pilots) -> Channels:
    """Φ⁺z. With fewer pilots than beams this is the solution of least norm."""
    inverse = torch.linalg.pinv(pilots.combiners.double())
    return times(inverse.to(pilots.combiners.dtype), pilots.received)


def times(matrices: Float[Tensor, "sample row column"], values: Tensor) -> Tensor:
    """Each sample's real matrix applied to the third axis of complex [S, K, columns, U]."""
    samples, subcarriers, columns, users = values.shape
    flat = values.transpose(1, 2).reshape(samples, columns, subcarriers * users)
    product = matrices @ torch.view_as_real(flat).flatten(2)
    return (
        torch.view_as_complex(product.view(samples, -1, subcarriers, users, 2)).transpose(1, 2).contiguous()
    )
