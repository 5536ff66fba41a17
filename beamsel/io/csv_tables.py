"""A path table as CSV: one row per path, with each column's unit in its name."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.io.columns import MISSING_DELAY, Column, choose_columns, in_si_units, quantity_of
from beamsel.io.contents import Contents
from beamsel.io.delimited import DELIMITERS, NumberParser, is_comment, read_text, rows
from beamsel.io.repeats import is_repeat, row_hashes
from beamsel.io.stations import Labels, plain_label, rows_of_one_station
from beamsel.io.tables import (
    checked_table,
    column_remarks,
    column_warnings,
    one_carrier_hz,
    require_table_shape,
    struct_of,
)
from beamsel.path_table import PathTable

_HEAD_CHARACTERS = 1 << 16
_MAX_TITLE_ROWS = 200
_COMPLEX = ("gain", "second")


@dataclass
class _Body:
    labels: list[str]  # of the users, as they first appear
    user: np.ndarray  # for each row, like the rest
    lines: np.ndarray
    values: dict[str, np.ndarray]
    spare: dict[str, Labels]  # the columns that are no part of a path


def read_csv_table(
    path: Path, encoding: str | None = None, transmitter: str | None = None, gain_unit: str | None = None
) -> PathTable:
    return table_of_rows(read_text(path, encoding), path, transmitter, gain_unit)


def as_rows(contents: Contents) -> str | None:
    """As CSV, if the entries are a table's columns with a row per path: a user is then in several rows."""
    prefix = struct_of(contents)
    arrays = {name.removeprefix(prefix): column for name, column in contents.arrays.items()}
    by_quantity = {quantity_of(name): column for name, column in arrays.items()}
    user, delay = by_quantity.get("user"), by_quantity.get("delay")
    if user is None or delay is None or user.shape != delay.shape:
        return None
    count = math.prod(user.shape)
    if count not in user.shape or len(np.unique(user.read())) == count:
        return None

    from pandas import DataFrame

    columns = {
        name: np.broadcast_to(column.read().ravel(), count)
        for name, column in arrays.items()
        if math.prod(column.shape) in (1, count)
    }
    return DataFrame(columns).to_csv(index=False)


def table_of_rows(text: str, path: Path, transmitter: str | None, gain_unit: str | None) -> PathTable:
    delimiter, header_line, header = _find_header(text, path)
    columns = choose_columns(header, path, with_user=True)
    cells = ((line, cells) for line, cells in rows(text, delimiter, path) if line > header_line)
    body = _read_body(cells, header, columns, path)
    kept = np.flatnonzero(rows_of_one_station(body.user, body.spare, transmitter, path))
    warnings = _similar_labels(body.labels, path)

    values, lines = {name: column[kept] for name, column in body.values.items()}, body.lines[kept]
    by_row = in_si_units(values, columns, gain_unit, path)
    if "gain" in values and "phase" not in values and not np.nan_to_num(values["gain"].imag).any():
        raise InputError(f"{path} gives real gains and no phase; add a column phase_deg or phase_rad")
    beyond = np.abs(by_row["aod_zenith_rad"] - math.pi / 2) > math.pi / 2 + 1e-2
    if "elevation" in values and beyond.any():
        raise InputError(
            f"{path}, line {lines[beyond][0]}: the elevation is more than 90° from the horizon; "
            "if it is measured from +z, as DeepMIMO's is, name the column aod_zenith with its unit"
        )
    if (repeats := _repeated_paths(by_row, body.user[kept])).any():
        by_row["delay_s"][repeats] = MISSING_DELAY
        warnings.append(
            f"{repeats.sum()} rows of {path} repeat an earlier row, from line {lines[repeats][0]} on, "
            "and are left out"
        )
    by_user = _by_user(by_row | {"line": lines}, body.user[kept], path)
    carrier_hz = (
        one_carrier_hz(values["carrier"] * columns["carrier"].factor, path) if "carrier" in values else None
    )
    table = checked_table(
        by_user, carrier_hz, path, lambda user, number: f"line {by_user['line'][user, number]}"
    )
    remarks = column_remarks(values, columns, gain_unit, list(body.spare))
    if transmitter is not None:
        remarks = (f"Transmitter {transmitter}: {len(kept)} of {len(body.user)} rows.", *remarks)
    return replace(table, remarks=remarks, warnings=(*warnings, *column_warnings(values, columns, path)))


