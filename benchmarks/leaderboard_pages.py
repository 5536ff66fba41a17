"""The leaderboard's tables in the README and the manual, and its figure."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from beamsel.report.point_labels import label_points
from beamsel.report.style import house_style
from beamsel.report.tables import Table
from beamsel.storage import atomic_path
from beamsel.suite.cases import BASELINES, CASES, FITTED, Track, by_track
from beamsel.suite.table import by_case, cost_table, lead_cell, score_table, tracks
from benchmarks.harness import ROOT
from benchmarks.pipelines import BEST_CLASSICAL, BEST_LEARNED, Pipeline

Rows = list[list[str]]

README_METHODS = ("multistart", "swap", "gnn", "nn", "greedy", "iabs", "mm")
README_CASES = ("paper", "munich", "etoile", "umi", "4-ghz", "wmmse")
KNOWLEDGE = {
    "pilots": "16 pilots from each user",
    "rsrp": "Powers of 64 fixed beams",
    "probing-32": "Powers of 32 chosen beams",
    "3gpp-reports": "The best 4 of 64 powers",
    "moving": "Old powers, at 60 km/h",
}


def pages(details: pd.DataFrame) -> dict[str, str]:
    """The text of each page, with today's tables between its markers."""
    of_tracks = tracks(details.drop("exhaustive", level="method"))
    full = {"pipelines": _pipelines()}
    for track, rows in of_tracks.items():
        full[track] = _rows(score_table(track, rows), rows)
        full[f"{track} costs"] = _rows(cost_table(track, rows), rows)
        full[f"{track} cases"] = _cases(track)
    short = {
        "answer": _answer(of_tracks["known"], of_tracks["limited"]),
        "known": _excerpt(full["known"], README_METHODS, README_CASES),
        "limited": _excerpt(full["limited"], of_tracks["limited"].index.unique("method"), CASES),
    }
    return {
        "README.md": _filled("README.md", short),
        "docs/leaderboard.md": _filled("docs/leaderboard.md", full),
    }


def draw(details: pd.DataFrame) -> None:
    """The means of the track `known` against the time on the torch path, with its range over the cases."""
    known = tracks(details)["known"]
    shares = by_case(known).dropna().mean(axis=1).drop("random")
    times = by_case(known, "torch_time").loc[shares.index]
    typical = np.exp(np.log(times).mean(axis=1))
    is_learned = by_case(known, "parameters").notna().any(axis=1)[shares.index]
    colours = ["C1" if learned else "C0" for learned in is_learned]
    with house_style():
        axes = Figure(figsize=(7.2, 5), layout="constrained").subplots()
        axes.hlines(shares, times.min(axis=1), times.max(axis=1), colours, linewidth=0.6, alpha=0.3)
        axes.scatter(typical, shares, 16, colours)
        axes.set(xscale="log", xlabel="Time in torch (greedy = 1)")
        axes.set(ylabel="Mean share of the best known rate (%)")
        axes.margins(0.05)
        label_points(axes, list(shares.index), list(zip(typical, shares, strict=True)), colours)
        with atomic_path(ROOT / "docs/leaderboard.png") as partial:
            axes.figure.savefig(partial, dpi=200)  # type: ignore[union-attr]


def _rows(table: Table, details: pd.DataFrame) -> Rows:
    """The table with its header as the first row, and with the names of methods and cases as code."""
    names = {*details.index.unique("method"), *CASES}
    header = [title.replace("\n", " ") for title in table.headers]
    header = [title if title in names else title[0].upper() + title[1:] for title in header]
    return [
        [f"`{cell}`" if cell in names and " " not in cell else cell for cell in row]
        for row in [header, *table.rows]
    ]


def _answer(known: pd.DataFrame, limited: pd.DataFrame) -> Rows:
    """When does learning beat greedy? A row for the track `known`, and one for each other case."""
    means = known.groupby("method").first()
    network = means[means["parameters"].notna()]["track_mean"].idxmax()
    means = means.loc[
        ["greedy", BASELINES["known"], network], ["track_mean", "track_lead", "track_lead_ci95"]
    ]
    compared = {"The whole channel": means.to_numpy()}
    for name, knowledge in KNOWLEDGE.items():
        labels = ["classical + greedy", BASELINES["limited"], "best learned"]
        of_case = limited.xs(name, level="case")
        compared[knowledge] = of_case.loc[labels, ["percent", "lead", "lead_ci95"]].to_numpy()

    header = ["The base station knows", "`greedy`", "Classical", "Learned"]
    rows = [[*header, "Over `greedy`", "Over classical"]]
    for knowledge, (greedy, classical, learned) in compared.items():
        shares = [f"{each[0]:.1f}" for each in (greedy, classical, learned)]
        rows.append([knowledge, *shares, f"{learned[0] - greedy[0]:+.1f}", lead_cell(*learned[1:])])
    return rows


def _excerpt(rows: Rows, methods: Collection[str], cases: Collection[str]) -> Rows:
    """Some of a table's methods and cases. Only the mean keeps its interval."""
    header, *body = rows
    columns = [number for number, title in enumerate(header) if title.strip("`") in cases]
    kept = [header, *(row for row in body if row[0].strip("`") in methods)]
    return [[*row[:2], *(row[column].partition("±")[0] for column in columns)] for row in kept]


def _cases(track: Track) -> Rows:
    rows = [["Case", "What it is", "Flags for its training data"]]
    for name in by_track(CASES)[track]:
        case = CASES[name]
        flags = f"`{case.flags}`" if case.flags else "The defaults"
        rows.append(
            [
                f"`{name}`",
                case.summary,
                f"None: it is **held out**. Its system has {flags}." if case.is_held_out else flags,
            ]
        )
    return rows


def _pipelines() -> Rows:
    rows = [["Case", "Best classical", "Best learned"]]
    for name in by_track(CASES)["limited"]:
        rows.append([f"`{name}`", _stages(BEST_CLASSICAL[name]), _stages(BEST_LEARNED[name])])
    return rows


def _stages(pipeline: Pipeline) -> str:
    stages = filter(None, (pipeline.probing, pipeline.estimator, pipeline.selector))
    return " → ".join("fitted" if stage == FITTED else f"`{stage}`" for stage in stages)


def _markdown(rows: Sequence[Sequence[str]]) -> str:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def _filled(page: str, tables: dict[str, Rows]) -> str:
    text = (ROOT / page).read_text(encoding="utf-8")
    for name, rows in tables.items():
        before, _, after = re.split(f"(?s)(?<=<!-- {name} -->)(.*)(?=<!-- /{name} -->)", text)
        text = f"{before}\n\n{_markdown(rows)}\n\n{after}"
    return text
