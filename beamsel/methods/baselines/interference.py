"""Interference-aware beam selection (IA-BS; Gao et al.), on one subcarrier."""

from beamsel.methods import ranking
from beamsel.methods.greedy import RIDGE, add_beams
from beamsel.problem.problem import Problem
from beamsel.tensors import Beams, Channels


def edge(H: Channels, problem: Problem) -> Beams:
    """Keep best beams that one user alone claims, then add the beam that minimises tr((G + δI)⁻¹)."""
    narrowband = H[:, :1].contiguous()
    energies = ranking.band_energies(narrowband)
    start = ranking.at_most(problem.rf_chains, ranking.best_beams(energies[:, 0]) == 1, energies[:, 0])
    ridge = RIDGE * ranking.weakest_power(energies[:, 0])
    # On one subcarrier the highest rate is the least trace, at any SNR.
    chosen = add_beams(narrowband, energies, start[:, None], problem.rf_chains, 1.0, ridge)
    return ranking.as_indices(chosen[:, 0], problem.rf_chains)


def centre(H: Channels, problem: Problem) -> Beams:
    return edge(H[:, H.shape[1] // 2 :], problem)
