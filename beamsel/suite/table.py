"""The detailed results, a row for each method and case, as each track's tables."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from beamsel.report.tables import MISSING, Table
from beamsel.suite.cases import BASELINES, SAMPLES, SNR_DB, TRACKS, VERSION, Track


def by_case(details: pd.DataFrame, column: str = "percent") -> pd.DataFrame:
    """Method × case. In each track in turn, methods rank by their mean, after those with fewer blanks."""
    keys = pd.DataFrame(index=details.index.unique("method").sort_values())
    for track in TRACKS:
        counted = details[(details["track"] == track) & details["in_mean"]]
        shares = counted["percent"].groupby("method")
        keys[f"{track} scored"] = shares.count().reindex(keys.index, fill_value=0)
        keys[f"{track} mean"] = shares.mean().round(4)
    order = keys.sort_values(list(keys.columns), ascending=False).index
    return details[column].unstack("case").loc[order, details.index.unique("case")]


def whole_rows(details: pd.DataFrame) -> pd.DataFrame:
    """One track's results, without the built-in rows that enter only some of its cases."""
    entered = details["in_mean"].groupby("method").transform("sum")
    return details[entered == entered.max()]


def tracks(details: pd.DataFrame) -> dict[Track, pd.DataFrame]:
    """The results that each track's tables show."""
    of_tracks = {track: details[details["track"] == track] for track in TRACKS}
    return {track: whole_rows(rows) for track, rows in of_tracks.items() if not rows.empty}


def tables(details: pd.DataFrame) -> Iterator[Table]:
    for track, rows in tracks(details).items():
        yield score_table(track, rows)
        yield cost_table(track, rows)


def score_table(track: Track, details: pd.DataFrame) -> Table:
    shares = by_case(details)
    intervals = by_case(details, "percent_ci95")
    of_method = details.groupby("method").first()
    rows = []
    for label, share in shares.iterrows():
        mean = _share(of_method["track_mean"][label], of_method["track_mean_ci95"][label])
        rows.append([label, mean, *map(_share, share, intervals.loc[label])])

    of_case = details.groupby("case").first().loc[shares.columns]
    # Rounded up, so that what is shown is still a bound.
    bounds = [f"{math.ceil(10 * bound) / 10:.1f}" for bound in of_case["bound_percent"]]
    rows.append(["Proven bound", "", *bounds])
    rows.append(["Best known, bit/s/Hz", "", *(f"{rate:.2f}" for rate in of_case["best_known"])])
    title = (
        f"beamsel suite {VERSION}, {TRACKS[track].lower()}: % of the best known sum-rate at {SNR_DB:g} dB, "
        f"{SAMPLES} channels a case; ± is a 95% interval"
    )
    mean_header = "mean" if of_case["in_mean"].all() else f"mean of {of_case['in_mean'].sum()}"
    headers = ["method", mean_header, *shares.columns]
    if track == "limited":  # where the intervals are wide, since all rows have the same hard channels
        headers.append(f"lead over\n{BASELINES[track]}")
        leads = {
            label: lead_cell(row["track_lead"], row["track_lead_ci95"]) for label, row in of_method.iterrows()
        }
        rows = [[*row, leads.get(row[0], "")] for row in rows]
    return Table(title, headers, rows)


def cost_table(track: Track, details: pd.DataFrame) -> Table:
    torch_times = by_case(details, "torch_time")
    compiled_times = by_case(details, "compiled_time")
    # A row that has a compiled time on any case shows its time on every case, so that none is hidden.
    has_any = compiled_times.notna().any(axis=1)
    compiled_times = compiled_times.fillna(by_case(details, "time_vs_greedy")).where(has_any, axis=0)
    mflop = by_case(details, "mflop")
    parameters = details["parameters"].groupby("method").max()
    rows = []
    for label in by_case(details).dropna(how="all").index:
        times = torch_times.loc[label].dropna()
        slowest = MISSING if times.empty else str(times.idxmax())
        if times.nunique() == 1:
            slowest = MISSING
        count = MISSING if math.isnan(parameters[label]) else f"{parameters[label]:,.0f}"
        rows.append(
            [
                label,
                range_cell(times),
                slowest,
                range_cell(compiled_times.loc[label]),
                range_cell(mflop.loc[label]),
                count,
            ]
        )
    title = f"{TRACKS[track]}: cost, from the lowest to the highest over the cases; times are on one thread"
    headers = ["method", "torch time\n(greedy = 1)", "highest\non", "compiled time\n(greedy = 1)"]
    return Table(title, [*headers, "Mflop\nper channel", "parameters"], rows)


def _share(percent: float, ci95: float) -> str:
    return MISSING if math.isnan(percent) else f"{percent:.1f}±{ci95:.1f}"


def lead_cell(points: float, ci95: float) -> str:
    if math.isnan(points):
        return MISSING
    return f"{points:+z.1f}±{ci95:.1f}" if ci95 else "0"


def range_cell(values: pd.Series) -> str:
    """The lowest and the highest, to two digits."""
    known = values.dropna()
    if known.empty:
        return MISSING
    ends = [
        np.format_float_positional(end, 2, fractional=False, trim="-") for end in (known.min(), known.max())
    ]
    return " to ".join(dict.fromkeys(ends))
