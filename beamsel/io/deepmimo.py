"""DeepMIMO's scenario folders: version 4 has a file for each quantity and link, version 3 cells of users."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.io.cells import find_array
from beamsel.io.contents import Variable, reading
from beamsel.io.formats import read_contents
from beamsel.io.tables import checked_table, require_table_shape
from beamsel.path_table import PathTable

_VERSION = 4
_QUANTITIES = ("power", "phase", "delay", "aod_az", "aod_el")
_POWER_FILE = re.compile(r"power_(t\d+_tx\d+_r\d+)(\.npz|\.mat|\.npy)")
USERS_FILE = re.compile(r"(BS\d+)_UE_(\d+)-\d+\.mat")
_TELLING_FILES = (_POWER_FILE, USERS_FILE, re.compile(r".+\.\d+\.CIR\.mat"))
# The converter stores the angle of Sionna's `paths.a`, to which only `paths.cir` adds the carrier's phase.
_LAST_KNOWN_WITHOUT_CARRIER_PHASE = (4, 0, 5)


def is_deepmimo(folder: Path) -> bool:
    with reading(folder):
        return any(pattern.fullmatch(f.name) for f in folder.iterdir() for pattern in _TELLING_FILES)


def read_deepmimo(folder: Path, link: str | None) -> tuple[PathTable, tuple[Path, ...]]:
    """The table of one link, which is one transmitter and one set of receivers, and its files."""
    with reading(folder), np.errstate(all="ignore"):
        names = sorted(file.name for file in folder.iterdir())
        if suffixes := {found[1]: found[2] for name in names if (found := _POWER_FILE.fullmatch(name))}:
            link = _chosen(link, list(suffixes), folder)
            return _version_4(folder, link, suffixes[link])
        if parts := [found for name in names if (found := USERS_FILE.fullmatch(name))]:
            link = link if link is None else "BS" + link.upper().removeprefix("BS")
            link = _chosen(link, list(dict.fromkeys(found[1] for found in parts)), folder)
            own = sorted((int(found[2]), folder / found[0]) for found in parts if found[1] == link)
            return _version_3(folder, [file for _, file in own])
    raise InputError(
        f"{folder} is a DeepMIMO scenario of version 1 or 2; download it in version 3 or 4, or give the "
        "channels that DeepMIMO generates from it"
    )


def _chosen(link: str | None, links: list[str], folder: Path) -> str:
    if link is None and len(links) == 1:
        return links[0]
    if link not in links:
        raise InputError(
            f"{folder} has the links {', '.join(links)}; choose one with --transmitter or --deepmimo-link"
        )
    return link


def _version_4(folder: Path, link: str, suffix: str) -> tuple[PathTable, tuple[Path, ...]]:
    params = _existing(folder / "params.json")
    with reading(params):
        stated = json.loads(params.read_bytes())
        version = tuple(map(int, re.findall(r"\d+", str(stated.get("version", "")))[:3]))
        if version[:1] > (_VERSION,):
            raise InputError(
                f"{params} is from DeepMIMO {stated['version']}, newer than the version {_VERSION} "
                "that this beamsel reads; upgrade beamsel"
            )
        tracer = stated.get("rt_params", {})
        carrier_hz = None if tracer.get("frequency") is None else float(tracer["frequency"])
    files = {quantity: folder / f"{quantity}_{link}{suffix}" for quantity in _QUANTITIES}
    matrices = {quantity: _array(file, quantity, "") for quantity, file in files.items()}
    require_table_shape({quantity: matrix.shape for quantity, matrix in matrices.items()}, folder)
    table = _table([matrix.read() for matrix in matrices.values()], carrier_hz, folder)
    from_sionna = "sionna" in str(tracer.get("raytracer_name")).lower()
    lacks_phase = from_sionna and version <= _LAST_KNOWN_WITHOUT_CARRIER_PHASE
    remarks = (f"DeepMIMO v4, link {link}.",)
    return replace(table, remarks=remarks, lacks_carrier_phase=lacks_phase), (params, *files.values())


def _version_3(folder: Path, files: list[Path]) -> tuple[PathTable, tuple[Path, ...]]:
    """Each user has a matrix p, with a column for each path."""
    params = folder / "params.mat"
    carrier_hz, transmit_dbm = (
        float(_array(params, name).read().item()) for name in ("carrier_freq", "transmit_power")
    )
    parts = []
    for file in files:
        stack = _array(file, "channels{:}.p", "channels_VV{:}.p", "channels(:).p")
        # A user without paths has an empty matrix, and a file may have only such users.
        parts.append(stack.read() if 0 not in stack.shape else np.zeros((stack.shape[0], 8, 1)))
    paths = max(part.shape[2] for part in parts)
    require_table_shape({"p": (sum(map(len, parts)), paths)}, folder)
    rows = np.concatenate(
        [np.pad(part[:, :7], ((0, 0), (0, 0), (0, paths - part.shape[2]))) for part in parts]
    )
    phase_deg, delay_s, power_dbm, _, _, azimuth_deg, zenith_deg = rows.astype(float).swapaxes(0, 1)
    power_db = np.where(rows.any(axis=1), power_dbm - transmit_dbm, -np.inf)
    table = _table([power_db, phase_deg, delay_s, azimuth_deg, zenith_deg], carrier_hz, folder)
    remark = f"DeepMIMO v3, {files[0].name.partition('_')[0]}; of several polarizations, VV is read."
    return replace(table, remarks=(remark,)), (params, *files)


def _table(quantities: list[np.ndarray], carrier_hz: float | None, folder: Path) -> PathTable:
    power_db, phase_deg, delay_s, azimuth_deg, zenith_deg = (each.astype(np.float64) for each in quantities)
    columns = {
        "gain": 10 ** (power_db / 20) * np.exp(1j * np.radians(phase_deg)),
        "delay_s": delay_s,
        "aod_azimuth_rad": np.radians(azimuth_deg),
        "aod_zenith_rad": np.radians(zenith_deg),  # DeepMIMO's "el" is measured from +z
    }
    return checked_table(columns, carrier_hz, folder)


def _existing(file: Path) -> Path:
    if not file.is_file():
        raise InputError(f"the scenario lacks {file}; download or convert it again")
    return file


def _array(file: Path, *names: str) -> Variable:
    contents = read_contents(_existing(file))
    for name in names:
        if contents is not None and (array := find_array(contents, name)) is not None:
            return array
    raise InputError(f"{file} has no array named {names[0]}; download or convert the scenario again")
