"""Results in the terminal."""

import sys
from collections.abc import Iterable

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from beamsel.report.findings import Findings, Sweep
from beamsel.report.tables import Table, main_table, snr_table

_MAX_SNRS = 6


def print_tables(run: Findings | Sweep) -> None:
    _print_table(main_table(run))
    # A short list of SNRs was typed to be read; a long one is for the figure.
    if isinstance(run, Findings) and len(run.snr_db) <= _MAX_SNRS and run.snr_db != [run.design_snr_db]:
        _print_table(snr_table(run))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(note, file=sys.stderr if note.startswith("Warning") else sys.stdout, flush=True)


def _print_table(table: Table) -> None:
    sign = "±" if "±".encode(sys.stdout.encoding or "utf-8", "ignore") else "+-"
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, header in enumerate(table.headers):
        grid.add_column(Text(header), justify="right" if index else "left", no_wrap=True)
    for row in table.rows:
        # Text, so that brackets in a name are not read as markup.
        grid.add_row(*(Text(cell.replace("±", sign)) for cell in row))
    print(f"\n{table.title.replace('±', sign)}\n")
    # As wide as it needs: rich would cut digits off to fit a narrow terminal or a log file.
    Console(width=10_000).print(grid)
    print(flush=True)
