"""The colour, marker and dashes of each method, which it keeps from run to run unless another has them.

Built-in methods have open markers, each of its own shape. All others have filled ones, drawn by label.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba_array

from beamsel.report.fonts import literal
from beamsel.report.style import set_by_user

LineStyle = dict[str, Any]  # matplotlib's keywords for a line and its markers

_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#AA4499", "#B8860B", "#332288"),
    *("#777777", "#882255", "#3FA7D6", "#77AA11", "#7F4F24", "#EE6688"),
)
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
    "mlp": (9, (3, 1, 0), 1),
    "cnn": (10, (5, 0, 180), 2),
    "gnn": (11, (4, 1, 45), 0),
    "unrolled": (8, (3, 1, 180), 3),
}
_DIGITAL: LineStyle = {"linestyle": (0, (6, 2)), "marker": ""}
_SHAPES = "os^Dv<>p*XPd"
_FILLS = ("full", "left", "bottom", "right", "top")
# Four methods are the default, and a user's own most often stands beside them: it takes another colour.
_OWN = [
    pair for pair in product(range(4, 9), _SHAPES) if pair not in {style[:2] for style in _BUILT_IN.values()}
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
    """No two share a colour or a marker, and the order of the methods plays no part."""
    built_in: dict[str, str] = {}  # the label that has each built-in style
    others, styles = [], {}
    pairs = sorted(zip(labels, kinds, strict=True), key=lambda pair: (pair[0] != pair[1], pair[0]))
    for label, kind in pairs:
        if kind == "digital":
            width = 1.3 * rcParams["lines.linewidth"]
            styles[label] = _DIGITAL | {"color": rcParams["text.color"], "linewidth": width}
        elif kind in _BUILT_IN and kind not in built_in:
            built_in[kind] = label
        else:
            others.append(label)

    wanted = {built_in[kind]: (*style, "none") for kind, style in _BUILT_IN.items() if kind in built_in}
    wanted |= _own_styles(others)
    colours = _colours([colour for colour, *_ in wanted.values()])
    for (label, (_, marker, dashes, fill)), colour in zip(wanted.items(), colours, strict=True):
        styles[label] = {
            "linestyle": _DASHES[dashes % len(_DASHES)],
            "marker": marker,
            "fillstyle": fill,
        } | colour
    return styles


def _own_styles(labels: list[str]) -> dict[str, tuple[int, str, int, str]]:
    """A colour, a marker, dashes and a fill."""
    styles, markers = {}, set()
    for label in labels:
        dashes, start = divmod(int(hashlib.sha256(ascii(label).encode()).hexdigest(), 16), len(_OWN))
        # A shape that is taken is first filled another way, so that it can stay.
        choices = list(product(_OWN[start:] + _OWN[:start], _FILLS))
        free = ((pair, fill) for pair, fill in choices if (pair[1], fill) not in markers)
        (colour, shape), fill = next(free, choices[0])
        markers.add((shape, fill))
        styles[label] = (colour, shape, dashes, fill)
    return styles


def _colours(wanted: list[int]) -> list[LineStyle]:
    """The first to want a colour of the cycle gets it. The others get those that are left, then new ones."""
    cycle: list[LineStyle] = [{"color": colour} for colour in _COLOURS]
    if "axes.prop_cycle" in set_by_user():
        cycle = [
            {key: each[key] for key in ("color", "linestyle") if key in each}
            for each in rcParams["axes.prop_cycle"]
        ]
        if "color" not in cycle[0]:
            dashes = cycle * len(_COLOURS)
            cycle = [{"color": colour} | each for colour, each in zip(_COLOURS, dashes, strict=False)]
    wanted = [index % len(cycle) for index in wanted]
    colours = [to_hex(each["color"]) for each in cycle]
    if len(set(colours)) == 1:  # a style for printing in black
        return [cycle[index] for index in wanted]
    left = (each for index, each in enumerate(cycle) if index not in wanted)
    spare = chain(left, ({"color": colour} for colour in _new_colours(colours, len(wanted))))
    return [next(spare) if index in wanted[:at] else cycle[index] for at, index in enumerate(wanted)]


def _new_colours(used: list[str], count: int) -> Iterator[str]:
    """Each is the one of middling lightness that lies furthest from those before it."""
    steps = np.linspace(0, 0.85, 9 + int(2 * count ** (1 / 3)))
    grid = np.array(list(product(steps, repeat=3)))
    grid = grid[np.abs(grid @ (0.3, 0.59, 0.11) - 0.38) < 0.18]
    weights = np.sqrt((3, 4, 2))  # roughly how well the eye tells reds, greens and blues apart
    before = to_rgba_array([*used, rcParams["text.color"]])[:, :3]
    distance = np.linalg.norm((grid[:, None] - before) * weights, axis=2).min(axis=1)
    for _ in range(count):
        colour = grid[distance.argmax()]
        distance = np.minimum(distance, np.linalg.norm((grid - colour) * weights, axis=1))
        yield to_hex(colour)
