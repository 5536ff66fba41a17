"""Reports of received power (RSRP) on some of the beams, and the channel interpolated from them.

An estimate keeps whole decibels on the reported beams, so the reports can be read back from it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float64, Int64
from torch import Tensor

from beamsel.streams import Split, sample_generator
from beamsel.system import Grid
from beamsel.tensors import Channels, chunks

_RANGE_DB = 100  # below a user's strongest report; it gives a beam without any power a finite level
_TOLERANCE_DB, _LEAST_REPORTS, _COHERENT = 1e-4, 8, 0.9  # by which an estimate is told from a true channel

Levels = Float64[Tensor, "sample report user"]  # whole dB, and −inf for a user that reports no power at all


class Layout(NamedTuple):
    beams: Int64[Tensor, " report"]  # those that are reported, in rising order
    interpolation: Float64[Tensor, "beam report"]


def layout(count: int, grid: Grid, device: torch.device) -> Layout:
    """Polarizations share the reports, and a planar array has them on evenly spaced rows."""
    return Layout(*(torch.tensor(part, device=device) for part in _layout(count, grid)))


def report(H: Channels, beams: Tensor) -> Levels:
    levels = _decibels(H, beams).round()
    return torch.maximum(levels, levels.amax(1, keepdim=True) - _RANGE_DB)


def interpolate(levels: Levels, interpolation: Tensor) -> Float64[Tensor, "sample beam user"]:
    """Amplitudes, from straight lines in dB."""
    strongest = levels.amax(1, keepdim=True)
    return 10 ** ((interpolation @ (levels - strongest).nan_to_num(0.0) + strongest) / 20)


def random_phases(like: Tensor, seed: int, first_sample: int, split: Split) -> Channels:
    """Entries of magnitude 1, all independent. They are drawn on the host for every device."""
    turns = np.empty(like.shape, np.float32)
    for sample, own in enumerate(turns, first_sample):
        sample_generator(seed, split, "rsrp phases", sample).random(dtype=np.float32, out=own)
    angle = torch.from_numpy(turns).to(like.device, like.real.dtype).mul_(2 * math.pi)
    return torch.complex(angle.cos(), angle.sin())


def whole_decibels(H: Channels) -> Int64[Tensor, " beam"]:
    """The beams on which every user's power in H is a whole number of dB, as a report is."""
    beams = torch.arange(H.shape[2], device=H.device)
    for part in (H[:1, :, :, :1], H[:1], H):  # so that a true channel costs almost nothing
        levels = _decibels(part, beams)
        is_silent = (levels == -torch.inf).all(1, keepdim=True)
        beams = beams[(((levels - levels.round()).abs() < _TOLERANCE_DB) | is_silent).all(2).all(0)]
        if not len(beams):
            break
    return beams


def is_from_reports(H: Channels, whole: Tensor) -> bool:
    """Whether H has more `whole_decibels` than chance gives, and not as a channel written by hand has."""
    if not len(whole):
        return False
    levels = _decibels(H, whole).round()
    levels = levels[levels.isfinite()]
    if len(levels) < _LEAST_REPORTS or levels.min() == levels.max():
        return False
    # Squared, so that signs do not count. Phases of a true channel turn steadily over the band.
    phases = H[0].sgn().square()
    turns = phases[1:] * phases[:-1].conj() if len(phases) > 1 else phases
    return bool(turns.mean((0, 1)).abs().sum() < _COHERENT * turns.abs().mean((0, 1)).sum())


def reported_count(whole: Tensor, grid: Grid) -> int | None:
    """How many reports lie on these `whole_decibels`. Interpolation can make a few more beams whole."""
    found = whole.cpu().numpy()
    counts = range(len(found), max(len(found) // 4, grid[0] - 1), -1)
    return next((count for count in counts if np.isin(_layout(count, grid)[0], found).all()), None)


def _decibels(H: Channels, beams: Tensor) -> Float64[Tensor, "sample beam user"]:
    """In double precision, since the squares of unscaled ray-traced amplitudes underflow."""
    parts = (H[part].index_select(2, beams) for part in chunks(len(H), 2 * H[0].nbytes, H.device))
    powers = [torch.view_as_real(part).double().square_().mean(1).sum(3) for part in parts]
    return 10 * torch.cat(powers).log10()


@lru_cache(maxsize=32)
def _layout(count: int, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    polarizations, rows, columns = grid
    beams, interpolation = [], np.zeros((*grid, count))
    for polarization, own in enumerate(np.array_split(np.arange(count), polarizations)):
        # As many rows as space the reports alike in both directions.
        used = max(round(math.sqrt(len(own) * rows / columns)), math.ceil(len(own) / columns))
        reported_rows, down = _line(min(used, rows, len(own)), rows)
        for line, reports in enumerate(np.array_split(own, len(reported_rows))):
            reported_columns, across = _line(len(reports), columns)
            beams.append((polarization * rows + reported_rows[line]) * columns + reported_columns)
            interpolation[polarization][..., reports] = down[:, line, None, None] * across
    return np.concatenate(beams), interpolation.reshape(-1, count)


def _line(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The middles of `count` equal parts, and the weights [size, count] between them. Beams wrap round."""
    places = (2 * np.arange(count) + 1) * size // (2 * count)
    weights = [np.interp(np.arange(size), places, unit, period=size) for unit in np.eye(count)]
    return places, np.stack(weights, 1)
