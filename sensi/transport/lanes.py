"""A numba type for one number from each of several roads, held in a vector register.

LLVM doesn't vectorise loops over short roads by itself. It does split these vectors to fit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sensi.transport.strips import LANES

Lanes = Any


class _LanesType(types.Type):
    def __init__(self, dtype: Any, element: Any) -> None:
        self.dtype, self.llvm = dtype, ir.VectorType(element, LANES)
        super().__init__(f"Lanes({dtype})")


_FLOATS = _LanesType(types.float64, ir.DoubleType())
_INTS = _LanesType(types.int64, ir.IntType(64))
_BOOLS = _LanesType(types.boolean, ir.IntType(1))
_OF = {types.float64: _FLOATS, types.int64: _INTS}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, kind.llvm)


def _spread(builder: Any, value: Any) -> Any:
    """A plain number stands for that number in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Any, result: Any, arguments: tuple[Any, ...], build: Callable[..., Any]) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *(_spread(builder, value) for value in values))

    def typer(*given: Any) -> Any:
        return result if tuple(map(types.unliteral, given)) == arguments else None

    # numba reads the typer's own parameters.
    typers = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    type_callable(function)(lambda _: typers[len(arguments) - 1])
    lower_builtin(function, *arguments)(generate)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, row = signature.args[:2]
    data = builder.bitcast(
        context.make_array(array)(context, builder, values[0]).data, _OF[array.dtype].llvm.as_pointer()
    )
    return builder.gep(data, [context.cast(builder, values[1], row, types.intp)])


@intrinsic
def _read(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return (_OF[array.dtype](array, row), generate) if array.layout == "C" else None


@intrinsic
def _write(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.void(array, row, value), generate) if array.layout == "C" and value == _OF[array.dtype] else None


def _on_floats(name: str, builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_FLOATS.llvm, [_FLOATS.llvm])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value])


def _is_above(builder: Any, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered(">", a, b) if a.type == _FLOATS.llvm else builder.icmp_signed(">", a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_is_above(builder, a, b), a, b)


def _fold(join: Callable[..., Any]) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        for shift in (LANES >> halving for halving in range(1, LANES.bit_length())):
            partners = ir.VectorType(ir.IntType(32), LANES)([lane ^ shift for lane in range(LANES)])
            value = join(builder, value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, ir.IntType(32)(0))

    return build


def _for_kernels(name: str) -> Any:
    def function(*_: Any) -> Any:
        raise NotImplementedError(f"{name} works only in a kernel.")

    return function


read: Any = _read  # read(array, row): the numbers from row * LANES on
write: Any = _write  # write(array, row, lanes)
every = _for_kernels("every")  # every(number): it, in each lane
where = _for_kernels("where")  # where(condition, lanes, number): the number in the lanes where it is false
whole = _for_kernels("whole")  # whole(floats): the nearest integers
total = _for_kernels("total")  # total(floats): their sum
largest = _for_kernels("largest")  # largest(floats)

_define(abs, _FLOATS, (_FLOATS,), lambda builder, a: _on_floats("fabs", builder, a))
_define(whole, _INTS, (_FLOATS,), lambda builder, a: builder.fptosi(_on_floats("rint", builder, a), _INTS.llvm))
_define(total, types.float64, (_FLOATS,), _fold(ir.IRBuilder.fadd))
_define(largest, types.float64, (_FLOATS,), _fold(_larger))
for _kind in (_FLOATS, _INTS):
    _define(every, _kind, (_kind.dtype,), lambda _, a: a)
    _define(where, _kind, (_BOOLS, _kind, _kind.dtype), ir.IRBuilder.select)
    _arithmetic = {operator.add: "add", operator.iadd: "add", operator.sub: "sub", operator.mul: "mul"}
    for _pair in ((_kind, _kind), (_kind, _kind.dtype)):
        for _function, _name in _arithmetic.items():
            _define(_function, _kind, _pair, getattr(ir.IRBuilder, "f" * (_kind == _FLOATS) + _name))
        _define(operator.gt, _BOOLS, _pair, _is_above)
        _define(max, _kind, _pair, _larger)
        _define(min, _kind, _pair, lambda builder, a, b: builder.select(_is_above(builder, b, a), a, b))
_define(operator.truediv, _FLOATS, (_FLOATS, _FLOATS), ir.IRBuilder.fdiv)
