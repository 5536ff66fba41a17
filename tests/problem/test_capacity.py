"""The capacity against a general convex solver, exact arithmetic, and the other precoders."""

import mpmath
import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import beamsel
from beamsel.problem.objective import find_objective
from beamsel.problem.objectives.capacity import _SURROGATE_TOLERANCE, best_shares

USERS = 5
LEVELS = [-300, -100, *range(-20, 121, 20), 160, 200, 300]


@pytest.fixture(params=["plain", "few beams", "twins", "near twins", "silent", "unequal", "few and unequal"])
def X(request):
    """Effective channels [matrix, beam, user]."""
    generator = torch.Generator().manual_seed(0)
    X = torch.randn(4, 3 if "few" in request.param else 7, USERS, dtype=torch.complex128, generator=generator)
    if "twins" in request.param:
        X[..., 1] = X[..., 0] + (1e-2 * X[..., 1] if "near" in request.param else 0)
    if request.param == "silent":
        X[..., 2] = 0
    if "unequal" in request.param:
        X *= 10 ** (-6 * torch.rand(4, 1, USERS, generator=generator))
    return X


def by_slsqp(channel, snr):
    def loss(shares):
        covariance = np.eye(len(channel)) + snr * (channel * shares) @ channel.conj().T
        slopes = snr * (channel.conj() * np.linalg.solve(covariance, channel)).sum(0).real
        return -np.linalg.slogdet(covariance)[1] / scale, -slopes / scale

    scale, total = 1, {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    start = np.full(USERS, 1 / USERS)
    scale = -loss(start)[0]
    found = minimize(loss, start, jac=True, bounds=[(0, 1)] * USERS, constraints=total, tol=1e-13)
    return -found.fun * scale / np.log(2)


@pytest.mark.parametrize("snr", [0.1, 3.0, 1e3])
def test_the_capacity_and_its_surrogate_equal_what_a_convex_solver_finds(X, snr):
    capacity, expected = find_objective("capacity"), [by_slsqp(channel, snr) for channel in X.numpy()]
    np.testing.assert_allclose(capacity.rates(X.mH @ X, snr).sum(1), expected, rtol=1e-6)
    np.testing.assert_allclose(capacity.surrogate(X.mH @ X, snr), expected, rtol=_SURROGATE_TOLERANCE)


@pytest.mark.parametrize("snr_db", [-300, 0, 100, 180, 300])
def test_rates_follow_the_decoding_order_and_no_powers_are_better_in_exact_arithmetic(X, snr_db):
    scaled = X[:2] * 10 ** (snr_db / 20)
    for channel, shares, nats in zip(scaled, *best_shares(scaled.mH @ scaled), strict=True):
        assert shares.min() >= 0 and shares.sum() == pytest.approx(1, abs=1e-14)
        with mpmath.workdps(90):
            rows, covariance, exact = mpmath.matrix(channel.tolist()), mpmath.eye(len(channel)), []
            for user, share in enumerate(shares.tolist()):
                before = mpmath.det(covariance)
                covariance += share * rows[:, user] * rows[:, user].H
                exact.append(float(mpmath.log(mpmath.det(covariance) / before).real))
            slopes = rows.H * covariance**-1 * rows
            slopes = np.array([float(slopes[user, user].real) for user in range(USERS)])
        np.testing.assert_allclose(nats, exact, rtol=1e-8, atol=1e-10 * sum(exact))
        assert slopes.max() - slopes @ shares.numpy() < 1e-6 * sum(exact)


def test_no_precoder_is_above_the_capacity(backend, X):
    capacity = beamsel.sum_rate(X[:, None], None, LEVELS, "capacity")
    assert (capacity.diff() > 0).all()
    assert (beamsel.sum_rate(X[:, None], None, LEVELS, "wmmse") <= capacity * (1 + 1e-9)).all()


def test_a_silent_channel_has_no_capacity():
    assert beamsel.sum_rate(torch.zeros(1, 1, 3, 2), None, LEVELS, "capacity").eq(0).all()


def test_the_capacity_has_a_gradient():
    H = beamsel.generate(1, antennas=4, subcarriers=1, users=3).to(torch.complex128).requires_grad_()
    assert torch.autograd.gradcheck(lambda H: beamsel.sum_rate(H, None, [0, 20], "capacity"), H, atol=1e-4)
