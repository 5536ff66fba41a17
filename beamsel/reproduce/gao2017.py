"""Gao, Dai, Han, I and Wang, "Reliable beamspace channel estimation for millimeter-wave massive MIMO systems
with lens antenna array", IEEE TWC 16(9), 2017 (arXiv 1707.07624): Figs. 6, 8 and 9.

The CSV files beside this one hold values read from those figures, which are the authors' work.
"""

import math
from functools import partial
from importlib.resources import files
from typing import Any

import pandas as pd
from matplotlib import rcParams
from matplotlib.ticker import NullFormatter

from beamsel.progress import progress
from beamsel.report.layout import Layout
from beamsel.report.tables import Table
from beamsel.report.terminal import table_as_text
from beamsel.reproduce.reproduction import Reproduction
from beamsel.study.evaluation import evaluate
from beamsel.study.results import Results

# The channel of the authors' code, which differs from the one in their text.
SYSTEM: dict[str, Any] = {
    "antennas": 256,
    "subcarriers": 1,
    "bandwidth_ghz": 0,
    "users": 16,
    "rf_chains": 16,
    "paths": 3,
    "nlos_power_db": -10,
    "los_gain": "fixed",
    "angle_law": "angle",
    "max_sin_angle": 1,
}
# Not from the authors. Fig. 6 lies further from their code's channel than from this one, so both are shown.
_FITTED = {"nlos_power_db": -20}
_CSI: dict[str, Any] = {"pilots": 96, "sparsity": 24, "precoder_knows": "estimate"}
_PERFECT_SAMPLES_FACTOR = 8  # these curves cost little, and have the narrowest tolerance

_ESTIMATORS = {"sd": "SD", "omp": "OMP"}
_NMSE_CURVES = _ESTIMATORS | {
    f"{name}-fitted": f"{label}, fitted channel" for name, label in _ESTIMATORS.items()
}
_UPLINK_COLOURS = {0: "#D55E00", 10: "#009E73", 20: "#0072B2"}  # by the uplink SNRs of Figs. 8 and 9, in dB
_PERFECT = {"digital": ("digital", "Fully digital"), "ia": ("iabs", "IA-BS, perfect CSI")}
_MARKERS = {"digital": "*", "ia": "D", "sd": "o", "omp": "^", "smd": "s"}
_CREDIT = """\
Published values are read from Gao et al., IEEE TWC 16(9), 2017. The channel is that of the authors' code, not
their text: a line-of-sight gain of exactly 1, and angles (not their sines) uniform within 90 degrees.
The fitted channel is ours, chosen to suit Fig. 6: its other paths have -20 dB in place of -10 dB."""


def run(samples: int, quiet: bool, **common: Any) -> Reproduction:
    errors, rates = _published("gao_twc17_fig6.csv"), _published("gao_twc17_fig8_9.csv")
    plans: dict[str, dict[str, Any]] = {"perfect": {"samples": _PERFECT_SAMPLES_FACTOR * samples}}
    measured = _CSI | {"samples": samples, "sweep": {"pilot_snr_db": errors.index.tolist()}}
    for estimator in _ESTIMATORS:
        plans[estimator] = measured | {"estimator": estimator}
        plans[f"{estimator}-fitted"] = plans[estimator] | _FITTED | {"samples": math.ceil(samples / 3)}

    studies, shared = {}, SYSTEM | common | {"snr_db": rates.index.tolist(), "quiet": True}
    with progress("gao2017", len(plans), not quiet, "study") as advance:
        for name, plan in plans.items():
            studies[name] = evaluate(["iabs"], **shared | plan)
            advance(1)

    table = _differences(studies, errors, rates)
    charts = {
        "fig6_nmse": partial(_nmse_chart, table),
        "fig8_sum_rate": partial(_rate_chart, table, list(_ESTIMATORS), None),
        "fig9_sum_rate": partial(_rate_chart, table, ["sd"], rates),
    }
    return Reproduction(table, studies, _text(table, samples, common["seed"]), charts)


def _published(name: str) -> pd.DataFrame:
    with files(__package__).joinpath(name).open("rb") as file:
        return pd.read_csv(file, index_col=0)


