"""Finding objectives, their surrogates, and users' own."""

import pickle

import numpy as np
import pytest
import torch

import beamsel
from beamsel.problem.objective import Objective, find_objective
from beamsel.problem.objectives import capacity
from beamsel.problem.objectives.catalog import OBJECTIVES

SOURCE = """import numpy as np
def rates(G, snr):
    return np.log2(1 + snr / G.shape[-1] / np.einsum("...uu->...u", np.linalg.inv(G)).real)
"""


def equal_power(G, snr):
    return torch.log2(1 + snr / G.shape[-1] / torch.linalg.inv(G).diagonal(dim1=-2, dim2=-1).real)


class Minimal(Objective):
    def rates(self, G, snr):
        return equal_power(G, snr)


@pytest.fixture(scope="module")
def H():
    return beamsel.generate(2, antennas=12, subcarriers=3, users=3).to(torch.complex128)


@pytest.fixture
def in_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    return f"{tmp_path / 'mine.py'}:rates"


def test_objectives_name_themselves_and_equal_only_themselves(in_a_file):
    given = [*OBJECTIVES, in_a_file, equal_power, lambda G, snr: G.real[..., 0]]
    found = [find_objective(each) for each in given]
    assert [each.target for each in found[:-2]] == given[:-2]
    assert [each.sha256 is None for each in found] == [True] * len(OBJECTIVES) + [False] * 3
    for index, each in enumerate(given):
        assert [find_objective(each) == other for other in found] == [
            other is found[index] for other in found
        ]
    assert pickle.loads(pickle.dumps(found[:-1])) == found[:-1]
    assert find_objective(" RZF") == find_objective(find_objective("rzf"))


def test_an_own_objective_scores_like_the_built_in_one(H, in_a_file):
    expected = beamsel.user_rates(H, None, [20, 0], "zf-equal")
    for own in (equal_power, in_a_file, Minimal()):
        torch.testing.assert_close(beamsel.user_rates(H, None, [20, 0], own), expected)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_users_rates_add_up_to_the_sum_rate(H, name):
    rates = beamsel.user_rates(H, None, [20, 0], name)
    assert rates.shape == (2, 2, 3)
    torch.testing.assert_close(rates.sum(2), beamsel.sum_rate(H, None, [20, 0], name))


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (lambda G, snr: equal_power(G, snr).sum(-1), r"shape \[6\].*a real rate for each user, \[6, 3\]"),
        (lambda G, snr: G[..., 0], "complex128.*a real rate"),
        (lambda G, snr: equal_power(G, snr) * torch.nan, "NaN or infinity at snr = 100"),
        (lambda G, snr: 1 / 0, "failed on.*ZeroDivisionError"),
        (lambda G: G, r"failed on \(G, snr\)"),
        (lambda G, snr: None, "not an array of numbers"),
        ("dpc", "give one of zf.*FILE.py:NAME"),
    ],
)
def test_a_faulty_objective_is_named(H, own, words):
    with pytest.raises(beamsel.InputError, match=words):
        beamsel.sum_rate(H, None, [20], own)


@pytest.mark.parametrize("objective", ["capacity", equal_power])
def test_only_linear_precoders_are_built_from_an_estimate(H, objective):
    with pytest.raises(beamsel.InputError, match="knows exactly"):
        beamsel.sum_rate(H, None, [20], objective, estimate=H)


@pytest.mark.parametrize("given", [*OBJECTIVES, equal_power])
@pytest.mark.parametrize("snr", [0.1, 100.0])
def test_the_surrogate_has_the_value_and_the_slope_of_the_rate(H, given, snr, monkeypatch):
    monkeypatch.setattr(capacity, "_SURROGATE_TOLERANCE", 1e-4)
    exact = find_objective("capacity" if given == "wmmse" else given)
    step = 1e-6 * H.flip(2)
    above, here, below = (exact.rates(each.mH @ each, snr).sum() for each in (H + step, H, H - step))
    X = H.clone().requires_grad_()
    value = find_objective(given).surrogate(X.mH @ X, snr).sum()
    value.backward()
    np.testing.assert_allclose(value.item(), here, rtol=1e-6)
    np.testing.assert_allclose((X.grad.conj() * step).real.sum(), (above - below) / 2, rtol=5e-3)


@pytest.mark.parametrize("given", [*OBJECTIVES, equal_power])
def test_the_surrogates_gradient_is_finite_where_the_channel_is_singular(H, given):
    X = H[0, :1].repeat(4, 1, 1)
    X[0], X[1, :, 0], X[2, :, 0], X[3, 1:] = 0, 0, X[2, :, 1], 0
    for snr in (1e-30, 1.0, 1e10, 1e30):
        G = (X.mH @ X).requires_grad_()
        value = find_objective(given).surrogate(G, snr)
        value.sum().backward()
        assert value.isfinite().all() and G.grad.isfinite().all()


def test_a_missing_gradient_is_named(H, in_a_file):
    for own in (in_a_file, lambda G, snr: equal_power(torch.from_numpy(G.numpy()), snr)):
        with pytest.raises(beamsel.InputError, match="has no gradient"):
            find_objective(own).surrogate((H.mH @ H).requires_grad_(), 1.0)
