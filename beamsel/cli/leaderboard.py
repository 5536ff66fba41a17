"""`beamsel leaderboard`: rank methods among all entries on the frozen cases, or export those."""

import sys
import textwrap
from collections.abc import Sequence

from beamsel.channels.sources.shipped import SHIPPED
from beamsel.cli.parsing import parse, resume_hint
from beamsel.suite.cases import CASES, FITTED, TRACKS, VERSION, by_track
from beamsel.suite.settings import GROUPS, read_board

_NOTE_WIDTH = 120


def run(argv: Sequence[str]) -> None:
    description = f"Score methods on the frozen cases of suite {VERSION}, and rank them among all entries."
    board = read_board(parse("leaderboard", description, GROUPS, argv, _list_of_cases()))

    # Imported late, as --help needs none of them.
    from beamsel.report.tables import table_as_text
    from beamsel.suite.notes import advice, remarks
    from beamsel.suite.standings import export, rank
    from beamsel.suite.table import tables

    if board.export:
        print("Wrote", ", ".join(map(str, export(board, board.export))))
        return
    with resume_hint("leaderboard", {"entries": board.entries} if board.entries else {}):
        results, own = rank(board)
    is_plain = not "±─".encode(sys.stdout.encoding or "utf-8", "ignore")[1:]
    for table in tables(results):
        print(table_as_text(table, is_plain), end="")
    for note in [*remarks(results, own), *advice(results.loc[own])]:
        print(
            textwrap.fill(
                note, _NOTE_WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
            )
        )
    if results["pipeline"].str.contains(FITTED, regex=False).any():
        print(f"{FITTED} is in the folder {SHIPPED}.")
    if board.out:
        print(f"\nThe entries and the table are in {board.out}")


def _list_of_cases() -> str:
    lines = ["Under each case are the flags of `beamsel train` for the data that an entrant may train on."]
    for track, names in by_track(CASES).items():
        lines += ["", f"track {track}: {TRACKS[track].lower()}"]
        for name in names:
            case = CASES[name]
            data = "held out: no training on its kind" if case.is_held_out else case.flags or "the defaults"
            lines += [f"  {name:14}{case.summary}", f"  {'':14}{data}"]
    return "\n".join(lines)
