"""A figure by its name, as files or on axes. Importing this imports matplotlib."""

import gc
import io
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamsel.errors import InputError
from beamsel.report import charts
from beamsel.report.charts import Series
from beamsel.report.lettering import check_glyphs
from beamsel.report.looks import digital_look, selector_looks
from beamsel.report.sheet import Column, ColumnFigure, Sheet
from beamsel.report.squint import squint
from beamsel.report.style import in_a_style_that_works
from beamsel.summary import Summary, Sweep

_CHARTS: dict[str, Callable[[Sheet, Any, list[Series]], None]] = {
    "sum_rate": charts.sum_rate,
    "energy_efficiency": charts.energy_efficiency,
    "gap": charts.gap,
    "optimum": charts.optimum,
    "rate_vs_time": charts.rate_vs_time,
    "squint": squint,
    "sweep": charts.sweep,
    "swept_rate": charts.swept_rate,
    "nmse": charts.nmse,
}


def as_files(run: Summary | Sweep, labels: dict[str, list[str]]) -> dict[str, tuple[bytes, bytes]]:
    """The PNG and PDF of each figure in `labels`, which gives the methods that it shows."""

    def make() -> dict[str, tuple[bytes, bytes]]:
        files = {}
        for name, shown in labels.items():
            sheet, png, pdf = Column(Figure), io.BytesIO(), io.BytesIO()
            _draw(sheet, run, name, shown)
            sheet.freeze()
            sheet.figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
            sheet.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            files[name] = png.getvalue(), pdf.getvalue()
        check_glyphs(run.methods)
        return files

    # Figures make many small objects, and each full collection would walk all of torch's too.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return in_a_style_that_works(make)
    finally:
        if was_collecting:
            gc.enable()


def on_axes(run: Summary | Sweep, name: str, labels: list[str], axes: Axes) -> Axes:
    if not isinstance(axes, Axes):
        raise InputError(f"ax is of type {type(axes).__name__}; give one matplotlib Axes, or leave it out")
    _draw(Sheet(axes), run, name, labels)
    check_glyphs(labels)
    return axes


def in_pyplot(run: Summary | Sweep, name: str, labels: list[str]) -> Axes:
    from matplotlib import pyplot  # slow to import, and files have no need of it

    def make() -> Axes:
        sheet = Column(partial(pyplot.figure, FigureClass=ColumnFigure))
        try:
            _draw(sheet, run, name, labels)
            check_glyphs(labels)
        except Exception:
            pyplot.close(sheet.figure)
            raise
        return sheet.axes

    pyplot.get_backend()  # starts it, so that a notebook's own settings do not land on top of ours
    return in_a_style_that_works(make)


def _draw(sheet: Sheet, run: Summary | Sweep, name: str, labels: list[str]) -> None:
    looks = selector_looks(run.methods[:-1], run.kinds[:-1]) | {run.methods[-1]: digital_look()}
    chart = _CHARTS["swept_rate" if isinstance(run, Sweep) and name == "sum_rate" else name]
    chart(sheet, run, [Series(label, run.methods.index(label), looks[label]) for label in labels])
    sheet.finish()
