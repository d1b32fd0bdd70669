"""Elementary functions of lanes, and of plain floats."""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from core.compute.jit import intrinsic
from core.compute.simd.lanes import LanesType, common_type, convert, mask_type

_FUSED = ("contract",)
# Lets LLVM use the processor's estimate and a Newton step, which it does in single precision only.
_ESTIMATED = ("contract", "arcp", "afn", "ninf")


class _Emitter:
    """Writes LLVM arithmetic for one floating type, vector or scalar."""

    def __init__(self, context: Any, builder: Any, kind: Any) -> None:
        self.builder = builder
        self.type = context.get_value_type(kind)
        self.count = kind.count if isinstance(kind, LanesType) else 0
        self.single = getattr(kind, "dtype", kind) == types.float32
        self.bits, self.fraction_bits, self.bias = (32, 23, 127) if self.single else (64, 52, 1023)
        self.limit = 60.0 if self.single else 600.0  # of exp: its products stay normal numbers
        integer = ir.IntType(self.bits)
        self.integer_type = ir.VectorType(integer, self.count) if self.count else integer

    def real(self, value: float) -> Any:
        return self.type([value] * self.count if self.count else value)

    def integer(self, value: int) -> Any:
        return self.integer_type([value] * self.count if self.count else value)

    def call(self, name: str, value: Any, flags: tuple[str, ...] = ()) -> Any:
        suffix = f"v{self.count}f{self.bits}" if self.count else f"f{self.bits}"
        declared = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(self.type, [self.type]), f"llvm.{name}.{suffix}"
        )
        return self.builder.call(declared, [value], fastmath=flags)

    def fused(self, left: Any, right: Any, addend: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(left, right, flags=_FUSED), addend, flags=_FUSED)

    def polynomial(self, x: Any, coefficients: list[float]) -> Any:
        """Even and odd powers by Horner's rule each, which halves the dependent chain."""
        square = self.builder.fmul(x, x)
        halves = []
        for part in (coefficients[1::2], coefficients[::2]):
            total = self.real(part[-1])
            for coefficient in reversed(part[:-1]):
                total = self.fused(total, square, self.real(coefficient))
            halves.append(total)
        return self.fused(halves[0], x, halves[1])

    def over(self, above: Any, below: Any) -> Any:
        return self.builder.fdiv(above, below, flags=_ESTIMATED if self.single else ())

    def pick(self, symbol: str, left: Any, right: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(symbol, left, right), left, right)


def _elementwise(write: Callable[..., Any], *operands: Any) -> Any:
    kind = common_type(*operands)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pairs = zip(args, operands, strict=True)
        values = [convert(context, builder, value, source, kind) for value, source in pairs]
        return write(_Emitter(context, builder, kind), *values)

    return kind(*operands), emit


def _exp(e: _Emitter, x: Any) -> Any:
    # exp(x) = 2^n exp(r), |r| <= ln(2)/2. Adding 1.5 * 2^fraction_bits leaves n in the low bits.
    b = e.builder
    x = e.pick("<", e.real(e.limit), e.pick(">", e.real(-e.limit), x))
    magic = e.real(1.5 * 2.0**e.fraction_bits + e.bias)
    shifted = e.fused(x, e.real(1 / math.log(2)), magic)
    r = e.fused(b.fsub(shifted, magic), e.real(-math.log(2)), x)
    power = b.bitcast(b.shl(b.bitcast(shifted, e.integer_type), e.integer(e.fraction_bits)), e.type)
    series = [1 / math.factorial(n) for n in range(7 if e.single else 13)]
    return b.fmul(e.polynomial(r, series), power)


def _split(e: _Emitter, x: Any) -> tuple[Any, Any]:
    """m and n ln 2, where x = 2^n m and m is in [sqrt(1/2), sqrt(2))."""
    b = e.builder
    low = b.bitcast(e.real(math.sqrt(0.5)), e.integer_type)
    bits = b.bitcast(x, e.integer_type)
    n = b.ashr(b.sub(bits, low), e.integer(e.fraction_bits))
    m = b.bitcast(b.sub(bits, b.shl(n, e.integer(e.fraction_bits))), e.type)
    if e.count and not e.single:  # AVX2 converts only 32-bit integers
        n = b.trunc(n, ir.VectorType(ir.IntType(32), e.count))
    # x - x is NaN where x is infinite or NaN, which the bit operations would hide.
    return m, e.fused(b.sitofp(n, e.type), e.real(math.log(2)), b.fsub(x, x))


def _log(e: _Emitter, x: Any) -> Any:
    # log m = 2 atanh(s), with s = (m - 1) / (m + 1).
    b = e.builder
    m, whole = _split(e, x)
    s = b.fdiv(b.fsub(m, e.real(1.0)), b.fadd(m, e.real(1.0)))
    series = [2 / (2 * j + 1) for j in range(4 if e.single else 9)]
    return e.fused(e.polynomial(b.fmul(s, s), series), s, whole)


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """e^x, with x clamped to ±600 (±60 in single precision). NaN stays NaN."""
    return _elementwise(_exp, x)


@intrinsic
def exp_or_zero(_: Any, x: Any) -> Any:
    """e^x, but 0 where `exp` would clamp x from below."""

    def write(e: _Emitter, value: Any) -> Any:
        below = e.builder.fcmp_ordered("<", value, e.real(-e.limit))
        return e.builder.select(below, e.real(0.0), _exp(e, value))

    return _elementwise(write, x)


@intrinsic
def log(_: Any, x: Any) -> Any:
    """ln x for positive x; about -709 (-88) at zero, and NaN at infinity."""
    return _elementwise(_log, x)


@intrinsic
def mantissa(_: Any, x: Any) -> Any:
    """Positive x without its power of two. A running product of these never overflows."""
    return _elementwise(lambda e, value: _split(e, value)[0], x)


@intrinsic
def log_of_power(_: Any, x: Any) -> Any:
    """ln(x / mantissa(x)), at a fraction of the cost of a log. NaN at infinity."""
    return _elementwise(lambda e, value: _split(e, value)[1], x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _elementwise(lambda e, value: e.call("sqrt", value), x)


@intrinsic
def reciprocal(_: Any, x: Any) -> Any:
    """1 / x for positive, finite x. Single precision may lose a last bit or two."""
    return _elementwise(lambda e, value: e.over(e.real(1.0), value), x)


@intrinsic
def inverse_sqrt(_: Any, x: Any) -> Any:
    """1 / √x, likewise."""

    def write(e: _Emitter, value: Any) -> Any:
        return e.over(e.real(1.0), e.call("sqrt", value, _ESTIMATED if e.single else ()))

    return _elementwise(write, x)


@intrinsic
def absolute(_: Any, x: Any) -> Any:
    return _elementwise(lambda e, value: e.call("fabs", value), x)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The larger of two; `right` where either is NaN."""
    return _elementwise(lambda e, a, b: e.pick(">", a, b), left, right)


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """The smaller of two; `right` where either is NaN."""
    return _elementwise(lambda e, a, b: e.pick("<", a, b), left, right)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where the mask holds. With a vector mask, one of the two is lanes."""
    kind = common_type(chosen, other)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        first = convert(context, builder, args[1], chosen, kind)
        return builder.select(args[0], first, convert(context, builder, args[2], other, kind))

    return kind(mask_type(kind), chosen, other), emit


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether the mask holds in some lane."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        bits = ir.IntType(mask.count)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(mask), emit
