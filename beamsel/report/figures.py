"""The figures of a run: which there are, as files, and on matplotlib axes."""

import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamsel.errors import InputError
from beamsel.report import charts
from beamsel.report.charts import Series
from beamsel.report.findings import Findings, Sweep
from beamsel.report.lettering import check_glyphs
from beamsel.report.looks import digital_look, selector_looks
from beamsel.report.sheet import Column, ColumnFigure, Sheet
from beamsel.report.squint import draw_squint, planar_shape
from beamsel.report.style import in_a_style_that_works


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    pdf: bytes


@dataclass(frozen=True)
class _Chart:
    draw: Callable[[Sheet, Any, list[Series]], None]
    caption: str
    shows_digital: bool = True


def names(run: Findings | Sweep) -> list[str]:
    """The figures that `draw` makes of this run."""
    return list(_charts(run))


def draw(run: Findings | Sweep) -> list[Picture]:
    """Every figure as PNG and PDF, without a date, so that the same results give the same files."""

    def make() -> list[Picture]:
        pictures = []
        for name, chart in _charts(run).items():
            sheet = Column(Figure)
            chart.draw(sheet, run, _series(run, chart, run.methods))
            sheet.finish()
            sheet.figure.set_layout_engine(None)
            png, pdf = io.BytesIO(), io.BytesIO()
            sheet.figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
            sheet.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            pictures.append(Picture(name, chart.caption, png.getvalue(), pdf.getvalue()))
        check_glyphs(run.methods)
        return pictures

    return in_a_style_that_works(make)


def plot(
    run: Findings | Sweep, name: str, ax: Axes | None = None, methods: Iterable[str] | str | None = None
) -> Axes:
    """Draw one of `names(run)`, of all methods or of those whose labels are in `methods`.

    On `ax` it takes the style in force. Without, it makes a pyplot figure that is one journal column wide.
    """
    choices = _charts(run)
    if isinstance(run, Sweep):
        choices["sum_rate"] = _Chart(charts.swept_rate, "")
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"this run has no figure {name!r}; its figures are {', '.join(choices)}")
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax is of type {type(ax).__name__}; give one matplotlib Axes, or leave it out")
    chart, labels = choices[name], _chosen_labels(run, methods)
    if not _series(run, chart, labels):
        raise InputError(f"{name} does not show fully digital; choose from {_listed(run.methods[:-1])}")

    def draw_on(sheet: Sheet) -> Axes:
        series = _series(run, chart, labels)
        chart.draw(sheet, run, series)
        if isinstance(sheet, Column):
            sheet.finish()
        check_glyphs(each.label for each in series)
        return sheet.axes

    if ax is not None:
        return draw_on(Sheet(ax))

    from matplotlib import pyplot  # slow to import, and `draw` has no need of it

    def make() -> Axes:
        sheet = Column(partial(pyplot.figure, FigureClass=ColumnFigure))
        try:
            return draw_on(sheet)
        except Exception:
            pyplot.close(sheet.figure)
            raise

    pyplot.get_backend()  # starts it, so that a notebook's own settings do not land on top of ours
    return in_a_style_that_works(make)


def _chosen_labels(run: Findings | Sweep, methods: Iterable[str] | str | None) -> list[str]:
    if methods is None:
        return run.methods
    labels = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    unknown = [label for label in labels if label not in run.methods]
    if unknown or not labels:
        problem = f"this run has no method {unknown[0]!r}" if unknown else "methods is empty"
        raise InputError(f"{problem}; choose from {_listed(run.methods)}")
    return list(dict.fromkeys(labels))


def _listed(labels: list[str]) -> str:
    return ", ".join(map(repr, labels))


def _series(run: Findings | Sweep, chart: _Chart, labels: list[str]) -> list[Series]:
    looks = selector_looks(run.methods[:-1], run.kinds[:-1])
    if chart.shows_digital:
        looks[run.methods[-1]] = digital_look()
    return [Series(label, run.methods.index(label), looks[label]) for label in labels if label in looks]


def _charts(run: Findings | Sweep) -> dict[str, _Chart]:
    return _sweep_charts(run) if isinstance(run, Sweep) else _study_charts(run)


def _sweep_charts(run: Sweep) -> dict[str, _Chart]:
    against = f"against {run.setting}, with 95% intervals."
    found = {"sweep": _Chart(charts.sweep, f"{run.headline[0]} {against}")}
    if run.nmse is not None:
        found["nmse"] = _Chart(charts.nmse, f"The channel estimate's normalised mean squared error {against}")
    return found


def _study_charts(run: Findings) -> dict[str, _Chart]:
    at_snr = f"at {run.design_snr_db:g} dB SNR"
    shares = " Above, the leading methods' shares of the one with the highest peak." * (
        len(run.selectors) > 1
    )
    theory = ", with its analytical form and Proposition 2's bound, to which each curve rises"
    found = {
        "sum_rate": _Chart(charts.sum_rate, "Mean sum-rate against SNR. Bands are 95% intervals."),
        "energy_efficiency": _Chart(
            charts.energy_efficiency,
            "Energy efficiency (EE) against transmit power. "
            f"Fully digital pays for an RF chain on every antenna.{shares}",
        ),
        "gap": _Chart(
            charts.gap,
            f"The gap in sum-rate to fully digital{'' if run.gap_bound is None else theory}.",
            shows_digital=False,
        ),
    }
    if run.optimum_percentiles is not None:
        found["optimum"] = _Chart(
            charts.optimum,
            f"Each method's share of the optimum {at_snr}, over channels: a marker at the median, a box over "
            "the quartiles, whiskers to the 5th and 95th percentiles, and a tick at the worst channel.",
            shows_digital=False,
        )
    if np.isfinite(run.ms_per_channel).any():
        found["rate_vs_time"] = _Chart(charts.rate_vs_time, f"Sum-rate {at_snr} against the time to select.")
    panels = (
        "The first two maps are the band's lowest and highest eighth; the others show its mean."
        if planar_shape(run.config.get("array"))
        else "The right panels enlarge the dashed box."
    )
    found["squint"] = _Chart(
        _squint,
        "The first channel's energy, each user scaled to the same power, and the beams that each method "
        f"chose. With beam squint, a path moves across beams from one band edge to the other. {panels}",
        shows_digital=False,
    )
    return found


def _squint(sheet: Sheet, run: Findings, methods: list[Series]) -> None:
    array, polarizations = run.config.get("array"), run.config.get("polarizations") or 1
    draw_squint(sheet, run.example_energy, run.example_beams, methods, array, polarizations)
