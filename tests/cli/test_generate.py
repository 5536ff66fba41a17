import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest
import torch

import beamsel


@pytest.mark.parametrize(("name", "index_base"), [("data.npz", 0), ("data.mat", 1), ("data.h5", 0)])
def test_a_dataset_and_its_labels_evaluate_like_the_model(cli, name, index_base):
    cli.run(f"generate {cli.SMALL} --seed 3 --labels greedy,mm-edge --out {name}")
    assert torch.equal(beamsel.load(name), beamsel.generate(6, seed=3, **cli.SIZES))

    selections = f"--selections label={name}:beams_mm_edge --index-base {index_base}"
    cli.run(f"evaluate --channels {name} --rf-chains 4 --methods mm-edge {selections} --out file")
    cli.evaluate("--methods mm-edge --seed 3 --out model")
    from_model = cli.samples("model")["sum_rate"]
    np.testing.assert_array_equal(cli.samples("file")["sum_rate"], from_model[:, [0, 0, 1]])

    cli.run("evaluate --config file/config.yaml --out again")
    cli.assert_same_numbers("file", "again")


def test_the_stored_settings_make_the_same_dataset_again(cli):
    cli.run(f"generate {cli.SMALL} --seed 2 --bandwidth-ghz 2.8 --out first.npz")
    with np.load("first.npz") as first:
        Path("config.yaml").write_text(str(first["settings"]))
    assert json.loads(Path("config.yaml").read_text())["seed"] == 2
    cli.run("generate --config config.yaml --out second.npz")
    assert torch.equal(beamsel.load("first.npz"), beamsel.load("second.npz"))


def test_a_file_is_replaced_only_on_request(cli):
    Path("data.npz").write_text("mine")
    assert "--overwrite" in cli.refusal(f"generate {cli.SMALL} --out data.npz")
    assert Path("data.npz").read_text() == "mine"
    cli.run(f"generate {cli.SMALL} --out data.npz --overwrite")
    assert len(beamsel.load("data.npz")) == 6


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "--out is missing"),
        ("--out data.txt", ".npz"),
        ("--out data.npz --samples 0", "samples is 0"),
        ("--out data.npz --labels gready", "unknown method"),
        ("--out data.npz --labels mm --rf-chains 1", "fewer than the 2 users"),
    ],
)
def test_generate_refuses(cli, flags, words):
    assert words in cli.refusal(f"generate {cli.SMALL} {flags}")
    assert not list(Path().iterdir())


def test_index_base_must_agree_with_the_file(cli):
    cli.run(f"generate {cli.SMALL} --labels greedy --out set.mat")
    flags = "--channels set.mat --methods mm --selections mine=set.mat:beams_greedy --index-base 0"
    assert "give --index-base 1" in cli.refusal(f"evaluate {flags}")


def test_a_failed_write_is_a_failure_of_the_system(cli, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", full)
    finished = cli.attempt(f"generate {cli.SMALL} --out H.npz")
    assert finished.status == 1 and "H.npz cannot be written (No space left" in finished.err
    assert not list(Path().iterdir())
