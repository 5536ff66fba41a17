"""The orders in which tools list the elements of planar and polarized arrays."""

from beamsel.system import Grid
from beamsel.tensors import Channels

# Polarization, row and column from the slowest to the fastest, and whether rows count downwards.
ELEMENT_ORDERS = {"deepmimo": ("prc", False), "sionna": ("pcr", True), "quadriga": ("crp", False)}


def in_grid_order(H: Channels, grid: Grid, element_order: str) -> Channels:
    """Antenna channels as a tool lists them, put in the order polarization, row (upwards), column."""
    stored, downwards = ELEMENT_ORDERS[element_order]
    sizes = dict(zip("prc", grid, strict=True))
    panel = H.unflatten(2, [sizes[axis] for axis in stored])
    panel = panel.permute(0, 1, *(2 + stored.index(axis) for axis in "prc"), 5)
    return (panel.flip(3) if downwards else panel).flatten(2, 4)
