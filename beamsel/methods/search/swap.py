"""Local search: exchange one beam for another until no exchange raises the rate."""

import math

import torch
from jaxtyping import Float64
from torch import Tensor

from beamsel import kernels
from beamsel.kernels import exchanges
from beamsel.kernels.runtime.threads import in_threads
from beamsel.methods import ranking
from beamsel.methods.gains.pruned_exchange import best_exchange
from beamsel.methods.greedy import greedy
from beamsel.methods.search.climbing import Effort, Sets, best_set, climb, design_rate, full_effort, is_small
from beamsel.problem.problem import Problem
from beamsel.problem.traces import SINGULAR_BELOW
from beamsel.tensors import Beams, Channels

# With as many chains as users, a set that lacks one beam is singular. This δ makes it invertible
# and moves the rates by about as little as the rounding that it causes.
RIDGE = 1e-8

# For other objectives. Chosen on training channels of the model and of Munich.
_EFFORT = Effort(16, 2, (1, 8))


def swap(H: Channels, problem: Problem) -> Beams:
    start = greedy(H, problem)[:, None]
    if problem.is_papers:
        return exchange(H, start, problem)[0][:, 0]
    effort = full_effort(problem) if is_small(problem) else _EFFORT
    found = climb(H, ranking.mean_energies(H), start, problem, effort)
    return best_set(H, torch.cat([found, start], 1), problem)


def exchange(H: Channels, starts: Sets, problem: Problem) -> tuple[Sets, Float64[Tensor, "sample set"]]:
    """From each start, make the best single exchange for as long as it raises the paper's rate.

    Returns the sets where that ends, and their sum-rates.
    """
    energies = ranking.band_energies(H)
    ridge = RIDGE * ranking.weakest_power(energies.sum(1) / H.shape[1])
    if kernels.serves(H):
        return _compiled_climb(H, energies, starts, ridge, problem)
    if starts.shape[1] > 1:
        H, energies, ridge = (part.repeat_interleave(starts.shape[1], 0) for part in (H, energies, ridge))
    beams, rate = _climb(H, energies, starts.flatten(0, 1), ridge, problem)
    return beams.view(starts.shape), rate.view(starts.shape[:2])


def _compiled_climb(
    H: Channels, energies: Tensor, starts: Sets, ridge: Tensor, problem: Problem
) -> tuple[Sets, Tensor]:
    sets, rates = starts.contiguous().clone(), ridge.new_zeros(starts.shape[:2])
    inputs = kernels._interleaved(H), energies.numpy(), problem.snr, ridge.numpy(), SINGULAR_BELOW
    in_threads(exchanges.climb, rates.numel(), *inputs, sets.numpy(), rates.numpy())
    return sets, rates * (H.shape[3] / H.shape[1] / math.log(2))


def _climb(
    H: Channels, energies: Tensor, beams: Beams, ridge: Tensor, problem: Problem
) -> tuple[Beams, Tensor]:
    beams, rate = beams.clone(), design_rate(H, beams, problem)
    active = torch.arange(len(H), device=H.device)
    while len(active):
        proposal = best_exchange(H, energies, beams[active], problem.snr, ridge)
        proposed_rate = design_rate(H, proposal, problem)
        # Samples that are done leave the batch.
        better = (proposed_rate > rate[active] * (1 + 1e-12)).nonzero()[:, 0]
        if len(better) < len(active):
            H, energies, ridge, active = H[better], energies[better], ridge[better], active[better]
        beams[active], rate[active] = proposal[better], proposed_rate[better]
    return beams, rate
