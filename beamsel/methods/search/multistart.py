"""Exchanges from several starts, each of which favours one part of the band or some of the users.

Under strong squint the best sets give up part of the band, and single exchanges do not move from one part to
another. Nor do they move from one group of served users to another, under a precoder that drops users.
The starts are explored on a sketch of the channel, and only the best are finished on all of it.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from beamsel.methods import ranking
from beamsel.methods.baselines.capacity import max_capacity
from beamsel.methods.baselines.magnitude import total
from beamsel.methods.greedy import greedy, greedy_snr
from beamsel.methods.search.climbing import (
    Sets,
    best_set,
    climb,
    climb_exactly,
    design_rates,
    is_small,
    sketched_rates,
)
from beamsel.methods.search.swap import exchange, swap
from beamsel.problem.objectives.zero_forcing import ZeroForcing
from beamsel.problem.problem import Problem
from beamsel.tensors import Beams, Channels, take_entries

_SKETCH_SUBCARRIERS = 24
_SKETCH_BEAMS_PER_CHAIN = 4
_WINDOWS = ((8, 1 / 8), (4, 1 / 2))  # how many, and their width as a share of the band
_FINISHED = 2
# For other objectives. Chosen on training channels of the model and of Munich.
_SERVED_SHARES = 3 / 8, 5 / 8, 3 / 4, 1  # of the users, from the strongest
_BAND_PARTS = (0, 1 / 4), (1 / 4, 3 / 4), (3 / 4, 1)
_EXPLORING = 8, (1, 4)  # subcarriers, and tries
_FINISHING = (3, 20, (1, 8)), (1, 48, (1, 4))  # the same, after the number of sets that go on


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
    starts = torch.stack([*rivals[1:], *_varied_starts(H, bands, problem)], 1)
    if is_small(H, problem):
        explored, rates = climb_exactly(H, starts, problem)
        finished = explored.take_along_dim(rates.argmax(1)[:, None, None], 1)
    else:
        explored = climb(H, energies, starts, problem, *_EXPLORING)
        finished = torch.cat([rivals[0][:, None], explored], 1)
        for kept, subcarriers, tries in _FINISHING:
            finished = _best_distinct(finished, sketched_rates(H, finished, problem, subcarriers), kept)
            finished = climb(H, energies, finished, problem, subcarriers, tries)
    best = best_set(H, torch.cat([finished, torch.stack(rivals, 1)], 1), problem)
    return torch.cat([best[:, None], explored], 1)


def _varied_starts(H: Channels, bands: Tensor, problem: Problem) -> list[Beams]:
    """`mm-mean` for the strongest users, `energy` on parts of the band, and `max-capacity`."""
    chains, (_, count, users, _) = problem.rf_chains, bands.shape
    energies = bands.sum(1)
    strongest = energies.amax(2, keepdim=True).argsort(dim=1, descending=True, stable=True)
    served = sorted({math.ceil(share * users) for share in _SERVED_SHARES})
    starts = [ranking.round_robin(energies.take_along_dim(strongest[:, :n], 1), chains) for n in served]
    for first, stop in sorted({(int(low * count), math.ceil(high * count)) for low, high in _BAND_PARTS}):
        part = bands[:, first:stop].sum((1, 2))
        starts.append(part.argsort(dim=1, descending=True, stable=True)[:, :chains])
    shortlist, sketch = _sketch(H, problem)
    equal_shares = replace(problem, snr_db=max(problem.snr_db - 10 * math.log10(users), -300))
    starts.append(shortlist.gather(1, max_capacity(sketch, equal_shares)))
    return [start.sort().values for start in starts]


def _best_distinct(sets: Sets, rates: Tensor, count: int) -> Tensor:
    rates, order = rates.sort(descending=True, stable=True)
    repeated = torch.nn.functional.pad(rates.diff() == 0, (1, 0))
    distinct = order.gather(1, repeated.byte().argsort(stable=True)[:, :count])
    return sets.take_along_dim(distinct[..., None], 1)


def _explore(H: Channels, problem: Problem) -> Sets:
    """Local optima on the sketch."""
    shortlist, sketch = _sketch(H, problem)
    starts = torch.cat([_window_starts(sketch, *window, problem) for window in _WINDOWS], 1)
    return shortlist[:, None].take_along_dim(exchange(sketch, starts, problem)[0], 2)


def _sketch(H: Channels, problem: Problem) -> tuple[Tensor, Tensor]:
    """Each user's strongest beams, and their channel on evenly spread subcarriers."""
    subcarriers = ranking.spread_subcarriers(H.shape[1], _SKETCH_SUBCARRIERS, H.device)
    size = min(_SKETCH_BEAMS_PER_CHAIN * problem.rf_chains, H.shape[2])
    shortlist = ranking.shortlist(ranking.band_energies(H, 1, subcarriers)[:, 0], size)
    return shortlist, take_entries(H, subcarriers, shortlist)


def _window_starts(H: Channels, count: int, share: float, problem: Problem) -> Sets:
    """`greedy-snr` on each of `count` windows, spread from one edge of the band to the other."""
    width = max(round(share * H.shape[1]), 1)
    firsts = sorted({round(n * (H.shape[1] - width) / (count - 1)) for n in range(count)})
    windows = torch.stack([H[:, first : first + width] for first in firsts], 1)
    return greedy_snr(windows.flatten(0, 1), problem).unflatten(0, (len(H), -1))
