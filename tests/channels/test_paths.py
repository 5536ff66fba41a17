import json
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import beamsel
from beamsel.channels.paths import table_channels
from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.io.deepmimo import read_deepmimo
from beamsel.io.tables import COLUMNS, checked_table
from beamsel.system import System
from tests.io.writers import save_matlab

SIZES = {"antennas": 16, "subcarriers": 6, "users": 4}
SMALL = System(**SIZES)
USERS = np.arange(8).reshape(2, 4)


def table_of(columns):
    return checked_table({name: columns[name] for name in COLUMNS}, None, "table")


@pytest.fixture
def save(tmp_path):
    def saved(columns, name="table.npz"):
        np.savez(tmp_path / name, **columns)
        return str(tmp_path / name)

    return saved


def power(H):
    return H.to(torch.complex128).abs().square().sum(2).mean(1).numpy()


@pytest.mark.parametrize(
    ("azimuth_deg", "roll_deg", "array_axis"),
    [(0, 0, (0, 1, 0)), (90, 0, (-1, 0, 0)), (25, 90, (0, 0, 1)), (180, 30, (0, -(0.75**0.5), 0.5))],
)
def test_channels_equal_a_scalar_sum_over_paths(columns, lens, azimuth_deg, roll_deg, array_axis):
    H = table_channels(table_of(columns), USERS, SMALL, "none", azimuth_deg, roll_deg).numpy()
    expected = np.zeros(H.shape, complex)
    for sample, k, user, path in np.ndindex(2, 6, 4, 3):
        gain, delay, azimuth, zenith = (columns[name][USERS[sample, user], path] for name in COLUMNS)
        direction = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
        offset = 1.4e9 / 6 * (k - 2.5)
        phi = (1 + offset / 28e9) * np.dot(direction, array_axis) / 2
        steering = np.exp(2j * np.pi * phi * (np.arange(16) - 7.5)) / 4
        expected[sample, k, :, user] += gain * np.exp(-2j * np.pi * offset * delay) * (lens(16) @ steering)
    assert np.abs(H - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize("scale", [1, 1e-25, 1e-200])
def test_normalising_survives_any_path_loss(columns, scale):
    raw = power(table_channels(table_of(columns), USERS, SMALL, "none"))
    faint = table_of(columns | {"gain": columns["gain"] * scale})
    assert power(table_channels(faint, USERS, SMALL, "user")) == pytest.approx(1, rel=1e-5)
    by_sample = power(table_channels(faint, USERS, SMALL, "sample"))
    assert by_sample == pytest.approx(raw / raw.mean(1, keepdims=True), rel=1e-5)


def test_unscaled_path_loss_is_warned_of_or_refused(columns, save, refused):
    with pytest.warns(UserWarning, match="-1[34]. to -1[23]. dB.*--normalize user"):
        beamsel.load(save(columns), normalize="none", **SIZES)
    faint = save(columns | {"gain": columns["gain"] * 1e-40})
    refused(lambda: beamsel.load(faint, normalize="none"), "single precision", "--normalize user")


@pytest.mark.parametrize("padding", [(0, 0, 0, 0), (np.nan,) * 4, (1, -1, 0, 0), (0, np.nan, np.nan, np.nan)])
def test_padding_is_no_path_and_users_without_one_are_counted(columns, save, padding):
    padded = dict(columns)
    for name, value in zip(COLUMNS, padding, strict=True):
        padded[name] = np.pad(columns[name], ((2, 0), (0, 1)), constant_values=value)
    with pytest.warns(UserWarning, match="2 of the 42 users .* have no path"):
        H = beamsel.load(save(padded, "padded.npz"), samples=5, **SIZES)
    torch.testing.assert_close(H, beamsel.load(save(columns), samples=5, **SIZES))


def test_sector_drops_paths_and_wraps_around(columns, save, refused):
    inside = np.abs(columns["aod_azimuth_rad"]) >= np.radians(120)
    cut = save(columns | {"gain": columns["gain"] * inside}, "cut.npz")
    sector = open_source(ChannelFile(save(columns), array_azimuth_deg=180, sector_deg=120), SIZES, 0)
    by_hand = open_source(ChannelFile(cut, array_azimuth_deg=180), SIZES, 0)
    assert torch.equal(sector.batch(0, 9), by_hand.batch(0, 9))
    assert sector.warnings[0].startswith(f"{(~inside.any(1)).sum()} of the 40 users")
    refused(lambda: beamsel.load(cut, sector_deg=30), "--sector-deg", "--array-azimuth-deg")


@pytest.mark.parametrize(
    ("name", "value", "phrase"),
    [
        ("gain", np.nan, "finite"),
        ("gain", np.inf, "finite"),
        ("aod_zenith_rad", np.nan, "finite"),
        ("delay_s", 250.0, "unit"),
        ("aod_azimuth_rad", 45.0, "degrees"),
        ("aod_zenith_rad", -0.3, "unit"),
    ],
)
def test_a_bad_entry_is_located(columns, save, refused, name, value, phrase):
    columns[name][7, 2] = value
    refused(lambda: beamsel.load(save(columns)), name, "user 7, path 2", phrase)


def test_a_malformed_table_is_refused(columns, save, refused):
    refused(lambda: beamsel.load(save(columns | {"delay_s": np.ones((40, 2))})), "delay_s [40, 2]")
    refused(lambda: beamsel.load(save(columns | {"carrier_hz": 28})), "28e9")
    refused(lambda: beamsel.load(save(columns | {"gain": np.zeros((40, 3))})), "none of the 40 users")
    refused(lambda: beamsel.load(save(columns), users=41), "40 usable users", "--users")
    refused(lambda: beamsel.load(save(columns), carrier_ghz=60), "--carrier-ghz is 60", "28")
    refused(lambda: beamsel.load(save(columns), domain="beam"), "--domain", "path table")
    del columns["aod_zenith_rad"]
    refused(lambda: beamsel.load(save(columns)), "no aod_zenith_rad")


def test_the_carrier_comes_from_the_table_or_is_warned_of(columns, save):
    assert open_source(ChannelFile(save(columns | {"carrier_hz": 60e9})), {}, 0).system.carrier_ghz == 60
    del columns["carrier_hz"]
    assert "--carrier-ghz" in open_source(ChannelFile(save(columns)), {}, 0).warnings[0]
    assert not open_source(ChannelFile(save(columns)), {"carrier_ghz": 60}, 0).warnings


def test_munich_gives_the_reference_rates(root):
    expected = json.loads((root / "tests/data/expected.json").read_text())
    H = table_channels(table_of(np.load(root / "examples/munich_paths.npz")), np.arange(8)[None], System())
    rates = beamsel.sum_rate(H, None, expected["snr_db"])[0]
    assert rates.tolist() == pytest.approx(expected["munich_users_0_to_7"]["digital"]["sum_rate"], rel=1e-4)


def write_scenario(folder, columns, link="t000_tx000_r001", version="4.0.5"):
    (folder / "params.json").write_text(json.dumps({"version": version, "rt_params": {"frequency": 28e9}}))
    matrices = {
        "power": 20 * np.log10(np.abs(columns["gain"])),
        "phase": np.angle(columns["gain"], deg=True),
        "delay": columns["delay_s"],
        "aod_az": np.degrees(columns["aod_azimuth_rad"]),
        "aod_el": np.degrees(columns["aod_zenith_rad"]),
    }
    for name, matrix in matrices.items():
        np.savez(
            folder / f"{name}_{link}.npz", **{name: np.pad(matrix, ((0, 0), (0, 2)), constant_values=np.nan)}
        )


def test_a_deepmimo_folder_is_the_same_table(columns, save, tmp_path, refused):
    refused(lambda: beamsel.load(tmp_path), "no DeepMIMO v4 scenario")
    expected = beamsel.load(save(columns), **SIZES)
    write_scenario(tmp_path, columns)
    torch.testing.assert_close(beamsel.load(tmp_path, **SIZES), expected)

    write_scenario(tmp_path, columns | {"gain": -columns["gain"]}, link="t000_tx001_r001")
    refused(lambda: beamsel.load(tmp_path), "t000_tx000_r001, t000_tx001_r001", "--deepmimo-link")
    torch.testing.assert_close(beamsel.load(tmp_path, deepmimo_link="t000_tx001_r001", **SIZES), -expected)

    (tmp_path / "delay_t000_tx001_r001.npz").unlink()
    refused(lambda: beamsel.load(tmp_path, deepmimo_link="t000_tx001_r001"), "lacks", "delay_t000")
    write_scenario(tmp_path, columns, version="5.0")
    refused(lambda: beamsel.load(tmp_path, deepmimo_link="t000_tx000_r001"), "newer")


@pytest.mark.parametrize("synthetic_array", [True, False])
def test_the_sionna_recipe_picks_one_transmitter(columns, save, root, tmp_path, synthetic_array):
    def as_sionna(name, missing, antenna_axes=not synthetic_array):
        """[receiver, (antenna), transmitter, (antenna), path], with our table as transmitter 1."""
        ours = np.pad(columns[name], ((0, 0), (0, 1)), constant_values=missing)
        both = np.stack([ours[::-1], ours], axis=1)
        return both[:, None, :, None] if antenna_axes else both

    paths = SimpleNamespace(
        cir=lambda **_: (as_sionna("gain", 0, antenna_axes=True)[..., None], as_sionna("delay_s", -1)),
        phi_t=as_sionna("aod_azimuth_rad", 0),
        theta_t=as_sionna("aod_zenith_rad", 0),
    )
    save_table = runpy.run_path(str(root / "examples/sionna_to_table.py"))["save_table"]
    save_table(tmp_path / "sionna.npz", paths, 28e9, transmitter=1)
    H = beamsel.load(tmp_path / "sionna.npz", **SIZES)
    torch.testing.assert_close(H, beamsel.load(save(columns), **SIZES))


def test_channels_match_sionnas_response_per_element(shared_data, lens):
    traced = np.load(shared_data / "munich_sionna_response.npz")
    # Sionna's 128 frequencies are the first 128 of a centred grid of 129 with the same spacing.
    spacing_hz = np.diff(traced["frequency_offset_hz"]).mean()
    system = System(antennas=32, subcarriers=129, users=6, bandwidth_ghz=129 * spacing_hz / 1e9)
    H = table_channels(table_of(traced), np.arange(6)[None], system, "none")[0, :128].numpy()

    def error(name):
        theirs = lens(32) @ traced[name].squeeze().T / np.sqrt(32)
        return np.linalg.norm(H - theirs, axis=(0, 1)) / np.linalg.norm(theirs, axis=(0, 1))

    assert np.median(error("cfr_per_element")) < 0.015
    assert error("cfr_per_element").max() < 0.05
    assert error("cfr_synthetic").min() > 0.2  # it has no beam squint


def test_channels_match_deepmimos_own_at_the_carrier(shared_data, lens):
    table, _ = read_deepmimo(shared_data / "deepmimo_munich", None)
    own = np.load(shared_data / "deepmimo_munich_response.npz")
    users = own["user_index"]
    sin_angle = np.sin(table.aod_zenith_rad) * np.sin(table.aod_azimuth_rad)
    for column, subcarrier in enumerate(own["selected_subcarriers"]):
        # DeepMIMO has no squint and refers phases to element 0, so each subcarrier is a narrowband channel.
        offset_hz = subcarrier * own["bandwidth_hz"] / own["subcarriers"]
        gain = table.gain * np.exp(1j * np.pi * (15.5 * sin_angle - 2 * offset_hz * table.delay_s))
        narrowband = table_of(vars(table) | {"gain": gain})
        H = table_channels(narrowband, users[None], System(antennas=32, subcarriers=1), "none")[0, 0].numpy()
        theirs = lens(32) @ own["channel"][:, 0, :, column].T * np.sqrt(8192 / 32)
        assert (np.linalg.norm(H - theirs, axis=0) <= 2e-3 * np.linalg.norm(theirs, axis=0)).all()
    notes = open_source(ChannelFile(str(shared_data / "deepmimo_munich")), {}, 0).warnings
    assert any(note.startswith("2 of the 202 users") for note in notes)


def test_a_table_may_have_other_axes_other_units_and_a_struct(columns, refused):
    expected, arrays = beamsel.load(columns, **SIZES), {name: columns[name] for name in COLUMNS}
    at_28 = SIZES | {"carrier_ghz": 28}
    as_sionna = {name: values[:, None, None, None, :, None] for name, values in arrays.items()}
    assert torch.equal(beamsel.load(as_sionna, **at_28), expected)
    assert torch.equal(beamsel.load({"paths": {k: v.tolist() for k, v in arrays.items()}}, **at_28), expected)
    two = {name: np.stack([values[::-1], values]).T for name, values in arrays.items()}
    refused(lambda: beamsel.load(two), "--axes U,0,L")
    assert torch.equal(beamsel.load(two, axes="L,U,1", **at_28), expected)

    gain = columns.pop("gain")
    columns |= {"gain": 20 * np.log10(np.abs(gain)), "phase_rad": np.angle(gain), "x": np.ones(40)}
    refused(lambda: beamsel.load(columns), "--gain-unit")
    source = open_source(ChannelFile(columns, gain_unit="dB"), SIZES, 0)
    torch.testing.assert_close(source.batch(0, 100), expected)
    assert "Ignored: x." in source.remarks


def test_a_repeated_user_is_drawn_once_whatever_the_order_of_its_paths(columns):
    twice = {name: np.concatenate([columns[name], columns[name][:5, ::-1]]) for name in COLUMNS}
    with pytest.warns(UserWarning, match="5 of the 45 users .* repeat an earlier user"):
        assert torch.equal(beamsel.load(columns | twice, **SIZES), beamsel.load(columns, **SIZES))


def test_gains_without_the_carriers_phase_are_noticed(columns):
    bare = columns | {"gain": columns["gain"].real + 0j}
    with pytest.warns(UserWarning, match="nearly all are real.*--carrier-phase add"):
        beamsel.load(bare, **SIZES)
    assert not open_source(ChannelFile(bare, carrier_phase="keep"), SIZES, 0).warnings
    whole = columns | {"gain": bare["gain"] * np.exp(-2j * np.pi * 28e9 * columns["delay_s"])}
    torch.testing.assert_close(beamsel.load(bare, carrier_phase="add", **SIZES), beamsel.load(whole, **SIZES))


def test_a_line_that_cannot_tell_users_apart_is_warned_of(columns):
    with pytest.warns(UserWarning, match="nearly all alike.*--array-roll-deg"):
        beamsel.load(columns | {"aod_zenith_rad": np.full((40, 3), np.pi / 2)}, array_roll_deg=90, **SIZES)


def test_a_second_polarization_is_read_from_the_table(columns):
    H = beamsel.load(columns | {"second_gain": 2j * columns["gain"]}, polarizations=2, **SIZES)
    torch.testing.assert_close(H[:, :, 8:], 2j * H[:, :, :8])


def test_a_deepmimo_v3_scenario_of_several_files_and_stations(columns, tmp_path, refused):
    columns["gain"][3, 1:] = columns["gain"][10:12] = 0
    angles = [np.degrees(columns[name]) for name in COLUMNS[2:]]
    power_dbm = 20 * np.log10(np.abs(columns["gain"]) + 1e-99) + 30
    rows = np.stack(
        [np.angle(columns["gain"], deg=True), columns["delay_s"], power_dbm, *angles[::-1], *angles]
    )
    users = [{"p": rows[:, user, columns["gain"][user] != 0]} for user in range(40)]
    save_matlab(tmp_path / "params.mat", "7", carrier_freq=28e9, transmit_power=30.0)
    for first, stop in ((0, 2), (2, 10), (10, 12), (12, 40)):
        save_matlab(tmp_path / f"BS2_UE_{first}-{stop}.mat", "7", channels=users[first:stop])
    save_matlab(tmp_path / "BS1_UE_0-9.mat", "7", channels=users[:9])

    refused(lambda: beamsel.load(tmp_path), "BS1, BS2", "--transmitter")
    read, right = (
        open_source(ChannelFile(channels, normalize="none", **chosen), SIZES, 0).batch(0, 50) * 1e7
        for channels, chosen in ((tmp_path, {"transmitter": 2}), (columns, {}))
    )
    torch.testing.assert_close(read, right)
