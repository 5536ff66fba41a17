"""The twin of `methods/neural/drafts.py` and its evidence, without gradients.

Beside the channel a lane is a subcarrier. Everywhere else it is a candidate, and the last vector is padded.
"""

from typing import Any

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.network.soft import excesses_of, inverse
from beamsel.kernels.network.view import ranked
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import SINGLE_WIDTH, load, maximum, splat_single, store, total, vectors
from beamsel.kernels.runtime.singles import clamp, exp, log, tanh

EVIDENCE = 8


@compiled
def drafts(
    first: int,
    stop: int,
    channel: tuple[Array, float, Array, int],
    start: tuple[Array, Array],
    layers: tuple[Array, Array, Array],
    rule: tuple[Array, Array],
    courses: Array,
    rates: Array,
) -> None:
    """Fills in every draft's logits after each round, and the rate of its last selection."""
    planes, snr, ridge, rf_chains = channel
    guess, state = start
    standing_layers, own_layers, change_layers = layers
    emphasis, schedule = rule
    rounds, _, count, candidates = courses.shape
    users, width = planes.shape[3], own_layers.shape[1]
    v, matrix, excess = vectors((candidates, users, 2)), vectors((users, users, 2)), vectors((candidates,))
    states, standing = _rows(state.shape[2], candidates), _rows(width, candidates)
    hidden, change = _rows(width, candidates), _rows(3, candidates)
    every_known = _rows(count * (width + EVIDENCE), candidates).reshape(count, width + EVIDENCE, -1)
    every_logits, spare, scratch = _rows(count, candidates), _rows(5, candidates), np.empty(candidates)
    weights, worth, is_candidate = spare[0], spare[1:4], spare[4]
    for n in range(candidates):
        is_candidate[n] = 1

    for sample in range(first, stop):
        for n in range(candidates):
            for row in range(len(states)):
                states[row, n] = state[sample, n, row]
        for draft in range(count):
            for n in range(len(weights)):
                every_logits[draft, n] = guess[sample, n] if n < candidates else 0
            _fill(every_known[draft], 0.0)
        for turn in range(rounds):
            _affine(standing_layers[turn], states, standing)
            x = planes[turn % len(planes), sample]
            for draft in range(count):
                logits, known = every_logits[draft], every_known[draft]
                for n in range(0, candidates, SINGLE_WIDTH):
                    store(weights, (n,), clamp(0.51 * tanh(0.5 * load(logits, (n,))) + 0.5, 0.0, 1.0))
                if turn > 0 or draft == 0:  # all drafts start from one guess
                    t = excesses_of(x, weights, snr, ridge[sample], v, matrix, excess)
                whole = _worth(excess, log(snr / t, 1.0), load(emphasis, (turn, draft)), worth)
                _evidence(worth, whole, logits, is_candidate, known[width:])
                _add_product(own_layers[turn], known, standing, hidden)
                for row in range(width):
                    for n in range(0, candidates, SINGLE_WIDTH):
                        store(known, (row, n), maximum(load(hidden, (row, n)), 0.0))
                _affine(change_layers[turn], known[:width], change)
                _step(logits, known[width], change, schedule[turn, 0], schedule[turn, 1])
                _centre(logits[:candidates], rf_chains, scratch)
                for n in range(candidates):
                    courses[turn, sample, draft, n] = logits[n]
        for draft in range(count):
            for n in range(candidates):
                weights[n] = 0.5 + 0.5 * np.sign(every_logits[draft, n])
            rate = splat_single(0.0)
            for group in range(len(planes)):
                t = inverse(planes[group, sample], weights, ridge[sample], v, matrix)
                rate = rate + log(snr / t, 1.0)
            rates[sample, draft] = total(rate)


@compiled
def _worth(excess: Array, rates: Any, emphasis: Any, worth: Array) -> float:
    """Each beam's two sums over the lanes; returns the sum of the rates."""
    whole = total(rates) + 1e-20
    served = emphasis * rates * (SINGLE_WIDTH / whole)
    for n in range(len(excess)):
        gain = log(load(excess, (n,)), 1.0)
        worth[0, n], worth[1, n] = total(gain * emphasis), total(gain * served)
    return whole


@compiled
def _evidence(worth: Array, whole: float, logits: Array, is_candidate: Array, known: Array) -> None:
    doubts = prices = served_prices = splat_single(0.0)
    for n in range(0, len(logits), SINGLE_WIDTH):
        own = load(logits, (n,))
        doubt = exp(-0.5 * maximum(own, 0.0 - own)) * load(is_candidate, (n,))
        plain, served = log(load(worth, (0, n)), 1e-20), log(load(worth, (1, n)), 1e-20)
        doubts, prices, served_prices = doubts + doubt, prices + doubt * plain, served_prices + doubt * served
        store(known, (0, n), plain)
        store(known, (2, n), served)
        store(known, (5, n), doubt)
    share = 1 / total(doubts)
    price, served_price = total(prices) * share, total(served_prices) * share
    stake = min(max(price - np.log(whole), -9), 2) / 2 + 1.5
    for n in range(0, len(logits), SINGLE_WIDTH):
        margin, firmness = clamp(load(known, (0, n)) - price, -6.0, 6.0), tanh(0.5 * load(logits, (n,)))
        store(known, (0, n), margin)
        store(known, (1, n), tanh(5.0 * margin))
        store(known, (2, n), 3.0 * (clamp(load(known, (2, n)) - served_price, -6.0, 6.0) - margin))
        store(known, (3, n), firmness)
        store(known, (4, n), tanh(0.1 * load(logits, (n,))))
        store(known, (5, n), 4 * share * load(known, (5, n)))
        store(known, (6, n), margin * firmness)
        store(known, (7, n), splat_single(stake))


@compiled
def _step(logits: Array, margin: Array, change: Array, stride: float, inertia: float) -> None:
    for n in range(0, len(logits), SINGLE_WIDTH):
        step = load(margin, (n,)) * (1.0 + tanh(load(change, (2, n)))) + load(change, (0, n))
        store(logits, (n,), load(logits, (n,)) * (inertia + 0.5 * tanh(load(change, (1, n)))) + stride * step)


@compiled
def _centre(logits: Array, rf_chains: int, scratch: Array) -> None:
    rank = max(len(logits) - rf_chains - 1, 0)
    last_in = ranked(logits, min(rank + 1, len(logits) - 1), np.inf, scratch)
    middle = (last_in + ranked(logits, rank, last_in, scratch)) / 2
    for n in range(len(logits)):
        logits[n] -= middle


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
                p, q, r, s = (
                    p + layer[a, i] * x,
                    q + layer[b, i] * x,
                    r + layer[c, i] * x,
                    s + layer[d, i] * x,
                )
            store(out, (a, n), p)
            store(out, (b, n), q)
            store(out, (c, n), r)
            store(out, (d, n), s)
