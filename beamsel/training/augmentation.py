"""Augmentation (`--mix varied`): many systems, arrays and SNRs, on synthetic channels and rotated paths."""

import math
from dataclasses import replace

import numpy as np
import torch

from beamsel.channels.model import model_channels
from beamsel.channels.paths import table_channels
from beamsel.channels.sources.source import ChannelSource
from beamsel.channels.sources.table_source import TableSource
from beamsel.path_table import PathTable
from beamsel.streams import sample_generator
from beamsel.system import System
from beamsel.tensors import Channels
from beamsel.training.mix import clustered_channels, is_one_line, random_system

_TABLE_SHARE, _CLUSTERED_SHARE = 0.55, 0.1  # of batches; the model has the rest
_GIVEN_SHARE = 0.55  # keep the configured system and SNR
_PLANAR_SHARE = 0.2  # of the others
_PANELS = (("16x16", 1), ("8x8", 2), ("8x16", 2), ("4x64", 1), ("8x32", 1), ("1x128", 2), ("1x64", 2))
_SNRS_DB = (0, 0, 10, 20, 20, 20, 20, 30, 40)


def augmented_batch(
    source: ChannelSource, snr_db: float, index: int, size: int, device: torch.device | str
) -> tuple[Channels, System, float]:
    """One batch, with its system and its design SNR."""
    rng = sample_generator(source.seed, source.stream, "varied mix", index)
    kind, system = rng.random(), source.system
    if rng.random() < _GIVEN_SHARE:
        # Half of the subcarriers cost half as much, and teach nearly the same.
        system = replace(system, subcarriers=max(system.subcarriers // int(rng.choice([1, 2, 2])), 1))
    else:
        snr_db = float(rng.choice(_SNRS_DB))
        system = random_system(System(), rng) if rng.random() < 0.75 else System(subcarriers=32)
        if kind > _CLUSTERED_SHARE and rng.random() < _PLANAR_SHARE:
            array, polarizations = _PANELS[rng.integers(len(_PANELS))]
            sizes = {name: getattr(system, name) for name in ("subcarriers", "users", "rf_chains")}
            system = System(array=array, polarizations=polarizations, **sizes)

    if kind <= _CLUSTERED_SHARE and is_one_line(system):
        H = clustered_channels(system, rng, size, device)
    elif kind > 1 - _TABLE_SHARE and isinstance(source, TableSource) and len(source.pool) >= system.users:
        H = _rotated_channels(source, system, rng, size, device)
    else:
        H = model_channels(system, int(rng.integers(2**62)), source.stream, 0, size, device)
    return H, system, snr_db


def _rotated_channels(
    source: TableSource, system: System, rng: np.random.Generator, size: int, device: torch.device | str
) -> Channels:
    """The table's users as other sites might have them: rotated, mirrored, crowded together or scattered."""
    table, pool = source.table, source.pool.rows(np.arange(len(source.pool)))
    bearing = np.take_along_axis(table.aod_azimuth_rad[pool], table.strength[pool].argmax(1)[:, None], 1).T
    # The users with the largest keys are a draw without repeats, which favours one bearing.
    crowding = rng.choice([0, 0, 0, 2, 6], (size, 1)) * np.cos(bearing - rng.choice(bearing[0], (size, 1)))
    rows = pool[np.argsort(rng.gumbel(size=crowding.shape) + crowding)[:, -system.users :]]

    scatter = rng.choice([0, 0, 0, 0.1, 1], (size, 1, 1)) * rng.standard_normal((*rows.shape, 1))
    turn = rng.uniform(0, 2 * math.pi, (size, 1, 1)) + scatter
    azimuth = rng.choice([-1, 1], (size, 1, 1)) * table.aod_azimuth_rad[rows] + turn
    # A higher or a lower mast, and a larger or a smaller town.
    elevation = (table.aod_zenith_rad[rows] - math.pi / 2) * rng.uniform(0.3, 1.5, (size, 1, 1))
    delay_s = table.delay_s[rows] * rng.uniform(0.5, 2, (size, 1, 1))
    columns = table.gain[rows], delay_s, azimuth, elevation + math.pi / 2
    rotated = PathTable(*(column.reshape(rows.size, -1) for column in columns))
    if table.second_gain is not None:
        rotated = replace(rotated, second_gain=table.second_gain[rows.flatten()])
    return table_channels(rotated, np.arange(rows.size).reshape(rows.shape), system, device=device)
