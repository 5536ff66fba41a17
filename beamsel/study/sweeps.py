"""Reading a sweep: NAME=V1,V2,... or, from Python, {NAME: values}."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from beamsel.errors import InputError, shown
from beamsel.estimation.settings import CSI
from beamsel.runs.arguments import setting_types
from beamsel.runs.values import coerce, split_list, without_none
from beamsel.system import System

MAX_POINTS = 1000


@dataclass(frozen=True)
class SweepRange:
    setting: str
    values: list[Any]  # each once; numbers rise, and words keep their order

    def __str__(self) -> str:
        return f"{self.setting}={','.join(map(str, self.values))}"


@contextmanager
def at_point(sweep: SweepRange | None, value: Any) -> Iterator[None]:
    """An error inside names its point."""
    try:
        yield
    except InputError as error:
        if sweep is None:
            raise
        raise InputError(f"at {sweep.setting}={shown(value)} of the sweep, {error}") from error


def parse_sweep(sweep: object) -> SweepRange:
    if isinstance(sweep, Mapping) and len(sweep) == 1:
        ((name, listed),) = sweep.items()
    elif isinstance(sweep, str):
        name, _, listed = sweep.partition("=")
    else:
        raise InputError(f"sweep is {sweep!r}; give one setting and its values, as {{'users': [2, 4]}}")
    hints = setting_types([System, CSI])
    setting = str(name).strip().lstrip("-").replace("-", "_")
    if setting not in hints:
        raise InputError(f"cannot sweep {name!r}; give --sweep NAME=V1,V2,... with one of {', '.join(hints)}")
    if isinstance(listed, str):
        listed = split_list(listed)
    items = list(listed) if isinstance(listed, Iterable) else [listed]
    if not 1 <= len(items) <= MAX_POINTS:
        raise InputError(f"--sweep has {len(items)} values; give 1 to {MAX_POINTS}, as {setting}=V1,V2,...")

    kind = without_none(hints[setting])
    values = list(dict.fromkeys(coerce(f"a value of --sweep {setting}", item, kind) for item in items))
    for value in values:  # each names a folder
        if not isinstance(value, int | float | str) or not re.fullmatch(r"[\w.+-]+", str(value)):
            raise InputError(f"--sweep {setting} has the value {value!r}; give numbers or built-in names")
    return SweepRange(setting, sorted(values) if kind in (int, float) else values)
