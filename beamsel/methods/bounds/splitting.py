"""Branch and price: the proof for channels on which the relaxation of the whole band is loose.

Each block of subcarriers chooses a set of its own and pays prices for it, which bounds the optimum as
docs/optimum.md derives. Where the blocks still disagree, a beam is forced in or out for all of them.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.bounds.relaxation import IN, OUT
from beamsel.methods.bounds.bands import Band
from beamsel.methods.bounds.pricing import Market
from beamsel.problem.problem import Problem

BLOCKS = 4  # more leave a wider gap, and fewer are harder to search
_BLOCK_NODES = 4000
_WORTH_PROVING = 0.5  # a region is split further unless a proof should cut its gap to this share
_SLACK_OF_GAP, _SLACK_OF_RATE = 0.08, 0.004  # a proof ends within the lesser of these
_FAILURES = 3


@dataclass(order=True)
class Region:
    """The sets that keep to a market's fixed beams. None of them has a rate above `upper`."""

    priority: tuple[float, int] = field(init=False)
    market: Market = field(compare=False)
    upper: float = field(compare=False)
    failures: int = field(default=0, compare=False)  # proofs that ended above their aim


def refund(prices: Array, rf_chains: int) -> float:
    """The most that one set pays to all blocks together."""
    return float(np.sort(prices.sum(0))[-rf_chains:].sum())


class Split:
    """The search on one channel. At any time, lower ≤ the optimum ≤ upper."""

    def __init__(self, whole: Band, seeds: Array, upper: float, problem: Problem, tolerance: float) -> None:
        """The first of `seeds` is the best set known, and `upper` a proven bound."""
        self._whole, self._problem, self._tolerance = whole, problem, tolerance
        self._blocks = [Band(part, problem) for part in np.array_split(whole.H, min(BLOCKS, len(whole.H)))]
        self.beams, self.lower = seeds[0], whole.rate(seeds[0])
        self.steps = 0  # nodes of the blocks' searches, and exchanges
        self._scale = max(self.lower, upper / 2)
        self._discarded = 0.0  # the highest bound of any region dropped
        self._open: list[Region] = []
        self._arrival = count()
        self._queue(Region(Market(self._blocks, seeds, self._scale), upper))

    @property
    def upper(self) -> float:
        return max(self.lower, self._discarded, self._open[0].upper if self._open else 0.0)

    @property
    def closed(self) -> bool:
        return self.upper <= self._target

    @property
    def _target(self) -> float:
        return self.lower * (1 + self._tolerance)

    def advance(self, most_steps: int) -> None:
        """Work on the region of the highest bound. The budget only ever cuts this work short."""
        region = self._open[0]
        if not region.market.settled:
            self.steps += region.market.trade()
            if region.market.settled:
                sets = region.market.leaders(4)[0].reshape(-1, self._problem.rf_chains)
                self._offer(max(sets, key=self._whole.rate))
            return
        heapq.heappop(self._open)
        estimate, gap = region.market.leaders(1)[1].sum(), region.upper - self.lower
        aim = max(self._target, estimate + min(_SLACK_OF_GAP * gap, _SLACK_OF_RATE * self._scale))
        if region.failures < _FAILURES and aim <= max(self._target, self.lower + _WORTH_PROVING * gap):
            region.upper = min(region.upper, self._prove(region, aim - estimate, most_steps))
            region.failures += region.upper > aim
            self._queue(region)
        else:
            beam = region.market.most_disputed()
            for side in (OUT, IN):
                self._queue(Region(region.market.with_fixed(beam, side), region.upper))

    def _prove(self, region: Region, slack: float, most_steps: int) -> float:
        """The sum of a proven bound for each block and the refund. Slack that a block leaves is passed on."""
        market, blocks = region.market, len(self._blocks)
        sets, values = (best[:, 0] for best in market.leaders(1))
        total, left = refund(market.prices, self._problem.rf_chains), 0.999 * slack
        for index, block in enumerate(self._blocks):
            if self.steps >= most_steps:
                return np.inf
            allowed = max(left / (blocks - index), slack / blocks / 2)
            limit = min(_BLOCK_NODES, most_steps - self.steps)
            found = block.bound(
                market.prices[index], market.fixed, sets[index], values[index], allowed, limit
            )
            total, left = total + found.upper, left - (found.upper - values[index])
            self.steps += found.nodes
            if found.nodes == _BLOCK_NODES:
                region.failures = _FAILURES
            if found.value > values[index] + slack / blocks:
                self.steps += market.correct(index, found.beams)
        return total

    def _queue(self, region: Region) -> None:
        fixed = region.market.fixed
        for members in (fixed == IN, fixed != OUT):
            if members.sum() == self._problem.rf_chains:  # the region holds one set
                self._offer(members.nonzero()[0])
                return
        if region.upper <= self._target:
            self._discarded = max(self._discarded, region.upper)
        else:
            region.priority = -region.upper, next(self._arrival)
            heapq.heappush(self._open, region)

    def _offer(self, start: Array) -> None:
        beams, rate = self._whole.climb(start)
        if rate > self.lower:
            self.beams, self.lower = beams, rate
