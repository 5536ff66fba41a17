"""`beamsel generate`: write channels, and optionally methods' beams for them, to a file."""

from collections.abc import Sequence

from beamsel.cli.parsing import parse
from beamsel.errors import InputError
from beamsel.study.generating import GROUPS, Generation, write_channels


def run(argv: Sequence[str]) -> None:
    description = "Write beamspace channels, with their settings and optional labels, to a file."
    arguments = parse("generate", description, GROUPS, argv)
    path = arguments.build(Generation).out
    if path is None:
        raise InputError("--out is missing; name the file to write, such as --out channels.npz")
    write_channels(arguments, path)
