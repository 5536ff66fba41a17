"""The detailed results, a row for each method and case, as the ranked table and its notes."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from beamsel.report.tables import MISSING, Table
from beamsel.suite.cases import SAMPLES, SNR_DB, VERSION


def by_case(details: pd.DataFrame, column: str = "percent") -> pd.DataFrame:
    """Method × case. Methods rank by their mean share, after those with fewer blanks."""
    shares = details["percent"].unstack("case")
    keys = pd.DataFrame({"scored": shares.count(axis=1), "mean": shares.mean(axis=1).round(4)})
    order = keys.sort_values(["scored", "mean"], ascending=False).index
    return details[column].unstack("case").loc[order, details.index.unique("case")]


def ranking_table(details: pd.DataFrame) -> Table:
    shares, intervals = by_case(details), by_case(details, "percent_ci95")
    times, parameters = by_case(details, "time_vs_greedy"), by_case(details, "parameters").iloc[:, 0]
    rows = []
    for label, share in shares.iterrows():
        ci95 = intervals.loc[label].to_numpy()
        # The cases' draws are independent.
        mean = _share(share.to_numpy().mean(), np.linalg.norm(ci95) / len(ci95))
        count = MISSING if math.isnan(parameters[label]) else f"{parameters[label]:,.0f}"
        rows.append([label, mean, *map(_share, share, ci95), _time(times.loc[label].dropna()), count])
    bounds, best = (by_case(details, column).iloc[0] for column in ("bound_percent", "best_known"))
    # Rounded up, so that what is shown is still a bound.
    shown = [f"{math.ceil(10 * bound) / 10:.1f}" for bound in (bounds.mean(), *bounds)]
    rows.append(["Proven bound", *shown, "", ""])
    rows.append(["Best known, bit/s/Hz", "", *(f"{rate:.2f}" for rate in best), "", ""])
    title = (
        f"beamsel suite {VERSION}: % of the best known sum-rate at {SNR_DB:g} dB, {SAMPLES} channels a case; "
        "± is a paired 95% interval"
    )
    return Table(title, ["method", "mean", *shares.columns, "time\n(greedy = 1)", "parameters"], rows)


def blank_notes(details: pd.DataFrame) -> Iterator[str]:
    """A line for each method and reason. Of reasons that differ only in their numbers, the first is given."""
    blanks = details[details["reason"] != ""].reset_index()
    wording = blanks["reason"].str.replace(r"[\d,]+", "", regex=True)
    for (label, _), alike in blanks.groupby(["method", wording], sort=False):
        yield f"{label} is blank on {', '.join(alike['case'])}: {' '.join(alike['reason'].iloc[0].split())}"


def _share(percent: float, ci95: float) -> str:
    return MISSING if math.isnan(percent) else f"{percent:.1f}±{ci95:.1f}"


def _time(ratios: pd.Series) -> str:
    """The median over the cases, to two digits."""
    if ratios.empty:
        return MISSING
    return np.format_float_positional(ratios.median(), 2, fractional=False, trim="-")
