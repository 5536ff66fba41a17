"""Writing a source's channels as a dataset that describes itself."""

import errno
import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from beamsel.channels.sources.source import ChannelSource
from beamsel.errors import InputError, WriteError, require_integer
from beamsel.io.dataset import Entries, describing_entries, label_name
from beamsel.io.writers import write_hdf5, write_matlab, write_npz
from beamsel.storage import atomic_path
from beamsel.tensors import Channels

_WRITERS = {".npz": write_npz, ".mat": write_matlab, ".h5": write_hdf5, ".hdf5": write_hdf5}
_BATCH_BYTES = 32 << 20


def write_dataset(
    path: str | os.PathLike[str],
    source: ChannelSource,
    samples: int,
    settings: dict[str, Any],
    label: Callable[[Channels, int], dict[str, Tensor]] | None = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
    device: torch.device | str = "cpu",
) -> None:
    """Write the first `samples` channels, a batch at a time, in the format of the path's suffix.

    `label(H, first_sample)` gives each method's beams for a batch. `progress` is told the size of each
    batch once it is written. A .mat file follows MATLAB's habits: H is N×U×K×S, and beams count from 1.
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path} names no format that can be written; end it in {', '.join(_WRITERS)}")
    require_integer("samples", samples)
    source.require_samples(samples)
    system = source.system
    shape = samples, system.subcarriers, system.antennas, system.users
    sample_bytes = 8 * system.subcarriers * system.antennas * system.users
    axes, index_base = ("N,U,K,S", 1) if suffix == ".mat" else ("S,K,N,U", 0)
    entries = describing_entries(system, settings, axes, index_base)
    labels: dict[str, list[np.ndarray]] = defaultdict(list)

    def batches() -> Iterator[np.ndarray]:
        step = max(_BATCH_BYTES // sample_bytes, 1)
        for start in range(0, samples, step):
            H = source.batch(start, min(start + step, samples), device)
            yield H.numpy(force=True)  # written before it is labelled, so a method cannot alter the file
            for method, beams in (label(H, start) if label else {}).items():
                labels[method].append(beams.numpy(force=True) + index_base)
            if len({label_name(method) for method in labels}) < len(labels):
                raise InputError(
                    f"two of the labels {', '.join(labels)} share a name in the file; rename one"
                )
            if progress:
                progress(len(H))

    def remaining_entries() -> Entries:
        return entries | {label_name(method): np.concatenate(parts) for method, parts in labels.items()}

    try:
        _require_free(path, overwrite)
        with atomic_path(path) as partial:
            _require_space(path, samples * sample_bytes)
            _WRITERS[suffix](partial, shape, batches(), remaining_entries)
            _require_free(path, overwrite)
    except WriteError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno or errno.EIO)
        raise WriteError(
            f"{path} cannot be written ({cause}); free some space or choose another place"
        ) from error


def _require_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or add --overwrite")


def _require_space(path: Path, needed: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if needed > free:
        raise WriteError(
            f"{path} needs {needed / 2**30:,.1f} GiB, and {free / 2**30:,.1f} GiB are free; lower --samples"
        )
