"""The twin of `problem.objectives.wmmse._climb`, which has the maths. Eight matrices step together."""

import math

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.hermitian import invert
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import WIDTH, aligned, load, maximum, splat, sqrt, store


@compiled
def climb(
    first: int,
    stop: int,
    gram: Array,
    cross: Array,
    snr: Array,
    limits: tuple[int, float, float],
    powers: Array,
    moved: Array,
) -> None:
    """`gram` is [block, user, user, 2, lane], as is `cross` unless empty; `moved` is [block, snr, lane].

    `powers`, [block, snr, 2, user, lane], holds the start's signal and interference, and gets the result's.
    """
    max_steps, least_gain, least_share = limits
    users = gram.shape[1]
    inverse, row = aligned((1, users, users, 2, WIDTH)), aligned((users, 2, WIDTH))
    # A state is the shares q and the weights w.
    state, trial, reached = aligned((2, users, WIDTH)), aligned((2, users, WIDTH)), aligned((2, users, WIDTH))
    rate, enough, active = np.empty(WIDTH), np.empty(WIDTH), np.empty(WIDTH, np.bool_)
    for block in range(first, stop):
        for level in range(len(snr)):
            current = powers[block, level]
            for lane in range(WIDTH):
                rate[lane] = _nats(current, lane)
                enough[lane], active[lane] = least_gain * rate[lane], rate[lane] > 0
                for user in range(users):
                    state[0, user, lane] = state[1, user, lane] = 1.0
            for _ in range(max_steps):
                _step(current, snr[level], least_share, trial)
                _transmit(gram, block, trial, snr[level], inverse, reached)
                climbing = False
                for lane in range(WIDTH):
                    gain = _nats(reached, lane) - rate[lane] if active[lane] else 0.0
                    if gain > 0:
                        rate[lane] += gain
                        moved[block, level, lane] = True
                        for part in range(2):
                            for user in range(users):
                                current[part, user, lane] = reached[part, user, lane]
                                state[part, user, lane] = trial[part, user, lane]
                    active[lane] = gain > enough[lane]
                    climbing |= active[lane]
                if not climbing:
                    break
            if len(cross):
                _transmit(gram, block, state, snr[level], inverse, reached)
                _receive(cross, block, state, inverse, row, current)


@compiled
def _nats(powers: Array, lane: int) -> float:
    """Σ log(1 + SINR), by one logarithm of Π(1 + SINR) − 1 for as long as that is far from overflow."""
    total = excess = 0.0
    for user in range(powers.shape[1]):
        excess += (1 + excess) * (powers[0, user, lane] / (powers[1, user, lane] + 1))
        if excess > 1e150:
            total, excess = total + math.log1p(excess), 0.0
    return total + math.log1p(excess)


@compiled
def _step(powers: Array, snr: float, least_share: float, state: Array) -> None:
    one, total = splat(1.0), splat(0.0)
    for user in range(powers.shape[1]):
        own, others = load(powers, (0, user)), load(powers, (1, user)) + one
        share = own / ((own + others) * others)
        total = total + share
        store(state, (0, user), share)
        store(state, (1, user), one + own / others)
    for user in range(powers.shape[1]):
        store(state, (0, user), splat(snr) * maximum(load(state, (0, user)) / total, splat(least_share)))


@compiled
def _transmit(gram: Array, block: int, state: Array, snr: float, inverse: Array, powers: Array) -> None:
    """Sets `inverse` to X, scales the weights so that F has the power ξ, and gives the powers on Ĥ."""
    users, zero = gram.shape[1], splat(0.0)
    for i in range(users):
        store(powers, (0, i), sqrt(load(state, (0, i))))
        for j in range(i + 1):
            roots = load(powers, (0, i)) * load(powers, (0, j))
            diagonal = splat(1.0 if i == j else 0.0)
            store(inverse, (0, i, j, 0), roots * load(gram, (block, i, j, 0)) + diagonal)
            store(inverse, (0, i, j, 1), roots * load(gram, (block, i, j, 1)))
    invert(inverse, 1.0)
    spent = zero
    for i in range(users):
        passed = leaked = interference = zero
        for j in range(users):
            high, low = max(i, j), min(i, j)
            a, b = load(inverse, (0, high, low, 0)), load(inverse, (0, high, low, 1))
            c, d = load(gram, (block, high, low, 0)), load(gram, (block, high, low, 1))
            passed = passed + load(powers, (0, j)) * (a * c + b * d)
            if i != j:
                leaked = leaked + (a * a + b * b)
                interference = interference + (a * a + b * b) * load(state, (1, j))
        own = load(inverse, (0, i, i, 0)) * load(powers, (0, i)) * passed
        spent = spent + load(state, (1, i)) * (own - leaked)
        store(powers, (1, i), interference / load(state, (0, i)))
        store(inverse, (0, i, i, 1), passed)  # a diagonal has no imaginary part, so there is room
    scale = maximum(splat(snr) / spent, zero)
    for i in range(users):
        passed, weight = load(inverse, (0, i, i, 1)), scale * load(state, (1, i))
        store(inverse, (0, i, i, 1), zero)
        store(state, (1, i), weight)
        store(powers, (0, i), weight * passed * passed)
        store(powers, (1, i), scale * load(powers, (1, i)))


@compiled
def _receive(cross: Array, block: int, state: Array, inverse: Array, row: Array, powers: Array) -> None:
    """The powers of C √Q X √W."""
    users = cross.shape[1]
    for i in range(users):
        for j in range(users):
            root = sqrt(load(state, (0, j)))
            store(row, (j, 0), root * load(cross, (block, i, j, 0)))
            store(row, (j, 1), root * load(cross, (block, i, j, 1)))
        interference = splat(0.0)
        for stream in range(users):
            real = imag = splat(0.0)
            for j in range(users):
                high, low, sign = max(j, stream), min(j, stream), splat(1.0 if j > stream else -1.0)
                a, b = load(row, (j, 0)), load(row, (j, 1))
                c, d = load(inverse, (0, high, low, 0)), sign * load(inverse, (0, high, low, 1))
                real, imag = real + a * c - b * d, imag + a * d + b * c
            power = load(state, (1, stream)) * (real * real + imag * imag)
            if stream == i:
                store(powers, (0, i), power)
            else:
                interference = interference + power
        store(powers, (1, i), interference)
