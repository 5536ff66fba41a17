"""From the output of Wireless InSite and of Raymobtime to a beamsel path table.

A table is a dict of [users, paths] arrays whose names give their units. For another tracer, copy a function:

    table = read_insite("site.paths.t001_01.r002.p2m", carrier_hz=28e9)
    results = beamsel.evaluate(["greedy", "mm"], channels=table)
    np.savez("paths.npz", **table)      # for beamsel evaluate --channels paths.npz
"""

from pathlib import Path
from typing import Any

import numpy as np


def read_insite(file: str | Path, carrier_hz: float) -> dict[str, Any]:
    """The paths from one transmitter to one set of receivers, from a .paths p2m file."""
    users: list[list[list[float]]] = []
    for line in Path(file).read_text().splitlines():
        cells = line.partition("#")[0].split()
        if len(cells) == 2:  # a receiver's number, and how many paths follow
            users.append([])
        elif len(cells) in (8, 9):  # the other lines sum a receiver up, or trace a path's course
            values = [float(cell) for cell in cells[2:]]
            if len(cells) == 8:  # older versions write no phase
                values.insert(1, _phase_of_delay_deg(values[1], carrier_hz))
            users[-1].append(values)

    rays = np.full((len(users), max(map(len, users)), 7), np.nan)  # NaN marks a path that is not there
    for user, paths in enumerate(users):
        rays[user, : len(paths)] = np.reshape(paths, (-1, 7))
    power_dbm, phase_deg, delay_s, _, _, zenith_deg, azimuth_deg = rays.transpose(2, 0, 1)
    return {
        "power_dbm": power_dbm,
        "phase_deg": phase_deg,
        "delay_s": delay_s,
        "aod_azimuth_deg": azimuth_deg,
        "aod_zenith_deg": zenith_deg,
        "carrier_hz": carrier_hz,
    }


def raymobtime_table(episode: Any, carrier_hz: float) -> dict[str, Any]:
    """Every user of every scene of `allEpisodeData`, which is [scene, user, ray, quantity].

    It may be a NumPy array or an h5py dataset.
    """
    rays = np.asarray(episode).reshape(-1, *episode.shape[-2:])
    has_phase = rays.shape[2] > 7
    return {
        "power_db": rays[..., 0],
        "phase_deg": rays[..., 7] if has_phase else _phase_of_delay_deg(rays[..., 1], carrier_hz),
        "delay_s": rays[..., 1],
        "aod_azimuth_deg": rays[..., 3],
        "aod_zenith_deg": rays[..., 2],  # which the data set calls elevation
        "carrier_hz": carrier_hz,
    }


def _phase_of_delay_deg(delay_s: Any, carrier_hz: float) -> Any:
    """The carrier's turn along the path. It leaves out what reflections add."""
    return -360 * carrier_hz * delay_s
