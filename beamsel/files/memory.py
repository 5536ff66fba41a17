"""Tensors and arrays, alone or in dicts and lists, as the contents of a file."""

import hashlib
from collections.abc import Mapping
from numbers import Real

import numpy as np
import torch

from beamsel.files.contents import Contents, Loaded, is_numeric

_WIDER = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}  # NumPy has neither


def read_memory(data: object) -> Contents:
    contents = Contents()
    _add(contents, "", data)
    return contents


def contents_hash(contents: Contents) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(contents.arrays.items()):
        digest.update(f"{name} {array}".encode())
        digest.update(np.ascontiguousarray(array.read()).data)
    return digest.hexdigest()


def _add(contents: Contents, name: str, value: object) -> None:
    if isinstance(value, torch.Tensor) and value.layout == torch.strided:
        value = value.to(_WIDER.get(value.dtype, value.dtype)).numpy(force=True)
    if isinstance(value, Mapping | list | tuple):
        for key, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            _add(contents, f"{name}.{key}".removeprefix("."), entry)
    elif isinstance(value, str):
        contents.texts[name] = value
    elif isinstance(value, Real):
        contents.arrays[name] = Loaded.of(np.array(value, float))
    elif isinstance(value, np.ndarray) and is_numeric(value.dtype):
        contents.arrays[name] = Loaded.of(value)
    else:
        contents.others[name] = "not a dense numeric tensor"
