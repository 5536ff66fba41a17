"""Every format of arrays, whole and damaged."""

import gzip
import pickle
import shutil
import struct
import subprocess

import h5py
import numpy as np
import pytest
import scipy.io
import torch

import beamsel
from beamsel.errors import InputError
from beamsel.files import numpy_files
from beamsel.files.formats import read_contents

MATLAB_ORDER = {"axes": "N,U,K,S", "domain": "beam"}


def compound(H):
    return np.ascontiguousarray(H.T).view([("real", "f8"), ("imag", "f8")])


def plain_hdf5(path, H):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/H", data=H, compression="gzip")
        file["note"] = "text"


def matlab_v73(path, H):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = compound(H)
        file["H"].attrs["MATLAB_class"] = np.bytes_("double")
        file["#refs#/a"] = np.ones((3, 3))


def octave_hdf5(path, H):
    with h5py.File(path, "w") as file:
        file["H/type"], file["H/value"] = np.bytes_("complex matrix"), compound(H)
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1


def octave_text(path, H):
    head = f"# name: H\n# type: complex matrix\n# ndims: 4\n {' '.join(map(str, H.shape))}\n"
    path.write_text(head + "".join(f" ({z.real!r},{z.imag!r})\n" for z in H.ravel("F").tolist()))


def octave_binary(path, H):
    head = b"Octave-1-L\0" + struct.pack(
        "<i1siBBi14s5iB", 1, b"H", 0, 0, 255, 14, b"complex matrix", -4, *H.shape, 7
    )
    path.write_bytes(head + H.tobytes("F"))


def octave_zipped(path, H):
    octave_binary(path, H)
    path.write_bytes(gzip.compress(path.read_bytes()))


WRITERS = {
    "H.npy": np.save,
    "stored.npz": lambda path, H: np.savez(path, H=H, note="text", snr_db=np.arange(4)),
    "compressed.npz": np.savez_compressed,
    "tensor.pt": lambda path, H: torch.save(torch.from_numpy(H.conj()).requires_grad_().conj(), path),
    "dict.pt": lambda path, H: torch.save({"data": {"H": torch.from_numpy(H)}, "users": 4}, path),
    "old.pt": lambda path, H: torch.save(torch.from_numpy(H), path, _use_new_zipfile_serialization=False),
    "plain.h5": plain_hdf5,
    "v6.mat": lambda path, H: scipy.io.savemat(path, {"fc": 28e9, "a_long_name": H, "note": "text"}),
    "v7.mat": lambda path, H: scipy.io.savemat(path, {"H": H}, do_compression=True),
    "struct.mat": lambda path, H: scipy.io.savemat(path, {"data": {"H": H, "fc": 28e9}}),
    "v73.mat": matlab_v73,
    "octave_hdf5.mat": octave_hdf5,
    "octave_text.mat": octave_text,
    "octave_binary.mat": octave_binary,
    "octave_zipped.mat": octave_zipped,
}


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


def test_a_cell_array_gets_a_remedy(tmp_path, channels, refused):
    cells = np.empty(3, object)
    cells[:] = list(channels)
    scipy.io.savemat(tmp_path / "H.mat", {"H": cells})
    refused(lambda: beamsel.load(tmp_path / "H.mat"), "cell array", "cat")


OCTAVE_FORMS = ["text", "binary", "float-binary", "hdf5", "v6", "v7", "zip"]


@pytest.mark.filterwarnings("ignore:user power")
def test_a_whole_octave_workspace_in_every_form(tmp_path):
    if shutil.which("octave") is None:
        pytest.skip("Octave is not installed")
    script = """
        H = reshape((1:96) + 1i * (96:-1:1) / 2, 8, 2, 3, 2); flat = H(:, :, 1, 1); data.inner.H = H;
        re = single(real(H)); im = single(imag(H)); beams = int32([1 2 3; 4 5 6]); count = uint8(3);
        a_cell = {flat, 'a'}; a_list(2).x = flat; a_range = 1:4; a_flag = true; a_mask = [true false];
        a_text = 'text'; an_eye = eye(2); an_empty = []; a_complex = 2i; Hs = single(H);
        save -binary single_binary.mat Hs; save -text single_text.mat Hs; save -v4 v4.mat flat; clear Hs
    """
    script += "".join(f"save -{form} {form}.mat;" for form in OCTAVE_FORMS)
    script += "a_handle = @(x) x + count; save -binary handle_binary.mat; save -text handle_text.mat;"
    script += "a_sparse = speye(2); save -binary sparse.mat"
    subprocess.run(["octave", "--norc", "--eval", script], cwd=tmp_path, check=True, capture_output=True)

    values = np.arange(1, 97) + 0.5j * np.arange(96, 0, -1)
    expected = values.reshape(8, 2, 3, 2, order="F").transpose(3, 2, 0, 1)
    for form in [*OCTAVE_FORMS, "handle_binary", "handle_text"]:
        path = tmp_path / f"{form}.mat"
        for variable in ("H", "data.inner.H", "re,im"):
            assert np.array_equal(beamsel.load(path, variable=variable, **MATLAB_ORDER), expected), form
        assert np.array_equal(beamsel.load(path, variable="flat", **MATLAB_ORDER), expected[:1, :1]), form
        contents = read_contents(path)
        assert contents.arrays["beams"].read().tolist() == [[1, 2, 3], [4, 5, 6]], form
        assert contents.texts["a_text"] == "text", form
    for form in ("single_binary", "single_text"):
        H = beamsel.load(tmp_path / f"{form}.mat", **MATLAB_ORDER)
        assert H.dtype == torch.complex64
        assert np.array_equal(H, expected)
    assert np.array_equal(beamsel.load(tmp_path / "v4.mat", **MATLAB_ORDER), expected[:1, :1])
    with pytest.raises(InputError, match="a_sparse.*save -v7"):
        beamsel.load(tmp_path / "sparse.mat")


@pytest.mark.filterwarnings("ignore:user power")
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
