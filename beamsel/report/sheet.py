"""Where a chart is drawn: the user's axes, or a figure of our own that is one journal column wide."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

from beamsel.report.lettering import LINE_SPACING, literal, points, width, wrapped
from beamsel.report.style import house_style, set_by_user

COLUMN_INCHES = 3.5
_EDGE = 2.0  # points left free around a figure
_CHART_EMS = 18.0
_LEGEND_ROWS = 8  # at most, inside the user's axes

Box = tuple[float, float, float, float]  # left, bottom, width and height, as shares of a frame


class Sheet:
    """The user's axes. Its frame is all the room that a chart has, whatever panels it is cut into.

    Lengths are in points, or in ems of the tick labels, so that they follow the style's font size.
    """

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.em = max(points("xtick.labelsize"), points("ytick.labelsize"))
        self._part: Box = (0, 0, 1, 1)

    @property
    def width(self) -> float:
        return self._frame().width

    def height(self, wanted_ems: float, least_ems: float = 0) -> float:
        """Ask for a frame of this height, and learn about how many ems it has."""
        return self._frame_height() / self.em

    def shrink(self, box: Box) -> None:
        """Keep the axes to a part of the frame, to leave room for panels."""
        self._part = box
        self.axes.set_axes_locator(_Part(self.axes, box))

    def panel(self, box: Box) -> Axes:
        left, bottom, across, up = self._part
        bounds = ((box[0] - left) / across, (box[1] - bottom) / up, box[2] / across, box[3] / up)
        return self.axes.inset_axes(bounds)

    def name_axes(self, x_label: str, y_label: str = "", share: float = 1) -> None:
        """`share` is how much of the usual width is left to the axes by long tick labels."""
        size = points("axes.labelsize")
        for axis, text, room in (
            (self.axes.xaxis, x_label, share * self.width),
            (self.axes.yaxis, y_label, 1.05 * self._part[3] * self._frame_height()),
        ):
            lines = wrapped(text, max(room, 8 * size), size)
            axis.set_label_text(literal(lines), {"linespacing": LINE_SPACING} if "\n" in lines else {})

    def legend(self, labels: list[str]) -> None:
        """`labels` are the plain texts of all that is labelled on the axes, in the order of drawing."""
        self.axes.legend(ncols=-(-len(labels) // _LEGEND_ROWS))

    def finish(self) -> None:
        """The layout of the user's figure is the user's."""

    def _frame_height(self) -> float:
        return self._frame().height

    def _frame(self) -> Bbox:
        figure: Any = self.axes.figure
        frame = self.axes.get_position(original=True).transformed(figure.transSubfigure)
        return Bbox(frame.get_points() * 72 / figure.dpi)


class _Part:
    """An axes locator, which leaves the whole frame to tight and constrained layouts."""

    def __init__(self, axes: Axes, box: Box) -> None:
        outer: Any = axes.get_axes_locator()
        self._outer: Any = outer._outer if isinstance(outer, _Part) else outer
        self._box, self.get_subplotspec = box, axes.get_subplotspec

    def __call__(self, axes: Any, renderer: Any) -> Bbox:
        frame = self._outer(axes, renderer) if self._outer else axes.get_position(original=True)
        left, bottom, across, up = self._box
        x, y = frame.x0 + left * frame.width, frame.y0 + bottom * frame.height
        return Bbox.from_bounds(x, y, across * frame.width, up * frame.height)


class ColumnFigure(Figure):
    """Keeps our style for what matplotlib decides only when it draws, such as how fonts are embedded."""

    def draw(self, renderer: Any) -> None:
        with house_style():
            super().draw(renderer)

    def tight_layout(self, **kwargs: Any) -> None:
        if not (isinstance(self.get_layout_engine(), _Margins) and _has_one_frame(self)):  # else it is tight
            super().tight_layout(**kwargs)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with house_style():
            super().savefig(*args, **kwargs)


class Column(Sheet):
    """A figure as tall as its chart and legend need. The legend stands below, never over the data."""

    def __init__(self, new_figure: Callable[..., Figure] = ColumnFigure) -> None:
        self._has_users_size = "figure.figsize" in set_by_user()
        size = rcParams["figure.figsize"] if self._has_users_size else (COLUMN_INCHES, COLUMN_INCHES)
        self.figure = new_figure(figsize=size, layout="none")
        super().__init__(self.figure.add_subplot())
        self._full_width = 72 * size[0] - 2 * _EDGE
        self.height(_CHART_EMS)
        self._legend: Legend | None = None
        # Left to themselves, axes count their ticks by the style in force when they are drawn.
        self.axes.tick_params("x", labelsize=points("xtick.labelsize"))
        self.axes.tick_params("y", labelsize=points("ytick.labelsize"))

    @property
    def width(self) -> float:
        return max(self._full_width - 3.7 * self.em, self.em)

    def height(self, wanted_ems: float, least_ems: float = 0) -> float:
        self._least = (least_ems or wanted_ems / 2) * self.em
        self._height = wanted_ems * self.em
        if self._has_users_size:
            self._height = max(72 * self.figure.get_figheight() - 5 * self.em, self._least)
        return self._height / self.em

    def _frame_height(self) -> float:
        return self._height

    def legend(self, labels: list[str]) -> None:
        size = points("legend.fontsize")
        handle = size * (rcParams["legend.handlelength"] + rcParams["legend.handletextpad"])
        space = size * rcParams["legend.columnspacing"]
        room = 0.97 * self._full_width - 2 * size * rcParams["legend.borderpad"]
        texts = [wrapped(label, room - handle, size) for label in labels]
        widths = [handle + width(text, size) + space for text in texts]
        columns = max(n for n in range(1, len(texts) + 1) if n == 1 or _across(widths, n) - space <= room)
        rows = -(-len(texts) // columns)
        if _across(widths, fewer := -(-len(texts) // rows)) - space <= room:
            columns = fewer
        self._legend = self.axes.legend(
            self.axes.get_legend_handles_labels()[0],
            [literal(text) for text in texts],
            ncols=columns,
            loc="lower center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=self.figure.transFigure,
            borderaxespad=_EDGE / size,
        )
        for text in self._legend.texts:
            if "\n" in text.get_text():
                text.set_linespacing(LINE_SPACING)

    def finish(self) -> None:
        """Size the figure to what was drawn on it. Margins then follow any later change, such as a title."""
        margins = _Margins(self._legend)
        inches = self.figure.get_figheight()
        self.axes.set_position((0.14, 0.1, self.width / self._full_width, self._height / 72 / inches))
        left, below, right, above = margins.measure(self.figure)
        ticks = _ticks(self.axes)
        needed = (below + above + (self._least if self._has_users_size else self._height)) / 72
        self.figure.set_figheight(max(needed, inches) if self._has_users_size else needed)
        margins.apply(self.figure, left, below, right, above)
        if _ticks(self.axes) != ticks or left + right > 6 * self.em:
            margins.execute(self.figure)
        self.figure.set_layout_engine(margins)

    def freeze(self) -> None:
        """Pin all that matplotlib would work out again for each file, which is much of a drawing's time."""
        self.figure.set_layout_engine(None)
        renderer = _ruler(self.figure.dpi)
        for axes in (self.axes, *self.axes.child_axes):
            locator: Any = axes.get_axes_locator()
            axes.apply_aspect(locator(axes, renderer) if locator else None)
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_tightbbox(renderer)
                place = axis.label.get_transform().transform(axis.label.get_position())
                axis.set_label_coords(*axes.transAxes.inverted().transform(place))


