"""Planar and polarized arrays, and the conventions of the model, against sums over elements."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

import beamsel
from beamsel.channels.lens import apply_lens
from beamsel.channels.multipath import tap_response
from beamsel.channels.paths import table_channels
from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.io.memory import read_memory
from beamsel.io.tables import stored_table
from beamsel.path_table import PathTable
from beamsel.streams import uniforms
from beamsel.system import System

USERS = np.arange(8).reshape(2, 4)


def centred(count):
    return np.arange(count) - (count - 1) / 2


@pytest.mark.parametrize("grid", [(1, 3, 4), (2, 1, 5), (2, 4, 2), (1, 6, 1)])
def test_each_polarization_has_a_kronecker_lens(lens, grid):
    H = torch.randn(2, 3, np.prod(grid), 2, dtype=torch.complex128, generator=torch.manual_seed(0))
    matrix = np.kron(np.eye(grid[0]), np.kron(lens(grid[1]), lens(grid[2])))
    np.testing.assert_allclose(apply_lens(H, grid), matrix @ H.numpy(), atol=1e-12)


@pytest.mark.parametrize(("azimuth", "roll", "tilt"), [(0, 0, 0), (70, 0, 12), (-130, 35, -20)])
@pytest.mark.parametrize(("rows", "columns", "polarizations"), [(3, 5, 1), (4, 2, 2), (5, 1, 1), (1, 6, 2)])
def test_tables_equal_a_sum_over_turned_elements(
    backend, lens, azimuth, roll, tilt, rows, columns, polarizations
):
    rng = np.random.default_rng(0)
    gains = rng.normal(size=(2, 8, 3)) + 1j * rng.normal(size=(2, 8, 3))
    delay, bearing, zenith = rng.uniform(0, [[[1e-7]], [[2 * np.pi]], [[np.pi]]], (3, 8, 3))
    table = PathTable(gains[0], delay, bearing, zenith, second_gain=gains[1])
    system = System(array=f"{rows}x{columns}", polarizations=polarizations, subcarriers=4, users=4)
    H = table_channels(table, USERS, system, "none", azimuth, roll, tilt).numpy()

    # As in 3GPP TR 38.901: bearing about z, then downtilt about y, then slant about x. In half wavelengths.
    at_rest = [(0, y, z) for z in centred(rows) for y in centred(columns)]
    elements = Rotation.from_euler("ZYX", [azimuth, tilt, roll], degrees=True).apply(at_rest)
    direction = np.stack([np.sin(zenith) * np.cos(bearing), np.sin(zenith) * np.sin(bearing), np.cos(zenith)])
    offset = centred(4) * 1.4e9 / 4
    steering = np.exp(1j * np.pi * np.einsum("k,ex,xul->keul", 1 + offset / 28e9, elements, direction))
    delayed = np.exp(-2j * np.pi * offset[:, None, None] * delay)
    antennas = np.einsum("pul,kul,keul->kpeu", gains[:polarizations], delayed, steering)
    beams = np.kron(lens(rows), lens(columns)) @ antennas / np.sqrt(rows * columns)
    np.testing.assert_allclose(H, beams.reshape(4, -1, 2, 4).transpose(2, 0, 1, 3), atol=1e-5)


def test_planar_model_equals_a_sum_over_elements(backend, lens):
    settings = {"array": "3x4", "subcarriers": 8, "users": 2, "max_sin_angle": 0.9, "bandwidth_ghz": 5}
    power, phase, azimuth, delay = uniforms(0, "test", "paths", 0, 1, 24).reshape(4, 3, 2)
    up = 0.9 * (2 * uniforms(0, "test", "elevation", 0, 1, 6).reshape(3, 2) - 1)
    across = 0.9 * (2 * azimuth - 1) * np.cos(np.arcsin(up))
    gain = np.sqrt(-np.log(1 - power) * [[1], [0.1], [0.1]]) * np.exp(2j * np.pi * phase)
    response = gain * tap_response(torch.tensor(1 + delay)[None], System(**settings))[0].numpy()
    lag = np.array([z * up + y * across for z in centred(3) for y in centred(4)])
    steering = np.exp(1j * np.pi * np.multiply.outer(1 + centred(8) * 5 / 8 / 28, lag)) / np.sqrt(12)
    expected = np.kron(lens(3), lens(4)) @ np.einsum("klu,kelu->keu", response, steering)
    np.testing.assert_allclose(beamsel.generate(1, **settings)[0], expected, atol=3e-6)


def test_one_row_is_the_linear_array():
    assert torch.equal(beamsel.generate(2, array="1x32"), beamsel.generate(2, antennas=32))


def test_polarizations_share_a_paths_power(backend):
    settings = {"array": "2x4", "paths": 1, "subcarriers": 2}
    one = beamsel.generate(200, **settings).abs().square()
    two = beamsel.generate(200, polarizations=2, **settings).abs().square().unflatten(2, (2, 8))
    torch.testing.assert_close(two.sum(2), one)
    assert two[:, :, 0].sum() / one.sum() == pytest.approx(0.5, abs=0.03)


def test_conventions():
    line_of_sight = {"antennas": 64, "subcarriers": 1, "paths": 1, "max_sin_angle": 1}
    fixed = beamsel.generate(300, los_gain="fixed", **line_of_sight).abs().square()
    np.testing.assert_allclose(fixed.sum(2), 1, rtol=1e-5)
    for law, within_30_degrees in (("sine", 1 / 2), ("angle", 1 / 3)):
        strongest = beamsel.generate(300, angle_law=law, **line_of_sight).abs().argmax(2)
        assert ((strongest - 31.5).abs() < 16).float().mean() == pytest.approx(within_30_degrees, abs=0.03)
    plain, louder = (beamsel.generate(2, antennas=12, array_gain=gain) for gain in (False, True))
    torch.testing.assert_close(louder, 2 * plain)


@pytest.mark.parametrize("settings", [{}, {"max_sin_angle": 1, "bandwidth_ghz": 3}, {"bandwidth_ghz": 0}])
def test_interpolating_over_the_band_loses_nothing(monkeypatch, settings):
    exact = beamsel.generate(2, **settings)
    monkeypatch.setenv("BEAMSEL_KERNELS", "0")
    with torch.autocast("cpu"):
        assert (beamsel.generate(2, **settings) - exact).abs().max() < 2e-6 * exact.abs().max()


@pytest.fixture
def traced(root):
    """Four users' paths in Sionna RT's street canyon, and three tools' own responses of a 3×4 panel."""
    return dict(np.load(root / "tests/data/planar_responses.npz"))


