"""Reading --sweep NAME=V1,V2,..."""

from dataclasses import dataclass
from typing import get_type_hints

from beamsel.cli.parsing import convert
from beamsel.errors import InputError
from beamsel.system import System

MAX_POINTS = 1000


@dataclass(frozen=True)
class SweepRange:
    setting: str
    values: list[float]  # rising, each once; whole numbers for a setting that counts something


def parse_sweep(text: str) -> SweepRange:
    hints = get_type_hints(System) | {"csi_snr_db": float}
    name, _, listed = text.partition("=")
    setting = name.strip().lstrip("-").replace("-", "_")
    if setting not in hints:
        raise InputError(f"cannot sweep {name!r}; give --sweep NAME=V1,V2,... with one of {', '.join(hints)}")
    kind = float if hints[setting] is float else int
    items = [item.strip() for item in listed.split(",") if item.strip()]
    if not 1 <= len(items) <= MAX_POINTS:
        raise InputError(f"--sweep has {len(items)} values; give 1 to {MAX_POINTS}, as {setting}=V1,V2,...")
    return SweepRange(
        setting, sorted({convert(f"a value of --sweep {setting}", item, kind) for item in items})
    )
