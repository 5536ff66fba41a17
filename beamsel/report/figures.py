"""The figures of a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from beamsel.report import style
from beamsel.report.findings import Estimate, Findings, Sweep
from beamsel.report.squint import squint_figure
from beamsel.report.style import Look

_RATE = "Sum-rate (bit/s/Hz)"
_GAPS_PER_PANEL = 4
_MAX_MARKERS = 16
_SETTING_LABELS = {
    "antennas": "Antennas",
    "subcarriers": "Subcarriers",
    "users": "Users",
    "paths": "Paths per user",
    "rf_chains": "RF chains",
    "carrier_ghz": "Carrier (GHz)",
    "bandwidth_ghz": "Bandwidth (GHz)",
    "max_sin_angle": "Largest sine of a path's angle",
    "nlos_power_db": "Power of a non-line-of-sight path (dB)",
    "prefix_length": "Cyclic prefix (samples)",
    "roll_off": "Roll-off",
    "rf_chain_power_mw": "Power of an RF chain (mW)",
    "noise_power_dbm": "Noise power (dBm)",
    "path_loss_db": "Path loss (dB)",
    "csi_snr_db": "CSI SNR (dB)",
}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    pdf: bytes


def draw(run: Findings | Sweep) -> list[Picture]:
    with style.house_style():
        figures = _sweep_figures(run) if isinstance(run, Sweep) else _study_figures(run)
        return [
            Picture(name, caption, style.render(figure, "png"), style.render(figure, "pdf"))
            for name, caption, figure in figures
        ]


def _study_figures(results: Findings) -> Iterator[tuple[str, str, Figure]]:
    at_snr = f"at {results.design_snr_db:g} dB SNR"
    yield (
        "sum_rate",
        "Mean sum-rate against SNR. Bands are 95% intervals.",
        _curves(results.methods, results.snr_db, results.sum_rate, "SNR (dB)", _RATE),
    )
    yield (
        "energy_efficiency",
        "Energy efficiency (EE) against transmit power. Fully digital pays for an RF chain on every antenna.",
        _curves(
            results.methods,
            results.transmit_power_dbm,
            results.efficiency,
            "Transmit power (dBm)",
            "Energy efficiency (bit/s/Hz/W)",
        ),
    )
    theory = "" if results.gap_bound is None else ", with its analytical form and Proposition 2's bound"
    yield "gap", f"The gap in sum-rate to fully digital{theory}.", _gap(results)
    if results.optimum_percentiles is not None:
        yield (
            "optimum",
            f"Each method's share of the optimum {at_snr}, over channels: the median, the quartiles, "
            "whiskers at the 5th and 95th percentiles, and a cross at the worst channel.",
            _optimum(results, results.optimum_percentiles),
        )
    if np.isfinite(results.ms_per_channel).any():
        yield "rate_vs_time", f"Sum-rate {at_snr} against the time to select.", _rate_against_time(results)
    yield (
        "squint",
        "The first channel's energy, each user scaled to the same power, and the beams that each method "
        "chose. With beam squint, a path moves across beams from one edge of the band to the other.",
        squint_figure(
            results.example_energy, dict(zip(results.selectors, results.example_beams, strict=True))
        ),
    )


def _sweep_figures(sweep: Sweep) -> Iterator[tuple[str, str, Figure]]:
    y_label, curves = sweep.headline
    x_label = _SETTING_LABELS.get(sweep.setting, sweep.setting)
    figure = _curves(sweep.methods, sweep.values, curves, x_label, y_label)
    if np.all(np.diff(sweep.values) > np.ptp(sweep.values) / 13):  # the values' labels have room
        figure.axes[0].set_xticks(sweep.values)
    elif all(isinstance(value, int) for value in sweep.values):
        figure.axes[0].locator_params(axis="x", integer=True)
    yield "sweep", f"{y_label} against {sweep.setting}. Bands are 95% intervals.", figure


def _looks(methods: Sequence[str]) -> dict[str, Look]:
    return {name: style.look(index, name) for index, name in enumerate(methods)}


def _curves(methods: list[str], x: Sequence[float], curves: Estimate, x_label: str, y_label: str) -> Figure:
    looks = _looks(methods)
    figure, (axes,) = style.chart(x_label, y_label, [looks])
    for look, mean, ci95 in zip(looks.values(), curves.mean, curves.ci95, strict=True):
        if len(x) == 1:  # no line to draw, and no band
            point: Look = look | {"marker": look["marker"] or "_"}
            axes.errorbar(x, mean, ci95, **point)
        else:
            axes.fill_between(x, mean - ci95, mean + ci95, color=look["color"], alpha=0.12, linewidth=0)
            axes.plot(x, mean, markevery=_marker_step(x), **look)
    _start_at_zero(axes)
    return figure


def _gap(results: Findings) -> Figure:
    """Three curves a method would bury each other, so many methods get several panels."""
    has_theory = results.gap_bound is not None
    looks, count = _looks(results.selectors), len(results.selectors)
    panels = np.array_split(np.arange(count), -(-count // _GAPS_PER_PANEL) if has_theory else 1)
    key: dict[str, Look] = {}
    if has_theory:
        looks = {name: look | {"linestyle": ""} for name, look in looks.items()}
        key = {
            " ": {"linestyle": ""},
            "simulated": {"color": "black", "linestyle": "", "marker": ".", "markerfacecolor": "none"},
            "analytical": {"color": "black"},
            "Prop. 2 bound": {"color": "black", "linestyle": ":"},
        }
    names = results.selectors
    legends = [{names[index]: looks[names[index]] for index in panel} | key for panel in panels]
    figure, all_axes = style.chart("SNR (dB)", "Gap to fully digital (bit/s/Hz)", legends)

    for axes, panel in zip(all_axes, panels, strict=True):
        for index in panel:
            look = looks[names[index]]
            axes.plot(results.snr_db, results.gap.mean[index], markevery=_marker_step(results.snr_db), **look)
            if results.analytical_gap is not None and results.gap_bound is not None:
                axes.plot(results.snr_db, results.analytical_gap[index], color=look["color"])
                _draw_bound(axes, float(results.gap_bound[index]), look)
        if results.gap.mean.min() >= 0:
            _start_at_zero(axes)
    return figure


def _draw_bound(axes: Axes, bound: float, look: Look) -> None:
    """A level line that starts with the method's marker, which tells it from the others in grey."""
    if np.isfinite(bound):
        axes.axhline(bound, 0.03, 1, markevery=[0], **look | {"linestyle": ":"})
        axes.update_datalim([(0, 1.02 * bound)], updatex=False)