@pytest.mark.filterwarnings("ignore::beamsel.errors.InputWarning")
def test_a_turned_cross_polarized_panel_matches_sionna(traced):
    """Sionna RT 2.2 traced every element on its own, so its response has beam squint."""
    panel = {"array": "3x4", "polarizations": 2}
    theirs = beamsel.load(traced["sionna"], axes="U,N,K", domain="antenna", element_order="sionna", **panel)
    table = stored_table(read_memory(traced), "table")
    system = System(subcarriers=4, users=4, **panel)
    ours = table_channels(table, np.arange(4)[None], system, "none", 20, 15, 10) * np.sqrt(12)
    assert ((ours - theirs).norm(dim=(1, 2)) / theirs.norm(dim=(1, 2))).max() < 0.02


@pytest.mark.filterwarnings("ignore::beamsel.errors.InputWarning")
@pytest.mark.parametrize(("tool", "polarizations"), [("deepmimo", 1), ("quadriga", 2)])
def test_element_orders_match_their_tools(traced, tool, polarizations):
    """DeepMIMO 4.0.5 and quadriga-lib 0.12.2 gave the response to each user's first path."""
    panel = {"array": "3x4", "polarizations": polarizations}
    theirs = beamsel.load(traced[tool], axes="U,N", domain="antenna", element_order=tool, **panel)[0, 0]
    angles = traced["aod_azimuth_rad"][:, :1].astype(float), traced["aod_zenith_rad"][:, :1].astype(float)
    table = PathTable(np.ones((4, 1), complex), np.zeros((4, 1)), *angles)
    ours = table_channels(table, np.arange(4)[None], System(array="3x4", subcarriers=1, users=4))[0, 0]
    for half in theirs.chunk(polarizations):
        np.testing.assert_allclose((half.conj() * ours).sum(0).abs() / half.norm(dim=0), 1, atol=1e-4)


def test_a_dataset_keeps_its_array(tmp_path, refused):
    panel = {"array": "2x4", "polarizations": 2, "subcarriers": 2, "users": 2}
    path = beamsel.generate(3, out=tmp_path / "set.mat", quiet=True, **panel)
    source = open_source(ChannelFile(str(path)), {}, 0)
    assert source.system.grid == (2, 2, 4)
    assert torch.equal(source.batch(0, 3), beamsel.generate(3, **panel))
    refused(lambda: beamsel.load(path, array="4x2"), "--array is 4x2", "has 2x4")
