"""Kernels that score the exchange of a member x of a set for an outside beam y, from one inverse.

With A, t, p and q as in `search`, α = (A x)ᴴ y and β = (A x)ᴴ A y, Woodbury's identity gives the new trace

    t + [(1 + q_y) p_x − (1 − q_x) p_y − 2 Re(α β*)] / [(1 + q_y)(1 − q_x) + |α|²].

The rate is concave in the weights, so an exchange gains at most y's slope less x's. That spares most pairs.
"""

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.gains import _sum_log1p, derivatives
from beamsel.kernels.hermitian import fill, invert, project, trace, weighted_gram
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import WIDTH, aligned, lane_sum, load, maximum, splat, store
from beamsel.kernels.search import _bound_slopes, _gather, _workspace

# Slopes are widened by this much, so that the rounding of a nearly singular set never prunes a winner.
_MARGIN = 1 + 1e-6


@compiled
def climb(
    first: int,
    stop: int,
    H: Array,
    energies: Array,
    snr: float,
    ridge: Array,
    singular_below: float,
    sets: Array,
    rates: Array,
) -> None:
    """Improve `sets` [sample, set, chain] in place by best exchanges, for as long as the true rate rises."""
    space = _space(H, sets.shape[2])
    for job in range(first, stop):
        sample, index = divmod(job, sets.shape[1])
        members, rate = sets[sample, index].copy(), -1.0
        while True:
            proposed = _true_rate(H, sample, members, snr, singular_below, space)
            if not proposed > rate * (1 + 1e-12):
                break
            rate = rates[sample, index] = proposed
            for place in range(len(members)):
                sets[sample, index, place] = members[place]
            place, beam = _best_exchange(H, sample, energies[sample], snr, ridge[sample], members, space)
            if place < 0:
                break
            _replace(members, place, beam)


