"""Prices under which the blocks of a split band come near to choosing the same beams.

All of this is heuristic. It decides how tight the proof in `splitting` is, and never whether it holds.
"""

from copy import copy

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.bounds.pools import balance
from beamsel.kernels.bounds.relaxation import IN, OUT
from beamsel.methods.bounds.bands import Band

_POOL = 400
_CLIMBS = 2  # from the pool, in each round and block
# A schedule is each round's temperature, as a share of one block's rate.
_FIRST = np.geomspace(0.01, 0.0015, 30).tolist()
_AFTER_BRANCHING = np.geomspace(0.004, 0.0015, 14).tolist()
_AFTER_SURPRISE = np.geomspace(0.004, 0.0015, 7).tolist()
_RADIUS = 2.0  # how far a price moves in a round, in temperatures
_MARGIN = 6.0  # how far under a local optimum its neighbours are pooled, in temperatures
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, which stands in for random numbers


class Market:
    """Each block's prices, and its pool of the best known sets at them that keep to `fixed`."""

    def __init__(self, blocks: list[Band], seeds: Array, scale: float) -> None:
        """`seeds` are varied good sets, and `scale` is about the optimum's rate."""
        self._blocks, self._seeds, self._scale = blocks, seeds, scale
        self.fixed = np.zeros(blocks[0].H.shape[1])
        self.prices = np.zeros((len(blocks), len(self.fixed)))
        self._shares = np.zeros_like(self.prices)
        self._sets = np.tile(seeds[0], (len(blocks), _POOL, 1))
        self._rates = np.full((len(blocks), _POOL), -np.inf)
        self._schedule, self._turn = _FIRST, 0

    @property
    def settled(self) -> bool:
        return not self._schedule

    def with_fixed(self, beam: int, side: float) -> "Market":
        other = copy(self)
        for name in ("fixed", "prices", "_shares", "_sets", "_rates"):
            setattr(other, name, getattr(self, name).copy())
        other.fixed[beam], other._schedule = side, _AFTER_BRANCHING
        return other

    def trade(self) -> int:
        """One round: move the prices, and look for each block's best sets at them. Returns the steps."""
        temperature = self._schedule[0] * self._scale / len(self._blocks)
        opening, self._schedule = self._schedule, self._schedule[1:]
        # A beam that was just fixed rules out most of a pool, which has to be refilled first.
        if opening is not _FIRST and opening is not _AFTER_BRANCHING:
            values, moves = self._values(), np.empty_like(self.prices)
            balance(
                self._sets,
                (values - values.max(1, keepdims=True)) / temperature,
                _RADIUS,
                moves,
                self._shares,
            )
            self.prices += temperature * moves
        steps = 0
        for block, values in enumerate(self._values()):
            draws = (self._turn + np.arange(_CLIMBS)) * _GOLDEN % 1
            self._turn += _CLIMBS
            picks = np.argsort(-values, kind="stable")[(draws**3 * np.isfinite(values).sum()).astype(int)]
            seeds = (
                self._seeds if opening is _FIRST else self._seeds[[int(1000 * draws[0]) % len(self._seeds)]]
            )
            steps += self._explore(block, np.concatenate([self._sets[block, picks], seeds]), temperature)
        return steps

    def correct(self, block: int, beams: Array) -> int:
        """Take in a set that beats the block's pool, and plan more rounds. Returns the steps."""
        self._schedule = _AFTER_SURPRISE
        return self._explore(block, beams[None], self._schedule[-1] * self._scale / len(self._blocks))

    def leaders(self, count: int) -> tuple[Array, Array]:
        """Each block's best sets [block, count, chain], and their rates less prices."""
        values = self._values()
        order = np.argsort(-values, 1, kind="stable")[:, :count]
        return np.take_along_axis(self._sets, order[..., None], 1), np.take_along_axis(values, order, 1)

    def most_disputed(self) -> int:
        """The free beam that the blocks want most nearly half of the time, or else one that they all want."""
        share = self._shares.mean(0)
        return int(np.where(self.fixed == 0, share * (1.01 - share), -1).argmax())

    def _explore(self, block: int, starts: Array, temperature: float) -> int:
        pool = self._sets[block], self._rates[block]
        return self._blocks[block].explore(self._charges()[block], starts, _MARGIN * temperature, *pool)

    def _charges(self) -> Array:
        """The prices, with fines and rewards so large that exchanges lead to sets that keep to `fixed`."""
        return np.asarray(self.prices + 4 * self._scale * (1.0 * (self.fixed == OUT) - (self.fixed == IN)))

    def _values(self) -> Array:
        costs = np.stack(
            [charge[sets].sum(1) for charge, sets in zip(self._charges(), self._sets, strict=True)]
        )
        return np.asarray(self._rates - costs - 4 * self._scale * (self.fixed == IN).sum())
