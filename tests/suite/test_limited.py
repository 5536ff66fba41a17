"""The track in which entrants see a measurement."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

import beamsel
from beamsel.suite import channels, standings
from beamsel.suite.cases import CASES
from beamsel.suite.entrants import Entrants
from beamsel.suite.entries import SHIPPED, read_entry

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def few_entries(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kept = [SHIPPED / f"{name}.npz" for name in ("greedy", "mm", "classical-greedy")]
    monkeypatch.setattr(standings, "shipped_entries", lambda: list(map(read_entry, kept)))


def board(methods, cases, **settings):
    return beamsel.leaderboard(methods, cases=cases, quiet=True, **settings)


def test_a_plain_function_gets_the_default_estimate_and_is_told_of_a_better_one():
    seen = []

    def watching(H, rf_chains):
        seen.append(H)
        return beamsel.select(H, "greedy", rf_chains)

    with pytest.warns(beamsel.InputWarning, match="Ours got the default estimate") as caught:
        results = board({"Ours": watching}, ["pilots"], details=True).xs("pilots", level="case")
    H = channels.build_case("pilots").H
    assert torch.equal(seen[1], beamsel.estimate(H, "somp", pilots=16, seed=CASES["pilots"].seed))
    assert results.loc["Ours", "percent"] == pytest.approx(results.loc["greedy", "percent"], abs=0.1)
    promised = results.loc["Ours", "percent_with_best_estimator"]
    assert promised == pytest.approx(results.loc["classical + greedy", "percent"], abs=0.1)
    assert f"score {promised:.1f}" in str(caught[0].message)
    assert board(["greedy"], ["pilots"], best_estimator=True).loc["greedy", "pilots"] == pytest.approx(
        promised
    )


@pytest.mark.filterwarnings("ignore:.*tie at the last RF chain")
def test_an_entrant_probes_only_where_the_case_allows():
    probed = {}

    def from_the_middle(reports, count):
        assert reports.site_powers is not None
        return 112 + reports.beams.shape[1] + torch.arange(count)

    def strongest_reports(measurement, problem):
        probed[measurement.beams.shape[1]] = measurement.beams[0].tolist()
        scores = torch.zeros(len(measurement), 256)
        return scores.scatter(1, measurement.beams, measurement.powers.nan_to_num().sum(2) + 1)

    from_the_middle.uses_site = True
    entrant = {"Ours": (strongest_reports, {"probing": from_the_middle})}
    with pytest.warns(beamsel.InputWarning, match="Ours is blank on 8-chains: .*--track limited"):
        results = board(entrant, ["probing-32", "3gpp-reports", "8-chains"], details=True).loc["Ours"]
    assert probed[32] == list(range(112, 144)) and set(np.diff(probed[64])) == {4}
    assert results["pipeline"].tolist() == ["probing=from_the_middle", "", ""]
    assert results["percent"].notna().tolist() == [True, True, False]


def test_a_pipeline_gets_the_site_and_the_history_of_the_built_in_rows():
    pipeline = {"Ours": "greedy(probing=bisect,estimator=extrapolate)"}
    results = board(pipeline, ["moving"], track="limited", details=True).xs("moving", level="case")
    assert results.loc["Ours", "percent"] == pytest.approx(
        results.loc["classical + greedy", "percent"], abs=0.2
    )
    # The estimator's arithmetic is part of a pipeline's.
    assert results.loc["Ours", "mflop"] > 2 * results.loc["greedy", "mflop"]


def from_powers(powers, beams): ...
def from_reports(measurement: beamsel.Reports): ...
def from_pilots(measurement: "beamsel.Pilots"): ...
def from_either(measurement): ...


@pytest.mark.parametrize(
    ("estimator", "cases"),
    [
        (from_powers, ["rsrp"]),
        (from_reports, ["rsrp"]),
        (from_pilots, ["pilots"]),
        (from_either, ["pilots", "rsrp"]),
        ("squint", ["pilots"]),
    ],
)
def test_an_estimator_serves_only_its_kind_of_measurement(estimator, cases):
    entrants = Entrants({"Ours": ("mm", {"estimator": estimator})})
    assert [name for name in ("paper", "pilots", "rsrp") if entrants.seeds("Ours", name)[0].stages] == cases


def test_an_entrant_can_have_the_fitted_predictor():
    results = board({"Ours": "swap"}, ["3gpp-reports"], best_estimator=True, details=True, out="mine")
    best = read_entry(SHIPPED / "best-learned.npz").beams["3gpp-reports"]
    assert (read_entry("mine/Ours.npz").beams["3gpp-reports"] == best).all(2).mean() > 0.9
    assert "estimator=predictor_fitted.pt" in results.loc[("Ours", "3gpp-reports"), "pipeline"]
    assert (
        "% Ours has probing=even, estimator=predictor_fitted.pt" in Path("mine/leaderboard.tex").read_text()
    )


def test_the_export_has_the_measurement_and_not_the_true_channel():
    (path,) = board(None, ["pilots"], export="cases")
    case = channels.build_case("pilots")
    assert torch.equal(beamsel.load(path), case.seen) and not torch.allclose(case.seen, case.H)
    assert {name for name, shape, _ in scipy.io.whosmat(path) if len(shape) > 2} == {
        "H",
        "received",
        "combiners",
    }
    stored = scipy.io.loadmat(path, variable_names=["received", "combiners", "noise_variance", "credit"])
    assert "OpenStreetMap" in stored["credit"][0]
    noise = stored["received"] - np.einsum(
        "qns,sknu->quks", stored["combiners"], case.H.numpy(), optimize=True
    )
    assert noise.var() == pytest.approx(stored["noise_variance"].item(), rel=0.02)


def test_beams_chosen_from_exported_reports_rank():
    (path,) = board(None, ["moving"], export="cases")
    stored = scipy.io.loadmat(path, variable_names=["powers", "probed", "age_ms", "suite", "index_base"])
    assert sorted(set(stored["age_ms"].ravel())) == [160, 320, 480, 640]
    scores = np.nan_to_num(stored["powers"][-256:]).sum(1)
    beams = np.take_along_axis(stored["probed"][-256:], scores.argsort(0)[-16:], 0).T
    scipy.io.savemat(
        "ours.mat", {name: stored[name] for name in ("suite", "index_base")} | {"beams_moving": beams}
    )

    def the_same(measurement):
        return measurement.powers[:, -256:].double().nan_to_num().sum(2)

    shares = board({"Python": the_same}, ["moving"], entries="Saved=ours.mat")["moving"]
    assert shares["Saved"] == pytest.approx(shares["Python"], abs=0.2) and shares["Saved"] > 1
