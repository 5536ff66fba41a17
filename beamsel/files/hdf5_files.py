"""HDF5: plain, MATLAB's -v7.3 and Octave's -hdf5. The last two store their axes reversed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from beamsel.files.contents import CELL_ARRAY, Contents, Variable, along, is_numeric, to_complex

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_MAX_TEXT_LENGTH = 1 << 22


@dataclass(eq=False)
class Hdf5Variable(Variable):
    """Opens the file for each read, so that it can be pickled and forked."""

    path: Path
    location: str
    reversed_axes: bool

    def take(self, axis: int, rows: np.ndarray) -> np.ndarray:
        return self._select(along(len(self.shape) - 1 - axis if self.reversed_axes else axis, rows))

    def _read(self) -> np.ndarray:
        return self._select(())

    def _select(self, index: tuple[Any, ...]) -> np.ndarray:
        with _open(self.path) as file:
            values = np.asarray(file[self.location][index])
        if parts := _complex_parts(values.dtype):
            values = to_complex(values[parts[0]], values[parts[1]])
        return values.T if self.reversed_axes else values


def read_hdf5(path: Path) -> Contents:
    contents = Contents()
    with _open(path) as file:
        _add_group(contents, file, "", path)
    return contents


def _open(path: Path) -> h5py.File:
    # Locks fail on many cluster file systems, and a reader needs none.
    return h5py.File(path, "r", locking=False)


def _add_group(contents: Contents, group: h5py.Group, prefix: str, path: Path) -> None:
    for key in group:
        name = prefix + key
        if key.startswith("#"):  # MATLAB's own bookkeeping
            continue
        if isinstance(group.get(key, getlink=True), h5py.ExternalLink):
            contents.others[name] = "a link to another file: give that file"
            continue
        node = group.get(key)
        if node is None:
            continue
        kind = _text(node.attrs.get("MATLAB_class", ""))
        empty = "MATLAB_empty" in node.attrs or "OCTAVE_EMPTY_MATRIX" in node.attrs
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            kind, node = _text(node["type"][()]), node.get("value")
        contents.from_matlab |= bool(kind)
        if kind == "cell":
            contents.others[name] = CELL_ARRAY
        elif empty:
            contents.others[name] = "empty"
        elif isinstance(node, h5py.Dataset):
            _add_dataset(contents, node, name, kind, path)
        elif isinstance(node, h5py.Group) and kind in ("", "struct", "scalar struct"):
            _add_group(contents, node, name + ".", path)
        else:
            contents.others[name] = f"{kind}, not a full array"


def _add_dataset(contents: Contents, dataset: h5py.Dataset, name: str, kind: str, path: Path) -> None:
    dtype = dataset.dtype
    if parts := _complex_parts(dtype):
        dtype = np.result_type(dtype[parts[0]], np.complex64)
    if (
        dataset.shape is None
        or "MATLAB_object_decode" in dataset.attrs
        or kind.startswith(("logical", "bool"))
    ):
        contents.others[name] = kind or "empty"
    elif kind in ("char", "string", "sq_string") and dataset.size <= _MAX_TEXT_LENGTH:
        contents.texts[name] = "".join(chr(code % 2**16) for code in dataset[()].T.ravel().tolist())
    elif h5py.check_string_dtype(dtype) and dataset.shape == ():
        contents.texts[name] = _text(dataset[()])
    elif is_numeric(dtype):
        shape = dataset.shape[::-1] if kind else dataset.shape
        contents.arrays[name] = Hdf5Variable(shape, dtype, path, dataset.name, reversed_axes=bool(kind))
    else:
        contents.others[name] = kind or "not numbers"


def _complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    spelling = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PART_NAMES:
        if set(spelling) == {real, imag}:
            return spelling[real], spelling[imag]
    return None


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
