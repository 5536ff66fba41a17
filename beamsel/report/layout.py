"""Where a chart is drawn: the user's axes, or a figure of our own that is one journal column wide."""

import math
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

from beamsel.report.fonts import LINE_SPACING, font_size, literal, text_width, wrapped
from beamsel.report.style import set_by_user

_COLUMN_INCHES = 3.5
_EDGE = 2.0  # points left free around a figure
_CHART_EMS = 18.0
_MARGIN_EMS = 3.7  # what ticks and a label take beside or below the axes
_LEGEND_ROWS = 8  # at most, inside the user's axes

Box = tuple[float, float, float, float]  # left, bottom, width and height, as shares of the frame


class Layout:
    """The user's axes. Their frame is all the room that a chart has, whatever panels it is cut into.

    Lengths are in points, or in ems of the tick labels, so that they follow the style's font size.
    """

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.em = max(font_size("xtick.labelsize"), font_size("ytick.labelsize"))
        self._part: Box = (0, 0, 1, 1)

    @property
    def width(self) -> float:
        return self._frame().width

    def height(self, wanted_ems: float, least_ems: float = 0) -> float:
        """Ask for a frame of this height, and learn about how many ems it has."""
        return self._frame().height / self.em

    def shrink(self, box: Box) -> None:
        """Keep the axes to a part of the frame, to leave room for panels."""
        self._part = box
        self.axes.set_axes_locator(_PartLocator(self.axes, box))

    def panel(self, box: Box) -> Axes:
        left, bottom, across, up = self._part
        bounds = ((box[0] - left) / across, (box[1] - bottom) / up, box[2] / across, box[3] / up)
        return self.axes.inset_axes(bounds)

    def label_axes(self, x_label: str, y_label: str = "", share: float = 1) -> None:
        """`share` is how much of the usual width is left to the axes by long tick labels."""
        size = font_size("axes.labelsize")
        for axis, text, room in (
            (self.axes.xaxis, x_label, share * self.width),
            (self.axes.yaxis, y_label, 1.05 * self._part[3] * self._frame().height),
        ):
            lines = wrapped(text, max(room, 8 * size), size)
            axis.set_label_text(literal(lines), {"linespacing": LINE_SPACING} if "\n" in lines else {})

    def legend(self, labels: list[str]) -> None:
        """`labels` are the plain texts of all that is labelled on the axes, in the order of drawing."""
        self.axes.legend(ncols=math.ceil(len(labels) / _LEGEND_ROWS))

    def _frame(self) -> Bbox:
        figure: Any = self.axes.figure
        frame = self.axes.get_position(original=True).transformed(figure.transSubfigure)
        return Bbox(frame.get_points() * 72 / figure.dpi)


class _PartLocator:
    """Places axes in a part of their frame, and leaves the whole frame to tight and constrained layouts."""

    def __init__(self, axes: Axes, box: Box) -> None:
        outer: Any = axes.get_axes_locator()
        self._outer: Any = outer._outer if isinstance(outer, _PartLocator) else outer
        self._box, self.get_subplotspec = box, axes.get_subplotspec

    def __call__(self, axes: Any, renderer: Any) -> Bbox:
        frame = self._outer(axes, renderer) if self._outer else axes.get_position(original=True)
        left, bottom, across, up = self._box
        x, y = frame.x0 + left * frame.width, frame.y0 + bottom * frame.height
        return Bbox.from_bounds(x, y, across * frame.width, up * frame.height)


class _ColumnAxes(Axes):
    """The legend below the chart belongs to the figure, but users look for it and replace it here."""

    def get_legend(self) -> Legend | None:
        return next(iter(self.figure.legends), self.legend_)

    def legend(self, *args: Any, **kwargs: Any) -> Legend:
        self.figure.legends.clear()
        return super().legend(*args, **kwargs)


class ColumnLayout(Layout):
    """Makes `figure` as tall as its chart and legend need. The legend stands below, never over the data."""

    def __init__(self, figure: Figure) -> None:
        super().__init__(figure.add_subplot(axes_class=_ColumnAxes))
        self.figure = figure
        self._users_height = 72 * figure.get_figheight() if "figure.figsize" in set_by_user() else None
        if self._users_height is None:
            figure.set_figwidth(_COLUMN_INCHES)
        self.height(_CHART_EMS)
        # Left to themselves, axes count their ticks by the style in force when they are drawn.
        self.axes.tick_params("x", labelsize=font_size("xtick.labelsize"))
        self.axes.tick_params("y", labelsize=font_size("ytick.labelsize"))

    def height(self, wanted_ems: float, least_ems: float = 0) -> float:
        """Also sets the usual margins, so that the frame has about its final size while it is drawn in."""
        self._needed_ems = ems = wanted_ems
        if self._users_height:
            self._needed_ems = least_ems or wanted_ems / 2
            ems = max(self._users_height / self.em - 5, self._needed_ems)
        self.figure.set_figheight((ems + _MARGIN_EMS) * self.em / 72)
        left = (_MARGIN_EMS * self.em + 2 * _EDGE) / (72 * self.figure.get_figwidth())
        self.figure.subplots_adjust(min(left, 0.9), _MARGIN_EMS / (ems + _MARGIN_EMS), 1, 1)
        return ems

    def legend(self, labels: list[str]) -> None:
        size = font_size("legend.fontsize")
        handle = size * (rcParams["legend.handlelength"] + rcParams["legend.handletextpad"])
        space = size * rcParams["legend.columnspacing"]
        room = 0.96 * 72 * self.figure.get_figwidth() - 2 * size * rcParams["legend.borderpad"]
        texts = [wrapped(label, room - handle, size) for label in labels]
        widths = [handle + text_width(text, size) + space for text in texts]
        counts = range(1, len(texts) + 1)
        fitting = [n for n in counts if sum(map(max, np.array_split(widths, n))) <= room + space]
        self.axes.legend_ = None
        legend = self.figure.legend(
            self.axes.get_legend_handles_labels()[0],
            [literal(text) for text in texts],
            ncols=min(fitting, key=lambda n: math.ceil(len(texts) / n), default=1),
            loc="outside lower center",
            borderaxespad=_EDGE / size,
        )
        for text in legend.texts:
            if "\n" in text.get_text():
                text.set_linespacing(LINE_SPACING)

    def finish(self) -> None:
        """Add the legend's height. Margins then follow any later change, such as a title."""
        needed = (self._needed_ems + _MARGIN_EMS) * self.em
        for legend in self.figure.legends:
            needed += 72 * legend.get_window_extent().height / self.figure.dpi + 2 * _EDGE
        self.figure.set_figheight(max(needed, self._users_height or 0) / 72)
        self.figure.set_layout_engine("constrained", w_pad=_EDGE / 72, h_pad=_EDGE / 72)
