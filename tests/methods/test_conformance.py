"""The contract, over every method in the catalogue."""

import pytest
import torch

import beamsel
from beamsel.methods.finding import built_in, option_types, selectors
from tests.problems import problem_of

pytestmark = pytest.mark.parametrize("method", selectors())


@pytest.fixture(scope="module")
def H():
    return beamsel.generate(6, seed=5, antennas=14, subcarriers=11, users=3, bandwidth_ghz=4)


def assert_valid(beams, H, rf_chains):
    assert beams.dtype == torch.int64 and beams.shape == (len(H), rf_chains)
    assert (beams.diff() > 0).all() and beams.min() >= 0 and beams.max() < H.shape[2]


@pytest.mark.parametrize("rf_chains", [3, 5, 14])
def test_kernels_and_torch_choose_the_same_valid_beams(method, H, rf_chains, monkeypatch):
    before = H.clone()
    beams = beamsel.select(H, method, rf_chains)
    assert_valid(beams, H, rf_chains)
    monkeypatch.setenv("BEAMSEL_KERNELS", "0")
    assert torch.equal(beamsel.select(H, method, rf_chains), beams)
    assert torch.equal(H, before)


def test_batching_threads_and_input_type_change_nothing(method, H):
    threads = torch.get_num_threads()
    try:
        torch.set_num_threads(1)
        alone = [
            built_in(method).solve(H[i : i + 1], problem_of(H, 5, first_sample=i)).beams
            for i in range(len(H))
        ]
        torch.set_num_threads(2)
        together = beamsel.select(H.numpy().astype(complex), method, 5)
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(torch.cat(alone), together)


def test_degenerate_channels(method, backend, H):
    H = H.clone()
    H[0] = 0
    H[1, ..., 0] = 0
    H[2, ..., 0] = H[2, ..., 1]
    H[3, :, 2:] = 0
    H[4] *= 1e-20
    H[5, ..., 0] *= 1e-7
    # One of these would use up any budget.
    budget = {"max_nodes": 400} if "max_nodes" in option_types(method) else {}
    beams = built_in(method, **budget).solve(H, problem_of(H, 4)).beams
    assert_valid(beams, H, 4)
    assert beamsel.sum_rate(H, beams, 20)[:4].eq(0).all()


def test_one_user_one_subcarrier(method, backend):
    H = beamsel.generate(3, antennas=9, subcarriers=1, users=1)
    beams = beamsel.select(H, method, 1)
    assert_valid(beams, H, 1)
    if method != "random":
        assert torch.equal(beams[:, 0], H[:, 0, :, 0].abs().argmax(1))


def test_small_amplitudes_do_not_underflow(method, backend, H):
    # Both are so weak that the rate is linear in the power, and the choice cannot depend on the scale.
    assert torch.equal(beamsel.select(H * 2.0**-24, method, 5), beamsel.select(H * 2.0**-70, method, 5))


def test_no_tensor_is_made_on_the_default_device(method, backend, H):
    expected = beamsel.select(H, method, 5)
    with torch.device("meta"):
        beams = beamsel.select(H, method, 5)
    assert torch.equal(beams, expected)


def test_autocast_changes_nothing(method, backend, H):
    expected = beamsel.select(H, method, 5)
    with torch.autocast("cpu"):
        assert torch.equal(beamsel.select(H, method, 5), expected)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_agrees_with_the_cpu(method, H):
    beams = beamsel.select(H.cuda(), method, 5)
    assert beams.is_cuda
    rate = beamsel.sum_rate(H.cuda(), beams, 20).cpu()
    torch.testing.assert_close(rate, beamsel.sum_rate(H, beamsel.select(H, method, 5), 20), rtol=1e-3, atol=0)
