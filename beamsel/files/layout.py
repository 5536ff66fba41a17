"""Which array of a file holds the channels, and which of its axes is which."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.files.axes import AXES_LEGEND, axis_letters
from beamsel.files.contents import Contents, TwoParts, Variable, to_complex

_UNNAMED = "-"
_IMAGINARY_OF = {"real": "imag", "Real": "Imag", "REAL": "IMAG", "re": "im", "Re": "Im", "r": "i", "R": "I"}


@dataclass(frozen=True)
class Layout:
    letters: str  # one for each stored axis
    shape: tuple[int, ...]

    def size(self, letter: str) -> int:
        return self.shape[self.letters.index(letter)] if letter in self.letters else 1

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """Rows of the stored array as a complex array [S, K, N, U]."""
        missing = [letter for letter in "SKNUC" if letter not in self.letters]
        letters = [*self.letters.replace(_UNNAMED, ""), *missing]
        kept = [size for size, letter in zip(values.shape, self.letters, strict=True) if letter != _UNNAMED]
        parts = values.reshape(kept + [1] * len(missing)).transpose([letters.index(name) for name in "SKNUC"])
        joined = to_complex(parts[..., 0], parts[..., 1]) if "C" in self.letters else parts[..., 0]
        double = np.result_type(joined.dtype, np.complex64) != np.complex64
        return np.ascontiguousarray(joined, np.complex128 if double else np.complex64)


def choose_variable(contents: Contents, wanted: str | None, path: Path) -> tuple[str, Variable]:
    """The array asked for, or else the only one that can be channels."""
    if wanted is None:
        wanted = _only_candidate(contents, path)
    parts = [contents.named(name, path) for name in wanted.split(",")]
    if len(parts) == 1:
        return wanted, parts[0]
    if len(parts) > 2 or parts[0].shape != parts[1].shape or parts[0].is_complex or parts[1].is_complex:
        raise InputError(
            f"--variable {wanted} names {' and '.join(map(str, parts))}; "
            "name one array, or two real ones of one shape as REAL,IMAG"
        )
    return wanted, TwoParts(*parts)


def _only_candidate(contents: Contents, path: Path) -> str:
    if len(contents.arrays) == 1:
        return next(iter(contents.arrays))
    matrices = [name for name, array in contents.arrays.items() if sum(n > 1 for n in array.shape) >= 2]
    if len(matrices) == 1:
        return matrices[0]
    for real, imag in (matrices, matrices[::-1]) if len(matrices) == 2 else ():
        if imag in _imaginary_names(real):
            return f"{real},{imag}"
    if not contents.arrays:
        raise InputError(f"{path} has no numeric array; it holds {contents}")
    raise InputError(f"{path} holds {contents}; pick the channels with --variable NAME (or REAL,IMAG)")


def _imaginary_names(real: str) -> set[str]:
    """'H_im' for 'H_re', 'imagH' for 'realH', 'Hi' for 'Hr'."""
    return {
        re.sub(pattern.format(mark), other, real)
        for mark, other in _IMAGINARY_OF.items()
        for pattern in ("^{}", "{}$")
    }


def name_axes(axes: str, variable: Variable, from_matlab: bool, what: str) -> Layout:
    """Match the user's names to all of the stored axes, or else to those longer than 1."""
    shape, letters = variable.shape, axis_letters(axes)
    named = _match(letters, shape, from_matlab)
    if named is None and not variable.is_complex and shape[-1:] == (2,) and "C" not in letters:
        named = _match(letters + "C", shape, from_matlab=False)
    if named is None:
        long = [size for size in shape if size != 1]
        raise InputError(
            f"--axes {axes} names {len(letters)} axes, but {what} is {variable}; "
            f"name the {len(long)} of length {long}, in that order ({AXES_LEGEND})"
        )
    layout = Layout(named, shape)
    if "C" in named and (variable.is_complex or layout.size("C") != 2):
        raise InputError(f"{what} is {variable}, but C is an axis of two real numbers; correct --axes")
    if "U" not in letters and _UNNAMED not in named and not from_matlab:
        raise InputError(f"--axes {axes} has no user axis, and {what} is {variable}; name one axis U")
    return layout


def _match(letters: str, shape: tuple[int, ...], from_matlab: bool) -> str | None:
    if len(letters) == len(shape):
        return letters
    if len(letters) == sum(size != 1 for size in shape):
        following = iter(letters)
        return "".join(_UNNAMED if size == 1 else next(following) for size in shape)
    # MATLAB shows one sample of N×U×K×S as N×U×K.
    if from_matlab and len(letters) > len(shape) and set(letters[len(shape) :]) <= set("SK"):
        return letters[: len(shape)]
    return None
