"""The `compiled` decorator. Numba is imported when the first kernel is needed, and not before."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from types import ModuleType
from typing import Any

from beamsel.errors import InputError, InputWarning

Function = Callable[..., Any]
Call = tuple[Function, tuple[Any, ...]]

_undeclared: list[tuple[Function, Function]] = []
_dispatchers: dict[Function, Any] = {}
_declaring = threading.Lock()
_recordings: list[list[Call]] = []


def compiled(function: Function) -> Function:
    """A kernel, which Python and other kernels can call with positional arguments. It releases the GIL."""

    @wraps(function)
    def kernel(*arguments: Any) -> Any:
        if _recordings:
            return _recordings[-1].append((function, arguments))
        return dispatcher(function)(*arguments)

    _undeclared.append((kernel, function))
    return kernel


@contextmanager
def recording() -> Iterator[list[Call]]:
    """Inside, kernels are listed and not run."""
    _recordings.append([])
    try:
        yield _recordings[-1]
    finally:
        _recordings.pop()


def dispatcher(function: Function) -> Any:
    """Numba's object that compiles `function` for the types of each call."""
    with _declaring:
        if function not in _dispatchers:
            compiler = cached_compiler() or _plain_compiler()
            while _undeclared:
                compiler.declare(*_undeclared.pop())
            _dispatchers[function] = compiler.dispatcher(function)
        return _dispatchers[function]


@cache
def cached_compiler() -> ModuleType | None:
    """None if Numba cannot be imported, or lacks one of the private names that this compiler uses."""
    try:
        from beamsel.kernels.runtime import compiler
    except (ImportError, AttributeError, OSError) as error:
        warnings.warn(
            f"beamsel's kernels do not work with this Numba ({error}), so the slower torch code runs; "
            "install the version in constraints.txt, or set BEAMSEL_KERNELS=0",
            InputWarning,
            stacklevel=1,
        )
        return None
    return compiler


def _plain_compiler() -> ModuleType:
    """For the proof of optimality, which has no twin in torch."""
    try:
        from beamsel.kernels.runtime import plain_compiler
    except (ImportError, AttributeError, OSError) as error:
        raise InputError(
            f"the proof of optimality needs Numba, which does not work here ({error}); "
            "install the version in constraints.txt"
        ) from error
    return plain_compiler
