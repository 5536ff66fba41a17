"""What a path table's columns may be called, and how their values become complex gains and SI units."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamsel.errors import InputError

SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_ANGLE = {"rad": 1.0, "radians": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180}
_AT_DEPARTURE = ("aod{}", "{}aod", "{}", "departure{}", "{}ofdeparture")
_POWERS = ["power", "pathpower", "rxpower", "receivedpower"]
# For each quantity: its names, and the factor to SI of each unit that may follow the name.
_QUANTITIES: dict[str, tuple[list[str], dict[str, float]]] = {
    "user": (["user", "ue", "rx", "receiver"], dict.fromkeys(("", "id", "index", "idx", "number", "no"), 1)),
    "gain": (["gain", "pathgain", "amplitude", "magnitude"], {"": 1}),
    "real": (["gainreal", "gainre", "real", "re"], {"": 1}),
    "imag": (["gainimag", "gainim", "gainimaginary", "imag", "im"], {"": 1}),
    "power": ([*_POWERS, "gain", "pathgain", "amplitude", "magnitude"], {"db": 1, "dbw": 1, "dbm": 1e-3}),
    "loss": (["loss", "pathloss"], {"db": 1}),
    "level": (_POWERS, {"": 1}),
    "watts": (_POWERS, {"w": 1, "mw": 1e-3}),
    "phase": (["phase", "gainphase"], _ANGLE),
    "delay": (["delay", "tau", "toa"], SECONDS | {"sec": 1}),
    "azimuth": ([*(form.format("azimuth") for form in _AT_DEPARTURE), "aodaz", "aodphi", "phit"], _ANGLE),
    "zenith": ([*(form.format("zenith") for form in _AT_DEPARTURE), "zod", "aodtheta", "thetat"], _ANGLE),
    "elevation": ([form.format("elevation") for form in _AT_DEPARTURE], _ANGLE),
    "carrier": (["carrier", "frequency", "carrierfrequency"], {"hz": 1, "mhz": 1e6, "ghz": 1e9}),
    "second": (["secondgain"], {"": 1}),
    "distance": (["distance"], {"m": 1}),
}
_SPELLINGS = {
    name + unit: (quantity, factor)
    for quantity, (names, units) in _QUANTITIES.items()
    for name in names
    for unit, factor in units.items()
}
# What a table needs, and the sets of columns that can give it, of which the first that is there is used.
_NEEDS = {
    "gain (complex), or gain_real and gain_imag, or power_db and phase_deg": [
        {"real", "imag"},
        {"power", "phase"},
        {"gain", "phase"},
        {"gain"},
        {"loss", "phase"},
        {"watts", "phase"},
        {"level", "phase"},
    ],
    "delay_s or delay_ns": [{"delay"}],
    "aod_azimuth_rad or aod_azimuth_deg": [{"azimuth"}],
    "aod_zenith_rad or aod_zenith_deg (from +z), or aod_elevation_deg (from the horizon)": [
        {"zenith"},
        {"elevation"},
    ],
}
_ASK_FOR_UNIT = "give its unit with --gain-unit db, dbm, power or amplitude"


class MissingColumn(InputError):
    """A table lacks a column, or has it under a name that says too little."""


class Column(NamedTuple):
    name: str  # as the file spells it
    factor: float  # to SI


def spelling(name: str) -> str:
    """'Delay (µs)' as 'delayus'."""
    return re.sub(r"[^a-z0-9\ufffd]", "", name.lower().replace("\u03bc", "u").replace("°", "deg"))


def quantity_of(name: str) -> str | None:
    return _SPELLINGS.get(spelling(name), (None,))[0]


def gain_quantity(quantities: Iterable[str]) -> str:
    return next(each for each in ("real", "power", "gain", "loss", "watts", "level") if each in quantities)


def renamed_columns(setting: str | None, find: Callable[[str], str | None], path: Path) -> dict[str, str]:
    """Our name for each of the file's that `--columns` mentions. `find` gives a name as the file has it."""
    renamed = {}
    for ours, theirs in column_pairs(setting):
        if quantity_of(theirs) and find(ours) and not (quantity_of(ours) and find(theirs)):
            ours, theirs = theirs, ours  # as pandas renames
        if quantity_of(ours) is None:
            raise InputError(
                f"--columns has {ours}={theirs}, but {ours} is no column with its unit; use names such as "
                "gain, power_db, power_w, phase_deg, delay_ns, aod_azimuth_rad, and aod_zenith_deg (from +z) "
                "or aod_elevation_deg (from the horizon)"
            )
        if (name := find(theirs)) is None:
            raise InputError(f"--columns has {ours}={theirs}, but {path} has no {theirs!r}; correct the name")
        renamed[name] = ours
    return renamed


def column_pairs(setting: str | None) -> list[tuple[str, str]]:
    pairs = (pair.partition("=") for pair in re.split(r",(?=[^,=]*=)", setting)) if setting else ()
    return [(first.strip(), second.strip()) for first, _, second in pairs]


