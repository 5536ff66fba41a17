"""Elementary functions of 16 singles at once, to about 1e-6. LLVM would call libm for each lane."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy import ndarray as Array

from beamsel.kernels.runtime.simd import SINGLE_WIDTH, SINGLES, aligned, compiled, intrinsic, maximum, minimum

_BITS = ir.VectorType(ir.IntType(32), SINGLE_WIDTH)
_MANTISSA_BITS, _EXPONENT_BIAS = (ir.Constant(_BITS, [value] * SINGLE_WIDTH) for value in (23, 127))
_LN2, _ROOT2 = math.log(2), math.sqrt(2)
_ROUNDER = 1.5 * 2**23  # adding it leaves a single no bits for a fraction


@compiled
def vectors(shape: tuple[int, ...]) -> Array:
    """Unset singles, with one more axis for the lanes."""
    return aligned(shape + (SINGLE_WIDTH // 2,)).view(np.float32)


def _pair_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """With the last two axes of a constant size, the inner loops need half as many address registers."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
    row, column = (context.cast(builder, value, kind, types.intp) for value, kind in parts)
    place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    pairs = builder.bitcast(array.data, ir.ArrayType(SINGLES.vector, 2).as_pointer())
    return [builder.gep(pairs, [place, place.type(part)], inbounds=True) for part in range(2)]


@intrinsic
def load_pair(_: Any, array: Any, index: Any) -> Any:
    """The real and imaginary vectors of an array [row, column, 2, lane]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = [builder.load(at, align=4) for at in _pair_addresses(context, builder, signature, arguments)]
        return context.make_tuple(builder, signature.return_type, pair)

    return (types.UniTuple(SINGLES, 2)(array, index), generate) if array.layout == "C" else None


@intrinsic
def store_pair(_: Any, array: Any, index: Any, real: Any, imag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for value, at in zip(
            arguments[2:], _pair_addresses(context, builder, signature, arguments), strict=True
        ):
            builder.store(value, at, align=4)
        return context.get_dummy_value()

    return (types.none(array, index, SINGLES, SINGLES), generate) if array.layout == "C" else None


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), SINGLES.vector])
        name = f"llvm.vector.reduce.fadd.v{SINGLE_WIDTH}f32"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [ir.FloatType()(-0.0), arguments[0]], fastmath=["reassoc"])

    return types.float32(SINGLES), generate


@compiled
def clamp(value: Any, low: float, high: float) -> Any:
    return minimum(maximum(value, low), high)


@compiled
def log(value: Any, plus: float) -> Any:
    """ln(value + plus), which keeps the digits of a small value beside 1."""
    exponent = _exponent((value + plus) * _ROOT2)
    scale = _power_of_two(0.0 - exponent)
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
    return series * _power_of_two(exponent)


@compiled
def tanh(value: Any) -> Any:
    return 1.0 - 2.0 / (exp(value + value) + 1.0)


@intrinsic
def _exponent(_: Any, value: Any) -> Any:
    """⌊log₂⌋ of positive numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.lshr(builder.bitcast(arguments[0], _BITS), _MANTISSA_BITS)
        return builder.sitofp(builder.sub(biased, _EXPONENT_BIAS), SINGLES.vector)

    return SINGLES(SINGLES), generate


@intrinsic
def _power_of_two(_: Any, whole: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], _BITS), _EXPONENT_BIAS)
        return builder.bitcast(builder.shl(biased, _MANTISSA_BITS), SINGLES.vector)

    return SINGLES(SINGLES), generate
