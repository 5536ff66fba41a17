"""The detailed results, a row for each method and case, as each track's tables and their notes."""

import math
from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from beamsel.report.latex import latex_table
from beamsel.report.tables import MISSING, Table
from beamsel.suite.cases import BASELINES, CASES, SAMPLES, SNR_DB, TRACKS, VERSION, Track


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


def latex(details: pd.DataFrame, own: Sequence[str]) -> str:
    """All the tables, under comments that hold the notes on them."""
    comments = [f"% {' '.join(note.split())}\n" for note in remarks(details, own)]
    return "".join(comments) + "\n".join(latex_table(table, is_tight=True) for table in tables(details))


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
                _range(times),
                slowest,
                _range(compiled_times.loc[label]),
                _range(mflop.loc[label]),
                count,
            ]
        )
    title = f"{TRACKS[track]}: cost, from the lowest to the highest over the cases; times are on one thread"
    headers = ["method", "torch time\n(greedy = 1)", "highest\non", "compiled time\n(greedy = 1)"]
    return Table(title, [*headers, "Mflop\nper channel", "parameters"], rows)


def remarks(details: pd.DataFrame, own: Sequence[str]) -> Iterator[str]:
    """What a reader of the tables should know. `own` has the labels of the rows that are not built in."""
    for track, rows in tracks(details).items():
        if left_out := list(rows[~rows["in_mean"]].index.unique("case")):
            yield (
                f"An entry is older than {', '.join(left_out)}, so every mean in the track {track} leaves "
                "those out. Make the entry again to compare on all cases."
            )
        if track == "limited":
            yield from _on_pipelines(rows)
        yield from _blank_notes(rows.drop(list(own), level="method"))
    stated = details.loc[list(own)]
    stated = stated[stated["torch_time"].isna() & stated["time_vs_greedy"].notna()]
    for label, times in stated["time_vs_greedy"].groupby("method"):
        yield f"{label} has no torch time. Its file states {_range(times)} times that of the compiled greedy."


def advice(details: pd.DataFrame) -> Iterator[str]:
    """What the authors of these rows should know."""
    yield from _blank_notes(details[details["in_mean"]])
    helped = details.dropna(subset="percent_with_best_estimator").reset_index()
    for label, rows in helped.groupby("method", sort=False):
        gains = []
        for row in rows.to_dict("records"):
            better = row["percent_with_best_estimator"]
            estimator = PurePath(CASES[row["case"]].best_estimator or "").name
            gains.append(f"{better:.1f} ({better - row['percent']:+.1f}) on {row['case']} with {estimator}")
        is_better = rows["percent_with_best_estimator"].sum() > rows["percent"].sum()
        remedy = " Add --best-estimator to enter it in that way." if is_better else ""
        yield (
            f"{label} got the default estimate of each case. After the best built-in estimator it would "
            f"score {', '.join(gains)}.{remedy}"
        )


def _on_pipelines(details: pd.DataFrame) -> Iterator[str]:
    named = details["pipeline"][details["pipeline"] != ""]
    for label, pipelines in named.groupby("method", sort=False):
        listed = "; ".join(f"{pipeline} on {case}" for (_, case), pipeline in pipelines.items())
        yield f"{label} has {listed}."
    defaults = ", ".join(f"{CASES[name].csi.estimator} on {name}" for name in details.index.unique("case"))
    yield f"Otherwise a method that takes channels gets the case's default estimator: {defaults}."


def _blank_notes(details: pd.DataFrame) -> Iterator[str]:
    """A line for each method and reason. Of reasons that differ only in their numbers, the first is given."""
    blanks = details[details["reason"] != ""].reset_index()
    wording = blanks["reason"].str.replace(r"[\d,]+", "", regex=True)
    for (label, _), alike in blanks.groupby(["method", wording], sort=False):
        yield f"{label} is blank on {', '.join(alike['case'])}: {' '.join(alike['reason'].iloc[0].split())}"


def _share(percent: float, ci95: float) -> str:
    return MISSING if math.isnan(percent) else f"{percent:.1f}±{ci95:.1f}"


def lead_cell(points: float, ci95: float) -> str:
    if math.isnan(points):
        return MISSING
    return f"{points:+z.1f}±{ci95:.1f}" if ci95 else "0"


def _range(values: pd.Series) -> str:
    """The lowest and the highest, to two digits."""
    known = values.dropna()
    if known.empty:
        return MISSING
    ends = [
        np.format_float_positional(end, 2, fractional=False, trim="-") for end in (known.min(), known.max())
    ]
    return " to ".join(dict.fromkeys(ends))
