"""The split band's proof, forced on, against every set of small cases."""

from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
import torch

import beamsel
from beamsel.kernels.bounds.relaxation import IN, OUT
from beamsel.methods.bounds import optimal, splitting
from beamsel.methods.bounds.bands import Band
from beamsel.methods.search.multistart import local_optima
from benchmarks.munich import reference_channels
from tests.problems import problem_of

CASES = 300


@cache
def small_case(index):
    """A channel, a problem, all sets, and their rates as Σ_k ln(1 + ξ/t) from singular values."""
    rng = np.random.default_rng(index)
    users, beams, subcarriers = int(rng.integers(2, 4)), int(rng.integers(8, 11)), int(rng.integers(2, 12))
    sizes = {"antennas": beams, "subcarriers": subcarriers, "users": users, "bandwidth_ghz": 20}
    H = beamsel.generate(1, seed=index, max_sin_angle=0.15 if index % 5 == 1 else 1, **sizes)[0].numpy()
    if index % 5 == 2:  # each subcarrier has beams of its own, and most sets are singular on it
        H = H * (rng.random(H.shape) < 0.3)
    if index % 5 == 3:  # singular subcarriers, and two equal beams
        H[0, :, 0], H[-1, :, 1], H[:, 1] = H[0, :, 1], H[-1, :, 1] * (subcarriers == 2), H[:, 2]
    if index % 5 == 4:  # shared beams, in no order
        H[..., 1] += H[..., 0]
        H = np.ascontiguousarray(H[:, rng.permutation(beams)])
    problem = problem_of(H[None], users + int(rng.integers(0, 3)), float(rng.choice([0, 20, 40])))
    sets = np.array(list(combinations(range(beams), problem.rf_chains)))
    gains = np.linalg.svd(H[:, sets].astype(complex), compute_uv=False) ** 2
    regular = gains[..., -1] > 1e-13 * gains[..., 0]
    traces = (1 / np.where(regular[..., None], gains, 1)).sum(-1)
    return H, problem, sets, np.log1p(regular * problem.snr / traces).sum(0)


def best_within(fixed, sets, rates):
    allowed = (fixed[sets] != OUT).all(1) & ((fixed[sets] == IN).sum(1) == (fixed == IN).sum())
    return rates[allowed].max()


def check_random_prices(index):
    """Any prices, fixed beams, guesses and budget must give a bound."""
    H, problem, sets, rates = small_case(index)
    rng = np.random.default_rng(index)
    split = splitting.Split(Band(H, problem), sets[[rates.argmin()]], 2 * rates.max() + 1, problem, 0)
    region = split._open[0]
    market = region.market
    market.fixed[rng.permutation(H.shape[1])[:2]] = rng.choice([0, IN, OUT], 2)
    market.trade()
    market.prices += rng.choice([0.003, 0.03]) * rates.max() * rng.normal(0.5, 1, market.prices.shape)
    # The pools are made to hold poor sets only, so that no guess can stand in for a search.
    market._sets[:], market._rates[:] = sets[rates.argmin()], 0
    upper = split._prove(region, 1e-3 * rates.max(), split.steps + int(rng.choice([12, 10_000])))
    assert upper >= best_within(market.fixed, sets, rates) * (1 - 1e-9), index


def test_any_prices_give_a_bound():
    for index in range(CASES):
        check_random_prices(index)


@pytest.mark.parametrize("flaw", ["no refund", "searched, not bounded", "a subcarrier short"])
def test_an_invalid_bound_is_caught(monkeypatch, flaw):
    bound, array_split = Band.bound, np.array_split

    def searched(band, *arguments):
        found = bound(band, *arguments[:-1], 1)
        return found._replace(upper=found.value)

    if flaw == "no refund":
        monkeypatch.setattr(splitting, "refund", lambda *_: 0.0)
    elif flaw == "searched, not bounded":
        monkeypatch.setattr(Band, "bound", searched)
    else:
        monkeypatch.setattr(np, "array_split", lambda H, parts: array_split(H[1:], min(parts, len(H) - 1)))
    with pytest.raises(AssertionError):
        test_any_prices_give_a_bound()


def test_every_proof_holds_and_the_search_ends_at_the_optimum(monkeypatch):
    prove, proofs = splitting.Split._prove, []

    def checked(split, region, *arguments):
        upper = prove(split, region, *arguments)
        assert upper >= best_within(region.market.fixed, sets, rates) * (1 - 1e-9), index
        proofs.append(region.market.fixed.any())
        return upper

    monkeypatch.setattr(splitting.Split, "_prove", checked)
    monkeypatch.setattr(optimal, "WHOLE_BAND_STAGES", ((1, 1, np.inf),))
    # Without exchanges, the optimum is found only if no region that holds it is dropped.
    monkeypatch.setattr(Band, "climb", lambda band, beams: (beams, band.rate(beams)))
    for schedule in ("_FIRST", "_AFTER_BRANCHING", "_AFTER_SURPRISE"):
        monkeypatch.setattr(f"beamsel.methods.bounds.pricing.{schedule}", [0.02, 0.01])
    for index in range(CASES // 2):
        H, problem, sets, rates = small_case(index)
        states = list(optimal.search(H, sets[[rates.argmin()]], problem, 0, 5000))
        assert all(state.upper >= rates.max() * (1 - 1e-9) for state in states), index
        assert states[-1].within(0) and states[-1].lower == pytest.approx(rates.max(), rel=1e-7), index
    assert sum(proofs) > CASES // 2


def test_city_gap_narrows_with_the_budget_and_stays_above_the_best_known_set():
    H, known = reference_channels(1)
    problem = problem_of(H, 16)
    states = list(optimal.search(H[0].numpy(), local_optima(H, problem)[0].numpy(), problem, 1e-3, 800))
    assert all(b.upper <= a.upper and b.lower >= a.lower for a, b in pairwise(states))
    assert not states[0].within(0.1) and states[-1].within(0.06) and states[-1].nodes <= 800
    assert states[-1].upper >= Band(H[0].numpy(), problem).rate(np.sort(known[0].numpy()))


def test_threads_and_batches_do_not_change_the_certificate(monkeypatch):
    monkeypatch.setattr(optimal, "WHOLE_BAND_STAGES", ((1, 1, np.inf),))
    sizes = {"array": "6x4", "polarizations": 2, "subcarriers": 16, "users": 4, "bandwidth_ghz": 10}
    H, threads, done = beamsel.generate(3, seed=5, max_sin_angle=1, **sizes), torch.get_num_threads(), []
    alone = [beamsel.certify(sample, 5, max_nodes=150) for sample in H.split(1)]
    torch.set_num_threads(3)
    try:
        together = optimal.Optimal(max_nodes=150).solve(H, problem_of(H, 5), done.append)
    finally:
        torch.set_num_threads(threads)
    assert done == [1, 1, 1] and together.nodes.max() > 1
    for name, values in together.tensors().items():
        assert torch.equal(values, torch.cat([getattr(proof, name) for proof in alone])), name


def test_an_interruption_stops_the_other_searches(monkeypatch):
    def search(H, seeds, *settings):
        while H.any():
            yield optimal.State(seeds[0], 0.0, 1.0, 1)
        raise KeyboardInterrupt

    monkeypatch.setattr(optimal, "search", search)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    H = beamsel.generate(2, antennas=16, subcarriers=2, users=2)
    H[1] = 0
    with pytest.raises(KeyboardInterrupt):
        beamsel.certify(H, 2)
