"""The paper's wideband model: a few paths per user, the first being line of sight."""

import math

import torch

from beamsel.channels.models.draws import Draws
from beamsel.channels.multipath import Paths


def draw_paths(draws: Draws) -> Paths:
    system = draws.system
    power, phase, angle, delay = draws.uniform("paths", 4, system.paths)
    power = -torch.log1p(-power)  # |CN(0, 1)|² is exponential
    power[:, 1:] *= 10 ** (system.nlos_power_db / 10)
    gain = torch.polar(power.sqrt(), 2 * math.pi * phase)
    if system.los_gain == "fixed":
        gain[:, 0] = 1
    if system.array_gain:
        gain *= math.sqrt(system.antennas / system.paths)

    column_sine, row_sine = draws.sine(angle), None
    if system.grid[1] > 1:
        row_sine = draws.sine(draws.uniform("elevation", 1, system.paths)[0])
        column_sine = column_sine * (1 - row_sine.square()).sqrt()
    return Paths(
        gain,
        1 + (system.taps - 1) * delay,
        column_sine,
        row_sine,
        draws.polarization(system.paths),
        draws.distance_m(system.paths),
        max_sine=system.max_sin_angle,
        pulse_shaped=True,
    )
