"""The optimum with a proof: best-first branch and bound on the concave relaxation."""

import heapq
from dataclasses import dataclass, replace
from itertools import combinations, count
from typing import Any

import torch
from torch import Tensor

from beamsel.selectors import ranking
from beamsel.selectors.catalog import DEFAULT_MAX_NODES, DEFAULT_TOLERANCE
from beamsel.selectors.contract import Task
from beamsel.selectors.relaxation import Nodes, Relaxation
from beamsel.selectors.swap import design_rate, exchange, swap
from beamsel.system import check_rf_chains
from beamsel.tensors import Beams, Channels, as_channels

_PARENTS_PER_BATCH = 16  # the same on every device and thread count, so that the search is too
_ROOT_STEPS = 20
_NODE_STEPS = 6
_ROUNDING = 1e-12  # relative room in `upper` for floating-point error


@dataclass(frozen=True)
class Certificate:
    """For each sample, lower ≤ the best possible sum-rate ≤ upper, in bit/s/Hz at the design SNR."""

    beams: Tensor  # int64 [S, rf_chains], the best set found
    lower: Tensor  # float64 [S], its sum-rate
    upper: Tensor  # float64 [S], which no set exceeds
    closed: Tensor  # bool [S]: upper is within the tolerance of lower; False if the budget ended first
    nodes: Tensor  # int64 [S], the nodes examined


def certify(
    H: Any,
    rf_chains: int = 16,
    snr_db: float = 20,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    max_nodes: int = DEFAULT_MAX_NODES,
) -> Certificate:
    """Find the best `rf_chains` beams for each sample of H [S, K, N, U], and prove how good they are.

    A sample's search ends when upper ≤ lower·(1 + tolerance), or after `max_nodes` nodes.
    The proof covers all beams and subcarriers, for the paper's zero-forcing at `snr_db` only.
    """
    H = as_channels(H).detach()
    task = Task(rf_chains, snr_db, tolerance=tolerance, max_nodes=max_nodes)
    check_rf_chains(rf_chains, *H.shape[2:])
    searches = [_Search(channel.contiguous(), task).run() for channel in H.split(1)]
    beams, lower, upper, closed, nodes = zip(*searches, strict=True)
    return Certificate(
        beams=torch.cat(beams),
        lower=torch.tensor(lower, dtype=torch.float64, device=H.device),
        upper=torch.tensor(upper, dtype=torch.float64, device=H.device),
        closed=torch.tensor(closed, device=H.device),
        nodes=torch.tensor(nodes, device=H.device),
    )


def optimal(H: Channels, task: Task) -> Beams:
    return certify(H, task.rf_chains, task.snr_db, tolerance=task.tolerance, max_nodes=task.max_nodes).beams


def _always_singular(channel: Tensor) -> Tensor:
    """Whether every subcarrier has a silent user or two equal ones, which no choice of beams can serve."""
    columns = torch.nn.functional.pad(channel, (0, 1)).unbind(2)
    return torch.stack([(a == b).all(1) for a, b in combinations(columns, 2)]).any(0).all()


class _Search:
    """Branch and bound on one channel [1, K, N, U]."""

    def __init__(self, H: Channels, task: Task) -> None:
        self._H, self._task = H, task
        self._relaxation = Relaxation(H, task)
        self._beams = swap(H, task)
        self._lower = design_rate(H, self._beams, task).item()
        self._discarded = 0.0  # the highest bound of anything dropped from the search
        self._open: list[tuple[float, int, Nodes]] = []
        self._arrival = count()

    @property
    def _target(self) -> float:
        return self._lower * (1 + self._task.tolerance)

    def run(self) -> tuple[Tensor, float, float, bool, int]:
        self._examine(self._root(), _ROOT_STEPS, slack=0.01)
        examined = 1
        while parents := self._pop(min(_PARENTS_PER_BATCH, (self._task.max_nodes - examined) // 2)):
            self._examine(self._branch(Nodes.join(parents)), _NODE_STEPS, slack=0.5)
            examined += 2 * len(parents)
        left = -self._open[0][0] if self._open else 0.0
        upper = max(self._lower, self._discarded, left) * (1 + _ROUNDING)
        return self._beams, self._lower, upper, left <= self._target, examined

    def _root(self) -> Nodes:
        start = ranking.as_mask(self._beams, self._H.shape[2])
        zeros = torch.zeros_like(start, dtype=torch.float64)
        # The fully digital rate would not do: rounding can call all beams singular where a subset is not.
        bound = torch.where(_always_singular(self._H[0]), 0, zeros[:, 0] + torch.inf)
        low, high = torch.zeros_like(start), torch.ones_like(start)
        return Nodes(low, high, start.double(), zeros, zeros, price=zeros[:, 0], bound=bound)

    def _pop(self, most: int) -> list[Nodes]:
        parents: list[Nodes] = []
        while self._open and len(parents) < most and -self._open[0][0] > self._target:
            parents.append(heapq.heappop(self._open)[2])
        return parents

    def _branch(self, parents: Nodes) -> Nodes:
        """Split on the beam whose rounding, either way, should cost the relaxed rate most."""
        score = parents.curvature * (parents.weights * (1 - parents.weights)).square()
        beam = torch.where(parents.high & ~parents.low, score.nan_to_num(0.0), -1).argmax(1, keepdim=True)
        without = replace(parents, high=parents.high.scatter(1, beam, False))
        children = Nodes.join([without, replace(parents, low=parents.low.scatter(1, beam, True))])
        self._relaxation.step(children)
        return children

    def _examine(self, nodes: Nodes, steps: int, slack: float) -> None:
        """Tighten the nodes' bounds, try their rounded weights, and queue those still worth splitting."""
        undecided = []
        for step in range(steps):
            rate, cut_off = self._relaxation.tighten(nodes, self._target)
            alive = nodes.bound > self._target
            self._discarded = max(self._discarded, cut_off, torch.where(alive, 0, nodes.bound).max().item())
            # A bound falls no lower than the relaxed rate: stop once that would close little of the gap.
            settled = nodes.bound - rate < slack * (nodes.bound - self._target)
            done = settled | (step == steps - 1)
            undecided.append(nodes[alive & done])
            nodes = nodes[alive & ~done]
            if not len(nodes):
                break
            self._relaxation.step(nodes)
        nodes = Nodes.join(undecided)
        if not len(nodes):
            return
        self._try_rounding(nodes)
        size = self._task.rf_chains
        # A node that holds one set has just had that set scored.
        nodes = nodes[(nodes.low.sum(1) < size) & (nodes.high.sum(1) > size)]
        for row, bound in enumerate(nodes.bound.tolist()):
            heapq.heappush(self._open, (-bound, next(self._arrival), nodes[row : row + 1]))

    def _try_rounding(self, nodes: Nodes) -> None:
        priority = nodes.weights.nan_to_num(0.0) + 2 * nodes.low + 2 * nodes.high
        sets = priority.topk(self._task.rf_chains).indices.sort().values.unique(dim=0)
        rate, best = design_rate(self._H[0, :, sets].transpose(0, 1), None, self._task).max(0)
        if rate > self._lower:
            self._beams = exchange(self._H, sets[best, None, None], self._task)[0][:, 0]
            self._lower = design_rate(self._H, self._beams, self._task).item()
