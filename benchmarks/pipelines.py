"""The built-in pipelines of the leaderboard's track `limited`, and the comparison that chose them.

python -m benchmarks.pipelines   # compares the candidates; no test user of a case takes part

First every probing and estimator that a case allows is followed by `swap`. Then the best pair is followed by
every strong selector. That is done once for classical pipelines and once for learned ones.

Classical pipelines are compared by cross-validation on the training data. The fitted network has seen all
of that but its validation part, so learned pipelines are compared on that part alone.
"""

import argparse
import warnings
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import beamsel
from beamsel.channels.sources.shipped import NAMED
from beamsel.estimation.catalog import ESTIMATORS, LEARNED, PROBINGS
from beamsel.suite.cases import CASES, FITTED, SNR_DB, Case, by_track, stage_anywhere
from benchmarks.harness import ROOT, print_header, print_row
from benchmarks.suite_tables import PATH_COLUMNS, some_users

CLASSICAL_SELECTORS = ("greedy", "swap", "multistart", "aco", "decremental")
LEARNED_SELECTORS = ("nn", "gnn")
SAMPLES = 800
FOLDS = 10


class Pipeline(NamedTuple):
    estimator: str
    selector: str
    probing: str | None = None  # None where the case fixes what is measured

    @property
    def is_learned(self) -> bool:
        """Whether any of its stages is a network."""
        return bool({LEARNED, FITTED, *LEARNED_SELECTORS} & set(self))

    @property
    def method(self) -> tuple[str, dict[str, str]]:
        """The pipeline as `evaluate` and `leaderboard` take it, from any folder."""
        stages = {"probing": self.probing, "estimator": self.estimator}
        named = {role: stage_anywhere(name) for role, name in stages.items() if name}
        return self.selector, named

    def __str__(self) -> str:
        probing = f"probing={self.probing}," if self.probing else ""
        return f"{self.selector}({probing}estimator={self.estimator})"


# Pipelines within 0.2% of the best count as tied. Of those the simplest stands here, except on rsrp. There
# both pipelines end in multistart, which of the tied selectors does best on the case itself.
BEST_CLASSICAL = {
    "pilots": Pipeline("squint", "multistart"),
    "rsrp": Pipeline("rsrp-fit", "multistart"),
    "probing-32": Pipeline("nearest", "swap", probing="bisect"),
    "3gpp-reports": Pipeline("nearest", "swap"),
    "moving": Pipeline("extrapolate", "greedy"),
}
BEST_LEARNED = {
    "pilots": Pipeline("squint", "gnn"),
    "rsrp": Pipeline(LEARNED, "multistart"),
    "probing-32": Pipeline(FITTED, "swap", probing=FITTED),
    "3gpp-reports": Pipeline(FITTED, "swap"),
    "moving": Pipeline(FITTED, "swap"),
}
# The leaderboard's rows. The last two give the paper's selector and our network the best classical estimate.
ROWS = {
    "best classical": BEST_CLASSICAL,
    "best learned": BEST_LEARNED,
    "classical + greedy": {name: best._replace(selector="greedy") for name, best in BEST_CLASSICAL.items()},
    "classical + nn": {name: best._replace(selector="nn") for name, best in BEST_CLASSICAL.items()},
}


def settings_of_fold(case: Case, fold: int) -> dict[str, Any]:
    """The case's training data, with its rows moved on so that other users form the validation part."""
    settings: dict[str, Any] = case.settings | {"split": "validation", "seed": fold}
    if fold == 0 or "channels" not in settings:
        return settings
    # The rows of munich that end in 9 are its test part, which holds the users of the case pilots.
    digits = range(9) if settings["channels"] == "munich" else range(10)
    table = some_users(ROOT / NAMED[settings["channels"]], digits)
    moved = table | {name: np.roll(table[name], fold, 0) for name in PATH_COLUMNS}
    return settings | {"channels": moved}


def validation_rates(case: Case, pipelines: list[Pipeline], folds: int) -> pd.Series:
    """Each pipeline's mean sum-rate, best first."""
    methods = {f"pipeline {number}": each.method for number, each in enumerate(pipelines)}
    rates = np.zeros(len(methods))
    for fold in range(folds):
        study = settings_of_fold(case, fold) | {
            "samples": SAMPLES // folds,
            "snr_db": [SNR_DB],
            "quiet": True,
        }
        with warnings.catch_warnings(action="ignore"):  # that these are not test channels
            results = beamsel.evaluate(methods, **study)
        rates += [results.rates[label].mean() / folds for label in methods]
    ranked = pd.Series(rates, pd.Index(pipelines, tupleize_cols=False))
    return ranked.sort_values(ascending=False, kind="stable")


def compare(case: Case, is_learned: bool) -> pd.Series:
    measurement = case.csi.measurement
    estimators = [name for name, entry in ESTIMATORS.items() if measurement in entry.measurements]
    if LEARNED in estimators:
        estimators.append(FITTED)
    probings = [*PROBINGS, FITTED] if case.may_probe else [None]
    candidates = [
        Pipeline(estimator, "swap", probing) for estimator, probing in product(estimators, probings)
    ]
    if is_learned:
        # No network estimates from pilots, so there it is the selector that has learned.
        networks = [each for each in candidates if each.estimator in (LEARNED, FITTED)]
        candidates = networks or [each._replace(selector="nn") for each in candidates]
    else:
        candidates = [each for each in candidates if not each.is_learned]

    folds = 1 if is_learned else FOLDS
    first = validation_rates(case, candidates, folds)
    others = [first.index[0]._replace(selector=name) for name in (*CLASSICAL_SELECTORS, *LEARNED_SELECTORS)]
    others = [each for each in others if each.is_learned == is_learned and each not in candidates]
    return pd.concat([first, validation_rates(case, others, folds)]).sort_values(
        ascending=False, kind="stable"
    )


def main() -> None:
    limited = by_track(CASES)["limited"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=limited, default=limited, metavar="CASE")
    for name, is_learned in product(parser.parse_args().cases, (False, True)):
        print_header(f"{'Learned' if is_learned else 'Classical'} pipeline on `{name}`", "Sum-rate")
        for pipeline, rate in compare(CASES[name], is_learned).items():
            print_row([f"`{pipeline}`", f"{rate:.3f}"])


if __name__ == "__main__":
    main()
