"""`beamsel report`: a finished run's tables and figures, from its saved results."""

import shutil
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from beamsel.cli.parsing import Parser
from beamsel.runs.folders import REPORT_FILE, locked, quoted
from beamsel.runs.notes import say

if TYPE_CHECKING:
    from beamsel.study.results import Results


def run(argv: Sequence[str]) -> None:
    parser = Parser(
        prog="beamsel report",
        description="Draw a finished run's tables, figures and report again, without recomputing.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder that `beamsel evaluate` wrote")
    folder = parser.parse_args(argv).folder.expanduser()

    from beamsel.study.results import Results

    Results._read(folder, with_samples=False)  # refuses a folder that holds no study, before it is locked
    with locked(folder):
        results = Results._read(folder, with_samples=False)
        results._write_outputs(folder)
    present(results)


def present(results: "Results", said: Collection[str] = ()) -> None:
    """Print the tables of a study in a folder, and its notes except those already `said`."""
    from beamsel.report.tables import tables_as_text

    folder = results._folder
    assert folder is not None
    print(tables_as_text(results._run, sys.stdout.encoding or "utf-8"), end="", flush=True)
    say(note for note in results.notes if note not in said)
    print(f"Tables, figures and data are in {folder}; start with {folder / REPORT_FILE}")
    print(f"To see them in TensorBoard: {_tensorboard()} --logdir {quoted(folder / 'tensorboard')}")


def _tensorboard() -> str:
    """The command as it must be typed, also when the virtual environment is not activated."""
    beside_python = shutil.which("tensorboard", path=Path(sys.executable).parent)
    if beside_python is None or beside_python == shutil.which("tensorboard"):
        return "tensorboard"
    return quoted(Path(beside_python))
