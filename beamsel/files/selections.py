"""Beams chosen elsewhere: a matrix with one row per sample, from any of the formats."""

import os
import re
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.files.contents import Contents, reading
from beamsel.files.dataset import require_known_version
from beamsel.files.delimited import NumberParser, read_text, rows
from beamsel.files.formats import existing_path, read_contents


def read_selection_array(
    path: str | os.PathLike[str], variable: str | None = None, index_base: int | None = None
) -> np.ndarray:
    """The real matrix [sample, rf_chain] as the user's program shows it. Its indices are left as they are."""
    file = existing_path(os.fspath(path))
    if file.is_dir():
        raise InputError(f"{file} is a folder; give the file that holds the beams")
    contents = read_contents(file)
    if contents is None:
        return _text_matrix(file)
    with reading(file):
        require_known_version(contents, file)
        stated = contents.arrays.get("index_base")
        if index_base is not None and stated is not None and (base := stated.read().flat[0]) != index_base:
            raise InputError(f"{file} says that it counts beams from {base:g}; give --index-base {base:g}")
        return _stored_matrix(contents, variable, file)


def _stored_matrix(contents: Contents, variable: str | None, path: Path) -> np.ndarray:
    matrices = {
        name: array
        for name, array in contents.arrays.items()
        if len(array.shape) in (1, 2) and 0 not in array.shape and not array.is_complex
    }
    if variable is None:
        candidates = [name for name, array in matrices.items() if len(matrices) == 1 or max(array.shape) > 1]
        if len(candidates) > 1:
            raise InputError(
                f"{path} holds {contents}; name the one with the beams, as in {path}:{candidates[0]}"
            )
        variable = candidates[0] if candidates else None
    key = (variable or "").strip("/").replace("/", ".")
    if key not in matrices:
        named = f" named {variable!r}" if variable else ""
        raise InputError(
            f"{path} has no real matrix{named}; it holds {contents}; give one row of beams per sample"
        )
    values = np.atleast_2d(matrices[key].read())
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64)


def _text_matrix(path: Path) -> np.ndarray:
    text = re.sub(r"[#%][^\r\n]*", "", read_text(path))
    last_line = text.rstrip().rpartition("\n")[2]
    delimiter = next((mark for mark in ";\t,|" if mark in last_line), " ")
    parser = NumberParser(path)
    matrix: list[list[float]] = []
    headed = False
    for line, cells in rows(text, delimiter, path):
        while not cells[-1]:
            cells.pop()
        if not matrix and cells[0] and not re.fullmatch(r"[-+]?\d[-+\d.,e]*|nan", cells[0], re.IGNORECASE):
            headed = True
            continue
        if not cells[0]:
            raise InputError(
                f"{path}, line {line}: the first cell is blank; save the beams alone, without an index column"
            )
        if matrix and len(cells) != len(matrix[0]):
            raise InputError(
                f"{path}, line {line}: sample {len(matrix)} has {len(cells)} beams, but the first has "
                f"{len(matrix[0])}; give every sample as many"
            )
        matrix.append([parser.real(cell, line, "a beam") for cell in cells])
    if not matrix:
        raise InputError(f"{path} has no rows of numbers; give one row of beams per sample")
    if matrix[0] == list(range(len(matrix[0]))) and matrix.count(matrix[0]) == 1 < len(matrix) and not headed:
        raise InputError(
            f"{path} starts with 0, 1, 2 and so on, like pandas' column numbers; "
            "save it with header=False, or put a row of column names first if that is a sample"
        )
    return np.array(matrix)
