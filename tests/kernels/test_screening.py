import math

import numpy as np
import pytest
import torch

import beamsel
from beamsel.kernels import screening
from tests import reference

SUBCARRIERS, BEAMS = 21, 30  # three blocks of doubles, the last one short


def diffuse(samples, users, seed):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(samples, SUBCARRIERS, BEAMS, users, dtype=torch.complex128, generator=generator)


def bounds_and_gains(H, members, snr):
    users = H.shape[2]
    ridge = 1e-3 * (np.abs(H) ** 2).sum(1).mean(0).min()
    gram = np.pad(reference.gram(H, range(members)), [(0, 3), (0, 0), (0, 0)])
    inverse = np.linalg.inv(gram + ridge * np.eye(users)).conj()  # the kernels take rows as columns
    t = np.trace(inverse, axis1=1, axis2=2).real.copy()
    blocks = np.stack([inverse.real, inverse.imag], 3).reshape(3, 8, users, users, 2).transpose(0, 2, 3, 4, 1)
    bounds, space = np.full(BEAMS, np.inf), screening.workspace(SUBCARRIERS, BEAMS, users)
    screening.tighten(H[None].view(float), 0, blocks.copy(), t, snr, ridge, np.arange(BEAMS), space, bounds)
    return bounds[members:], reference.proposition_1(H, range(members), ridge, snr)[members:] * math.log(2)


@pytest.mark.parametrize("users", [1, 3, 8])
@pytest.mark.parametrize("scale, snr", [(1, 1.0), (1, 1e4), (1e-7, 1.0), (1e-60, 1e120), (1e60, 1.0)])
def test_the_bounds_are_just_above_the_gains(users, scale, snr):
    bounds, gains = bounds_and_gains(diffuse(1, users, 1)[0].numpy() * scale, users + 2, snr)
    assert (gains <= bounds).all() and (bounds < 1.01 * gains).all()


@pytest.mark.parametrize("spread_db", [0, 40, 100])
@pytest.mark.parametrize("members", [1, 3, 4])
def test_the_bounds_hold_for_singular_sets_and_unequal_users(members, spread_db):
    for H in diffuse(10, 4, 2).numpy() * np.logspace(0, -spread_db / 20, 4):
        H[:, 10:] *= np.logspace(-3, 0, BEAMS - 10)[:, None]
        bounds, gains = bounds_and_gains(H, members, 100.0)
        assert (gains <= bounds).all()


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_greedy_tells_apart_beams_that_single_precision_cannot(dtype, monkeypatch):
    monkeypatch.setenv("BEAMSEL_KERNELS", "1")
    H = diffuse(8, 3, 3).to(dtype)
    H[:, :, 15:] = H[:, :, :15]  # twins, but for one subcarrier
    H[:, 0, 15:] *= 1 + 2e-7 * torch.tensor([1, -1, 1]).repeat(5)[:, None].double()
    expected = [sorted(reference.algorithm_1(channel.numpy(), 8)) for channel in H]
    assert beamsel.select(H, "greedy", 8).tolist() == expected
