"""Noise on the channels that a network sees in training, made on the device."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

from beamsel.streams import sample_generator
from beamsel.tensors import Channels

_CSI_SNR_DB = (-18.0, 0.0)  # at the paper's size
_POOL_ENTRIES = 1 << 22


def with_training_noise(H: Channels, rng: np.random.Generator) -> Channels:
    """H plus white noise at a random level.

    Each sample takes a window of one fixed pool at a random offset. That is the same on every device, and
    many times cheaper than drawing afresh.
    """
    # More beams make a channel sparser and more subcarriers average more, so both hide noise.
    easier_db = 10 * math.log10(H.shape[2] / 256 * math.sqrt(H.shape[1] / 128))
    level_db = rng.uniform(*_CSI_SNR_DB) - easier_db
    entries = H[0].numel()
    pool = _pool(max(_POOL_ENTRIES, 2 << (entries - 1).bit_length()), H.device)
    offsets = torch.from_numpy(rng.integers(len(pool) - entries, size=len(H))).to(H.device)
    noise = pool.unfold(0, entries, 1)[offsets].view(H.shape)
    norms = torch.linalg.vector_norm(torch.view_as_real(H).flatten(1), dim=1, dtype=torch.float64)
    deviation = norms * (10 ** (-level_db / 20) / math.sqrt(2 * entries))
    return noise.mul_(deviation.float().view(-1, 1, 1, 1)).add_(H)


@cache
def _pool(entries: int, device: torch.device) -> Tensor:
    draws = sample_generator(0, "train", "noise pool", 0).standard_normal(2 * entries, np.float32)
    return torch.from_numpy(draws.view(np.complex64)).to(device)
