"""Branch and bound on the whole band, and on a split band where that is not enough.

The searches branch at every step, so they run compiled on the host, whatever device holds the channel.
"""

import math
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import combinations
from threading import Event
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray as Array

from beamsel.methods.bounds.scaling import Scaled, rescale
from beamsel.methods.bounds.zero_forcing.bands import Band
from beamsel.methods.bounds.zero_forcing.splitting import Split
from beamsel.methods.search.multistart import local_optima
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Certificate
from beamsel.problem.traces import inverse_traces, mean_bits
from beamsel.progress import Progress
from beamsel.tensors import Channels

# Searches of the whole band: the most budget for each, how many of its nodes count as one, and the widest
# gap at which it is begun.
WHOLE_BAND_STAGES = ((200, 1, math.inf), (2500, 4, 0.14))
STEPS_PER_NODE = 16  # of the split band's search, whose steps are many and cheap
_MAX_RECEIVED_DB = 2000  # the kernels multiply an SNR by up to 1e100


class State(NamedTuple):
    """A search's result so far."""

    beams: Array
    lower: float
    upper: float
    nodes: int

    def within(self, tolerance: float) -> bool:
        return self.upper <= self.lower * (1 + tolerance)


def prove(H: Channels, problem: Problem, tolerance: float, max_nodes: int, advance: Progress) -> Certificate:
    """Channels are searched side by side, one on each of torch's threads."""
    threads, stop = torch.get_num_threads(), Event()
    searches: list[tuple[Scaled, Future[State]]] = []
    running: set[Future[State]] = set()

    def wait_until(most_running: int) -> None:
        while len(running) > most_running:
            # Without a timeout, Ctrl-C does not end a wait on Windows.
            for done in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                running.remove(done)
                done.result()
                advance(1)

    def last_state(whole: Band, starts: Array) -> State:
        for state in search(whole, starts, tolerance, max_nodes):  # noqa: B007
            if stop.is_set():
                break
        return state

    with ThreadPoolExecutor(threads) as pool:
        try:
            for sample in H.split(1):
                wait_until(threads - 1)
                # Torch stays in this thread, since each other one would start a team of threads of its own.
                scaled = rescale(sample, problem, _MAX_RECEIVED_DB)
                channel = scaled.H.cpu().contiguous()
                starts = local_optima(channel, scaled.problem)[0].numpy()
                future = pool.submit(
                    last_state, Band(channel[0].numpy(), problem.rf_chains, scaled.snr), starts
                )
                searches.append((scaled, future))
                running.add(future)
            wait_until(0)
        finally:
            stop.set()
    return Certificate.cat([_certificate(scaled, future.result(), tolerance) for scaled, future in searches])


def _certificate(scaled: Scaled, state: State, tolerance: float) -> Certificate:
    H = scaled.H
    _, subcarriers, antennas, users = H.shape
    beams = torch.from_numpy(state.beams[None]).to(H.device)
    lower = mean_bits(scaled.snr / inverse_traces(H, beams), users)
    return Certificate(
        beams=beams,
        antennas=antennas,
        lower=lower,
        upper=lower.new_tensor([state.upper * (users / subcarriers / math.log(2))]),
        closed=torch.tensor([state.within(tolerance)], device=H.device),
        nodes=beams.new_tensor([state.nodes]),
    )


def search(whole: Band, starts: Array, tolerance: float, max_nodes: int) -> Iterator[State]:
    """Ever narrower states for one channel, from varied good sets of which the first is best."""
    zeros = np.zeros(whole.H.shape[1])  # no multipliers, and no fixed beams
    state = State(starts[0], whole.rate(starts[0]), math.inf, 0)
    if _always_singular(whole.H):
        yield state._replace(upper=0.0, nodes=1)
        return

    def finished() -> bool:
        return state.within(tolerance) or state.nodes >= max_nodes

    for budget, per_node, widest_gap in WHOLE_BAND_STAGES:
        if state.nodes and (finished() or not state.within(widest_gap)):
            break
        limit = per_node * min(budget, max_nodes - state.nodes)
        found = whole.bound(zeros, zeros, state.beams, state.lower, tolerance * state.lower, limit)
        beams, lower = whole.climb(found.beams) if found.value > state.lower else state[:2]
        nodes = state.nodes + math.ceil(found.nodes / per_node)
        state = State(beams, lower, max(lower, min(state.upper, found.upper)), nodes)
        yield state
    if finished() or not math.isfinite(state.upper):
        return

    split = Split(whole, np.concatenate([state.beams[None], starts[1:]]), state.upper, tolerance)
    spent = state.nodes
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
