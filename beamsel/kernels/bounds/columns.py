"""Column generation for a split band. It is a heuristic: any multipliers give a valid bound.

A block's columns are good sets [set, chain] with their rates, which are −∞ where a place is empty.
"""

import math

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.exchanges import _exchanged_rate, _invert_set, _replace
from beamsel.kernels.gains import gain_from, loss_from
from beamsel.kernels.hermitian import fill, project
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import WIDTH
from beamsel.kernels.search import _bound_slopes, _gather

_SWEEPS = 15
_LEAST_SHARE = 1e-3  # keeps the odds of a beam finite where it is in no column, or in all
_NEGLIGIBLE_BELOW = -40.0  # in temperatures under the best column's value


@compiled
def generate(
    H: Array,
    energies: Array,
    snr: float,
    ridge: float,
    space: tuple[Array, ...],
    overlaps: Array,
    multipliers: Array,
    starts: Array,
    margin: float,
    sets: Array,
    rates: Array,
) -> int:
    """Maximise rate − multipliers by exchanges from each start. Sets on the way and near the top are kept.

    Returns the number of steps.
    """
    size = starts.shape[1]
    other, entering, gains = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    values, visited, steps = np.empty(len(rates)), np.empty(2 * size * len(starts)), 0
    for n in range(len(rates)):
        values[n] = rates[n] - _cost(sets[n], multipliers)
    for members in starts:
        while steps < len(visited):
            rate = _invert_set(H, 0, members, snr, ridge, space)
            if _among(rate, visited[:steps]):
                break
            visited[steps], steps, value = rate, steps + 1, rate - _cost(members, multipliers)
            _keep(members, value, multipliers, sets, rates, values)
            fill(gains, -margin)
            _best_exchanges(H, energies, snr, space, overlaps, multipliers, members, rate, entering, gains)
            best = 0
            for place in range(size):
                best = place if gains[place] > gains[best] else best
            if gains[best] > 1e-3 * margin:
                _replace(members, best, entering[best])
                continue
            for place in range(size):
                if gains[place] > -margin:
                    for n in range(size):
                        other[n] = members[n]
                    _replace(other, place, entering[place])
                    _keep(other, value + gains[place], multipliers, sets, rates, values)
            break
    return steps


@compiled
def _best_exchanges(
    H: Array,
    energies: Array,
    snr: float,
    space: tuple[Array, ...],
    overlaps: Array,
    multipliers: Array,
    members: Array,
    rate: float,
    entering: Array,
    gains: Array,
) -> None:
    """For each member, the beam that would best replace it, if that gains more than `gains` holds.

    Unless two beams serve the same users, their exchange seldom gains more than adding the one and dropping
    the other do apart. Trusting that spares most pairs.
    """
    rows, gathered, inverse, v, p, q, t, own_v, own_p, own_q = space
    beams, size = len(multipliers), len(members)
    slope_bound, loss, scratch, lanes = np.empty(beams), np.empty(size), np.empty(len(t)), np.empty(WIDTH)
    _bound_slopes(inverse, t, H.shape[1], snr, energies, slope_bound)
    least = np.inf
    for place, member in enumerate(members):
        project(inverse, rows[member], own_v[place], own_p[place], own_q[place])
        loss[place] = loss_from(1.0, own_p[place], own_q[place], t, snr, scratch) - multipliers[member]
        least = min(least, loss[place] + gains[place])
        for beam in range(beams):
            slope_bound[beam] += np.inf if overlaps[member, beam] else 0.0
    for member in members:
        slope_bound[member] = -np.inf
    for beam in range(beams):
        if not slope_bound[beam] - multipliers[beam] > least:
            continue
        if gathered[beam] != 0:
            _gather(H, 0, beam, rows, gathered)
        y = rows[beam]
        project(inverse, y, v, p, q)
        alone = gain_from(1.0, p, q, t, snr, scratch) - multipliers[beam]
        for place, member in enumerate(members):
            if overlaps[member, beam] or alone - loss[place] > gains[place]:
                exchanged = _exchanged_rate(y, v, p, q, t, own_v, own_p, own_q, place, snr, lanes)
                gain = exchanged - rate - multipliers[beam] + multipliers[member]
                if gain > gains[place]:
                    entering[place], gains[place] = beam, gain


