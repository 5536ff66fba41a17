import numpy as np
import pytest
import scipy.stats

import beamsel
from beamsel.channels.models.clustered import draw_paths
from beamsel.channels.models.draws import Draws
from beamsel.system import System


def drawn(**settings):
    return draw_paths(Draws(System(channel_model="clustered", **settings), 0, "train", 0, 100))


def test_rays_are_laplacian_about_their_cluster():
    angle_deg = drawn(max_sin_angle=0, angle_spread_deg=4).column_sine.asin().rad2deg().flatten()
    assert scipy.stats.kstest(angle_deg, scipy.stats.laplace(0, 4 / np.sqrt(2)).cdf).pvalue > 0.01


def test_a_cluster_has_one_centre_delay_and_distance():
    paths = drawn(clusters=3, rays=4, angle_spread_deg=0, distance_m=(5, 20))
    ranges = (paths.column_sine, -0.5, 0.5), (paths.delay, 0, 31 / 1.4e9), (paths.distance_m, 5, 20)
    for values, low, high in ranges:
        by_cluster = values.view(100, 3, 4, 8)
        assert (by_cluster == by_cluster[:, :, :1]).all()
        uniform = scipy.stats.uniform(low, high - low)
        assert scipy.stats.kstest(by_cluster[:, :, 0].flatten(), uniform.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("settings", "power"),
    [({}, 1), ({"array": "2x4", "polarizations": 2}, 1), ({"array_gain": True, "bandwidth_ghz": 0}, 16)],
)
def test_mean_power(settings, power):
    H = beamsel.generate(50, channel_model="clustered", antennas=16, subcarriers=8, users=16, **settings)
    assert H.abs().square().sum(2).mean().item() == pytest.approx(power, rel=0.05)
