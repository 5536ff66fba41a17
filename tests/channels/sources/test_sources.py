import pickle
import subprocess
import sys
from dataclasses import asdict, replace

import h5py
import numpy as np
import pytest
import torch

import beamsel
from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.partition import draw_users, part_rows, part_size
from beamsel.channels.sources.settings import ChannelFile
from beamsel.system import POWER_SETTINGS

SIZES = {"antennas": 16, "subcarriers": 5, "users": 4}
PARTS = ("train", "validation", "test")


@pytest.fixture(params=["model", "table", "array", "pool"])
def file(request, tmp_path, columns):
    values = np.random.default_rng(2).normal(size=(40, 5, 16, 4, 2)).astype(np.float32).view(np.complex64)
    np.savez(tmp_path / "table.npz", **columns)
    np.savez_compressed(tmp_path / "array.npz", H=values)
    with h5py.File(tmp_path / "pool.h5", "w") as pool:
        pool["H"] = values[:, :, :, 0]
    options = {"domain": "antenna", "normalize": "user"}
    return {
        "model": ChannelFile(),
        "table": ChannelFile(str(tmp_path / "table.npz")),
        "array": ChannelFile(str(tmp_path / "array.npz"), axes="S,K,N,U", **options),
        "pool": ChannelFile(str(tmp_path / "pool.h5"), axes="U,K,N", **options),
    }[request.param]


def test_a_sample_does_not_depend_on_its_batch_or_process(file):
    source = open_source(file, SIZES, seed=3)
    H = source.batch(0, 12)
    assert (H.shape, H.dtype, H.is_contiguous()) == ((12, 5, 16, 4), torch.complex64, True)
    copy = pickle.loads(pickle.dumps(source))
    assert torch.equal(torch.cat([copy.batch(0, 1), copy.batch(1, 5), copy.batch(5, 12)]), H)
    source.batch(0, 12).zero_()
    assert torch.equal(source.batch(0, 12), H)


def test_the_resolved_system_gives_the_same_channels(file):
    source = open_source(file, SIZES | {"bandwidth_ghz": 2}, seed=3)
    again = open_source(file, asdict(source.system) | {"bandwidth_ghz": 2.0}, seed=3)
    assert (again.system, again.fingerprint, again.samples) == (
        source.system,
        source.fingerprint,
        source.samples,
    )
    assert torch.equal(again.batch(0, 3), source.batch(0, 3))


def test_the_fingerprint_changes_whenever_the_channels_do(file):
    base = open_source(file, SIZES, 0)
    others = [open_source(file, SIZES, 1), open_source(file, SIZES, 0, "train")]
    others += [open_source(file, SIZES | {name: 0.5}, 0) for name in ("bandwidth_ghz", "roll_off")]
    if file.channels:
        changes = [{"normalize": "sample"}, {"split": "test"}]
        changes += [{"domain": "beam"}] if file.axes else [{"sector_deg": 200}, {"array_roll_deg": 5}]
        others += [open_source(replace(file, **change), SIZES, 0) for change in changes]
    different = [other for other in others if not torch.equal(other.batch(0, 4), base.batch(0, 4))]
    assert len(different) >= 3
    assert len({source.fingerprint for source in [base, *different]}) == len(different) + 1
    assert {other.file_hash for other in others} == {base.file_hash}
    assert open_source(file, SIZES | {"rf_chains": 9}, 0).fingerprint == base.fingerprint


def test_a_setting_is_in_the_fingerprint_unless_it_is_marked_as_shaping_no_channel(file):
    source = open_source(file, SIZES, 0)

    def is_in_fingerprint(name):
        system = replace(source.system)
        object.__setattr__(system, name, "another value")
        return replace(source, system=system).fingerprint != source.fingerprint

    left_out = {name for name in asdict(source.system) if not is_in_fingerprint(name)}
    assert left_out == {"rf_chains", *POWER_SETTINGS}


