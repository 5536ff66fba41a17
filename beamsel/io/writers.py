"""Streaming batches into .npz, HDF5 and .mat files.

Each writer takes the shape [S, K, N, U], its complex64 batches, and a function that gives the
other entries once the batches are used up.
"""

import io
import math
import struct
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

import h5py
import numpy as np
import scipy.io
from numpy.lib import format as npy

from beamsel.io import matlab_files as mat
from beamsel.io.dataset import CHANNELS, Entries

Shape = tuple[int, int, int, int]

MAX_V6_BYTES = 2**31 - 1024  # MATLAB's limit on one variable before -v7.3
_MATLAB_COMPLEX = np.dtype([("real", "<f4"), ("imag", "<f4")])


def write_npz(path: Path, shape: Shape, batches: Iterable[np.ndarray], rest: Callable[[], Entries]) -> None:
    # ZipInfo has a fixed date, so the same channels make the same bytes.
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open(zipfile.ZipInfo(f"{CHANNELS}.npy"), "w", force_zip64=True) as member:
            npy.write_array_header_1_0(member, {"descr": "<c8", "fortran_order": False, "shape": shape})
            for batch in batches:
                member.write(batch.astype("<c8", copy=False).tobytes())
        for name, value in rest().items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(value), allow_pickle=False)


def write_hdf5(path: Path, shape: Shape, batches: Iterable[np.ndarray], rest: Callable[[], Entries]) -> None:
    # Through a Python file, a full disk is an OSError and not a failure inside the HDF5 library.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        _fill(file.create_dataset(CHANNELS, shape, np.complex64), batches)
        file.update(rest())


def write_matlab(
    path: Path, shape: Shape, batches: Iterable[np.ndarray], rest: Callable[[], Entries]
) -> None:
    """Version 6 where it fits, because SciPy and Octave read that too; else version 7.3."""

    def as_doubles() -> Entries:
        return {name: _as_double(value) for name, value in rest().items()}

    samples, subcarriers, antennas, users = shape
    # Column-major N×U×K×S is row-major [S, K, U, N], in which batches follow one another.
    stored = (np.ascontiguousarray(batch.swapaxes(2, 3)) for batch in batches)
    write = _write_v6 if 8 * math.prod(shape) <= MAX_V6_BYTES else _write_v73
    write(path, (samples, subcarriers, users, antennas), stored, as_doubles)


def _as_double(value: str | np.ndarray) -> str | np.ndarray:
    if isinstance(value, str):
        return value
    return np.atleast_2d(value).astype(complex if np.iscomplexobj(value) else float)


def _write_v6(path: Path, shape: Shape, batches: Iterable[np.ndarray], rest: Callable[[], Entries]) -> None:
    """SciPy's writer needs all of H in memory, so it writes only the small entries."""

    def tag(kind: int, size: int) -> bytes:
        return struct.pack("<II", kind, size)

    part_bytes = 4 * math.prod(shape)
    padded = part_bytes + -part_bytes % 8
    head = tag(mat.UINT32, 8) + struct.pack("<II", mat.SINGLE_CLASS | mat.COMPLEX_FLAG, 0)
    head += tag(mat.INT32, 16) + struct.pack("<4i", *shape[::-1])
    head += tag(mat.INT8, len(CHANNELS)) + CHANNELS.encode().ljust(8, b"\0")
    with path.open("wb") as file:
        file.write(_matlab_header("5.0", 1) + tag(mat.MATRIX, len(head) + 2 * (8 + padded)) + head)
        real_at = file.tell() + 8
        imag_at = real_at + padded + 8
        for start in (real_at, imag_at):
            file.seek(start - 8)
            file.write(tag(mat.SINGLE, part_bytes))
        written = 0
        for batch in batches:
            for start, part in ((real_at, batch.real), (imag_at, batch.imag)):
                file.seek(start + written)
                file.write(part.astype("<f4").tobytes())
            written += 4 * batch.size
        small = io.BytesIO()
        scipy.io.savemat(small, rest())
        file.seek(imag_at + padded)
        file.write(small.getvalue()[mat.HEADER_BYTES :])


def _write_v73(path: Path, shape: Shape, batches: Iterable[np.ndarray], rest: Callable[[], Entries]) -> None:
    with path.open("w+b") as raw:
        with h5py.File(raw, "w", userblock_size=512) as file:
            channels = file.create_dataset(CHANNELS, shape, _MATLAB_COMPLEX)
            channels.attrs["MATLAB_class"] = np.bytes_("single")
            _fill(channels, (batch.view(_MATLAB_COMPLEX) for batch in batches))
            for name, value in rest().items():
                if isinstance(value, str):
                    file[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
                    file[name].attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=np.int32(2))
                else:
                    file[name] = value.T
                    file[name].attrs["MATLAB_class"] = np.bytes_("double")
        raw.seek(0)
        raw.write(_matlab_header("7.3", 2))


def _matlab_header(version: str, code: int) -> bytes:
    title = f"MATLAB {version} MAT-file, written by beamsel".encode()
    return struct.pack("116s9xB2s", title.ljust(116), code, b"IM")


def _fill(dataset: h5py.Dataset, batches: Iterable[np.ndarray]) -> None:
    start = 0
    for batch in batches:
        dataset[start : start + len(batch)] = batch
        start += len(batch)
