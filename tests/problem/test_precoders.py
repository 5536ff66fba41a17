"""Every precoder against an explicit F, with each SINR read off what the users receive."""

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

import beamsel
from beamsel.problem.objectives import regularised, wmmse
from beamsel.problem.objectives.catalog import OBJECTIVES

SNR_DB = [20.0, -20.0, 0.0, 60.0, 105.0, 0.0]
LINEAR = [name for name in OBJECTIVES if name != "capacity"]
CLOSED_FORM = [name for name in LINEAR if name != "wmmse"]


@pytest.fixture(scope="module")
def H():
    return beamsel.generate(3, seed=1, antennas=16, subcarriers=5, users=3)


@pytest.fixture(scope="module")
def seen(H):
    return beamsel.estimate(H, csi_snr_db=10)


def explicit_precoder(channel, precoder, snr):
    """F for one [beam, user] matrix."""
    users = channel.shape[1]
    if precoder == "wmmse":
        return explicit_wmmse(channel, snr)
    if precoder == "rzf":
        F = channel @ np.linalg.inv(channel.conj().T @ channel + users / snr * np.eye(users))
    else:
        F = np.linalg.pinv(channel.conj().T)
    cost = np.linalg.norm(F, axis=0) ** 2
    if precoder == "zf-equal":
        F /= np.sqrt(cost)
    if precoder == "zf-waterfilling":
        level = brentq(lambda level: np.maximum(level - cost, 0).sum() - snr, 0, 2 * (snr + cost.max()))
        F *= np.sqrt(np.maximum(level - cost, 0) / cost)
    return F * np.sqrt(snr) / np.linalg.norm(F)


def explicit_wmmse(channel, snr):
    """Christensen et al.'s three updates, on all the beams."""
    starts = [explicit_precoder(channel, name, snr) for name in ("zf-waterfilling", "rzf")]
    F = max(starts, key=lambda start: rate_of(channel, start))
    enough = wmmse.LEAST_GAIN * rate_of(channel, F)
    for _ in range(wmmse.MAX_STEPS):
        received = channel.conj().T @ F
        receiver = np.diag(received).conj() / ((abs(received) ** 2).sum(1) + 1)
        weight = 1 / (1 - receiver * np.diag(received)).real
        load = weight * abs(receiver) ** 2
        covariance = (channel * load) @ channel.conj().T + load.sum() / snr * np.eye(len(channel))
        before, F = F, np.linalg.solve(covariance, channel * (weight * receiver.conj()))
        F *= np.sqrt(snr) / np.linalg.norm(F)
        if rate_of(channel, F) - rate_of(channel, before) <= enough:
            break
    return F


def rate_of(channel, F):
    received = np.abs(channel.conj().T @ F) ** 2
    signal = np.diag(received)
    return np.log1p(signal / ((received - np.diag(signal)).sum(axis=1) + 1)).sum() / np.log(2)


def explicit_rates(H, beams, precoder, snr_db, estimate=None):
    true, known = (each.numpy().astype(complex) for each in (H, H if estimate is None else estimate))
    rates = np.zeros((len(H), len(snr_db), H.shape[1]))
    for sample, level, k in np.ndindex(rates.shape):
        rows = slice(None) if beams is None else beams[sample].numpy()
        F = explicit_precoder(known[sample, k, rows], precoder, 10 ** (snr_db[level] / 10))
        rates[sample, level, k] = rate_of(true[sample, k, rows], F)
    return rates.mean(2)


@pytest.mark.parametrize("precoder", CLOSED_FORM)
@pytest.mark.parametrize("digital", [False, True])
@pytest.mark.parametrize("estimated", [False, True])
def test_rate_equals_that_of_the_explicit_precoder(H, seen, precoder, digital, estimated):
    beams = None if digital else beamsel.select(H, "greedy", rf_chains=5)
    estimate = seen if estimated else None
    expected = explicit_rates(H, beams, precoder, SNR_DB, estimate)
    np.testing.assert_allclose(
        beamsel.sum_rate(H, beams, SNR_DB, precoder, estimate=estimate), expected, 1e-8
    )


@pytest.mark.parametrize("estimated", [False, True])
def test_wmmse_takes_the_textbook_steps(backend, H, seen, estimated):
    beams, levels = beamsel.select(H, "mm", rf_chains=4), [-20.0, 0.0, 10.0, 20.0, 40.0]
    estimate = seen if estimated else None
    found = beamsel.sum_rate(H, beams, levels, "wmmse", estimate=estimate)
    np.testing.assert_allclose(found, explicit_rates(H, beams, "wmmse", levels, estimate), 1e-7)


def test_wmmse_is_below_no_other_precoder_and_not_above_capacity(backend):
    H = beamsel.generate(6, seed=2, antennas=16, subcarriers=3, users=4, max_sin_angle=0.1)
    H[0, ..., 1], H[1, ..., 2], H[2] = H[0, ..., 0], 0, H[2, ..., :1]  # twins, a silent user, all alike
    levels = [-300, -100, *range(-20, 121, 10), 200, 300]
    best = torch.stack([beamsel.sum_rate(H, None, levels, name) for name in CLOSED_FORM]).amax(0)
    found = beamsel.sum_rate(H, None, levels, "wmmse")
    assert (found >= best * (1 - 1e-9)).all() and (found > best * 1.01).any()
    # Users who could cooperate, each given all the power.
    gains = torch.linalg.svdvals(H.to(torch.complex128)).square()
    ceiling = (gains[..., None] * 10 ** (torch.tensor(levels).double() / 10)).log1p().sum(2).mean(1) / np.log(
        2
    )
    assert (found <= ceiling * (1 + 1e-6)).all()


