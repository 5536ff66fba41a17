import shutil

import numpy as np
import pytest
import torch

import beamsel
from beamsel import kernels
from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.methods.neural.unrolled import BeamNetwork
from beamsel.methods.neural.weights import load_weights, pretrained_path
from beamsel.problem.problem import Problem
from beamsel.system import System
from beamsel.training.losses import exchange_loss, true_channel
from beamsel.training.mix import augmented_batch, mixed_batch
from tests.problems import problem_of

FIRST_WEIGHTS = pretrained_path().with_name("pretrained_v1.pt")


def mean_rate(H, method, seen=None, rf_chains=16, snr_db=20):
    beams = beamsel.select(H if seen is None else seen, method, rf_chains, snr_db)
    return beamsel.sum_rate(H, beams, snr_db).mean()


@pytest.fixture(scope="module")
def H():
    return beamsel.generate(32, seed=31)


@pytest.fixture(scope="module")
def munich(root):
    return root / "examples/munich_paths.npz"


def test_pretrained_weights_come_close_to_multistart(H, munich):
    assert mean_rate(H, "nn") > 0.99 * mean_rate(H, "multistart")
    city = beamsel.load(munich, samples=32, seed=31, split="test")
    assert mean_rate(city, "nn") > 0.96 * mean_rate(city, "multistart")


@pytest.mark.parametrize(
    ("sizes", "rf_chains"),
    [
        ({"users": 4}, 8),
        ({"users": 16}, 32),
        ({}, 8),
        ({"antennas": 64}, 16),
        ({"antennas": 16}, 16),
        ({"subcarriers": 1}, 16),
        ({"array": "8x8", "polarizations": 2}, 16),
    ],
)
def test_the_same_weights_serve_other_systems(sizes, rf_chains):
    H = beamsel.generate(32, seed=32, **{"subcarriers": 12, **sizes})
    assert mean_rate(H, "nn", rf_chains=rf_chains) > 0.99 * mean_rate(H, "greedy", rf_chains=rf_chains)


@pytest.mark.parametrize(
    ("estimator", "settings"), [("shrink", {"csi_snr_db": -15}), ("somp", {"pilots": 16, "pilot_snr_db": 0})]
)
def test_pretrained_weights_match_greedy_on_the_same_estimate(H, estimator, settings):
    seen = beamsel.estimate(H, estimator, **settings)
    assert mean_rate(H, "nn", seen) > mean_rate(H, "greedy", seen)


@pytest.mark.parametrize("method", ["nn", "unrolled"])
@pytest.mark.parametrize(
    "settings", [{"channel_model": "umi"}, {"channel_model": "cdl-b"}, {"distance_m": (5, 20)}, "twin beams"]
)
def test_it_holds_up_where_a_user_has_many_like_beams(method, settings, munich):
    if settings == "twin beams":
        H = beamsel.load(munich, samples=8, split="test", subcarriers=32, polarizations=2)
    else:
        if "channel_model" in settings:
            pytest.importorskip("sionna")
        H = beamsel.generate(8, seed=34, subcarriers=32, **settings)
    own, greedy = (beamsel.sum_rate(H, beamsel.select(H, each), 20) for each in (method, "greedy"))
    assert own.sum() > greedy.sum() and (own > 0.9 * greedy).all()


def test_a_study_says_that_its_channels_are_exact():
    """I.i.d. fading looks like noise."""
    H = torch.randn(8, 16, 64, 4, dtype=torch.complex64, generator=torch.Generator().manual_seed(0)) / 8
    rates = beamsel.evaluate(["nn", "greedy"], channels=H, rf_chains=8, snr_db=[20], quiet=True).rates
    assert rates["nn"].sum() > 0.995 * rates["greedy"].sum()


@pytest.mark.parametrize("objective", ["zf-equal", "zf-waterfilling", "rzf", "wmmse"])
def test_it_aims_at_the_objective(H, objective):
    H = H[:4, ::8]
    aimed, papers, best = (
        beamsel.sum_rate(H, beamsel.select(H, method, 16, 0, objective=aim), 0, objective).sum()
        for method, aim in [("nn", objective), ("nn", "zf"), ("multistart", objective)]
    )
    assert aimed > 0.98 * best > papers


def test_true_and_estimated_channels_may_share_a_batch(H):
    seen = beamsel.estimate(H[:2], "somp", pilots=16)
    apart = torch.cat([beamsel.select(part, "nn") for part in (H[:2], seen)])
    assert torch.equal(beamsel.select(torch.cat([H[:2], seen]), "nn"), apart)


def test_each_design_snr_gets_its_own_beams(munich):
    H = beamsel.load(munich, samples=48, seed=31, split="test", subcarriers=32)
    low, high = (
        beamsel.sum_rate(H, beamsel.select(H, "nn", snr_db=level), [0, 40]).mean(0) for level in (0, 40)
    )
    assert low[0] > 1.01 * high[0] and high[1] > 1.01 * low[1]


def test_order_of_users_phase_and_a_scale_that_the_snr_undoes_do_not_matter(H):
    changed = H[..., [3, 7, 0, 5, 1, 6, 2, 4]] * 1e-7j
    same = beamsel.select(H, "nn") == beamsel.select(changed, "nn", snr_db=160)
    assert same.all(1).sum() >= len(H) - 1


