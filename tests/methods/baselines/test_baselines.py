"""The baselines from other papers, each against its rule written out in NumPy for one channel [K, N, U]."""

from itertools import combinations, permutations

import numpy as np
import pytest

import beamsel
from beamsel.methods.baselines import capacity
from beamsel.methods.search import aco
from beamsel.streams import uniforms
from tests import reference


def channels(samples=4, antennas=12):
    # Few beams in a narrow sector, so that users compete for them.
    settings = {"subcarriers": 6, "users": 3, "bandwidth_ghz": 8, "max_sin_angle": 0.3}
    return beamsel.generate(samples, seed=3, antennas=antennas, **settings).numpy().astype(complex)


def capacity_of(H, beams, snr):
    return np.linalg.slogdet(np.eye(H.shape[2]) + snr * reference.gram(H, beams))[1].sum()


def qr_gains_of(H, beams, snr):
    R = np.linalg.qr(H[:, beams], mode="r")
    return np.log(np.abs(np.diagonal(R, axis1=1, axis2=2)) ** 2).sum()


def eliminate(H, rf_chains, merit, snr, finalists):
    beams = list(range(H.shape[1]))
    while len(beams) > rf_chains:
        ranked = sorted(beams, key=lambda gone: merit(H, [b for b in beams if b != gone], snr))
        beams = sorted(ranked[: max(len(beams) // 2, finalists) if len(beams) > finalists else -1])
    return beams


def matching(H, rf_chains, snr):
    users, energy, chosen = H.shape[2], np.abs(H) ** 2, []

    def weight(user, beam):
        if not chosen:
            return energy[:, beam, user].sum()
        before, after = (snr / users * energy[:, beams, user].sum(1) for beams in (chosen, [*chosen, beam]))
        return np.log((1 + after) / (1 + before)).sum()

    while pairs := min(users, rf_chains - len(chosen)):
        weights = {(u, b): weight(u, b) for u in range(users) for b in range(H.shape[1])}
        free = [b for b in range(H.shape[1]) if b not in chosen]
        options = [(us, bs) for us in combinations(range(users), pairs) for bs in permutations(free, pairs)]
        chosen += max(options, key=lambda option: sum(map(weights.get, zip(*option, strict=True))))[1]
    return sorted(chosen)


def ant_colony(H, rf_chains, snr_db, draws):
    energy = (np.abs(H) ** 2).mean(0)
    in_turn = np.argsort(-energy, axis=0).ravel().tolist()
    candidates = list(dict.fromkeys(in_turn))[: aco.CANDIDATES_PER_CHAIN * rf_chains]
    ant, pheromone = candidates[:rf_chains], np.ones(len(candidates))
    best, best_rate = ant, 0
    for tour in draws.reshape(aco.TOURS, rf_chains):
        for chain, draw in enumerate(tour):
            sets = [[*ant[:chain], beam, *ant[chain + 1 :]] for beam in candidates]
            rates = np.array([reference.rate(H, s, snr_db) * (len(set(s)) == rf_chains) for s in sets])
            if rates.max() > best_rate:
                best, best_rate = sets[rates.argmax()], rates.max()
            odds = pheromone * (rates / rates.max()) ** aco.VISIBILITY_POWER
            ant = sets[np.searchsorted(np.cumsum(odds / odds.sum()), draw, side="right")]
        pheromone = (1 - aco.EVAPORATION) * pheromone + aco.EVAPORATION * np.isin(candidates, best)
    return sorted(best)


def test_energy_takes_the_beams_of_most_total_energy(backend):
    H = channels()
    expected = np.sort(np.argsort(-(np.abs(H) ** 2).sum((1, 3)))[:, :5])
    assert beamsel.select(H, "energy", 5).tolist() == expected.tolist()


@pytest.mark.parametrize(("method", "merit"), [("max-capacity", capacity_of), ("qr", qr_gains_of)])
@pytest.mark.parametrize(("antennas", "rf_chains", "snr_db"), [(9, 3, 20), (12, 5, 0), (40, 4, 10)])
def test_elimination_equals_its_rule(method, merit, antennas, rf_chains, snr_db):
    H = channels(6, antennas)
    expected = [eliminate(h, rf_chains, merit, 10 ** (snr_db / 10), 3 * rf_chains) for h in H]
    assert beamsel.select(H, method, rf_chains, snr_db).tolist() == expected


@pytest.mark.parametrize("method", ["max-capacity", "qr"])
def test_halving_ends_where_single_removals_do(method, monkeypatch):
    H = beamsel.generate(3, seed=1, subcarriers=16)
    quick = beamsel.select(H, method)
    monkeypatch.setattr(capacity, "_FINALISTS_PER_CHAIN", 16)
    assert beamsel.select(H, method).tolist() == quick.tolist()


@pytest.mark.parametrize("rf_chains", [3, 4, 6, 8])
def test_matching_equals_the_best_of_all_assignments(rf_chains):
    H = channels()
    assert beamsel.select(H, "matching", rf_chains).tolist() == [matching(h, rf_chains, 100) for h in H]


def test_matching_gives_a_contested_beam_to_the_user_without_another():
    H = np.array([[3, 2.9], [2.8, 0], [0, 1]])[None, None]
    assert beamsel.select(H, "matching", 2).tolist() == [[0, 1]]
    assert beamsel.select(H, "mm-mean", 2).tolist() == [[0, 1]]
    assert beamsel.select(H[..., ::-1], "mm-mean", 2).tolist() == [[0, 2]]
    assert beamsel.select(H[..., ::-1], "matching", 2).tolist() == [[0, 1]]


@pytest.mark.parametrize(("tours", "power"), [(aco.TOURS, aco.VISIBILITY_POWER), (3, 2)])
def test_aco_equals_its_rule(backend, tours, power, monkeypatch):
    # At the low power the ants wander, so the result depends on every draw and on the pheromone.
    monkeypatch.setattr(aco, "TOURS", tours)
    monkeypatch.setattr(aco, "VISIBILITY_POWER", power)
    H = channels(8, antennas=32)
    draws = uniforms(7, "test", "ants", 0, len(H), tours * 5)
    expected = [ant_colony(h, 5, 20, row) for h, row in zip(H, draws, strict=True)]
    assert beamsel.select(H, "aco", 5, seed=7).tolist() == expected
    if power == 2:
        assert beamsel.select(H, "aco", 5, seed=8).tolist() != expected


def test_aco_is_never_below_its_start():
    H = channels(20, antennas=32)
    found, start = (beamsel.sum_rate(H, beamsel.select(H, method, 4), 20) for method in ("aco", "mm-mean"))
    assert (found >= start).all() and found.mean() > 1.02 * start.mean()
