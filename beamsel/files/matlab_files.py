"""MATLAB's -v4, -v6 and -v7 files. SciPy reads them, except for large plain arrays, which are mapped."""

import math
import struct
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from beamsel.files.contents import (
    CELL_ARRAY,
    Contents,
    Loaded,
    Mapped,
    TwoParts,
    Variable,
    is_numeric,
    require_fits_memory,
    require_length,
)

# From MathWorks' "MAT-File Format": after the header, elements of (type, byte count, bytes).
HEADER_BYTES = 128
INT8, INT32, UINT32, SINGLE, DOUBLE, MATRIX = 1, 5, 6, 7, 9, 14
DOUBLE_CLASS, SINGLE_CLASS, COMPLEX_FLAG = 6, 7, 0x800
_MIN_MAPPED_BYTES = 4096


def read_matlab(path: Path) -> Contents:
    contents = Contents(_plain_arrays(path), from_matlab=True)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        listed = [entry for entry in scipy.io.whosmat(file) if entry[0] not in contents.arrays]
        wanted = []
        for name, shape, kind in listed:
            if kind in ("cell", "sparse", "function", "object", "opaque", "logical"):
                contents.others[name] = CELL_ARRAY if kind == "cell" else f"{kind}, not a full numeric array"
            elif not name.startswith("__"):
                require_fits_memory(math.prod(shape) * (8 if kind == "single" else 16), f"{name} in {path}")
                wanted.append(name)
        file.seek(0)
        loaded = scipy.io.loadmat(file, variable_names=wanted) if wanted else {}
    for name in wanted:
        _add(contents, name, loaded[name])
    return contents


def _add(contents: Contents, name: str, value: Any) -> None:
    if not isinstance(value, np.ndarray):
        contents.others[name] = "not a full numeric array"
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _add(contents, f"{name}.{field}", value[field].item())
    elif value.dtype.kind == "U":
        contents.texts[name] = "".join(value.ravel())
    elif is_numeric(value.dtype):
        contents.arrays[name] = Loaded.of(value)
    else:
        contents.others[name] = "a struct array: join it with cat" if value.dtype.names else CELL_ARRAY


def _plain_arrays(path: Path) -> dict[str, Variable]:
    """The uncompressed floating-point arrays. Walking the file also finds out if it is truncated."""
    arrays: dict[str, Variable] = {}
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(HEADER_BYTES)[-2:])
        while order and (tag := file.read(8)):
            kind, size = struct.unpack(order + "II", tag)
            end = file.tell() + size
            require_length(path, end)
            if kind == MATRIX and size >= _MIN_MAPPED_BYTES:
                arrays |= _mapped_matrix(file, order, path)
            file.seek(end)
    return arrays


def _mapped_matrix(file: IO[bytes], order: str, path: Path) -> dict[str, Variable]:
    def element() -> tuple[int, int, int]:
        """The next element's type, offset and size. One of four bytes or fewer shares its tag."""
        start = file.tell()
        kind, size = struct.unpack(order + "II", file.read(8))
        if kind >> 16:
            return kind & 0xFFFF, start + 4, kind >> 16
        file.seek(size + -size % 8, 1)
        return kind, start + 8, size

    def values(dtype: str) -> np.ndarray:
        _, offset, size = element()
        return np.fromfile(path, np.uint8, size, offset=offset).view(order + dtype)

    flags = int(values("u4")[0])
    if flags & 0xFF not in (DOUBLE_CLASS, SINGLE_CLASS):
        return {}
    shape, name = tuple(values("i4").tolist()), values("u1").tobytes().decode()
    parts = []
    for _ in range(2 if flags & COMPLEX_FLAG else 1):
        kind, offset, size = element()
        if kind not in (SINGLE, DOUBLE):  # whole numbers may be stored in a smaller type
            return {}
        part = Mapped(shape, np.dtype(order + ("f4" if kind == SINGLE else "f8")), path, offset, "F")
        if part.nbytes != size:
            raise ValueError(f"{name} does not have the size of its shape, {list(shape)}")
        parts.append(part)
    return {name: TwoParts(*parts) if len(parts) == 2 else parts[0]}