@compiled
def _space(H: Array, size: int) -> tuple[Array, ...]:
    rows, gathered, inverse, v, p, q, t = _workspace(H.shape[1], H.shape[2], H.shape[3] // 2)
    own_v = aligned((size, len(v), v.shape[1], 2, WIDTH))
    return rows, gathered, inverse, v, p, q, t, own_v, aligned((size, len(t))), aligned((size, len(t)))


@compiled
def _replace(members: Array, place: int, beam: int) -> None:
    """Keep the members in rising order, so that a set's rate does not depend on the way to it."""
    while place > 0 and members[place - 1] > beam:
        members[place] = members[place - 1]
        place -= 1
    while place + 1 < len(members) and members[place + 1] < beam:
        members[place] = members[place + 1]
        place += 1
    members[place] = beam


@compiled
def _set_gram(H: Array, sample: int, members: Array, ridge: float, space: tuple[Array, ...]) -> None:
    rows, gathered, gram = space[:3]
    ones = np.empty(len(members))
    fill(ones, 1.0)
    for beam in members:
        if gathered[beam] != sample:
            _gather(H, sample, beam, rows, gathered)
    weighted_gram(rows, members, ones, ridge, gram)


@compiled
def _true_rate(
    H: Array, sample: int, members: Array, snr: float, singular_below: float, space: tuple[Array, ...]
) -> float:
    """The rate without δ, in which a singular subcarrier counts 0 as it does in `problem.traces`."""
    _set_gram(H, sample, members, 0.0, space)
    gram, power, t = space[2], space[3], space[6]
    blocks, users = gram.shape[:2]
    for block in range(blocks):
        for user in range(users):
            store(power, (block, user, 0), load(gram, (block, user, user, 0)))
    invert(gram, 0.0)
    trace(gram, t)
    for k in range(len(t)):
        block, lane, regular = k // WIDTH, k % WIDTH, True
        for user in range(users):
            regular &= 0 < power[block, user, 0, lane] * gram[block, user, user, 0, lane] < 1 / singular_below
        t[k] = snr / t[k] if regular else 0.0
    return _sum_log1p(t)


@compiled
def _invert_set(
    H: Array, sample: int, members: Array, snr: float, ridge: float, space: tuple[Array, ...]
) -> float:
    """Leave the set's A and t in `space`. Returns its rate with δ."""
    inverse, p, t = space[2], space[4], space[6]
    _set_gram(H, sample, members, ridge, space)
    invert(inverse, ridge)
    trace(inverse, t)
    for k in range(len(t)):
        p[k] = snr / t[k]
    return _sum_log1p(p)


@compiled
def _best_exchange(
    H: Array, sample: int, energies: Array, snr: float, ridge: float, members: Array, space: tuple[Array, ...]
) -> tuple[int, int]:
    """The place and the beam of the exchange that gains most, or −1 if none gains."""
    rows, gathered, inverse, v, p, q, t, own_v, own_p, own_q = space
    rate = _invert_set(H, sample, members, snr, ridge, space)
    bounds, slopes, lanes = np.empty(len(rows)), np.empty(len(members)), np.empty(WIDTH)
    _bound_slopes(inverse, t, H.shape[1], snr, energies, bounds)
    for beam in range(len(rows)):
        bounds[beam] *= _MARGIN
    least = np.inf
    for place, beam in enumerate(members):
        project(inverse, rows[beam], own_v[place], own_p[place], own_q[place])
        slopes[place] = derivatives(own_p[place], own_q[place], t, snr)[0] / _MARGIN
        least, bounds[beam] = min(least, slopes[place]), -np.inf

    best, best_gain = (-1, -1), 0.0
    while True:
        beam, highest = -1, least + best_gain
        for other in range(len(rows)):
            if bounds[other] > highest:
                beam, highest = other, bounds[other]
        if beam < 0:
            return best
        bounds[beam] = -np.inf
        if gathered[beam] != sample:
            _gather(H, sample, beam, rows, gathered)
        y = rows[beam]
        project(inverse, y, v, p, q)
        slope = derivatives(p, q, t, snr)[0] * _MARGIN
        for place in range(len(members)):
            if slope - slopes[place] < best_gain:
                continue
            gain = _exchanged_rate(y, v, p, q, t, own_v, own_p, own_q, place, snr, lanes) - rate
            if gain > best_gain or (gain == best_gain and (place, beam) < best):
                best, best_gain = (place, beam), gain


@compiled
def _exchanged_rate(
    y: Array,
    v: Array,
    p: Array,
    q: Array,
    t: Array,
    own_v: Array,
    own_p: Array,
    own_q: Array,
    place: int,
    snr: float,
    lanes: Array,
) -> float:
    one, total, excess = splat(1.0), 0.0, splat(0.0)
    for block in range(len(y)):
        alpha_real = alpha_imag = beta_real = beta_imag = splat(0.0)
        for user in range(y.shape[1]):
            a, b = load(own_v, (place, block, user, 0)), load(own_v, (place, block, user, 1))
            c, d = load(y, (block, user, 0)), load(y, (block, user, 1))
            alpha_real, alpha_imag = alpha_real + (a * c + b * d), alpha_imag + (a * d - b * c)
            c, d = load(v, (block, user, 0)), load(v, (block, user, 1))
            beta_real, beta_imag = beta_real + (a * c + b * d), beta_imag + (a * d - b * c)
        k = block * WIDTH
        grown, left = one + load(q, (k,)), maximum(one - load(own_q, (place, k)), splat(1e-16))
        cross, before = alpha_real * beta_real + alpha_imag * beta_imag, load(t, (k,))
        below = grown * left + alpha_real * alpha_real + alpha_imag * alpha_imag
        above = before * below + grown * load(own_p, (place, k)) - left * load(p, (k,)) - cross - cross
        # Adding y alone leaves at least t/(1 + q), which keeps a trace positive under rounding.
        value = splat(snr) * below * grown / maximum(above * grown, before * below)
        excess = excess * (one + value) + value
        if block == len(y) - 1 or lane_sum(excess) > 1e50:
            store(lanes, (0,), excess)
            total, excess = total + _sum_log1p(lanes), splat(0.0)
    return total
