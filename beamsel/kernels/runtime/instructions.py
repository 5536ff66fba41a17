"""The LLVM instructions behind each function of `simd`, through Numba's extension interface."""

import inspect
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from beamsel.kernels.runtime import simd
from beamsel.kernels.runtime.simd import SINGLE_WIDTH, WIDTH

# From the arguments' types to a signature and the function that emits its code, or None if they do not fit.
Definition = Callable[..., tuple[Any, Callable[..., Any]] | None]

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(32), SINGLE_WIDTH)
_MANTISSA_BITS, _EXPONENT_BIAS = (ir.Constant(_BITS, [value] * SINGLE_WIDTH) for value in (23, 127))


def implement(function: Callable[..., Any], definition: Definition) -> None:
    """As Numba's `intrinsic`, but for a function that kernels have already imported."""
    generators = {}

    def typer(*kinds: Any) -> Any:
        found = definition(*map(types.unliteral, kinds))
        if found is None:
            return None
        signature, generators[found[0].args] = found
        return signature

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return generators[signature.args](context, builder, signature, arguments)

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: typer)
    lower_builtin(function, types.VarArg(types.Any))(generate)


def _implements(function: Callable[..., Any]) -> Callable[[Definition], None]:
    return partial(implement, function)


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


_LANES, _SINGLES = _Lanes(single=False), _Lanes(single=True)


