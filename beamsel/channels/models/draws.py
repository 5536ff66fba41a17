"""The random draws that the paper's model and the clustered one share."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from beamsel.streams import Split, uniforms
from beamsel.system import System


@dataclass(frozen=True)
class Draws:
    """The random numbers of samples `start` to `stop` − 1. Each draw is [sample, path, user]."""

    system: System
    seed: int
    split: Split
    start: int
    stop: int

    def uniform(self, purpose: str, count: int, paths: int) -> tuple[Tensor, ...]:
        """`count` draws on [0, 1). Each purpose has a stream of its own."""
        users = self.system.users
        numbers = uniforms(self.seed, self.split, purpose, self.start, self.stop, count * paths * users)
        return torch.from_numpy(numbers).view(-1, count, paths, users).unbind(1)

    def sine(self, uniform: Tensor) -> Tensor:
        """The sine of an angle that follows the system's law."""
        if self.system.angle_law == "angle":
            return ((2 * uniform - 1) * math.asin(self.system.max_sin_angle)).sin()
        return (2 * uniform - 1) * self.system.max_sin_angle

    def polarization(self, paths: int) -> Tensor | None:
        """Uniform on the Poincaré sphere."""
        if self.system.polarizations == 1:
            return None
        share, lag = self.uniform("polarization", 2, paths)
        amplitudes, lags = torch.stack([share, 1 - share], 1).sqrt(), torch.stack([0 * lag, lag], 1)
        return torch.polar(amplitudes, 2 * math.pi * lags)

    def distance_m(self, paths: int) -> Tensor | None:
        if self.system.distance_m is None:
            return None
        nearest, furthest = self.system.distance_m[0], self.system.distance_m[-1]
        return nearest + (furthest - nearest) * self.uniform("distance", 1, paths)[0]
