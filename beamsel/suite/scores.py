"""From entries to the detailed results, which have a row for each method and case."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from beamsel.study.statistics import ratio_influence
from beamsel.suite.cases import BASELINES, CASES
from beamsel.suite.channels import CaseChannels, Reference
from beamsel.suite.entries import Entry
from beamsel.suite.intervals import Deviations, half_width


class Score(NamedTuple):
    """One entry on one case."""

    row: dict[str, Any]
    deviations: Deviations | None  # of its channels, in percent; None for a blank


def score(case: CaseChannels, reference: Reference, entry: Entry) -> Score:
    best = reference.sum_rate
    figures = defaultdict(lambda: math.nan, entry.figures.get(case.name, {}))
    row = {
        "method": entry.label,
        "case": case.name,
        "percent": math.nan,
        "percent_ci95": math.nan,
        "percent_seed_std": math.nan,
        "sum_rate": math.nan,
        "best_known": best.mean(),
        "bound_percent": 100 * reference.upper.mean() / best.mean(),
        "time_vs_greedy": figures["time"],
        "parameters": entry.parameters or math.nan,
        "reason": "",
        "percent_worst": math.nan,
        "torch_time": figures["torch_time"],
        "compiled_time": figures["compiled_time"],
        "mflop": figures["mflop"],
        "pipeline": entry.pipelines.get(case.name, ""),
        "percent_with_best_estimator": 100 * figures["best_estimator_rate"] / best.mean(),
        "track": CASES[case.name].track,
    }
    if case.name not in entry.beams:
        return Score(row | {"reason": entry.reasons.get(case.name, "the entry has no beams for it")}, None)

    by_seed = np.stack([case.rates(beams) for beams in entry.beams[case.name]], 1)
    if by_seed.shape[1] > 1:
        row["percent_seed_std"] = 100 * by_seed.mean(0).std(ddof=1) / best.mean()
    rates = by_seed.mean(1, keepdims=True)
    terms = 100 * ratio_influence(rates, best, rates.mean(0), best.mean())[:, 0]
    users = CASES[case.name].users
    deviations = Deviations(terms - terms.mean(), case.users, users.path if users else None)
    row |= {"percent": terms.mean(), "percent_ci95": half_width([deviations]), "sum_rate": rates.mean()}
    row["percent_worst"] = 100 * (rates[:, 0] / best).min()
    return Score(row, deviations)


def detailed_results(scores: Sequence[Score], compared: Collection[str]) -> pd.DataFrame:
    """All the rows, with their leads over the track's baseline and their means over the `compared` cases."""
    found = {(each.row["method"], each.row["case"]): each for each in scores}

    @cache
    def mean(method: str, cases: tuple[str, ...], rival: str | None = None) -> tuple[float, float]:
        """The method's mean percentage, or its lead over a rival, and the half-width of its interval."""
        percents = []
        deviations = []
        for case in cases:
            own = found.get((method, case))
            if rival is not None:
                own = _difference(own, found.get((rival, case)))
            if own is None or own.deviations is None:
                return math.nan, math.nan
            percents.append(own.row["percent"])
            deviations.append(own.deviations)
        return fmean(percents), half_width(deviations)

    rows = []
    for row, _ in scores:
        baseline = BASELINES[row["track"]]
        of_track = tuple(name for name in compared if CASES[name].track == row["track"])
        estimates = {
            "lead": mean(row["method"], (row["case"],), baseline),
            "track_mean": mean(row["method"], of_track),
            "track_lead": mean(row["method"], of_track, baseline),
        }
        row = row | {"in_mean": row["case"] in compared}
        for name, (value, ci95) in estimates.items():
            row |= {name: value, f"{name}_ci95": ci95}
        rows.append(row)
    return pd.DataFrame(rows).set_index(["method", "case"])


def _difference(first: Score | None, second: Score | None) -> Score | None:
    """One score less another, channel by channel, so that what is easy or hard for both cancels."""
    if first is None or second is None or first.deviations is None or second.deviations is None:
        return None
    deviations = first.deviations._replace(values=first.deviations.values - second.deviations.values)
    return Score({"percent": first.row["percent"] - second.row["percent"]}, deviations)
