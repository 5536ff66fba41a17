"""`beamsel report`: a finished run's tables and figures, from its saved results."""

import shutil
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from beamsel.cli.parsing import Parser
from beamsel.runs.folders import REPORT_FILE, quoted
from beamsel.runs.notes import say


def run(argv: Sequence[str]) -> None:
    parser = Parser(
        prog="beamsel report",
        description="Draw a finished run's tables, figures and report again, without recomputing.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder that `beamsel evaluate` wrote")
    present(parser.parse_args(argv).folder.expanduser())


def present(folder: Path, said: Collection[str] = ()) -> None:
    """Print and write everything about the run in `folder`, except the notes already `said`."""
    from beamsel.report.terminal import tables_as_text
    from beamsel.study.stored import load_run

    run = load_run(folder)
    try:
        print(tables_as_text(run, sys.stdout.encoding or "utf-8"), end="", flush=True)
        say(note for note in run.notes if note not in said)
    finally:  # the files matter even if nobody reads the output, as with `| head`
        from beamsel.report.writing import write_outputs

        write_outputs(folder, run)
    print(f"Tables, figures and data are in {folder}; start with {folder / REPORT_FILE}")
    print(f"To see them in TensorBoard: {_tensorboard()} --logdir {quoted(folder / 'tensorboard')}")


def _tensorboard() -> str:
    """The command as it must be typed, also when the virtual environment is not activated."""
    beside_python = shutil.which("tensorboard", path=Path(sys.executable).parent)
    if beside_python is None or beside_python == shutil.which("tensorboard"):
        return "tensorboard"
    return quoted(Path(beside_python))
