"""Studies that aim at another precoder, and who pays for its sum."""

from pathlib import Path

import numpy as np
import pytest
import torch

import beamsel
from beamsel.cli.main import main

SYSTEM = {"antennas": 12, "subcarriers": 4, "users": 3, "rf_chains": 4, "bandwidth_ghz": 8}
SMALL = SYSTEM | {"samples": 10, "design_snr_db": 0, "snr_db": [0], "quiet": True}
OWN = "import torch\n\ndef rates(G, snr):\n    return torch.log2(1 + snr * G.diagonal(0, -2, -1).real / {})\n"


def matched(G, snr):
    return torch.log2(1 + snr * G.diagonal(0, -2, -1).real / 3)


@pytest.fixture
def H():
    return beamsel.generate(10, **SYSTEM)


@pytest.mark.parametrize("objective", ["zf", "zf-equal", "wmmse", "capacity", matched])
def test_a_study_aims_at_its_objective_and_scores_by_it(H, objective):
    results = beamsel.evaluate(["mm", "exhaustive"], objective=objective, **SMALL)
    best = beamsel.select(H, "exhaustive", 4, 0, objective=objective)
    np.testing.assert_allclose(results.rates["exhaustive"], beamsel.sum_rate(H, best, [0], objective))
    assert results.summary.loc["exhaustive", "percent_of_optimum"] == pytest.approx(100)
    assert results.summary.loc["mm", "percent_of_optimum"] < 100

    rates = beamsel.user_rates(H, best, [0], objective)[:, 0].numpy()
    np.testing.assert_allclose(results.user_rates["exhaustive"], rates, atol=1e-12)
    row = results.summary.loc["exhaustive"]
    assert row["jain_index"] == pytest.approx((rates.sum(1) ** 2 / (3 * (rates**2).sum(1))).mean())
    assert row["user_rate_5th_percentile"] == pytest.approx(np.percentile(rates, 5), abs=1e-6)
    assert (row["jain_index"] == pytest.approx(1)) == (objective == "zf")


def test_a_precoder_alone_only_scores_and_names_the_objective():
    plain, scored = (beamsel.evaluate("swap", precoder=each, **SMALL) for each in ("zf", "wmmse"))
    assert np.array_equal(plain.beams["swap"], scored.beams["swap"])
    assert [any("--objective wmmse" in note for note in each.notes) for each in (plain, scored)] == [
        False,
        True,
    ]


def test_a_new_objective_replaces_the_precoder_that_a_config_implied():
    for precoder, expected in (("zf", "rzf"), ("wmmse", "wmmse")):
        beamsel.evaluate("mm", precoder=precoder, out=precoder, **SMALL)
        again = beamsel.evaluate(config=f"{precoder}/config.yaml", objective="rzf", quiet=True)
        assert (again.config["objective"], again.config["precoder"]) == ("rzf", expected)


def test_an_objective_in_a_file_replays_is_added_to_and_is_watched(refused, capsys):
    Path("mine.py").write_text(OWN.format(3))
    first = beamsel.evaluate("swap", objective="mine.py:rates", out="run", **SMALL)
    np.testing.assert_allclose(
        first.rates["swap"], beamsel.evaluate("swap", objective=matched, **SMALL).rates["swap"]
    )
    main(["evaluate", "--add-to", "run", "--methods", "mm"])
    assert "your own precoder" in capsys.readouterr().out
    Path("mine.py").write_text(OWN.format(30))
    refused(lambda: beamsel.evaluate("energy", add_to="run"), "hash of objective")


def test_an_objective_from_python_is_added_to():
    added = beamsel.evaluate("mm", add_to=beamsel.evaluate("swap", objective=matched, **SMALL))
    assert added.summary.loc["mm", "percent_of_reference"] < 100


def test_what_an_objective_cannot_do_is_refused_before_the_run(refused):
    def attempt(methods="mm", **settings):
        return lambda: beamsel.evaluate(methods, out="run", **SMALL | settings)

    refused(attempt(objective=lambda G, snr: G.real.sum((1, 2))), "a real rate for each user")
    refused(attempt(objective="capacity", csi_snr_db=0, precoder_knows="estimate"), "knows exactly")
    refused(attempt(users=6), "--objective", "wmmse")
    refused(attempt(users=6, objective="rzf", precoder="zf"), "zero-forcing")
    assert not Path("run").exists()


def test_more_users_than_chains():
    results = beamsel.evaluate(["swap", "energy"], objective="wmmse", **SMALL | {"users": 6})
    assert results.user_rates["swap"].shape == (10, 6)
    assert results.summary.loc["swap", "sum_rate"] > results.summary.loc["energy", "sum_rate"] > 0
