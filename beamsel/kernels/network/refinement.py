"""The twin of `methods/neural/refinement.py`, without gradients.

Beside the channel a lane is a subcarrier. Everywhere else it is a candidate, and the last vector is padded.
"""

from typing import Any

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.network.soft import excesses, inverse
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import SINGLE_WIDTH, lane_sum, load, maximum, splat_single, store, vectors
from beamsel.kernels.runtime.singles import clamp, exp, log, tanh

ROUND_FEATURES = 8


@compiled
def refine(
    first: int,
    stop: int,
    channel: tuple[Array, float, Array, int],
    initial: tuple[Array, Array],
    layers: tuple[Array, Array, Array],
    rule: tuple[Array, Array],
    trajectories: Array,
    rates: Array,
) -> None:
    """Fills in every start's logits after each round, and the rate of its last selection."""
    planes, snr, ridge, rf_chains = channel
    initial_logits, state = initial
    state_layers, own_layers, change_layers = layers
    windows, schedule = rule
    rounds, _, count, candidates = trajectories.shape
    users, width = planes.shape[3], own_layers.shape[1]
    v, matrix, excess = vectors((candidates, users, 2)), vectors((users, users, 2)), vectors((candidates,))
    states, offsets = _rows(state.shape[2], candidates), _rows(width, candidates)
    hidden, change = _rows(width, candidates), _rows(3, candidates)
    every_inputs = _rows(count * (width + ROUND_FEATURES), candidates).reshape(
        count, width + ROUND_FEATURES, -1
    )
    every_logits, spare = _rows(count, candidates), _rows(5, candidates)
    weights, gains, is_candidate = spare[0], spare[1:4], spare[4]
    for n in range(candidates):
        is_candidate[n] = 1

    for sample in range(first, stop):
        for n in range(candidates):
            for row in range(len(states)):
                states[row, n] = state[sample, n, row]
        for start in range(count):
            for n in range(len(weights)):
                every_logits[start, n] = initial_logits[sample, n] if n < candidates else 0
            _fill(every_inputs[start], 0.0)
        for number in range(rounds):
            _affine(state_layers[number], states, offsets)
            x = planes[number % len(planes), sample]
            for start in range(count):
                logits, inputs = every_logits[start], every_inputs[start]
                for n in range(0, candidates, SINGLE_WIDTH):
                    store(weights, (n,), clamp(0.51 * tanh(0.5 * load(logits, (n,))) + 0.5, 0.0, 1.0))
                if number > 0 or start == 0:  # all starts share their initial logits
                    t = excesses(x, weights, snr, ridge[sample], v, matrix, excess)
                whole = _summed_gains(excess, log(snr / t, 1.0), load(windows, (number, start)), gains)
                _round_features(gains, whole, logits, is_candidate, inputs[width:])
                _add_product(own_layers[number], inputs, offsets, hidden)
                for row in range(width):
                    for n in range(0, candidates, SINGLE_WIDTH):
                        store(inputs, (row, n), maximum(load(hidden, (row, n)), 0.0))
                _affine(change_layers[number], inputs[:width], change)
                _step(logits, inputs[width], change, schedule[number])
                _centre(logits[:candidates], rf_chains)
                for n in range(candidates):
                    trajectories[number, sample, start, n] = logits[n]
        for start in range(count):
            for n in range(candidates):
                weights[n] = 0.5 + 0.5 * np.sign(every_logits[start, n])
            rate = splat_single(0.0)
            for group in range(len(planes)):
                t = inverse(planes[group, sample], weights, ridge[sample], v, matrix)
                rate = rate + log(snr / t, 1.0)
            rates[sample, start] = lane_sum(rate)


@compiled
def _summed_gains(excess: Array, rates: Any, window: Any, gains: Array) -> float:
    """Each beam's two sums over the lanes; returns the sum of the rates."""
    whole = lane_sum(rates) + 1e-20
    served = window * rates * (SINGLE_WIDTH / whole)
    for n in range(len(excess)):
        gain = log(load(excess, (n,)), 1.0)
        gains[0, n], gains[1, n] = lane_sum(gain * window), lane_sum(gain * served)
    return whole


