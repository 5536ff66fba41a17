import errno
import json
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
import torch

import beamsel
from beamsel.channels.sources import writer
from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.channels.sources.writer import write_dataset
from beamsel.io import dataset, writers
from beamsel.io.formats import read_contents
from beamsel.io.selections import read_selection_array

# An odd number of entries, so that the parts of a .mat file need padding.
GIVEN = {"antennas": 9, "subcarriers": 5, "users": 3, "rf_chains": 4, "carrier_ghz": 60.0, "paths": 5}
SAMPLES = 7
LABELS = np.arange(SAMPLES)[:, None] + np.arange(3)


def label(H, first_sample):
    H.zero_()  # a careless method must not reach the file
    return {"mm-edge": torch.from_numpy(LABELS[first_sample : first_sample + len(H)])}


@pytest.fixture
def source():
    return open_source(ChannelFile(), GIVEN, seed=4)


@pytest.fixture(params=["set.npz", "set.h5", "set.mat", "v73.mat"])
def path(request, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_BATCH_BYTES", 3 * 8 * 9 * 5 * 3)
    if request.param == "v73.mat":
        monkeypatch.setattr(writers, "MAX_V6_BYTES", 0)
    return tmp_path / request.param


def test_a_dataset_loads_back_equal_with_no_flags(path, source, refused):
    written = []
    write_dataset(path, source, SAMPLES, {"seed": 4, "note": "München"}, label, progress=written.append)
    assert written == [3, 3, 1]
    assert torch.equal(beamsel.load(path), source.batch(0, SAMPLES))
    assert open_source(ChannelFile(str(path)), {}, 0).system == source.system
    assert open_source(ChannelFile(str(path)), {"rf_chains": 6}, 0).system.rf_chains == 6

    contents = read_contents(path)
    index_base = contents.arrays["index_base"].read().item()
    assert index_base == (path.suffix == ".mat")
    assert np.array_equal(read_selection_array(path, "beams_mm_edge"), LABELS + index_base)
    assert json.loads(contents.texts["settings"]) == {"seed": 4, "note": "München"}
    refused(lambda: beamsel.load(path, carrier_ghz=28), "--carrier-ghz is 28", "60")
    refused(lambda: beamsel.load(path, domain="antenna"), "leave out --axes and --domain")


def test_the_same_channels_make_the_same_bytes(path, source):
    write_dataset(path, source, 1, {})
    first = path.read_bytes()
    write_dataset(path, source, 1, {}, overwrite=True)
    assert path.read_bytes() == first
    assert torch.equal(beamsel.load(path), source.batch(0, 1))


def test_numpy_and_scipy_read_it(tmp_path, source):
    H = source.batch(0, SAMPLES).numpy()
    for name in ("set.npz", "set.mat"):
        write_dataset(tmp_path / name, source, SAMPLES, {}, label)
    with np.load(tmp_path / "set.npz") as stored:
        assert np.array_equal(stored["H"], H)
    stored = scipy.io.loadmat(tmp_path / "set.mat")
    assert np.array_equal(stored["H"], H.transpose(2, 3, 1, 0))
    assert (stored["axes"].item(), stored["carrier_hz"].item()) == ("N,U,K,S", 60e9)


def test_octave_reads_it_and_saves_it_again(tmp_path, source):
    if shutil.which("octave") is None:
        pytest.skip("Octave is not installed")
    write_dataset(tmp_path / "set.mat", source, SAMPLES, {}, label)
    script = "load set.mat; H = H(:, :, :, 2:3); save -v7 part.mat; save -ascii beams.txt beams_mm_edge"
    subprocess.run(["octave", "--norc", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    assert torch.equal(beamsel.load(tmp_path / "part.mat"), source.batch(1, 3))
    assert np.array_equal(read_selection_array(tmp_path / "beams.txt"), LABELS + 1)


def test_a_failure_leaves_the_earlier_file_and_nothing_else(path, source, refused):
    def disk_fills_up(H, first_sample):
        if first_sample:
            raise OSError(errno.ENOSPC, "full")
        return {}

    path.write_text("earlier")
    refused(lambda: write_dataset(path, source, SAMPLES, {}), "exists", "--overwrite")
    refused(lambda: write_dataset(path, source, SAMPLES, {}, disk_fills_up, overwrite=True), "No space left")
    refused(lambda: write_dataset(path, source, 10**15, {}, overwrite=True), "GiB are free", "--samples")
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


def test_an_unknown_suffix_and_a_newer_version_are_refused(path, source, refused, monkeypatch):
    refused(lambda: write_dataset(path.with_suffix(".csv"), source, 1, {}), ".npz, .mat")
    with monkeypatch.context() as future:
        future.setattr(dataset, "FORMAT_VERSION", 99)
        write_dataset(path, source, 1, {})
    refused(lambda: beamsel.load(path), "version 99", "upgrade beamsel")
