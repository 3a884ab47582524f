"""Lets one kernel work on a single problem, or on several side by side in the lanes of vector instructions.

A kernel that is given a pointer to `Lanes` in place of one to floats is compiled for vectors, and its arithmetic needs
no change. It cannot branch on a vector, so it decides by `highest`, and keeps what all lanes share under `scalars`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, register_model

from bayes_epi.compiler import elementary

# Two registers of most processors. The second hides the time that each operation waits for the one before.
LANES = 8
FLOAT = ir.DoubleType()
VECTOR = ir.VectorType(FLOAT, LANES)


class Lanes(types.Type):
    """A plain number stands for itself in every lane."""

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


class LanesPointer(types.Type):
    """Unlike Numba's own pointers, it does not need memory that is aligned for vectors."""

    @property
    def dtype(self) -> Lanes:
        return lanes


lanes, lanes_pointer = Lanes("lanes"), LanesPointer("lanes_pointer")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(LanesPointer)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR.as_pointer()))


def in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


def each_lane(builder: Any, value: Any) -> list[Any]:
    if value.type == FLOAT:
        return [value]
    return [builder.extract_element(value, ir.IntType(32)(lane)) for lane in range(LANES)]


def llvm_function(builder: Any, name: str, arguments: list[Any]) -> Any:
    """One of LLVM's own, such as sqrt, of floats or of vectors."""
    kind = arguments[0].type
    full_name = f"llvm.{name}.{'f64' if kind == FLOAT else f'v{LANES}f64'}"
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    function = builder.module.globals.get(full_name) or ir.Function(builder.module, signature, full_name)
    return builder.call(function, arguments)


@lower_cast(types.Number, Lanes)
def _spread(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    return in_every_lane(builder, context.cast(builder, value, source, types.float64))


def _define(function: Any, result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Give an operator a meaning where a vector, or a pointer to one, is among its arguments."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, given: Any, _: Any) -> Any:
            kind = type(arguments[0])
            return (
                result(*arguments)
                if len(given) == len(arguments) and any(isinstance(a, kind) for a in given)
                else None
            )

    infer_global(function)(Typing)
    lower_builtin(function, *arguments)(lambda context, builder, signature, values: emit(builder, *values))


for _name, _operators in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}.items():
    for _operator in _operators:
        _define(_operator, lanes, (lanes, lanes), getattr(ir.IRBuilder, _name))
_define(operator.neg, lanes, (lanes,), ir.IRBuilder.fneg)
_define(abs, lanes, (lanes,), lambda builder, value: llvm_function(builder, "fabs", [value]))
_define(
    operator.getitem,
    lanes,
    (lanes_pointer, types.int64),
    lambda builder, pointer, index: builder.load(builder.gep(pointer, [index]), align=8),
)
_define(
    operator.setitem,
    types.none,
    (lanes_pointer, types.int64, lanes),
    lambda builder, pointer, index, value: (
        builder.store(value, builder.gep(pointer, [index]), align=8) and None
    ),
)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """Lane by lane. It is the second if either is NaN."""
    kind = lanes if lanes in (first, second) else types.float64
    return kind(kind, kind), lambda context, builder, signature, args: _larger(builder, *args)


@intrinsic
def highest(_: Any, value: Any) -> Any:
    """Over the lanes, or NaN if any is."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = each_lane(builder, args[0])
        while len(values) > 1:
            pairs = zip(values[::2], values[1::2], strict=True)
            values = [
                builder.select(builder.fcmp_unordered("uno", a, a), a, _larger(builder, a, b))
                for a, b in pairs
            ]
        return values[0]

    return types.float64(value), emit


@intrinsic(prefer_literal=True)
def largest_size(_: Any, pointer: Any, count: Any) -> Any:
    """The largest absolute value among a constant number of items, in any lane. NaN counts as infinite."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = count.literal_value * (LANES if pointer == lanes_pointer else 1)
        width = min(total, LANES)
        # Without their signs, floats are in the same order as their bits, and NaN is above them all.
        kind, floats = ir.VectorType(ir.IntType(64), width), builder.bitcast(args[0], FLOAT.as_pointer())
        highest = kind(0)
        for first in [*range(0, total - width, width), total - width]:
            place = builder.bitcast(builder.gep(floats, [ir.IntType(64)(first)]), kind.as_pointer())
            bits = builder.and_(builder.load(place, align=8), kind(2**63 - 1))
            highest = builder.select(builder.icmp_signed(">", bits, highest), bits, highest)
        reduce = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind.element, [kind]), f"llvm.vector.reduce.smax.v{width}i64"
        )
        size = builder.bitcast(builder.call(reduce, [highest]), FLOAT)
        return builder.select(builder.fcmp_ordered("==", size, size), size, FLOAT(math.inf))

    return types.float64(pointer, count), emit


@intrinsic
def exp(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return elementary.exp(builder, *args) if value == lanes else llvm_function(builder, "exp", [*args])

    return value(value), emit


@intrinsic
def as_lanes(_: Any, pointer: Any) -> Any:
    """The floats from this place on, one in each lane."""
    return lanes(pointer), lambda context, builder, signature, args: builder.load(
        builder.bitcast(args[0], VECTOR.as_pointer()), align=8
    )


@intrinsic
def lanes_at(_: Any, address: Any) -> Any:
    return lanes_pointer(types.int64), lambda context, builder, signature, args: builder.inttoptr(
        args[0], VECTOR.as_pointer()
    )


@intrinsic
def scalars(_: Any, pointer: Any) -> Any:
    """The same place, as one of plain floats."""
    return types.CPointer(types.float64)(pointer), lambda context, builder, signature, args: builder.bitcast(
        args[0], FLOAT.as_pointer()
    )


@intrinsic
def like(_: Any, pointer: Any, address: Any) -> Any:
    """An address, as a pointer of the same kind as another."""
    return pointer(pointer, types.int64), lambda context, builder, signature, args: builder.inttoptr(
        args[1], args[0].type
    )
