"""The list of objectives. Imports no torch, so `--help` and name checks answer at once."""

from typing import NamedTuple

from beamsel.errors import InputError


class ObjectiveInfo(NamedTuple):
    target: str  # "module:Class", in this folder
    summary: str


OBJECTIVES = {
    "zf": ObjectiveInfo("zero_forcing:ZeroForcing", "zero-forcing"),
    "zf-equal": ObjectiveInfo("zero_forcing:EqualPower", "zero-forcing with equal power per user"),
    "zf-waterfilling": ObjectiveInfo("zero_forcing:WaterFilling", "zero-forcing with water-filling"),
    "rzf": ObjectiveInfo("regularised:Regularised", "regularised zero-forcing"),
    "wmmse": ObjectiveInfo("wmmse:WMMSE", "weighted MMSE"),
}


def objective_name(given: object) -> str:
    name = str(given).strip().lower()
    if name not in OBJECTIVES:
        raise InputError(f"the precoder is {given!r}; give one of {', '.join(OBJECTIVES)}")
    return name
