"""NumPy's .npy and .npz. Only headers are read here, and nothing is ever unpickled."""

import struct
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from beamsel.io.contents import Contents, Loaded, Mapped, holds_numbers

_MAX_TEXT_BYTES = 16 << 20
_ALWAYS_CHECKED_BYTES = 64 << 20


def read_npy(path: Path) -> Contents:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        contents = Contents()
        if holds_numbers(dtype):
            contents.add_array("", Mapped(shape, dtype, path, file.tell(), "F" if fortran else "C"))
        else:
            contents.others[""] = _describe(dtype)
    return contents


def read_npz(path: Path) -> Contents:
    contents = Contents()
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                contents.others[name] = "a zipped file: unpack it"
                continue
            with archive.open(member) as file:
                shape, fortran, dtype = _header(file)
                header_bytes = file.tell()
            whole = Loaded(shape, dtype, partial(_read_member, path, member.filename))
            if not dtype.hasobject and header_bytes + whole.nbytes > member.file_size:
                raise EOFError(f"{name} is shorter than its shape, {list(shape)}")
            if dtype.kind == "U" and shape == () and whole.nbytes <= _MAX_TEXT_BYTES:
                contents.texts[name] = str(whole.read())
            elif not holds_numbers(dtype):
                contents.others[name] = _describe(dtype)
            # Mapping skips the archive's checksum, so it is kept for arrays too large to hold.
            elif member.compress_type == zipfile.ZIP_STORED and whole.nbytes > _ALWAYS_CHECKED_BYTES:
                offset = _data_offset(path, member) + header_bytes
                contents.add_array(name, Mapped(shape, dtype, path, offset, "F" if fortran else "C"))
            else:
                contents.add_array(name, whole)
    return contents


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    return read(file)


def _describe(dtype: np.dtype) -> str:
    return "pickled objects, which could run code: save plain arrays" if dtype.hasobject else dtype.name


def _read_member(path: Path, member: str) -> np.ndarray:
    with np.load(path, allow_pickle=False) as archive:
        return archive[member]


def _data_offset(path: Path, member: zipfile.ZipInfo) -> int:
    """A member's bytes follow a 30-byte header, which ends with the lengths of two more fields."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
