"""Decremental selection, after Amadori and Masouros: start from all beams and remove the least useful."""

from beamsel.methods import ranking
from beamsel.methods.gains.dense import prune
from beamsel.methods.search.stepwise import remove_beams
from beamsel.problem.problem import Problem
from beamsel.tensors import Beams, Channels

_RIDGE = 1e-6  # only has to keep G invertible for silent or identical users


def decremental(H: Channels, problem: Problem) -> Beams:
    if not problem.is_papers:
        return remove_beams(H, problem)
    ridge = _RIDGE * ranking.weakest_power(ranking.mean_energies(H))
    return ranking.as_indices(prune(H, problem.rf_chains, problem.snr, ridge), problem.rf_chains)
