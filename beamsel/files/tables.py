"""Turning the columns that a file gives into a checked path table."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.files.contents import Contents
from beamsel.path_table import PathTable

COLUMNS = ("gain", "delay_s", "aod_azimuth_rad", "aod_zenith_rad")
MAX_TABLE_ENTRIES = 10**8  # users × paths; 4 GB as a table
MAX_PATHS_PER_USER = 10**4
MISSING_DELAY = -1  # Sionna RT's mark for a path that does not exist
_MAX_DELAY_S = 0.5  # beyond a geostationary round trip


def holds_table(contents: Contents) -> bool:
    """True also for a table that lacks a column, so that the error can name it."""
    found = sum(name in contents.arrays for name in COLUMNS)
    has_channels = any(len(array.shape) > 2 and array.is_complex for array in contents.arrays.values())
    return found == len(COLUMNS) or (found >= 2 and not has_channels)


def stored_table(contents: Contents, path: Path) -> PathTable:
    """The table in a file of named arrays, such as .npz."""
    for name in COLUMNS:
        if name not in contents.arrays:
            raise InputError(f"the path table {path} has no {name}; it holds {contents}; add that array")
    require_table_shape({name: contents.arrays[name].shape for name in COLUMNS}, path)
    carrier = contents.arrays.get("carrier_hz")
    if carrier is not None and (math.prod(carrier.shape) != 1 or carrier.is_complex):
        raise InputError(f"carrier_hz in {path} is {carrier}; store one real number")
    columns = {name: contents.arrays[name].read() for name in COLUMNS}
    return checked_table(columns, None if carrier is None else float(carrier.read().item()), path)


def require_table_shape(shapes: dict[str, tuple[int, ...]], path: Path) -> None:
    shape = next(iter(shapes.values()))
    if len(shape) != 2 or 0 in shape or set(shapes.values()) != {shape}:
        found = ", ".join(f"{name} {list(shape)}" for name, shape in shapes.items())
        raise InputError(f"{path} has {found}; give each the same non-empty shape, [users, paths]")
    if math.prod(shape) > MAX_TABLE_ENTRIES or shape[1] > MAX_PATHS_PER_USER:
        raise InputError(
            f"{path} has {shape[0]:,} users with up to {shape[1]:,} paths, above the limit of "
            f"{MAX_PATHS_PER_USER:,} paths a user or {MAX_TABLE_ENTRIES:,} in all; keep the strongest paths"
        )


def checked_table(
    columns: dict[str, np.ndarray],
    carrier_hz: float | None,
    path: Path,
    locate: Callable[[int, int], str] = "user {}, path {} (from 0)".format,
) -> PathTable:
    """The table with padding turned into zeros. `locate` says where a [user, path] entry is in the file."""
    for name in COLUMNS[1:]:
        if np.iscomplexobj(columns[name]):
            raise InputError(f"{name} in {path} is complex; store real numbers")
    gain = columns["gain"].astype(np.complex128)
    delay, azimuth, zenith = (columns[name].astype(np.float64) for name in COLUMNS[1:])
    # A NaN gain on a path that has a delay is damage, not padding.
    missing = (gain == 0) | (delay == MISSING_DELAY) | (np.isnan(gain) & (np.isnan(delay) | (delay == 0)))
    gain[missing] = delay[missing] = azimuth[missing] = zenith[missing] = 0

    def refuse(name: str, values: np.ndarray, faulty: np.ndarray, remedy: str) -> None:
        if faulty.any():
            user, number = np.unravel_index(faulty.argmax(), faulty.shape)
            where = locate(int(user), int(number))
            raise InputError(f"{path}: {name} is {values[user, number]:g} at {where}; {remedy}")

    for name, values in zip(COLUMNS, (gain, delay, azimuth, zenith), strict=True):
        refuse(name, values, ~np.isfinite(values), "give a finite number, or remove that path")
    refuse("delay_s", delay, np.abs(delay) > _MAX_DELAY_S, "that is too long for seconds, so check the unit")
    slack = 1e-2  # for angles rounded on export
    refuse("aod_azimuth_rad", azimuth, np.abs(azimuth) > 2 * math.pi + slack, "check that it is not degrees")
    outside = np.abs(zenith - math.pi / 2) > math.pi / 2 + slack
    refuse(
        "aod_zenith_rad", zenith, outside, "a zenith angle runs from 0 (up) to π (down), so check the unit"
    )
    if carrier_hz is not None and not 1e6 <= carrier_hz <= 1e13:
        raise InputError(f"{path} gives a carrier of {carrier_hz:g} Hz; check its unit (28 GHz is 28e9 Hz)")
    return PathTable(gain, delay, azimuth, zenith, carrier_hz)
