"""`beamsel inspect`: how a file of channels is read, in words and as a picture."""

from collections.abc import Sequence
from pathlib import Path

from beamsel.cli.parsing import parse
from beamsel.inspection import GROUPS, run_inspection

_DEFAULT_PICTURE = Path("results/inspect.png")


def run(argv: Sequence[str]) -> None:
    description = "Say how a file of channels is read, draw a few users, and give the evaluate command."
    has_file = bool(argv) and not argv[0].startswith("-")
    arguments = parse("inspect FILE", description, GROUPS, ["--channels", *argv] if has_file else argv)
    if arguments.values.get("out") is None:
        arguments = arguments.changed(out=_DEFAULT_PICTURE, overwrite=True)
    print(run_inspection(arguments))
    print(f"The picture is in {arguments.values['out']}. Read rightly, a user fills few beams at a time.")
