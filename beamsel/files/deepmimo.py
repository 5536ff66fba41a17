"""A DeepMIMO v4 scenario folder: params.json, and one file per quantity and link."""

import json
import re
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.files.contents import Variable, reading
from beamsel.files.formats import read_contents
from beamsel.files.tables import checked_table, require_table_shape
from beamsel.path_table import PathTable

_VERSION = 4
_QUANTITIES = ("power", "phase", "delay", "aod_az", "aod_el")
_POWER_FILE = re.compile(r"power_(t\d+_tx\d+_r\d+)(\.npz|\.mat|\.npy)")


def read_deepmimo(folder: Path, link: str | None) -> tuple[PathTable, tuple[Path, ...]]:
    """The table of one link, which is one transmitter and one set of receivers, and its files."""
    params = folder / "params.json"
    with reading(folder):
        suffixes = {
            found[1]: found[2] for f in sorted(folder.iterdir()) if (found := _POWER_FILE.fullmatch(f.name))
        }
    if not suffixes or not params.is_file():
        inner = next(folder.glob("*/params.json"), None)
        remedy = f"give {inner.parent}" if inner else "give a file, or the folder of a scenario"
        raise InputError(
            f"{folder} is a folder, but no DeepMIMO v4 scenario (params.json and power_t… files); {remedy}"
        )
    if link is None and len(suffixes) == 1:
        (link,) = suffixes
    if link not in suffixes:
        raise InputError(f"{folder} has the links {', '.join(suffixes)}; choose one with --deepmimo-link")

    carrier_hz = _carrier_hz(params)
    files = {quantity: folder / f"{quantity}_{link}{suffixes[link]}" for quantity in _QUANTITIES}
    matrices = {quantity: _matrix(file, quantity) for quantity, file in files.items()}
    require_table_shape({quantity: matrix.shape for quantity, matrix in matrices.items()}, folder)
    with reading(folder), np.errstate(all="ignore"):
        power_dbw, phase_deg, delay_s, azimuth_deg, zenith_deg = (
            matrix.read().astype(np.float64) for matrix in matrices.values()
        )
        columns = {
            "gain": 10 ** (power_dbw / 20) * np.exp(1j * np.radians(phase_deg)),
            "delay_s": delay_s,
            "aod_azimuth_rad": np.radians(azimuth_deg),
            "aod_zenith_rad": np.radians(zenith_deg),  # DeepMIMO's "el" is measured from +z
        }
    return checked_table(columns, carrier_hz, folder), (params, *files.values())


def _carrier_hz(params: Path) -> float | None:
    with reading(params):
        stated = json.loads(params.read_bytes())
        major = re.match(r"\d+", str(stated.get("version", "")))
        if major and int(major[0]) > _VERSION:
            raise InputError(
                f"{params} is from DeepMIMO {stated['version']}, newer than the version {_VERSION} "
                "that this beamsel reads; upgrade beamsel"
            )
        frequency = stated.get("rt_params", {}).get("frequency")
        return None if frequency is None else float(frequency)


def _matrix(file: Path, quantity: str) -> Variable:
    if not file.is_file():
        raise InputError(f"the scenario lacks {file}; download or convert it again")
    contents = read_contents(file)
    for name in (quantity, ""):
        if contents is not None and name in contents.arrays:
            return contents.arrays[name]
    raise InputError(f"{file} has no array named {quantity}; download or convert the scenario again")
