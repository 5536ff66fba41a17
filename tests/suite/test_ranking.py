import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.stats
import torch

import beamsel
from beamsel.cli.main import main
from beamsel.suite import channels, standings
from beamsel.suite.cases import CASES, ETOILE
from beamsel.suite.entries import FIGURES, SHIPPED, read_entry, write_entry

QUICK = "8-chains"
ROWS = np.tile(np.arange(8), (200, 1))


def strongest(H, rf_chains):
    energy = H.abs().square().sum(1)
    return (energy / energy.sum(1, keepdim=True)).sum(2)


@pytest.fixture(autouse=True)
def few_entries(tmp_path, monkeypatch):
    """Rescoring all the shipped ones is the job of test_shipped.py."""
    monkeypatch.chdir(tmp_path)
    kept = [SHIPPED / f"{name}.npz" for name in ("greedy", "swap", "mm", "best-classical")]
    monkeypatch.setattr(standings, "shipped_entries", lambda: list(map(read_entry, kept)))


def board(methods=None, cases=(QUICK,), **settings):
    return beamsel.leaderboard(methods, cases=cases, quiet=True, **settings)


def save(path="mine.npz", **changes):
    variables = {"suite": 2, "index_base": 0, "beams_8_chains": ROWS} | changes
    np.savez(path, **{name: value for name, value in variables.items() if value is not None})
    return path


@pytest.mark.slow
def test_a_score_is_the_share_of_the_best_known_rate():
    H = beamsel.generate(200, CASES[QUICK].seed, subcarriers=32)
    best = torch.from_numpy(np.load(channels.reference_path(QUICK))["beams"]).long()
    ours, best = (beamsel.sum_rate(H, b, [20])[:, 0].numpy() for b in (beamsel.select(H, strongest, 8), best))
    results = board({"Ours": strongest}, details=True)
    row = results.loc["Ours", QUICK]
    assert row["percent"] == pytest.approx(100 * ours.mean() / best.mean())
    assert row["percent_worst"] == pytest.approx(100 * (ours / best).min(), rel=1e-3)
    assert row["best_known"] == pytest.approx(best.mean()) and row["time_vs_greedy"] > 0

    def share(ours, best):
        return 100 * ours.mean() / best.mean()

    resampled = scipy.stats.bootstrap((ours, best), share, paired=True, n_resamples=2000, rng=0)
    assert row["percent_ci95"] == pytest.approx(1.96 * resampled.standard_error, rel=0.1)
    assert results["percent"].is_monotonic_decreasing


@pytest.mark.slow
def test_a_lead_is_paired_with_the_baseline():
    results = board(
        entries={"multistart": SHIPPED / "multistart.npz", "Ours": SHIPPED / "nn.npz"},
        cases=["near-field"],
        details=True,
    )
    case = channels.build_case("near-field")
    best = np.load(channels.reference_path("near-field"))["sum_rate"]
    ours, theirs = (
        case.rates(read_entry(SHIPPED / f"{name}.npz").beams["near-field"][0])
        for name in ("nn", "multistart")
    )

    def lead(ours, theirs, best):
        return 100 * (ours.mean() - theirs.mean()) / best.mean()

    resampled = scipy.stats.bootstrap((ours, theirs, best), lead, paired=True, n_resamples=2000, rng=0)
    row = results.loc["Ours", "near-field"]
    assert row["lead"] == row["track_lead"] == pytest.approx(lead(ours, theirs, best), abs=0.02)
    assert row["lead_ci95"] == pytest.approx(1.96 * resampled.standard_error, rel=0.1)


@pytest.mark.slow
def test_a_failure_blanks_one_case_and_the_others_go_on():
    def picky(H, rf_chains):
        if rf_chains == 8:
            raise ValueError("too few chains")
        return strongest(H, rf_chains)

    with pytest.warns(beamsel.InputWarning) as caught:
        shares = board({"Ours": picky, "Array": "hybrid"}, [QUICK, "4-ghz"])
    said = " ".join(str(each.message) for each in caught)
    assert re.search("Ours is blank on 8-chains: .*too few chains", said)
    assert "Array is blank on 8-chains, 4-ghz: the method Array sets phase shifters" in said
    assert list(shares.columns) == [QUICK, "4-ghz"] and list(shares.index[-2:]) == ["Ours", "Array"]
    assert shares.loc["Ours"].isna().tolist() == [True, False]


