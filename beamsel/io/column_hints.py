"""Suggesting `--columns` for a file that holds paths under other names."""

import math
import re

import numpy as np

from beamsel.io.cells import find_array, listed_arrays
from beamsel.io.columns import spelling
from beamsel.io.contents import Contents

_UNKNOWN = "UNIT"  # stands where the values leave a doubt, so that the hint does not run as it is
_ARRIVAL = re.compile(r"aoa|doa|zoa|eoa|ofarrival|^arrival|(phi|theta|az|el)rx?$")
# A name has the first role that fits it.
_ROLES = {
    "delay": r"delay|^toa|^tau|^time(of)?arrival",
    "phase": r"phase",
    "vertical": r"zod|eod|theta|zen|elev|el$",
    "azimuth": r"phi|az|aod|dod",
    "gain": r"pow|gain|amp|mag|loss",
}
_MAX_ENTRIES = 10**7
_TURN = 2 * math.pi + 0.01


def suggest_columns(contents: Contents) -> str | None:
    """The flags that read the file as a path table, if it has a gain, a delay and two angles of one shape."""
    listed = list(listed_arrays(contents))
    sides = {name: [size for size in shape if size != 1] for name, shape, _ in listed}
    roles: dict[str, list[str]] = {role: [] for role in _ROLES}
    for name, _, dtype in listed:
        if role := "gain" if dtype.kind == "c" else _role(name):
            roles[role].append(name)
    if len(roles["delay"]) != 1:
        return None
    shape = sides[roles["delay"][0]]
    has_channels = any(dtype.kind == "c" and sides[name] != shape for name, _, dtype in listed)
    found = {role: [name for name in names if sides[name] == shape] for role, names in roles.items()}
    names = {role: candidates[0] for role, candidates in found.items() if len(candidates) == 1}
    if has_channels or not {"gain", "vertical", "azimuth"} <= set(names) or math.prod(shape) > _MAX_ENTRIES:
        return None
    arrays = {role: find_array(contents, name) for role, name in names.items()}
    values = {role: array.read().ravel() for role, array in arrays.items() if array}
    if len(values) < len(names) or len({len(column) for column in values.values()}) > 1:
        return None
    if np.iscomplexobj(values["gain"]):
        names.pop("phase", None)
    elif "phase" not in names:
        return None

    gain, delay = values["gain"], values["delay"]
    is_path = (gain != 0) & (np.abs(gain) < 200) & (delay > 0) & np.isfinite(delay)
    if not is_path.any():
        return None
    ours = _our_names({role: column[is_path] for role, column in values.items()}, names["gain"])
    pairs = [f"{ours[role]}={name}" for role, name in names.items()]
    hint = f'--columns "{",".join(pairs + _carrier(contents, sides))}"'
    if names["gain"].rpartition(".")[2] == "a":
        hint += ", with --carrier-phase add if a is Sionna RT's paths.a and not from paths.cir()"
    if ours["gain"] == "power_w":
        hint += ", or power_mw for milliwatts"
    return hint


def _role(name: str) -> str | None:
    last = spelling(name.rpartition(".")[2])
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, last)), None)
    return None if role in ("vertical", "azimuth") and _ARRIVAL.search(last) else role


def _our_names(values: dict[str, np.ndarray], gain_name: str) -> dict[str, str]:
    """Each role's name, with the unit that its values show."""
    delay, vertical = values["delay"], values["vertical"]
    delay_unit = "s" if delay.max() < 1e-4 else _UNKNOWN
    if 50 < delay.max() < 2e4 and (delay % 1).any():  # whole numbers may count samples
        delay_unit = "ns"
    unit = _angle_unit(np.concatenate([values["azimuth"], vertical]))
    kind = "elevation" if vertical.min() < 0 else "zenith_OR_elevation"
    if vertical.min() >= 0 and vertical.max() > (90.01 if unit == "deg" else math.pi / 2 + 1e-3):
        kind = "zenith"
    return {
        "gain": _gain_name(values["gain"], spelling(gain_name.rpartition(".")[2])),
        "phase": f"phase_{_angle_unit(values['phase'])}" if "phase" in values else "",
        "delay": f"delay_{delay_unit}",
        "azimuth": f"aod_azimuth_{unit}",
        "vertical": f"aod_{kind}_{unit}",
    }


def _angle_unit(angles: np.ndarray) -> str:
    largest = np.abs(np.nan_to_num(angles)).max()
    return "rad" if largest <= _TURN else "deg" if 20 < largest <= 360 else _UNKNOWN


def _gain_name(gain: np.ndarray, name: str) -> str:
    if np.iscomplexobj(gain):
        return "gain"
    if gain.max() < 0:
        return "power_db"
    if "loss" in name and gain.min() > 20:
        return "path_loss_db"
    if gain.min() > 0 and gain.max() < 0.1 and re.search("pow|amp|mag", name):
        return "power_w" if "pow" in name else "amplitude"
    return f"power_{_UNKNOWN}"


def _carrier(contents: Contents, sides: dict[str, list[int]]) -> list[str]:
    for name in sides:
        is_named = re.fullmatch(r"(carrier)?freq(uency)?|carrier|fc", spelling(name.rpartition(".")[2]))
        if is_named and (array := find_array(contents, name)) and not array.is_complex and array.nbytes:
            value = array.read().max()
            if value >= 1e8 or 0.5 <= value <= 350:
                return [f"carrier_{'hz' if value >= 1e8 else 'ghz'}={name}"]
    return []
