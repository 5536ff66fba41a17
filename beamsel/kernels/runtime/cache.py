"""Compiled kernels on disk, one file for each kernel and signature.

Numba's own cache stops at a damaged file or a full disk, watches only a kernel's own source file, imports the
whole compiler to load finished code, and can hang on a read-only folder in Windows.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from beamsel.errors import warn
from beamsel.storage import atomic_path

_KERNELS = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
_reduce, _rebuild, _start_allocator = CompileResult._reduce, CompileResult._rebuild, rtsys.initialize


class KernelCache:
    """Takes the place of a dispatcher's own cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(inspect.getfile(function))
        self._name = f"{self._source.stem}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None unless a whole file was made from today's sources. Damaged machine code could crash."""
        for path in self._paths(signature, context):
            try:
                stored = path.read_bytes()
            except OSError:
                continue
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == self._checksum(path, code):
                _start_allocator(context)
                return _rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        code = dumps(_reduce(result))
        for path in self._paths(signature, result.target_context):
            with contextlib.suppress(OSError):
                with atomic_path(path) as partial:
                    partial.write_bytes(self._checksum(path, code) + code)
                return
        _warn_of_unsaved(folders()[-1])

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        versions = sys.version, numba.__version__, llvmlite.__version__
        key = repr((self._source, signature, context.codegen().magic_tuple(), versions))
        name = f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"
        return [folder / name for folder in folders()]

    def _checksum(self, path: Path, code: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + _sources() + code).digest()


def folders() -> list[Path]:
    """The first one that takes a file keeps it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "beamsel")]
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's raises)
    return [_KERNELS / "__pycache__", Path(users_cache, "beamsel", "kernels")]


@cache
def _sources() -> bytes:
    """Of all kernels, since code from one file is compiled into those of others."""
    return b"".join(path.read_bytes() for path in sorted(_KERNELS.rglob("*.py")))


@cache
def _warn_of_unsaved(folder: Path) -> None:
    warn(
        f"the compiled kernels cannot be kept in {folder}, so the next run will compile them again; "
        "free some space, or set NUMBA_CACHE_DIR to a folder that takes files"
    )