@compiled
def _round_features(gains: Array, whole: float, logits: Array, is_candidate: Array, inputs: Array) -> None:
    normaliser = weighted = served_weighted = splat_single(0.0)
    for n in range(0, len(logits), SINGLE_WIDTH):
        own = load(logits, (n,))
        closeness = exp(-0.5 * maximum(own, 0.0 - own)) * load(is_candidate, (n,))
        plain, served = log(load(gains, (0, n)), 1e-20), log(load(gains, (1, n)), 1e-20)
        normaliser, weighted = normaliser + closeness, weighted + closeness * plain
        served_weighted = served_weighted + closeness * served
        store(inputs, (0, n), plain)
        store(inputs, (2, n), served)
        store(inputs, (5, n), closeness)
    share = 1 / lane_sum(normaliser)
    threshold, served_threshold = lane_sum(weighted) * share, lane_sum(served_weighted) * share
    level = min(max(threshold - np.log(whole), -9), 2) / 2 + 1.5
    for n in range(0, len(logits), SINGLE_WIDTH):
        margin, decision = clamp(load(inputs, (0, n)) - threshold, -6.0, 6.0), tanh(0.5 * load(logits, (n,)))
        store(inputs, (0, n), margin)
        store(inputs, (1, n), tanh(5.0 * margin))
        store(inputs, (2, n), 3.0 * (clamp(load(inputs, (2, n)) - served_threshold, -6.0, 6.0) - margin))
        store(inputs, (3, n), decision)
        store(inputs, (4, n), tanh(0.1 * load(logits, (n,))))
        store(inputs, (5, n), 4 * share * load(inputs, (5, n)))
        store(inputs, (6, n), margin * decision)
        store(inputs, (7, n), splat_single(level))


@compiled
def _step(logits: Array, margin: Array, change: Array, rule: Array) -> None:
    step_size, decay, limit = rule[0], rule[1], rule[2]
    for n in range(0, len(logits), SINGLE_WIDTH):
        limited = clamp(load(margin, (n,)), -limit, limit)
        step = limited * (1.0 + tanh(load(change, (2, n)))) + load(change, (0, n))
        store(
            logits, (n,), load(logits, (n,)) * (decay + 0.5 * tanh(load(change, (1, n)))) + step_size * step
        )


@compiled
def _centre(logits: Array, rf_chains: int) -> None:
    """Counting the logits above each one has no branches, and so beats sorting so few."""
    ranked, last_in, first_out = min(rf_chains + 1, len(logits)), np.inf, np.inf
    for n in range(len(logits)):
        above = 0
        for other in range(len(logits)):
            above += logits[other] > logits[n]
        last_in = min(last_in, logits[n]) if above < max(ranked - 1, 1) else last_in
        first_out = min(first_out, logits[n]) if above < ranked else first_out
    for n in range(len(logits)):
        logits[n] -= (last_in + first_out) / 2


@compiled
def _rows(count: int, candidates: int) -> Array:
    rows = vectors((count, -(-candidates // SINGLE_WIDTH))).reshape(count, -1)
    _fill(rows, 0.0)
    return rows


@compiled
def _fill(rows: Array, value: float) -> None:
    for row in range(len(rows)):
        for n in range(0, rows.shape[1], SINGLE_WIDTH):
            store(rows, (row, n), splat_single(value))


@compiled
def _affine(layer: Array, inputs: Array, out: Array) -> None:
    """The layer's last column is its bias."""
    for row in range(len(out)):
        for n in range(0, out.shape[1], SINGLE_WIDTH):
            store(out, (row, n), splat_single(layer[row, len(inputs)]))
    _add_product(layer, inputs, out, out)


@compiled
def _add_product(layer: Array, inputs: Array, start: Array, out: Array) -> None:
    """Four rows at a time share the loads of the inputs."""
    last = len(out) - 1
    for a in range(0, len(out), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for n in range(0, out.shape[1], SINGLE_WIDTH):
            p, q, r, s = load(start, (a, n)), load(start, (b, n)), load(start, (c, n)), load(start, (d, n))
            for i in range(len(inputs)):
                x = load(inputs, (i, n))
                p, q = p + layer[a, i] * x, q + layer[b, i] * x
                r, s = r + layer[c, i] * x, s + layer[d, i] * x
            store(out, (a, n), p)
            store(out, (b, n), q)
            store(out, (c, n), r)
            store(out, (d, n), s)