def _find_header(text: str, path: Path) -> tuple[str, int, list[str]]:
    """The separator and the row that give the most known column names."""
    candidates = [
        (len({quantity_of(cell) for cell in cells} - {None}), delimiter, line, cells)
        for delimiter in DELIMITERS
        for line, cells in islice(rows(text[:_HEAD_CHARACTERS], delimiter, path), _MAX_TITLE_ROWS)
    ]
    if not any(known for known, *_ in candidates):
        raise InputError(
            f"{path} is neither a file of arrays nor a path table with a header; start a table with "
            "user,gain_real,gain_imag,delay_ns,aod_azimuth_deg,aod_zenith_deg"
        )
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _read_body(
    body: Iterator[tuple[int, list[str]]], header: list[str], columns: dict[str, Column], path: Path
) -> _Body:
    parser = NumberParser(path)
    positions = {quantity: header.index(column.name) for quantity, column in columns.items()}
    named, needed = max(at for at, cell in enumerate(header) if cell) + 1, max(positions.values()) + 1
    spare = {at: Labels() for at in range(named) if at not in positions.values()}
    user_at = positions.pop("user")
    numbers = {quantity: array("d") for quantity in positions}
    labels: dict[str, int] = {}
    users, lines = array("q"), array("q")
    for line, cells in body:
        if cells == header or is_comment(cells[0]):
            continue
        if len(cells) < needed or any(cells[named:]):
            raise InputError(
                f"{path}, line {line}: there are {len(cells)} cells under a header of {named}; "
                "complete or remove the row (decimal commas need semicolons between the cells)"
            )
        if not cells[user_at] or cells[user_at].startswith("#"):
            found = repr(cells[user_at]) if cells[user_at] else "blank"
            raise InputError(f"{path}, line {line}: the user is {found}; name the user on every row")
        users.append(labels.setdefault(plain_label(cells[user_at]), len(labels)))
        lines.append(line)
        for quantity, at in positions.items():
            if quantity in _COMPLEX:
                value = parser.number(cells[at], line, header[at], is_complex=True)
                numbers[quantity].extend((value.real, value.imag))
            else:
                numbers[quantity].append(parser.number(cells[at], line, header[at]))
        for at, column in spare.items():
            column.add(cells[at] if at < len(cells) else "")
    if not lines:
        raise InputError(f"{path} has a header but no rows; add one row per path")
    values = {
        name: np.array(each).view(complex if name in _COMPLEX else float) for name, each in numbers.items()
    }
    by_name = {header[at] or f"column {at + 1}": column for at, column in spare.items()}
    return _Body(list(labels), np.array(users), np.array(lines), values, by_name)


def _repeated_paths(by_row: dict[str, np.ndarray], user: np.ndarray) -> np.ndarray:
    repeats = is_repeat(row_hashes(np.column_stack([user, *by_row.values()])))
    return repeats & (np.abs(by_row["gain"]) > 0) & (by_row["delay_s"] != MISSING_DELAY)


def _similar_labels(labels: list[str], path: Path) -> list[str]:
    first_like: dict[str, str] = {}
    for label in labels:
        first = first_like.setdefault(re.sub(r"\s|(?<![\d.,])0+(?=\d)", "", label.casefold()), label)
        if first != label:
            return [
                f"the users {first!r} and {label!r} of {path} differ only in case, spaces or leading zeros, "
                "and count as two; if they are one user, spell them alike"
            ]
    return []


def _by_user(by_row: dict[str, np.ndarray], user: np.ndarray, path: Path) -> dict[str, np.ndarray]:
    """Columns of rows as zero-padded [user, path] arrays, with the users as they first appear."""
    _, first_row, user = np.unique(user, return_index=True, return_inverse=True)
    _, user, counts = np.unique(first_row[user], return_inverse=True, return_counts=True)
    shape = len(counts), int(counts.max())
    require_table_shape({"paths": shape}, path)
    order = np.argsort(user, kind="stable")
    present = np.arange(shape[1]) < counts[:, None]
    table = {name: np.zeros(shape, column.dtype) for name, column in by_row.items()}
    for name, column in by_row.items():
        table[name][present] = column[order]
    return table
