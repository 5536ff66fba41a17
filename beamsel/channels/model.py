"""The channels of the model that a system names."""

from importlib import import_module

import torch

from beamsel.channels.models.catalog import MODELS
from beamsel.channels.multipath import path_channels
from beamsel.streams import Split
from beamsel.system import System
from beamsel.tensors import Channels


def model_channels(
    system: System, seed: int, split: Split, start: int, stop: int, device: torch.device | str = "cpu"
) -> Channels:
    """Samples `start` to `stop` − 1 of one split's endless sequence."""
    model = import_module(f"beamsel.channels.models.{MODELS[system.channel_model].module}")
    return path_channels(model.draw_paths(system, seed, split, start, stop).to(device), system)
