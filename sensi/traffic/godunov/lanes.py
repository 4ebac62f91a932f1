"""A numba type for one number from each of several runs, held in a vector register.

LLVM doesn't find this form by itself in loops over short roads. Each operation is plain IEEE arithmetic
within a lane, never fused or reordered, so a run's numbers don't depend on the runs beside it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sensi.traffic.godunov.packed import LANES

Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _row_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row], inbounds=True)


def _is_packed(array: Any) -> bool:
    return bool(array == types.float64[:, ::1])


@intrinsic
def _load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, args), align=8)

    return (_lanes(array, row), generate) if _is_packed(array) else None


@intrinsic
def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(_as_vector(builder, args[2]), _row_address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.void(array, row, value), generate) if _is_packed(array) else None


def _define(function: Any, instructions: Callable[..., Any]) -> Any:
    """Teach numba `function` of two values, each of them lanes or a float that all lanes share."""
    pairs = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]
    type_callable(function)(lambda _: lambda a, b: _lanes if (a, b) in pairs else None)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return instructions(builder, *(_as_vector(builder, value) for value in args))

    for pair in pairs:
        lower_builtin(function, *pair)(generate)
    return function


def _floor_divide(builder: Any, a: Any, b: Any) -> Any:
    name = f"llvm.floor.v{LANES}f64"
    floor = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), name)
    return builder.call(floor, [builder.fdiv(a, b)])


@intrinsic
def _everywhere(_: Any, value: Any) -> Any:
    return _lanes(types.float64), lambda context, builder, signature, args: _as_vector(builder, args[0])


@intrinsic
def _pick(_: Any, value: Any, lane: Any) -> Any:
    return types.float64(value, lane), lambda context, builder, signature, args: builder.extract_element(*args)


def zero_below(value: Any, threshold: Any) -> Any:
    """`value` in the lanes where it reaches `threshold`, and 0 in the others. For kernels only."""
    raise NotImplementedError


load: Any = _load  # load(array, row), from a C-contiguous array (row, LANES)
store: Any = _store  # store(array, row, value)
everywhere: Any = _everywhere  # everywhere(number): that number in all lanes
pick: Any = _pick  # pick(value, lane): the number in one lane

_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.floordiv, _floor_divide)
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(zero_below, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), _VECTOR(None), a))
