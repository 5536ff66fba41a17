"""Exchanges from several starts, each of which favours one part of the band.

Under strong squint the best sets give up part of the band, and single exchanges do not move from one part to
another. The starts are explored on a sketch of the channel, and only the best is finished on all of it.
"""

import torch
from torch import Tensor

from beamsel.selectors import ranking
from beamsel.selectors.contract import Task
from beamsel.selectors.greedy import greedy, greedy_snr
from beamsel.selectors.swap import Sets, design_rate, exchange
from beamsel.tensors import Beams, Channels, take_entries

_SKETCH_SUBCARRIERS = 24
_SKETCH_BEAMS_PER_CHAIN = 4
_WINDOWS = ((8, 1 / 4), (5, 1 / 2))  # how many, and their width as a share of the band


def multistart(H: Channels, task: Task) -> Beams:
    explored = _explore(H, task)
    rates = torch.stack([design_rate(H, beams, task) for beams in explored.unbind(1)], 1)
    # The first start is `swap`'s own, so that the result is never below it.
    return _best(*exchange(H, torch.stack([greedy(H, task), _best(explored, rates)], 1), task))


def _best(sets: Sets, rates: Tensor) -> Beams:
    return sets.take_along_dim(rates.argmax(1)[:, None, None], 1)[:, 0]


def _explore(H: Channels, task: Task) -> Sets:
    """Local optima on evenly spread subcarriers and each user's strongest beams."""
    subcarriers = ranking.spread_subcarriers(H.shape[1], _SKETCH_SUBCARRIERS, H.device)
    size = min(_SKETCH_BEAMS_PER_CHAIN * task.rf_chains, H.shape[2])
    shortlist = ranking.shortlist(ranking.band_energies(H, 1, subcarriers)[:, 0], size)
    sketch = take_entries(H, subcarriers, shortlist)
    starts = torch.cat([_window_starts(sketch, *window, task) for window in _WINDOWS], 1)
    return shortlist[:, None].take_along_dim(exchange(sketch, starts, task)[0], 2)


def _window_starts(H: Channels, count: int, share: float, task: Task) -> Sets:
    """`greedy-snr` on each of `count` windows, spread from one edge of the band to the other."""
    width = max(round(share * H.shape[1]), 1)
    firsts = sorted({round(n * (H.shape[1] - width) / (count - 1)) for n in range(count)})
    windows = torch.stack([H[:, first : first + width] for first in firsts], 1)
    return greedy_snr(windows.flatten(0, 1), task).unflatten(0, (len(H), -1))
