"""Which selector is best, and at what cost: on the model, in Munich, and from few pilots.

Prints the table of docs/comparison.md and draws docs/comparison.png.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import beamsel
from beamsel.methods.catalog import DIGITAL
from beamsel.methods.finding import selectors
from beamsel.methods.neural.unrolled import BeamNetwork
from beamsel.methods.neural.weights import KEY, describe, save_checkpoint
from beamsel.report.style import house_style
from beamsel.storage import atomic_path
from beamsel.study.results import Results
from benchmarks.harness import MUNICH, ROOT, print_header, print_row

PRACTICAL = [name for name in selectors() if name not in ("optimal", "exhaustive", "random")]
RULE = "nn-untrained"
CASES: dict[str, dict[str, Any]] = {
    "Model": {},
    "Munich": {"channels": MUNICH, "split": "test"},
    "8 pilots": {"pilots": 8, "pilot_snr_db": 0, "estimator": "squint"},
}


def print_table(studies: dict[str, Results]) -> None:
    """By the mean share of greedy. Shares are paired, so their intervals are the ones to compare by."""
    summaries = [study.summary for study in studies.values()]
    shares = pd.concat([summary["percent_of_reference"] for summary in summaries], axis=1).mean(axis=1)
    order = shares.drop(DIGITAL).sort_values(ascending=False).index
    titles = (title for case in studies for title in (f"{case}: bit/s/Hz", "% of `greedy`"))
    print_header("Method", *titles, "Time (ms)")
    for method in [*order, DIGITAL]:
        cells = []
        for summary in summaries:
            row, best = summary.loc[method], summary["sum_rate"].drop(DIGITAL).idxmax()
            share, ci95 = row["percent_of_reference"], row["percent_of_reference_ci95"]
            cells.append(f"**{row['sum_rate']:.2f}**" if method == best else f"{row['sum_rate']:.2f}")
            cells.append(f"{share:.1f} ± {ci95:.1f}" if ci95 > 0 else f"{share:.0f}")
        if method == DIGITAL:
            print_row(["Fully digital", *cells, ""])
        else:
            print_row([f"`{method}`", *cells, f"{summaries[0].loc[method, 'ms_per_channel']:.2f}"])


def draw(studies: dict[str, Results], path: Path) -> None:
    with house_style():
        figure = Figure(figsize=(7.2, 4.2), layout="constrained")
        panels = figure.subplots(1, len(studies), sharex=True)
        for axes, (case, study) in zip(panels, studies.items(), strict=True):
            study.plot("rate_vs_time", axes, [*PRACTICAL, RULE]).legend().remove()
            axes.set(title=case, ylabel=axes.get_ylabel() if axes is panels[0] else "")
        times = [time for study in studies.values() for time in study.summary["ms_per_channel"][PRACTICAL]]
        panels[0].set_xlim(min(times) / 2, max(times) * 2)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
        with atomic_path(path) as partial:
            figure.savefig(partial, dpi=200)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--figure", type=Path, default=ROOT / "docs/comparison.png")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        untrained = Path(folder, "untrained.pt")  # as a file, it runs and is timed just as nn is
        save_checkpoint(untrained, {KEY: describe(BeamNetwork(), [])})
        methods = {name: name for name in PRACTICAL} | {RULE: str(untrained)}
        studies = {
            case: beamsel.evaluate(methods, samples=flags.samples, snr_db=[20], quiet=True, **settings)
            for case, settings in CASES.items()
        }
    print_table(studies)
    draw(studies, flags.figure)


if __name__ == "__main__":
    main()
