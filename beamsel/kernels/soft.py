"""The twin of `learning/networks/worth.py`: in single precision, with a lane for each subcarrier."""

from typing import Any

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.simd import SINGLE_WIDTH, aligned, compiled, load, maximum, prefetch, splat_single, store

# These keep single precision safe where a matrix is nearly singular, or one beam is all that a user has.
DIAGONAL_LIFT, LEAST_LEFT = 1 + 1e-5, 1e-4


@compiled
def gather_planes(
    first: int, stop: int, H: Array, used: Array, beams: Array, scale: Array, band: Array, planes: Array
) -> None:
    """Entries on `used` [group, lane], times `scale` [sample, band, user, beam], as planes."""
    candidates, users = planes.shape[2:4]
    factors = _singles((candidates, users))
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
    first: int,
    stop: int,
    planes: Array,
    weights: Array,
    snr: float,
    ridge: Array,
    excess: Array,
    traces: Array,
) -> None:
    _, beams, users, _, _ = planes.shape
    matrix, weighted = _singles((users, users, 2)), _singles((beams, users, 2))
    one, least, xi = splat_single(1.0), splat_single(LEAST_LEFT), splat_single(snr)
    for sample in range(first, stop):
        x = planes[sample]
        for draft in range(weights.shape[1]):
            t = _inverse(x, weights[sample, draft], ridge[sample], weighted, matrix)
            store(traces, (sample, draft), t)

            for beam in range(0, beams, 2):  # two at a time, which share the matrix's loads
                other = min(beam + 1, beams - 1)
                p = q = other_p = other_q = splat_single(0.0)
                for i in range(users):
                    r0 = i0 = r1 = i1 = s0 = j0 = s1 = j1 = splat_single(0.0)
                    for j in range(users):
                        a, b = load(matrix, (i, j, 0)), load(matrix, (i, j, 1))
                        c, d = load(x, (beam, j, 0)), load(x, (beam, j, 1))
                        e, f = load(x, (other, j, 0)), load(x, (other, j, 1))
                        r0, s0, i0, j0 = r0 + a * c, s0 + b * d, i0 + a * d, j0 + b * c
                        r1, s1, i1, j1 = r1 + a * e, s1 + b * f, i1 + a * f, j1 + b * e
                    r0, i0, r1, i1 = r0 - s0, i0 + j0, r1 - s1, i1 + j1
                    p, other_p = p + r0 * r0 + i0 * i0, other_p + r1 * r1 + i1 * i1
                    q = q + r0 * load(x, (beam, i, 0)) + i0 * load(x, (beam, i, 1))
                    other_q = other_q + r1 * load(x, (other, i, 0)) + i1 * load(x, (other, i, 1))
                for n, norm, form in ((beam, p, q), (other, other_p, other_q)):
                    w = splat_single(weights[sample, draft, n])
                    left, grown = maximum(one - w * form, least), maximum(one + (one - w) * form, one)
                    inside = maximum(t * grown - (one - w) * norm, least * t * grown)
                    store(excess, (sample, draft, n), xi * norm / (inside * ((t + xi) * left + w * norm)))


@compiled
def weight_slopes(
    first: int,
    stop: int,
    planes: Array,
    weights: Array,
    snr: float,
    ridge: Array,
    by_log_excess: Array,
    by_trace: Array,
    slopes: Array,
) -> None:
    """The backward pass of `excesses`, by lane. Weights of exactly 0 or 1 are taken as fixed.

    With v = G⁻¹x, raising w_b lowers t by p_b, q_c by |v_cᴴx_b|², and p_c by 2 Re(x_bᴴ v_c v_cᴴ v_b).
    """
    _, beams, users, _, _ = planes.shape
    matrices, vectors = _singles((3, users, users, 2)), _singles((3, beams, users, 2))
    numbers, sums = _singles((beams, 4)), _singles((2, users, 2))
    matrix, by_p, by_q, v = matrices[0], matrices[1], matrices[2], vectors[0]
    one, least, xi = splat_single(1.0), splat_single(LEAST_LEFT), splat_single(snr)
    for sample in range(first, stop):
        x = planes[sample]
        for draft in range(weights.shape[1]):
            t = _inverse(x, weights[sample, draft], ridge[sample], vectors[1], matrix)
            by_t = load(by_trace, (sample, draft))
            for n in range(beams):
                _product(matrix, x, n, v, n)
                p, q, w = _inner(v, n, v, n), _inner(v, n, x, n), splat_single(weights[sample, draft, n])
                left, grown = maximum(one - w * q, least), maximum(one + (one - w) * q, one)
                outer = load(by_log_excess, (sample, draft, n))
                inside = outer / maximum(t * grown - (one - w) * p, least * t * grown)
                outside = outer / ((t + xi) * left + w * p)
                own_p = outer / maximum(p, splat_single(1e-20)) + (one - w) * inside - w * outside
                own_q, own_t = (
                    (t + xi) * w * outside - t * (one - w) * inside,
                    grown * inside + left * outside,
                )
                by_t = by_t - own_t
                store(numbers, (n, 0), p)
                # A beam's worth does not depend on its own weight, so its part of the sums is given back.
                store(numbers, (n, 1), own_q * q * q + (own_p + own_p) * p * q - own_t * p)
                for i in range(users):
                    for part in range(2):
                        store(vectors, (1, n, i, part), (own_p + own_p) * load(v, (n, i, part)))
                        store(vectors, (2, n, i, part), own_q * load(v, (n, i, part)))
            _outer_sum(vectors[1], v, beams, by_p)
            _outer_sum(vectors[2], v, beams, by_q)
            for n in range(beams):
                if 0 < weights[sample, draft, n] < 1:
                    _product(by_p, v, n, sums, 0)
                    _product(by_q, x, n, sums, 1)
                    lowered = _inner(sums, 0, x, n) + _inner(sums, 1, x, n) + by_t * load(numbers, (n, 0))
                    store(slopes, (sample, draft, n), load(numbers, (n, 1)) - lowered)


