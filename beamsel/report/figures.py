"""The figures of a run. A new one is an entry in a table here, and a function that draws it."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from beamsel.errors import InputError
from beamsel.report import charts
from beamsel.report.layout import Layout
from beamsel.report.line_styles import Series, all_series
from beamsel.report.pictures import Picture
from beamsel.report.rendering import Chart, as_pictures, on_axes
from beamsel.report.squint import squint
from beamsel.summary import Summary, Sweep

Draw = Callable[[Layout, Any, list[Series]], str]  # gives the caption


class Entry(NamedTuple):
    draw: Draw
    exists: Callable[[Any], bool] = lambda run: True
    shows: Callable[[Any], list[str]] = lambda run: run.methods
    is_saved: bool = True  # else it is drawn only when asked for by name
    draw_saved: Draw | None = None  # a fuller one for the run's folder; `plot` leaves room for additions
    of_seeds: str = " Capped bars reach one standard deviation over seeds each way."  # ends the caption


_SELECTIONS = attrgetter("selections")
_RATE_VS_POWER = Entry(charts.rate_vs_power, attrgetter("compares_front_ends"))
_DIFFERENCE = Entry(
    charts.difference, lambda run: run.difference is not None, lambda run: run.methods[:-1], is_saved=False
)
_POOLED = " A method's seeds are pooled."
# In the order of the report.
STUDY_FIGURES = {
    "sum_rate": Entry(charts.sum_rate, draw_saved=partial(charts.sum_rate, with_difference=True)),
    "energy_efficiency": Entry(charts.energy_efficiency),
    "gap": Entry(charts.gap, shows=attrgetter("selectors")),
    "optimum": Entry(
        charts.optimum, lambda run: run.optimum_percentiles is not None, _SELECTIONS, of_seeds=_POOLED
    ),
    "user_rates": Entry(
        charts.user_rates, lambda run: run.user_rate_percentiles is not None, of_seeds=_POOLED
    ),
    "rate_vs_power": _RATE_VS_POWER,
    "rate_vs_time": Entry(charts.rate_vs_time, lambda run: np.isfinite(run.ms_per_channel).any()),
    "squint": Entry(squint, _SELECTIONS, _SELECTIONS, of_seeds=" Of several seeds, the first is shown."),
    "difference": _DIFFERENCE,
}
SWEEP_FIGURES = {
    "sweep": Entry(charts.sweep, draw_saved=partial(charts.sweep, with_difference=True)),
    "rate_vs_power": _RATE_VS_POWER,
    "nmse": Entry(charts.nmse, lambda run: run.nmse is not None, of_seeds=""),
    "sum_rate": Entry(charts.swept_rate, is_saved=False),
    "difference": _DIFFERENCE,
}


def names(run: Summary | Sweep) -> list[str]:
    return [name for name, entry in _entries(run).items() if entry.is_saved]


def draw(run: Summary | Sweep, share: slice = slice(None)) -> list[Picture]:
    """Each of `names(run)[share]` as PNG and PDF."""
    charts = {name: _chart(run, name, _labels(run, name), is_saved=True) for name in names(run)[share]}
    return as_pictures(charts, run.methods)


def plot(
    run: Summary | Sweep, name: str, ax: Axes | None = None, methods: Iterable[str] | str | None = None
) -> Axes:
    """Draw one figure, of all methods or of those whose labels are in `methods`."""
    if not isinstance(name, str) or name not in _entries(run):
        raise InputError(f"this run has no figure {name!r}; its figures are {', '.join(_entries(run))}")
    labels = _labels(run, name) if methods is None else _chosen_labels(run, name, methods)
    return on_axes(_chart(run, name, labels), ax, labels)


def _entries(run: Summary | Sweep) -> dict[str, Entry]:
    table = SWEEP_FIGURES if isinstance(run, Sweep) else STUDY_FIGURES
    return {name: entry for name, entry in table.items() if entry.exists(run)}


def _chart(run: Summary | Sweep, name: str, labels: list[str], is_saved: bool = False) -> Chart:
    def chart(layout: Layout) -> str:
        series = all_series(run.methods, run.kinds)  # here, since they follow the style in force
        entry = _entries(run)[name]
        function = entry.draw_saved if is_saved and entry.draw_saved else entry.draw
        caption = function(layout, run, [series[label] for label in labels])
        return caption + entry.of_seeds if run.seeds else caption

    return chart


def _labels(run: Summary | Sweep, name: str) -> list[str]:
    return _entries(run)[name].shows(run)


def _chosen_labels(run: Summary | Sweep, name: str, methods: Iterable[str] | str) -> list[str]:
    asked = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    shown = _labels(run, name)
    if unknown := [label for label in asked if label not in run.methods]:
        problem = f"this run has no method {unknown[0]!r}"
    elif labels := [label for label in dict.fromkeys(asked) if label in shown]:
        return labels
    else:
        left_out = "fully digital" if asked == run.methods[-1:] else "these methods"
        problem = f"{name} does not show {left_out}" if asked else "methods is empty"
    raise InputError(f"{problem}; choose from {', '.join(map(repr, shown))}")
