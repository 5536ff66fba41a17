"""PyTorch's .pt: a tensor, or dicts and lists of tensors. Loading runs no code from the file."""

import io
import pickle
import warnings
import zipfile
from pathlib import Path

import torch

from beamsel.errors import InputError
from beamsel.io.contents import Contents, require_fits_memory
from beamsel.io.memory import read_memory


def read_torch(path: Path) -> Contents:
    zipped = zipfile.is_zipfile(path)
    require_fits_memory(path.stat().st_size, path)
    try:
        with warnings.catch_warnings(action="ignore"):
            # From memory, a damaged length in the older format cannot ask for more bytes than there are.
            source = path if zipped else io.BytesIO(path.read_bytes())
            saved = torch.load(source, map_location="cpu", weights_only=True, mmap=zipped)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} holds pickled objects, which could run code; "
            "save a tensor or a dict of tensors with torch.save (torch.from_numpy converts an array)"
        ) from error
    return read_memory(saved)