@compiled
def _singles(shape: tuple[int, ...]) -> Array:
    return aligned((*shape, SINGLE_WIDTH // 2)).view(np.float32)


@compiled
def _product(matrix: Array, x: Array, n: int, out: Array, place: int) -> None:
    for i in range(len(matrix)):
        real = minus = imag = plus = splat_single(0.0)
        for j in range(len(matrix)):
            a, b, c, d = (
                load(matrix, (i, j, 0)),
                load(matrix, (i, j, 1)),
                load(x, (n, j, 0)),
                load(x, (n, j, 1)),
            )
            real, minus, imag, plus = real + a * c, minus + b * d, imag + a * d, plus + b * c
        store(out, (place, i, 0), real - minus)
        store(out, (place, i, 1), imag + plus)


@compiled
def _inner(left: Array, m: int, right: Array, n: int) -> Any:
    """The real part of an inner product."""
    real = imag = splat_single(0.0)
    for i in range(left.shape[1]):
        real = real + load(left, (m, i, 0)) * load(right, (n, i, 0))
        imag = imag + load(left, (m, i, 1)) * load(right, (n, i, 1))
    return real + imag


@compiled
def _inverse(x: Array, weights: Array, ridge: float, weighted: Array, matrix: Array) -> Any:
    """matrix = (δI + Σ w x xᴴ)⁻¹; returns its trace."""
    beams, users = x.shape[:2]
    count = 0
    for beam in range(beams):
        if weights[beam] > 0:
            amplitude = splat_single(np.sqrt(weights[beam]))
            for i in range(users):
                store(weighted, (count, i, 0), amplitude * load(x, (beam, i, 0)))
                store(weighted, (count, i, 1), amplitude * load(x, (beam, i, 1)))
            count += 1
    _outer_sum(weighted, weighted, count, matrix)
    for i in range(users):
        store(matrix, (i, i, 0), load(matrix, (i, i, 0)) * splat_single(DIAGONAL_LIFT) + splat_single(ridge))
    _invert(matrix, ridge)
    trace = splat_single(0.0)
    for i in range(users):
        trace = trace + load(matrix, (i, i, 0))
    return trace


@compiled
def _outer_sum(left: Array, right: Array, count: int, matrix: Array) -> None:
    """Σ_n left_n right_nᴴ, which must be Hermitian, from two rows at a time."""
    users, zero = len(matrix), splat_single(0.0)
    for i in range(0, users, 2):
        below = min(i + 1, users - 1)
        for j in range(below + 1):
            r0 = i0 = r1 = i1 = s0 = j0 = s1 = j1 = zero
            for n in range(count):
                a, b = load(right, (n, j, 0)), load(right, (n, j, 1))
                c, d = load(left, (n, i, 0)), load(left, (n, i, 1))
                e, f = load(left, (n, below, 0)), load(left, (n, below, 1))
                r0, s0, i0, j0 = r0 + c * a, s0 + d * b, i0 + d * a, j0 + c * b
                r1, s1, i1, j1 = r1 + e * a, s1 + f * b, i1 + f * a, j1 + e * b
            store(matrix, (i, j, 0), r0 + s0)
            store(matrix, (i, j, 1), i0 - j0)
            store(matrix, (below, j, 0), r1 + s1)
            store(matrix, (below, j, 1), i1 - j1)
    for i in range(users):
        store(matrix, (i, i, 1), zero)
        for j in range(i):
            store(matrix, (j, i, 0), load(matrix, (i, j, 0)))
            store(matrix, (j, i, 1), zero - load(matrix, (i, j, 1)))


@compiled
def _invert(matrix: Array, least_pivot: float) -> None:
    """Gauss-Jordan in place. A positive definite matrix has real pivots and needs no exchange of rows."""
    users, zero, one = len(matrix), splat_single(0.0), splat_single(1.0)
    for pivot in range(users):
        reciprocal = one / maximum(load(matrix, (pivot, pivot, 0)), splat_single(least_pivot))
        store(matrix, (pivot, pivot, 0), one)
        store(matrix, (pivot, pivot, 1), zero)
        for j in range(users):
            store(matrix, (pivot, j, 0), reciprocal * load(matrix, (pivot, j, 0)))
            store(matrix, (pivot, j, 1), reciprocal * load(matrix, (pivot, j, 1)))
        for i in range(users):
            if i != pivot:
                a, b = load(matrix, (i, pivot, 0)), load(matrix, (i, pivot, 1))
                store(matrix, (i, pivot, 0), zero)
                store(matrix, (i, pivot, 1), zero)
                for j in range(users):
                    c, d = load(matrix, (pivot, j, 0)), load(matrix, (pivot, j, 1))
                    store(matrix, (i, j, 0), load(matrix, (i, j, 0)) - a * c + b * d)
                    store(matrix, (i, j, 1), load(matrix, (i, j, 1)) - a * d - b * c)
