"""The strongest beams: each user's in turn (magnitude maximisation, MM; Sayeed and Brady), or in total."""

from beamsel.methods.ranking import mean_energies, round_robin
from beamsel.problem.problem import Task
from beamsel.tensors import Beams, Channels


def mean(H: Channels, task: Task) -> Beams:
    return round_robin(mean_energies(H), task.rf_chains).sort().values


def centre(H: Channels, task: Task) -> Beams:
    return mean(H[:, H.shape[1] // 2, None], task)


def edge(H: Channels, task: Task) -> Beams:
    return mean(H[:, :1], task)


def total(H: Channels, task: Task) -> Beams:
    order = mean_energies(H).sum(1).argsort(dim=1, descending=True, stable=True)
    return order[:, : task.rf_chains].sort().values
