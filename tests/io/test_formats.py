"""Every format of arrays, whole and damaged."""

import gzip
import pickle
import shutil
import subprocess

import h5py
import numpy as np
import pytest
import scipy.io
import torch

import beamsel
from beamsel.io import numpy_files
from beamsel.io.cells import find_array
from beamsel.io.formats import read_contents
from tests.io.writers import WRITERS

MATLAB_ORDER = {"axes": "N,U,K,S", "domain": "beam"}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path, channels):
    WRITERS[request.param](tmp_path / request.param, channels.transpose(2, 3, 1, 0).copy())
    return tmp_path / request.param


def test_every_format_loads_exactly_and_in_part(path, channels):
    assert np.array_equal(beamsel.load(path, **MATLAB_ORDER), channels)
    largest = max(read_contents(path).arrays.values(), key=lambda array: array.nbytes)
    rows = np.array([0, 1, 3])
    taken = pickle.loads(pickle.dumps(largest)).take(1, rows)
    assert np.array_equal(taken, channels.transpose(2, 3, 1, 0)[:, rows])


@pytest.mark.parametrize("kept", [0, 0.0005, 0.01, 0.5, 0.995])
def test_a_truncated_file_is_refused(path, refused, kept):
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * kept)])
    refused(lambda: beamsel.load(path, **MATLAB_ORDER), path.name)


def test_a_large_npz_is_mapped(tmp_path, channels, monkeypatch):
    monkeypatch.setattr(numpy_files, "_ALWAYS_CHECKED_BYTES", 0)
    np.savez(tmp_path / "H.npz", first=np.arange(3), H=np.asfortranarray(channels))
    assert isinstance(read_contents(tmp_path / "H.npz").arrays["H"], numpy_files.Mapped)
    assert np.array_equal(beamsel.load(tmp_path / "H.npz", axes="SKNU", domain="beam"), channels)


def test_a_header_that_promises_too_much_allocates_nothing(tmp_path, refused):
    with (tmp_path / "H.npy").open("wb") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (256, 8, 128, 10**9)}
        np.lib.format.write_array_header_1_0(file, header)
    refused(lambda: beamsel.load(tmp_path / "H.npy", **MATLAB_ORDER), "truncated")


class MakesFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.mkdir, ()


@pytest.mark.parametrize("name", ["H.npy", "H.npz", "H.pt"])
def test_loading_runs_no_code(tmp_path, refused, name):
    objects = np.array([MakesFolder(tmp_path / "ran")])
    save = {"H.npy": np.save, "H.npz": np.savez, "H.pt": lambda path, value: torch.save(value, path)}[name]
    save(tmp_path / name, objects)
    refused(lambda: beamsel.load(tmp_path / name, **MATLAB_ORDER), "could run code")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "data", "phrase"),
    [
        ("H.npy", b"<html>Not found</html>", "not a .npy file"),
        ("H.mat", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("H.bin", bytes(range(256)), "no format"),
        ("H.csv.gz", gzip.compress(b"user,gain", mtime=0), "unpack"),  # workers must agree on the id
        ("H.xls", b"\xd0\xcf\x11\xe0\xa1", "save it as CSV"),
    ],
)
def test_other_files_get_a_remedy(tmp_path, refused, name, data, phrase):
    refused(lambda: beamsel.load(tmp_path / name), "no file")
    (tmp_path / name).write_bytes(data)
    refused(lambda: beamsel.load(tmp_path / name), phrase)


OCTAVE_FORMS = ["text", "binary", "float-binary", "hdf5", "v6", "v7", "zip"]