def choose_columns(
    names: Iterable[str], path: Path, renamed: Mapping[str, str], with_user: bool = False
) -> dict[str, Column]:
    """The columns that are used, by their quantity. Those that the user renamed come before others."""
    names, wanted_first = list(names), set(map(quantity_of, renamed.values()))
    ours = {name: name for name in names if quantity_of(name) not in wanted_first} | dict(renamed)
    quantities = [(name, quantity_of(ours[name])) for name in renamed]
    quantities += [(name, quantity_of(name)) for name in names if name in ours and name not in renamed]
    found = {quantity for _, quantity in quantities}
    used = {"carrier", "second", "distance"}
    _refuse_twice(quantities, {"delay", "azimuth"}, path)  # which may be why another is missing
    for wanted, choices in ({"user": [{"user"}]} | _NEEDS if with_user else _NEEDS).items():
        complete = [choice for choice in choices if choice <= found]
        if not complete and any(each - found == {"phase"} for each in choices):
            raise MissingColumn(
                f"{path} gives each path's power but no phase; add a column phase_deg or phase_rad, "
                "or name one with --columns phase_deg=NAME"
            )
        if not complete:
            first, listed = wanted.split()[0], ", ".join(map(repr, names[:20]))
            remedy = f"name a column {wanted}, or say which it is with --columns {first}=NAME"
            if "\ufffd" in listed:
                remedy = "give --encoding, such as cp1252"
            raise MissingColumn(f"{path} has no {first}, or lacks its unit: it has {listed}; {remedy}")
        used |= max(complete, key=lambda choice: len(choice & wanted_first))
    _refuse_twice(quantities, used, path)
    return {
        quantity: Column(name, _SPELLINGS[spelling(ours[name])][1])
        for name, quantity in quantities
        if quantity in used
    }


def _refuse_twice(quantities: list[tuple[str, str | None]], unique: set[str], path: Path) -> None:
    for quantity in sorted(unique):
        if len(same := [name for name, each in quantities if each == quantity]) > 1:
            raise InputError(f"{path} gives the {quantity} twice, in {same[0]!r} and {same[1]!r}; keep one")


def in_si_units(
    values: Mapping[str, np.ndarray], columns: Mapping[str, Column], gain_unit: str | None, path: Path
) -> dict[str, np.ndarray]:
    """The fields of a path table, from the values of each quantity."""

    def real(quantity: str) -> np.ndarray:
        if np.iscomplexobj(values[quantity]):
            raise InputError(f"{columns[quantity].name} in {path} is complex; store real numbers")
        return values[quantity].astype(np.float64) * columns[quantity].factor

    with np.errstate(all="ignore"):  # what is not finite is reported with its place later
        gain = _amplitude(values, columns, gain_unit, path)
        if "phase" in values and not _has_phase(gain):
            gain = np.where(gain == 0, 0, gain * np.exp(1j * real("phase")))
        fields = {
            "gain": gain,
            "delay_s": real("delay"),
            "aod_azimuth_rad": real("azimuth"),
            "aod_zenith_rad": real("zenith") if "zenith" in values else math.pi / 2 - real("elevation"),
        }
    if "distance" in values:
        fields["distance_m"] = real("distance")
    return fields | ({"second_gain": values["second"]} if "second" in values else {})


def _amplitude(
    values: Mapping[str, np.ndarray], columns: Mapping[str, Column], unit: str | None, path: Path
) -> np.ndarray:
    quantity = gain_quantity(values)
    name, stored = columns[quantity].name, values[quantity].astype(np.result_type(values[quantity], float))
    is_plain = quantity in ("gain", "level") and not _has_phase(stored)
    if unit is not None and not is_plain:
        raise InputError(f"--gain-unit does not apply, since {name} in {path} leaves no doubt; leave it out")
    if quantity == "real":
        return stored + 1j * values["imag"]
    if _has_phase(stored):
        return stored
    stored = stored.real
    if quantity == "watts":
        return np.sqrt(stored * columns[quantity].factor)
    numbers = stored[np.isfinite(stored) & (stored != 0)]
    if not is_plain:
        if numbers.size > 1 and ((numbers > 0) & (numbers < 1e-2)).all():
            raise InputError(f"{name} in {path} looks linear, not dB; name it gain, and {_ASK_FOR_UNIT}")
        return 10 ** (stored / (-20 if quantity == "loss" else 20)) * math.sqrt(columns[quantity].factor)
    if unit is None and numbers.size and (quantity == "level" or looks_like_decibels(numbers)):
        raise InputError(
            f"{name} in {path} runs from {numbers.min():g} to {numbers.max():g}, which may be dB and no "
            f"amplitude; {_ASK_FOR_UNIT}"
        )
    if unit in ("db", "dbm"):
        return 10 ** ((stored - 30 if unit == "dbm" else stored) / 20)
    return np.sqrt(stored) if unit == "power" else stored


def looks_like_decibels(numbers: np.ndarray) -> bool:
    """Amplitudes are small and spread over decades; decibels are mostly negative, or large and close."""
    size, negative = np.median(np.abs(numbers)), np.mean(numbers < 0)
    is_close = np.abs(numbers).max() < 4 * np.abs(numbers).min()
    return bool(
        (negative > 0.9 and numbers.size > 8) or (negative > 0 and size > 2) or (size > 20 and is_close)
    )


def _has_phase(gain: np.ndarray) -> bool:
    return np.iscomplexobj(gain) and bool(np.nan_to_num(gain.imag).any())
