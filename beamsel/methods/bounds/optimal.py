"""The optimum with a proof: branch and bound on the whole band, and on a split band where that is not enough.

The searches branch at every step, so they run compiled on the host, whatever device holds the channel.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import combinations
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray as Array
from torch import Tensor

from beamsel.methods.bounds.bands import Band
from beamsel.methods.bounds.splitting import Split
from beamsel.methods.catalog import DEFAULT_MAX_NODES, DEFAULT_TOLERANCE
from beamsel.methods.search.multistart import local_optima
from beamsel.methods.search.swap import design_rate
from beamsel.problem.problem import Task
from beamsel.progress import progress as progress_of
from beamsel.system import check_rf_chains
from beamsel.tensors import Beams, Channels, as_channels

# Searches of the whole band: the most budget for each, how many of its nodes count as one, and the widest
# gap at which it is begun.
WHOLE_BAND_STAGES = ((200, 1, math.inf), (2500, 4, 0.14))
STEPS_PER_NODE = 16  # of the split band's search, whose steps are many and cheap
_ROUNDING = 1e-12  # relative room in `upper` for floating-point error


@dataclass(frozen=True)
class Certificate:
    """For each sample, lower ≤ the best possible sum-rate ≤ upper, in bit/s/Hz at the design SNR."""

    beams: Tensor  # int64 [S, rf_chains], the best set found
    lower: Tensor  # float64 [S], its sum-rate
    upper: Tensor  # float64 [S], which no set exceeds
    closed: Tensor  # bool [S]: upper is within the tolerance of lower; False if the budget ended first
    nodes: Tensor  # int64 [S], the part of the budget used


class State(NamedTuple):
    """A search's result so far, with rates as Σ_k ln(1 + ξ/t)."""

    beams: Array
    lower: float
    upper: float
    nodes: int

    def within(self, tolerance: float) -> bool:
        return self.upper <= self.lower * (1 + tolerance)


def certify(
    H: Any,
    rf_chains: int = 16,
    snr_db: float = 20,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    max_nodes: int = DEFAULT_MAX_NODES,
    progress: bool = True,
) -> Certificate:
    """Find the best `rf_chains` beams for each sample of H [S, K, N, U], and prove how good they are.

    A sample's search ends when upper ≤ lower·(1 + tolerance), or after `max_nodes` nodes.
    The proof covers all beams and subcarriers, for the paper's zero-forcing at `snr_db` only.
    Samples are searched side by side on torch's number of threads, which does not change the result.
    """
    H = as_channels(H)
    task = Task(rf_chains, snr_db, tolerance=tolerance, max_nodes=max_nodes)
    check_rf_chains(rf_chains, *H.shape[2:])
    with progress_of("Certifying", len(H), progress) as advance:
        return prove(H, task, advance)


def optimal(H: Channels, task: Task) -> Beams:
    return prove(H, task).beams


def prove(H: Channels, task: Task, advance: Callable[[int], object] = lambda _: None) -> Certificate:
    """`certify` for checked input. `advance` is told of each channel that is done."""
    H = H.detach()
    states = _search_all(H, task, advance)
    beams = torch.from_numpy(np.stack([state.beams for state in states])).to(H.device)
    lower = design_rate(H, beams, task)
    upper = lower.new_tensor([state.upper for state in states]) * (H.shape[3] / H.shape[1] / math.log(2))
    return Certificate(
        beams=beams,
        lower=lower,
        upper=torch.maximum(upper, lower) * (1 + _ROUNDING),
        closed=torch.tensor([state.within(task.tolerance) for state in states], device=H.device),
        nodes=torch.tensor([state.nodes for state in states], device=H.device),
    )


def _search_all(H: Channels, task: Task, advance: Callable[[int], object]) -> list[State]:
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
        for state in search(channel, seeds, task):  # noqa: B007
            if stop.is_set():
                break
        return state

    with ThreadPoolExecutor(threads) as pool:
        try:
            for sample in H.split(1):
                wait_until(threads - 1)
                channel = sample.cpu().contiguous()
                # Torch stays in this thread, since each other one would start a team of threads of its own.
                seeds = local_optima(channel, task)[0].numpy()
                searches.append(pool.submit(last_state, channel[0].numpy(), seeds))
                running.add(searches[-1])
            wait_until(0)
        finally:
            stop.set()
    return [finished.result() for finished in searches]


def search(H: Array, seeds: Array, task: Task) -> Iterator[State]:
    """Ever narrower states for one channel [K, N, U], from varied good sets of which the first is best."""
    whole, nothing = Band(H, task), np.zeros(H.shape[1])
    state = State(seeds[0], whole.rate(seeds[0]), math.inf, 0)
    if _always_singular(H):
        yield state._replace(upper=0.0, nodes=1)
        return

    def finished() -> bool:
        return state.within(task.tolerance) or state.nodes >= task.max_nodes

    for budget, per_node, widest_gap in WHOLE_BAND_STAGES:
        if state.nodes and (finished() or not state.within(widest_gap)):
            break
        limit = per_node * min(budget, task.max_nodes - state.nodes)
        found = whole.bound(nothing, nothing, state.beams, state.lower, task.tolerance * state.lower, limit)
        beams, lower = whole.climb(found.beams) if found.value > state.lower else state[:2]
        nodes = state.nodes + math.ceil(found.nodes / per_node)
        state = State(beams, lower, max(lower, min(state.upper, found.upper)), nodes)
        yield state
    if finished() or not math.isfinite(state.upper):
        return

    split, spent = (
        Split(whole, np.concatenate([state.beams[None], seeds[1:]]), state.upper, task),
        state.nodes,
    )
    while not finished():
        split.advance((task.max_nodes - spent) * STEPS_PER_NODE)
        nodes = min(spent + split.steps // STEPS_PER_NODE, task.max_nodes)
        state = State(split.beams, split.lower, split.upper, nodes)
        yield state


def _always_singular(H: Array) -> bool:
    """Whether every subcarrier has a silent user or two equal ones, which no choice of beams can serve."""
    return all(
        any(np.array_equal(a, b) for a, b in combinations([*subcarrier.T, np.zeros(len(subcarrier))], 2))
        for subcarrier in H
    )
