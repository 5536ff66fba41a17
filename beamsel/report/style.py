"""One look for every figure: a journal column wide, and readable in grey."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from beamsel.selectors.catalog import DIGITAL

Look = dict[str, Any]  # matplotlib's keywords for a line and its markers

_SETTINGS = {
    # Matches the Times of journals, ships with matplotlib, and embeds in a PDF faster than the default.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "text.parse_math": False,  # a $ in a method's name is a dollar sign
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "legend.frameon": False,
    "legend.labelspacing": 0.35,
    "legend.handlelength": 2.6,
}
# The lengths share no factor, so no two of any likely number of methods look alike.
_MARKERS = "os^Dv<>Ph*Xpd+x12"
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#AA4499", "#B8860B", "#332288", "#666666")
_DASHES = ("-", "--", "-.", ":")

# In inches. Margins are fixed because matplotlib's automatic layout draws every figure twice.
AXES_WIDTH, AXES_HEIGHT = 3.1, 2.4
LEFT, BOTTOM, TOP = 0.58, 0.45, 0.12
_CHARACTER_WIDTH, _LEGEND_ROW = 0.064, 0.172
_MAX_LABEL = 32


@contextmanager
def house_style() -> Iterator[None]:
    """Also sets the user's matplotlibrc aside, whose LaTeX or margins would break the layout."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def look(index: int, name: str) -> Look:
    """The line and marker of a run's `index`th method."""
    if name == DIGITAL:
        return {"color": "black", "linestyle": (0, (6, 2)), "marker": "", "linewidth": 1.3}
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",
    }


def label(name: str) -> str:
    """A long name is a path, whose end says the most."""
    return name if len(name) <= _MAX_LABEL else "…" + name[1 - _MAX_LABEL :]


def text_width(names: Sequence[str]) -> float:
    return _CHARACTER_WIDTH * max(len(label(name)) for name in names)


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes placed in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def chart(x_label: str, y_label: str, legends: Sequence[dict[str, Look]]) -> tuple[Figure, list[Axes]]:
    """One panel per legend, which maps names to looks. Legends stand beside the data, never over it."""
    names = [name for legend in legends for name in legend]
    panel_width = LEFT + AXES_WIDTH + 0.6 + text_width(names)
    height = max(AXES_HEIGHT, _LEGEND_ROW * max(map(len, legends)))
    panel_height = BOTTOM + height + TOP
    columns = min(len(legends), 2)
    rows = -(-len(legends) // columns)
    figure = Figure(figsize=(columns * panel_width, rows * panel_height))

    for index, legend in enumerate(legends):
        row, column = divmod(index, columns)
        left, bottom = column * panel_width + LEFT, (rows - 1 - row) * panel_height + BOTTOM
        axes = add_axes(figure, left, bottom, AXES_WIDTH, height)
        axes.set(xlabel=x_label, ylabel=y_label)
        # Older matplotlib drops a label that starts with an underscore.
        labels = [" " * name.startswith("_") + label(name) for name in legend]
        handles = [Line2D([], [], **style) for style in legend.values()]
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0)
    return figure, figure.axes


def render(figure: Figure, kind: str) -> bytes:
    """The figure as `png` or `pdf`, without a date, so that the same results give the same file."""
    buffer = io.BytesIO()
    with house_style():
        if kind == "pdf":
            figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
        else:
            figure.savefig(buffer, format="png", dpi=200, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