def _ticks(axes: Axes) -> list[list[float]]:
    return [
        list(axis.get_majorticklocs())
        for each in (axes, *axes.child_axes)
        for axis in (each.xaxis, each.yaxis)
    ]


def _across(widths: list[float], columns: int) -> float:
    """The width of a legend, whose first columns take the entries that are left over."""
    rows, extra = divmod(len(widths), columns)
    starts = [column * rows + min(column, extra) for column in range(columns + 1)]
    return sum(max(widths[starts[column] : starts[column + 1]]) for column in range(columns))


def _has_one_frame(figure: Figure) -> bool:
    """Twin axes share theirs."""
    return len({axes.get_subplotspec() for axes in figure.axes}) == 1


@cache
def _ruler(dpi: float) -> RendererAgg:
    """Shared, since matplotlib remembers the sizes of texts by renderer."""
    return RendererAgg(1, 1, dpi)


class _Margins(LayoutEngine):
    """Fits the first axes to the figure, at a fraction of the cost of a constrained layout."""

    _adjust_compatible = True
    _colorbar_gridspec = True

    def __init__(self, legend: Legend | None) -> None:
        super().__init__()
        self._legend = legend

    def measure(self, figure: Figure) -> tuple[float, float, float, float]:
        """The points needed to the left of the frame, below it, to its right and above it."""
        axes, scale = figure.axes[0], 72 / figure.dpi
        renderer = _ruler(figure.dpi)
        frame = axes.get_position(original=True).transformed(figure.transFigure)
        others = [*axes.child_axes, *axes.texts, *figure.axes[1:]]
        ink = Bbox.union([frame, axes.get_tightbbox(renderer, bbox_extra_artists=others) or frame])
        left, below, right, above = abs(np.subtract(ink.extents, frame.extents)) * scale + _EDGE
        if self._legend and self._legend is axes.get_legend():
            below += self._legend.get_window_extent(renderer).height * scale + 2 * _EDGE
        return left, below, right, above

    def execute(self, fig: Figure) -> None:
        if not _has_one_frame(fig):  # the user has taken the layout over
            return
        for _ in range(4):  # axes of another size may take other ticks, which need other margins
            before = fig.axes[0].get_position(original=True).extents
            self.apply(fig, *self.measure(fig))
            moved = abs(np.subtract(fig.axes[0].get_position(original=True).extents, before)).max()
            if moved * 72 * fig.get_size_inches().max() < _EDGE:
                break

    def apply(self, figure: Figure, left: float, below: float, right: float, above: float) -> None:
        across, up = 72 * figure.get_size_inches()
        if left + right < across and below + above < up:
            figure.subplots_adjust(left / across, below / up, 1 - right / across, 1 - above / up)
