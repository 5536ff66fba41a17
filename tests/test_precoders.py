import numpy as np
import pytest
import torch

import beamsel
from beamsel.precoders.rates import precoded_rate

SNR_DB = [-20.0, 0.0, 20.0, 60.0, 105.0]


@pytest.fixture(scope="module")
def H():
    return beamsel.generate(3, seed=1, antennas=16, subcarriers=4, users=3)


def explicit_rate(channel, precoder, snr):
    """Build F for one [beam, user] matrix, and read each SINR off what the users receive."""
    users = channel.shape[1]
    if precoder == "rzf":
        F = channel @ np.linalg.inv(channel.conj().T @ channel + users / snr * np.eye(users))
    else:
        F = np.linalg.pinv(channel.conj().T)
        F /= np.linalg.norm(F, axis=0)
    F *= np.sqrt(snr) / np.linalg.norm(F)
    received = np.abs(channel.conj().T @ F) ** 2
    signal = np.diag(received)
    return np.log1p(signal / ((received - np.diag(signal)).sum(axis=1) + 1)).sum() / np.log(2)


def explicit_rates(H, precoder, snr_db):
    channels = H.numpy().astype(complex)
    return [
        [np.mean([explicit_rate(matrix, precoder, 10 ** (snr / 10)) for matrix in sample]) for snr in snr_db]
        for sample in channels
    ]


@pytest.mark.parametrize("precoder", ["zf-equal", "rzf"])
@pytest.mark.parametrize("digital", [False, True])
def test_rate_equals_that_of_the_explicit_precoder(H, precoder, digital):
    beams = None if digital else beamsel.select(H, "greedy", rf_chains=5)
    reduced = H if digital else torch.stack([sample[:, rows] for sample, rows in zip(H, beams, strict=True)])
    expected = explicit_rates(reduced, precoder, SNR_DB)
    np.testing.assert_allclose(precoded_rate(H, beams, precoder, SNR_DB), expected, rtol=1e-8)


@pytest.mark.parametrize("precoder", ["zf-equal", "rzf"])
def test_tiny_amplitudes_keep_their_digits(H, precoder):
    tiny = H * 1e-7
    expected = explicit_rates(tiny, precoder, [0.0, 160.0])
    np.testing.assert_allclose(precoded_rate(tiny, None, precoder, [0.0, 160.0]), expected, rtol=1e-8)


def test_regularised_tends_to_the_papers_zero_forcing(H):
    np.testing.assert_allclose(precoded_rate(H, None, "rzf", [120.0]), beamsel.sum_rate(H, None, [120]), 1e-8)


def test_identical_users_stop_zero_forcing_but_not_the_regularised_precoder(H):
    twins = H.clone()
    twins[..., 1] = twins[..., 0]
    assert precoded_rate(twins, None, "zf-equal", SNR_DB).eq(0).all()
    expected = explicit_rates(twins, "rzf", [0.0, 20.0])
    np.testing.assert_allclose(precoded_rate(twins, None, "rzf", [0.0, 20.0]), expected, rtol=1e-8)


@pytest.mark.parametrize("precoder", ["zf-equal", "rzf"])
def test_a_silent_channel_has_rate_zero(H, precoder):
    assert precoded_rate(torch.zeros_like(H), None, precoder, SNR_DB).eq(0).all()
