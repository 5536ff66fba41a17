"""One channel's energy over beams and subcarriers, above the beams that each method chose."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamsel.report.style import BOTTOM, Look, add_axes, house_style, label, look, text_width

_FLOOR_DB = -30
_ZOOM_BEAMS = 11
_MAP_HEIGHT, _ROW_HEIGHT, _WIDE, _NARROW = 1.9, 0.16, 4.2, 1.3  # inches


@house_style()
def squint_figure(energy: Any, selections: Mapping[str, Any]) -> Figure:
    """`energy` is [subcarrier, beam] and `selections` maps labels to beams; arrays or CPU tensors.

    The left panel shows the beams in use, and the right one those where the energy moves most.
    """
    energy = np.asarray(energy, float)
    chosen = {name: np.asarray(beams) for name, beams in selections.items()}
    relative = energy / max(energy.max(), np.finfo(float).tiny)
    level_db = 10 * np.log10(np.maximum(relative, 10 ** (_FLOOR_DB / 10)))

    left = max(text_width(list(chosen)) + 0.2, 0.6)
    rows_height = _ROW_HEIGHT * (len(chosen) + 0.4)
    map_bottom = BOTTOM + rows_height + 0.06
    zoom_left = left + _WIDE + 0.15
    figure = Figure(figsize=(zoom_left + _NARROW + 0.85, map_bottom + _MAP_HEIGHT + 0.12))

    zoom = _moving_span(relative)
    for span, start, width in ((_used_span(level_db, chosen), left, _WIDE), (zoom, zoom_left, _NARROW)):
        picture = add_axes(figure, start, map_bottom, width, _MAP_HEIGHT)
        image = picture.imshow(
            level_db,
            cmap="Greys",
            vmin=_FLOOR_DB,
            vmax=0,
            origin="lower",
            aspect="auto",
            interpolation="none",
        )
        picture.set(xlim=span, xticks=[])
        picture.grid(False)
        rows = add_axes(figure, start, BOTTOM, width, rows_height)
        for index, (name, beams) in enumerate(chosen.items()):
            style: Look = look(index, name) | {"linestyle": "", "markersize": 3.5}
            rows.plot(beams, np.full(len(beams), index), **style)
        rows.set(xlim=span, ylim=(len(chosen) - 0.3, -0.7))
        rows.xaxis.set_major_locator(MaxNLocator(round(2 * width) + 1, integer=True))

        if start == left:
            picture.set_ylabel("Subcarrier")
            picture.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            picture.axvspan(*zoom, fill=False, edgecolor="#D55E00", linewidth=0.7, linestyle="--")
            rows.set_xlabel("Beam")
            rows.set_yticks(range(len(chosen)), [label(name) for name in chosen])
        else:
            picture.set_yticks([])
            rows.set(xlabel="Beam (dashed box)", yticks=[])

    scale = add_axes(figure, zoom_left + _NARROW + 0.1, map_bottom, 0.1, _MAP_HEIGHT)
    figure.colorbar(image, cax=scale, label="Energy relative to the peak (dB)")
    return figure


def _used_span(level_db: np.ndarray, chosen: Mapping[str, np.ndarray]) -> tuple[float, float]:
    used = np.concatenate([np.flatnonzero(level_db.max(axis=0) > _FLOOR_DB / 2), *chosen.values()])
    return max(used.min() - 3, 0) - 0.5, min(used.max() + 3, level_db.shape[1] - 1) + 0.5


def _moving_span(energy: np.ndarray) -> tuple[float, float]:
    beams = energy.shape[1]
    width = min(_ZOOM_BEAMS, beams)
    # Squint is energy that sits on different beams at the two ends of the band.
    quarter = -(-len(energy) // 4)
    moved = np.abs(energy[:quarter].mean(axis=0) - energy[-quarter:].mean(axis=0)) + 1e-3 * energy.mean(
        axis=0
    )
    first = int(np.convolve(moved, np.hanning(width + 2)[1:-1], "valid").argmax())
    return first - 0.5, first + width - 0.5
