from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch

import beamsel
from beamsel.channels.elements import SPEED_OF_LIGHT
from beamsel.channels.multipath import Paths, path_channels
from beamsel.system import System
from tests import reference

ARRAYS = [
    {"antennas": 96},
    {"antennas": 1},
    {"array": "5x1"},
    {"antennas": 14, "polarizations": 2},
    {"array": "4x7", "polarizations": 2},
]


def random_paths(system, delays, distance_m=None):
    """Two samples of three users, with paths at both ends of the array's view and one missing."""
    rng, shape = np.random.default_rng(0), (2, len(delays), 3)
    gain, polarization = (rng.normal(size=(*size, 2)) @ [1, 1j] for size in (shape, (2, 2, *shape[1:])))
    gain[0, 2, 1] = 0
    azimuth, elevation = rng.uniform(-np.pi / 2, np.pi / 2, (2, *shape))
    azimuth[:, :2], elevation[:, :2] = [[np.pi / 2], [-np.pi / 2]], 0
    delay_s = rng.permuted(np.broadcast_to(np.array(delays)[:, None] * 37e-9, shape), axis=1)
    columns = gain, delay_s, np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
    return Paths(
        *map(torch.tensor, columns),
        torch.tensor(polarization) if system.polarizations == 2 else None,
        None if distance_m is None else torch.tensor(rng.uniform(*distance_m, shape)),
    )


def direct_sum(paths, system):
    """From the positions of the elements and of the sources, in metres."""
    _, rows, columns = system.grid
    carrier = system.carrier_ghz * 1e9
    offset = (np.arange(system.subcarriers) - (system.subcarriers - 1) / 2) / system.subcarriers
    offset = offset * system.bandwidth_ghz * 1e9
    z, y = np.indices((rows, columns)).reshape(2, -1) - np.array([[rows - 1], [columns - 1]]) / 2
    elements = np.stack([0 * y, y, z], -1) * SPEED_OF_LIGHT / carrier / 2
    across, up = paths.column_sine.numpy(), paths.row_sine.numpy()
    direction = np.stack([np.sqrt(np.maximum(1 - across**2 - up**2, 0)), across, up], -1)
    further = -direction @ elements.T
    if paths.distance_m is not None:
        distance = paths.distance_m.numpy()[..., None]
        further = np.linalg.norm((distance * direction)[..., None, :] - elements, axis=-1) - distance
    wave = np.exp(-2j * np.pi * np.multiply.outer(carrier + offset * system.squint, further) / SPEED_OF_LIGHT)
    gain = paths.gain.numpy()[:, None] * (1 if paths.polarization is None else paths.polarization.numpy())
    delayed = np.exp(-2j * np.pi * np.multiply.outer(offset, paths.delay.numpy()))
    H = np.einsum("splu,kslu,kslun->skpnu", gain, delayed, wave) / np.sqrt(rows * columns)
    H = np.kron(reference.lens(rows), reference.lens(columns)) @ H
    return H.reshape(2, system.subcarriers, -1, 3)


def error(H, expected):
    return np.linalg.norm(np.asarray(H) - np.asarray(expected)) / np.linalg.norm(expected)


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("band", [{}, {"squint": False}, {"bandwidth_ghz": 30}, {"subcarriers": 1}])
@pytest.mark.parametrize(
    ("delays", "distance_m"),
    [
        (range(4), None),
        (range(40), None),
        ([0] * 30 + [1] * 5 + [*range(2, 12)], None),
        (range(4), (0.2, 3)),
    ],
    ids=["few", "many", "clusters", "near"],
)
def test_every_route_equals_the_direct_sum(backend, array, band, delays, distance_m):
    system = System(**{"subcarriers": 9, **array, **band})
    paths = random_paths(system, delays, distance_m)
    H = path_channels(paths, system)
    assert error(H, direct_sum(paths, system)) < 3e-5
    assert torch.equal(path_channels(paths.of_samples(slice(1, 2)), system), H[1:])


@pytest.mark.parametrize("distance_m", [None, (1, 3)])
def test_blocks_of_subcarriers_join_up(backend, monkeypatch, distance_m):
    monkeypatch.setattr("beamsel.tensors._CPU_CHUNK_BYTES", 20_000)
    system = System(antennas=32, subcarriers=21)
    paths = random_paths(system, range(33), distance_m)
    assert error(path_channels(paths, system), direct_sum(paths, system)) < 3e-5


