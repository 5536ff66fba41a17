"""The lens with phase shifters: from a selection, connect each shifter in turn where it adds most."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from beamsel.errors import require_integer
from beamsel.methods import ranking
from beamsel.methods.analog.design import Design, better, phasors, quantised, starting_beams
from beamsel.methods.search.exchanges import exchanged_rates, rate_and_slope
from beamsel.problem.lens_shifters import IDLE, LensShifters
from beamsel.problem.problem import Problem
from beamsel.tensors import Channels, real_inner, take_beams

# Chosen on the training splits of the model and of Munich.
_SUBCARRIERS = 24
_SCORED = 40  # pairs of a beam and a chain, of those that the gradient ranks highest
_LEAST_GAIN = 1e-9  # of the rate; less is rounding


@dataclass(frozen=True)
class Shifters(Design):
    bits: int | None = 3
    count: int | None = None  # by default two for each chain, or one for each beam if they are fewer

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.count is not None:
            require_integer("count", self.count)

    def unsupported(self, problem: Problem) -> str | None:
        least, most = problem.rf_chains, problem.system.antennas
        if self.count is not None and not least <= self.count <= most:
            return (
                f"count is {self.count}; give from {least} shifters, one for each RF chain, "
                f"to {most}, one for each beam"
            )
        return None

    def design(self, H: Channels, problem: Problem) -> LensShifters:
        samples, subcarriers, antennas, _ = H.shape
        rf_chains = problem.rf_chains
        count = self.count or min(2 * rf_chains, antennas)
        taken = ranking.as_mask(starting_beams(H, problem), antennas)
        beams = ranking.as_indices(taken, count)  # others follow, for the idle shifters
        shifter = torch.arange(count, device=H.device).expand(samples, -1)
        chains = shifter.where(shifter < rf_chains, IDLE)
        start = LensShifters(beams, chains, torch.zeros_like(chains).double(), antennas, rf_chains)

        few = H[:, ranking.spread_subcarriers(subcarriers, _SUBCARRIERS, H.device)].to(torch.complex128)
        network = start
        # The spare shifters first. Then the start's, which were chosen with no thought of sharing a chain.
        for index in (*range(rf_chains, count), *range(rf_chains)):
            network = _reconnected(few, network, shifter == index, self.bits, problem)
        network = better(H, start, network, problem)
        return replace(network, phases=network.phases.float())


def _reconnected(
    H: Channels, network: LensShifters, moved: Tensor, bits: int | None, problem: Problem
) -> LensShifters:
    """With the one shifter that `moved` marks in a better place, if one is found."""
    rest = replace(network, chains=network.chains.masked_fill(moved, IDLE))
    rate, beam, chain, phase = _best_connection(H, rest, bits, problem)
    rows = network.effective_channel(H)
    before = problem.objective.surrogate(rows.mH @ rows, problem.snr).mean(1, keepdim=True)
    gains = rate > before + _LEAST_GAIN * before.abs()
    moved = moved & gains
    # An idle shifter that stood at that beam takes the one that is left, so that all beams stay different.
    left = (network.beams * moved).sum(1, keepdim=True)
    beams = left.where(gains & (network.beams == beam), network.beams)
    return replace(
        network,
        beams=beam.where(moved, beams),
        chains=chain.where(moved, network.chains),
        phases=phase.where(moved, network.phases),
    )


def _best_connection(
    H: Channels, network: LensShifters, bits: int | None, problem: Problem
) -> tuple[Tensor, ...]:
    """The rate with one more shifter, and its beam, chain and phase, each as [sample, 1].

    With the weight w, the beam h turns the row e of a chain that has n beams into (√n·e + w̄·h)/√(n + 1).
    """
    rf_chains, rows = network.rf_chains, network.effective_channel(H)
    G = rows.mH @ rows
    n = (network.chains[..., None] == torch.arange(rf_chains, device=H.device)).double().sum(1, keepdim=True)
    free = torch.ones_like(H[:, 0, :, 0], dtype=torch.bool).scatter(1, network.beams, network.chains == IDLE)

    # To first order in G, for every [sample, beam, chain].
    W = rate_and_slope(G, problem.objective, problem.snr)[1]
    weighted = rows @ W
    cross = torch.einsum("skbu,skru->sbr", H, weighted.conj())
    phases = quantised(cross.angle(), bits)
    coherent = 2 * n.sqrt() * (cross * phasors(-phases)).real
    added, diluted = real_inner(H @ W, H).sum(1), real_inner(weighted, rows).sum(1)
    gains = (added[..., None] - diluted[:, None] + coherent) / (n + 1)
    gains = gains.where(free[..., None], -torch.inf)
    pairs = gains.flatten(1).argsort(dim=1, descending=True, stable=True)[:, :_SCORED]
    beams, chains, phases = pairs // rf_chains, pairs % rf_chains, phases.flatten(1).gather(1, pairs)

    old, n = take_beams(rows, chains), n[:, 0].gather(1, chains)[:, None, :, None]
    new = (n.sqrt() * old + phasors(-phases)[:, None, :, None] * take_beams(H, beams)) / (n + 1).sqrt()
    rates = exchanged_rates(G, old, new, problem.objective.surrogate, problem.snr)
    rates = rates.where(free.gather(1, beams), -torch.inf)
    best = rates.argmax(1, keepdim=True)
    return tuple(each.gather(1, best) for each in (rates, beams, chains, phases))
