"""From a vector to a scalar, for kernels whose lanes are the nodes of one grid."""

from typing import Any

from llvmlite import ir
from numba import types

from core.compute.jit import intrinsic


def _fold(builder: Any, values: Any, combine: Any) -> Any:
    """Combine the two halves until one lane is left, so the order is the same on any machine."""
    count = values.type.count
    while count > 1:
        count //= 2
        places = ir.VectorType(ir.IntType(32), count)
        low, high = (
            builder.shuffle_vector(values, values, places(list(range(start, start + count))))
            for start in (0, count)
        )
        values = combine(low, high)
    return builder.extract_element(values, ir.IntType(32)(0))


@intrinsic
def lane_sum(_: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return values.dtype(values), emit


@intrinsic
def lane_max(_: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        def larger(left: Any, right: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", left, right), left, right)

        return _fold(builder, args[0], larger)

    return values.dtype(values), emit


@intrinsic
def lane_span(_: Any, mask: Any) -> Any:
    """The first lane where the mask holds, and one past the last. (count, 0) if it never does."""
    result = types.UniTuple(types.intp, 2)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(mask.count))
        defined_at_zero = ir.IntType(1)(0)
        first = builder.cttz(bits, defined_at_zero)
        stop = builder.sub(bits.type(mask.count), builder.ctlz(bits, defined_at_zero))
        index = context.get_value_type(types.intp)
        return context.make_tuple(builder, result, [builder.zext(n, index) for n in (first, stop)])

    return result(mask), emit