def _field(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """`make_array` would copy the whole array structure, which leaves LLVM several times as much to read."""
    return context.data_model_manager[kind].get(builder, array, name)


def _integers(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    parts = zip(cgutils.unpack_tuple(builder, values), kinds, strict=True)
    return [context.cast(builder, value, kind, types.intp) for value, kind in parts]


def _entry(context: Any, builder: Any, kind: Any, array: Any, index: list[Any]) -> Any:
    """The address of `array[index]`, for a contiguous array. Missing indices are 0."""
    shape, place = _field(context, builder, kind, array, "shape"), index[0]
    for axis in range(1, kind.ndim):
        place = builder.mul(place, builder.extract_value(shape, axis))
        if axis < len(index):
            place = builder.add(place, index[axis])
    return builder.gep(_field(context, builder, kind, array, "data"), [place])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = _integers(context, builder, signature.args[1], arguments[1])
    pointer = _entry(context, builder, signature.args[0], arguments[0], index)
    return builder.bitcast(pointer, (_lanes_of(signature.args[0]) or _LANES).vector.as_pointer())


def _allocator(dtype: Any, lanes: list[int]) -> Definition:
    """np.empty, with a slice and a reshape to align it, would take a fifth of a second for each shape."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = _integers(context, builder, signature.args[0], arguments[0]) + [*map(cgutils.intp_t, lanes)]
        itemsize = cgutils.intp_t(dtype.bitwidth // 8)
        strides = [itemsize]
        for length in reversed(shape):
            strides.insert(0, builder.mul(strides[0], length))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], 8 * WIDTH)
        array = context.make_array(signature.return_type)(context, builder)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides[1:], itemsize=itemsize, meminfo=memory
        )
        return array._getvalue()

    return lambda shape: (types.Array(dtype, len(shape) + len(lanes), "C")(shape), generate)


implement(simd.aligned, _allocator(types.float64, []))
implement(simd.vectors, _allocator(types.float32, [SINGLE_WIDTH]))


def _lanes_of(array: Any) -> _Lanes | None:
    return {types.float64: _LANES, types.float32: _SINGLES}.get(array.dtype) if array.layout == "C" else None


@_implements(simd.load)
def _load(array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    lanes = _lanes_of(array)
    return (lanes(array, index), generate) if lanes else None


@_implements(simd.load_strided)
def _load_strided(array: Any, row: Any, column: Any, part: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, start = arguments[:2]
        rows = builder.extract_value(_field(context, builder, array, source, "shape"), 0)
        element = context.get_value_type(array.dtype)
        pair = [ir.Constant(ir.VectorType(element, WIDTH), None)] * 2
        inside = ir.Constant(ir.VectorType(ir.IntType(1), WIDTH), None)
        for lane in range(WIDTH):
            wanted, place = builder.add(start, start.type(lane)), ir.IntType(32)(lane)
            exists = builder.icmp_signed("<", wanted, rows)
            inside = builder.insert_element(inside, exists, place)
            index = [builder.select(exists, wanted, start), *arguments[2:]]
            pointer = _entry(context, builder, array, source, index)
            for side in range(2):
                value = builder.load(builder.gep(pointer, [start.type(side)]))
                pair[side] = builder.insert_element(pair[side], value, place)
        pair = [builder.select(inside, side, ir.Constant(side.type, None)) for side in pair]
        pair = [side if array.dtype == types.float64 else builder.fpext(side, _VECTOR) for side in pair]
        return context.make_tuple(builder, signature.return_type, pair)

    signature = types.UniTuple(_LANES, 2)(array, types.intp, types.intp, types.intp)
    return (signature, generate) if array.layout == "C" else None


@_implements(simd.load_square)
def _load_square(array: Any, row: Any, column: Any, part: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, start = arguments[:2]
        kind = ir.VectorType(context.get_value_type(array.dtype), WIDTH)
        vectors = []
        for lane in range(WIDTH):
            index = [builder.add(start, start.type(lane)), *arguments[2:]]
            pointer = _entry(context, builder, array, source, index)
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


@_implements(simd.prefetch)
def _prefetch(array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        pointer = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        builder.call(function, [pointer, flag(0), flag(2), flag(1)])  # to read, second level, data
        return context.get_dummy_value()

    return (types.none(array, index), generate) if array.layout == "C" else None


@_implements(simd.store)
def _store(array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if _lanes_of(array) == value else None


@_implements(simd.splat)
def _splat(value: Any) -> Any:
    return _LANES(types.float64), _repeat


@_implements(simd.splat_single)
def _splat_single(value: Any) -> Any:
    return _SINGLES(types.float32), _repeat


def _repeat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _operands(context, builder, signature, arguments)[0]


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """As vectors of the result's type: a plain number stands for itself in every lane."""
    lanes, operands = signature.return_type, []
    for value, kind in zip(arguments, signature.args, strict=True):
        if not isinstance(kind, _Lanes):
            number = context.cast(builder, value, kind, types.float32 if lanes.single else types.float64)
            first = builder.insert_element(lanes.vector(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(
                first, first, ir.VectorType(ir.IntType(32), first.type.count)(None)
            )
        operands.append(value)
    return operands


@_implements(simd.narrow)
def _narrow(low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = [builder.fptrunc(half, ir.VectorType(ir.FloatType(), WIDTH)) for half in arguments]
        return builder.shuffle_vector(*halves, _BITS(list(range(SINGLE_WIDTH))))

    return _SINGLES(_LANES, _LANES), generate


def _chooser(comparison: str) -> Any:
    def choose(left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            both = _operands(context, builder, signature, arguments)
            return builder.select(builder.fcmp_ordered(comparison, *both), *both)

        return left(left, right), generate

    return choose


implement(simd.maximum, _chooser(">"))
implement(simd.minimum, _chooser("<"))


@_implements(simd.sqrt)
def _sqrt(value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), arguments
        )

    return _LANES(_LANES), generate


@_implements(simd.add_quotient)
def _add_quotient(total: Any, factor: Any, numerator: Any, denominator: Any) -> Any:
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


def _result_type(left: Any, right: Any) -> _Lanes | None:
    kinds = {kind for kind in (left, right) if not isinstance(kind, types.Float)}
    return kinds.pop() if kinds in ({_LANES}, {_SINGLES}) else None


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


def _pair_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """With the last two axes of a constant size, the inner loops need half as many address registers."""
    data, shape = (
        _field(context, builder, signature.args[0], arguments[0], name) for name in ("data", "shape")
    )
    row, column = _integers(context, builder, signature.args[1], arguments[1])
    place = builder.add(builder.mul(row, builder.extract_value(shape, 1)), column)
    pairs = builder.bitcast(data, ir.ArrayType(_SINGLES.vector, 2).as_pointer())
    return [builder.gep(pairs, [place, place.type(part)], inbounds=True) for part in range(2)]


@_implements(simd.load_pair)
def _load_pair(array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = [builder.load(at, align=4) for at in _pair_addresses(context, builder, signature, arguments)]
        return context.make_tuple(builder, signature.return_type, pair)

    return (types.UniTuple(_SINGLES, 2)(array, index), generate) if array.layout == "C" else None


@_implements(simd.store_pair)
def _store_pair(array: Any, index: Any, real: Any, imag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for value, at in zip(
            arguments[2:], _pair_addresses(context, builder, signature, arguments), strict=True
        ):
            builder.store(value, at, align=4)
        return context.get_dummy_value()

    return (types.none(array, index, _SINGLES, _SINGLES), generate) if array.layout == "C" else None


@_implements(simd.lane_sum)
def _lane_sum(value: Any) -> Any:
    number, bits = (types.float32, 32) if value.single else (types.float64, 64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element, name = value.vector.element, f"llvm.vector.reduce.fadd.v{value.vector.count}f{bits}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(element, [element, value.vector]), name
        )
        return builder.call(function, [element(-0.0), arguments[0]], fastmath=["reassoc"])

    return number(value), generate


@_implements(simd.exponent_of)
def _exponent_of(value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.lshr(builder.bitcast(arguments[0], _BITS), _MANTISSA_BITS)
        return builder.sitofp(builder.sub(biased, _EXPONENT_BIAS), _SINGLES.vector)

    return _SINGLES(_SINGLES), generate


@_implements(simd.power_of_two)
def _power_of_two(whole: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], _BITS), _EXPONENT_BIAS)
        return builder.bitcast(builder.shl(biased, _MANTISSA_BITS), _SINGLES.vector)

    return _SINGLES(_SINGLES), generate
