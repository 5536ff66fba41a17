"""A path table as CSV: one row per path, with each column's unit in its name."""

import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.files.delimited import DELIMITERS, NumberParser, read_text, rows
from beamsel.files.tables import MISSING_DELAY, checked_table, require_table_shape
from beamsel.path_table import PathTable

_ANGLE = {"rad": 1.0, "radians": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180}
_AT_DEPARTURE = ("aod{}", "{}aod", "{}", "departure{}", "{}ofdeparture")
# For each quantity: its names, and the factor to SI of each unit that may follow the name.
_QUANTITIES: dict[str, tuple[list[str], dict[str, float]]] = {
    "user": (["user", "ue", "rx", "receiver"], dict.fromkeys(("", "id", "index", "idx", "number", "no"), 1)),
    "gain": (["gain", "pathgain", "amplitude", "magnitude"], {"": 1}),
    "real": (["gainreal", "gainre", "real", "re"], {"": 1}),
    "imag": (["gainimag", "gainim", "gainimaginary", "imag", "im"], {"": 1}),
    "power": (["power", "pathpower", "gain", "pathgain"], {"db": 1, "dbw": 1, "dbm": 1e-3}),
    "phase": (["phase", "gainphase"], _ANGLE),
    "delay": (["delay", "tau", "toa"], {"s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}),
    "azimuth": ([*(form.format("azimuth") for form in _AT_DEPARTURE), "aodaz", "aodphi", "phit"], _ANGLE),
    "zenith": ([*(form.format("zenith") for form in _AT_DEPARTURE), "zod", "aodtheta", "thetat"], _ANGLE),
    "elevation": ([form.format("elevation") for form in _AT_DEPARTURE], _ANGLE),
    "carrier": (["carrier", "frequency", "carrierfrequency"], {"hz": 1, "mhz": 1e6, "ghz": 1e9}),
}
_SPELLINGS = {
    name + unit: (quantity, factor)
    for quantity, (names, units) in _QUANTITIES.items()
    for name in names
    for unit, factor in units.items()
}
# What a table needs, and the sets of columns that can give it.
_NEEDS = {
    "user": [{"user"}],
    "gain_real and gain_imag, or power_db and phase_deg": [{"real", "imag"}, {"power", "phase"}, {"gain"}],
    "delay_s or delay_ns": [{"delay"}],
    "aod_azimuth_deg or aod_azimuth_rad": [{"azimuth"}],
    "aod_zenith_deg or aod_zenith_rad (from +z), or aod_elevation_deg (from the horizon)": [
        {"zenith"},
        {"elevation"},
    ],
}
_HEAD_CHARACTERS = 1 << 16
_MAX_TITLE_ROWS = 200

_Columns = dict[str, tuple[int, float]]  # quantity: the column's position and its unit's factor


def read_csv_table(path: Path, encoding: str | None = None) -> PathTable:
    text = read_text(path, encoding)
    delimiter, header_line, header = _find_header(text, path)
    columns = _columns(header, path)
    body = ((line, cells) for line, cells in rows(text, delimiter, path) if line > header_line)
    user, lines, values = _read_body(body, header, columns, path)

    def in_si(quantity: str) -> np.ndarray:
        return values[quantity] * columns[quantity][1]

    if "zenith" not in values:
        for line in lines[np.abs(in_si("elevation")) > math.pi / 2 + 1e-2][:1]:
            raise InputError(
                f"{path}, line {line}: the elevation is more than 90° from the horizon; "
                "if it is measured from +z, as DeepMIMO's is, name the column aod_zenith with its unit"
            )
    by_row = {
        "gain": _gain(values, columns),
        "delay_s": np.where(values["delay"] == MISSING_DELAY, MISSING_DELAY, in_si("delay")),
        "aod_azimuth_rad": in_si("azimuth"),
        "aod_zenith_rad": in_si("zenith") if "zenith" in values else math.pi / 2 - in_si("elevation"),
        "line": lines,
    }
    table = _by_user(by_row, user, path)
    carrier_hz = _carrier_hz(in_si("carrier"), path) if "carrier" in values else None
    return checked_table(table, carrier_hz, path, lambda user, number: f"line {table['line'][user, number]}")


def _spelling(cell: str) -> str:
    """'Delay (µs)' as 'delayus'."""
    return re.sub(r"[^a-z0-9\ufffd]", "", cell.lower().replace("\u03bc", "u").replace("°", "deg"))


def _find_header(text: str, path: Path) -> tuple[str, int, list[str]]:
    """The separator and the row that give the most known column names."""
    candidates = [
        (len({_SPELLINGS.get(_spelling(cell)) for cell in cells} - {None}), delimiter, line, cells)
        for delimiter in DELIMITERS
        for line, cells in islice(rows(text[:_HEAD_CHARACTERS], delimiter, path), _MAX_TITLE_ROWS)
    ]
    if not any(known for known, *_ in candidates):
        raise InputError(
            f"{path} is neither a file of arrays nor a path table with a header; start a table with "
            "user,gain_real,gain_imag,delay_ns,aod_azimuth_deg,aod_zenith_deg"
        )
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _columns(header: list[str], path: Path) -> _Columns:
    columns: _Columns = {}
    for position, cell in enumerate(header):
        if known := _SPELLINGS.get(_spelling(cell)):
            if known[0] in columns:
                first = header[columns[known[0]][0]]
                raise InputError(f"{path} gives the {known[0]} twice, in {first!r} and {cell!r}; keep one")
            columns[known[0]] = position, known[1]
    for wanted, choices in _NEEDS.items():
        if not any(choice <= set(columns) for choice in choices):
            found = ", ".join(repr(cell) for cell in header[:20])
            remedy = "give --encoding, such as cp1252" if "\ufffd" in found else f"name a column {wanted}"
            raise InputError(f"{path} lacks a column or its unit: it has {found}; {remedy}")
    if {"real", "imag"} <= set(columns) or {"power", "phase"} <= set(columns):
        columns.pop("gain", None)
    return columns


def _read_body(
    body: Iterator[tuple[int, list[str]]], header: list[str], columns: _Columns, path: Path
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """For each row: its user, numbered as they first appear; its line; and its values."""
    parser = NumberParser(path)
    numbers = {quantity: array("d") for quantity in columns if quantity not in ("user", "gain")}
    gains: list[complex] = []
    labels: dict[str, int] = {}
    users, lines = array("q"), array("q")
    named = max(position for position, cell in enumerate(header) if cell) + 1
    needed = max(position for position, _ in columns.values()) + 1
    for line, cells in body:
        if cells == header or cells[0].startswith("#"):
            continue
        if len(cells) < needed or any(cells[named:]):
            raise InputError(
                f"{path}, line {line}: there are {len(cells)} cells under a header of {named}; "
                "complete or remove the row (decimal commas need semicolons between the cells)"
            )
        label = cells[columns["user"][0]]
        if not label:
            raise InputError(f"{path}, line {line}: the user is blank; name the user on every row")
        users.append(labels.setdefault(re.sub(r"[.,]0*$", "", label), len(labels)))
        lines.append(line)
        for quantity, column in numbers.items():
            position = columns[quantity][0]
            column.append(parser.real(cells[position], line, header[position]))
        if "gain" in columns:
            position = columns["gain"][0]
            gains.append(parser.complex(cells[position], line, header[position]))
    if not lines:
        raise InputError(f"{path} has a header but no rows; add one row per path")
    values = {quantity: np.array(column) for quantity, column in numbers.items()}
    if gains:
        values["gain"] = np.array(gains)
        if "phase" not in columns and not np.nan_to_num(values["gain"].imag).any():
            raise InputError(f"{path} gives real gains and no phase; add a column phase_deg or phase_rad")
    return np.array(users), np.array(lines), values


def _gain(values: dict[str, np.ndarray], columns: _Columns) -> np.ndarray:
    with np.errstate(all="ignore"):  # what is not finite is reported with its line later
        if "real" in values and "imag" in values:
            return values["real"] + 1j * values["imag"]
        if "gain" in values:
            amplitude = values["gain"]
        else:
            amplitude = 10 ** (values["power"] / 20) * math.sqrt(columns["power"][1])
        if "phase" not in values or np.nan_to_num(amplitude.imag).any():
            return amplitude
        return np.where(amplitude == 0, 0, amplitude * np.exp(1j * values["phase"] * columns["phase"][1]))


def _by_user(by_row: dict[str, np.ndarray], user: np.ndarray, path: Path) -> dict[str, np.ndarray]:
    """Columns of rows as zero-padded [user, path] arrays."""
    counts = np.bincount(user)
    shape = len(counts), int(counts.max())
    require_table_shape({"paths": shape}, path)
    order = np.argsort(user, kind="stable")
    present = np.arange(shape[1]) < counts[:, None]
    table = {name: np.zeros(shape, column.dtype) for name, column in by_row.items()}
    for name, column in by_row.items():
        table[name][present] = column[order]
    return table


def _carrier_hz(column: np.ndarray, path: Path) -> float | None:
    carriers = np.unique(column[~np.isnan(column)])
    if len(carriers) > 1:
        raise InputError(
            f"{path} has carriers of {carriers[0]:g} and {carriers[1]:g} Hz; keep one in a table"
        )
    return float(carriers[0]) if len(carriers) else None
