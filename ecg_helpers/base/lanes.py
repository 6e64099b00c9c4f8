"""SIMD vectors for kernels.

Numba vectorises long loops only. The solver's and the networks' are short, so they say themselves
which numbers go side by side: ``store(out, 0, 2.0 * load(row, 0, 24))`` doubles 24 at once.
LLVM lays them out on the registers that the processor has. Lanes that a loop carries from one
turn to the next must be a power of two wide, or it takes them apart. Arrays must be contiguous,
and places count through the flattened array. Bounds are checked only when Numba checks its own,
as it does with ``NUMBA_BOUNDSCHECK=1``.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

_CACHE_LINE_BYTES = 64
_intrinsic: Any = intrinsic(prefer_literal=True)  # its callers do not pass the typing context


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> NDArray[Any]:
    """Return zeros that start on a cache line. Lanes that straddle two lines load slowly."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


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
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    first = arguments[1]
    if context.enable_boundscheck:
        last = builder.add(first, first.type(kind.width - 1))
        for place in (first, last):
            cgutils.do_boundscheck(context, builder, place, array.nitems)
    pointer = context.get_value_type(kind).as_pointer()
    return builder.bitcast(builder.gep(array.data, [first]), pointer)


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
