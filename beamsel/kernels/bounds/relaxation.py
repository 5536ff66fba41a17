"""The concave relaxation of max_B [rate(B) − Σ_{b∈B} λ_b], with rates as Σ_k ln(1 + ξ/t).

Beam b gets a weight w_b in [0, 1], with Σw = N_RF. At any w the rate lies under its tangent plane, and the
plane's best vertex bounds every set in a node. docs/optimum.md derives it.
"""

import math

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.gains import derivatives
from beamsel.kernels.hermitian import project
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.search import _bound_slopes, _gather, _weighted_inverse

# A node of a search is one number a beam: its weight while it is free, and else one of these.
OUT, IN = -1.0, 2.0

_DAMPING = 0.6  # beams of one user stand in for each other, so a full diagonal Newton step overshoots


@compiled
def tangent(
    H: Array,
    energies: Array,
    snr: float,
    ridge: float,
    space: tuple[Array, ...],
    multipliers: Array,
    node: Array,
    missing: int,
    model: Array,
    ranked: Array,
) -> tuple[float, float]:
    """The value at the node's weights, and the bound on its sets, which lack `missing` of its free beams.

    `model` gets the weights, the slopes less λ, and the curvatures; `ranked` the missing + 1 free beams
    of highest slope. A beam that provably is not among them keeps an upper bound on its slope.
    """
    rows, gathered, inverse, v, p, q, t = space[:7]
    weights, slope, curvature = model[0], model[1], model[2]
    for beam in range(len(node)):
        weights[beam] = min(max(node[beam], 0.0), 1.0)
    _weighted_inverse(H, 0, rows, gathered, weights, ridge, inverse, t)
    value = plane = excess = 0.0
    for k in range(H.shape[1]):
        ratio = snr / t[k]
        plane -= ratio / (1 + ratio)
        excess = excess * (1 + ratio) + ratio
        if excess > 1e100 or k == H.shape[1] - 1:
            value, excess = value + math.log1p(excess), 0.0
    plane += value

    _bound_slopes(inverse, t, H.shape[1], snr, energies, slope)
    found = 0
    for held in (True, False):  # beams with weight go first, and set the mark that most others miss
        for beam in range(len(node)):
            if node[beam] == OUT or (weights[beam] > 0) != held:
                continue
            slope[beam], curvature[beam] = slope[beam] - multipliers[beam], 0.0
            if not held and found > missing and slope[beam] <= slope[ranked[missing]]:
                continue
            if gathered[beam] != 0:
                _gather(H, 0, beam, rows, gathered)
            project(inverse, rows[beam], v, p, q)
            exact, curvature[beam] = derivatives(p, q, t, snr)
            slope[beam] = exact - multipliers[beam] if exact < np.inf else np.inf  # NaN would lose its rank
            value -= weights[beam] * multipliers[beam]
            if node[beam] == IN:
                plane += slope[beam]
            else:
                found = rank(beam, slope, ranked, found, missing + 1)
    for place in range(missing):
        plane += slope[ranked[place]]
    return value, plane


@compiled
def rank(beam: int, values: Array, ranked: Array, found: int, most: int) -> int:
    """Enter a beam among the `found` highest so far, of which `most` are kept. Returns their new number."""
    if found == most and not values[beam] > values[ranked[most - 1]]:
        return found
    place = min(found, most - 1)
    while place > 0 and values[ranked[place - 1]] < values[beam]:
        ranked[place] = ranked[place - 1]
        place -= 1
    ranked[place] = beam
    return min(found + 1, most)


@compiled
def step(node: Array, size: int, model: Array) -> None:
    """Move the free weights to the best feasible point of the separable quadratic model."""
    weights, slope, curvature, reach, centre = model[0], model[1], model[2], model[3], model[4]
    wanted, scale = size, 1e-100
    for beam in range(len(node)):
        wanted -= node[beam] == IN
        scale += weights[beam] * curvature[beam] / size if weights[beam] > 0 else 0.0
    count, low, high = 0, np.inf, -np.inf
    for beam in range(len(node)):
        if OUT < node[beam] < IN and curvature[beam] != 0:
            reach[count] = _DAMPING / min(max(curvature[beam], 1e-2 * scale), 1e6 * scale)
            centre[count] = weights[beam] + reach[count] * slope[beam]
            low, high = min(low, (centre[count] - 1) / reach[count]), max(high, centre[count] / reach[count])
            count += 1

    # Σ clip(centre − reach·level) is piecewise linear in the level: Newton's method inside a bracket.
    level = (low + high) / 2
    for _ in range(60):
        surplus, fall = -float(wanted), 0.0
        for n in range(count):
            weight = centre[n] - reach[n] * level
            surplus += min(max(weight, 0.0), 1.0)
            fall += reach[n] if 0 < weight < 1 else 0.0
        if abs(surplus) < 1e-9:
            break
        low, high = (level, high) if surplus > 0 else (low, level)
        level += surplus / fall
        if not low < level < high:
            level = (low + high) / 2

    count = 0
    for beam in range(len(node)):
        if OUT < node[beam] < IN and curvature[beam] != 0:
            weight = centre[count] - reach[count] * level
            node[beam] = min(weight, 1.0) if weight > 0 else 0.0
            count += 1
