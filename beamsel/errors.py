"""The error for bad input, the warning for doubtful input, and the checks on plain numbers."""

import math
import sys
import warnings
from numbers import Integral, Real


class InputError(ValueError):
    """Something the user can fix. The message names the cause and the remedy."""


class WriteError(InputError, OSError):
    """A file that the system would not take, as on a full disk."""


class InputWarning(UserWarning):
    """Something that may make a result mean less than it seems to."""


def warn(message: str) -> None:
    """Warn at the line of the user's own code that called beamsel. The commands print it as one line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("beamsel", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def flag(name: str) -> str:
    """A setting as it is typed on the command line."""
    return "--" + name.replace("_", "-")


def shown(value: object) -> str:
    """A setting's value, without a float's needless digits."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def require_integer(name: str, value: object, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {minimum}")


def require_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; give a finite number")
    if not low <= float(value) <= high:
        allowed = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {float(value):g}; give a number {allowed}")


def require_decibels(name: str, value: object) -> None:
    """Beyond ±300 dB a value is a linear ratio typed by mistake, and its powers overflow."""
    require_number(name, value, -300, 300)
