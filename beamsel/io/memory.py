"""Tensors and arrays, alone or in dicts and lists, as the contents of a file."""

import hashlib
from collections.abc import Mapping
from numbers import Number, Real
from typing import Any

import numpy as np
import torch

from beamsel.io.cells import Stacked
from beamsel.io.contents import Cells, Contents, Loaded, Variable, field_name, holds_numbers

_WIDER = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}  # NumPy has neither


def read_memory(data: object) -> Contents:
    contents = Contents()
    _add(contents, "", data)
    return contents


def arrays_hash(arrays: Mapping[str, Variable]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array}".encode())
        if array.shape and 0 not in array.shape:  # in parts, as it may be a view that is not contiguous
            for rows in np.array_split(
                np.arange(array.shape[0]), min(array.shape[0], 1 + (array.nbytes >> 26))
            ):
                digest.update(array.take(0, rows).tobytes())
        else:
            digest.update(array.read().tobytes())
    return digest.hexdigest()


def _add(contents: Contents, name: str, value: Any) -> None:
    if isinstance(value, torch.Tensor) and value.layout == torch.strided:
        value = value.to(_WIDER.get(value.dtype, value.dtype)).numpy(force=True)
    elif hasattr(value, "toarray"):  # SciPy's sparse matrices
        value = value.toarray()
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = value.tolist()
    elif hasattr(value, "__array__") and not isinstance(value, torch.Tensor):
        value = np.asarray(value)
    if isinstance(value, list | tuple) and all(isinstance(entry, Number) for entry in value):
        value = np.array(value)

    if isinstance(value, list | tuple):
        members = [read_memory(entry) for entry in value]
        contents.cells[name] = Cells((len(members),), members.__getitem__)
        alone = [member.arrays[""] for member in members if list(member.arrays) == [""]]
        if len(alone) == len(members) > 1 and len({array.shape[:-1] for array in alone}) == 1:
            contents.arrays[name] = Stacked(alone, (len(alone),))
        else:
            for number, member in enumerate(members):
                contents.include(field_name(name, number), member)
    elif isinstance(value, Mapping):
        for key, entry in value.items():
            _add(contents, field_name(name, key), entry)
    elif isinstance(value, str):
        contents.texts[name] = value
    elif isinstance(value, Real):
        contents.arrays[name] = Loaded.of(np.array(value, float))
    elif isinstance(value, np.ndarray) and holds_numbers(value.dtype):
        contents.add_array(name, Loaded.of(value))
    else:
        contents.others[name] = "not a dense numeric tensor"
