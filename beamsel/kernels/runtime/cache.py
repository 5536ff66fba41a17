"""Numba's cache of compiled kernels, changed where it is slow, stale or can hang."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

from beamsel.storage import is_writable


class _Locator:
    """Goes before each of Numba's locators, which offer NUMBA_CACHE_DIR, __pycache__ and the user's cache."""

    get_cache_path: Any

    def ensure_cache_path(self) -> None:
        # Numba's own probe uses `tempfile`, which on Windows retries a read-only folder almost for ever.
        if not is_writable(Path(self.get_cache_path())):
            raise PermissionError(self.get_cache_path())

    def get_source_stamp(self) -> str:
        # Numba watches a kernel's own file only, although code from the others is compiled into it.
        return _sources_hash()


class _Files(caching.CompileResultCacheImpl):
    _locator_classes: Any = [
        type(locator.__name__, (_Locator, locator), {})
        for locator in caching.CompileResultCacheImpl._locator_classes
    ]


class KernelCache(caching.FunctionCache):
    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler. Finished code needs only the memory manager.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@cache
def _sources_hash() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
