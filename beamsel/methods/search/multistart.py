"""Exchanges from several starts.

Under strong squint the best sets give up part of the band, and single exchanges do not move from one part to
another. Nor do they move from one group of served users to another, under a precoder that drops users.
The starts are explored on a sketch of the channel, and only the best are finished on all of it.
"""

from dataclasses import replace

import torch
from torch import Tensor

from beamsel.methods import ranking
from beamsel.methods.baselines.magnitude import total
from beamsel.methods.greedy import greedy
from beamsel.methods.search.climbing import (
    Effort,
    Sets,
    climb,
    design_rates,
    full_effort,
    is_small,
    sketched_rates,
)
from beamsel.methods.search.starts import random_starts, sketch_of, varied_starts, window_starts
from beamsel.methods.search.swap import exchange, swap
from beamsel.problem.objectives.zero_forcing import ZeroForcing
from beamsel.problem.problem import Problem
from beamsel.tensors import Beams, Channels

_FINISHED = 2
# For other objectives. Chosen on training channels of the model and of Munich.
_EXPLORING = 8, Effort(8, 2, (1, 3))  # how many of the best sets take part, and how they climb
_FINISHING = (3, Effort(20, 3, (1, 8))), (1, Effort(32, None, (1, 8)))
_EXPLORING_SMALL = Effort(16, None, (6, 24), exact=True)
_CORRECTING = Effort(16, 3, (6, 24), exact=True)
_FAR = 0.03  # of the surrogate above the objective, relative


def multistart(H: Channels, problem: Problem) -> Beams:
    return local_optima(H, problem)[:, 0].contiguous()


def local_optima(H: Channels, problem: Problem) -> Sets:
    """The best set found, and after it where each start led on the sketch."""
    if not problem.is_papers:
        return _any_objective(H, problem)
    explored = _explore(H, problem)
    distinct = _best_distinct(explored, design_rates(H, explored, problem), _FINISHED)
    # The first start is `swap`'s own, so that the result is never below it.
    starts = torch.cat([greedy(H, problem)[:, None], distinct], 1)
    finished, rates = exchange(H, starts, problem)
    return torch.cat([finished.take_along_dim(rates.argmax(1)[:, None, None], 1), explored], 1)


def _any_objective(H: Channels, problem: Problem) -> Sets:
    # The result is below none of these.
    rivals = [swap(H, problem), total(H, problem)]
    if problem.rf_chains >= H.shape[3]:
        rivals.append(multistart(H, replace(problem, objective=ZeroForcing())))
    bands = ranking.band_energies(H)
    energies = bands.sum(1)
    starts = torch.stack([*rivals[1:], *varied_starts(H, bands, problem)], 1)
    if is_small(problem):
        starts = torch.cat([starts, random_starts(energies, problem)], 1)
        explored = climb(H, energies, starts, problem, _EXPLORING_SMALL)
        finished = _best_distinct(explored, design_rates(H, explored, problem), _FINISHED)
        finished = climb(H, energies, finished, problem, full_effort(problem))
    else:
        explored = _advance(H, energies, starts, problem, *_EXPLORING)
        finished = torch.cat([rivals[0][:, None], explored], 1)
        for stage in _FINISHING:
            finished = _advance(H, energies, finished, problem, *stage)
    candidates = torch.cat([finished, torch.stack(rivals, 1)], 1)
    rate, index = design_rates(H, candidates, problem).max(1, keepdim=True)
    best = candidates.take_along_dim(index[..., None], 1)
    if not is_small(problem):
        _correct(H, energies, best, rate, problem)
    return torch.cat([best, explored], 1)


def _correct(H: Channels, energies: Tensor, best: Sets, rate: Tensor, problem: Problem) -> None:
    """Where the surrogate is far from the objective it may have misled, so `best` climbs on without it."""
    far = (sketched_rates(H, best, problem, H.shape[1]) > rate * (1 + _FAR)).nonzero()[:, 0]
    if len(far):
        found = climb(H[far], energies[far], best[far], problem, _CORRECTING)
        better = design_rates(H[far], found, problem) > rate[far]
        best[far] = torch.where(better[..., None], found, best[far])


def _advance(
    H: Channels, energies: Tensor, sets: Sets, problem: Problem, kept: int, effort: Effort
) -> Tensor:
    rates = sketched_rates(H, sets, problem, effort.subcarriers)
    return climb(H, energies, _best_distinct(sets, rates, kept), problem, effort)


def _best_distinct(sets: Sets, rates: Tensor, count: int) -> Tensor:
    rates, order = rates.sort(descending=True, stable=True)
    repeated = torch.nn.functional.pad(rates.diff() == 0, (1, 0))
    distinct = order.gather(1, repeated.byte().argsort(stable=True)[:, :count])
    return sets.take_along_dim(distinct[..., None], 1)


def _explore(H: Channels, problem: Problem) -> Sets:
    """Local optima on the sketch."""
    shortlist, sketch = sketch_of(H, problem)
    starts = window_starts(sketch, problem)
    return shortlist[:, None].take_along_dim(exchange(sketch, starts, problem)[0], 2)
