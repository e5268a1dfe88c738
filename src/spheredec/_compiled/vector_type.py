"""A vector of lanes as a Numba type, with Python's operators on it.

A number beside a vector stands for that number in every lane. Comparisons give masks, which are
vectors of booleans. No operation is fused or reordered, so rounding-error bounds hold as written.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from spheredec._compiled.processor import LANES

INDEX = ir.IntType(32)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.int32: INDEX,
    types.boolean: ir.IntType(1),
}


class VectorType(types.Type):
    """The type of `LANES` values of one dtype."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"{dtype}x{LANES}")


def llvm_type(dtype: Any) -> Any:
    """Return LLVM's vector type for a Numba dtype."""
    return ir.VectorType(_ELEMENTS[dtype], LANES)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, llvm_type(vector.dtype))


MASK = VectorType(types.boolean)


class VolatileStore(ir.StoreInstr):
    """A store that LLVM leaves alone. It would fuse one of `where` into AVX's masked store, which is slow on AMD."""

    def descr(self, buf: list[str]) -> None:
        """Write the instruction's text."""
        super().descr(buf)
        buf[-1] = buf[-1].replace("store ", "store volatile ", 1)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call of a function that LLVM or the process provides."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def broadcast(builder: Any, value: Any) -> Any:
    """Emit a vector that holds one value in every lane."""
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, value, INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(llvm_type(types.int32), None))


def common_type(kinds: Any) -> VectorType | None:
    """Return the one vector type among operands, or None if there is none or they differ."""
    vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def as_vectors(context: Any, builder: Any, kinds: Any, values: Any, dtype: Any) -> list[Any]:
    """Emit operands as vectors, converting and broadcasting those that are numbers."""
    return [
        value if isinstance(kind, VectorType) else broadcast(builder, context.cast(builder, value, kind, dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(symbol: Any, on_floats: Any, on_integers: Any, *, compares: bool = False) -> None:
    @infer_global(symbol)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            vector = common_type(args)
            return vector and (MASK if compares else vector)(*args)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = next(kind.dtype for kind in signature.args if isinstance(kind, VectorType))
        instruction = on_floats if isinstance(dtype, types.Float) else on_integers
        return instruction(builder, *as_vectors(context, builder, signature.args, values, dtype))

    if symbol in (operator.neg, operator.invert):
        lower_builtin(symbol, VectorType)(emit)
        return
    for pair in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(symbol, *pair)(emit)


def _comparison(method: Any, sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: method(builder, sign, left, right)


_B = ir.IRBuilder
for _name, _floats, _integers in (
    ("add", _B.fadd, _B.add),
    ("sub", _B.fsub, _B.sub),
    ("mul", _B.fmul, _B.mul),
    ("truediv", _B.fdiv, None),
    ("and", None, _B.and_),
    ("or", None, _B.or_),
    ("xor", None, _B.xor),
    ("lshift", None, _B.shl),
    ("rshift", None, _B.ashr),
):
    _define(getattr(operator, f"__{_name}__"), _floats, _integers)
    _define(getattr(operator, f"__i{_name}__"), _floats, _integers)
_define(operator.neg, _B.fneg, _B.neg)
_define(operator.invert, None, _B.not_)
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(
        getattr(operator, _name),
        _comparison(_B.fcmp_ordered, _sign),
        _comparison(_B.icmp_signed, _sign),
        compares=True,
    )