def _optimum(results: Findings, percentiles: np.ndarray) -> Figure:
    left, height = style.text_width(results.selectors) + 0.2, 0.22 * len(percentiles) + 0.2
    figure = Figure(figsize=(left + style.AXES_WIDTH + 0.75, style.BOTTOM + height + style.TOP))
    axes = style.add_axes(figure, left, style.BOTTOM, style.AXES_WIDTH, height)
    for index, (row, look) in enumerate(zip(percentiles, _looks(results.selectors).values(), strict=True)):
        colour = look["color"]
        axes.plot(row[[5, 95]], [index, index], color=colour, marker="|")
        axes.barh(index, row[75] - row[25], 0.55, row[25], color="white", edgecolor=colour, zorder=3)
        axes.plot(row[50], index, color="black", marker="|", markersize=9, markeredgewidth=1.3, zorder=4)
        axes.plot(row[0], index, color=colour, marker="x", markersize=3)
    rows = range(len(percentiles))
    axes.use_sticky_edges = False
    base = "the bound on the optimum" if results.optimum_is_bound else "the optimum"
    axes.set(xlabel=f"Share of {base} at {results.design_snr_db:g} dB (%)", ylim=(len(rows) - 0.4, -0.6))
    axes.set_yticks(rows, [style.label(name) for name in results.selectors])
    medians = axes.secondary_yaxis("right", ylabel="Median")
    medians.set_yticks(rows, [f"{median:.1f}" for median in percentiles[:, 50]])
    return figure


def _rate_against_time(results: Findings) -> Figure:
    looks = _looks(results.methods)
    timed: dict[int, Look] = {
        index: looks[name] | {"linestyle": "", "markersize": 6}
        for index, name in enumerate(results.methods)
        if np.isfinite(results.ms_per_channel[index])
    }
    digital = results.methods[-1]
    legend = {results.methods[index]: look for index, look in timed.items()} | {digital: looks[digital]}
    y_label = f"Sum-rate at {results.design_snr_db:g} dB (bit/s/Hz)"
    figure, (axes,) = style.chart("Time per channel (ms)", y_label, [legend])
    for index, look in timed.items():
        rate = results.design_rate[index]
        axes.errorbar(results.ms_per_channel[index], rate.mean, rate.ci95, elinewidth=0.6, **look)
    axes.axhline(float(results.design_rate.mean[-1]), **looks[digital])

    times = results.ms_per_channel[list(timed)]
    low, high = times.min() / 2, times.max() * 2
    axes.set(xscale="log", xlim=(low, high))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    return figure


def _marker_step(x: Sequence[float]) -> int:
    return -(-len(x) // _MAX_MARKERS)


def _start_at_zero(axes: Axes) -> None:
    axes.set_ylim(0, max(axes.get_ylim()[1], 1e-30))
