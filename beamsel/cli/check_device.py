"""`beamsel check-device`: compare a GPU's results and speed with the CPU's."""

from collections.abc import Sequence

from beamsel.cli.parsing import parse
from beamsel.device_check import GROUPS, run_check


def run(argv: Sequence[str]) -> None:
    description = "Run every stage on a device and on the CPU. The exit status is 1 if any result differs."
    comparisons = run_check(parse("check-device", description, GROUPS, argv))
    if any(comparison.fault for comparison in comparisons):
        raise SystemExit(1)
