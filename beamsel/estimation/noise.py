"""Seeded white noise, and the channel seen through it."""

import math

import numpy as np
import torch
from torch import Tensor

from beamsel.kernels import normal
from beamsel.kernels.threads import in_threads
from beamsel.streams import Split, sample_generator
from beamsel.tensors import Channels


def white_noise(shape: tuple[int, ...], seed: int, split: Split, purpose: str, first_sample: int) -> Tensor:
    """Standard normal real and imaginary parts, float32 [*shape, 2], with samples along the first axis.

    Sample i's noise depends on (seed, split, i) alone, so it is drawn on the host for every device.
    """
    draws = np.empty((*shape, 2), dtype=np.float32)

    def fill(first: int, stop: int) -> None:
        for sample in range(first, stop):
            normal.fill(sample_generator(seed, split, purpose, first_sample + sample), draws[sample])

    in_threads(fill, len(draws))
    return torch.from_numpy(draws)


def add_csi_noise(
    H: Channels, csi_snr_db: float, seed: int, first_sample: int = 0, split: Split = "test"
) -> Channels:
    """H plus white complex noise whose variance is `csi_snr_db` below each sample's mean |entry|²."""
    # In double precision: the squares of unscaled ray-traced amplitudes underflow.
    parts = torch.view_as_real(H).flatten(1).split(1 if H.is_cpu else len(H))  # a CPU's cache holds one
    norms = [torch.linalg.vector_norm(part, dim=1, dtype=torch.float64) for part in parts]
    deviation = torch.cat(norms) * (10 ** (-csi_snr_db / 20) / math.sqrt(2 * H[0].numel()))
    noise = white_noise(H.shape, seed, split, "csi", first_sample).to(H.device, H.real.dtype)
    return torch.view_as_complex(noise.mul_(deviation.to(noise.dtype).view(-1, 1, 1, 1, 1))).add_(H)
