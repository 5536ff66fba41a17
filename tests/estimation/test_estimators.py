"""Each estimator against a literal NumPy statement of it, on the same measurement."""

import numpy as np
import pytest
import torch

import beamsel
from beamsel.estimation.pilots import measure
from beamsel.estimation.stage import nmse

FROM_PILOTS = ["ls", "omp", "sd", "somp"]


@pytest.fixture(scope="module")
def H():
    return beamsel.generate(3, seed=2, antennas=64, subcarriers=6, users=3)


def fitted(z, Phi, support):
    h = np.zeros((Phi.shape[1], z.shape[1]), complex)
    h[support] = np.linalg.lstsq(Phi[:, support], z)[0]
    return h


def pursuit(z, Phi, steps):
    """z is [pilot, subcarriers that share a support]."""
    support, residual = [], z
    for _ in range(steps):
        support.append(np.argmax(np.linalg.norm(Phi.T @ residual, axis=1)))
        residual = z - Phi @ fitted(z, Phi, support)
    return fitted(z, Phi, support)


def detection(z, Phi, windows, around):
    union, residual = set(), z
    for _ in range(windows):
        window = around(np.argmax(abs(Phi.T @ residual)))
        residual = residual - Phi @ fitted(residual, Phi, window)
        union |= set(window)
    return fitted(z, Phi, sorted(union))


def literal(H, pilots, estimator, jointly=False):
    received, combiners = (each.numpy().astype(complex) for each in measure(H, pilots, 5, seed=4))
    expected = np.zeros(H.shape, complex)
    for sample, user in np.ndindex(len(H), H.shape[3]):
        for band in [slice(None)] if jointly else [[k] for k in range(H.shape[1])]:
            z = received[sample, ..., user][band].T
            expected[sample, ..., user][band] = estimator(z, combiners[sample].real).T
    return expected


def assert_gives(expected, H, name, pilots, **settings):
    found = beamsel.estimate(H, name, pilots=pilots, pilot_snr_db=5, seed=4, **settings)
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("pilots", [20, 100])
def test_least_squares(H, pilots):
    assert_gives(literal(H, pilots, lambda z, Phi: np.linalg.lstsq(Phi, z)[0]), H, "ls", pilots)


@pytest.mark.parametrize(
    ("pilots", "settings", "steps"), [(96, {}, 24), (20, {}, 5), (20, {"sparsity": 9}, 9)]
)
def test_omp(H, pilots, settings, steps):
    assert_gives(literal(H, pilots, lambda z, Phi: pursuit(z, Phi, steps)), H, "omp", pilots, **settings)


@pytest.mark.parametrize(
    ("pilots", "settings", "steps"), [(64, {}, 12), (16, {}, 4), (16, {"sparsity": 12}, 12)]
)
def test_somp(H, pilots, settings, steps):
    expected = literal(H, pilots, lambda z, Phi: pursuit(z, Phi, steps), jointly=True)
    assert_gives(expected, H, "somp", pilots, **settings)


@pytest.mark.parametrize(("pilots", "windows"), [(96, 3), (24, 1)])
def test_support_detection(H, pilots, windows):
    def around(peak):
        return [(peak + offset) % 64 for offset in range(-4, 4)]

    assert_gives(literal(H, pilots, lambda z, Phi: detection(z, Phi, windows, around)), H, "sd", pilots)


def test_support_detection_on_a_dual_polarized_plane(H):
    def around(peak):
        side, row, column = np.unravel_index(peak, (2, 4, 8))
        return [32 * side + (row + i) % 4 * 8 + (column + j) % 8 for i in (-1, 0, 1) for j in (-1, 0, 1)]

    expected = literal(H, 96, lambda z, Phi: detection(z, Phi, 3, around))
    assert_gives(expected, H, "sd", 96, array="4x8", polarizations=2)


@pytest.mark.parametrize(("shape", "tolerance"), [((7, 33, 3), 1e-9), ((128, 256, 2), 1e-3)])
def test_shrink(shape, tolerance):
    H = beamsel.generate(2, **dict(zip(("subcarriers", "antennas", "users"), shape, strict=True)))
    noisy = beamsel.estimate(H, csi_snr_db=-10)
    delays = np.fft.ifft(noisy.numpy(), axis=1)
    power = abs(delays) ** 2
    noise = np.median(power, axis=(1, 2, 3), keepdims=True) / np.log(2)
    expected = np.fft.fft(delays * np.sqrt(np.maximum(1 - 7 * noise / power, 0.001)), axis=1)
    found = beamsel.estimate(H, "shrink", csi_snr_db=-10)
    assert nmse(found, torch.from_numpy(expected)).max() < tolerance
    assert (nmse(found, H) < nmse(noisy, H) / 10).all()


def test_the_measurement_follows_the_convention():
    H = beamsel.generate(2, antennas=32, subcarriers=64, users=4)
    received, combiners = measure(H, 40, pilot_snr_db=7, seed=0)
    assert combiners.abs().eq(1).all() and combiners.mean().abs() < 0.06
    assert not torch.equal(combiners[0], combiners[1])
    noise = received - combiners[:, None].to(H.dtype) @ H
    assert noise.abs().square().mean() == pytest.approx(10**-0.7, rel=0.03)
    assert noise.square().mean().abs() < 0.01  # circular
    fewer = measure(H, 10, pilot_snr_db=7, seed=0)
    torch.testing.assert_close(fewer.received, received[:, :, :10])


def test_least_squares_has_the_error_of_theory():
    H = beamsel.generate(8, antennas=32, subcarriers=16, users=4)
    error = (beamsel.estimate(H, "ls", pilots=128, pilot_snr_db=0) - H).abs().square().sum(2).mean()
    assert error == pytest.approx(32 / (128 - 32), rel=0.05)


@pytest.mark.parametrize("name", ["omp", "sd", "somp"])
def test_a_sparse_channel_is_recovered_without_noise(name):
    H = torch.zeros(2, 4, 64, 2, dtype=torch.complex128)
    H[:, :, [63, 0, 1]] = torch.randn(2, 4, 3, 2, dtype=H.dtype, generator=torch.Generator().manual_seed(0))
    found = beamsel.estimate(H, name, pilots=48, pilot_snr_db=200)
    assert found.dtype == H.dtype and nmse(found, H).max() < 1e-12


@pytest.mark.parametrize("name", FROM_PILOTS)
def test_an_estimate_depends_on_the_seed_and_sample_but_not_on_the_batch(H, name):
    whole = beamsel.estimate(H, name, pilots=24, seed=1)
    torch.testing.assert_close(beamsel.estimate(H[1:], name, pilots=24, seed=1, first_sample=1), whole[1:])
    assert not torch.allclose(beamsel.estimate(H, name, pilots=24, seed=2), whole)


@pytest.mark.parametrize("name", FROM_PILOTS)
@pytest.mark.parametrize(
    ("shape", "pilots"), [((1, 1, 1), 1), ((2, 3, 2), 200), ((3, 16, 2), 2), ((1, 4, 1), 4)]
)
def test_the_smallest_sizes_and_silent_channels_give_finite_estimates(name, shape, pilots):
    H = torch.randn(4, *shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    H[0] = 0
    found = beamsel.estimate(H, name, pilots=pilots, pilot_snr_db=300)
    assert found.shape == H.shape and found.abs().max() < 20 and found[0].abs().max() < 1e-12


def test_shrink_leaves_a_silent_channel_silent():
    assert beamsel.estimate(torch.zeros(1, 4, 8, 2), "shrink", csi_snr_db=0).eq(0).all()