def test_the_file_hash_follows_content_not_name(tmp_path, channels):
    def file_hash(name, values):
        np.save(tmp_path / name, values)
        return open_source(ChannelFile(str(tmp_path / name), axes="SKNU", domain="beam"), {}, 0).file_hash

    assert file_hash("a.npy", channels) == file_hash("b.npy", channels) != file_hash("a.npy", channels[:2])


@pytest.mark.parametrize("file", ["table", "array", "pool"], indirect=True)
def test_parts_share_no_user_whatever_the_seeds(file):
    def users(part, seed):
        source = open_source(replace(file, split=part), SIZES, seed)
        return set(source.batch(0, source.samples or 150)[:, 0, 0].flatten().tolist())

    parts = [users(part, seed) for seed, part in enumerate(PARTS)]
    everyone = users("all", 9)
    assert set().union(*parts) == everyone
    assert [len(part) / len(everyone) for part in parts] == [0.8, 0.1, 0.1]


@pytest.mark.parametrize("rows", [0, 7, 9, 10, 28, 29, 101])
def test_parts_cover_every_row_once(rows):
    taken = np.concatenate([part_rows(np.arange(part_size(rows, part)), part) for part in PARTS])
    assert sorted(taken) == list(range(rows))


def test_every_ordered_draw_of_different_users_is_as_likely():
    draws, counts = np.unique(draw_users(5, 3, 0, "test", 0, 30_000), axis=0, return_counts=True)
    assert len(draws) == 5 * 4 * 3
    assert all(len(set(draw)) == 3 and set(draw) <= set(range(5)) for draw in draws.tolist())
    assert np.abs(counts - 500).max() < 4 * np.sqrt(500)


def test_the_model_source_is_generate():
    assert torch.equal(open_source(ChannelFile(), SIZES, 5).batch(0, 3), beamsel.generate(3, seed=5, **SIZES))


def test_sizes_come_from_the_file(tmp_path, channels, refused):
    np.save(tmp_path / "H.npy", channels)
    file = ChannelFile(str(tmp_path / "H.npy"), axes="S,K,N,U", domain="beam")
    source = open_source(file, {}, 0)
    assert (
        source.samples,
        source.system.subcarriers,
        source.system.antennas,
        source.system.users,
    ) == channels.shape
    assert not source.warnings
    assert "--bandwidth-ghz has no effect" in open_source(file, {"bandwidth_ghz": 2}, 0).warnings[0]
    refused(lambda: source.batch(2, 4), "3 samples", "--samples")
    refused(lambda: open_source(file, {"antennas": 256}, 0), "--antennas is 256", "has 16")
    refused(lambda: open_source(file, {"users": 5}, 0), "--users is 5", "has 4")
    refused(lambda: open_source(replace(file, split="test"), {}, 0), "test part", "--split all")
    refused(lambda: open_source(replace(file, axes="S,K,U,N"), {}, 0), "16 users", "--axes")
    refused(lambda: open_source(replace(file, sector_deg=120), {}, 0), "--sector-deg", "not a path table")


@pytest.mark.parametrize("file", ["pool"], indirect=True)
def test_a_pool_needs_users_and_a_large_enough_part(file, refused):
    assert open_source(file, {"users": 4}, 0).samples is None
    refused(lambda: open_source(file, {}, 0), "40 users", "--users")
    refused(lambda: open_source(replace(file, split="test"), {"users": 5}, 0), "4 usable users")


@pytest.mark.parametrize(
    "setting",
    [
        {"axes": "N,U,X"},
        {"axes": "N,N"},
        {"axes": "S,U"},
        {"domain": "time"},
        {"normalize": True},
        {"channels": ""},
    ],
)
def test_a_bad_setting_names_its_flag(setting, refused):
    refused(lambda: ChannelFile(**setting), f"--{next(iter(setting))}")


def test_file_settings_without_a_file_are_refused(refused):
    refused(lambda: open_source(ChannelFile(normalize="user"), {}, 0), "--normalize", "--channels")


def test_settings_import_nothing_heavy(root):
    module = "beamsel.channels.sources.settings"
    code = f"import sys, {module}; print({{'torch', 'numpy', 'h5py'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).strip() == "set()"
