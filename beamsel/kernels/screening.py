"""Tight upper bounds on many beams' marginal gains, in single precision and on 16 subcarriers at a time.

Diffuse paths and noise give all beams much the same energy, so that the bounds of `search` spare none.
These allow for their own rounding, so they can spare a beam its exact score but never change a choice.

With A, t, p and q as in `search`, take B = A/t and y = x/√δ, which keeps both in the range of singles.
Then Proposition 1's κ is ξ/(t + ξ) · P/(1/(δt) + Q − P), where P = yᴴB² y and Q = yᴴB y.
Since |B_ij|² ≤ B_ii B_jj and tr B = 1, rounding moves P and Q by a few ε·U²·Σ_j B_jj |y_j|² at most.
"""

import math
from typing import Any

from numpy import ndarray as Array

from beamsel.kernels.hermitian import copy_row, fill
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import (
    SINGLE_WIDTH,
    WIDTH,
    aligned,
    lane_sum,
    load,
    load_pair,
    maximum,
    minimum,
    narrow,
    prefetch,
    splat_single,
    store,
    store_pair,
    vectors,
)
from beamsel.kernels.runtime.singles import log

Halves = tuple[int, int]

_AHEAD = 3  # beams whose rows are on their way from memory
_EPSILON = 2.0**-24
_RANGE = 1e30  # singles beyond this factor of 1 may have overflowed or underflowed


@compiled
def workspace(subcarriers: int, beams: int, users: int) -> tuple[Array, Array]:
    """The rows y [block, beam, user, 2, lane], and the sample that each beam's row is from."""
    gathered = aligned((beams,))
    fill(gathered, -1.0)
    return vectors((-(-subcarriers // SINGLE_WIDTH), beams, users, 2)), gathered


@compiled
def tighten(
    H: Array,
    sample: int,
    inverse: Array,
    t: Array,
    snr: float,
    ridge: float,
    beams: Array,
    space: tuple[Array, Array],
    bound: Array,
) -> int:
    """Lower the `bound` on the gain of each of `beams` to just above that gain. Returns the best of them."""
    rows, gathered = space
    channel, users = H[sample], rows.shape[2]
    matrix, square = vectors((users, users, 2)), vectors((users, users, 2))
    excess, doubles = vectors((len(beams),)), aligned((users * 4 * WIDTH,))  # excess is Π(1 + κ) − 1
    scale, rounding = 1 / math.sqrt(ridge), _EPSILON * users * (8 * users + 24)
    for n in range(len(beams)):
        store(excess, (n,), splat_single(0.0))
    for block in range(len(rows)):
        # Two blocks of doubles make one of singles. If one is left over, it comes twice and counts once.
        halves, y = (2 * block, min(2 * block + 1, len(inverse) - 1)), rows[block]
        low, high = load(t, (halves[0] * WIDTH,)), load(t, (halves[1] * WIDTH,))
        factor = narrow(snr / (low + snr), (halves[1] - halves[0]) * snr / (high + snr))
        offset = narrow(1.0 / (ridge * low), 1.0 / (ridge * high))
        _narrow_matrix(inverse, halves, 1.0 / low, 1.0 / high, matrix)
        _square(matrix, square)
        for n in range(len(beams)):
            if gathered[beams[n]] != sample:
                for k in range(block * SINGLE_WIDTH, min((block + 1) * SINGLE_WIDTH, len(channel))):
                    prefetch(channel, (k, beams[min(n + _AHEAD, len(beams) - 1)]))
                _narrow_row(channel, halves, beams[n], scale, doubles, y)
            p, q, size = _quadratic_forms(matrix, square, y, beams[n])
            error = rounding * size + 1 / _RANGE
            below = minimum(splat_single(_RANGE), offset + maximum(q - p - 2.0 * error, 0.0))
            kappa = factor * ((p + error) / below)
            store(excess, (n,), load(excess, (n,)) * (1.0 + kappa) + kappa)
    margin = 1 + 1e-5 + 4 * _EPSILON * len(rows)  # for the products and their logarithms
    highest = beams[0]
    for n in range(len(beams)):
        beam, upper = beams[n], margin * lane_sum(log(load(excess, (n,)), 1.0)) + 1 / _RANGE
        gathered[beam] = sample
        if upper < bound[beam]:  # which a NaN from an overflow is not
            bound[beam] = upper
        if bound[beam] > bound[highest]:
            highest = beam
    return highest


@compiled
def _narrow_row(channel: Array, halves: Halves, beam: int, scale: float, doubles: Array, y: Array) -> None:
    for half in range(2):
        copy_row(channel, halves[half] * WIDTH, beam, doubles, 2 * half * WIDTH, 4 * WIDTH)
    for user in range(y.shape[1]):
        at = 4 * user * WIDTH
        real = narrow(scale * load(doubles, (at,)), scale * load(doubles, (at + 2 * WIDTH,)))
        imag = narrow(scale * load(doubles, (at + WIDTH,)), scale * load(doubles, (at + 3 * WIDTH,)))
        store_pair(y, (beam, user), real, imag)


@compiled
def _narrow_matrix(inverse: Array, halves: Halves, low_scale: Any, high_scale: Any, matrix: Array) -> None:
    """Fills in both triangles."""
    low, high = inverse[halves[0]], inverse[halves[1]]
    for i in range(len(matrix)):
        for j in range(i + 1):
            real = narrow(low_scale * load(low, (i, j, 0)), high_scale * load(high, (i, j, 0)))
            imag = narrow(low_scale * load(low, (i, j, 1)), high_scale * load(high, (i, j, 1)))
            store_pair(matrix, (i, j), real, imag)
            store_pair(matrix, (j, i), real, 0.0 - imag)


@compiled
def _square(matrix: Array, square: Array) -> None:
    """Fills in the lower triangle."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            real = imag = splat_single(0.0)
            for k in range(len(matrix)):
                a, b = load_pair(matrix, (i, k))
                c, d = load_pair(matrix, (k, j))
                real, imag = real + a * c - b * d, imag + a * d + b * c
            store_pair(square, (i, j), real, imag)


@compiled
def _quadratic_forms(matrix: Array, square: Array, y: Array, beam: int) -> tuple[Any, Any, Any]:
    """P, Q and Σ_j B_jj |y_j|². The two forms share each product y_i y_j*."""
    p = q = size = splat_single(0.0)
    for i in range(len(matrix)):
        a, b = load_pair(y, (beam, i))
        energy = a * a + b * b
        row_p, row_q = energy * load_pair(square, (i, i))[0], energy * load_pair(matrix, (i, i))[0]
        size = size + row_q
        a, b = a + a, b + b  # for the upper triangle
        for j in range(i):
            c, d = load_pair(y, (beam, j))
            real, imag = a * c + b * d, b * c - a * d
            c, d = load_pair(square, (i, j))
            row_p = row_p + c * real + d * imag
            c, d = load_pair(matrix, (i, j))
            row_q = row_q + c * real + d * imag
        p, q = p + row_p, q + row_q
    return p, q, size
