"""The command, which without a GPU holds the torch path against the kernels."""

import pytest
import torch

import beamsel
from beamsel import device_stages, kernels
from beamsel.cli.main import main
from beamsel.estimation.settings import ESTIMATORS
from beamsel.methods.baselines import magnitude
from beamsel.methods.catalog import METHODS
from beamsel.problem.objectives.catalog import OBJECTIVES
from beamsel.system import System

FLAGS = "check-device --device cpu --samples 3 --antennas 24 --subcarriers 6 --users 3 --rf-chains 5"


def test_there_is_a_stage_for_everything_in_the_catalogs():
    stages = device_stages.all_stages(System())
    for kind, catalog in {"method": METHODS, "estimator": ESTIMATORS, "precoder": OBJECTIVES}.items():
        assert [stage.name.split()[1] for stage in device_stages.chosen(stages, [kind])] == list(catalog)


def test_the_function_returns_times_and_differences(capsys):
    table = beamsel.check_device("cpu", samples=2, only=["channels", "zf"], subcarriers=4, quiet=True)
    assert list(table.index) == ["channels", "precoder zf"] and (table.fault == "").all()
    assert (table[["cpu_ms", "device_ms"]] > 0).all(axis=None) and (table.difference < 1e-5).all()
    assert capsys.readouterr().out == ""


def test_the_command_prints_a_line_for_each_stage(capsys):
    main([*FLAGS.split(), "--only", "mm,exhaustive"])
    first, *_, mm, exhaustive, _, last = capsys.readouterr().out.splitlines()
    assert first.startswith("No GPU is in use") and last == "All stages agree."
    assert mm.split()[:2] == ["method", "mm"] and mm.endswith("ok") and exhaustive.endswith("small system)")


def out_of_memory(beams):
    raise RuntimeError("CUDA out of memory\nand advice")


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        (lambda beams: (beams + 1) % 24, "the results differ"),
        (torch.zeros_like, "a repeated beam"),
        (out_of_memory, "RuntimeError: CUDA out of memory\n"),
    ],
)
def test_a_fault_is_named_and_later_stages_still_run(fault, verdict, monkeypatch, capsys):
    def faulty(H, task, sound=magnitude.centre):
        return sound(H, task) if kernels.serves(H) else fault(sound(H, task))

    monkeypatch.setattr(magnitude, "centre", faulty)
    with pytest.raises(SystemExit) as stop:
        main([*FLAGS.split(), "--only", "mm,zf"])
    printed = capsys.readouterr().out
    assert stop.value.code == 1 and verdict in printed and "results: method mm." in printed
    assert printed.splitlines()[-3].endswith("ok")


@pytest.mark.parametrize(("wrong", "agrees"), [(1, True), (2, False)])
def test_one_result_in_ten_may_be_a_near_tie_but_none_may_be_nan(wrong, agrees):
    expected, found = torch.ones(10, 2), torch.ones(10, 2)
    found[:wrong] = 2
    assert (device_stages._difference(found, expected, 0.1) == 0) == agrees
    found[0, 0] = torch.nan
    assert device_stages._difference(found, expected, 0.5) == torch.inf


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"only": "gready"}, "did you mean greedy"),
        ({"samples": 0}, "samples"),
        ({"device": "cuda:99"}, "not there"),
        ({"rf_chains": 2}, "fewer than the 8 users"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(beamsel.InputError, match=words):
        beamsel.check_device(**settings)
