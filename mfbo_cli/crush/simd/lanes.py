"""SIMD values for Numba, so that a formula written for one element computes sixteen.

`Lanes` holds 16 single-precision numbers and `Vec` three such. Both take + − * / with each other
and with plain numbers, and a comparison of lanes gives a `Mask`. They become LLVM vectors, which
LLVM maps to whatever the processor has: nothing is left to the auto-vectoriser.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16

# These exist only inside compiled code, so to a type checker they are just names.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Vec: TypeAlias = Any

# Numba's own annotations count the typing context as an argument that callers must give.
intrinsic: Any = extending.intrinsic

FLOAT, INT = ir.FloatType(), ir.IntType(32)
FLOATS = ir.VectorType(FLOAT, WIDTH)


class _Register(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


LANES, MASK, VEC = _Register("Lanes"), _Register("Mask"), _Register("Vec")
_LLVM_TYPES = {
    LANES: FLOATS,
    MASK: ir.VectorType(ir.IntType(1), WIDTH),
    VEC: ir.ArrayType(FLOATS, 3),
}


@register_model(_Register)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Register) -> None:
        super().__init__(manager, kind, _LLVM_TYPES[kind])


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT, len(order)), order))


def as_lanes(context: Any, builder: Any, value: Any, kind: Any, axis: int = 0) -> Any:
    """A number repeated in every lane, lanes as they are, or one component of a vector."""
    if kind == VEC:
        return builder.extract_value(value, axis)
    if kind in (LANES, MASK):
        return value
    number = context.cast(builder, value, kind, types.float32)
    single = builder.insert_element(ir.Constant(FLOATS, ir.Undefined), number, INT(0))
    return shuffle(builder, single, single, [0] * WIDTH)


def _widest(*kinds: Any) -> Any:
    return VEC if VEC in kinds else LANES


def _componentwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that applies `emit` to lanes, and to each component of a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def component(axis: int) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(as_lanes(context, builder, *pair, axis) for pair in pairs))

        if signature.return_type == VEC:
            return cgutils.pack_array(builder, [component(axis) for axis in range(3)])
        return component(0)

    return generate


def _define_operator(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        ours = [isinstance(kind, _Register) for kind in (left, right)]
        return (result or _widest(left, right)) if any(ours) else None

    type_callable(function)(lambda context: typer)
    for kinds in ((_Register, _Register), (_Register, types.Number), (types.Number, _Register)):
        lower_builtin(function, *kinds)(_componentwise(emit))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # `contract` lets a product and a sum fuse. Nothing else is reordered, and NaN stays NaN.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


for _name in ("add", "sub", "mul", "truediv"):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define_operator(_function, _arithmetic("f" + _name.removeprefix("true")))
_define_operator(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), MASK)
_define_operator(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), MASK)
_define_operator(operator.and_, lambda builder, a, b: builder.and_(a, b), MASK)


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return LANES(number), _componentwise(lambda builder, value: value)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return value(value), _componentwise(lambda b, x: call(b, "llvm.sqrt.v16f32", FLOATS, x))


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    return _widest(a, b)(a, b), _componentwise(_larger)


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    return _widest(a, b)(a, b), _componentwise(_smaller)


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    return _widest(a, b)(mask, a, b), _componentwise(lambda builder, *xs: builder.select(*xs))


@intrinsic
def vec(typing: Any, x: Any, y: Any, z: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return cgutils.pack_array(builder, [as_lanes(context, builder, *pair) for pair in pairs])

    return VEC(x, y, z), generate


@intrinsic
def parts(typing: Any, vector: Any) -> Any:
    """The three components of a vector."""
    return types.UniTuple(LANES, 3)(vector), lambda context, builder, signature, values: values[0]


@intrinsic
def first_set(typing: Any, flags: Any) -> Any:
    """The place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), generate


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """An integer whose bit i tells whether lane i is true."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), generate


def _reduction(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        for half in (8, 4, 2, 1):
            partners = shuffle(builder, value, value, [lane ^ half for lane in range(WIDTH)])
            value = emit(builder, value, partners)
        return builder.fpext(builder.extract_element(value, INT(0)), ir.DoubleType())

    return generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum over the lanes."""
    return types.float64(lanes), _reduction(_arithmetic("fadd"))


@intrinsic
def largest(typing: Any, lanes: Any) -> Any:
    """The maximum over the lanes."""
    return types.float64(lanes), _reduction(_larger)
