"""Beams drawn at random: the floor."""

import torch

from beamsel.problem.problem import Problem
from beamsel.streams import uniforms
from beamsel.tensors import Beams, Channels


def random(H: Channels, problem: Problem) -> Beams:
    draws = uniforms(
        problem.seed, "test", "beams", problem.first_sample, problem.first_sample + len(H), H.shape[2]
    )
    return torch.from_numpy(draws).to(H.device).topk(problem.rf_chains).indices.sort().values