def test_many_paths_without_power_give_no_channel(backend):
    system = System(antennas=8, subcarriers=2)
    paths = random_paths(system, range(40))
    assert not path_channels(replace(paths, gain=0 * paths.gain), system).any()


def test_a_spherical_wave_equals_that_of_wang_et_al(shared_data):
    peer = scipy.io.loadmat(shared_data / "peers/wang2024_nearfield.mat", squeeze_me=True)
    expected = reference.lens(256) @ (peer["a"] * np.exp(2j * np.pi * peer["f"] * peer["r"] / 3e8)) / 16
    table = {"gain": 1 + 0j, "delay_s": 0.0, "aod_azimuth_rad": np.pi / 2 - peer["theta"]}
    table |= {"aod_zenith_rad": np.pi / 2, "distance_m": peer["r"] * SPEED_OF_LIGHT / 3e8}
    table = {name: np.full((1, 1), value) for name, value in table.items()}
    H = beamsel.load(table, samples=1, users=1, subcarriers=8, carrier_ghz=28)
    assert error(H[0, :, :, 0].T, expected) < 1e-5


@pytest.mark.parametrize("model", ["paper", "clustered"])
@pytest.mark.parametrize("array", [{"antennas": 64}, {"array": "8x16", "polarizations": 2}])
def test_the_near_field_tends_to_the_far_field(model, array):
    def channels(distance_m):
        return beamsel.generate(2, channel_model=model, subcarriers=8, distance_m=distance_m, **array)

    near, further, far = (error(channels(distance_m), channels(None)) for distance_m in ((0.1, 1), 100, 1e12))
    assert near > 0.5 and 1e-3 < further < 0.2 and far < 2e-5


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    gain = rng.normal(size=(4, 2, 2)) @ [1, 1j]
    gain[0, 1] = 0
    low, high = np.array([[0, -1, 1, 0.5], [1e-7, 1, 2, 2]])[..., None, None]
    names = "delay_s", "aod_azimuth_rad", "aod_zenith_rad", "distance_m"
    return {"gain": gain, **dict(zip(names, rng.uniform(low, high, (4, 4, 2)), strict=True))}


def loaded(table, **settings):
    return beamsel.load(table, samples=2, users=2, antennas=64, subcarriers=4, carrier_ghz=28, **settings)


def test_a_table_gives_distances_as_arrays_or_rows(table, tmp_path):
    table["distance_m"][0, 1] = np.nan  # of the missing path
    rows = pd.DataFrame({"user": np.arange(8) // 2} | {name: each.ravel() for name, each in table.items()})
    rows.dropna().to_csv(tmp_path / "paths.csv", index=False)
    assert error(loaded(tmp_path / "paths.csv"), loaded(table)) < 1e-6

    far = loaded({name: column for name, column in table.items() if name != "distance_m"})
    assert error(loaded(table), far) > 0.5
    assert error(loaded(table | {"distance_m": np.full((4, 2), np.inf)}), far) < 1e-5
    assert torch.equal(loaded(table | {"distance_m": np.ones(4)}), far)


@pytest.mark.parametrize("distance_m", [0, -3, np.nan])
def test_a_bad_distance_in_a_table_is_located(table, distance_m):
    table["distance_m"][2, 1] = distance_m
    with pytest.raises(beamsel.InputError, match="distance_m is .* at user 2, path 1"):
        loaded(table)


def test_without_squint_a_tables_path_stays_in_its_beams(table):
    first = {name: column[:, :1] for name, column in table.items()}
    still, squinting = loaded(first, squint=False).abs(), loaded(first).abs()
    assert error(still[:, 0], still[:, -1]) < 1e-5 and error(squinting[:, 0], squinting[:, -1]) > 0.1


def test_the_squint_estimator_knows_a_lens_without_squint():
    H = beamsel.generate(4, antennas=128, subcarriers=16, users=2, bandwidth_ghz=4, squint=False)
    told, untold = (
        error(beamsel.estimate(H, "squint", pilots=48, pilot_snr_db=30, bandwidth_ghz=4, squint=squint), H)
        for squint in (False, True)
    )
    assert told < 0.2 and told < untold / 2