def _differences(studies: dict[str, Results], errors: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    """`snr_db` is the figure's x axis: the uplink SNR for NMSE, and the downlink SNR for rates."""
    curves = []
    for name, label in _NMSE_CURVES.items():
        ours = studies[name].summary.loc["iabs", ["nmse", "nmse_ci95"]]
        published = errors[name.removesuffix("-fitted")]
        curves.append(_curve(label, "nmse", published, ours, 0.25 * published))
    for column, (method, label) in _PERFECT.items():
        ours = studies["perfect"].sum_rate.loc[method]
        curves.append(_curve(label, "sum_rate", rates[column], ours, (0.04 * rates[column]).clip(lower=0.7)))
    for estimator in _ESTIMATORS:
        for uplink in _UPLINK_COLOURS:
            ours = studies[estimator].points[uplink].sum_rate.loc["iabs"]
            curves.append(
                _curve(_label(estimator, uplink), "sum_rate", rates[f"{estimator}{uplink}"], ours, 4)
            )
    return pd.concat(curves, ignore_index=True)


def _curve(label: str, quantity: str, published: pd.Series, ours: pd.DataFrame, allowed: Any) -> pd.DataFrame:
    mean, ci95 = ours.loc[published.index].to_numpy().T
    columns = {"curve": label, "quantity": quantity, "snr_db": published.index, "published": published}
    curve = pd.DataFrame(columns).assign(ours=mean, ours_ci95=ci95, difference=mean - published)
    return curve.assign(tolerance=allowed, within=curve["difference"].abs() <= allowed)


def _label(estimator: str, uplink_snr_db: int) -> str:
    return f"{estimator.upper()}, uplink {uplink_snr_db} dB"


def _text(table: pd.DataFrame, samples: int, seed: int) -> str:
    rows = []
    for (label, quantity), curve in table.groupby(["curve", "quantity"], sort=False):
        worst = curve.loc[(curve["difference"].abs() / curve["tolerance"]).idxmax()]
        name, digits = (f"NMSE of {label}", 4) if quantity == "nmse" else (label, 2)
        values = [
            f"{worst[column]:.{digits}f}" for column in ("published", "ours", "difference", "tolerance")
        ]
        rows.append([name, f"{worst['snr_db']:g}", *values, f"{curve['within'].sum()} of {len(curve)}"])
    title = (
        "gao2017: each curve's worst point for its tolerance; rates in bit/s/Hz\n"
        f"({samples} channels, {_PERFECT_SAMPLES_FACTOR * samples} with perfect CSI, seed {seed})"
    )
    headers = ["curve", "SNR (dB)", "published", "ours", "difference", "tolerance", "points within"]
    return table_as_text(Table(title, headers, rows), True).lstrip() + _CREDIT


def _nmse_chart(table: pd.DataFrame, layout: Layout) -> None:
    for estimator, colour, dashes in (("sd", "#0072B2", "-"), ("omp", "#D55E00", "--")):
        _draw_curve(layout, table, _NMSE_CURVES[estimator], colour, dashes, _MARKERS[estimator])
        _draw_curve(layout, table, _NMSE_CURVES[f"{estimator}-fitted"], colour, ":", "")
    layout.axes.set_yscale("log")
    layout.axes.yaxis.set_minor_formatter(NullFormatter())
    _finish(layout, "Uplink SNR (dB)", "NMSE")


def _rate_chart(
    table: pd.DataFrame, estimators: list[str], rates: pd.DataFrame | None, layout: Layout
) -> None:
    """With the published `rates`, also sparse mask detection (SMD), which beamsel does not have."""
    layout.height(26)
    for (column, (_, label)), dashes in zip(_PERFECT.items(), ("-.", ":"), strict=True):
        _draw_curve(layout, table, label, rcParams["text.color"], dashes, _MARKERS[column])
    for uplink, colour in reversed(_UPLINK_COLOURS.items()):
        for estimator in estimators:
            dashes = "-" if estimator == "sd" else "--"
            _draw_curve(layout, table, _label(estimator, uplink), colour, dashes, _MARKERS[estimator])
        if rates is not None:
            style: dict[str, Any] = {"color": colour, "marker": _MARKERS["smd"], "fillstyle": "none"}
            layout.axes.plot(rates[f"smd{uplink}"], label=_label("smd", uplink), linestyle="", **style)
    layout.axes.set_ylim(bottom=0)
    _finish(layout, "Downlink SNR (dB)", "Sum-rate (bit/s/Hz)")


def _draw_curve(
    layout: Layout, table: pd.DataFrame, label: str, colour: str, dashes: str, marker: str
) -> None:
    curve = table[table["curve"] == label]
    style: dict[str, Any] = {"color": colour, "marker": marker, "fillstyle": "none"}
    # The line has no marker of its own, but shows one in the legend.
    layout.axes.plot(curve["snr_db"], curve["ours"], label=label, linestyle=dashes, markevery=[], **style)
    layout.axes.plot(curve["snr_db"], curve["published"], linestyle="", zorder=3, **style)


def _finish(layout: Layout, x_label: str, y_label: str) -> None:
    layout.axes.set_title("Lines: beamsel. Markers: Gao et al. (2017).", fontsize="medium")
    layout.label_axes(x_label, y_label)
    layout.legend(layout.axes.get_legend_handles_labels()[1])
