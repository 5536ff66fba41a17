"""The entries by which a generated dataset describes itself, so that it loads with no flags."""

import json
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from beamsel import __version__
from beamsel.errors import InputError
from beamsel.io.contents import Contents
from beamsel.system import System

FORMAT_VERSION = 3
CHANNELS = "H"
VERSION_ENTRY = "beamsel_format"

Entries = dict[str, str | np.ndarray]


@dataclass(frozen=True)
class Description:
    axes: str
    domain: str
    system: dict[str, Any]


def describing_entries(system: System, settings: dict[str, Any], axes: str, index_base: int) -> Entries:
    numbers = {
        VERSION_ENTRY: FORMAT_VERSION,
        "index_base": index_base,
        "rf_chains": system.rf_chains,
        "carrier_hz": system.carrier_ghz * 1e9,
        "bandwidth_hz": system.bandwidth_ghz * 1e9,
    }
    return {
        **{name: np.array(number) for name, number in numbers.items()},
        "beamsel_version": __version__,
        "axes": axes,
        "domain": "beam",
        "system": json.dumps(asdict(system), default=_plain),
        "settings": json.dumps(settings, default=_plain),
    }


def label_name(method: str) -> str:
    """A name that MATLAB accepts: `beams_mm_edge` for `mm-edge`."""
    return ("beams_" + re.sub(r"\W", "_", method, flags=re.ASCII))[:63]


def require_known_version(contents: Contents, path: Path) -> None:
    if VERSION_ENTRY in contents.arrays:
        version = contents.arrays[VERSION_ENTRY].read().item()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version:g}, newer than the version {FORMAT_VERSION} "
                "that this beamsel reads; upgrade beamsel"
            )


def description(contents: Contents) -> Description | None:
    if VERSION_ENTRY not in contents.arrays or not {"axes", "domain", "system"} <= set(contents.texts):
        return None
    stored = json.loads(contents.texts["system"])
    system = {field.name: stored[field.name] for field in fields(System) if field.name in stored}
    if system.get("distance_m"):
        system["distance_m"] = tuple(system["distance_m"])
    return Description(contents.texts["axes"], contents.texts["domain"], system)


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