@pytest.mark.slow
def test_a_saved_entry_scores_the_same(refused):
    class Net(torch.nn.Linear):
        def forward(self, H, rf_chains):
            return strongest(H, rf_chains)

    first = board({"=Our net": Net(3, 2)}, out="mine", details=True)
    assert first.loc["=Our net", QUICK]["parameters"] == 8
    pd.testing.assert_frame_equal(board(entries="mine/_Our_net.npz", details=True), first)
    assert "'=Our net" in pd.read_csv("mine/leaderboard.csv")["method"].tolist()
    refused(lambda: board([strongest], out="mine"), "leaderboard.csv exists", "--overwrite")
    with pytest.warns(beamsel.InputWarning, match="Again is blank on 4-ghz: the entry has no beams"):
        board(entries={"Again": "mine/_Our_net.npz"}, cases=["4-ghz"])


@pytest.mark.slow
def test_seeds_are_one_row():
    results = board({"Ours": ["greedy", "mm"]}, out="mine", details=True).xs(QUICK, level="case")
    apart = results.loc[["greedy", "mm"], "percent"]
    assert results.loc["Ours", "percent"] == pytest.approx(apart.mean(), abs=0.1)
    assert results.loc["Ours", "percent_seed_std"] == pytest.approx(apart.std(), abs=0.1)
    assert board(entries="mine/Ours.npz").loc["Ours", QUICK] == results.loc["Ours", "percent"]


def test_a_record_reads_above_100(monkeypatch):
    case = channels.build_case(QUICK)
    beams = read_entry(SHIPPED / "greedy.npz").beams[QUICK][0]
    np.savez(
        "weak.npz", **dict(np.load(channels.reference_path(QUICK)), beams=beams, sum_rate=case.rates(beams))
    )
    monkeypatch.setattr(channels, "reference_path", lambda name: "weak.npz")
    shares = board()[QUICK]
    assert shares["swap"] > 100 == pytest.approx(shares["greedy"])


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"suite": 3}, "version 3 of the suite"),
        ({"suite": 1.5}, "version 1.5 of the suite"),
        ({"suite": None}, "names no suite"),
        ({"index_base": None}, "index_base: 0 or 1"),
        ({"index_base": 1}, "row 1 of beams_8_chains has a beam out of range"),
        ({"beams_8_chains": ROWS // 2}, "a repeated beam"),
        ({"beams_8_chains": np.where(ROWS == 3, np.nan, ROWS)}, "not a whole number"),
        ({"beams_8_chains": ROWS.T}, "200 rows"),
        ({"beams_8_chains": None}, "has no beams"),
        ({"beams_papr": ROWS}, "beams_papr"),
        ({"parameters": "many"}, "parameters that is not one number"),
    ],
)
def test_a_bad_entry_is_refused_by_name(refused, changes, phrase):
    refused(lambda: board(entries=[save(**changes)]), "the entry mine.npz", phrase)


def test_bad_settings_are_refused(refused):
    np.savetxt("mine.csv", ROWS, delimiter=",")
    refused(lambda: board(entries=["mine.csv"]), "mine.csv", ".mat")
    refused(lambda: board([strongest], out="mine.csv"), "mine.csv is a file")
    refused(lambda: board(cases=["paris"]), "'paris'", "munich")
    refused(lambda: board({"greedy": strongest}), "greedy is the label of a built-in entry")
    refused(lambda: board({"mine": strongest}, entries=[save()]), "mine is given 2 times")
    refused(lambda: board({"a b": strongest, "A/b": strongest}, out="mine"), "share a file")
    refused(lambda: board([strongest], export="cases"), "--export")
    refused(lambda: board(track="limited"), "8-chains is not in the track limited")
    refused(lambda: board(track="fast"), "known", "limited")
    refused(lambda: board(best_estimator=True), "--methods")
    refused(lambda: board(["swap(estimator=sqint)"]), "'sqint'", "squint")


