"""Division, root, logarithm and exponential of float64 vectors, on all lanes at once."""

import math
from typing import Any

from llvmlite import ir

from nanscale.kernels.vectors import call, emit, intrinsic, symbol

_I64 = ir.IntType(64)
_MANTISSA_BITS, _BIAS = 52, 1023
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_WHOLE = 1.5 * 2.0**_MANTISSA_BITS  # Added to a number, it leaves the nearest integer in its bits.
_LEAST_POWER = -700.0


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    """`a / b`."""
    return emit(a(a, a), lambda builder, _, a, b: builder.fdiv(a, b))


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each lane."""
    return emit(
        vector(vector), lambda builder, kind, x: call(builder, symbol("sqrt", kind), kind, x)
    )


@intrinsic
def log(_: Any, vector: Any) -> Any:
    """Of positive normal numbers: x = 2ⁿ m with m near 1, and log m = 2 atanh((m−1) / (m+1))."""

    def build(builder: Any, kind: Any, x: Any) -> Any:
        whole = ir.VectorType(_I64, kind.count)
        bits = builder.bitcast(x, whole)
        n = builder.ashr(builder.sub(bits, whole(_BITS_OF_ROOT_HALF)), whole(_MANTISSA_BITS))
        m = builder.bitcast(builder.sub(bits, builder.shl(n, whole(_MANTISSA_BITS))), kind)
        s = builder.fdiv(builder.fsub(m, kind(1.0)), builder.fadd(m, kind(1.0)))
        series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * i + 1) for i in range(9)])
        n = builder.sitofp(builder.trunc(n, ir.VectorType(ir.IntType(32), kind.count)), kind)
        return builder.fadd(builder.fmul(n, kind(math.log(2))), builder.fmul(s, series))

    return emit(vector(vector), build)


@intrinsic
def exp(_: Any, vector: Any) -> Any:
    """Of numbers up to 700: eˣ = 2ⁿ eʳ with a small r. Below −700 it is 0."""

    def build(builder: Any, kind: Any, x: Any) -> Any:
        whole = ir.VectorType(_I64, kind.count)
        shifted = builder.fadd(builder.fmul(x, kind(1 / math.log(2))), kind(_WHOLE))
        r = builder.fsub(x, builder.fmul(builder.fsub(shifted, kind(_WHOLE)), kind(math.log(2))))
        series = _polynomial(builder, r, [1 / math.factorial(i) for i in range(12)])
        biased = builder.add(builder.bitcast(shifted, whole), whole(_BIAS))
        power = builder.bitcast(builder.shl(biased, whole(_MANTISSA_BITS)), kind)
        is_in_range = builder.fcmp_ordered(">", x, kind(_LEAST_POWER))
        return builder.select(is_in_range, builder.fmul(series, power), kind(0.0))

    return emit(vector(vector), build)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Horner's rule, for coefficients from the constant up."""
    kind = x.type
    value = kind(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = call(builder, symbol("fmuladd", kind), kind, value, x, kind(coefficient))
    return value
