"""Kernels that score beams by their marginal gain in Σ_k log(1 + ξ/t), t = tr A, A = (G + δI)⁻¹.

With p = ‖A x‖² and q = xᴴ A x for a beam's row x, raising its weight in G by ε lowers t by εp/(1 + εq).
The rate is concave in that weight, so its slope Σ_k ξp/(t(t + ξ)) is at least the gain of adding the
beam and at most the loss of removing it. Cheap bounds on the slope spare most beams an exact score.
Where they leave many, `screening` tightens them.
"""

import math

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.gains import derivatives, gain_from, loss_from
from beamsel.kernels.hermitian import (
    add_outer,
    copy_row,
    diagonal_bound,
    fill,
    follow,
    invert,
    project,
    trace,
    weighted_gram,
)
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import WIDTH, aligned, load, prefetch, splat, store
from beamsel.kernels.screening import tighten, workspace

# Bounds are widened by this much, so that rounding never prunes a winner.
_MARGIN = 1 + 1e-9
# Screening pays if this share of the beams is left after a few exact scores. It takes O(U²) where `follow`
# takes O(U), so it stops paying with more users.
_SCREEN_AFTER, _SCREEN_SHARE, _SCREEN_USERS = 8, 0.3, 14
_LIKELY = 0.1  # of the highest bound


