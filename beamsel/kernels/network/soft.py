"""The twin of `methods/neural/worth.py`: in single precision, with a lane for each subcarrier."""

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

Inputs = tuple[Array, Array, float, Array]  # planes, weights, the SNR and the ridge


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
def draw_planes(
    first: int, stop: int, seen: Array, gain: Array, spread: Array, phases: Array, ranks: Array, drawn: Array
) -> None:
    """gain · seen + spread · phases, where each user takes the phases of its rank."""
    for sample in range(first, stop):
        for group in range(len(seen)):
            for n in range(seen.shape[2]):
                for user in range(seen.shape[3]):
                    kept, added = load(gain, (sample, n, user)), load(spread, (sample, n, user))
                    for part in range(2):
                        at, phase = (group, sample, n, user, part), (ranks[sample, user], group, n, part)
                        store(drawn, at, kept * load(seen, at) + added * load(phases, phase))


@compiled
def excesses(first: int, stop: int, inputs: Inputs, excess: Array, traces: Array) -> None:
    planes, weights, snr, ridge = inputs
    matrix, v = vectors((planes.shape[2], planes.shape[2], 2)), vectors(planes.shape[1:3] + (2,))
    for sample in range(first, stop):
        for draft in range(weights.shape[1]):
            own, found = weights[sample, draft], excess[sample, draft]
            store(
                traces,
                (sample, draft),
                excesses_of(planes[sample], own, snr, ridge[sample], v, matrix, found),
            )


@compiled
def excesses_of(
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
        for beam, norm, form in ((n, p, q), (other, other_p, other_q)):
            _, _, inside, outside = _terms(t, norm, form, splat_single(weights[beam]), xi)
            store(excess, (beam,), xi * norm / (inside * outside))
    return t


@compiled
def gradients(
    first: int,
    stop: int,
    inputs: Inputs,
    by_outputs: tuple[Array, Array],
    by_planes: Array,
    by_weights: Array,
) -> None:
    """The backward pass of `excesses` by lane, from the slopes in the log of each excess and in the traces.

    With v = G⁻¹x and z = (∂p) G⁻¹v + (∂q) v / 2, the slope in G is −M = −(∂t) G⁻² − Σ (z vᴴ + v zᴴ).
    """
    planes, weights, snr, ridge = inputs
    _, beams, users, _, _ = planes.shape
    matrix, returned = vectors((users, users, 2)), vectors((beams,))
    left, right = vectors((2 * beams + users, users, 2)), vectors((2 * beams + users, users, 2))
    z, v = left[:beams], right[:beams]
    one, xi = splat_single(1.0), splat_single(snr)
    for sample in range(first, stop):
        for draft in range(weights.shape[1]):
            x, own, by_x = planes[sample], weights[sample, draft], by_planes[sample]
            t, by_t = inverse(x, own, ridge[sample], v, matrix), load(by_outputs[1], (sample, draft))
            _products(matrix, x, v)
            _products(matrix, v, z)
            for n in range(beams):
                p, q, w = _inner(v, n, v, n), _inner(v, n, x, n), splat_single(own[n])
                (rest, grown, inside, outside), outer = (
                    _terms(t, p, q, w, xi),
                    load(by_outputs[0], (sample, draft, n)),
                )
                inside, outside = outer / inside, outer / outside
                by_p = outer / maximum(p, splat_single(1e-20)) + (one - w) * inside - w * outside
                by_q, own_t = (t + xi) * w * outside - t * (one - w) * inside, grown * inside + rest * outside
                by_t = by_t - own_t
                # A beam's worth does not depend on its own weight, so its part of M is given back.
                store(returned, (n,), by_q * q * q + (by_p + by_p) * p * q - own_t * p)
                for i in range(users):
                    for part in range(2):
                        at = (n, i, part)
                        along = by_q * load(v, at)
                        twice = (by_p + by_p) * load(z, at) + along
                        store(by_x, at, load(by_x, at) + twice + along)
                        store(z, at, splat_single(0.5) * twice)
                        store(right, (beams + n, i, part), load(z, at))
                        store(left, (beams + n, i, part), load(v, at))
            for j in range(users):
                for i in range(users):
                    for part in range(2):
                        store(right, (2 * beams + j, i, part), load(matrix, (i, j, part)))
                        store(left, (2 * beams + j, i, part), by_t * load(matrix, (i, j, part)))
            _outer_sum(left, right, len(left), matrix)
            _products(matrix, x, v)
            for n in range(beams):
                store(by_weights, (sample, draft, n), load(returned, (n,)) - _inner(v, n, x, n))
                for i in range(users):
                    for part in range(2):
                        at = (n, i, part)
                        store(by_x, at, load(by_x, at) - splat_single(2 * own[n]) * load(v, at))


@compiled
def _terms(t: Any, p: Any, q: Any, w: Any, xi: Any) -> tuple[Any, Any, Any, Any]:
    """How det G changes as a weight goes to 0 and to 1, and the two factors that divide ξp."""
    one, least = splat_single(1.0), splat_single(LEAST_LEFT)
    left, grown = maximum(one - w * q, least), maximum(one + (one - w) * q, one)
    return left, grown, maximum(t * grown - (one - w) * p, least * t * grown), (t + xi) * left + w * p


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
def _products(matrix: Array, x: Array, out: Array) -> None:
    for n in range(0, len(x), 2):
        other = min(n + 1, len(x) - 1)
        for i in range(len(matrix)):
            r0, i0, r1, i1 = _row_products(matrix, i, x, n, other)
            store_pair(out, (n, i), r0, i0)
            store_pair(out, (other, i), r1, i1)


@compiled
def _inner(left: Array, m: int, right: Array, n: int) -> Any:
    """The real part of an inner product."""
    real = imag = splat_single(0.0)
    for i in range(left.shape[1]):
        real = real + load(left, (m, i, 0)) * load(right, (n, i, 0))
        imag = imag + load(left, (m, i, 1)) * load(right, (n, i, 1))
    return real + imag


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
    _outer_sum(weighted, weighted, count, matrix)
    for i in range(users):
        store(matrix, (i, i, 0), load(matrix, (i, i, 0)) * splat_single(DIAGONAL_LIFT) + splat_single(ridge))
    invert(matrix, ridge)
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
            r0 = i0 = r1 = i1 = zero
            for n in range(count):
                a, b = load_pair(right, (n, j))
                c, d = load_pair(left, (n, i))
                r0, i0 = r0 + c * a + d * b, i0 + d * a - c * b
                c, d = load_pair(left, (n, below))
                r1, i1 = r1 + c * a + d * b, i1 + d * a - c * b
            store_pair(matrix, (i, j), r0, i0)
            store_pair(matrix, (below, j), r1, i1)
    for i in range(users):
        store(matrix, (i, i, 1), zero)
        for j in range(i):
            store_pair(matrix, (j, i), load(matrix, (i, j, 0)), zero - load(matrix, (i, j, 1)))


@compiled
def invert(matrix: Array, least_pivot: float) -> None:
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
