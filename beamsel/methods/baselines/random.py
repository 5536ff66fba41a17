"""Beams drawn at random: the floor."""

import torch

from beamsel.problem.problem import Task
from beamsel.streams import uniforms
from beamsel.tensors import Beams, Channels


def random(H: Channels, task: Task) -> Beams:
    draws = uniforms(task.seed, "test", "beams", task.first_sample, task.first_sample + len(H), H.shape[2])
    return torch.from_numpy(draws).to(H.device).topk(task.rf_chains).indices.sort().values