@pytest.mark.filterwarnings("ignore::beamsel.errors.InputWarning")
def test_a_whole_octave_workspace_in_every_form(tmp_path):
    if shutil.which("octave") is None:
        pytest.skip("Octave is not installed")
    script = """
        H = reshape((1:96) + 1i * (96:-1:1) / 2, 8, 2, 3, 2); flat = H(:, :, 1, 1); data.inner.H = H;
        re = single(real(H)); im = single(imag(H)); beams = int32([1 2 3; 4 5 6]); count = uint8(3);
        a_cell = {flat, 'a'}; a_list(2).x = flat; a_range = 1:4; a_flag = true; a_mask = [true false];
        a_text = ['two'; 'row']; an_eye = eye(2); an_empty = []; a_complex = 2i;
        cells = {H(:, :, :, 1), H(:, :, :, 2)}; set{1}.user(2).h = cells{2}; set{1}.user(1).h = cells{1};
        many = num2cell(reshape(1:12, 3, 4)); thin = sparse(flat); thin(2, 1) = 0; Hs = single(H);
        save -binary single_binary.mat Hs; save -text single_text.mat Hs; save -v4 v4.mat flat; clear Hs
    """
    script += "".join(f"save -{form} {form}.mat;" for form in OCTAVE_FORMS)
    script += "a_handle = @(x) x + count; save -binary handle_binary.mat; save -text handle_text.mat;"
    subprocess.run(["octave", "--norc", "--eval", script], cwd=tmp_path, check=True, capture_output=True)

    values = np.arange(1, 97) + 0.5j * np.arange(96, 0, -1)
    expected = values.reshape(8, 2, 3, 2, order="F").transpose(3, 2, 0, 1)
    for form in [*OCTAVE_FORMS, "handle_binary", "handle_text"]:
        path = tmp_path / f"{form}.mat"
        for variable in ("H", "data.inner.H", "re,im"):
            assert np.array_equal(beamsel.load(path, variable=variable, **MATLAB_ORDER), expected), form
        assert np.array_equal(beamsel.load(path, variable="flat", **MATLAB_ORDER), expected[:1, :1]), form
        for variable in ("cells{:}", "set{1}.user(:).h"):
            assert np.array_equal(
                beamsel.load(path, variable=variable, axes="S,N,U,K", domain="beam"), expected
            )
        contents = read_contents(path)
        assert find_array(contents, "many{2,:}").read().ravel().tolist() == [2, 5, 8, 11], form
        assert np.array_equal(contents.arrays["thin"].read(), expected[0, 0] * (expected[0, 0].real != 2)), (
            form
        )
        assert contents.arrays["beams"].read().tolist() == [[1, 2, 3], [4, 5, 6]], form
        assert contents.texts["a_text"] == "two\nrow", form
    for form in ("single_binary", "single_text"):
        H = beamsel.load(tmp_path / f"{form}.mat", **MATLAB_ORDER)
        assert H.dtype == torch.complex64
        assert np.array_equal(H, expected)
    assert np.array_equal(beamsel.load(tmp_path / "v4.mat", **MATLAB_ORDER), expected[:1, :1])


@pytest.mark.filterwarnings("ignore::beamsel.errors.InputWarning")
def test_files_from_matlab_octave_and_sionna(shared_data):
    folder = shared_data / "formats"
    expected = np.load(folder / "H4d.npy").transpose(3, 2, 0, 1)
    for form in ("v6", "v7", "hdf5", "text"):
        assert np.array_equal(beamsel.load(folder / f"H4d_{form}.mat", **MATLAB_ORDER), expected)
        assert np.array_equal(
            beamsel.load(folder / f"H3d_{form}.mat", axes="N,U,K", domain="beam"), expected[:1]
        )
    assert beamsel.load(folder / "matlab_v73.mat", axes="S,U,N", domain="antenna").shape == (100, 1, 36, 8)
    H = beamsel.load(folder / "sionna_umi.npy", axes="S,U,N,K", domain="antenna", normalize="user")
    assert H.shape == (4, 16, 32, 4)
    assert H.abs().square().sum(2).mean(1).numpy() == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, False, True, "best-effort"])
def test_an_hdf5_file_that_this_process_holds_open(tmp_path, channels, mode, locking):
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file["H"] = channels
        assert np.array_equal(beamsel.load(tmp_path / "H.h5", axes="SKNU", domain="beam"), channels)
    with h5py.File(tmp_path / "H.h5", mode, locking=locking) as file:
        assert np.array_equal(beamsel.load(tmp_path / "H.h5", axes="SKNU", domain="beam"), channels)
        assert file["H"].shape == channels.shape


@pytest.mark.parametrize("protocol", [3, 4, 5])
@pytest.mark.parametrize("zipped", [True, False])
def test_every_pickle_protocol_loads_tensors_and_runs_no_code(tmp_path, channels, refused, protocol, zipped):
    path, options = tmp_path / "H.pt", {"pickle_protocol": protocol, "_use_new_zipfile_serialization": zipped}
    H = torch.from_numpy(channels)
    torch.save({"note": "torch", "list": list(H.abs()), "H": H, "again": H, "users": 4}, path, **options)
    assert np.array_equal(beamsel.load(path, variable="again", axes="SKNU", domain="beam"), channels)
    torch.save({"H": H, "other": MakesFolder(tmp_path / "ran")}, path, **options)
    refused(lambda: beamsel.load(path), "could run code")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("version", ["4", "5", "7.3"])
def test_text_of_several_rows(tmp_path, version):
    rows = ["first ", "second"]
    if version == "7.3":
        with h5py.File(tmp_path / "t.mat", "w") as file:
            file["text"] = np.array([list(map(ord, row)) for row in rows], "u2").T
            file["text"].attrs["MATLAB_class"] = np.bytes_("char")
    else:
        scipy.io.savemat(tmp_path / "t.mat", {"text": np.array(rows)}, format=version)
    assert read_contents(tmp_path / "t.mat").texts == {"text": "first \nsecond"}
