"""The extended Saleh-Valenzuela model: clusters of equal mean power, each of rays about one direction."""

import math

import torch
from torch import Tensor

from beamsel.channels.models.draws import Draws
from beamsel.channels.multipath import Paths


def draw_paths(draws: Draws) -> Paths:
    system = draws.system
    count = system.clusters * system.rays

    def of_rays(of_clusters: Tensor) -> Tensor:
        return of_clusters.repeat_interleave(system.rays, dim=1)

    def angle(purpose: str) -> Tensor:
        centre = draws.sine(draws.uniform(f"cluster {purpose}", 1, system.clusters)[0]).asin()
        first, second = draws.uniform(f"ray {purpose}", 2, count)
        laplacian = (torch.log1p(-first) - torch.log1p(-second)) / math.sqrt(2)  # of variance 1
        return of_rays(centre) + math.radians(system.angle_spread_deg) * laplacian

    power, phase = draws.uniform("ray gain", 2, count)
    mean_power = (system.antennas if system.array_gain else 1) / count
    gain = torch.polar((-mean_power * torch.log1p(-power)).sqrt(), 2 * math.pi * phase)
    longest_s = (system.taps - 1) / (system.bandwidth_ghz * 1e9) if system.bandwidth_ghz else 0
    delay_s = longest_s * of_rays(draws.uniform("cluster delay", 1, system.clusters)[0])

    column_sine, row_sine = angle("azimuth").sin(), None
    if system.grid[1] > 1:
        elevation = angle("elevation")
        column_sine, row_sine = column_sine * elevation.cos(), elevation.sin()
    distance_m = draws.distance_m(system.clusters)
    if distance_m is not None:
        distance_m = of_rays(distance_m)
    return Paths(gain, delay_s, column_sine, row_sine, draws.polarization(count), distance_m)