@compiled
def _cost(members: Array, multipliers: Array) -> float:
    total = 0.0
    for beam in members:
        total += multipliers[beam]
    return total


@compiled
def _among(rate: float, rates: Array) -> bool:
    """Sets are told apart by their rates, which is quick, and harmless when it errs."""
    matches = 0
    for n in range(len(rates)):
        matches += abs(rates[n] - rate) <= 1e-8 * abs(rate)
    return matches > 0


@compiled
def _keep(members: Array, value: float, multipliers: Array, sets: Array, rates: Array, values: Array) -> None:
    """Put a new set in the place of the worst column, if it is better."""
    rate, worst, lowest = value + _cost(members, multipliers), 0, values[0]
    if _among(rate, rates):
        return
    for n in range(len(values)):
        if values[n] < lowest:
            worst, lowest = n, values[n]
    if value > lowest:
        rates[worst], values[worst] = rate, value
        for place in range(len(members)):
            sets[worst, place] = members[place]


@compiled
def balance(sets: Array, logits: Array, radius: float, moves: Array, shares: Array) -> None:
    """Find `moves` [block, beam] of the multipliers under which all blocks draw each beam equally often.

    Block j draws its set n with odds exp(logits[j, n] − Σ_b moves[j, b]). Evening out one beam's odds is an
    exact coordinate step on the smoothed dual. No move is much longer than `radius`, since the columns
    are good only near the present multipliers. `shares` gets how often each block draws each beam.
    """
    blocks, beams = moves.shape
    holders, held = np.empty((blocks, beams, sets.shape[1]), np.uint16), np.empty((blocks, beams), np.int64)
    mass, total, wanted = np.empty(logits.shape), np.empty(blocks), np.empty(blocks)
    fill(total, 0.0)
    for block in range(blocks):
        for beam in range(beams):
            held[block, beam], moves[block, beam], shares[block, beam] = 0, 0.0, 0.0
        for n in range(sets.shape[1]):
            mass[block, n] = math.exp(logits[block, n]) if logits[block, n] > _NEGLIGIBLE_BELOW else 0.0
            total[block] += mass[block, n]
            for place in range(sets.shape[2] if mass[block, n] else 0):
                beam = sets[block, n, place]
                holders[block, beam, held[block, beam]] = n
                held[block, beam] += 1

    for _ in range(_SWEEPS):
        for beam in range(beams):
            least, most = 1.0, 0.0
            for block in range(blocks):
                inside = 0.0
                for n in range(held[block, beam]):
                    inside += mass[block, holders[block, beam, n]]
                share = shares[block, beam] = min(inside / total[block], 1.0)
                least, most = min(least, share), max(most, share)
            if not most - least > _LEAST_SHARE:
                continue
            for block in range(blocks):
                odds = (shares[block, beam] + _LEAST_SHARE) / (1 - shares[block, beam] + _LEAST_SHARE)
                wanted[block] = moves[block, beam] + math.log(odds)
            _centre(wanted, radius)
            for block in range(blocks):
                factor = math.exp(moves[block, beam] - wanted[block])
                for n in range(held[block, beam]):
                    mass[block, holders[block, beam, n]] *= factor
                total[block] *= 1 + shares[block, beam] * (factor - 1)
                moves[block, beam] = wanted[block]


@compiled
def _centre(values: Array, radius: float) -> None:
    """Shift the values and clip them to about ±radius, so that they add up to 0."""
    level = 0.0
    for value in values:
        level += value / len(values)
    for _ in range(2 * len(values)):
        surplus = 0.0
        for value in values:
            surplus += min(max(value - level, -radius), radius) / len(values)
        level += surplus
    for n in range(len(values)):
        values[n] = min(max(values[n] - level + surplus, -radius), radius) - surplus
