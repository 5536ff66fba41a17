"""Files that could be read wrongly in silence: the made-up cases, and others of their kinds."""

import re
import runpy
import shlex
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import torch

import beamsel
from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.io.deepmimo import read_deepmimo
from tests.channels.test_paths import write_scenario
from tests.io.writers import save_matlab

pytestmark = pytest.mark.filterwarnings("error")
POOL = {"axes": "U,N,K", "domain": "antenna"}
TABLE = {"antennas": 64, "subcarriers": 16, "samples": 100}
SMALL = {"antennas": 16, "subcarriers": 4, "users": 4, "samples": 20}
DRAWS = {"users": 4, "samples": 100}
SCALED = {"normalize": "user"}
PATHS = {"subcarriers": 16, "axes": "U,L,N"} | SCALED


@pytest.fixture(autouse=True)
def in_the_cases_folder(root, monkeypatch):
    monkeypatch.chdir(root / "tests/data/cases")


def rate(H, method="greedy", rf_chains=16):
    return beamsel.sum_rate(H, beamsel.select(H, method, rf_chains), [20]).mean().item()


def with_warnings(path, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return beamsel.load(path, **settings), " | ".join(str(each.message) for each in caught)


def quietly(path, **settings):
    return with_warnings(path, **settings)[0]


def assert_same(H, right):
    torch.testing.assert_close(H.cfloat(), right.cfloat(), atol=1e-3 * right.abs().max(), rtol=0)


def hinted(path, flag, **settings):
    """The value that the refusal gives for a flag."""
    with pytest.raises(beamsel.InputError) as raised:
        beamsel.load(path, **settings)
    return shlex.split(re.search(rf'--{flag} ("[^"]*"|[^ ]*[^ ,])', str(raised.value))[1])[0]


@pytest.fixture(scope="module")
def users(root):
    """Munich's antenna channels [U, N, K], with an odd number of subcarriers."""
    sizes = {"antennas": 32, "subcarriers": 21, "users": 24, "samples": 1, "split": "train"}
    beams = beamsel.load(root / "examples/munich_paths.npz", **sizes)[0].numpy().T
    centred = np.arange(32) - 15.5
    return np.exp(2j * np.pi * np.outer(centred, centred) / 32) / np.sqrt(32) @ beams


@pytest.mark.parametrize(
    ("file", "settings", "common", "right_rate"),
    [
        ("subcarriers_in_fft_order/csi.npy", {"subcarrier_order": "fft"}, DRAWS, None),
        ("magnitude_and_phase/csi.npy", {"parts": "magnitude,rad"}, DRAWS | SCALED, 17.82),
        (
            "rows_and_columns_as_axes/H.npy",
            {"axes": "U,V,H,K"},
            DRAWS | {"array": "4x16"},
            16.06,
        ),
        (
            "rows_and_columns_as_axes/H.npy",
            {"axes": "user,row,column,subcarrier"},
            DRAWS | {"array": "4x16"},
            16.06,
        ),
        ("array_hint_transposed/h_freq.npy", {"element_order": "sionna"}, DRAWS | {"array": "4x16"}, None),
        ("numbered_groups/fields.mat", {"variable": "data.user*.H"}, DRAWS | SCALED, 17.30),
        (
            "numbered_groups/quadriga.h5",
            PATHS | {"variable": "channel_*.coeff_re,channel_*.coeff_im", "delays": "/channel_*/delay"},
            DRAWS | SCALED,
            17.30,
        ),
        (
            "numbered_groups/nyusim.mat",
            PATHS
            | {"variable": "CIR_MIMO_Struct.CIR_MIMO_*.H{:}", "delay_unit": "ns"}
            | {"delays": "CIR_MIMO_Struct.CIR_MIMO_*.pathDelays"},
            DRAWS | SCALED,
            17.30,
        ),
        (
            "delays_of_absent_paths/cir.npz",
            {"axes": "S,U,R,0,N,L,0", "variable": "a", "delays": "tau", "subcarriers": 16},
            SCALED | {"axes": "S,U,N,K"},
            14.98,
        ),
        ("samples_named_subcarriers/H.npy", {"axes": "S,N,U"}, {"axes": "S,U,N,K"}, 16.86),
    ],
)
def test_an_array_is_right_and_quiet_with_its_settings(file, settings, common, right_rate):
    H = beamsel.load(file, **POOL | common | settings)
    assert_same(H, beamsel.load(Path(file).with_name("right.npy"), **POOL | common))
    if right_rate:
        assert rate(H, rf_chains=8) == pytest.approx(right_rate, abs=0.01)


@pytest.mark.parametrize(
    ("file", "settings", "phrase"),
    [
        ("subcarriers_in_fft_order/csi.npy", {}, "--subcarrier-order fft"),
        ("subcarriers_in_fft_order/right.npy", {"subcarrier_order": "fft"}, "leave out --subcarrier-order"),
        ("magnitude_and_phase/csi.npy", {}, "--parts magnitude,rad"),
        ("magnitude_and_phase/csi.npy", {"parts": "magnitude,deg"}, "--parts magnitude,rad"),
        ("samples_named_subcarriers/H.npy", {"axes": "K,N,U"}, "name that axis S"),
        ("null_subcarriers/right.npy", {"axes": "S,N,U"}, "--axes"),
        ("array_hint_transposed/h_freq.npy", {}, "--array 4x16 --element-order sionna"),
        ("array_hint_transposed/h_freq.npy", {"array": "4x16"}, "--array 4x16 --element-order sionna"),
        (
            "array_hint_transposed/h_freq.npy",
            {"array": "16x4", "element_order": "sionna"},
            "--array 4x16 --el",
        ),
    ],
)
def test_a_wrong_reading_is_warned_of(file, settings, phrase):
    assert phrase in with_warnings(file, **POOL | settings)[1]


@pytest.mark.parametrize(
    ("file", "settings", "phrases"),
    [
        ("samples_named_subcarriers/H.npy", {}, ["S,N,U (narrowband", "K,N,U", "U,N,K"]),
        ("rows_and_columns_as_axes/H.npy", {}, ["U,V,H,K"]),
        ("rows_and_columns_as_axes/H.npy", POOL | {"axes": "U,V,N,K"}, ["V and H"]),
        ("rows_and_columns_as_axes/H.npy", POOL | {"axes": "U,V,H,K", "array": "16x4"}, ["has 4x16"]),
        ("rows_and_columns_as_axes/H.npy", POOL | {"axes": "U,P,N,K"}, ["1 or 2 polarizations"]),
        ("numbered_groups/fields.mat", {}, ['--variable "data.user*.H"', "[20, 32, 16]"]),
        ("numbered_groups/quadriga.h5", {}, ['--variable "channel_*.coeff_re,channel_*.coeff_im"']),
        ("numbered_groups/nyusim.mat", {}, ['--variable "CIR_MIMO_Struct.CIR_MIMO_*.H{:}"']),
        ("scenes_taken_for_stations/paths.csv", {}, ["several scenes", "--scene 0", "--scene all"]),
        ("scenes_taken_for_stations/paths.csv", {"transmitter": "all"}, ["several scenes"]),
        ("scenes_taken_for_stations/paths.csv", {"scene": 9}, ["never 9"]),
        ("deepmimo_v3_dynamic/scenario", {}, ["3 scenes", "--scene 0", "--scene all"]),
        ("deepmimo_v3_dynamic/right.npz", {"scene": 0}, ["--scene does not apply"]),
        ("table_taken_for_array/nyusim.mat", {"columns": "delay=pathDelays"}, ["no column with its unit"]),
        ("table_taken_for_array/nyusim.mat", {"columns": "delay_ns=delays"}, ["has no 'delays'"]),
        ("table_taken_for_array/nyusim.mat", {"columns": "pathDelays"}, ["give pairs"]),
        ("magnitude_and_phase/csi.npy", {"parts": "polar"}, ["magnitude,rad"]),
        ("magnitude_and_phase/csi.npy", POOL | {"parts": "rad,magnitude"}, ["a magnitude of -3"]),
        ("small_faults/empty_cell.csv", {}, ["power_dbm is blank", "line 7"]),
    ],
)
def test_a_refusal_names_the_way_in(refused, file, settings, phrases):
    refused(lambda: beamsel.load(file, **settings), *phrases)


@pytest.mark.parametrize(
    ("file", "scene", "right", "right_rate"),
    [
        ("scenes_taken_for_stations/paths.csv", 0, "right", 27.45),
        ("scenes_taken_for_stations/paths.csv", "time_s=0.0", "right", 27.45),
        ("scenes_taken_for_stations/paths.csv", "all", "right_all_scenes", None),
        ("deepmimo_v3_dynamic/scenario", 0, "right", 27.46),
        ("deepmimo_v3_dynamic/scenario/scene_0", None, "right", 27.46),
        ("deepmimo_v3_dynamic/scenario", "all", "right_all_scenes", None),
    ],
)
def test_one_scene_or_all(file, scene, right, right_rate):
    H = beamsel.load(file, scene=scene, **TABLE)
    assert_same(H, beamsel.load(f"{file.partition('/')[0]}/{right}.npz", **TABLE))
    if right_rate:
        assert rate(H) == pytest.approx(right_rate, abs=0.01)


def test_the_order_of_subcarriers_and_of_elements_gives_the_right_rates():
    H = beamsel.load("subcarriers_in_fft_order/csi.npy", subcarrier_order="fft", **POOL | DRAWS)
    assert rate(H, "mm", 8) == pytest.approx(13.87, abs=0.01)
    panel = {"array": "4x16", "element_order": "sionna", "users": 8}
    H = beamsel.load("array_hint_transposed/h_freq.npy", **POOL | DRAWS | panel)
    assert rate(H, rf_chains=8) == pytest.approx(17.29, abs=0.01)


def test_scenes_beside_stations_and_under_any_name(refused):
    frame = pd.read_csv("scenes_taken_for_stations/paths.csv").drop(columns="time_s")
    right = beamsel.load("scenes_taken_for_stations/right_all_scenes.npz", **SMALL)
    both = pd.concat([frame.assign(bs=1), frame.assign(bs=2, delay_ns=7.0)])
    refused(lambda: beamsel.load(both, scene="all"), "--transmitter 1")
    refused(lambda: beamsel.load(both, transmitter="all"), "--scene 0")
    assert_same(beamsel.load(both, scene="all", transmitter=1, **SMALL), right)
    odd = frame.rename(columns={"scene": "k"})
    refused(lambda: beamsel.load(odd), "--transmitter k=all", "--scene k=all")
    assert_same(beamsel.load(odd, scene="k=all", **SMALL), right)
    one_path = frame.groupby(["scene", "user"]).head(1).rename(columns={"scene": "Time (ms)"})
    refused(lambda: beamsel.load(one_path), "several scenes")
    timed = frame.assign(time_s=frame.scene / 2)
    timed.loc[0, "time_s"] = 7
    refused(lambda: beamsel.load(timed, scene="all"), "time_s")
    refused(lambda: beamsel.load(frame.assign(scene=frame.scene.where(frame.index > 0)), scene=0), "blank")
    nested = frame.assign(episode=frame.scene // 2, scene=frame.scene % 2)
    assert_same(beamsel.load(nested, scene="all", **SMALL), right)
    refused(lambda: beamsel.load(nested, scene=0), "--scene 0,episode=0")


def test_scenes_of_deepmimo_go_by_their_numbers(tmp_path):
    shutil.copytree("deepmimo_v3_dynamic/scenario", tmp_path, dirs_exist_ok=True)
    (tmp_path / "scene_2").rename(tmp_path / "scene_10")
    (tmp_path / "scene_1").rename(tmp_path / "scene_9")
    right = beamsel.load("deepmimo_v3_dynamic/right_all_scenes.npz", **SMALL)
    assert_same(beamsel.load(tmp_path, scene="all", **SMALL), right)


@pytest.mark.parametrize("name", ["sionna.npz", "deepmimo.mat", "nyusim.mat"])
def test_the_suggested_columns_give_the_right_table(name):
    file, settings = f"table_taken_for_array/{name}", TABLE | {"carrier_ghz": 28}
    settings["columns"] = hinted(file, "columns")
    if name == "sionna.npz":
        assert "--carrier-phase add" in with_warnings(file, **settings)[1]
        settings["carrier_phase"] = "add"
    H, right = beamsel.load(file, **settings), beamsel.load("table_taken_for_array/right.npz", **TABLE)
    torch.testing.assert_close(
        H, right, atol=5e-3, rtol=0
    )  # single-precision delays blur the carrier's phase
    assert rate(H) == pytest.approx(27.24, abs=0.01)


def test_a_hint_that_the_values_leave_open_does_not_run(columns, refused):
    paths = {
        "coefficient": columns["gain"],
        "ToA": columns["delay_s"] * 1e6,
        "DoD_phi": columns["aod_azimuth_rad"],
        "DoD_theta": columns["aod_zenith_rad"] - 1,
    }
    hint = hinted(paths, "columns")
    assert "delay_UNIT=ToA" in hint and "aod_zenith_OR_elevation_rad=DoD_theta" in hint
    refused(lambda: beamsel.load(paths, columns=hint), "no column with its unit")


def test_columns_for_every_kind_of_table(columns, tmp_path):
    right = beamsel.load(columns, normalize="sample", **SMALL)
    stored = {
        "P": 1e3 * np.abs(columns["gain"]) ** 2,
        "arg": np.angle(columns["gain"], deg=True),
        "t": columns["delay_s"] * 1e6,
        "delay_s": columns["delay_s"] * 0,  # which the mapped one replaces
        "x": columns["aod_azimuth_rad"],
        "aod_elevation_rad": columns["aod_zenith_rad"],
    }
    ours = ["power_mw", "phase_deg", "delay_us", None, "aod_azimuth_rad", "aod_zenith_rad"]
    mapping = {our: name for our, name in zip(ours, stored, strict=True) if our}
    rows = {name: values.ravel() for name, values in stored.items()} | {"who": np.arange(120) // 3}
    pd.DataFrame(rows).to_csv(tmp_path / "rows.csv", index=False)
    each = {f"ue{user}": {name: values[user] for name, values in stored.items()} for user in range(40)}
    for data, given in [
        (stored, mapping),
        ({"paths": stored}, {name: our for our, name in mapping.items()}),
        (each, {our: f"ue*.{name}" for our, name in mapping.items()}),
        *((data, mapping | {"user": "who"}) for data in (rows, pd.DataFrame(rows), tmp_path / "rows.csv")),
    ]:
        assert_same(beamsel.load(data, columns=given, carrier_ghz=28, normalize="sample", **SMALL), right)


def test_padding_of_zeros_is_counted():
    H, said = with_warnings("loss_padded_with_zero/paths.mat", **TABLE)
    right = np.load("loss_padded_with_zero/right.npz")
    assert said.startswith(f"{np.sum(right['gain'] == 0)} entries") and "|" not in said
    assert_same(H, beamsel.load(dict(right), **TABLE))
    assert rate(H) == pytest.approx(25.00, abs=0.01)


def in_decibels(columns, level):
    return {
        level: (-20 if level == "path_loss_db" else 20) * np.log10(np.abs(columns["gain"])),
        "phase_deg": np.angle(columns["gain"], deg=True),
        "delay_ns": columns["delay_s"] * 1e9,
        "aod_azimuth_deg": np.degrees(columns["aod_azimuth_rad"]),
        "aod_elevation_deg": 90 - np.degrees(columns["aod_zenith_rad"]),
    }


@pytest.mark.parametrize("level", ["path_loss_db", "power_dbm"])
@pytest.mark.parametrize(
    ("fill", "rest"),
    [
        *((fill, fill) for fill in (0, -1, -99, -999, 999, 9999, np.inf, -np.inf, np.nan)),
        *((fill, rest) for fill in (0, -250, -999, 999, np.inf, -np.inf) for rest in (0, np.nan)),
        (0, None),
        (-999, None),
    ],
)
def test_any_padding_is_no_path(columns, level, fill, rest):
    table, absent = in_decibels(columns, level), np.arange(3) >= np.arange(40)[:, None] % 4
    right = quietly(columns | {"gain": columns["gain"] * ~absent}, **SMALL)
    for name, values in table.items():
        if name == level or rest is not None:
            values[absent] = fill if name == level else rest
    rows = pd.DataFrame(
        {name: values.ravel() for name, values in table.items()} | {"user": np.arange(120) // 3}
    )
    for data in (table, rows):
        assert_same(quietly(data, **SMALL), right)


@pytest.mark.parametrize("others_db", [-10, -40])
@pytest.mark.parametrize("is_padded", [False, True])
def test_a_real_path_at_0_db_is_no_padding(columns, others_db, is_padded):
    columns["gain"] *= 10 ** (others_db / 20) / np.abs(columns["gain"])
    for name, value in zip(columns, (1, 0, 0, np.pi / 2), strict=False):
        columns[name][:, 0] = value
    table = in_decibels(columns, "power_db")
    if is_padded:
        table = {name: np.pad(values, ((0, 0), (0, 1))) for name, values in table.items()}
    H, said = with_warnings(table, **SMALL)
    assert_same(H, quietly(columns, **SMALL))
    assert ("40 entries" in said) == is_padded == ("padding" in said)


def test_null_subcarriers_are_left_out_and_said():
    H, said = with_warnings("null_subcarriers/csi.npy", **POOL | DRAWS | SCALED)
    assert said.startswith("6 of the 32 subcarriers") and "|" not in said
    assert_same(H, beamsel.load("null_subcarriers/right.npy", **POOL | DRAWS | SCALED))
    assert [rate(H, name, 8) for name in ("greedy", "mm")] == pytest.approx([17.73, 17.58], abs=0.01)


@pytest.mark.parametrize("fill", [0, np.nan, 1e-9])
@pytest.mark.parametrize("order", ["ascending", "descending", "fft"])
@pytest.mark.parametrize("guards", [(3, 1), (0, 4), (5, 0)])
def test_uneven_guards_in_any_order(users, fill, order, guards):
    stored = np.pad(np.insert(users, 10, fill, 2), ((0, 0), (0, 0), guards), constant_values=fill)
    stored = {"ascending": stored, "descending": stored[..., ::-1], "fft": np.fft.ifftshift(stored, 2)}[order]
    kept = stored.copy()
    H, said = with_warnings(stored, subcarrier_order=order, **POOL)
    assert_same(H, beamsel.load(users, **POOL))
    assert said.startswith(f"{sum(guards) + 1} of") and "|" not in said
    np.testing.assert_equal(stored, kept)
    if order == "fft":
        assert "--subcarrier-order fft" in with_warnings(stored, **POOL)[1]


def test_guards_of_noise_or_of_some_users_only_are_not_dropped(users, refused, monkeypatch):
    noisy = np.concatenate([users, 0.03 * users[..., -2:]], 2)
    assert "2 of the 23 subcarriers" in with_warnings(noisy, **POOL)[1]
    noisy[:10, :, -2:] = 0
    monkeypatch.setattr("beamsel.channels.sources.stored_array._FIRST_ENTRIES", 1)
    refused(lambda: quietly(noisy, **POOL), "not for all")


def test_a_band_that_is_shifted_the_other_way_is_still_warned_of(users):
    assert "wrap around" in with_warnings(np.fft.fftshift(users, 2), subcarrier_order="fft", **POOL)[1]


@pytest.mark.parametrize("size", ["magnitude", "power", "db"])
@pytest.mark.parametrize("phase", ["rad", "deg"])
@pytest.mark.parametrize("layout", ["last", "phase first", "apart"])
def test_polar_parts(users, size, phase, layout):
    sizes = {"magnitude": np.abs(users), "power": np.abs(users) ** 2, "db": 20 * np.log10(np.abs(users))}
    parts = {size: sizes[size], phase: np.angle(users) if phase == "rad" else np.angle(users, deg=True) % 360}
    data, settings = np.stack(list(parts.values()), -1), POOL
    if layout == "phase first":
        parts = dict(reversed(parts.items()))
        data, settings = np.stack(list(parts.values())), POOL | {"axes": "C,U,N,K"}
    elif layout == "apart":
        data, settings = parts, POOL | {"variable": ",".join(parts)}
    advice = with_warnings(data, **settings)[1].partition("--parts")[2]
    assert size in advice and phase in advice
    assert_same(beamsel.load(data, parts=",".join(parts), **settings), beamsel.load(users, **POOL))


@pytest.mark.parametrize("scale", [1, 2, 10, 500])
def test_real_and_imaginary_parts_are_not_taken_for_polar(users, scale):
    stored = np.stack([users.real, users.imag], -1)[None] * scale
    assert_same(beamsel.load(stored, axes="S,U,N,K", domain="antenna", **SCALED), beamsel.load(users, **POOL))


def test_the_arrays_own_axes_in_any_order(users):
    right = quietly(users, array="2x8", polarizations=2, **POOL)
    panel = users.reshape(24, 2, 2, 8, 21)
    assert_same(quietly(panel.transpose(3, 0, 2, 4, 1), axes="H,U,V,K,P", domain="antenna"), right)
    assert_same(quietly(panel.reshape(24, 2, 16, 21), axes="U,P,N,K", domain="antenna", array="2x8"), right)


@pytest.mark.parametrize("name", ["iq_arrays.npz", "iq_compound.h5", "iq_record.npy", "iq_struct.mat"])
def test_i_and_q(name):
    assert_same(quietly(f"small_faults/{name}", **POOL), quietly("small_faults/right_iq.npy", **POOL))


def test_delays_that_fit_two_axes_are_asked_about(refused):
    settings = {"axes": "U,0,1,N,L", "domain": "antenna", "delays": "tau", "subcarriers": 16}
    right = quietly("small_faults/right_cir.npy", **POOL)
    refused(lambda: beamsel.load("small_faults/cir_2rx.npz", **settings), "--delay-axes U,1,L")
    refused(lambda: beamsel.load("small_faults/cir_2rx.npz", delay_axes="U,2,L", **settings), "[20, 2, 4]")
    assert_same(quietly("small_faults/cir_2rx.npz", delay_axes="U,1,L", **settings), right)


def test_the_raymobtime_recipe_takes_an_h5py_dataset(root):
    recipe = runpy.run_path(str(root / "examples/ray_tracers.py"))["raymobtime_table"]
    with h5py.File("small_faults/episode.hdf5") as file:
        table = recipe(file["allEpisodeData"], np.load("small_faults/right.npz")["carrier_hz"])
    assert_same(quietly(table, **SMALL), quietly("small_faults/right.npz", **SMALL))


def recipe(root, row):
    """The settings in a row of the manual's first table."""
    line = next(
        line for line in (root / "docs/channels.md").read_text().splitlines() if line.startswith(f"| {row}")
    )
    words = shlex.split(re.search("`(--.*?)`", line)[1])
    settings = {
        name[2:].replace("-", "_"): value for name, value in zip(words[::2], words[1::2], strict=True)
    }
    return {name: int(value) if value.isdecimal() else value for name, value in settings.items()}


@pytest.fixture
def rays():
    """Coefficients [U, R, N, L], their delays [U, L], and the settings for a band."""
    rng = np.random.default_rng(3)
    sine, arrival, turn = rng.uniform(-1, 1, (3, 12, 1, 1, 5))
    phase = sine * np.arange(16)[:, None] + arrival * np.arange(2)[:, None, None] + turn
    return np.exp(1j * np.pi * phase) / 2 ** np.arange(5), rng.uniform(0, 1e-8, (12, 5))


@pytest.mark.parametrize("receivers", [1, 2])
@pytest.mark.parametrize("times", [1, 3])
def test_the_manuals_recipes_for_impulse_responses(root, rays, tmp_path, refused, receivers, times):
    a, tau = rays[0][:, :receivers], rays[1]
    band, old = {"subcarriers": 8, "delays": "tau", "domain": "antenna"} | SCALED, {"axes": "S,U,N,L"}
    right = beamsel.load({"a": a, "tau": tau}, axes="U,R,N,L", **band)
    in_time = a[..., None] * np.arange(1, times + 1) ** np.arange(5)[:, None]
    batches, delays = in_time.reshape(3, 4, *in_time.shape[1:]), tau.reshape(3, 4, 5)
    stored = {
        "Sionna PHY, downlink": {"a": batches[:, :, :, None], "tau": delays[:, :, None]},
        "Sionna PHY, uplink": {"a": batches.transpose(0, 3, 1, 2, 4, 5)[:, None], "tau": delays[:, None]},
    }
    for row, data in stored.items():
        H = beamsel.load(data, subcarriers=8, **recipe(root, row))
        assert_same(H.permute(1, 2, 0, 3).flatten(2)[None], right)
    traced = {"a": in_time[:, :, None], "tau": tau[:, None]}
    assert_same(
        beamsel.load(traced, subcarriers=8, **recipe(root, "Sionna RT's `paths.cir") | {"users": 12}), right
    )
    if times == 1:  # then four names fit the long axes of other layouts too
        wrong = traced if receivers == 2 else stored["Sionna PHY, uplink"]
        assert "not between its users" in with_warnings(wrong, **band | old)[1]

    squeezed = in_time if times > 1 else in_time[..., 0]  # as MATLAB stores it
    links = tuple(
        {"coeff": each, "delay": delay[:, None].repeat(times, 1)}
        for each, delay in zip(squeezed, tau, strict=True)
    )
    save_matlab(tmp_path / "c.mat", "7", c=links)
    quadriga = recipe(root, "QuaDRiGa, a struct") | {"users": 12, "subcarriers": 8}
    assert_same(beamsel.load(tmp_path / "c.mat", **quadriga), right)
    if times > 1:
        refused(lambda: beamsel.load(tmp_path / "c.mat", **quadriga | {"axes": "U,R,N,L"}), "axes")


def test_the_manuals_recipes_for_frequency_responses(root):
    H = beamsel.load("extra_axis_symbols/channels.npy", **recipe(root, "Sionna PHY's frequency"))
    assert_same(H, beamsel.load("extra_axis_symbols/right.npy", **POOL | SCALED | {"axes": "S,U,N,K"}))
    H = beamsel.load("deepmimo_matlab_cells/dataset.mat", **recipe(root, "DeepMIMO's MATLAB"))
    assert_same(H, beamsel.load("deepmimo_matlab_cells/right.npy", users=8, **POOL | SCALED))


@pytest.mark.parametrize("name", ["munich_paths.npz", "umi_paths.npz"])
@pytest.mark.parametrize("sizes", [(16, 1, 4, 30), (32, 15, 4, 8), (64, 8, 8, 1), (64, 32, 2, 6)])
def test_clean_channels_give_no_warning(shared_data, lens, name, sizes):
    system = dict(zip(("antennas", "subcarriers", "users", "samples"), sizes, strict=True))
    H = beamsel.load(shared_data / name, split="train", **system)
    assert_same(beamsel.load(lens(sizes[0]).conj().T @ H.numpy(), domain="antenna"), H)


@pytest.mark.parametrize("bandwidth_ghz", [0, 0.2, 1.4])
@pytest.mark.parametrize("subcarriers", [5, 8, 33])
def test_the_models_fading_is_no_wrapped_band(bandwidth_ghz, subcarriers):
    H = beamsel.generate(6, antennas=32, subcarriers=subcarriers, bandwidth_ghz=bandwidth_ghz, split="train")
    assert torch.equal(beamsel.load(H), H)


def test_an_uplinks_users_and_antennas_are_not_swapped_in_silence(users):
    uplink = users.reshape(3, 8, 32, 21).swapaxes(1, 2)
    assert "swap U and N" in with_warnings(uplink, axes="S,U,N,K", domain="antenna", users=8)[1]


@pytest.mark.parametrize("fill", [np.nan, np.inf, -999, 1e300])
def test_absent_paths_may_have_any_delay(rays, refused, fill):
    a, tau = rays[0][:, 0], rays[1] * 1e9
    a[::2, :, 3:] = 0
    band = {"axes": "U,N,L", "domain": "antenna", "delays": "tau", "subcarriers": 8} | SCALED
    right = beamsel.load({"a": a, "tau": rays[1]}, **band)
    refused(lambda: beamsel.load({"a": a, "tau": tau}, **band), "--delay-unit")
    tau[::2, 3:], a[::2, :, 3:] = fill, 0 if fill == 1e300 else fill
    assert_same(beamsel.load({"a": a, "tau": tau}, delay_unit="ns", **band), right)


@pytest.mark.parametrize(("version", "is_warned"), [("4.0.5", False), ("4.2.0", True)])
def test_deepmimos_elevation_from_aodt_is_from_the_horizon(columns, tmp_path, version, is_warned):
    zenith = columns["aod_zenith_rad"] - 0.7  # all above the mast, so nothing is negative
    write_scenario(tmp_path, columns | {"aod_zenith_rad": np.pi / 2 - zenith})
    tracer = '{"frequency": 28e9, "raytracer_name": "Aerial Omniverse Digital Twin"}'
    (tmp_path / "params.json").write_text(f'{{"version": "{version}", "rt_params": {tracer}}}')
    table, _ = read_deepmimo(tmp_path, None)
    assert table.aod_zenith_rad[:, :3] == pytest.approx(zenith)
    assert bool(table.warnings) == is_warned


def test_every_setting_is_in_the_fingerprint(rays):
    def fingerprints(data, common, *variants):
        files = (ChannelFile(data, **common | variant) for variant in variants)
        return len({open_source(file, {"users": 2}, 0).fingerprint for file in files})

    orders = [{"subcarrier_order": order} for order in ("descending", "fft")]
    assert fingerprints("magnitude_and_phase/csi.npy", POOL, {}, {"parts": "magnitude,rad"}, *orders) == 4
    paths = {"axes": "U,0,1,N,L", "domain": "antenna", "delays": "tau", "delay_axes": "U,1,L"}
    assert (
        fingerprints("small_faults/cir_2rx.npz", paths, {}, {"delay_axes": "U,0,L"}, {"delay_unit": "ms"})
        == 3
    )
    assert fingerprints("scenes_taken_for_stations/paths.csv", {}, {"scene": 0}, {"scene": 1}) == 2
    names = "gain=a,delay_s=tau,aod_azimuth_rad=phi_{0},aod_zenith_rad=theta_{0}"
    assert (
        fingerprints(
            "table_taken_for_array/sionna.npz", {}, *({"columns": names.format(end)} for end in "tr")
        )
        == 2
    )
