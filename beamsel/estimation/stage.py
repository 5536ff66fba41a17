"""From the true channel to what every method sees of it."""

import torch
from torch import Tensor

from beamsel.estimation.noise import add_csi_noise
from beamsel.estimation.settings import Knowledge
from beamsel.streams import Split
from beamsel.system import System
from beamsel.tensors import Channels, energy


def observe(
    H: Channels, knowledge: Knowledge, system: System, seed: int, first_sample: int = 0, split: Split = "test"
) -> Channels:
    """Sample i's estimate depends on its channel and on (seed, split, i) alone."""
    if knowledge.csi_snr_db is None:
        return H
    noisy = add_csi_noise(H, knowledge.csi_snr_db, seed, first_sample, split)
    return noisy if knowledge.estimator is None else knowledge.estimator(noisy)


def nmse(estimate: Channels, H: Channels) -> Tensor:
    """Each sample's error energy over its own."""
    error, power = (energy(each).sum((1, 2, 3), dtype=torch.float64) for each in (estimate - H, H))
    return torch.where(power > 0, error / power, 0)
