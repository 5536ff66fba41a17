"""Telling a file's format from its first bytes, since a .mat file can be any of six things."""

import gzip
import zipfile
from collections.abc import Callable
from pathlib import Path

import h5py

from beamsel.errors import InputError
from beamsel.io import octave_binary
from beamsel.io.contents import MAX_BYTES_IN_MEMORY, Contents, reading, require_fits_memory
from beamsel.io.hdf5_files import read_hdf5
from beamsel.io.matlab_files import is_matlab, read_matlab, read_matlab_4
from beamsel.io.numpy_files import read_npy, read_npz
from beamsel.io.octave_text import is_octave_text, read_octave_text
from beamsel.io.torch_files import read_torch

_HEAD_BYTES = 4096


def existing_path(name: str | Path) -> Path:
    try:
        path = Path(name).expanduser()
        found = path.is_file() or path.is_dir()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{name} cannot be reached ({error}); check the name and its permissions") from error
    if not found:
        raise InputError(f"there is no file {name}; check the name (the current folder is {Path.cwd()})")
    return path


def read_contents(path: Path) -> Contents | None:
    """What a file of arrays holds, or None if the file is to be read as delimited text."""
    with reading(path):
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        suffix = path.suffix.lower()
        if not head:
            raise InputError(f"{path} is empty; copy or save it again")
        if head.startswith(b"version https://git-lfs"):
            raise InputError(f"{path} is a Git LFS pointer, not the data; fetch it with git lfs pull")
        for recognises, read, _ in FORMATS:
            if recognises(path, head):
                return read(path)
        if suffix == ".p2m" or head.startswith((b"# Receiver Set:", b"# <Transmitter Set:")):
            raise InputError(
                f"{path} is from Wireless InSite; make a path table of its .paths file with read_insite in "
                "examples/ray_tracers.py, and pass that as channels= or save it as .npz (docs/channels.md)"
            )
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is a spreadsheet; save it as CSV")
        if suffix in ARRAY_SUFFIXES and not (suffix == ".mat" and head.isascii()):  # save -ascii
            raise InputError(f"{path} is not a {suffix} file, or is damaged; copy or save it again")
        return None


def _read_zip(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if any(member.endswith("/data.pkl") for member in members):
        return read_torch(path)
    if "[Content_Types].xml" in members or "mimetype" in members:
        raise InputError(f"{path} is a spreadsheet; save it as CSV")
    return read_npz(path)


def _is_octave(path: Path, head: bytes) -> bool:
    return head.startswith(octave_binary.MAGIC) or is_octave_text(head)


def _read_octave(path: Path, zipped: bool = False) -> Contents:
    require_fits_memory(path.stat().st_size, path)
    with gzip.open(path) if zipped else path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if not _is_octave(path, head):
            raise InputError(f"{path} is compressed with gzip; unpack it first")
        # Seeking measures a compressed file without holding it.
        require_fits_memory(file.seek(MAX_BYTES_IN_MEMORY + 1) if zipped else 0, path)
        file.seek(0)
        data = file.read()
    if head.startswith(octave_binary.MAGIC):
        return octave_binary.read_octave_binary(data, path)
    return read_octave_text(data)


# Each format's test of a file and its first bytes, its reader and its suffixes. The first that fits is used.
FORMATS: list[tuple[Callable[[Path, bytes], bool], Callable[[Path], Contents], tuple[str, ...]]] = [
    (lambda _, head: head.startswith(b"\x93NUMPY"), read_npy, (".npy",)),
    (lambda _, head: head.startswith(b"PK"), _read_zip, (".npz",)),
    (lambda path, _: h5py.is_hdf5(path), read_hdf5, (".h5", ".hdf5")),
    (is_matlab, read_matlab, (".mat",)),
    (lambda _, head: head.startswith(b"\x1f\x8b"), lambda path: _read_octave(path, zipped=True), ()),
    (_is_octave, _read_octave, ()),
    (lambda _, head: head.startswith(b"\x80"), read_torch, (".pt", ".pth")),  # the older form is a pickle
    (lambda path, head: path.suffix.lower() == ".mat" and b"\0" in head[:4], read_matlab_4, ()),
]
ARRAY_SUFFIXES = {suffix for _, _, suffixes in FORMATS for suffix in suffixes}
