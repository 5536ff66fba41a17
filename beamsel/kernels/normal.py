"""NumPy's single-precision normal numbers, bit for bit, from the raw words of its generator.

It is the ziggurat method on NumPy's tables, which Numba ships. NumPy fetches each word through a function
pointer and branches on its sign bit, and those two take most of its time.
"""

import math
import platform
from functools import cache

import numpy as np
from numba.np.random import _constants as ziggurat
from numpy import ndarray as Array

from beamsel.kernels.runtime.simd import compiled_exactly

_WIDTHS = np.concatenate([ziggurat.wi_float, -ziggurat.wi_float])  # by layer and sign
_INSIDE, _HEIGHTS = ziggurat.ki_float, ziggurat.fi_float
_TAIL, _INVERSE_TAIL = np.float32(ziggurat.ziggurat_nor_r_f), np.float32(ziggurat.ziggurat_nor_inv_r_f)
_UNIT = np.float32(2**-24)
_BLOCK = 1 << 14  # raw 64-bit words drawn at a time, which stay in cache


def fill(generator: np.random.Generator, out: Array) -> None:
    """`generator.standard_normal(dtype=float32, out=out)` for a fresh generator, which is then used up."""
    if _is_numpys():
        _fill(generator, out.reshape(-1))
    else:
        generator.standard_normal(dtype=np.float32, out=out)


@cache
def _is_numpys() -> bool:
    """NumPy may change its method, and on other processors it may fuse products and so round differently."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return False
    ours = np.empty(4096, np.float32)
    _fill(np.random.default_rng(0), ours)
    return np.array_equal(ours, np.random.default_rng(0).standard_normal(len(ours), np.float32))


def _fill(generator: np.random.Generator, out: Array) -> None:
    left = np.empty(0, np.uint32)
    while len(out):
        words = generator.bit_generator.random_raw(min(len(out) * 9 // 16 + 8, _BLOCK)).view(np.uint32)
        words = np.concatenate([left, words]) if len(left) else words
        used, made = _convert(words, out)
        left, out = words[used:], out[made:]


@compiled_exactly
def _convert(words: Array, out: Array) -> tuple[int, int]:
    """The words used and the numbers made. It stops before a number whose words are not all there."""
    used = made = np.uint64(0)  # unsigned, so that indexing does not test for negative numbers
    one, count, wanted = np.uint64(1), np.uint64(len(words)), np.uint64(len(out))
    while made < wanted and used + one < count:
        word = words[used]
        layer, size = word & np.uint32(0xFF), np.int32(word >> np.uint32(9))
        value = np.float32(size) * _WIDTHS[word & np.uint32(0x1FF)]
        out[made] = value
        if size < _INSIDE[layer]:
            used, made = used + one, made + one
        elif layer:
            height = (_HEIGHTS[layer - one] - _HEIGHTS[layer]) * _uniform(words[used + one]) + _HEIGHTS[layer]
            used, made = used + one + one, made + np.uint64(height < math.exp(-0.5 * value * value))
        else:
            beyond, after = _tail(words, np.int64(used) + 1)
            if after < 0:
                break
            out[made] = -beyond if size & 0x100 else beyond
            used, made = np.uint64(after), made + one
    return int(used), int(made)


@compiled_exactly
def _tail(words: Array, start: int) -> tuple[np.float32, int]:
    """A number beyond the last layer and the next unused word, or −1 if the words run out."""
    for index in range(start, len(words) - 1, 2):
        excess = -_INVERSE_TAIL * np.log1p(-_uniform(words[index]))
        height = -np.log1p(-_uniform(words[index + 1]))
        if height + height > excess * excess:
            return _TAIL + excess, index + 2
    return _TAIL, -1


@compiled_exactly
def _uniform(word: np.uint32) -> np.float32:
    return np.float32(word >> np.uint32(8)) * _UNIT
