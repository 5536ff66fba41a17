"""Compiling with Numba's public names alone. It is slower than `compiler`, and keeps nothing on disk."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from beamsel.kernels.runtime import instructions  # noqa: F401 (it registers the vector operations)

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set")

OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def declare(kernel: Callable[..., Any], function: Callable[..., Any]) -> None:
    """Make a call of `kernel` in compiled code run `function`."""
    overload(kernel, jit_options=OPTIONS, strict=False)(lambda *_: function)


def dispatcher(function: Callable[..., Any]) -> Any:
    return numba.njit(nogil=True, **OPTIONS)(function)
