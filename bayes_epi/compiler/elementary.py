"""exp, log, sin and cos of vectors, as plain LLVM arithmetic, to within a few units of the last digit.

The C library's take one number at a time. Each function here takes whole periods, or whole powers of 2, from its
argument, and sums a Taylor series for the rest.
"""

import math
import struct
import sys
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

# Adding this rounds a float to a whole number, which is then also in the lowest bits.
_ROUNDER = 1.5 * 2**52
_FRACTION_BITS, _EXPONENT_OF_ONE, _SIGN_BIT = 52, 1023, 63
# Each constant is a sum of parts. The leading ones are short, so that their multiples are exact.
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)


def _bits_of(value: float) -> int:
    return int.from_bytes(struct.pack(">d", value))


class _Arithmetic:
    """The flag lets a product and a sum be fused, and keeps Numba from allowing a change of their order."""

    def __init__(self, builder: Any, kind: Any) -> None:
        self.builder, self.kind = builder, kind
        self.integers = ir.VectorType(ir.IntType(64), kind.count)

    def _value(self, value: Any) -> Any:
        return self.kind(value) if isinstance(value, float) else value

    def add(self, left: Any, right: Any) -> Any:
        return self.builder.fadd(self._value(left), self._value(right), flags=["contract"])

    def times(self, left: Any, right: Any) -> Any:
        return self.builder.fmul(self._value(left), self._value(right), flags=["contract"])

    def minus(self, left: Any, right: Any) -> Any:
        return self.add(left, self.builder.fneg(right))

    def over(self, left: Any, right: Any) -> Any:
        return self.builder.fdiv(self._value(left), self._value(right), flags=["contract"])

    def where(self, left: Any, test: str, right: Any, if_true: Any, if_false: Any) -> Any:
        """Every test of a NaN is false."""
        holds = self.builder.fcmp_ordered(test, left, self._value(right))
        return self.builder.select(holds, self._value(if_true), self._value(if_false))

    def clipped(self, x: Any, limit: float) -> Any:
        return self.where(x, ">", limit, limit, self.where(x, "<", -limit, -limit, x))

    def factored(self, x: Any) -> tuple[Any, Any]:
        """The whole number n and the rest, between sqrt(1/2) and sqrt(2), such that x = 2 ** n * rest."""
        builder, least = self.builder, sys.float_info.min
        scaled = self.where(x, "<", least, self.times(x, 2.0**_FRACTION_BITS), x)
        bits, fraction_bits = builder.bitcast(scaled, self.integers), self.integers(_FRACTION_BITS)
        power = builder.ashr(builder.sub(bits, self.integers(_bits_of(math.sqrt(0.5)))), fraction_bits)
        rest = builder.bitcast(builder.sub(bits, builder.shl(power, fraction_bits)), self.kind)
        rounded = builder.bitcast(builder.add(power, self.integers(_bits_of(_ROUNDER))), self.kind)
        return self.add(rounded, self.where(x, "<", least, -_ROUNDER - _FRACTION_BITS, -_ROUNDER)), rest

    def reduced(self, x: Any, period: Sequence[float], shift: float = 0.0) -> tuple[Any, Any]:
        """The integer n and the least rest, such that x = (n - shift) * period + rest."""
        periods = self.times(x, 1 / sum(period))
        rounded = self.add(self.add(periods, shift) if shift else periods, _ROUNDER)
        count = self.add(rounded, -_ROUNDER)
        count = self.add(count, -shift) if shift else count
        for part in period:
            x = self.add(x, self.times(count, -part))
        bits = (self.builder.bitcast(each, self.integers) for each in (rounded, self.kind(_ROUNDER)))
        return self.builder.sub(*bits), x

    def polynomial(self, x: Any, terms: Sequence[Any]) -> Any:
        """In pairs (Estrin's scheme), so that the products need not wait for each other."""
        while len(terms) > 1:
            pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
            terms = [self.add(pair[0], self.times(x, pair[1])) if pair[1:] else pair[0] for pair in pairs]
            x = self.times(x, x)
        return terms[0]


def exp(builder: Any, x: Any) -> Any:
    do = _Arithmetic(builder, x.type)
    count, rest = do.reduced(do.clipped(x, 800.0), _LOG_2)
    series = do.polynomial(rest, [1 / math.factorial(power) for power in range(1, 14)])
    result, half = do.add(1.0, do.times(rest, series)), builder.ashr(count, do.integers(1))
    # In two halves, since the whole power of 2 may be out of range.
    for power in (half, builder.sub(count, half)):
        bits = builder.shl(builder.add(power, do.integers(_EXPONENT_OF_ONE)), do.integers(_FRACTION_BITS))
        result = do.times(result, builder.bitcast(bits, x.type))
    return result


def log(builder: Any, x: Any) -> Any:
    do = _Arithmetic(builder, x.type)
    count, rest = do.factored(x)
    # With s = f / (2 + f), log(1 + f) = 2 s + 2 s³ / 3 + ... = f - s (f - 2 s² / 3 - ...), which keeps the digits of f.
    f = do.add(rest, -1.0)
    s = do.over(f, do.add(f, 2.0))
    square = do.times(s, s)
    series = do.times(square, do.polynomial(square, [2 / (2 * k + 1) for k in range(1, 11)]))
    result = do.minus(f, do.times(s, do.minus(f, series)))
    for part in reversed(_LOG_2):
        result = do.add(result, do.times(count, part))
    result = do.where(x, "==", math.inf, x, result)
    return do.where(x, ">", 0.0, result, do.where(x, "==", 0.0, -math.inf, math.nan))


def log1p(builder: Any, x: Any) -> Any:
    """log(1 + x), and what the rounding of that sum took away."""
    do = _Arithmetic(builder, x.type)
    whole = do.add(x, 1.0)
    lost = do.over(do.minus(x, do.add(whole, -1.0)), whole)
    return do.add(log(builder, whole), do.where(lost, "==", lost, lost, 0.0))


def sin(builder: Any, x: Any, half_turns: float = 0.0) -> Any:
    """Of x + half_turns * pi."""
    do = _Arithmetic(builder, x.type)
    count, rest = do.reduced(x, _PI, half_turns)
    square = do.times(rest, rest)
    series = do.polynomial(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)])
    result = do.clipped(do.add(rest, do.times(do.times(rest, square), series)), 1.0)
    sign = builder.shl(count, do.integers(_SIGN_BIT))
    return builder.bitcast(builder.xor(builder.bitcast(result, do.integers), sign), x.type)


def cos(builder: Any, x: Any) -> Any:
    return sin(builder, x, 0.5)
