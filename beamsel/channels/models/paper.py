"""The paper's wideband model: a few paths per user, the first being line of sight."""

import math

import torch
from torch import Tensor

from beamsel.channels.multipath import Paths
from beamsel.streams import Split, uniforms
from beamsel.system import System


def draw_paths(system: System, seed: int, split: Split, start: int, stop: int) -> Paths:
    def draw(purpose: str, count: int) -> tuple[Tensor, ...]:
        draws = uniforms(seed, split, purpose, start, stop, count * system.paths * system.users)
        return torch.from_numpy(draws).view(-1, count, system.paths, system.users).unbind(1)

    power, phase, angle, delay = draw("paths", 4)
    power = -torch.log1p(-power)  # |CN(0, 1)|² is exponential
    power[:, 1:] *= 10 ** (system.nlos_power_db / 10)
    gain = torch.polar(power.sqrt(), 2 * math.pi * phase)
    if system.los_gain == "fixed":
        gain[:, 0] = 1
    if system.array_gain:
        gain *= math.sqrt(system.antennas / system.paths)

    polarizations, rows, _ = system.grid
    column_sine, row_sine, polarization = _sine(angle, system), None, None
    if rows > 1:
        row_sine = _sine(draw("elevation", 1)[0], system)
        column_sine = column_sine * (1 - row_sine.square()).sqrt()
    if polarizations > 1:  # uniform on the Poincaré sphere
        share, lag = draw("polarization", 2)
        amplitudes, lags = torch.stack([share, 1 - share], 1).sqrt(), torch.stack([0 * lag, lag], 1)
        polarization = torch.polar(amplitudes, 2 * math.pi * lags)
    delay = 1 + (system.taps - 1) * delay
    return Paths(gain, delay, column_sine, row_sine, polarization, system.max_sin_angle, pulse_shaped=True)


def _sine(uniform: Tensor, system: System) -> Tensor:
    """The sine of an angle that follows the system's law."""
    if system.angle_law == "angle":
        return ((2 * uniform - 1) * math.asin(system.max_sin_angle)).sin()
    return (2 * uniform - 1) * system.max_sin_angle
