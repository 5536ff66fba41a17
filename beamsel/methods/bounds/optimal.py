"""The method `optimal`: the best set that can be found, with a proven bound on all others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from beamsel.errors import require_integer, require_number
from beamsel.methods.bounds.zero_forcing.proof import prove
from beamsel.methods.catalog import DEFAULT_MAX_NODES, DEFAULT_TOLERANCE
from beamsel.methods.method import Method
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Certificate
from beamsel.progress import Progress
from beamsel.tensors import Channels

_ROUNDING = 1e-12  # relative room in `upper` for floating-point error


@dataclass(frozen=True)
class Optimal(Method):
    """A channel's search ends when upper ≤ lower·(1 + tolerance), or after `max_nodes` nodes."""

    tolerance: float = DEFAULT_TOLERANCE
    max_nodes: int = DEFAULT_MAX_NODES

    max_batch = 8
    gives_bound = True

    def __post_init__(self) -> None:
        require_number("tolerance", self.tolerance, 0, 1)
        require_integer("max_nodes", self.max_nodes)

    def warm_up(self, H: Channels, problem: Problem) -> None:
        replace(self, max_nodes=1).solve(H, problem)

    def proof_notes(self, gaps: Sequence[float], samples: int) -> list[str]:
        notes = [
            f"optimal is proven within {100 * self.tolerance:g}% of the optimum on "
            f"{samples - len(gaps)} of {samples} channels."
        ]
        if gaps:
            notes.append(
                f"Warning: optimal's budget of {self.max_nodes} nodes ended first on {len(gaps)} of "
                f"{samples} channels, where the gap left to the upper bound is {100 * np.mean(gaps):.3g}% on "
                f"average and {100 * max(gaps):.3g}% at most; raise --max-nodes to narrow it."
            )
        return notes

    def solve(self, H: Channels, problem: Problem, advance: Progress = lambda _: None) -> Certificate:
        """`advance` is told of each channel that is done."""
        # As an int, since a small NumPy integer would overflow.
        proof = prove(H, problem, self.tolerance, int(self.max_nodes), advance)
        return replace(proof, upper=torch.maximum(proof.upper, proof.lower) * (1 + _ROUNDING))
