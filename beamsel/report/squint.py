"""One channel's energy over beams and subcarriers, with the beams that each method chose."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, NullLocator

from beamsel.report.charts import label_rows, legend_for_rows
from beamsel.report.fonts import LINE_SPACING, literal, wrapped
from beamsel.report.layout import Layout
from beamsel.report.line_styles import Series, all_series
from beamsel.report.rendering import ColumnFigure, draw_column
from beamsel.report.style import in_a_style_that_works
from beamsel.summary import Summary

_CAPTION = (
    "The first channel's energy, each user scaled to the same power, and the beams that each method chose. "
    "With beam squint, a path moves across beams from one edge of the band to the other."
)
_FLOOR_DB = -30
_CHANGE_DB = 3
_RISEN: dict[str, Any] = {"marker": "P", "facecolors": "white", "edgecolors": "black", "linewidths": 0.4}
_ZOOM_BEAMS = 9
_PAGE_EMS = 64
_MAP_EMS, _SCALE_EMS, _SPACE_EMS = 13.5, 4.0, 0.5


def squint_figure(
    energy: Any, selections: Mapping[str, Any], array: str | None = None, polarizations: int = 1
) -> Figure:
    """`energy` is [subcarrier, beam] and `selections` maps labels to beams; arrays or CPU tensors."""

    def chart(layout: Layout) -> str:
        methods = list(all_series(list(selections), list(selections)).values())
        return _draw(layout, energy, list(selections.values()), methods, array, polarizations)

    def make() -> Figure:
        figure = ColumnFigure(layout="none")  # type: ignore[arg-type]
        draw_column(chart, figure)
        return figure

    return in_a_style_that_works(make)


def squint(layout: Layout, run: Summary, methods: list[Series]) -> str:
    array, polarizations = run.config.get("array"), run.config.get("polarizations") or 1
    return _draw(layout, run.example_energy, run.example_beams, methods, array, polarizations)


def _draw(
    layout: Layout, energy: Any, beams: Any, methods: list[Series], array: str | None, polarizations: int
) -> str:
    energy, chosen = np.asarray(energy, float), [np.asarray(beams[each.row]) for each in methods]
    rows, columns = map(int, (array or "1x1").lower().split("x"))
    if min(rows, columns) == 1:
        _linear(layout, energy, chosen, methods, polarizations)
        return f"{_CAPTION} The right panels enlarge the dashed box."
    _planar(layout, energy.reshape(len(energy), -1, rows, columns), chosen, methods)
    return (
        f"{_CAPTION} The first two maps are the band's lowest and highest eighth, with a cross on each "
        "strong beam that has 3 dB more than at the other edge. The other maps show the band's mean."
    )


def _linear(
    layout: Layout, energy: np.ndarray, chosen: list[np.ndarray], methods: list[Series], polarizations: int
) -> None:
    """The left panels show the beams in use, and the right ones those where the energy moves most."""
    level_db, size = _decibels(energy), 0.8 * rcParams["lines.markersize"]
    heights, rows_ems = label_rows(layout, methods, room=0.27, spacing=0.3)
    ems = layout.height(rows_ems + _MAP_EMS + _SCALE_EMS, rows_ems + _MAP_EMS / 2 + _SCALE_EMS)
    top = _scale_bottom(ems)
    rows_top = min(rows_ems / ems, 0.8 * top)
    map_bottom = rows_top + min(_SPACE_EMS / ems, 0.1 * top)
    layout.shrink((0, 0, 0.72, rows_top))
    wide, narrow = (layout.panel((x, map_bottom, w, top - map_bottom)) for x, w in ((0, 0.72), (0.76, 0.24)))
    zoom_rows = layout.panel((0.76, 0, 0.24, rows_top))
    zoom_rows.set(ylim=layout.axes.get_ylim(), yticks=[], xlabel="Zoom")

    zoom = _moving_span(energy)
    for picture, rows, span in ((wide, layout.axes, _used_span(level_db, chosen)), (narrow, zoom_rows, zoom)):
        _show(picture, level_db)
        picture.set(xlim=span, xticks=[])
        for each, beams, y in zip(methods, chosen, heights, strict=True):
            each.plot(rows, beams, np.full(len(beams), y), linestyle="", markersize=size)
        rows.set_xlim(span)
    is_roomy = layout.width > 24 * layout.em
    layout.axes.xaxis.set_major_locator(MaxNLocator(4 if is_roomy else 2, integer=True, min_n_ticks=1))
    inside = np.interp([0.2, 0.8] if is_roomy else [0.5], (0, 1), zoom)  # clear of the panel to the left
    zoom_rows.set_xticks(np.unique(np.floor(inside + 0.5).astype(int)))
    narrow.set_yticks([])
    wide.set_ylabel("Subcarrier")
    wide.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    wide.axvspan(*zoom, fill=False, edgecolor="#D55E00", linewidth=0.7, linestyle="--")
    each_has = energy.shape[1] // polarizations
    for first in range(each_has, energy.shape[1], each_has):
        wide.axvline(first - 0.5, color="black", linewidth=0.6)
    layout.label_axes("Beam" if polarizations == 1 else f"Beam ({each_has} a polarisation)", share=0.5)
    legend_for_rows(layout, methods)
    _scale(layout, ems)


def _planar(layout: Layout, energy: np.ndarray, chosen: list[np.ndarray], methods: list[Series]) -> None:
    """Maps of rows by columns: the band's two edges, then each method's beams over the whole band's mean.

    `energy` is [subcarrier, polarisation, row, column]. The maps are tiles of one axes, since axes are slow
    to draw; x counts columns, and y ems from the top.
    """
    axes, (_, polarizations, rows, columns) = layout.axes, energy.shape
    edge = math.ceil(len(energy) / 8)
    bands = np.stack([energy[:edge].mean(0), energy[-edge:].mean(0), energy.mean(0)])
    maps = _decibels(bands).transpose(0, 2, 1, 3).reshape(3, rows, -1)  # polarisations side by side
    titles = ["Lower band edge", "Upper band edge", *(each.label for each in methods)]

    wide = polarizations * columns
    across = 2 if len(titles) <= 6 else 3
    if wide > 20 and wide > 2 * rows:
        across -= 1
    pitch = 1.06 * wide
    tile_points = layout.width * wide / (across * pitch - 0.06 * wide)
    titles = [wrapped(title, 0.95 * tile_points, layout.em) for title in titles]
    lines = [max(t.count("\n") + 1 for t in titles[i : i + across]) for i in range(0, len(titles), across)]
    heads = 1.2 * np.array(lines) + 0.5
    tallest = min(16, (_PAGE_EMS - heads.sum()) / len(lines))
    tile_ems = max(min(tile_points / layout.em * rows / wide, tallest), 3.5)
    text_ems = heads.sum() + _SCALE_EMS
    ems = layout.height(text_ems + len(lines) * tile_ems, text_ems + len(lines) * 3.5)
    top = _scale_bottom(ems)
    tile_ems = max((top * ems - heads.sum()) / len(lines), 1)
    bottoms = (heads + tile_ems).cumsum()
    layout.shrink((0, 0, 1, top))

    cell = tile_ems / rows
    size = np.clip(0.7 * min(tile_points / wide, cell * layout.em), 2.2, rcParams["lines.markersize"])
    for index, title in enumerate(titles):
        left, bottom = index % across * pitch, bottoms[index // across]
        _show(axes, maps[min(index, 2)], extent=(left, left + wide, bottom, bottom - tile_ems))
        for start in left + columns * np.arange(polarizations):
            axes.add_artist(Rectangle((start, bottom), columns, -tile_ems, fill=False, lw=0.5, clip_on=False))
        above = (left + wide / 2, bottom - tile_ems - 0.2)
        axes.text(*above, literal(title), ha="center", va="bottom", size=layout.em, linespacing=LINE_SPACING)
        if index < 2:
            row, column = np.nonzero(
                (maps[index] > _FLOOR_DB / 2) & (maps[index] - maps[1 - index] > _CHANGE_DB)
            )
            axes.scatter(left + column + 0.5, bottom - (row + 0.5) * cell, size**2, **_RISEN)
        else:
            method = methods[index - 2]
            plane, row, column = np.unravel_index(chosen[index - 2], energy.shape[1:])
            x, y = left + plane * columns + column + 0.5, bottom - (row + 0.5) * cell
            axes.scatter(x, y, (1.35 * size) ** 2, "white", linewidths=0)  # to stand out on a dark beam
            method.plot(axes, x, y, linestyle="", markersize=size, markeredgewidth=size / 5)

    marked_rows, marked = sorted({0, rows // 2}), sorted({0, columns // 2})
    starts = [tile * pitch + plane * columns for tile in range(across) for plane in range(polarizations)]
    axes.set_xticks([s + c + 0.5 for s in starts for c in marked], [str(c) for c in marked] * len(starts))
    heights = [bottom - (row + 0.5) * cell for bottom in bottoms for row in marked_rows]
    axes.set_yticks(heights, [str(row) for row in marked_rows] * len(bottoms))
    axes.set(xlim=(0, (across - 1) * pitch + wide), ylim=(bottoms[-1], 0), frame_on=False)
    x_label = "Beam column" if polarizations == 1 else "Beam column, one map for each polarisation"
    layout.label_axes(x_label, "Beam row")
    _scale(layout, ems)


def _decibels(energy: np.ndarray) -> np.ndarray:
    relative = energy / max(energy.max(), np.finfo(float).tiny)
    return 10 * np.log10(np.maximum(relative, 10 ** (_FLOOR_DB / 10)))


def _show(axes: Axes, level_db: np.ndarray, extent: Any = None) -> None:
    options: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "none", "extent": extent}
    axes.imshow(level_db, "Greys", vmin=_FLOOR_DB, vmax=0, **options)
    axes.grid(False)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_locator(NullLocator())


def _scale_bottom(ems: float) -> float:
    """The share of the frame that lies below the colour scale."""
    return max(1 - _SCALE_EMS / ems, 0.5)


def _scale(layout: Layout, ems: float) -> None:
    bottom = _scale_bottom(ems)
    em = (1 - bottom) / _SCALE_EMS
    scale = layout.panel((0.15, bottom + 0.5 * em, 0.7, 0.6 * em))
    _show(scale, np.linspace(_FLOOR_DB, 0, 64)[None], extent=(_FLOOR_DB, 0, 0, 1))
    scale.set(xticks=range(_FLOOR_DB, 1, 10), yticks=[], xlabel="Energy (dB from the peak)")
    scale.xaxis.tick_top()
    scale.xaxis.set_label_position("top")
    scale.xaxis.label.set_verticalalignment("bottom")


def _used_span(level_db: np.ndarray, chosen: list[np.ndarray]) -> tuple[float, float]:
    used = np.concatenate([np.flatnonzero(level_db.max(axis=0) > _FLOOR_DB / 2), *chosen])
    return max(used.min() - 3, 0) - 0.5, min(used.max() + 3, level_db.shape[1] - 1) + 0.5


def _moving_span(energy: np.ndarray) -> tuple[float, float]:
    width = min(_ZOOM_BEAMS, energy.shape[1])
    # Squint is energy that sits on different beams at the two ends of the band.
    quarter = math.ceil(len(energy) / 4)
    moved = np.abs(energy[:quarter].mean(0) - energy[-quarter:].mean(0)) + 1e-3 * energy.mean(0)
    first = int(np.convolve(moved, np.hanning(width + 2)[1:-1], "valid").argmax())
    return first - 0.5, first + width - 0.5
