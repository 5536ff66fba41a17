"""Each format, written as its own program does. A writer takes a path and a complex128 array."""

import gzip
import struct

import h5py
import numpy as np
import scipy.io
import scipy.sparse
import torch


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
    head = f"# name: H\n# type: complex matrix\n# ndims: {H.ndim}\n {' '.join(map(str, H.shape))}\n"
    path.write_text(head + "".join(f" ({z.real!r},{z.imag!r})\n" for z in H.ravel("F").tolist()))


def octave_binary(path, H):
    head = b"Octave-1-L\0" + struct.pack(
        f"<i1siBBi14s{H.ndim + 1}iB", 1, b"H", 0, 0, 255, 14, b"complex matrix", -H.ndim, *H.shape, 7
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


def cells(members):
    array = np.empty((1, len(members)), object)
    for number, member in enumerate(members):
        array[0, number] = member
    return array


def matlab_v73_value(file, group, name, value):
    """A dict is a struct, a list a cell array, and a tuple of dicts a struct array."""

    def references(members):
        folder = file.require_group("#refs#").create_group(str(len(file["#refs#"])))
        nodes = [matlab_v73_value(file, folder, str(at), member) for at, member in enumerate(members)]
        return np.array([[node.ref] for node in nodes], h5py.ref_dtype)

    kind = {dict: "struct", tuple: "struct", list: "cell"}.get(type(value), "double")
    if isinstance(value, dict):
        node = group.create_group(name)
        for key, entry in value.items():
            matlab_v73_value(file, node, key, entry)
    elif isinstance(value, tuple):
        node = group.create_group(name)
        for key in value[0]:
            node[key] = references([member[key] for member in value])
    elif isinstance(value, list):
        node = group.create_dataset(name, data=references(value))
    elif scipy.sparse.issparse(value):
        node = group.create_group(name)
        node.update(data=compound(value.data), ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
    elif value.size == 0:
        node = group.create_dataset(name, data=np.array(value.shape, "u8"))
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        node = group.create_dataset(name, data=compound(value) if np.iscomplexobj(value) else value.T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_matlab(path, version, **variables):
    def for_scipy(value):
        if isinstance(value, dict):
            return {key: for_scipy(entry) for key, entry in value.items()}
        if isinstance(value, tuple):
            records = np.empty((1, len(value)), [(key, object) for key in value[0]])
            for key in value[0]:
                records[key] = cells([for_scipy(member[key]) for member in value])
            return records
        return cells([for_scipy(member) for member in value]) if isinstance(value, list) else value

    if version != "7.3":
        return scipy.io.savemat(path, for_scipy(variables), do_compression=version == "7")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            matlab_v73_value(file, file, name, value)
