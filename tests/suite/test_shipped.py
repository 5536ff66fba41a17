"""The suite's stored files, and the pages that are drawn from them."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import beamsel
from beamsel.channels.sources.shipped import NAMED
from beamsel.methods.neural.weights import load_weights
from beamsel.report.tables import table_as_text
from beamsel.storage import file_sha256
from beamsel.suite.cases import CASES, FITTED, FOLDER, MUNICH
from beamsel.suite.channels import build_case, reference_path
from beamsel.suite.entrants import Entrants, select
from beamsel.suite.entries import shipped_entries
from beamsel.suite.stages import learned_parameters
from beamsel.suite.table import cost_table, tables, tracks
from benchmarks.leaderboard import SELECTORS, methods_of
from benchmarks.leaderboard_pages import pages
from benchmarks.pipelines import BEST_CLASSICAL, BEST_LEARNED, ROWS

NUMBER = re.compile(r"\d+\.\d+")


@pytest.fixture(scope="module")
def details():
    """Every entry, rescored on every case, whose fingerprints are checked on the way."""
    return beamsel.leaderboard(details=True, quiet=True)


@pytest.mark.slow
def test_every_selector_has_an_entry_or_a_reason(details):
    assert set(details.index) == {(label, case) for case in CASES for label in methods_of(case)}
    blank = details[details["percent"].isna()]
    assert set(blank.index.unique("method")) == {"exhaustive"}
    assert blank["reason"].str.contains("above its limit").all()
    scored = details.drop("exhaustive", level="method")
    assert scored["percent"].between(0, scored["bound_percent"]).all()
    assert (scored[["time_vs_greedy", "torch_time"]] > 0).all(axis=None)
    assert set(scored[scored["mflop"].isna()].index.unique("method")) == {"matching"}  # which is SciPy's


@pytest.mark.slow
def test_each_track_has_its_own_rows_and_mean(details):
    known, limited = tracks(details).values()
    assert set(known.index.unique("method")) == set(SELECTORS) and len(known.loc["greedy"]) == 9
    assert set(limited.index.unique("method")) == {*ROWS, "greedy", "multistart"}
    for rows in (known.loc["greedy"], limited.loc["greedy"]):
        assert rows["track_mean"].to_numpy() == pytest.approx(rows["percent"].mean())
    # 1,366 pixels hold 170 characters of a terminal's usual font.
    assert (
        max(len(line) for table in tables(details) for line in table_as_text(table, True).splitlines()) <= 150
    )


@pytest.mark.slow
def test_a_range_of_compiled_times_leaves_no_case_out(details):
    limited = tracks(details)["limited"]
    assert limited.loc["best learned", "compiled_time"].isna().any()
    (row,) = [row for row in cost_table("limited", limited).rows if row[0] == "best learned"]
    highest = limited.loc["best learned", "time_vs_greedy"].max()
    assert float(row[3].split()[-1]) == pytest.approx(highest, rel=0.05)


@pytest.mark.slow
def test_the_cells_of_release_0_3_stand(details, root):
    """The file is that release's `beamsel.leaderboard()`. Its nn is now unrolled."""
    released = pd.read_csv(root / "tests/data/release_0_3/leaderboard.csv", index_col=0)
    released = released.drop(["nn", "optimal(max_nodes=20)"])
    cells = details["percent"].unstack("case").loc[released.index, released.columns]
    np.testing.assert_allclose(cells, released, atol=0.002)
    assert list(details.index.unique("case")[:10]) == list(released.columns)


def test_only_what_is_learned_is_called_so():
    assert not any(each.is_learned for each in BEST_CLASSICAL.values())
    assert all(each.is_learned for each in BEST_LEARNED.values())


def test_an_entrant_can_have_the_estimator_of_a_best_row():
    for name, classical in BEST_CLASSICAL.items():
        assert CASES[name].best_estimator in (classical.estimator, BEST_LEARNED[name].estimator)


@pytest.mark.slow
def test_the_pages_show_the_entries(details, root):
    for page, text in pages(details).items():
        shown = (root / page).read_text(encoding="utf-8")
        remedy = f"{page} is out of date; run python -m benchmarks.leaderboard"
        assert NUMBER.sub("", shown) == NUMBER.sub("", text), remedy
        # On another processor a last digit may round the other way.
        numbers = [np.array(NUMBER.findall(each), float) for each in (shown, text)]
        assert np.abs(numbers[0] - numbers[1]).max() < 0.11, remedy
        assert (numbers[0] != numbers[1]).sum() <= 2, remedy


@pytest.mark.slow
def test_entries_are_what_the_methods_give():
    entries = {entry.label: entry for entry in shipped_entries()}
    other = dict.fromkeys(entries, 0)
    parameters = dict.fromkeys(entries, 0)
    for name in CASES:
        case = build_case(name, samples=2)
        entrants = Entrants(methods_of(name))
        for label in entrants.targets:
            if name in entries[label].beams:
                (each,) = entrants.seeds(label, name)
                other[label] += (select(case, each) != entries[label].beams[name][0, :2]).any(1).sum()
                parameters[label] = max(parameters[label], learned_parameters(each))
    # On another processor a near tie may go the other way.
    stale = [
        repr(label)
        for label, entry in entries.items()
        if other[label] > 1 or parameters[label] != entry.parameters
    ]
    assert not stale, f"run python -m benchmarks.leaderboard {' '.join(stale)}"


@pytest.mark.slow
def test_no_user_is_shared_with_training(root):
    stored = np.load(MUNICH.path)["delay_s"]
    city = np.load(root / "examples/munich_paths.npz")["delay_s"]
    is_test = np.arange(len(city)) % 10 == 9
    np.testing.assert_array_equal(stored, city[is_test])
    assert not {row.tobytes() for row in stored} & {row.tobytes() for row in city[~is_test]}

    assert {build_case(name, samples=1).study.source.stream for name in CASES} == {"test"}
    hashes = {file_sha256(path) for path in FOLDER.glob("v*/*.npz")}
    for path in root.glob("checkpoints/*.pt"):
        assert not hashes & set(load_weights(path).trained_on)


def test_a_new_case_shares_no_user_with_any_other_table(root):
    users = {}
    for path in [*FOLDER.glob("v*/*.npz"), *(root / path for path in NAMED.values())]:
        delays = np.load(path)["delay_s"]
        users[path] = {row.tobytes() for row in delays.reshape(-1, delays.shape[-1]) if row.any()}
    shared = [(a.name, b.name) for a, b in combinations(users, 2) if users[a] & users[b]]
    assert shared == [("munich_paths.npz", "munich_paths.npz")]  # the test part of --channels munich
    new = [case.users.path for case in CASES.values() if case.since > 1]
    assert len(set(new)) == len(new) == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::beamsel.InputWarning")
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.is_held_out])
def test_a_cases_flags_give_its_training_data(name, empty_folder_and_no_figures):
    results = beamsel.evaluate(
        ["mm"], split="train", samples=2, snr_db=[20], quiet=True, **CASES[name].settings
    )
    assert results.rates["mm"].shape == (2, 1)


def test_the_suite_is_small_and_complete(root):
    files = [*FOLDER.glob("v*/**/*.npz"), *(root / path for path in NAMED.values()), root / FITTED]
    assert sum(path.stat().st_size for path in files) <= 8e6
    assert len({case.seed for case in CASES.values()}) == len(CASES)
    assert all(reference_path(name).exists() for name in CASES)
