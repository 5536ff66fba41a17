"""The colour, marker and dashes of each method, which it keeps from run to run.

Built-in methods have open markers, each of its own shape. All others have filled ones, drawn by label.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes

from beamsel.report.fonts import literal
from beamsel.report.style import set_by_user

LineStyle = dict[str, Any]  # matplotlib's keywords for a line and its markers

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#AA4499", "#B8860B", "#332288", "#777777", "#882255", "#3FA7D6")
_DASHES = ("-", "--", "-.", ":")
# A colour, a marker and dashes. A tuple is a star: its points, and 1 for an outline or 2 for spokes.
_BUILT_IN: dict[str, tuple[int, Any, int]] = {
    "greedy": (0, "o", 0),
    "mm": (1, "s", 1),
    "iabs": (2, "^", 2),
    "nn": (3, "D", 3),
    "swap": (4, "v", 0),
    "optimal": (5, "*", 0),
    "random": (6, "x", 3),
    "multistart": (7, "P", 1),
    "greedy-snr": (8, "p", 1),
    "greedy-fast": (5, "+", 2),
    "decremental": (7, "X", 2),
    "exhaustive": (6, (6, 1, 0), 1),
    "mm-edge": (1, "1", 3),
    "iabs-edge": (2, "2", 3),
    "mm-mean": (3, "d", 1),
    "mm-vote": (4, "<", 1),
    "iabs-vote": (6, ">", 2),
    "energy": (8, (4, 1, 0), 2),
    "max-capacity": (0, (6, 2, 0), 3),
    "qr": (4, "h", 2),
    "matching": (5, "3", 1),
    "aco": (7, "4", 3),
    "shifters": (1, "H", 0),
    "hybrid": (2, (7, 1, 0), 1),
    "hybrid-altmin": (8, (5, 2, 0), 3),
    "delay-phase": (3, "8", 2),
}
_DIGITAL: LineStyle = {"linestyle": (0, (6, 2)), "marker": ""}
_SHAPES = "os^Dv<>p*XPd"
_FILLS = ("full", "left", "bottom", "right", "top")
# Four methods are the default, and a user's own most often stands beside them: it takes another colour.
_OWN = [
    pair
    for pair in product(range(4, len(_COLOURS)), _SHAPES)
    if pair not in {style[:2] for style in _BUILT_IN.values()}
]


@dataclass(frozen=True)
class Series:
    """A method that a figure shows."""

    label: str
    row: int  # in the run's arrays
    style: LineStyle

    def plot(self, axes: Axes, x: Any, y: Any, **changes: Any) -> None:
        axes.plot(x, y, label=literal(self.label), **self.style | changes)


def all_series(labels: Sequence[str], kinds: Sequence[str | None]) -> dict[str, Series]:
    styles = line_styles(labels, kinds)
    return {label: Series(label, row, styles[label]) for row, label in enumerate(labels)}


def line_styles(labels: Sequence[str], kinds: Sequence[str | None]) -> dict[str, LineStyle]:
    """No two are alike, even in grey, and the order of the methods plays no part."""
    styles: dict[str, LineStyle] = {}
    kinds_seen, pairs, markers = set(), set(), set()
    for label, kind in sorted(
        zip(labels, kinds, strict=True), key=lambda pair: (pair[0] != pair[1], pair[0])
    ):
        if kind == "digital":
            width = 1.3 * rcParams["lines.linewidth"]
            styles[label] = _DIGITAL | {"color": rcParams["text.color"], "linewidth": width}
            continue
        if kind in _BUILT_IN and kind not in kinds_seen:
            kinds_seen.add(kind)
            styles[label] = _line_style(*_BUILT_IN[kind], "none")
            continue
        dashes, start = divmod(int(hashlib.sha256(ascii(label).encode()).hexdigest(), 16), len(_OWN))
        # A shape that is taken is first filled another way, so that colour and shape can stay.
        choices = list(product(_OWN[start:] + _OWN[:start], _FILLS))
        free = (
            (pair, fill) for pair, fill in choices if pair not in pairs and (pair[1], fill) not in markers
        )
        (colour, shape), fill = next(free, choices[0])
        pairs.add((colour, shape))
        markers.add((shape, fill))
        styles[label] = _line_style(colour, shape, dashes, fill)
    return styles


def _line_style(colour: int, marker: Any, dashes: int, fill: str) -> LineStyle:
    style = {"color": _COLOURS[colour], "linestyle": _DASHES[dashes % len(_DASHES)]}
    if "axes.prop_cycle" in set_by_user():
        cycle = list(rcParams["axes.prop_cycle"])
        style |= {key: value for key, value in cycle[colour % len(cycle)].items() if key in style}
    return style | {"marker": marker, "fillstyle": fill}
