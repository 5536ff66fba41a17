"""`--channels munich`, and the leaderboard's users, which training should not see."""

import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import beamsel
from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.methods.neural.weights import load_weights
from beamsel.runs.config import portable, read_config, save_config
from beamsel.suite.cases import ETOILE, MOVING, MUNICH, PROBED, REPORTING, UMA, UMI

SYSTEM = {"antennas": 16, "subcarriers": 4, "users": 2, "rf_chains": 4}

pytestmark = pytest.mark.usefixtures("empty_folder_and_no_figures")


def test_munich_is_the_shipped_file_in_any_folder(root, refused):
    file = root / "examples/munich_paths.npz"
    H = beamsel.load(file, samples=2, **SYSTEM)
    assert beamsel.load("munich", samples=2, **SYSTEM).equal(H)
    assert beamsel.generate(2, channels="Munich", **SYSTEM).equal(H)
    assert "--channels munich" in beamsel.inspect("munich", **SYSTEM).command
    assert open_source(ChannelFile("munich"), SYSTEM, 0).file_hash in load_weights(None).trained_on
    refused(lambda: beamsel.load("examples/munich_paths.npz"), "give --channels munich")
    refused(lambda: beamsel.load("./munich"), "there is no file")

    save_config(Path("config.yaml"), {"channels": portable(ChannelFile("munich")).channels})
    assert "${beamsel}/examples/munich_paths.npz" in Path("config.yaml").read_text()
    assert read_config(Path("config.yaml")) == {"channels": str(file)}


def test_a_users_own_munich_wins(channels):
    Path("munich").mkdir()
    for number, H in enumerate(channels):
        np.save(f"munich/{number}.npy", H)
    assert np.array_equal(beamsel.load("munich", axes="S,K,N,U", domain="beam"), channels)
    assert portable(ChannelFile("munich")).channels == str(Path("munich").absolute())


def test_a_runs_folder_called_munich_is_not_taken_for_channels():
    study = {"channels": "munich", "out": "munich", "samples": 2, "sweep": {"bandwidth_ghz": [1, 2]}}
    beamsel.evaluate(["mm"], quiet=True, **study, **SYSTEM)
    assert beamsel.load("munich", samples=2, **SYSTEM).shape == (2, 4, 16, 2)


def test_the_city_goes_into_the_wheel_beside_the_weights(root):
    data = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]
    assert "../examples/*.npz" in data["beamsel.checkpoints"]


@pytest.mark.parametrize("users", [MUNICH, UMI, UMA, ETOILE, PROBED, REPORTING, MOVING])
def test_training_on_the_leaderboards_users_is_warned_of(users):
    with np.load(users.path) as table:
        turned = {key: each[::-1, ..., ::-1].copy() if each.ndim > 1 else each for key, each in table.items()}
    for channels in (shutil.copy(users.path, "mine.npz"), turned):
        with pytest.warns(beamsel.InputWarning, match=r"^(\d+) of the \1 users .* leaderboard's test users"):
            beamsel.Dataset(4, channels=channels, cache="labels", **SYSTEM)


@pytest.mark.slow
def test_training_on_the_held_out_model_is_warned_of():
    with pytest.warns(beamsel.InputWarning, match="holds uma out"):
        beamsel.Dataset(4, channel_model="uma", cache="labels", **SYSTEM)


def test_training_on_other_users_is_quiet(columns):
    with warnings.catch_warnings(action="error"):
        for split in ("train", "validation", "test"):
            beamsel.Dataset(4, split, channels="munich", cache="labels", **SYSTEM)
        for name in ("munich-more", "munich-tracks", "umi"):
            beamsel.Dataset(4, channels=name, cache="labels", **SYSTEM)
        beamsel.Dataset(4, channels=columns, cache="labels", **SYSTEM)