@compiled
def extend(
    first: int, stop: int, H: Array, energies: Array, size: int, snr: float, ridge: Array, chosen: Array
) -> None:
    rows, gathered, inverse, v, p, q, scratch = _workspace(H.shape[1], H.shape[2], H.shape[3] // 2)
    beams, subcarriers = len(rows), H.shape[1]
    weights, bound, estimate, scored_in = np.empty(beams), np.empty(beams), np.empty(beams), np.empty(beams)
    beam_p, beam_q = aligned((beams, len(p))), aligned((beams, len(p)))
    z, spare, weight, t = aligned(v.shape), aligned(v.shape), np.empty(len(p)), np.empty(len(p))
    singles, listed = workspace(subcarriers, beams, rows.shape[2]), np.empty(beams, np.int64)
    for job in range(first, stop):
        sample, index = divmod(job, chosen.shape[1])
        taken, missing = chosen[sample, index], size
        for beam in range(beams):
            weights[beam] = taken[beam]
            missing -= taken[beam]
        _weighted_inverse(H, sample, rows, gathered, weights, ridge[sample], inverse, t)
        drift = _drift(t[:subcarriers], energies[sample]) if missing > 1 else 0.0
        fill(scored_in, -2.0)
        is_diffuse = False
        for step in range(missing):
            _bound_slopes(inverse, t, subcarriers, snr, energies[sample], bound)
            fill(estimate, -np.inf)
            least = -1.0  # the best beam gains at least this
            screenings = 2 if is_diffuse else 0
            for turn in range(beams):
                beam = _largest(bound, taken)
                if beam < 0 or bound[beam] < least:
                    break
                if turn == _SCREEN_AFTER and not is_diffuse and rows.shape[2] <= _SCREEN_USERS:
                    is_diffuse = _list_from(least, bound, taken, listed) > _SCREEN_SHARE * beams
                    screenings = 1 if is_diffuse else 0
                if screenings:  # of the likeliest beams, and then of all that their best does not rule out
                    screenings -= 1
                    left = _list_from(_LIKELY * bound[beam] if screenings else least, bound, taken, listed)
                    if left > 1:
                        beam = tighten(
                            H, sample, inverse, t, snr, ridge[sample], listed[:left], singles, bound
                        )
                bound[beam] = -np.inf
                if scored_in[beam] == step - 1 and drift < 0.01:
                    follow(rows[beam], v, z, weight, beam_p[beam], beam_q[beam])
                else:
                    if gathered[beam] != sample:
                        _gather(H, sample, beam, rows, gathered)
                    project(inverse, rows[beam], spare, beam_p[beam], beam_q[beam])
                scored_in[beam] = step
                estimate[beam] = gain_from(1.0, beam_p[beam], beam_q[beam], t, snr, scratch)
                least = max(least, float(estimate[beam] * (1 - 2 * min(drift, 0.01))))

            best, best_gain, last = -1, -1.0, -1
            for beam in range(beams):  # nearly always one beam is left
                if scored_in[beam] == step and not estimate[beam] < least:
                    project(inverse, rows[beam], v, p, q)
                    gain, last = gain_from(1.0, p, q, t, snr, scratch), beam
                    if best < 0 or gain > best_gain:
                        best, best_gain = beam, gain
            if best < 0:  # only NaN input gets here, and it must not index from the end
                break
            taken[best] = True
            if step + 1 == missing:
                break
            if last != best:
                project(inverse, rows[best], v, p, q)
            for k in range(len(t)):
                weight[k] = -1 / (1 + q[k])
            _direction(inverse, v, p, weight, z, q, scratch)
            add_outer(inverse, v, weight)
            trace(inverse, t)


@compiled
def _drift(t: Array, energies: Array) -> float:
    """A limit on the relative error that `follow` leaves in a gain: p can fall by G's condition squared."""
    largest = power = 0.0
    for k in range(len(t)):
        largest = max(largest, t[k])
    flat = energies.reshape(-1)
    for index in range(len(flat)):
        power += flat[index]
    return 1e-12 + 1e-15 * (largest * power / len(t)) ** 2


@compiled
def _direction(
    inverse: Array, v: Array, p: Array, weight: Array, z: Array, spare: Array, other: Array
) -> None:
    """The z that `follow` takes. This overwrites `spare` and `other`."""
    project(inverse, v, z, spare, other)
    for block in range(len(v)):
        scale = load(weight, (block * WIDTH,))
        along = scale * load(p, (block * WIDTH,))
        for user in range(v.shape[1]):
            for part in range(2):
                at = (block, user, part)
                store(z, at, scale * (splat(2.0) * load(z, at) + along * load(v, at)))


@compiled
def prune(first: int, stop: int, H: Array, size: int, snr: float, ridge: Array, kept: Array) -> None:
    rows, gathered, inverse, v, p, q, scratch = _workspace(H.shape[1], H.shape[2], H.shape[3] // 2)
    beams = len(rows)
    t, least_slope, ones = np.empty(len(p)), np.empty(beams), np.empty(beams)
    fill(ones, 1.0)
    for sample in range(first, stop):
        _weighted_inverse(H, sample, rows, gathered, ones, ridge[sample], inverse, t)
        fill(least_slope, 0.0)
        for _ in range(beams - size):
            best, best_loss = -1, np.inf
            for beam in range(beams - 1, -1, -1):
                if not kept[sample, beam]:
                    continue
                if best < 0 or least_slope[beam] < least_slope[best]:
                    best = beam
            # The likeliest beam goes first, so that its loss rules out most of the others.
            likeliest = best
            for turn in range(beams, -1, -1):
                beam = likeliest if turn == beams else turn
                if turn == likeliest or not kept[sample, beam] or least_slope[beam] > best_loss * _MARGIN:
                    continue
                project(inverse, rows[beam], v, p, q)
                least_slope[beam], _ = derivatives(p, q, t, snr)
                loss = loss_from(1.0, p, q, t, snr, scratch)
                if loss < best_loss or (loss == best_loss and beam > best):
                    best, best_loss = beam, loss
            kept[sample, best] = False
            project(inverse, rows[best], v, p, q)
            # A becomes (I + v xᴴ/(1 − q)) A, so no ‖A x‖ shrinks by more than ‖v‖‖x‖/(1 − q).
            shrink = 1.0
            for k in range(len(t)):
                scratch[k] = 1 / max(1 - q[k], 1e-15)
                block, lane, power = k // WIDTH, k % WIDTH, 0.0
                for user in range(rows.shape[2]):
                    real, imag = rows[best, block, user, 0, lane], rows[best, block, user, 1, lane]
                    power += real * real + imag * imag
                left = max(1 - math.sqrt(p[k] * power) * scratch[k], 0.0)
                after = t[k] + p[k] * scratch[k]
                shrink = min(shrink, left * left * t[k] * (t[k] + snr) / (after * (after + snr)))
            for beam in range(beams):
                least_slope[beam] *= shrink
            add_outer(inverse, v, scratch)
            trace(inverse, t)


@compiled
def rates_with_each_beam(
    first: int, stop: int, H: Array, weights: Array, snr: float, ridge: Array, rates: Array
) -> None:
    rows, gathered, inverse, v, p, q, scratch = _workspace(H.shape[1], H.shape[2], H.shape[3] // 2)
    t = np.empty(len(p))
    for sample in range(first, stop):
        _weighted_inverse(H, sample, rows, gathered, weights[sample], ridge[sample], inverse, t)
        rate = 0.0
        for k in range(H.shape[1]):
            rate += math.log1p(snr / t[k])
        for beam in range(len(rows)):
            if gathered[beam] != sample:
                _gather(H, sample, beam, rows, gathered)
            project(inverse, rows[beam], v, p, q)
            rates[sample, beam] = rate + gain_from(1 - weights[sample, beam], p, q, t, snr, scratch)


@compiled
def _workspace(subcarriers: int, beams: int, users: int) -> tuple[Array, ...]:
    blocks = -(-subcarriers // WIDTH)
    rows, gathered = aligned((beams, blocks, users, 2, WIDTH)), np.empty(beams)
    fill(gathered, -1.0)
    inverse, v = aligned((blocks, users, users, 2, WIDTH)), aligned((blocks, users, 2, WIDTH))
    padded = blocks * WIDTH
    return rows, gathered, inverse, v, np.empty(padded), np.empty(padded), np.empty(padded)


@compiled
def _gather(H: Array, sample: int, beam: int, rows: Array, gathered: Array) -> None:
    """Copy a beam's row out of the channel. Callers check `gathered` first, which spares reference counts."""
    channel, row = H[sample], rows[beam].reshape(-1)
    for k in range(len(channel)):  # each lies on a cache line of its own, far from the last
        prefetch(channel, (k, beam))
    for block in range(rows.shape[1]):
        copy_row(channel, block * WIDTH, beam, row, block * rows.shape[2] * 2 * WIDTH, 2 * WIDTH)
    gathered[beam] = sample


@compiled
def _weighted_inverse(
    H: Array,
    sample: int,
    rows: Array,
    gathered: Array,
    weights: Array,
    ridge: float,
    inverse: Array,
    t: Array,
) -> None:
    """inverse = (Σ_b w_b x_b x_bᴴ + δI)⁻¹, and t its trace."""
    used, amplitudes, count = np.empty(len(weights), np.int64), np.empty(len(weights)), 0
    for beam in range(len(weights)):
        if weights[beam] > 0:
            if gathered[beam] != sample:
                _gather(H, sample, beam, rows, gathered)
            used[count], amplitudes[count] = beam, math.sqrt(weights[beam])
            count += 1
    weighted_gram(rows, used[:count], amplitudes, ridge, inverse)
    invert(inverse, ridge)
    trace(inverse, t)


@compiled
def _bound_slopes(
    inverse: Array, t: Array, subcarriers: int, snr: float, energies: Array, bound: Array
) -> None:
    """An upper bound on every beam's slope from its energies alone, at each band's worst subcarrier."""
    bands, users, beams = energies.shape
    diagonal = np.empty((users, len(t)))
    diagonal_bound(inverse, diagonal)
    for k in range(0, len(t), WIDTH):
        share = splat(1.0) / (load(t, (k,)) * (load(t, (k,)) + splat(snr)))
        for user in range(users):
            store(diagonal, (user, k), share * load(diagonal, (user, k)))
    fill(bound, 0.0)
    for band in range(bands):
        low, high = -(-band * subcarriers // bands), -(-(band + 1) * subcarriers // bands)
        for user in range(users):
            worst = 0.0
            for k in range(low, high):
                worst = max(worst, diagonal[user, k])
            worst *= snr * _MARGIN
            for beam in range(beams):
                bound[beam] += worst * energies[band, user, beam]


@compiled
def _list_from(least: float, values: Array, skipped: Array, listed: Array) -> int:
    """Put the places of the values from `least` up in `listed`, and count them."""
    count = 0
    for index in range(len(values)):
        listed[count] = index
        count += values[index] >= least and not skipped[index]
    return count


@compiled
def _largest(values: Array, skipped: Array) -> int:
    best, best_value = -1, -np.inf
    for index in range(len(values)):
        if values[index] > best_value and not skipped[index]:
            best, best_value = index, values[index]
    return best
