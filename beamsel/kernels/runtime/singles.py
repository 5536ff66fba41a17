"""Elementary functions of 16 singles at once, to about 1e-6. LLVM would call libm for each lane."""

import math
from typing import Any

from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import exponent_of, maximum, minimum, power_of_two

_LN2, _ROOT2 = math.log(2), math.sqrt(2)
_ROUNDER = 1.5 * 2**23  # adding it leaves a single no bits for a fraction


@compiled
def clamp(value: Any, low: float, high: float) -> Any:
    return minimum(maximum(value, low), high)


@compiled
def log(value: Any, plus: float) -> Any:
    """ln(value + plus), which keeps the digits of a small value beside 1."""
    exponent = exponent_of((value + plus) * _ROOT2)
    scale = power_of_two(0.0 - exponent)
    rest = value * scale + (plus * scale - 1.0)
    z = rest / (rest + 2.0)
    square = z * z
    return z * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7)))) + _LN2 * exponent


@compiled
def exp(value: Any) -> Any:
    value = clamp(value, -60.0, 60.0)  # products of these stay clear of subnormal numbers, which are slow
    exponent = (value * (1 / _LN2) + _ROUNDER) - _ROUNDER
    x = value - _LN2 * exponent
    series = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return series * power_of_two(exponent)


@compiled
def tanh(value: Any) -> Any:
    return 1.0 - 2.0 / (exp(value + value) + 1.0)
