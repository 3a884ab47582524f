"""The few low-level operations that the kernels are written in.

The kernels use bare pointers, not arrays: they compile several times faster that way, and one compiled
copy can call any model's generated functions through their addresses.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from bayes_epi.compiler.pipeline import KernelCompiler, SeparateArraysCompiler

_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "nopython": True}
# That of the widest vectors, which are slower to read if they lie across two lines of the processor's cache.
_ALIGNMENT = 64


class _Kernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant that it is called with. LLVM folds those in by itself."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def _kernels(compiler: type, *, may_reorder: bool = False, is_inlined: bool = True) -> Callable[[Any], Any]:
    fastmath = {"contract", "reassoc"} if may_reorder else {"contract"}
    options = _OPTIONS | {"fastmath": fastmath, "forceinline": is_inlined}
    return lambda function: _Kernel(function, targetoptions=dict(options), pipeline_class=compiler)


kernel = _kernels(KernelCompiler)
# For sums whose order of addition may change, so that they use vector instructions.
summing_kernel = _kernels(KernelCompiler, may_reorder=True)
# For a function whose arrays do not overlap, so that their numbers can stay in registers.
separate_kernel = _kernels(SeparateArraysCompiler)
# Both, for a long function, which is called and not copied into each caller.
outlined_kernel = _kernels(SeparateArraysCompiler, may_reorder=True, is_inlined=False)


def cast_address(target: Any) -> Any:
    """An operation that reads an integer address as the Numba type `target`."""

    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(target))

        return target(types.int64), emit

    return cast


floats = cast_address(types.CPointer(types.float64))
integers = cast_address(types.CPointer(types.int64))


def _record_type(fields: Any) -> np.dtype:
    if isinstance(fields, np.dtype):
        return fields
    return np.dtype(
        [(name, "f8" if kind is float else "i8") for name, kind in fields.__annotations__.items()]
    )


def records(fields: Any, items: Sequence[tuple[Any, ...]]) -> np.ndarray:
    """An array that a kernel can read. `fields` is a `NamedTuple` of floats and integers, such as addresses."""
    return np.array(items, _record_type(fields))


def record_reader(fields: Any) -> Any:
    """An operation `(address, index)` that gives one record of such an array, with its fields by name."""
    record = numba.from_dtype(_record_type(fields))

    @intrinsic
    def read(_: Any, address: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.gep(builder.inttoptr(args[0], context.get_value_type(record)), [args[1]])

        return record(types.int64, types.int64), emit

    return read


@intrinsic
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """The pointer `offset` items further on."""
    return pointer(pointer, types.int64), lambda context, builder, signature, args: builder.gep(
        args[0], [args[1]]
    )


@intrinsic
def start_of(_: Any, array: Any) -> Any:
    """A pointer to a contiguous array, which the caller must keep using until it is done with the pointer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


def on_stack(builder: Any, kind: Any, size: int) -> Any:
    with builder.goto_entry_block():
        room = builder.alloca(kind, size)
    room.align = _ALIGNMENT
    return room


@intrinsic(prefer_literal=True)
def stack(_: Any, size: Any) -> Any:
    """Room for a constant number of floats, which lasts until the function returns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return on_stack(builder, ir.DoubleType(), size.literal_value)

    return types.CPointer(types.float64)(size), emit


@intrinsic(prefer_literal=True)
def stack_like(_: Any, pointer: Any, size: Any) -> Any:
    """The same for whatever another pointer points to."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return on_stack(builder, context.get_value_type(pointer.dtype), size.literal_value)

    return pointer(pointer, size), emit


def allocate(builder: Any, size: Any) -> Any:
    kind = ir.FunctionType(cgutils.voidptr_t, [cgutils.intp_t])
    room = builder.call(
        cgutils.get_or_insert_function(builder.module, kind, "malloc"), [builder.mul(size, size.type(8))]
    )
    return builder.bitcast(room, ir.DoubleType().as_pointer())


def free(builder: Any, room: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    builder.call(
        cgutils.get_or_insert_function(builder.module, kind, "free"),
        [builder.bitcast(room, cgutils.voidptr_t)],
    )
    return cgutils.intp_t(0)


@intrinsic
def heap(_: Any, size: Any) -> Any:
    """Room for any number of floats. The caller must `release` it."""
    return types.CPointer(types.float64)(types.intp), lambda context, builder, signature, args: allocate(
        builder, *args
    )


@intrinsic
def release(_: Any, room: Any) -> Any:
    return types.intp(room), lambda context, builder, signature, args: free(builder, *args)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the compiled function at an address with a tuple of arguments. It returns an integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], i) for i in range(len(arguments))]
        function = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.int64(types.int64, arguments), emit


@intrinsic
def select(_: Any, test: Any, if_true: Any, if_false: Any) -> Any:
    """A choice without a branch. Branches make Numba's analysis of long functions quadratic."""
    signature = if_true(types.boolean, if_true, if_true)
    return signature, lambda context, builder, signature, args: builder.select(*args)


@kernel
def log1p(x: float) -> float:
    """The library's own is much the slower, and is needed only near 0."""
    return math.log(1 + x) if abs(x) > 0.01 else math.log1p(x)


@kernel
def copy(target: Any, source: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel
def clear(target: Any, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@kernel
def add_multiple(target: Any, factor: float, source: Any, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@summing_kernel
def dot(left: Any, right: Any, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += left[i] * right[i]
    return result
