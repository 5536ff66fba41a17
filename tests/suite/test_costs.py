"""The times and the arithmetic of a row, by a clock that only the methods move."""

import numpy as np
import pytest
import torch

import beamsel
from beamsel import kernels
from beamsel.methods.finding import LabelledMethod
from beamsel.suite.channels import build_case
from beamsel.suite.costs import Stopwatch
from beamsel.suite.entrants import Entrants

pytestmark = pytest.mark.slow


def costs(method, name="8-chains"):
    (each,) = Entrants({"Ours": method}).seeds("Ours", name)
    return Stopwatch(build_case(name, samples=8)).costs(each)


def in_torch(H):
    return H.abs().square().sum((1, 3))


def in_numpy(H):
    return np.square(np.abs(H.numpy())).sum((1, 3))


def borrowing(H, rf_chains):
    return beamsel.select(H, "greedy", rf_chains)


def test_each_path_has_its_own_unit(monkeypatch):
    run = LabelledMethod.run
    stalls = iter([50, 1, 1, 1, 1] * 4)

    def timed(self, knowledge, problem):
        is_compiled = kernels.serves(torch.empty(0))
        seconds = {"greedy": (4, 1), "Ours": (8, 3)}[self.label][is_compiled]
        return run(self, knowledge, problem)[0], 1e-3 * seconds * next(stalls)

    monkeypatch.setattr(LabelledMethod, "run", timed)
    found = costs(borrowing)
    assert [found[kind] for kind in ("time", "compiled_time", "torch_time")] == pytest.approx([3, 3, 2])


def test_only_code_that_uses_a_kernel_has_a_compiled_time():
    assert set(costs(in_torch)) == {"time", "torch_time", "mflop"}
    assert set(costs(in_numpy)) == {"time", "torch_time"}


def test_the_count_is_that_of_a_study():
    study = {"seed": 7106, "samples": 8, "subcarriers": 32, "rf_chains": 8, "snr_db": [20], "quiet": True}
    counted = beamsel.evaluate(["greedy"], flops=True, **study).summary.loc["greedy", "mflop"]
    assert costs("greedy")["mflop"] == pytest.approx(counted)
    assert costs(borrowing)["mflop"] == pytest.approx(counted, rel=0.01)


def test_a_pipeline_pays_for_the_estimate_that_it_is_given():
    found = costs("mm", "pilots")
    assert found["mflop"] > 10 * costs("mm")["mflop"]
