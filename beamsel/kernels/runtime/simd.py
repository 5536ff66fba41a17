"""Vectors of 8 doubles or 16 singles for Numba, which LLVM maps to the registers of whatever CPU it runs on.

Numba's own vectoriser takes only innermost loops and keeps their sums in memory. With this type the loop
over users is innermost and its sums stay in registers, which is three to five times faster here.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from beamsel.kernels.runtime.cache import KernelCache

WIDTH, SINGLE_WIDTH = 8, 16
intrinsic: Any = numba.extending.intrinsic  # its own annotation keeps the hidden first argument
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def compiled_exactly(function: Callable[..., Any]) -> Callable[..., Any]:
    """Every operation rounds as it is written."""
    return compiled(function, exact=True)


def compiled(function: Callable[..., Any], exact: bool = False) -> Callable[..., Any]:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": False if exact else {"contract", "reassoc"},
        "no_cfunc_wrapper": True,
    }
    kernel: Any = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # nowhere writable to cache in: compile in every process instead
        kernel._cache = KernelCache(function)
    return kernel


def numpy_aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Unset doubles that start on a cache line, so that no vector straddles two."""
    size = 1
    for length in shape:
        size *= length
    room = np.empty(size + WIDTH)
    start = -np.int64(room.ctypes.data // 8) % WIDTH
    return room[start : start + size].reshape(shape)


aligned = compiled(numpy_aligned)


class _Lanes(types.Type):
    def __init__(self, single: bool) -> None:
        super().__init__(name="beamsel.Singles" if single else "beamsel.Lanes")
        self.single = single

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType(), SINGLE_WIDTH) if self.single else _VECTOR


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


_LANES, SINGLES = _Lanes(single=False), _Lanes(single=True)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, (_lanes_of(array_type) or _LANES).vector.as_pointer())


def _lanes_of(array: Any) -> _Lanes | None:
    return {types.float64: _LANES, types.float32: SINGLES}.get(array.dtype) if array.layout == "C" else None


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    lanes = _lanes_of(array)
    return (lanes(array, index), generate) if lanes else None