@pytest.mark.parametrize(
    ("subcarriers", "dtype", "csi_snr_db"),
    [
        (128, torch.complex64, 100),
        (37, torch.complex128, -10),
        (5, torch.complex64, 0),
        (1, torch.complex64, 10),
    ],
)
def test_kernel_and_torch_give_the_same_features(H, subcarriers, dtype, csi_snr_db):
    seen = beamsel.estimate(H[:3, :subcarriers], "ls", csi_snr_db=csi_snr_db).to(dtype) * 1e-3
    compiled = BeamNetwork.features(seen, problem_of(seen, 16, 70, exact=False))
    with kernels.switched_off():
        torch.testing.assert_close(
            compiled, BeamNetwork.features(seen, problem_of(seen, 16, 70, exact=False)), rtol=2e-3, atol=1e-3
        )


def test_inference_runs_no_search(H, monkeypatch):
    expected = beamsel.select(H[:2], "nn")
    for search in ("search", "greedy", "exchanges"):
        monkeypatch.delattr(kernels, search, raising=False)
    assert torch.equal(beamsel.select(H[:2], "nn"), expected)
    with pytest.raises((AttributeError, NameError)):
        beamsel.select(H[:2], "greedy")


def test_torch_path_never_reads_a_value_on_the_host():
    network = BeamNetwork().to("meta")
    H = torch.empty(3, 12, 32, 2, dtype=torch.complex64, device="meta")
    logits = network.logits(network.features(H, problem_of(H, 4, exact=False)))
    assert logits.is_meta and logits.shape[1:] == (3, 12)


@pytest.mark.parametrize("name", ["pretrained_v1", "pretrained_v2", "pretrained_v3", "pretrained"])
def test_shipped_weights_choose_the_beams_they_chose(root, backend, name):
    H = beamsel.generate(8, seed=5, subcarriers=48)
    seen = torch.cat([H, beamsel.estimate(H, "ls", csi_snr_db=-10)])
    then = np.load(root / f"tests/data/{name}_beams.npy")
    np.testing.assert_equal(beamsel.select(seen, FIRST_WEIGHTS.with_stem(name)).numpy(), then)


def test_the_pretrained_weights_are_scored_on_munichs_test_users_alone(munich, tmp_path):
    renamed = shutil.copy(munich, tmp_path / "city.npz")
    small = {"channels": renamed, "samples": 2, "subcarriers": 4, "quiet": True}
    assert beamsel.evaluate("nn", **small).config["split"] == "test"
    assert beamsel.evaluate("greedy", **small).config["split"] is None
    with pytest.warns(beamsel.InputWarning, match="only --split test is a fair test"):
        beamsel.evaluate("nn", split="all", **small)


def test_a_run_of_the_first_release_is_repeated_with_its_weights(munich, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(
        f"methods: [nn]\nsamples: 4\nsubcarriers: 8\nchannels: {munich}\nformat_version: 1\n"
        f"provenance: {{sha256: {{weights: {load_weights(FIRST_WEIGHTS).sha256}}}}}\n"
    )
    H = beamsel.load(munich, samples=4, subcarriers=8)
    beams = beamsel.evaluate(config=config, quiet=True).beams["nn"]
    np.testing.assert_equal(beams, beamsel.select(H, "nn", checkpoint=FIRST_WEIGHTS).numpy())


def test_descending_the_exchange_loss_raises_the_true_rate():
    H = beamsel.generate(16, seed=33, antennas=32, subcarriers=8, users=4, bandwidth_ghz=5)
    start, true = (
        beamsel.select(H, "mm-edge", 6),
        true_channel(H, torch.arange(32).expand(16, -1), Problem(System())),
    )
    logits = torch.full((16, 32), -2.0).scatter(1, start, 1.0).requires_grad_()
    optimizer = torch.optim.Adam([logits], 0.2)
    for _ in range(40):
        optimizer.zero_grad()
        exchange_loss(logits[None], true, 6).backward()
        optimizer.step()
    before, after = (beamsel.sum_rate(H, beams, 20).mean() for beams in (start, logits.topk(6).indices))
    assert after > 1.05 * before


@pytest.mark.parametrize("mix", ["broad", "varied"])
def test_a_mix_repeats_varies_and_keeps_its_splits_apart(mix, munich):
    sizes = {"antennas": 32, "subcarriers": 4}

    def batches(split):
        if mix == "broad":
            return [mixed_batch(System(**sizes), 0, split, index, 1) for index in range(24)]
        source = open_source(ChannelFile(munich, split=split), sizes, 0, split)
        return [augmented_batch(source, 20.0, index, 1, "cpu")[:2] for index in range(24)]

    drawn = batches("train")
    assert len({system for _, system in drawn}) > 8
    for (H, system), (again, _) in zip(drawn, batches("train"), strict=True):
        assert H.shape[1:] == (system.subcarriers, system.antennas, system.users)
        assert H.isfinite().all() and torch.equal(H, again)
    assert len({H.flatten()[0].item() for H, _ in [*drawn, *batches("validation")]}) == 48


def test_augmentation_reads_only_its_own_part_of_the_table(munich):
    paths = dict(np.load(munich))
    changed = paths | {"delay_s": paths["delay_s"].copy()}
    changed["delay_s"][8::10] *= 2
    changed["delay_s"][9::10] *= 2

    def batches(table, split):
        source = open_source(ChannelFile(table, split=split), {"antennas": 32, "subcarriers": 4}, 0, split)
        return [augmented_batch(source, 20.0, index, 2, "cpu")[0] for index in range(8)]

    assert all(map(torch.equal, batches(paths, "train"), batches(changed, "train")))
    assert not all(map(torch.equal, batches(paths, "validation"), batches(changed, "validation")))
