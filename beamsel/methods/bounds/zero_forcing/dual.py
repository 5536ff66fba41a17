"""The Lagrangian dual of a split band, minimised by column generation.

All of this is heuristic. It decides how tight the proof in `splitting` is, and never whether it holds.
"""

from copy import copy

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.bounds.columns import balance
from beamsel.kernels.bounds.relaxation import IN, OUT
from beamsel.methods.bounds.zero_forcing.bands import Band

_COLUMNS = 400  # kept for each block
_CLIMBS = 2  # from the columns, in each iteration and block
# The dual is smoothed by a softmax. A schedule is each iteration's temperature, over one block's rate.
_AT_ROOT = np.geomspace(0.01, 0.0015, 30).tolist()
_AFTER_BRANCHING = np.geomspace(0.004, 0.0015, 14).tolist()
_AFTER_NEW_COLUMN = np.geomspace(0.004, 0.0015, 7).tolist()
_RADIUS = 2.0  # of the trust region of a multiplier, in temperatures
_MARGIN = 6.0  # how far under a local optimum its neighbours become columns, in temperatures
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, which stands in for random numbers


class LagrangianDual:
    """Each block's multipliers, and its columns: the best known sets under them that keep to `fixed`."""

    def __init__(self, blocks: list[Band], starts: Array, scale: float) -> None:
        """`starts` are varied good sets, and `scale` is about the optimum's rate."""
        self._blocks, self._starts, self._scale = blocks, starts, scale
        self.fixed = np.zeros(blocks[0].H.shape[1])
        self.multipliers = np.zeros((len(blocks), len(self.fixed)))
        self._shares = np.zeros_like(self.multipliers)
        self._columns = np.tile(starts[0], (len(blocks), _COLUMNS, 1))
        self._rates = np.full((len(blocks), _COLUMNS), -np.inf)
        self._schedule, self._draws = _AT_ROOT, 0

    @property
    def finished(self) -> bool:
        return not self._schedule

    def with_fixed(self, beam: int, side: float) -> "LagrangianDual":
        other = copy(self)
        for name in ("fixed", "multipliers", "_shares", "_columns", "_rates"):
            setattr(other, name, getattr(self, name).copy())
        other.fixed[beam] = side
        other._schedule = _AFTER_BRANCHING
        return other

    def iterate(self) -> int:
        """Move the multipliers, and generate columns under them. Returns the steps."""
        temperature = self._schedule[0] * self._scale / len(self._blocks)
        at_root = self._schedule is _AT_ROOT
        # A beam that was just fixed rules out most columns, which have to be replaced first.
        if not at_root and self._schedule is not _AFTER_BRANCHING:
            values, moves = self._values(), np.empty_like(self.multipliers)
            logits = (values - values.max(1, keepdims=True)) / temperature
            balance(self._columns, logits, _RADIUS, moves, self._shares)
            self.multipliers += temperature * moves
        self._schedule = self._schedule[1:]
        steps = 0
        for block, values in enumerate(self._values()):
            draws = (self._draws + np.arange(_CLIMBS)) * _GOLDEN % 1
            self._draws += _CLIMBS
            picks = np.argsort(-values, kind="stable")[(draws**3 * np.isfinite(values).sum()).astype(int)]
            starts = self._starts if at_root else self._starts[[int(1000 * draws[0]) % len(self._starts)]]
            steps += self._generate(block, np.concatenate([self._columns[block, picks], starts]), temperature)
        return steps

    def add_column(self, block: int, beams: Array) -> int:
        """Take in a set that beats the block's columns, and plan more iterations. Returns the steps."""
        self._schedule = _AFTER_NEW_COLUMN
        return self._generate(block, beams[None], self._schedule[-1] * self._scale / len(self._blocks))

    def best_columns(self, count: int) -> tuple[Array, Array]:
        """Each block's best sets [block, count, chain], and their rates less multipliers."""
        values = self._values()
        order = np.argsort(-values, 1, kind="stable")[:, :count]
        return np.take_along_axis(self._columns, order[..., None], 1), np.take_along_axis(values, order, 1)

    def most_fractional(self) -> int:
        """The free beam that is in most nearly half of the blocks' columns, or else one that is in all."""
        share = self._shares.mean(0)
        return int(np.where(self.fixed == 0, share * (1.01 - share), -1).argmax())

    def _generate(self, block: int, starts: Array, temperature: float) -> int:
        columns, rates = self._columns[block], self._rates[block]
        costs = self._costs()[block]
        return self._blocks[block].generate_columns(costs, starts, _MARGIN * temperature, columns, rates)

    def _costs(self) -> Array:
        """The multipliers, with penalties so large that exchanges lead to sets that keep to `fixed`."""
        penalties = 4 * self._scale * (1.0 * (self.fixed == OUT) - (self.fixed == IN))
        return np.asarray(self.multipliers + penalties)

    def _values(self) -> Array:
        costs = np.take_along_axis(self._costs()[:, None], self._columns, 2).sum(2)
        return np.asarray(self._rates - costs - 4 * self._scale * (self.fixed == IN).sum())
