"""The strongest beams: each user's in turn (magnitude maximisation, MM; Sayeed and Brady), or in total."""

from beamsel.methods.ranking import mean_energies, round_robin
from beamsel.problem.problem import Problem
from beamsel.tensors import Beams, Channels


def mean(H: Channels, problem: Problem) -> Beams:
    return round_robin(mean_energies(H), problem.rf_chains).sort().values


def centre(H: Channels, problem: Problem) -> Beams:
    return mean(H[:, H.shape[1] // 2, None], problem)


def edge(H: Channels, problem: Problem) -> Beams:
    return mean(H[:, :1], problem)


def total(H: Channels, problem: Problem) -> Beams:
    order = mean_energies(H).sum(1).argsort(dim=1, descending=True, stable=True)
    return order[:, : problem.rf_chains].sort().values
