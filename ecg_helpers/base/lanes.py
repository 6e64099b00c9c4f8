"""SIMD vectors for kernels.

Numba vectorises long loops only. The solver's and the networks' are short, so they say themselves
which numbers go side by side: ``store(out, 0, 2.0 * load(row, 0, 24))`` doubles 24 at once.
LLVM lays them out on the registers that the processor has. Lanes that a loop carries from one
turn to the next must be a power of two wide, or it takes them apart. Arrays must be contiguous,
places count through the flattened array, and no bound is checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_intrinsic: Any = intrinsic(prefer_literal=True)  # its callers do not pass the typing context


class Lanes(types.Type):
    """The type of so many floats side by side."""

    def __init__(self, dtype: Any, width: int):
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes):
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Lanes) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    pointer = context.get_value_type(kind).as_pointer()
    return builder.bitcast(builder.gep(data, [arguments[1]]), pointer)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    """Repeat a number in every lane. Lanes stay as they are."""
    if given == kind:
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, kind.dtype), cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, kind.width)(None))


@_intrinsic
def load(_: Any, array: Any, place: Any, width: Any) -> Any:
    """Read `width` numbers, which must be a constant."""
    if array.layout != "C" or not isinstance(width, types.IntegerLiteral):
        return None
    kind = Lanes(array.dtype, width.literal_value)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, kind), align=4)

    return kind(array, types.intp, width), build


@_intrinsic
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    """Write lanes."""
    if array.layout != "C" or lanes.dtype != array.dtype:
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, lanes), 4)

    return types.none(array, types.intp, lanes), build


@_intrinsic
def zeros(_: Any, array: Any, width: Any) -> Any:
    """Return `width` zeros of an array's type."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    kind = Lanes(array.dtype, width.literal_value)
    return kind(array, width), lambda context, *_: context.get_value_type(kind)(None)


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Add the lanes up."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_value_type(lanes.dtype)
        name = f"llvm.vector.reduce.fadd.v{lanes.width}f{lanes.dtype.bitwidth}"
        kind = ir.FunctionType(element, [element, arguments[0].type])
        add_up = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(add_up, [element(-0.0), arguments[0]], fastmath=("reassoc",))

    return lanes.dtype(lanes), build


def _define(instruction: str, *names: Any) -> None:
    """Give lanes an operation with lanes, or with a number before them."""

    def typing(_: Any) -> Any:
        return lambda a, b: b if isinstance(b, Lanes) and a in (b, *types.real_domain) else None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _spread(context, builder, arguments[0], *signature.args)
        return getattr(builder, instruction)(first, arguments[1], flags=("contract",))

    for name in names:
        type_callable(name)(typing)
        for first in (Lanes, types.Float):
            lower_builtin(name, first, Lanes)(build)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)


@_intrinsic
def in_order(_: Any, a: Any, b: Any) -> Any:
    """Return the lesser in each lane, and the greater."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ends = [builder.select(builder.fcmp_ordered(s, *arguments), *arguments) for s in "<>"]
        return context.make_tuple(builder, signature.return_type, ends)

    return types.UniTuple(a, 2)(a, b), build
