"""An array of channels in a file, read a few samples or users at a time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from beamsel.errors import InputError
from beamsel.files.axes import AXES_LEGEND, axis_letters
from beamsel.files.contents import Contents, Variable, reading
from beamsel.files.dataset import CHANNELS, description
from beamsel.files.layout import Layout, choose_variable, name_axes
from beamsel.sources.settings import ChannelFile
from beamsel.tensors import Channels


@dataclass(frozen=True, eq=False)
class StoredArray:
    path: Path
    name: str  # empty in a file that is one array
    variable: Variable
    layout: Layout
    domain: str
    from_matlab: bool
    settings: dict[str, object]  # the system that a generated dataset was made for

    def __str__(self) -> str:
        return _label(self.name, self.path)

    def rows(self, letter: str, rows: np.ndarray) -> Channels:
        """Ascending samples (S) or users (U) as [S, K, N, U], finite and in the stored precision."""
        with reading(self.path):
            if letter in self.layout.letters:
                values = self.variable.take(self.layout.letters.index(letter), rows)
            else:
                values = self.variable.read()
        if not np.isfinite(values).all():
            raise self._not_finite(values, letter, rows)
        return torch.from_numpy(np.require(self.layout.arrange(values), requirements="W"))

    def _not_finite(self, values: np.ndarray, letter: str, rows: np.ndarray) -> InputError:
        found = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        axes = self.layout.letters
        index = [int(rows[i] if axis == letter else i) for axis, i in zip(axes, found, strict=True)]
        words = {"S": "sample", "K": "subcarrier", "N": self.domain, "U": "user"}
        where = ", ".join(f"{word} {index[axes.index(axis)]}" for axis, word in words.items() if axis in axes)
        shown = (
            f"{self.name}{tuple(i + 1 for i in index)} in MATLAB" if self.from_matlab else f"index {index}"
        )
        fault = "NaN" if np.isnan(values[found]) else "infinite"
        return InputError(f"{self} is {fault} at {where}, counted from 0 ({shown}); replace or remove it")


def stored_array(contents: Contents, path: Path, file: ChannelFile) -> StoredArray:
    """The array that the flags, or the file's own description, point to."""
    own = description(contents) if file.variable in (None, CHANNELS) else None
    name, variable = choose_variable(contents, CHANNELS if own else file.variable, path)
    what = _label(name, path)
    if 0 in variable.shape or not variable.shape:
        raise InputError(f"{what} is {variable}, which holds no channels; give an array of beams and users")
    axes, domain = (own.axes, own.domain) if own else (file.axes, file.domain)
    if axes is None or domain is None:
        missing = [f"--axes with its axes in that order ({AXES_LEGEND}), such as {_example(variable)}"]
        missing = missing * (axes is None)
        missing += ["--domain antenna (the lens is still to be applied) or --domain beam"] * (domain is None)
        raise InputError(f"{what} is {variable}; add {', and '.join(missing)}")
    if axis_letters(file.axes or axes) != axis_letters(axes) or file.domain not in (None, domain):
        raise InputError(f"{path} states axes {axes} and domain {domain}; leave out --axes and --domain")
    layout = name_axes(axes, variable, contents.from_matlab, what)
    return StoredArray(path, name, variable, layout, domain, contents.from_matlab, own.system if own else {})


def _label(name: str, path: Path) -> str:
    return f"{name} in {path}" if name else str(path)


def _example(variable: Variable) -> str:
    return {2: "N,U", 3: "K,N,U"}.get(sum(size != 1 for size in variable.shape), "S,K,N,U")
