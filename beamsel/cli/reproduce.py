"""`beamsel reproduce`: a paper's figures, with a table of our values beside the published ones."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from beamsel.cli.parsing import Parser
from beamsel.reproduce.papers import PAPERS, reproduce, unused_folder


def run(argv: Sequence[str]) -> None:
    listing = "\n".join(f"  {name:10}{paper.summary}" for name, paper in PAPERS.items())
    defaults = ", ".join(f"{paper.samples} for {name}" for name, paper in PAPERS.items())
    parser = Parser(
        prog="beamsel reproduce",
        description="Draw a paper's figures, and set our values beside the published ones.",
        epilog=f"papers:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("name", metavar="NAME", help="A paper from the list below.")
    add("--samples", metavar="N", type=int, help=f"Channels for each curve. Default: {defaults}.")
    add("--seed", metavar="N", type=int, default=0, help="Seed of the channels and their measurement.")
    add("--device", metavar="NAME", default="auto", help="auto, cpu, cuda or cuda:N. Default: auto.")
    add(
        "--out",
        metavar="PATH",
        type=Path,
        help="Folder for the results; by default a new one under results/.",
    )
    add("--overwrite", action="store_true", help="Replace a reproduction that is already in --out.")
    add("--quiet", action="store_true", help="Show no progress.")
    flags = vars(parser.parse_args(argv))
    flags["out"] = flags["out"] or unused_folder(flags["name"])
    print(reproduce(**flags))
    print(f"\nThe figures and every value are in {flags['out']}")
