"""The method `nn`: the network as a selector."""

from functools import lru_cache
from pathlib import Path

import torch
from torch import nn

from beamsel.methods.neural.weights import load_weights, pretrained_path
from beamsel.problem.problem import Task
from beamsel.tensors import Beams, Channels


def select(H: Channels, task: Task) -> Beams:
    path = task.checkpoint or pretrained_path()
    modified_ns = path.stat().st_mtime_ns if path.exists() else 0
    return network_beams(_network(path.absolute(), modified_ns, H.device), H, task)


@torch.no_grad()
def network_beams(network: nn.Module, H: Channels, task: Task) -> Beams:
    return network(H, task.rf_chains, task.snr_db).topk(task.rf_chains).indices.sort().values


@lru_cache(maxsize=4)
def _network(path: Path, modified_ns: int, device: torch.device) -> nn.Module:
    """The time is part of the cache's key, so that a file saved anew is read anew."""
    return load_weights(path).network.to(device)
