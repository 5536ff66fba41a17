"""Tables as text."""

import io

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from beamsel.report.tables import Table, main_table, snr_table
from beamsel.summary import Summary, Sweep

_MAX_SNRS = 6


def tables_as_text(run: Summary | Sweep, encoding: str = "utf-8") -> str:
    tables = [main_table(run)]
    # A short list of SNRs was typed to be read; a long one is for the figure.
    if isinstance(run, Summary) and len(run.snr_db) <= _MAX_SNRS and run.snr_db != [run.design_snr_db]:
        tables.append(snr_table(run))
    return "".join(table_as_text(table, is_plain=not "±─".encode(encoding, "ignore")[1:]) for table in tables)


def table_as_text(table: Table, is_plain: bool) -> str:
    sign, box = ("+-", rich.box.MARKDOWN) if is_plain else ("±", rich.box.SIMPLE_HEAD)
    grid = rich.table.Table(box=box, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, header in enumerate(table.headers):
        grid.add_column(Text(header), justify="right" if index else "left", no_wrap=True)
    for row in table.rows:
        # Text, so that brackets in a name are not read as markup.
        grid.add_row(*(Text(cell.replace("±", sign)) for cell in row))
    text = io.StringIO()
    # As wide as it needs: rich would cut digits off to fit a narrow terminal or a log file.
    Console(file=text, width=10_000, force_jupyter=False, color_system=None).print(grid)
    return f"\n{table.title.replace('±', sign)}\n\n{text.getvalue()}\n"