@pytest.mark.parametrize("precoder", LINEAR)
def test_a_perfect_estimate_changes_nothing(H, precoder):
    exact = beamsel.sum_rate(H, None, SNR_DB, precoder, estimate=H.numpy())
    np.testing.assert_allclose(exact, beamsel.sum_rate(H, None, SNR_DB, precoder), rtol=1e-8)


@pytest.mark.parametrize("precoder", OBJECTIVES)
def test_one_user_gets_the_capacity(H, precoder):
    one = H[..., :1].to(torch.complex128)
    expected = (1 + 10 * one.abs().square().sum((2, 3))).log2().mean(1, keepdim=True)
    torch.testing.assert_close(beamsel.sum_rate(one, None, [10], precoder), expected)


@pytest.mark.parametrize("precoder", CLOSED_FORM)
def test_tiny_amplitudes_keep_their_digits(H, precoder):
    tiny, levels = H * 1e-7, [100.0 if precoder == "zf-waterfilling" else 0.0, 160.0]
    expected = explicit_rates(tiny, None, precoder, levels)
    np.testing.assert_allclose(beamsel.sum_rate(tiny, None, levels, precoder), expected, rtol=1e-8)


def test_regularised_tends_to_the_papers_zero_forcing(H):
    np.testing.assert_allclose(
        beamsel.sum_rate(H, None, [120], "rzf"), beamsel.sum_rate(H, None, [120]), 1e-8
    )


def test_eigh_never_gets_more_matrices_than_cuda_takes(H, monkeypatch):
    whole, sizes, eigh = beamsel.sum_rate(H, None, SNR_DB, "rzf"), [], torch.linalg.eigh
    monkeypatch.setattr(regularised, "MAX_EIGH_BATCH", 4)
    monkeypatch.setattr(
        torch.linalg, "eigh", lambda gram: sizes.append(gram.shape[:-2].numel()) or eigh(gram)
    )
    torch.testing.assert_close(beamsel.sum_rate(H, None, SNR_DB, "rzf"), whole)
    assert sizes == [4, 4, 4, 3]


def test_identical_users_stop_zero_forcing_but_not_the_regularised_precoder(H):
    twins = H.clone()
    twins[..., 1] = twins[..., 0]
    for precoder in ("zf", "zf-equal", "zf-waterfilling"):
        assert beamsel.sum_rate(twins, None, SNR_DB, precoder).eq(0).all()
        assert beamsel.sum_rate(H, None, SNR_DB, precoder, estimate=twins).eq(0).all()
    levels = [0.0, 20.0]
    for true, estimate in ((twins, None), (H, twins)):
        expected = explicit_rates(true, None, "rzf", levels, estimate)
        np.testing.assert_allclose(
            beamsel.sum_rate(true, None, levels, "rzf", estimate=estimate), expected, 1e-8
        )


def test_water_filling_serves_the_others_when_a_user_is_silent(H, seen):
    for channel in (H, seen):
        known = channel * torch.tensor([1, 1, 0])
        found = beamsel.sum_rate(H, None, SNR_DB, "zf-waterfilling", estimate=known)
        np.testing.assert_allclose(
            found, explicit_rates(H[..., :2], None, "zf-waterfilling", SNR_DB, known[..., :2]), 1e-8
        )
    assert beamsel.sum_rate(H, None, SNR_DB, "zf", estimate=known).eq(0).all()


@pytest.mark.parametrize("precoder", LINEAR)
def test_a_silent_channel_or_estimate_has_rate_zero(backend, H, precoder):
    silent = torch.zeros_like(H)
    for true, estimate in ((silent, None), (H, silent), (silent, H)):
        assert beamsel.sum_rate(true, None, SNR_DB, precoder, estimate=estimate).eq(0).all()


@pytest.mark.parametrize("precoder", LINEAR)
def test_a_network_can_be_trained_through_the_precoder(H, seen, precoder):
    estimate = seen.clone().requires_grad_()
    beamsel.sum_rate(H, None, [10], precoder, estimate=estimate).sum().backward()
    assert estimate.grad.isfinite().all() and estimate.grad.abs().sum() > 0


def test_energy_efficiency_uses_the_estimate(H, seen):
    beams = beamsel.select(seen, "greedy", rf_chains=5)
    rate = beamsel.sum_rate(H, beams, [85], "rzf", estimate=seen)
    found = beamsel.energy_efficiency(
        H, beams, [10], "rzf", estimate=seen, switch_power_mw=5, baseband_power_mw=200
    )
    torch.testing.assert_close(found, rate / (0.010 + 5 * 0.0394 + 0.2))


def test_an_estimate_must_match_the_channel(H):
    with pytest.raises(beamsel.InputError, match=r"estimate has shape \[2, 5, 16, 3\]"):
        beamsel.sum_rate(H, None, [0], estimate=H[:2])
    with pytest.raises(beamsel.InputError, match="estimate is NaN"):
        beamsel.sum_rate(H, None, [0], estimate=H * torch.nan)
