"""The optimum with a proof: branch and bound on the whole band, and on a split band where that is not enough.

The searches branch at every step, so they run compiled on the host, whatever device holds the channel.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from itertools import combinations
from threading import Event
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray as Array

from beamsel.errors import require_integer, require_number
from beamsel.methods.bounds.bands import Band
from beamsel.methods.bounds.splitting import Split
from beamsel.methods.catalog import DEFAULT_MAX_NODES, DEFAULT_TOLERANCE
from beamsel.methods.method import Method
from beamsel.methods.search.multistart import local_optima
from beamsel.methods.search.swap import design_rate
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Certificate
from beamsel.progress import Progress
from beamsel.tensors import Channels

# Searches of the whole band: the most budget for each, how many of its nodes count as one, and the widest
# gap at which it is begun.
WHOLE_BAND_STAGES = ((200, 1, math.inf), (2500, 4, 0.14))
STEPS_PER_NODE = 16  # of the split band's search, whose steps are many and cheap
_ROUNDING = 1e-12  # relative room in `upper` for floating-point error


class State(NamedTuple):
    """A search's result so far, with rates as Σ_k ln(1 + ξ/t)."""

    beams: Array
    lower: float
    upper: float
    nodes: int

    def within(self, tolerance: float) -> bool:
        return self.upper <= self.lower * (1 + tolerance)


@dataclass(frozen=True)
class Optimal(Method):
    """A channel's search ends when upper ≤ lower·(1 + tolerance), or after `max_nodes` nodes."""

    tolerance: float = DEFAULT_TOLERANCE
    max_nodes: int = DEFAULT_MAX_NODES

    max_batch = 8
    gives_bound = True

    def __post_init__(self) -> None:
        require_number("tolerance", self.tolerance, 0, 1)
        require_integer("max_nodes", self.max_nodes)

    def warm_up(self, H: Channels, problem: Problem) -> None:
        replace(self, max_nodes=1).solve(H, problem)

    def proof_notes(self, gaps: Sequence[float], samples: int) -> list[str]:
        notes = [
            f"optimal is proven within {100 * self.tolerance:g}% of the optimum on "
            f"{samples - len(gaps)} of {samples} channels."
        ]
        if gaps:
            notes.append(
                f"Warning: optimal's budget of {self.max_nodes} nodes ended first on {len(gaps)} of "
                f"{samples} channels, where the gap left to the upper bound is {100 * np.mean(gaps):.3g}% on "
                f"average and {100 * max(gaps):.3g}% at most; raise --max-nodes to narrow it."
            )
        return notes

    def solve(self, H: Channels, problem: Problem, advance: Progress = lambda _: None) -> Certificate:
        """`advance` is told of each channel that is done."""
        # As an int, since a small NumPy integer would overflow.
        states = _search_all(H, problem, self.tolerance, int(self.max_nodes), advance)
        beams = torch.from_numpy(np.stack([state.beams for state in states])).to(H.device)
        lower = design_rate(H, beams, problem)
        upper = lower.new_tensor([state.upper for state in states]) * (H.shape[3] / H.shape[1] / math.log(2))
        return Certificate(
            beams=beams,
            antennas=H.shape[2],
            lower=lower,
            upper=torch.maximum(upper, lower) * (1 + _ROUNDING),
            closed=torch.tensor([state.within(self.tolerance) for state in states], device=H.device),
            nodes=torch.tensor([state.nodes for state in states], device=H.device),
        )


def _search_all(
    H: Channels, problem: Problem, tolerance: float, max_nodes: int, advance: Progress
) -> list[State]:
    threads, stop = torch.get_num_threads(), Event()
    searches: list[Future[State]] = []
    running: set[Future[State]] = set()

    def wait_until(most_running: int) -> None:
        while len(running) > most_running:
            # Without a timeout, Ctrl-C does not end a wait on Windows.
            for done in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                running.remove(done)
                done.result()
                advance(1)

    def last_state(channel: Array, seeds: Array) -> State:
        for state in search(channel, seeds, problem, tolerance, max_nodes):  # noqa: B007
            if stop.is_set():
                break
        return state

    with ThreadPoolExecutor(threads) as pool:
        try:
            for sample in H.split(1):
                wait_until(threads - 1)
                channel = sample.cpu().contiguous()
                # Torch stays in this thread, since each other one would start a team of threads of its own.
                seeds = local_optima(channel, problem)[0].numpy()
                searches.append(pool.submit(last_state, channel[0].numpy(), seeds))
                running.add(searches[-1])
            wait_until(0)
        finally:
            stop.set()
    return [finished.result() for finished in searches]


def search(H: Array, seeds: Array, problem: Problem, tolerance: float, max_nodes: int) -> Iterator[State]:
    """Ever narrower states for one channel [K, N, U], from varied good sets of which the first is best."""
    whole, nothing = Band(H, problem), np.zeros(H.shape[1])
    state = State(seeds[0], whole.rate(seeds[0]), math.inf, 0)
    if _always_singular(H):
        yield state._replace(upper=0.0, nodes=1)
        return

    def finished() -> bool:
        return state.within(tolerance) or state.nodes >= max_nodes

    for budget, per_node, widest_gap in WHOLE_BAND_STAGES:
        if state.nodes and (finished() or not state.within(widest_gap)):
            break
        limit = per_node * min(budget, max_nodes - state.nodes)
        found = whole.bound(nothing, nothing, state.beams, state.lower, tolerance * state.lower, limit)
        beams, lower = whole.climb(found.beams) if found.value > state.lower else state[:2]
        nodes = state.nodes + math.ceil(found.nodes / per_node)
        state = State(beams, lower, max(lower, min(state.upper, found.upper)), nodes)
        yield state
    if finished() or not math.isfinite(state.upper):
        return

    split, spent = (
        Split(whole, np.concatenate([state.beams[None], seeds[1:]]), state.upper, problem, tolerance),
        state.nodes,
    )
    while not finished():
        split.advance((max_nodes - spent) * STEPS_PER_NODE)
        nodes = min(spent + split.steps // STEPS_PER_NODE, max_nodes)
        state = State(split.beams, split.lower, split.upper, nodes)
        yield state


def _always_singular(H: Array) -> bool:
    """Whether every subcarrier has a silent user or two equal ones, which no choice of beams can serve."""
    return all(
        any(np.array_equal(a, b) for a, b in combinations([*subcarrier.T, np.zeros(len(subcarrier))], 2))
        for subcarrier in H
    )
