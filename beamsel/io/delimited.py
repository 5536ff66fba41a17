"""Delimited text as people and spreadsheets save it: encodings, separators and numbers."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from beamsel.errors import InputError
from beamsel.io.contents import reading

MAX_TEXT_BYTES = 1 << 30
DELIMITERS = (";", "\t", ",", "|", " ")
BLANKS = ("", "na", "n/a", "#n/a", "null", "none", "-")


def read_text(path: Path, encoding: str | None = None) -> str:
    size = path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{path} has {size:,} bytes, above the limit for text of 1 GiB; save it as .npz")
    with reading(path):
        data = path.read_bytes()
    used: str = json.detect_encoding(data)
    if used not in ("utf-8-sig", "utf-16", "utf-32"):  # which a byte-order mark gives
        used = encoding or _unmarked(data)
    try:
        # Names and numbers are ASCII in every code page, so a stray byte in a title does no harm.
        text = data.decode(used, errors="replace" if encoding is None else "strict")
    except (LookupError, ValueError) as error:
        raise InputError(f"{path} cannot be read as {used} ({error}); correct --encoding") from error
    if "\0" in text:
        raise InputError(f"{path} is in no format that can be read; use .npy, .npz, .pt, .mat, HDF5 or CSV")
    return unicodedata.normalize("NFKC", text).replace("\ufeff", "").rstrip("\x1a")


def _unmarked(data: bytes) -> str:
    """UTF-16 without a byte-order mark shows as a zero in every other byte."""
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"


def is_comment(text: str) -> bool:
    """True for what starts with #, unless it is a spreadsheet's error such as #N/A or #REF!."""
    return text.startswith("#") and not re.match(r"#(N/A\b|[A-Z/0]+[!?])", text)


def rows(text: str, delimiter: str, path: Path, blank_rows: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, without the rows that only rule a line or whose cells are blank."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(
        (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines,
        delimiter=delimiter,
        skipinitialspace=True,
    )
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            is_blank_row = len(cells) > 1 and set(cells) <= {"", "-"}
            if any(cell.strip("-=") for cell in cells) or (blank_rows and is_blank_row):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; check its quotation marks") from error


class NumberParser:
    """Reads decimal points or decimal commas, but not both: then one of them groups thousands."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.first_with: dict[str, str] = {}

    def number(self, cell: str, line: int, column: str, is_complex: bool = False) -> Any:
        """A blank cell is NaN. A complex number is as Python (1+2j) or MATLAB (1+2i) writes it."""
        plain = self._plain(cell, line)
        try:
            return complex(re.sub(r"i(?=\)?$)", "j", plain.replace(" ", ""))) if is_complex else float(plain)
        except ValueError:
            raise InputError(
                f"{self.path}, line {line}: {column} is {cell[:40]!r}; give a plain number"
            ) from None

    def _plain(self, cell: str, line: int) -> str:
        for mark in ".,":
            if mark in cell and mark not in self.first_with:
                self.first_with[mark] = f"{cell!r} on line {line}"
                if len(self.first_with) == 2:
                    raise InputError(
                        f"{self.path} has both {self.first_with['.']} and {self.first_with[',']}; "
                        "use one decimal mark and no thousands separator"
                    )
        return "nan" if cell.lower() in BLANKS else cell.replace(",", ".").replace("\u2212", "-")
