import pytest
import torch

import beamsel
from beamsel import kernels
from beamsel.estimation.noise import add_csi_noise
from beamsel.learning.features import extract
from beamsel.learning.mix import mixed_batch
from beamsel.learning.module import _rate_loss
from beamsel.learning.weights import load_weights
from beamsel.system import System


def mean_rate(H, method, seen=None, rf_chains=16):
    return beamsel.sum_rate(H, beamsel.select(H if seen is None else seen, method, rf_chains), 20).mean()


@pytest.fixture(scope="module")
def H():
    return beamsel.generate(32, seed=31)


def test_pretrained_weights_match_greedy(H, root):
    assert mean_rate(H, "nn") > 0.995 * mean_rate(H, "greedy")
    munich = beamsel.load(root / "examples/munich_paths.npz", samples=32, seed=31)
    assert mean_rate(munich, "nn") > 0.97 * mean_rate(munich, "greedy")


@pytest.mark.parametrize(
    ("sizes", "rf_chains"),
    [({"users": 4}, 8), ({"users": 16}, 32), ({}, 8), ({"antennas": 64}, 16), ({"subcarriers": 1}, 16)],
)
def test_the_same_weights_serve_other_sizes(sizes, rf_chains):
    H = beamsel.generate(32, seed=32, **{"subcarriers": 12, **sizes})
    assert mean_rate(H, "nn", rf_chains=rf_chains) > 0.97 * mean_rate(H, "greedy", rf_chains=rf_chains)


def test_pretrained_weights_beat_mean_energy_under_noise(H):
    seen = add_csi_noise(H, -15, seed=31)
    assert mean_rate(H, "nn", seen) > 1.05 * mean_rate(H, "mm-mean", seen)


def test_order_of_users_scale_and_phase_do_not_matter(H):
    network = load_weights(None).network
    plain, changed = (extract(each, 16) for each in (H[:4], H[:4, ..., [3, 7, 0, 5, 1, 6, 2, 4]] * 1e-7j))
    assert torch.equal(plain.shortlist, changed.shortlist)
    with torch.no_grad():
        torch.testing.assert_close(network.logits(plain), network.logits(changed), atol=0.02, rtol=0.002)


@pytest.mark.parametrize(("subcarriers", "dtype"), [(128, torch.complex64), (11, torch.complex128)])
def test_kernels_and_torch_give_the_same_rows(H, subcarriers, dtype, monkeypatch):
    seen = add_csi_noise(H[:3, :subcarriers], -10, seed=31).to(dtype)
    compiled = extract(seen, 16).rows
    monkeypatch.setenv("BEAMSEL_KERNELS", "0")
    torch.testing.assert_close(extract(seen, 16).rows, compiled)


def test_inference_runs_no_search(H, monkeypatch):
    expected = beamsel.select(H[:2], "nn")
    monkeypatch.delattr(kernels, "extend")
    monkeypatch.delattr(kernels, "prune")
    assert torch.equal(beamsel.select(H[:2], "nn"), expected)
    with pytest.raises(AttributeError):
        beamsel.select(H[:2], "greedy")


def test_torch_path_never_reads_a_value_on_the_host():
    network = load_weights(None).network.to("meta")
    logits = network.logits(extract(torch.empty(3, 12, 32, 2, dtype=torch.complex64, device="meta"), 4))
    assert logits.is_meta and logits.shape[1:] == (3, 12)


def test_descending_the_rate_loss_raises_the_true_rate():
    H = beamsel.generate(16, seed=33, antennas=32, subcarriers=8, users=4, bandwidth_ghz=5)
    start = beamsel.select(H, "mm-edge", 6)
    logits = torch.full((16, 32), -2.0).scatter(1, start, 1.0).requires_grad_()
    optimizer = torch.optim.Adam([logits], 0.2)
    for _ in range(30):
        optimizer.zero_grad()
        _rate_loss(logits, H, 100.0).backward()
        optimizer.step()
    before, after = (beamsel.sum_rate(H, beams, 20).mean() for beams in (start, logits.topk(6).indices))
    assert after > 1.05 * before


def test_broad_mix_repeats_varies_and_keeps_its_splits_apart():
    given = System(antennas=32, subcarriers=4)
    batches = [mixed_batch(given, 0, "train", index, 1) for index in range(20)]
    assert len({(H.shape, rf_chains) for H, rf_chains in batches}) > 10
    assert all(H.isfinite().all() and H.shape[3] <= rf_chains for H, rf_chains in batches)
    assert torch.equal(mixed_batch(given, 0, "train", 7, 1)[0], batches[7][0])
    held_out = [mixed_batch(given, 0, "validation", index, 1)[0] for index in range(20)]
    assert len({H.flatten()[0].item() for H in [*held_out, *(H for H, _ in batches)]}) == 40
