"""The teacher's beams, kept on disk one batch to a file.

A batch is labelled when it is first needed, so an interrupted run loses at most that batch,
processes share the work, and a damaged file costs only its own labels.
"""

import hashlib
import io
import os
import zipfile
import zlib
from functools import cache
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.methods.finding import built_in, require_support
from beamsel.problem.solution import Selection
from beamsel.runs.config import library_versions
from beamsel.storage import write_bytes, write_text
from beamsel.tensors import Beams, as_beams
from beamsel.training.batches import ChannelBatch

FORMAT_VERSION = 1
_PACKAGE = Path(__file__).parents[1]
_UNRELATED_CODE = ("cli", "report", "runs", "study")


def usable_cache(folder: Path | None) -> Path:
    """The given folder, or else the user's cache, once it is known to take files."""
    folder = folder or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "beamsel", "labels")
    try:
        write_text(folder / "beamsel-labels.txt", "Labels that beamsel makes again if they are deleted.\n")
    except OSError as error:
        raise InputError(
            f"cannot keep labels in {folder}, which takes no files; give a folder to --cache"
        ) from error
    return folder


def labels(batch: ChannelBatch, method: str, folder: Path) -> Beams:
    H, problem, teacher = batch.H, batch.problem, built_in(method)
    identity = repr((FORMAT_VERSION, batch.key, method, problem, teacher.sha256))
    key = hashlib.sha256(identity.encode()).hexdigest()
    path = folder / _code_hash()[:16] / f"{key[:32]}.npz"
    try:
        with np.load(path, allow_pickle=False) as stored:
            if str(stored["key"]) == key and stored["beams"].shape == (len(H), problem.rf_chains):
                return as_beams(stored["beams"], H)
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, TypeError, zipfile.BadZipFile, zlib.error):
        pass  # missing or damaged: label again
    require_support(teacher, problem)
    solution = teacher.solve(H, problem)
    assert isinstance(solution, Selection)
    beams = solution.beams
    buffer = io.BytesIO()
    np.savez(buffer, format_version=FORMAT_VERSION, key=key, beams=beams.cpu().numpy())
    write_bytes(path, buffer.getvalue())
    return beams


@cache
def _code_hash() -> str:
    """Any change to the code or libraries that make channels and labels starts a new cache."""
    digest = hashlib.sha256(repr(library_versions()).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        if path.relative_to(_PACKAGE).parts[0] not in _UNRELATED_CODE:
            digest.update(path.read_bytes())
    return digest.hexdigest()
