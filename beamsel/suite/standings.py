"""`beamsel.leaderboard`: run methods on the frozen cases, and rank them among all entries."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from beamsel.errors import InputError, warn
from beamsel.methods.finding import entries_of, hashes_of, stages_of
from beamsel.methods.first_look import FirstLook
from beamsel.methods.naming import check_labels
from beamsel.plugins.answers import Answers
from beamsel.progress import progress
from beamsel.report.data import write_csv
from beamsel.report.latex import latex_table
from beamsel.runs.arguments import from_keywords
from beamsel.runs.config import resolved_config
from beamsel.runs.folders import locked, resumable
from beamsel.storage import write_text
from beamsel.suite.cases import CASES, VERSION
from beamsel.suite.channels import CaseChannels, Reference, build_case, checked_reference
from beamsel.suite.entrants import Entrants
from beamsel.suite.entries import Entry, given_entries, shipped_entries
from beamsel.suite.exporting import export_case
from beamsel.suite.notes import advice, remarks
from beamsel.suite.saved_run import CSV_FILE, LATEX_FILE, SavedRun, free_paths
from beamsel.suite.scores import Score, detailed_results, score
from beamsel.suite.settings import GROUPS, Leaderboard, read_board
from beamsel.suite.table import by_case, tables, whole_rows


def leaderboard(methods: Any = None, *, details: bool = False, **settings: Any) -> Any:
    """Rank methods among the built-in ones on frozen cases: a DataFrame, method × case, best first.

    Its values are percentages of the best known sum-rate. Where a method fails or is unsupported the value
    is NaN, and a warning gives the reason. Give `track="known"` or `track="limited"` for one track's table.
    Without a track the columns are the cases of both, and the rows are in the order of the first track.

    Args:
        methods: A list of methods, or a dict of them by label, as for `evaluate`. Seeds are averaged.
        details: Give a row for each method and case. Its columns are those of `leaderboard.csv`, such as
            `percent`, `percent_ci95`, `track_mean`, `torch_time`, `mflop` and a blank's `reason`.
        settings: The flags of `beamsel leaderboard`, such as `cases=["paper", "umi"]`, `out="mine"` or
            `entries=["mine/Ours.npz"]`. With `export=` the cases are written, and their paths are returned.
    """
    given = {"methods": methods, **settings}
    given = {name: value for name, value in given.items() if value is not None}
    board = read_board(from_keywords("leaderboard", GROUPS, given))
    if board.export:
        return export(board, board.export)
    results, own = rank(board)
    for note in advice(results.loc[own]):
        warn(note)
    return results if details else by_case(results)


def rank(board: Leaderboard) -> tuple[pd.DataFrame, list[str]]:
    """The detailed results, and the labels of the user's own rows."""
    entrants = Entrants(board.methods, board.best_estimator) if board.methods else None
    targets = entrants.targets if entrants else {}
    given = given_entries(board.entries)
    labels = [*targets, *(entry.label for entry in given)]
    others = _others(targets, labels)
    if board.out is None:
        made = [Entry(label) for label in targets]
        return _results(board, entrants, made, given, others, keep=lambda entry: None), labels

    with locked(board.out):
        run = SavedRun(board, board.out, list(targets))
        ask = partial(entrants.answers, board.case_names) if entrants else dict
        made = run.start(_config(board, entrants, ask()), ask)
        with resumable(board.out):
            results = _results(board, entrants, made, given, others, run.keep)
            run.finish(made)
            write_csv(board.out / CSV_FILE, results.reset_index().to_dict("records"))
            write_text(board.out / LATEX_FILE, _latex(results, labels))
    return results, labels


def _results(
    board: Leaderboard,
    entrants: Entrants | None,
    made: Sequence[Entry],
    given: Sequence[Entry],
    others: Sequence[Entry],
    keep: Callable[[Entry], None],
) -> pd.DataFrame:
    """Run the methods on the cases that their entries, `made`, still lack. Then score every entry."""
    looks = [FirstLook(f"the entry {entry.label}") for entry in given]
    scores: list[Score] = []
    for case, reference in _checked_cases(board):
        lacking = [entry for entry in made if not entry.has_entered(case.name)]
        if entrants and lacking:
            entrants.enter(case, lacking, keep=keep)
        grid = case.study.system.grid
        for entry, look in zip(given, looks, strict=True):
            if case.name in entry.beams and look.wants_beams(grid):
                look.at_beams(case.H, torch.from_numpy(entry.beams[case.name][0]), grid)
        entered = [entry for entry in others if entry.has_entered(case.name)]
        scores += [score(case, reference, entry) for entry in (*made, *given, *entered)]
    results = detailed_results(scores, _compared_cases(board, given))
    results = results.loc[by_case(results).index]
    return whole_rows(results) if board.track else results


def _compared_cases(board: Leaderboard, given: Sequence[Entry]) -> list[str]:
    """The cases that count in a track's mean: those that existed when the oldest entry was made."""
    oldest = min((entry.suite for entry in given), default=VERSION)
    common = [name for name in board.case_names if CASES[name].since <= oldest]
    tracks = {CASES[name].track for name in common}
    return [name for name in board.case_names if name in common or CASES[name].track not in tracks]


def _latex(details: pd.DataFrame, own: Sequence[str]) -> str:
    """All the tables, under comments that hold the notes on them."""
    comments = [f"% {' '.join(note.split())}\n" for note in remarks(details, own)]
    return "".join(comments) + "\n".join(latex_table(table, is_tight=True) for table in tables(details))


def _config(board: Leaderboard, entrants: Entrants | None, answers: Answers) -> dict[str, Any]:
    """The settings that continue a run, with what its code is known by."""
    methods = entrants.methods if entrants else []
    saved = replace(board, methods=list(map(str, entries_of(methods))), cases=tuple(board.case_names))
    provenance = {"sha256": hashes_of(methods), **stages_of(methods), "answers": answers}
    return resolved_config(
        [saved], provenance, omit=("entries", "out", "export", "overwrite", "quiet", "resume")
    )


def export(board: Leaderboard, folder: Path) -> list[Path]:
    """Write what methods see of each case to a file of its own."""
    if folder.is_file():
        raise InputError(f"{folder} is a file; give the name of a folder")
    paths = free_paths(folder, [f"{name}.mat" for name in board.case_names], board.overwrite)
    for (case, _), path in zip(_checked_cases(board), paths, strict=True):
        export_case(case, path)
    return paths


def _checked_cases(board: Leaderboard) -> Iterator[tuple[CaseChannels, Reference]]:
    with progress("Cases", len(board.case_names), not board.quiet, unit="case") as bar:
        for name in board.case_names:
            case = build_case(name)
            yield case, checked_reference(case)
            bar.update()


def _others(targets: Mapping[str, Any], labels: list[str]) -> list[Entry]:
    """The shipped entries, but for built-in methods that are run again under their own names."""
    check_labels(labels)
    others = [entry for entry in shipped_entries() if targets.get(entry.label) != entry.label]
    if taken := [entry.label for entry in others if entry.label in labels]:
        raise InputError(f"{taken[0]} is the label of a built-in entry; give yours another, with LABEL=")
    return others
