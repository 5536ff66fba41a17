"""Finding the entries of a path table that only fill its rows, and would otherwise be read as paths."""

from collections.abc import Mapping

import numpy as np

from beamsel.io.columns import gain_quantity

MISSING_DELAYS = (-1, -999, -9999, np.inf, -np.inf)  # in any unit; −1 is Sionna RT's mark
_NO_LEVEL_DB = 300  # no path is this strong or weak
_FILL_LEVEL_DB = 200
_APART_DB = 30


def find_padding(values: Mapping[str, np.ndarray], in_db: bool) -> np.ndarray:
    """A mask [user, path], from each quantity's values in the file's own units."""
    level, delay, azimuth = (np.real(values[name]) for name in (gain_quantity(values), "delay", "azimuth"))
    vertical = np.real(values["zenith" if "zenith" in values else "elevation"])
    is_filled = _same(delay, azimuth) & _same(delay, vertical)
    is_mark = _same(level, delay) | (level <= -_FILL_LEVEL_DB)
    if not in_db:  # a linear 0 needs no guess
        return np.isin(delay, MISSING_DELAYS) | (is_filled & is_mark & (level != 0))

    size = np.abs(level)
    padding = np.isin(delay, MISSING_DELAYS) | (np.isfinite(size) & (size >= _NO_LEVEL_DB))
    padding |= is_filled & (is_mark | (size >= _FILL_LEVEL_DB) | (level == 0))
    # A table of relative levels has real paths at 0 dB, often with a delay and angles of 0 too.
    zeros, others = level == 0, ~padding & np.isfinite(level) & (level != 0)
    is_relative = zeros[:, 0].all() or ((zeros & ~is_filled).sum(1) == 1).all()
    if others.any() and size[others].min() > _APART_DB and not is_relative:
        return padding | zeros
    if zeros[:, 0].all() and others.any():
        padding[:, 0] = False
    is_followed = np.logical_or.accumulate(others[:, ::-1], axis=1)[:, ::-1]
    return padding & ~(zeros & is_followed & (delay == 0))


def _same(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first == second) | (np.isnan(first) & np.isnan(second))
