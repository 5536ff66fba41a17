"""A few users' energy over beams and subcarriers, in which a misread file shows."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamsel.report.style import in_a_style_that_works

_FLOOR_DB = -30
_COLUMNS = 3


def users_figure(energy: np.ndarray, rows: str, line_beams: int) -> Figure:
    """`energy` is [user, row, beam], and `rows` says what a row is. A line of the array has `line_beams`."""
    peak = np.maximum(energy.max(axis=(1, 2), keepdims=True), np.finfo(float).tiny)
    level_db = 10 * np.log10(np.maximum(energy / peak, 10 ** (_FLOOR_DB / 10)))

    def make() -> Figure:
        lines, columns = -(-len(energy) // _COLUMNS), min(len(energy), _COLUMNS)
        if len(energy) == 4:
            columns = 2
        figure = Figure(figsize=(7.2, 0.5 + 1.8 * lines), layout="constrained")
        for user, levels in enumerate(level_db):
            axes = figure.add_subplot(lines, columns, user + 1, title=f"User {user}")
            image = axes.imshow(
                levels, "Greys", vmin=_FLOOR_DB, vmax=0, origin="lower", aspect="auto", interpolation="none"
            )
            axes.grid(False)
            for first in range(line_beams, energy.shape[2], line_beams):
                axes.axvline(first - 0.5, color="#D55E00", linewidth=0.4)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        figure.colorbar(image, ax=figure.axes, label="Energy (dB from the user's peak)", aspect=30)
        figure.supxlabel("Beam" if line_beams == energy.shape[2] else f"Beam, in rows of {line_beams}")
        figure.supylabel(rows)
        return figure

    return in_a_style_that_works(make)


def save_figure(figure: Figure, path: Path) -> None:
    in_a_style_that_works(lambda: figure.savefig(path, dpi=150))
