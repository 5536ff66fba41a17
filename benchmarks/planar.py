"""The paper's method against its baselines behind a 16×16 lens."""

import argparse
from typing import Any

import beamsel
from benchmarks.harness import MUNICH, print_header, print_row

METHODS = ["greedy", "swap", "mm", "iabs", "mm-edge", "iabs-edge", "iabs-vote"]
SETTINGS: dict[str, dict[str, Any]] = {
    "Model, 16×16": {"array": "16x16"},
    "Munich, 16×16": {"channels": MUNICH, "array": "16x16"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="channels for each column")
    samples = parser.parse_args().samples
    summaries = [
        beamsel.evaluate(METHODS, samples=samples, quiet=True, **settings).summary
        for settings in SETTINGS.values()
    ]
    print_header("Method", *SETTINGS)
    print_row(["`greedy`, bit/s/Hz", *(_with_interval(each, "greedy", "sum_rate", 2) for each in summaries)])
    for method in METHODS[1:]:
        print_row([f"`{method}`", *(_against_greedy(each, method) for each in summaries)])


def _against_greedy(summary: Any, method: str) -> str:
    behind_db = round(summary.loc[method, "db_behind_reference"], 1) + 0  # not -0.0
    return f"{_with_interval(summary, method, 'percent_of_reference', 1)}% ({behind_db:.1f} dB)"


def _with_interval(summary: Any, method: str, column: str, decimals: int) -> str:
    return (
        f"{summary.loc[method, column]:.{decimals}f} ± {summary.loc[method, column + '_ci95']:.{decimals}f}"
    )


if __name__ == "__main__":
    main()
