"""Whether training would see users that the leaderboard tests on."""

from functools import cache
from pathlib import Path

import numpy as np

from beamsel.channels.sources.source import ChannelSource, ModelSource
from beamsel.channels.sources.table_source import TableSource

_SUITES = Path(__file__).parents[1] / "suite"


def suite_warnings(source: ChannelSource) -> list[str]:
    """Users are known by their paths, so a renamed, reordered or converted table is noticed too."""
    if isinstance(source, ModelSource) and source.system.channel_model == "uma":
        return ["the leaderboard holds uma out, so weights that trained on it may not enter its case uma"]
    if not isinstance(source, TableSource) or source.pool.part == "test":
        return []
    rows = source.pool.spread(len(source.pool))
    marks = _marks(source.table.delay_s, source.table.aod_azimuth_rad)[rows]
    shared = np.isin(marks, _suite_marks()).sum()
    if not shared:
        return []
    return [
        f"{shared} of the {len(rows)} users in the {source.pool.part} part of {source.name} are the "
        "leaderboard's test users, so its scores would flatter these weights; train on the data that "
        "`beamsel leaderboard --help` names for each case, which leaves them out"
    ]


def _marks(delay_s: np.ndarray, azimuth_rad: np.ndarray) -> np.ndarray:
    """One number for each user, from its latest delay and its paths' directions, in single precision."""
    latest = delay_s.max(1).astype(np.float32)
    cosines = np.where(delay_s > 0, np.cos(azimuth_rad.astype(np.float64)), -1)
    return latest + 1j * cosines.max(1).round(3)


@cache
def _suite_marks() -> np.ndarray:
    marks = []
    for path in _SUITES.glob("v*/*_paths.npz"):
        with np.load(path) as table:
            delay_s = np.where(table["gain"] != 0, table["delay_s"], 0)  # as missing paths are read
            azimuth_rad = table["aod_azimuth_rad"]
            if "time_s" in table:  # a track is known by its last instant
                delay_s = delay_s[:, -1]
                azimuth_rad = azimuth_rad[:, -1]
            marks.append(_marks(delay_s, azimuth_rad))
    every = np.concatenate(marks)
    return every[every.real > 0]
