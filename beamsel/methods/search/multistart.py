"""Exchanges from several starts, each of which favours one part of the band.

Under strong squint the best sets give up part of the band, and single exchanges do not move from one part to
another. The starts are explored on a sketch of the channel, and only the best are finished on all of it.
"""

import torch

from beamsel.methods import ranking
from beamsel.methods.greedy import greedy, greedy_snr
from beamsel.methods.search.swap import Sets, design_rate, exchange
from beamsel.problem.problem import Problem
from beamsel.tensors import Beams, Channels, take_entries

_SKETCH_SUBCARRIERS = 24
_SKETCH_BEAMS_PER_CHAIN = 4
_WINDOWS = ((8, 1 / 8), (4, 1 / 2))  # how many, and their width as a share of the band
_FINISHED = 2


def multistart(H: Channels, problem: Problem) -> Beams:
    return local_optima(H, problem)[:, 0].contiguous()


def local_optima(H: Channels, problem: Problem) -> Sets:
    """The best set found, and after it where each start led on the sketch."""
    explored = _explore(H, problem)
    rates = torch.stack([design_rate(H, beams, problem) for beams in explored.unbind(1)], 1)
    rates, order = rates.sort(descending=True, stable=True)
    repeated = torch.nn.functional.pad(rates.diff() == 0, (1, 0))
    distinct = order.gather(1, repeated.byte().argsort(stable=True)[:, :_FINISHED])
    # The first start is `swap`'s own, so that the result is never below it.
    starts = torch.cat([greedy(H, problem)[:, None], explored.take_along_dim(distinct[..., None], 1)], 1)
    finished, rates = exchange(H, starts, problem)
    return torch.cat([finished.take_along_dim(rates.argmax(1)[:, None, None], 1), explored], 1)


def _explore(H: Channels, problem: Problem) -> Sets:
    """Local optima on evenly spread subcarriers and each user's strongest beams."""
    subcarriers = ranking.spread_subcarriers(H.shape[1], _SKETCH_SUBCARRIERS, H.device)
    size = min(_SKETCH_BEAMS_PER_CHAIN * problem.rf_chains, H.shape[2])
    shortlist = ranking.shortlist(ranking.band_energies(H, 1, subcarriers)[:, 0], size)
    sketch = take_entries(H, subcarriers, shortlist)
    starts = torch.cat([_window_starts(sketch, *window, problem) for window in _WINDOWS], 1)
    return shortlist[:, None].take_along_dim(exchange(sketch, starts, problem)[0], 2)


def _window_starts(H: Channels, count: int, share: float, problem: Problem) -> Sets:
    """`greedy-snr` on each of `count` windows, spread from one edge of the band to the other."""
    width = max(round(share * H.shape[1]), 1)
    firsts = sorted({round(n * (H.shape[1] - width) / (count - 1)) for n in range(count)})
    windows = torch.stack([H[:, first : first + width] for first in firsts], 1)
    return greedy_snr(windows.flatten(0, 1), problem).unflatten(0, (len(H), -1))
