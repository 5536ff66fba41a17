"""Planar and polarized arrays: their response to paths, and the orders in which tools list their elements."""

from dataclasses import dataclass

import torch
from torch import Tensor

from beamsel import kernels
from beamsel.channels.lens import beam_shares, interpolated_beams, interpolation_nodes, paths_to_beams
from beamsel.system import Grid, System
from beamsel.tensors import Channels

# Polarization, row and column from the slowest to the fastest, and whether rows count downwards.
_ELEMENT_ORDERS = {"deepmimo": ("prc", False), "sionna": ("pcr", True), "quadriga": ("crp", False)}


@dataclass(frozen=True)
class Departures:
    """How paths leave the array. The sines [sample, path, user] are direction cosines along its two sides."""

    column_sine: Tensor
    row_sine: Tensor | None = None  # not needed for a single row
    polarization: Tensor | None = None  # [sample, polarization, path, user], a factor of the gain
    max_sine: float = 1.0


def array_beams(gain: Tensor, departures: Departures, relative_frequency: Tensor, system: System) -> Channels:
    """The complex64 beamspace channel of paths with `gain` [S, K, L, U], squinting along both sides."""
    _, rows, columns = system.grid
    if columns == system.antennas and not kernels.serves(gain):
        squint_beams = columns / 2 * departures.max_sine * system.bandwidth_ghz / (2 * system.carrier_ghz)
        nodes = interpolation_nodes(squint_beams)
        if nodes <= min(system.subcarriers // 2, 64):
            return interpolated_beams(gain, departures.column_sine, relative_frequency, columns, nodes)

    gain = gain[:, :, None, None]
    if departures.polarization is not None:
        gain = gain * departures.polarization[:, None, :, None]
    if rows > 1:
        assert departures.row_sine is not None
        shares = beam_shares(relative_frequency[:, None, None] * departures.row_sine[:, None], rows)
        gain = gain.to(torch.complex64) * shares.permute(0, 1, 4, 2, 3)[:, :, None]
    return paths_to_beams(gain, departures.column_sine, relative_frequency, columns)


def in_grid_order(H: Channels, grid: Grid, element_order: str) -> Channels:
    """Antenna channels as a tool lists them, put in the order polarization, row (upwards), column."""
    stored, downwards = _ELEMENT_ORDERS[element_order]
    sizes = dict(zip("prc", grid, strict=True))
    panel = H.unflatten(2, [sizes[axis] for axis in stored])
    panel = panel.permute(0, 1, *(2 + stored.index(axis) for axis in "prc"), 5)
    return (panel.flip(3) if downwards else panel).flatten(2, 4)
