"""Operations on vectors of lanes, for use inside kernels.

Arrays are C-contiguous and lanes run along their last axis. The arithmetic functions take plain
numbers too, so one step can serve scalar and vector callers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spheredec._compiled.processor import CHECK_BOUNDS, LANES, USE_AVX2, USE_AVX512
from spheredec._compiled.vector_type import (
    INDEX,
    MASK,
    VectorType,
    VolatileStore,
    as_vectors,
    broadcast,
    call,
    common_type,
    llvm_type,
)

Vector = Any  # exists only inside compiled code

_LONG = ir.IntType(64)
_INTEGERS = llvm_type(types.int32)
_SINGLES = llvm_type(types.float32)


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    """Emit the address of `array[index]`; axes left out of the index count as zero."""
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    index = [
        context.cast(builder, value, value_kind, types.intp)
        for value, value_kind in zip(cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True)
    ]
    index += [_LONG(0)] * (kind.ndim - len(index))
    shape = cgutils.unpack_tuple(builder, array.shape)
    offset = _LONG(0)
    for position, length in zip(index, shape, strict=True):
        offset = builder.add(builder.mul(offset, length), position)
        if CHECK_BOUNDS:
            cgutils.do_boundscheck(context, builder, position, length)
    if CHECK_BOUNDS:
        cgutils.do_boundscheck(context, builder, builder.add(index[-1], _LONG(width - 1)), shape[-1])
    return builder.gep(array.data, [offset])


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, LANES)
    vector = llvm_type(signature.return_type.dtype)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4, typ=vector)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read the lanes that start at `array[index]`."""
    return VectorType(array.dtype)(array, index), _emit_load


@intrinsic
def fetch(typing: Any, array: Any, index: Any) -> Any:
    """Read `array[index]`, whose last axis holds a value for each lane or one for all."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = context.make_array(array)(context, builder, values[0]).shape
        shared = builder.icmp_signed("==", builder.extract_value(shape, array.ndim - 1), _LONG(1))
        result = cgutils.alloca_once(builder, llvm_type(array.dtype))
        with builder.if_else(shared) as (one_for_all, one_each):
            with one_for_all:
                value = builder.load(_address(context, builder, signature, values, 1))
                builder.store(broadcast(builder, value), result)
            with one_each:
                builder.store(_emit_load(context, builder, signature, values), result)
        return builder.load(result)

    return VectorType(array.dtype)(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or a number in every lane, starting at `array[index]`."""
    if isinstance(value, VectorType) and value.dtype != array.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, LANES)
        (vector,) = as_vectors(context, builder, [value], values[2:], array.dtype)
        instruction = builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)
        if not USE_AVX512:
            instruction.__class__ = VolatileStore

    return types.void(array, index, value), emit


