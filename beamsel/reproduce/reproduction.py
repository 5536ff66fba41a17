"""A reproduced paper: its figures, and our numbers beside the published ones."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from beamsel.errors import InputError
from beamsel.runs import folders
from beamsel.storage import write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from beamsel.report.rendering import Chart
    from beamsel.study.results import Results

TABLE_FILE = "differences.csv"
TEXT_FILE = "reproduction.txt"
_FIGURE_PATTERNS = ("fig[0-9]_*.png", "fig[0-9]_*.pdf")


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction:
    """`table` has a row for each published value, and `studies` the Results behind the curves."""

    table: "DataFrame"
    studies: Mapping[str, "Results"]
    _text: str
    _charts: Mapping[str, "Chart"]

    @property
    def figures(self) -> list[str]:
        return list(self._charts)

    def plot(self, name: str, ax: "Axes | None" = None) -> "Axes":
        """Draw one of `figures` on `ax`, or on a new figure of a journal column's width."""
        from beamsel.report.rendering import on_axes

        if not isinstance(name, str) or name not in self._charts:
            raise InputError(f"there is no figure {name!r}; the figures are {', '.join(self._charts)}")
        return on_axes(self._charts[name], ax)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the figures, the table and the printed text. Earlier ones go only with `overwrite`."""
        from beamsel.report.rendering import as_pictures

        folder = Path(folder).expanduser()
        check_folder(folder, overwrite)
        for picture in as_pictures(self._charts):
            picture.save(folder)
        table = self.table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        write_text(folder / TABLE_FILE, table)
        write_text(folder / TEXT_FILE, f"{self}\n")

    def __repr__(self) -> str:
        return self._text


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which saving would replace something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file; give a folder")
    taken = [path for pattern in (TEXT_FILE, TABLE_FILE, *_FIGURE_PATTERNS) for path in folder.glob(pattern)]
    if taken and not overwrite:
        raise InputError(f"{folder} already holds {taken[0].name}; give a new --out, or add --overwrite")


def unused_folder(name: str) -> Path:
    """results/NAME, or the first of results/NAME_2, results/NAME_3 and so on that is not there."""
    folder, count = folders.RESULTS_ROOT / name, 1
    while folder.exists():
        count += 1
        folder = folder.with_name(f"{name}_{count}")
    return folder
