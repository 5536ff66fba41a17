"""The 40 Munich reference channels, and the best beams known for them.

Their paths were traced with Sionna RT in a scene © OpenStreetMap contributors, ODbL.
"""

import numpy as np
import torch

from beamsel.channels.paths import table_channels
from beamsel.path_table import PathTable
from beamsel.system import System
from beamsel.tensors import Beams, Channels
from benchmarks.harness import ROOT


def reference_channels(count: int = 40) -> tuple[Channels, Beams]:
    with np.load(ROOT / "tests" / "data" / "munich_best_known.npz") as known:
        users, beams = known["users"][:count], known["beams"][:count]
    return table_channels(_table(), users, System()), torch.from_numpy(beams).long()


def wmmse_reference(count: int = 24) -> tuple[Channels, dict[float, Beams]]:
    """The first of them on 16 subcarriers, and the best beams known under wmmse for each SNR in dB."""
    with np.load(ROOT / "tests" / "data" / "munich_best_wmmse.npz") as known:
        users, levels, beams = known["users"][:count], known["snr_db"].tolist(), known["beams"][:, :count]
    H = table_channels(_table(), users, System(subcarriers=16))
    return H, dict(zip(levels, torch.from_numpy(beams).long(), strict=True))


def _table() -> PathTable:
    with np.load(ROOT / "examples" / "munich_paths.npz") as paths:
        angles = paths["aod_azimuth_rad"].astype(float), paths["aod_zenith_rad"].astype(float)
        return PathTable(paths["gain"].astype(complex), paths["delay_s"].astype(float), *angles)