def _conversion(dtype: Any, instructions: dict[Any, str]) -> Any:
    """Make the function that gives a vector of `dtype` from a number or another vector."""

    @intrinsic
    def convert(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if isinstance(value, VectorType):
                return getattr(builder, instructions[value.dtype])(values[0], llvm_type(dtype))
            return as_vectors(context, builder, [value], values, dtype)[0]

        return VectorType(dtype)(value), emit

    return convert


singles = _conversion(types.float32, {types.float64: "fptrunc", types.int32: "sitofp"})
doubles = _conversion(types.float64, {types.float32: "fpext", types.int32: "sitofp"})
integers = _conversion(types.int32, {types.float32: "fptosi", types.float64: "fptosi"})
as_bits = _conversion(types.int32, {types.float32: "bitcast"})
from_bits = _conversion(types.float32, {types.int32: "bitcast"})


def _arithmetic(name: str, *operands: Any) -> Any:
    """Type and emit one of LLVM's floating-point functions."""
    vector = common_type(operands)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if vector is None:
            return call(builder, f"llvm.{name}.f64", values[0].type, *values)
        values = as_vectors(context, builder, operands, values, vector.dtype)
        return call(builder, f"llvm.{name}.v{LANES}f{vector.dtype.bitwidth}", values[0].type, *values)

    return (vector(*operands) if vector else types.float64(*[types.float64] * len(operands))), emit


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a·b + c, fused where the processor can."""
    return _arithmetic("fmuladd", a, b, c)


@intrinsic
def fused_multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a·b + c with a single rounding, on every processor."""
    return _arithmetic("fma", a, b, c)


@intrinsic
def nearest(typing: Any, value: Any) -> Any:
    """Round to the nearest whole number."""
    return _arithmetic("rint", value)


@intrinsic
def magnitude(typing: Any, value: Any) -> Any:
    """Take the absolute value."""
    return _arithmetic("fabs", value)


@intrinsic
def root(typing: Any, value: Any) -> Any:
    """Take the square root."""
    return _arithmetic("sqrt", value)


@intrinsic
def with_sign(typing: Any, value: Any, source: Any) -> Any:
    """Give `value` the sign of `source`."""
    return _arithmetic("copysign", value, source)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` in the lanes of the mask and `other` in the rest."""
    vector = common_type((chosen, other))
    if vector is None:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = as_vectors(context, builder, (chosen, other), values[1:], vector.dtype)
        return builder.select(values[0], *options)

    return vector(mask, chosen, other), emit


def _extreme(sign: str) -> Any:
    @intrinsic
    def extreme(typing: Any, first: Any, second: Any) -> Any:
        vector = common_type((first, second))
        if vector is None:
            return None

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pair = as_vectors(context, builder, (first, second), values, vector.dtype)
            return builder.select(builder.fcmp_ordered(sign, *pair), *pair)

        return vector(first, second), emit

    return extreme


# Both give their second operand where either is NaN.
smaller = _extreme("<")
larger = _extreme(">")


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """Give 0, 1, 2 and so on."""
    return VectorType(types.int32)(), lambda *_: ir.Constant(_INTEGERS, list(range(LANES)))


def _emit_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _LONG)


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """Give a mask as an integer, lane 0 in the lowest bit."""
    return types.int64(MASK), lambda _, builder, __, values: _emit_bits(builder, values[0])


@intrinsic
def count(typing: Any, mask: Any) -> Any:
    """Count the lanes of a mask."""
    return types.int64(MASK), lambda _, builder, __, values: builder.ctpop(_emit_bits(builder, values[0]))


def _emit_permute(builder: Any, vector: Any, index: Any) -> Any:
    if USE_AVX512 or USE_AVX2:
        name = "llvm.x86.avx512.permvar.sf.512" if USE_AVX512 else "llvm.x86.avx2.permps"
        moved = call(builder, name, _SINGLES, builder.bitcast(vector, _SINGLES), index)
        return builder.bitcast(moved, vector.type)
    result = vector
    for lane in map(INDEX, range(LANES)):
        source = builder.and_(builder.extract_element(index, lane), INDEX(LANES - 1))
        result = builder.insert_element(result, builder.extract_element(vector, source), lane)
    return result


def _emit_permute_halves(builder: Any, vector: Any, index: Any) -> Any:
    def shuffle(first: Any, second: Any, positions: list[int]) -> Any:
        return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(positions)), positions))

    words = builder.bitcast(vector, ir.VectorType(INDEX, 2 * LANES))
    halves = [_emit_permute(builder, shuffle(words, words, list(range(half, 2 * LANES, 2))), index) for half in (0, 1)]
    woven = shuffle(halves[0], halves[1], [lane + half * LANES for lane in range(LANES) for half in (0, 1)])
    return builder.bitcast(woven, vector.type)


@intrinsic
def permute(typing: Any, vector: Any, index: Any) -> Any:
    """Give each lane the value from the lane that the low bits of its index name."""
    emit = _emit_permute_halves if vector.dtype.bitwidth == 64 else _emit_permute
    return vector(vector, index), lambda _, builder, __, values: emit(builder, *values)


def _packing_table(module: Any) -> Any:
    """Return a constant that lists, for every mask, the numbers of its lanes."""
    if "packing_table" not in module.globals:
        rows = [sorted(range(LANES), key=lambda lane: ~mask >> lane & 1) for mask in range(1 << LANES)]
        contents = ir.Constant.literal_array([ir.Constant(_INTEGERS, row) for row in rows])
        cgutils.global_constant(module, "packing_table", contents)
    return module.globals["packing_table"]


@intrinsic
def packing(typing: Any, mask: Any) -> Any:
    """Give the index for `permute` that moves the lanes of a mask to the front, in order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = ir.Constant(_INTEGERS, list(range(LANES)))
        if USE_AVX512:
            name = "llvm.x86.avx512.mask.compress.v16i32"
            return call(builder, name, _INTEGERS, numbers, numbers, values[0])
        if LANES <= 8:
            row = [INDEX(0), _emit_bits(builder, values[0])]
            return builder.load(builder.gep(_packing_table(builder.module), row))
        result, filled = numbers, INDEX(0)
        for lane in map(INDEX, range(LANES)):
            result = builder.insert_element(result, lane, filled)
            filled = builder.add(filled, builder.zext(builder.extract_element(values[0], lane), INDEX))
        return result

    return VectorType(types.int32)(MASK), emit


@intrinsic
def keep_rolled(typing: Any) -> Any:
    """Stop LLVM from unrolling the loop around this call.

    Loops over a few vectors lose more in an unrolled loop's set-up than they gain in its body.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent",))

    return types.void(), emit


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """Read `array[index]` without the test for negative indices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, 1))

    return array.dtype(array, index), emit


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write `array[index]` without the test for negative indices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, 1)
        builder.store(context.cast(builder, values[2], value, array.dtype), address)

    return types.void(array, index, value), emit
