"""Best-first branch and bound for max_B [rate(B) − Σ_{b∈B} λ_b], on the bounds of `relaxation`."""

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.bounds.relaxation import IN, OUT, rank, step, tangent
from beamsel.kernels.exchanges import _true_rate
from beamsel.kernels.runtime.jit import compiled

_ROOT_STEPS = 20
_NODE_STEPS = 8
_PLANE_ROUNDING = 1e-14  # a huge slope taken from its plane leaves this much of the plane as error
_ROUND_EVERY = 8  # nodes, whose rounded weights may be a better set


@compiled
def search(
    H: Array,
    energies: Array,
    snr: float,
    ridge: float,
    space: tuple[Array, ...],
    singular_below: float,
    multipliers: Array,
    root: Array,
    best: Array,
    best_value: float,
    slack: float,
    limit: int,
) -> tuple[float, float, int]:
    """Bound the sets in `root` until that is within `slack` of the best value, or for `limit` nodes.

    A set that beats `best_value` replaces `best`. Returns the bound, which does not rest on the `best_value`
    given, the best value, and the nodes examined.
    """
    beams, size = len(root), len(best)
    nodes, bounds = np.empty((limit + 1, beams), np.float32), np.empty(limit + 1)
    heap = np.empty(limit + 1, np.int64)  # the open nodes' rows, and behind them the unused ones
    node, child, model = np.empty(beams), np.empty(beams), np.empty((5, beams))
    ranked, members = np.empty(size + 1, np.int64), np.empty(size, np.int64)
    for row in range(limit + 1):
        heap[row] = row
    _copy(root, nodes[0])
    bounds[0], count, examined, discarded = np.inf, 1, 0, -np.inf

    while count and examined < limit and bounds[heap[0]] > best_value + slack:
        count, examined, goal = count - 1, examined + 1, best_value + slack
        row = _pop(heap, bounds, count)
        bound = bounds[row]
        steps, patience = (_ROOT_STEPS, 0.01) if examined == 1 else (_NODE_STEPS, 0.5)
        _copy(nodes[row], node)
        missing = _undecided(node, size)
        while missing:
            value, plane = tangent(H, energies, snr, ridge, space, multipliers, node, missing, model, ranked)
            bound, steps = plane if plane < bound else bound, steps - 1
            if bound <= goal:
                break
            discarded = max(discarded, _fix(node, model[1], ranked, missing, plane, goal))
            missing = _undecided(node, size)
            # A bound falls no lower than the relaxed value: stop once that would close little of the gap.
            if not steps or bound - value < patience * (bound - goal):
                break
            step(node, size, model)
        if bound <= goal:
            discarded = max(discarded, float(bound))
            continue

        if not missing or examined % _ROUND_EVERY == 1:
            _round(node, ranked, members)
            value = _true_rate(H, 0, members, snr, singular_below, space)
            for beam in members:
                value -= multipliers[beam]
            if value > best_value:
                best_value = value
                _copy(members, best)
            if not missing:
                discarded = max(discarded, value)
                continue
        beam = _branching_beam(node, model)
        for side in (OUT, IN):
            _copy(node, child)
            child[beam] = side
            step(child, size, model)
            _copy(child, nodes[heap[count]])
            bounds[heap[count]] = bound
            _push(heap, bounds, count)
            count += 1
    return max(discarded, bounds[heap[0]] if count else -np.inf), best_value, examined


@compiled
def _undecided(node: Array, size: int) -> int:
    """How many of the free beams are still to be chosen; 0 if the node holds one set."""
    missing, free = size, 0
    for state in node:
        missing -= state == IN
        free += OUT < state < IN
    return missing if missing < free else 0


@compiled
def _fix(node: Array, slope: Array, ranked: Array, missing: int, plane: float, goal: float) -> float:
    """Fix the beams whose other branch is under the goal. Returns the highest bound of those branches."""
    # Forcing a beam in displaces the vertex's last beam; forcing one out admits the next in line.
    last, next_in_line, highest = slope[ranked[missing - 1]], slope[ranked[missing]], -np.inf
    for beam in range(len(node)):
        if OUT < node[beam] < IN:
            inside = slope[beam] > next_in_line
            flipped = plane - (slope[beam] - next_in_line if inside else last - slope[beam])
            flipped += _PLANE_ROUNDING * abs(plane)
            if flipped <= goal:
                node[beam], highest = IN if inside else OUT, max(highest, flipped)
    return highest


@compiled
def _branching_beam(node: Array, model: Array) -> int:
    """The free beam whose rounding, either way, should cost the relaxed rate most."""
    chosen, highest = -1, 0.0
    for beam in range(len(node)):
        if OUT < node[beam] < IN:
            w = model[0, beam]
            score = model[2, beam] * w * (1 - w)
            if chosen < 0 or score > highest:
                chosen, highest = beam, score
    return chosen


@compiled
def _round(node: Array, ranked: Array, members: Array) -> None:
    """The beams of highest weight, in rising order."""
    found = 0
    for beam in range(len(node)):
        found = rank(beam, node, ranked, found, len(members))
    for beam in ranked[:found]:
        place = 0
        for other in ranked[:found]:
            place += other < beam
        members[place] = beam


@compiled
def _copy(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _push(heap: Array, bounds: Array, place: int) -> None:
    while place > 0 and bounds[heap[place]] > bounds[heap[(place - 1) // 2]]:
        parent = (place - 1) // 2
        heap[place], heap[parent], place = heap[parent], heap[place], parent


@compiled
def _pop(heap: Array, bounds: Array, left: int) -> int:
    heap[0], heap[left], place = heap[left], heap[0], 0
    while 2 * place + 1 < left:
        child = 2 * place + 1
        child += child + 1 < left and bounds[heap[child + 1]] > bounds[heap[child]]
        if bounds[heap[child]] <= bounds[heap[place]]:
            break
        heap[place], heap[child], place = heap[child], heap[place], child
    return heap[left]
