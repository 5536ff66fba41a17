"""A TensorBoard that keeps running, here its own loader, shows what the folder holds today."""

import shutil

import pytest
from tensorboard.backend.event_processing.event_multiplexer import EventMultiplexer

import beamsel
from beamsel.cli.main import main
from beamsel.report import writing

TINY = {"antennas": 8, "subcarriers": 2, "users": 2, "rf_chains": 3, "samples": 2, "quiet": True}


@pytest.fixture
def watched(tmp_path, monkeypatch):
    """A saved study, and a function that reloads it and gives each run's sum-rates by step."""
    monkeypatch.setattr(writing, "draw", lambda run: [])
    folder, loader = tmp_path / "study", EventMultiplexer()

    def shown():
        loader.AddRunsFromDirectory(str(folder / "tensorboard")).Reload()
        runs = [run for run in sorted(loader.Runs()) if "figures" not in run]
        return [{each.step: each.value for each in loader.Scalars(run, "sum_rate/by_snr_db")} for run in runs]

    first = beamsel.evaluate(["mm"], snr_db=[0, 10], out=folder, **TINY)
    assert shown() == curves(first)
    return folder, shown


def curves(results):
    means = (rates.mean(0) for rates in results.rates.values())
    return [pytest.approx(dict(zip(results.snr_db, mean, strict=True)), rel=1e-5) for mean in means]


@pytest.mark.parametrize("snr_db", [[0, 10], [10, 20]])
def test_after_saving_over_a_study(watched, snr_db):
    folder, shown = watched
    other = beamsel.evaluate(["mm"], snr_db=snr_db, seed=1, **TINY)
    other.save(folder, overwrite=True)
    assert shown() == curves(other)


def test_after_adding_a_method(watched):
    folder, shown = watched
    added = beamsel.evaluate(["iabs"], add_to=folder, quiet=True)
    assert len(added.methods) == 3 and shown() == curves(added)


def test_after_a_report_of_other_results_which_keeps_the_users_files(watched, tmp_path):
    folder, shown = watched
    mine = min((folder / "tensorboard").iterdir()) / "notes.txt"
    mine.touch()
    other = beamsel.evaluate(["mm", "iabs"], snr_db=[5], out=tmp_path / "other", **TINY)
    shutil.copy(tmp_path / "other/results.npz", folder)
    main(["report", str(folder)])
    assert shown() == curves(other) and mine.exists()