@pytest.mark.parametrize(
    ("part", "changed", "factor", "phrase"),
    [("H", 1, 1.05, "1 of the 200 channels"), ("seen", 20, 1.05, "estimates"), ("seen", 2, 1.05, None)]
    + [("H", 200, 1 + 1e-5, None)],
)
@pytest.mark.slow
def test_fingerprints_allow_rounding_and_no_more(refused, part, changed, factor, phrase):
    case = channels.build_case("pilots")
    getattr(case, part)[:changed] *= factor
    if phrase:
        refused(lambda: channels.checked_reference(case), phrase, "case pilots")
    else:
        assert len(channels.checked_reference(case).beams) == 200


@pytest.mark.slow
def test_the_command_prints_the_ranking(capsys, root):
    main(["leaderboard", "--methods", f"Ours={root}/examples/my_method.py:select,greedy", "--cases", QUICK])
    lines = capsys.readouterr().out.splitlines()
    names = [line.split("  ")[0].strip() for line in lines if "±" in line][1:]
    assert names == ["swap", "mm", "greedy", "Ours"]
    assert "suite 2, known channel" in lines[1] and any(line.startswith("Proven bound") for line in lines)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_the_manuals_matlab_entry(root):
    scripts = re.findall(r"```matlab\n(.*?)```", (root / "docs/leaderboard.md").read_text("utf-8"), re.S)
    cases = ["near-field", "3gpp-reports"]
    board(cases=cases, export="cases")
    subprocess.run(["octave", "--no-gui", "--norc", "--quiet", "--eval", "\n".join(scripts)], check=True)
    shares = board(["energy"], ["near-field"], entries="Ours=ours.mat")["near-field"]
    assert shares["Ours"] == pytest.approx(shares["energy"], abs=0.01)
    assert board(cases=cases, entries="Ours=ours.mat").loc["Ours", "3gpp-reports"] > 10


@pytest.mark.slow
def test_an_entry_of_suite_1_ranks_on_the_cases_that_it_could_know(root, capsys):
    old = root / "tests/data/v1_entries/swap.npz"
    results = board(entries={"Old": old}, cases=[QUICK, "etoile"], details=True)
    assert list(results.index.unique("method")[:2]) in (["Old", "swap"], ["swap", "Old"])
    assert results.loc[("Old", QUICK), "time_vs_greedy"] == np.load(old)["time_8_chains"]
    for label in ("Old", "swap"):
        assert results.loc[(label, QUICK), "track_mean"] == pytest.approx(96.5, abs=0.05)

    main(["leaderboard", "--entries", f"Old={old}", "--cases", f"{QUICK},etoile", "--quiet"])
    said = " ".join(capsys.readouterr().out.split())
    assert "mean of 1" in said and "An entry is older than etoile" in said and "Old has no torch time" in said


def test_an_entry_of_suite_2_opens_whole(root):
    path = root / "tests/data/v2_entries/Ours.npz"
    entry = read_entry(path)
    assert set(entry.beams) == {QUICK, "pilots", "probing-32"} and entry.suite == 2
    assert set(entry.figures["pilots"]) == set(FIGURES)
    write_entry(entry, Path("again.npz"))
    stored, again = np.load(path), np.load("again.npz")
    assert set(stored) == set(again) and all(np.array_equal(stored[name], again[name]) for name in stored)


@pytest.mark.slow
def test_weights_that_trained_on_a_cases_users_get_a_blank():
    with pytest.warns(beamsel.InputWarning, match="leaderboard's test users"):
        small = {"subcarriers": 2, "samples": 8, "validation_samples": 8, "epochs": 1, "quiet": True}
        beamsel.train("mlp(width=4,depth=1)", channels=ETOILE.path, out="run", cache="labels", **small)
    with pytest.warns(beamsel.InputWarning, match="Ours is blank on etoile: .*trained on this case's users"):
        shares = board({"Ours": "run/best.pt"}, ["etoile", "near-field"])
    assert shares.loc["Ours"].isna().tolist() == [True, False]