@intrinsic
def load_strided(_: Any, array: Any, row: Any, column: Any, part: Any) -> Any:
    """array[row : row + 8, column, part] and the same at part + 1, as doubles; rows past the end read 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, start = context.make_array(array)(context, builder, arguments[0]), arguments[1]
        rows = builder.extract_value(source.shape, 0)
        element = context.get_value_type(array.dtype)
        pair = [ir.Constant(ir.VectorType(element, WIDTH), None)] * 2
        inside = ir.Constant(ir.VectorType(ir.IntType(1), WIDTH), None)
        for lane in range(WIDTH):
            wanted, place = builder.add(start, start.type(lane)), ir.IntType(32)(lane)
            exists = builder.icmp_signed("<", wanted, rows)
            inside = builder.insert_element(inside, exists, place)
            index = [builder.select(exists, wanted, start), *arguments[2:]]
            pointer = cgutils.get_item_pointer(context, builder, array, source, index)
            for side in range(2):
                value = builder.load(builder.gep(pointer, [start.type(side)]))
                pair[side] = builder.insert_element(pair[side], value, place)
        pair = [builder.select(inside, side, ir.Constant(side.type, None)) for side in pair]
        pair = [side if array.dtype == types.float64 else builder.fpext(side, _VECTOR) for side in pair]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(_LANES, 2)(array, types.intp, types.intp, types.intp), generate


@intrinsic
def load_square(_: Any, array: Any, row: Any, column: Any, part: Any) -> Any:
    """array[row : row + 8, column, part : part + 8], which must all exist, as one vector for each part."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, start = context.make_array(array)(context, builder, arguments[0]), arguments[1]
        kind = ir.VectorType(context.get_value_type(array.dtype), WIDTH)
        vectors = []
        for lane in range(WIDTH):
            index = [builder.add(start, start.type(lane)), *arguments[2:]]
            pointer = cgutils.get_item_pointer(context, builder, array, source, index)
            vectors.append(builder.load(builder.bitcast(pointer, kind.as_pointer()), align=4))
        vectors = _transposed(builder, vectors)
        vectors = [v if array.dtype == types.float64 else builder.fpext(v, _VECTOR) for v in vectors]
        return context.make_tuple(builder, signature.return_type, vectors)

    signature = types.UniTuple(_LANES, WIDTH)(array, types.intp, types.intp, types.intp)
    return (signature, generate) if array.layout == "C" else None


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Each round exchanges one bit of the row's number with that bit of the lane's."""
    for bit in (1, 2, 4):
        low = [WIDTH + lane - bit if lane & bit else lane for lane in range(WIDTH)]
        masks = [
            ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [lane + shift for lane in low])
            for shift in (0, bit)
        ]
        vectors = [
            builder.shuffle_vector(vectors[row & ~bit], vectors[row | bit], masks[bool(row & bit)])
            for row in range(WIDTH)
        ]
    return vectors


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching `array[index]` into the cache, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        pointer = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        builder.call(function, [pointer, flag(0), flag(2), flag(1)])  # to read, second level, data
        return context.get_dummy_value()

    return types.none(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if _lanes_of(array) == value else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), _repeat


@intrinsic
def splat_single(_: Any, value: Any) -> Any:
    return SINGLES(types.float32), _repeat


def _repeat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _operands(context, builder, signature, arguments)[0]


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """As vectors of the result's type: a plain number stands for itself in every lane."""
    lanes, operands = signature.return_type, []
    for value, kind in zip(arguments, signature.args, strict=True):
        if not isinstance(kind, _Lanes):
            number = context.cast(builder, value, kind, types.float32 if lanes.single else types.float64)
            value = ir.Constant(lanes.vector, ir.Undefined)
            for lane in range(value.type.count):
                value = builder.insert_element(value, number, ir.IntType(32)(lane))
        operands.append(value)
    return operands


def _chooser(comparison: str) -> Any:
    def choose(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            both = _operands(context, builder, signature, arguments)
            return builder.select(builder.fcmp_ordered(comparison, *both), *both)

        return left(left, right), generate

    return intrinsic(choose)


maximum, minimum = _chooser(">"), _chooser("<")


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), arguments
        )

    return _LANES(_LANES), generate


@intrinsic
def add_quotient(_: Any, total: Any, factor: Any, numerator: Any, denominator: Any) -> Any:
    """total + factor·(numerator/denominator) in single precision. A lane of the first two is a complex64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        singles, pairs = (ir.VectorType(ir.FloatType(), size) for size in (WIDTH, 2 * WIDTH))
        quotient = builder.fdiv(*(builder.fptrunc(value, singles) for value in arguments[2:]))
        twice = ir.Constant(
            ir.VectorType(ir.IntType(32), 2 * WIDTH), [lane // 2 for lane in range(2 * WIDTH)]
        )
        before, scale = (builder.bitcast(value, pairs) for value in arguments[:2])
        term = builder.fmul(scale, builder.shuffle_vector(quotient, quotient, twice), flags=["contract"])
        return builder.bitcast(builder.fadd(before, term, flags=["contract"]), _VECTOR)

    return _LANES(_LANES, _LANES, _LANES, _LANES), generate


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(WIDTH)]
        while len(lanes) > 1:
            lanes = list(map(builder.fadd, lanes[::2], lanes[1::2]))
        return lanes[0]

    return types.float64(_LANES), generate


def _result_type(left: Any, right: Any) -> _Lanes | None:
    kinds = {kind for kind in (left, right) if not isinstance(kind, types.Float)}
    return kinds.pop() if kinds in ({_LANES}, {SINGLES}) else None


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: _result_type)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _operands(context, builder, signature, arguments)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes)):
        lower_builtin(operation, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
