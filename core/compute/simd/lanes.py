"""The vector type, its operators, and storage for it."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from core.compute.jit import intrinsic

# Two AVX-512 registers or four of AVX2: enough independent work to hide an instruction's latency.
LANE_BYTES = 128

# For annotations. `Lanes` is a vector or a float; `Rows` is indexed by one integer to give one.
Lanes = Any
Rows = Any


def lane_count(dtype: Any) -> int:
    return LANE_BYTES // np.dtype(dtype).itemsize


class LanesType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


class RowsType(types.Type):
    def __init__(self, row: LanesType) -> None:
        self.row = row
        super().__init__(f"Rows({row})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


@register_model(RowsType)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, rows: RowsType) -> None:
        super().__init__(manager, rows, manager.lookup(rows.row).get_value_type().as_pointer())


def common_type(*operands: Any) -> Any:
    """The vector among the operands, or float64 where all are scalars."""
    return next((t for t in operands if isinstance(t, LanesType)), types.float64)


def mask_type(values: Any) -> Any:
    return LanesType(types.boolean, values.count) if isinstance(values, LanesType) else types.bool_


def convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Cast a value, repeating a scalar in every lane."""
    if source == target:
        return value
    if not isinstance(target, LanesType):
        return context.cast(builder, value, source, target)
    vector = context.get_value_type(target)
    if isinstance(source, LanesType):
        return (builder.fpext if target.dtype == types.float64 else builder.fptrunc)(value, vector)
    scalar = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), target.count)(None))


def _define(op: Any, emit: Callable[..., Any], result: Callable[[Any], Any]) -> None:
    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            lanes = common_type(*args)
            if isinstance(lanes, LanesType):
                return result(lanes)(*args)
            return None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        lanes = common_type(*sig.args)
        pairs = zip(args, sig.args, strict=True)
        return emit(builder, *(convert(context, builder, v, t, lanes) for v, t in pairs))

    infer_global(op)(Template)
    if op is operator.neg:
        lower_builtin(op, LanesType)(lower)
        return
    for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(op, *operands)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


for _name, _ops in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
    "fneg": (operator.neg,),
}.items():
    for _op in _ops:
        _define(_op, _arithmetic(_name), lambda lanes: lanes)
for _symbol, _test in {"<": operator.lt, ">": operator.gt, "==": operator.eq}.items():
    _define(_test, _comparison(_symbol), mask_type)


@infer_global(operator.getitem)
class _GetRow(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        return args[0].row(args[0], types.intp) if isinstance(args[0], RowsType) else None


@infer_global(operator.setitem)
class _SetRow(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        return types.none(args[0], types.intp, args[2]) if isinstance(args[0], RowsType) else None


@lower_builtin(operator.getitem, RowsType, types.Integer)
def _get_row(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.load(builder.gep(args[0], [args[1]], inbounds=True), align=1)


@lower_builtin(operator.setitem, RowsType, types.Integer, types.Any)
def _set_row(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    value = convert(context, builder, args[2], sig.args[2], sig.args[0].row)
    builder.store(value, builder.gep(args[0], [args[1]], inbounds=True), align=1)
    return context.get_dummy_value()


def _rows_of(array: Any) -> RowsType:
    return RowsType(LanesType(array.dtype, lane_count(str(array.dtype))))


@intrinsic
def rows(_: Any, array: Any) -> Any:
    """View a contiguous array as rows of lanes. The caller keeps the array alive."""
    result = _rows_of(array)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.bitcast(data, context.get_value_type(result))

    return result(array), emit


@intrinsic
def scratch(_: Any, like: Any, count: Any) -> Any:
    """`count` uninitialised rows on the stack, of an array's precision. Not for use in a loop."""
    result = _rows_of(like)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        memory = builder.alloca(context.get_value_type(result.row), size=args[1])
        memory.align = 64
        return memory

    return result(like, types.intp), emit


@intrinsic
def skip(_: Any, source: Any, count: Any) -> Any:
    """The rows from `count` on. The source is rows, or a float array for a scalar kernel."""
    is_array = isinstance(source, types.Array)
    result = types.CPointer(source.dtype) if is_array else source

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        start = context.make_array(source)(context, builder, args[0]).data if is_array else args[0]
        return builder.gep(start, [args[1]], inbounds=True)

    return result(source, types.intp), emit


@intrinsic
def fill(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane of a vector shaped as `like`."""
    result = common_type(like)
    return result(like, value), lambda c, b, sig, args: convert(c, b, args[1], value, result)


@intrinsic
def widen(_: Any, values: Any) -> Any:
    """The same lanes in double precision, for sums over a whole series."""
    result = LanesType(types.float64, values.count)
    return result(values), lambda c, b, sig, args: convert(c, b, args[0], values, result)


@intrinsic
def lane(_: Any, values: Any, index: Any) -> Any:
    """One lane of a vector."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, args[0])
        first = builder.bitcast(slot, args[0].type.element.as_pointer())
        return builder.load(builder.gep(first, [args[1]]))

    return values.dtype(values, types.intp), emit


@intrinsic
def set_lane(_: Any, target: Any, row: Any, index: Any, value: Any) -> Any:
    """Write one lane of one row."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        first = builder.bitcast(builder.gep(args[0], [args[1]]), args[3].type.as_pointer())
        builder.store(args[3], builder.gep(first, [args[2]]))
        return context.get_dummy_value()

    return types.none(target, types.intp, types.intp, target.row.dtype), emit


@intrinsic
def width(_: Any, source: Any) -> Any:
    """How many lanes these rows have."""
    return types.intp(source), lambda c, b, sig, args: c.get_constant(types.intp, source.row.count)
