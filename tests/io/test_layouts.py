"""Taps, paths, users' antennas, picked entries, cells, folders and pools."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch

import beamsel
from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.io import numpy_files
from beamsel.io.cells import find_array
from beamsel.io.formats import read_contents
from tests.io.writers import save_matlab

pytestmark = pytest.mark.filterwarnings("ignore::beamsel.errors.InputWarning")


def load(data, axes, **settings):
    return beamsel.load(data, axes=axes, **{"domain": "beam"} | settings).numpy()


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("subcarriers", [3, 5, 8])
def test_taps_are_delays_of_whole_samples(channels, subcarriers):
    phase = np.outer(np.arange(subcarriers) - subcarriers // 2, np.arange(5)) / subcarriers
    expected = np.einsum("kt,stnu->sknu", np.exp(-2j * np.pi * phase), channels)
    np.testing.assert_allclose(load(channels, "S,T,N,U", subcarriers=subcarriers), expected, atol=1e-12)


@pytest.mark.parametrize(
    "stored",
    [
        lambda delay: delay,  # Sionna's [batch, rx, tx, path]
        lambda delay: delay[:, :, None, :, None, :, None],
        lambda delay: delay[:, :, None, :, None, :, None].repeat(8, 4),  # QuaDRiGa's, for each antenna
        lambda delay: delay[:, :, 1],
        lambda delay: delay[:, :, 1].T,
    ],
)
def test_delays_find_their_axes(stored):
    coefficients = noise(3, 4, 1, 2, 8, 5, 6)  # [batch, rx, rx_ant, tx, tx_ant, path, time]
    delay = np.random.default_rng(1).uniform(0, 1e-7, (3, 4, 2, 5))
    delay[0, 1, :, 4], delay[1, 2, :, 3] = -1, np.nan  # paths that are not there
    turn = np.exp(-2j * np.pi * np.multiply.outer([-1e8, 0, 1e8], delay[:, :, 1]))
    turn = np.where(delay[:, :, 1] >= 0, turn, 0)
    expected = np.einsum("ksul,sunl->sknu", turn, coefficients[:, :, 0, 1, :, :, 2])
    data, band = {"a": coefficients, "tau": stored(delay)}, {"subcarriers": 3, "bandwidth_ghz": 0.3}
    np.testing.assert_allclose(load(data, "S,U,1,N,L,2", delays="tau", **band), expected, atol=1e-9)
    np.testing.assert_allclose(load(data, "S,U,1,N,L,2", delays="tau", users=2, **band), expected[..., :2])


def test_ambiguous_delays_are_refused(refused):
    def with_delays(delay, axes="S,U,N,L"):
        return lambda: load({"h": noise(4, 4, 8, 3), "tau": delay}, axes, delays="tau")

    refused(with_delays(np.zeros((4, 3))), "of length 1 where")  # for each sample, or each user?
    refused(with_delays(np.zeros((4, 4, 2))), "[4, 4, 2]")
    refused(with_delays(np.full(3, 250.0)), "seconds")
    refused(with_delays(np.zeros(3), "S,U,N,K"), "--delays does not apply")


@pytest.mark.parametrize("scale", [1, 1e-170])
def test_a_users_antennas_are_combined_for_the_whole_band(scale):
    H = noise(2, 5, 3, 8, 4)
    combined = load(H * scale, "S,K,R,N,U") / scale
    for sample, user in np.ndindex(2, 4):
        _, values, rows = np.linalg.svd(H[sample, ..., user].swapaxes(0, 1).reshape(3, -1))
        ratio = combined[sample, ..., user].ravel() / (values[0] * rows[0])
        np.testing.assert_allclose(ratio, ratio[0] / abs(ratio[0]))


def test_a_pick_is_checked_and_is_part_of_the_identity(tmp_path, refused):
    H = noise(2, 3, 8, 4)
    H[1, 2, 5, 0] = np.nan
    np.save(tmp_path / "H.npy", H)
    files = [ChannelFile(str(tmp_path / "H.npy"), axes=f"S,{pick},N,U", domain="beam") for pick in (0, 1)]
    assert len({open_source(file, {}, 0).fingerprint for file in files}) == 2
    refused(lambda: load(H, "S,2,N,U"), "NaN", "[1, 2, 5, 0]")
    refused(lambda: load(H, "S,3,N,U"), "entry 3", "0 to 2")
    refused(lambda: load(H, "S,-1,N,U"), "--axes")
    refused(lambda: load(H, "K,T,N,U"), "only one of")


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_cells_struct_arrays_and_sparse_matrices(tmp_path, channels, refused, version):
    path, thin = tmp_path / "H.mat", channels[0, 0] * (channels[0, 0].real > 0)
    users = [{"channel": user, "loc": np.ones((1, 3))} for user in channels[0].T]
    save_matlab(
        path,
        version,
        H=list(channels),
        set=[{"user": users}],
        list=tuple(users),
        thin=scipy.sparse.csc_array(thin),
    )
    assert np.array_equal(load(path, "S,K,N,U", variable="H{:}"), channels)
    assert np.array_equal(load(path, "S,K,N,U", variable="H{2:end}"), channels[1:])
    for variable in ("H{3}", "H{1, 3}", "H{end}"):
        assert np.array_equal(load(path, "K,N,U", variable=variable), channels[2:])
    for variable in ("set{1}.user{:}.channel", "list(:).channel", "set{1}(1).user{:}.channel"):
        assert np.array_equal(load(path, "U,N,K", variable=variable), channels[:1])
    assert np.array_equal(load(path, "N,U", variable="thin")[0, 0], thin)
    source = open_source(ChannelFile(str(path), "list(:).channel", "U,N,K", "beam"), {"users": 2}, 0)
    assert torch.equal(pickle.loads(pickle.dumps(source)).batch(0, 3), source.batch(0, 3))

    refused(lambda: load(path, "K,N,U", variable="H{0}"), "1×3", "count from 1")
    refused(lambda: load(path, "K,N,U", variable="H{4}"), "1×3")
    refused(lambda: load(path, "K,N,U", variable="set"), '--variable "set{1}.user{:}.channel"')


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_members_may_differ_in_their_paths_only(tmp_path, refused, version):
    h, delay = noise(3, 8, 4), np.random.default_rng(0).uniform(0, 1e-8, (3, 1, 4))
    h[0, :, 2:] = h[1] = 0
    users = tuple({"h": h[u, :, :n], "tau": delay[u, :, :n]} for u, n in enumerate([2, 0, 4]))
    save_matlab(tmp_path / "c.mat", version, c=users)
    H = load(tmp_path / "c.mat", "U,N,L", variable="c(:).h", delays="c(:).tau", subcarriers=4)
    np.testing.assert_allclose(H, load({"h": h, "tau": delay}, "U,N,L", delays="tau", subcarriers=4))
    refused(lambda: load(tmp_path / "c.mat", "U,N,K", variable="c(:).h"), "differ in their length along K")


def test_files_that_matlab_wrote_read_as_with_scipy():
    def compare(contents, name, value):
        if scipy.sparse.issparse(value):
            value = value.toarray()
        if not isinstance(value, np.ndarray) or type(value).__name__.startswith("Matlab"):
            return 0
        if value.dtype.names:
            members = enumerate(value.ravel("F"), 1)
            return sum(compare(contents, f"{name}({n}).{f}", m[f]) for n, m in members for f in m.dtype.names)
        if value.dtype == object:
            return sum(compare(contents, f"{name}{{{n}}}", m) for n, m in enumerate(value.ravel("F"), 1))
        if value.dtype.kind in "fcui" and value.size:
            assert np.array_equal(find_array(contents, name).read(), value), name
        return value.dtype.kind in "fcui"

    files = sorted((Path(scipy.io.matlab.__file__).parent / "tests/data").glob("test*_[4-7].*.mat"))
    if not files:
        pytest.skip("this SciPy has no test data")
    compared = 0
    for file in (file for file in files if "hdf5" not in file.name):
        with warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(file)
        compared += sum(compare(read_contents(file), *variable) for variable in variables.items())
    assert compared > 30


def test_a_folder_is_stacked_in_the_order_of_its_numbers(tmp_path, refused):
    H = noise(12, 8, 2)
    for user, values in enumerate(H):
        scipy.io.savemat(tmp_path / f"ue{user}.mat", {"H": values, "position": np.ones(3)})
    (tmp_path / "README.txt").write_text("notes")
    assert np.array_equal(load(tmp_path, "U,N,K", variable="H")[0], H.T)
    assert np.array_equal(load(list(H), "U,N,K")[0], H.T)
    scipy.io.savemat(tmp_path / "ue3.mat", {"H": H[3, :7]})
    refused(lambda: load(tmp_path, "U,N,K"), "differ in their length along N")
    scipy.io.savemat(tmp_path / "positions.mat", {"H": H[0]})
    refused(lambda: load(tmp_path, "U,N,K"), "several kinds", "positions.mat")


@pytest.mark.parametrize("split", ["all", "train", "validation", "test"])
def test_a_pool_never_gives_a_silent_or_repeated_user(split):
    pool = noise(60, 8)
    pool[[0, 8, 19, 33]], pool[[9, 28, 59]] = 0, pool[[1, 1, 30]]
    with pytest.warns(UserWarning, match="3 of the 60 users .* repeat an earlier user"):
        H = load(pool, "U,N", users=2, samples=400, split=split)
    places = {"all": range(10), "train": range(8), "validation": [8], "test": [9]}[split]
    usable = [row for row in range(60) if row % 10 in places and row not in (0, 8, 19, 33, 9, 28, 59)]
    assert set(H[:, 0, 0].ravel()) == set(pool[usable, 0])
    assert (H[..., 0] != H[..., 1]).all()


def test_one_user_twice_in_a_sample_is_warned_of(channels):
    channels[1, ..., 3] = channels[1, ..., 0]
    with pytest.warns(UserWarning, match="1 of the first 3 sample.* one user twice"):
        beamsel.load(channels)


@pytest.mark.parametrize("error", [MemoryError(), OSError(12, "Cannot allocate memory")])
def test_lack_of_memory_is_not_called_damage(tmp_path, channels, monkeypatch, refused, error):
    def fail(*_):
        raise error

    np.savez(tmp_path / "H.npz", H=channels)
    monkeypatch.setattr(numpy_files, "_read_member", fail)
    refused(lambda: load(tmp_path / "H.npz", "S,K,N,U"), "ran out of memory")


def test_the_array_must_fit_the_file(channels, refused):
    refused(lambda: beamsel.load(channels, array="4x8"), "32 elements", "has 16")
    refused(lambda: beamsel.load(channels, element_order="sionna"), "--element-order", "beams")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sizes", [(256, 2, 8), (64, 16, 4), (16, 4, 2)])
@pytest.mark.parametrize("shape", [{}, {"polarizations": 2}])
def test_right_channels_raise_no_warning(root, lens, sizes, shape):
    system = dict(zip(("antennas", "subcarriers", "users"), sizes, strict=True)) | shape
    to_beams = np.kron(np.eye(len(shape) + 1), lens(sizes[0] // (len(shape) + 1)))
    for H in (beamsel.generate(6, **system), beamsel.load(root / "examples/munich_paths.npz", **system)):
        assert torch.equal(beamsel.load(H, **shape), H)
        antennas = to_beams.conj().T @ H.numpy()
        np.testing.assert_allclose(beamsel.load(antennas, domain="antenna", **shape), H, atol=1e-5)


def test_paths_of_equal_power_do_not_pass_for_subcarriers():
    sine = np.random.default_rng(0).uniform(-1, 1, (20, 1, 4))
    paths = np.exp(1j * np.pi * np.arange(32)[:, None] * sine) / np.sqrt(32)
    with pytest.warns(UserWarning, match="one direction of its own"):
        load(paths, "U,N,K", domain="antenna")


@pytest.mark.parametrize(
    ("lines", "settings", "words"),
    [
        (4, {"array": "8x4"}, "4 lines of 8"),
        (16, {"polarizations": 2}, "come in pairs"),
        (4, {"array": "4x8"}, None),
        (4, {"array": "8x4", "element_order": "sionna"}, None),
    ],
)
def test_an_array_that_is_described_wrongly_is_warned_of(lines, settings, words):
    across, along = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 24, 1, 1))
    phase = across * np.arange(lines)[:, None] + along * np.arange(32 // lines)
    pool = np.exp(2j * np.pi * phase).reshape(24, 32) / np.sqrt(32)
    found = open_source(
        ChannelFile(pool, axes="U,N", domain="antenna", element_order=settings.get("element_order")),
        {"users": 2} | {name: value for name, value in settings.items() if name != "element_order"},
        0,
    ).warnings
    assert [words in warning for warning in found] == [True] if words else not found


def test_delays_given_as_an_array_are_told_the_way_in(refused):
    refused(lambda: load(noise(2, 8, 3), "U,N,L", delays=np.zeros((2, 3))), "delays='tau'")
