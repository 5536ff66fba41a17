"""The notes under the leaderboard's tables, for their readers and for the authors of entries."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

import pandas as pd

from beamsel.suite.cases import CASES
from beamsel.suite.table import range_cell, tracks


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
        multiple = range_cell(times)
        yield f"{label} has no torch time. Its file states {multiple} times that of the compiled greedy."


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
