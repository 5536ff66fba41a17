"""Vectors of 8 doubles or 16 singles, which LLVM maps to the registers of whatever CPU it runs on.

Numba's own vectoriser takes only innermost loops and keeps their sums in memory. With this type the loop
over users is innermost and its sums stay in registers, which is three to five times faster here.

Vectors take + − × ÷, with each other or with a float. Arrays must be contiguous, and an index is a tuple.
The functions with no body exist only inside kernels; `instructions` has their code.
"""

import math
from typing import Any

import numpy as np
from numpy import ndarray as Array

WIDTH, SINGLE_WIDTH = 8, 16
Index = tuple[int, ...]


def aligned(shape: tuple[int, ...]) -> Array:
    """Unset doubles that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.empty(size + WIDTH)
    start = -(room.ctypes.data // 8) % WIDTH
    return room[start : start + size].reshape(shape)


def vectors(shape: tuple[int, ...]) -> Array:
    """Unset singles, with one more axis for the lanes."""
    return aligned((*shape, WIDTH)).view(np.float32)


def load(array: Array, index: Index) -> Any:
    """The vector from `array[index]` on."""


def store(array: Array, index: Index, value: Any) -> None:
    """The reverse of `load`."""


def load_pair(array: Array, index: Index) -> Any:
    """The real and imaginary vectors of singles [row, column, 2, lane]."""


def store_pair(array: Array, index: Index, real: Any, imag: Any) -> None:
    """The reverse of `load_pair`."""


def load_strided(array: Array, row: int, column: int, part: int) -> Any:
    """array[row : row + 8, column, part] and the same at part + 1, as doubles; rows past the end read 0."""


def load_square(array: Array, row: int, column: int, part: int) -> Any:
    """array[row : row + 8, column, part : part + 8], which must all exist, as one vector for each part."""


def prefetch(array: Array, index: Index) -> None:
    """Start fetching `array[index]` into the cache, without waiting for it."""


def splat(value: float) -> Any:
    """One number in every lane of doubles."""


def splat_single(value: float) -> Any:
    """One number in every lane of singles."""


def narrow(low: Any, high: Any) -> Any:
    """Two vectors of doubles as one of singles."""


def maximum(left: Any, right: Any) -> Any:
    """Lane by lane; `right` where either is NaN."""


def minimum(left: Any, right: Any) -> Any:
    """Lane by lane; `right` where either is NaN."""


def sqrt(value: Any) -> Any:
    """Of doubles."""


def add_quotient(total: Any, factor: Any, numerator: Any, denominator: Any) -> Any:
    """total + factor·(numerator/denominator) in single precision. A lane of the first two is a complex64."""


def lane_sum(value: Any) -> Any:
    """The sum of the lanes."""


def exponent_of(value: Any) -> Any:
    """⌊log₂⌋ of positive singles."""


def power_of_two(whole: Any) -> Any:
    """Of singles that are whole numbers."""
