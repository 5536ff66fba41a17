"""What a path table's columns may be called, and how their values become complex gains and SI units."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamsel.errors import InputError

MISSING_DELAY = -1  # Sionna RT's mark for a path that does not exist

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
    "phase": (["phase", "gainphase"], _ANGLE),
    "delay": (["delay", "tau", "toa"], {"s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}),
    "azimuth": ([*(form.format("azimuth") for form in _AT_DEPARTURE), "aodaz", "aodphi", "phit"], _ANGLE),
    "zenith": ([*(form.format("zenith") for form in _AT_DEPARTURE), "zod", "aodtheta", "thetat"], _ANGLE),
    "elevation": ([form.format("elevation") for form in _AT_DEPARTURE], _ANGLE),
    "carrier": (["carrier", "frequency", "carrierfrequency"], {"hz": 1, "mhz": 1e6, "ghz": 1e9}),
    "second": (["secondgain"], {"": 1}),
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


class Column(NamedTuple):
    name: str  # as the file spells it
    factor: float  # to SI


def spelling(name: str) -> str:
    """'Delay (µs)' as 'delayus'."""
    return re.sub(r"[^a-z0-9\ufffd]", "", name.lower().replace("\u03bc", "u").replace("°", "deg"))


def quantity_of(name: str) -> str | None:
    return _SPELLINGS.get(spelling(name), (None,))[0]


def choose_columns(names: Iterable[str], path: Path, with_user: bool = False) -> dict[str, Column]:
    """The columns that are used, by their quantity."""
    names = list(names)
    found = {quantity_of(name) for name in names}
    used = {"carrier", "second"}
    _refuse_twice(names, {"delay", "azimuth"}, path)  # which may be why another is missing
    for wanted, choices in ({"user": [{"user"}]} | _NEEDS if with_user else _NEEDS).items():
        choice = next((choice for choice in choices if choice <= found), None)
        if choice is None and any(each - found == {"phase"} for each in choices):
            raise InputError(
                f"{path} gives each path's power but no phase; add a column phase_deg or phase_rad"
            )
        if choice is None:
            listed = ", ".join(map(repr, names[:20]))
            remedy = "give --encoding, such as cp1252" if "\ufffd" in listed else f"name a column {wanted}"
            raise InputError(
                f"{path} has no {wanted.split()[0]}, or lacks its unit: it has {listed}; {remedy}"
            )
        used |= choice
    _refuse_twice(names, used, path)
    return {
        quantity: Column(name, _SPELLINGS[spelling(name)][1])
        for name in names
        if (quantity := quantity_of(name) or "") in used
    }


def _refuse_twice(names: list[str], quantities: set[str], path: Path) -> None:
    for quantity in sorted(quantities):
        if len(same := [name for name in names if quantity_of(name) == quantity]) > 1:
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
            "delay_s": np.where(values["delay"] == MISSING_DELAY, MISSING_DELAY, real("delay")),
            "aod_azimuth_rad": real("azimuth"),
            "aod_zenith_rad": real("zenith") if "zenith" in values else math.pi / 2 - real("elevation"),
        }
    return fields | ({"second_gain": values["second"]} if "second" in values else {})


def _amplitude(
    values: Mapping[str, np.ndarray], columns: Mapping[str, Column], unit: str | None, path: Path
) -> np.ndarray:
    quantity = next(each for each in ("real", "power", "gain", "loss", "level") if each in values)
    name, stored = columns[quantity].name, values[quantity].astype(np.result_type(values[quantity], float))
    is_plain = quantity in ("gain", "level") and not _has_phase(stored)
    if unit is not None and not is_plain:
        raise InputError(f"--gain-unit does not apply, since {name} in {path} leaves no doubt; leave it out")
    if quantity == "real":
        return stored + 1j * values["imag"]
    if _has_phase(stored):
        return stored
    stored = stored.real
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
