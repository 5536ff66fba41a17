"""The twin of `methods/gains/soft.py`, without gradients. A lane is a subcarrier."""

from typing import Any

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import (
    SINGLE_WIDTH,
    load,
    load_pair,
    maximum,
    prefetch,
    splat_single,
    store,
    store_pair,
    vectors,
)

# These keep single precision safe where a matrix is nearly singular, or one beam is all that a user has.
DIAGONAL_LIFT, LEAST_LEFT = 1 + 1e-5, 1e-4


@compiled
def gather_planes(
    first: int, stop: int, H: Array, used: Array, beams: Array, scale: Array, band: Array, planes: Array
) -> None:
    """Entries on `used` [group, lane], times `scale` [sample, band, user, beam], as planes."""
    candidates, users = planes.shape[2:4]
    factors = vectors((candidates, users))
    flat_factors, width = factors.reshape(-1), np.uint64(SINGLE_WIDTH)  # unsigned indices need no check
    for sample in range(first, stop):
        for group in range(len(used)):
            flat = planes[group, sample].reshape(-1)
            for lane in range(SINGLE_WIDTH):
                row, following = H[sample, used[group, lane]], used[group, min(lane + 1, SINGLE_WIDTH - 1)]
                place = np.uint64(lane)
                for n in range(candidates):
                    prefetch(H, (sample, following, beams[sample, n]))
                    beam = np.uint64(beams[sample, n])
                    for part in range(2 * users):
                        flat[place] = row[beam, np.uint64(part)]
                        place += width
                if group == 0 or band[group, lane] != band[group - 1, lane]:
                    own, place = scale[sample, band[group, lane]], np.uint64(lane)
                    for n in range(candidates):
                        for user in range(users):
                            flat_factors[place] = own[np.uint64(user), np.uint64(n)]
                            place += width
            for n in range(candidates):
                for user in range(users):
                    for part in range(2):
                        at = (group, sample, n, user, part)
                        store(planes, at, load(factors, (n, user)) * load(planes, at))


@compiled
def excesses(
    x: Array, weights: Array, snr: float, ridge: float, v: Array, matrix: Array, excess: Array
) -> Any:
    """Of one soft selection; returns tr G⁻¹. `v` and `matrix` are scratch."""
    t, xi = inverse(x, weights, ridge, v, matrix), splat_single(snr)
    for n in range(0, len(x), 2):
        other = min(n + 1, len(x) - 1)
        p = q = other_p = other_q = splat_single(0.0)
        for i in range(len(matrix)):
            r0, i0, r1, i1 = _row_products(matrix, i, x, n, other)
            (a, b), (c, d) = load_pair(x, (n, i)), load_pair(x, (other, i))
            p, other_p = p + r0 * r0 + i0 * i0, other_p + r1 * r1 + i1 * i1
            q, other_q = q + r0 * a + i0 * b, other_q + r1 * c + i1 * d
        store(excess, (n,), _excess(t, p, q, splat_single(weights[n]), xi))
        store(excess, (other,), _excess(t, other_p, other_q, splat_single(weights[other]), xi))
    return t


@compiled
def _excess(t: Any, p: Any, q: Any, w: Any, xi: Any) -> Any:
    left, grown = maximum(1.0 - w * q, LEAST_LEFT), maximum(1.0 + (1.0 - w) * q, 1.0)
    inside = maximum(t * grown - (1.0 - w) * p, LEAST_LEFT * t * grown)
    return xi * p / (inside * ((t + xi) * left + w * p))


@compiled
def _row_products(matrix: Array, i: int, x: Array, n: int, other: int) -> tuple[Any, Any, Any, Any]:
    """Two vectors at a time share the row's loads. More sums would not fit AVX2's registers."""
    r0 = i0 = r1 = i1 = splat_single(0.0)
    for j in range(len(matrix)):
        a, b = load_pair(matrix, (i, j))
        c, d = load_pair(x, (n, j))
        r0, i0 = r0 + a * c - b * d, i0 + a * d + b * c
        c, d = load_pair(x, (other, j))
        r1, i1 = r1 + a * c - b * d, i1 + a * d + b * c
    return r0, i0, r1, i1


@compiled
def inverse(x: Array, weights: Array, ridge: float, weighted: Array, matrix: Array) -> Any:
    """matrix = (δI + Σ w x xᴴ)⁻¹; returns its trace."""
    beams, users = x.shape[:2]
    count = 0
    for beam in range(beams):
        if weights[beam] > 0:
            amplitude = splat_single(np.sqrt(weights[beam]))
            for i in range(users):
                real, imag = load_pair(x, (beam, i))
                store_pair(weighted, (count, i), amplitude * real, amplitude * imag)
            count += 1
    _gram(weighted, count, matrix)
    for i in range(users):
        store(matrix, (i, i, 0), load(matrix, (i, i, 0)) * splat_single(DIAGONAL_LIFT) + splat_single(ridge))
    _invert(matrix, ridge)
    trace = splat_single(0.0)
    for i in range(users):
        trace = trace + load(matrix, (i, i, 0))
    return trace


@compiled
def _gram(x: Array, count: int, matrix: Array) -> None:
    """Σ x xᴴ over the first `count` beams, from two rows at a time."""
    users, zero = len(matrix), splat_single(0.0)
    for i in range(0, users, 2):
        below = min(i + 1, users - 1)
        for j in range(below + 1):
            r0 = i0 = r1 = i1 = zero
            for n in range(count):
                a, b = load_pair(x, (n, j))
                c, d = load_pair(x, (n, i))
                r0, i0 = r0 + c * a + d * b, i0 + d * a - c * b
                c, d = load_pair(x, (n, below))
                r1, i1 = r1 + c * a + d * b, i1 + d * a - c * b
            store_pair(matrix, (i, j), r0, i0)
            store_pair(matrix, (below, j), r1, i1)
    for i in range(users):
        store(matrix, (i, i, 1), zero)
        for j in range(i):
            store_pair(matrix, (j, i), load(matrix, (i, j, 0)), zero - load(matrix, (i, j, 1)))


@compiled
def _invert(matrix: Array, least_pivot: float) -> None:
    """Gauss-Jordan in place. A positive definite matrix has real pivots and needs no exchange of rows."""
    users, zero, one = len(matrix), splat_single(0.0), splat_single(1.0)
    for pivot in range(users):
        reciprocal = one / maximum(load(matrix, (pivot, pivot, 0)), splat_single(least_pivot))
        store_pair(matrix, (pivot, pivot), one, zero)
        for j in range(users):
            real, imag = load_pair(matrix, (pivot, j))
            store_pair(matrix, (pivot, j), reciprocal * real, reciprocal * imag)
        for i in range(users):
            if i != pivot:
                a, b = load_pair(matrix, (i, pivot))
                store_pair(matrix, (i, pivot), zero, zero)
                for j in range(users):
                    c, d = load_pair(matrix, (pivot, j))
                    real, imag = load_pair(matrix, (i, j))
                    store_pair(matrix, (i, j), real - a * c + b * d, imag - a * d - b * c)
