"""`beamsel report`: a finished run's tables and figures, from its saved results."""

import shutil
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from beamsel.cli.parsing import Parser
from beamsel.errors import InputError
from beamsel.runs.config import read_saved_config
from beamsel.runs.folders import CONFIG_FILE, REPORT_FILE, quoted


def run(argv: Sequence[str]) -> None:
    parser = Parser(
        prog="beamsel report",
        description="Draw a finished run's tables, figures and report again, without recomputing.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder that `beamsel evaluate` wrote")
    folder = parser.parse_args(argv).folder.expanduser()

    from beamsel.study.stored import RESULTS_FILE, SWEEP_FILE

    if "teacher" in read_saved_config(folder / CONFIG_FILE):
        raise InputError(f"{folder} holds a training run; see it with: tensorboard --logdir {quoted(folder)}")
    if (folder / CONFIG_FILE).exists() and not any(
        (folder / name).exists() for name in (RESULTS_FILE, SWEEP_FILE)
    ):
        raise InputError(
            f"the run in {folder} is unfinished; "
            f"continue it with: beamsel evaluate --resume --out {quoted(folder)}"
        )
    present(folder)


def present(folder: Path, said: Collection[str] = ()) -> None:
    """Print and write everything about the run in `folder`, except the notes already `said`."""
    from beamsel.report.terminal import print_notes, print_tables
    from beamsel.report.writing import write_outputs
    from beamsel.study.stored import load_run

    results = load_run(folder)
    try:
        print_tables(results)
        print_notes(note for note in results.notes if note not in said)
    finally:  # the files matter even if nobody reads the output, as with `| head`
        write_outputs(folder, results)
    print(f"Tables, figures and data are in {folder}; start with {folder / REPORT_FILE}")
    print(f"To see them in TensorBoard: {_tensorboard()} --logdir {quoted(folder / 'tensorboard')}")


def _tensorboard() -> str:
    """The command as it must be typed, also when the virtual environment is not activated."""
    beside_python = shutil.which("tensorboard", path=Path(sys.executable).parent)
    if beside_python is None or beside_python == shutil.which("tensorboard"):
        return "tensorboard"
    return quoted(Path(beside_python))
