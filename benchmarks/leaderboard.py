"""Remakes built-in rows of the leaderboard, and then its tables and its figure in the manual.

python -m benchmarks.leaderboard                         # the tables and the figure alone
python -m benchmarks.leaderboard nn "best learned"       # after a change to these rows' methods
python -m benchmarks.leaderboard all --cases etoile      # for a new case, which is then frozen

Rows are timed as they are made, so leave the machine idle meanwhile.
"""

import argparse
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

import beamsel
from beamsel.methods.catalog import REFERENCE
from beamsel.methods.finding import built_in, selectors
from beamsel.storage import write_text
from beamsel.suite.cases import CASES, VERSION
from beamsel.suite.channels import build_case, checked_reference, reference_path
from beamsel.suite.entrants import Entrants
from beamsel.suite.entries import SHIPPED, Entry, read_entry, write_entry
from benchmarks.harness import ROOT
from benchmarks.leaderboard_pages import draw, pages
from benchmarks.pipelines import ROWS
from benchmarks.suite_references import freeze

# A proof starts from multistart, and within a leaderboard's time it returns the same beams.
SELECTORS = [name for name in selectors() if not built_in(name).gives_bound]
YARDSTICKS = (REFERENCE, "multistart")  # they enter every case, to compare with a method that takes channels


def methods_of(case: str) -> dict[str, Any]:
    """The built-in rows that enter a case, by label."""
    has_all_selectors = CASES[case].track == "known" or CASES[case].since == 1
    methods: dict[str, Any] = {name: name for name in (SELECTORS if has_all_selectors else YARDSTICKS)}
    return methods | {label: row[case].method for label, row in ROWS.items() if case in row}


def entry_path(label: str) -> Path:
    return SHIPPED / (re.sub(r"\W+", "-", label) + ".npz")


def forget_parameters(labels: Sequence[str]) -> None:
    """An entry keeps the largest count of any case, so a row that is remade whole must count afresh."""
    for path in filter(Path.exists, map(entry_path, labels)):
        write_entry(replace(read_entry(path), parameters=0), path)


def remake_entries(labels: Sequence[str], name: str) -> None:
    """Run these rows on one case. Their other cases stay as they are."""
    methods = {label: method for label, method in methods_of(name).items() if label in labels}
    if not methods:
        return
    case = build_case(name)
    if reference_path(name).exists():
        checked_reference(case)
    paths = [entry_path(label) for label in methods]
    entries = [
        read_entry(path) if path.exists() else Entry(label)
        for label, path in zip(methods, paths, strict=True)
    ]
    for entry in entries:
        entry.suite = VERSION
        for kept in (entry.beams, entry.figures, entry.pipelines, entry.reasons):
            kept.pop(name, None)
    Entrants(methods).enter(case, entries)

    for entry, path in zip(entries, paths, strict=True):
        figures = entry.figures.get(name, {})
        if entry.label == REFERENCE:  # it is the unit, whatever the clock's noise
            units = ["time", "torch_time", "compiled_time"] if case.study.csi.is_perfect else ["time"]
            figures |= dict.fromkeys(units, 1.0)
        if entry.label in ROWS:
            entry.pipelines[name] = str(ROWS[entry.label][name])
        write_entry(entry, path)
        print(f"{name}, {entry.label}: {entry.reasons.get(name, figures)}", flush=True)


def main() -> None:
    rows = [*SELECTORS, *ROWS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", help="the labels of built-in rows, or all")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    flags = parser.parse_args()
    if unknown := set(flags.rows) - {"all", *rows}:
        parser.error(f"there is no built-in row {unknown.pop()}; give all, or some of {', '.join(rows)}")
    torch.set_num_threads(1)
    labels = rows if "all" in flags.rows else flags.rows
    if set(flags.cases) == set(CASES):
        forget_parameters(labels)
    for name in flags.cases:
        remake_entries(labels, name)
        if not reference_path(name).exists():
            freeze(build_case(name))
    details = beamsel.leaderboard(details=True)
    for page, text in pages(details).items():
        write_text(ROOT / page, text)
    draw(details)


if __name__ == "__main__":
    main()
