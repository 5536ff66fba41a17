"""Imperfect channel knowledge: what a selector sees in place of the true channel."""

import math

import numpy as np
import torch

from beamsel.streams import Split, sample_generator
from beamsel.tensors import Channels


def add_csi_noise(
    H: Channels, csi_snr_db: float, seed: int, first_sample: int = 0, split: Split = "test"
) -> Channels:
    """H plus white complex noise whose variance is `csi_snr_db` below each sample's mean |entry|².

    Sample i's noise depends on (seed, split, i) alone, so it is drawn on the host for every device.
    """
    draws = np.empty((*H.shape, 2), dtype=np.float32)
    for sample, draw in enumerate(draws, start=first_sample):
        sample_generator(seed, split, "csi", sample).standard_normal(dtype=np.float32, out=draw)
    # In double precision, one sample at a time: the squares of unscaled ray-traced amplitudes underflow.
    norms = [torch.linalg.vector_norm(torch.view_as_real(channel), dtype=torch.float64) for channel in H]
    deviation = torch.stack(norms) * (10 ** (-csi_snr_db / 20) / math.sqrt(2 * H[0].numel()))
    noise = torch.from_numpy(draws).to(H.device, H.real.dtype)
    return torch.view_as_complex(noise.mul_(deviation.to(noise.dtype).view(-1, 1, 1, 1, 1))).add_(H)
