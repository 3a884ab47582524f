"""Turns the text of a generated function into LLVM instructions, as one operation that a kernel can call.

Numba would work out the type and the lifetime of every variable, which for a long function takes far longer than
making the machine code. Here all variables are floats, or all vectors of them,
all arrays are pointers and all counters are integers.
"""

import ast
import math
from collections import Counter
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_epi.compiler.eigenvalue import dominant
from bayes_epi.compiler.intrinsics import allocate, free, log1p
from bayes_epi.compiler.lanes import VECTOR, each_lane, in_every_lane, llvm_function

_FLOAT, _INTEGER = ir.DoubleType(), ir.IntType(64)
_POINTER = types.CPointer(types.float64)
_ON_FLOATS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ON_INTEGERS = {ast.Add: "add", ast.Mult: "mul", ast.Mod: "urem"}
_CONSTANTS = {"inf": math.inf, "nan": math.nan}
_IN_LLVM = {name: name for name in ("exp", "log", "sqrt", "sin", "cos", "floor", "pow")} | {"abs": "fabs"}
_KERNELS = {
    "log1p": (log1p, (types.float64,)),
    "dominant": (dominant, (_POINTER, types.int64, types.int64)),
}


class _Emitter:
    def __init__(self, context: Any, builder: Any, function: ast.FunctionDef, arguments: list[Any]) -> None:
        self._context, self._builder = context, builder
        self._values = dict(zip((each.arg for each in function.args.args), arguments, strict=True))
        self._kind = arguments[1].type.pointee
        self._values |= {name: self._number(_FLOAT(value)) for name, value in _CONSTANTS.items()}
        self._values["t"] = self._number(arguments[0])
        targets = (node.targets[0] for node in ast.walk(function) if isinstance(node, ast.Assign))
        times_set = Counter(target.id for target in targets if isinstance(target, ast.Name))
        # Only a running sum is set more than once, and needs a place in memory.
        self._sums = {
            name: cgutils.alloca_once(builder, _FLOAT) for name, count in times_set.items() if count > 1
        }

    def _number(self, value: Any) -> Any:
        return value if self._kind == _FLOAT else in_every_lane(self._builder, value)

    def run(self, statements: list[ast.stmt]) -> None:
        builder = self._builder
        for statement in statements:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value) if name not in self._sums:
                    self._values[name] = self._value(value)
                case ast.Assign(targets=[target], value=value):
                    builder.store(self._value(value), self._place(target), align=8)
                case ast.AugAssign(target=target, value=value):
                    place = self._place(target)
                    builder.store(
                        builder.fadd(builder.load(place, align=8), self._value(value)), place, align=8
                    )
                case ast.For(target=ast.Name(id=counter), iter=ast.Call(args=[count]), body=body):
                    with cgutils.for_range(builder, self._value(count)) as loop:
                        self._values[counter] = loop.index
                        self.run(body)
                case ast.Expr(value=call):
                    self._value(call)

    def _place(self, target: ast.expr) -> Any:
        if isinstance(target, ast.Subscript):
            return self._builder.gep(self._value(target.value), [self._value(target.slice)], inbounds=True)
        return self._sums[ast.unparse(target)]

    def _value(self, tree: ast.expr) -> Any:
        builder = self._builder
        match tree:
            case ast.Constant(value=value):
                return _INTEGER(value) if isinstance(value, int) else self._number(_FLOAT(value))
            case ast.Name(id=name):
                return builder.load(self._sums[name]) if name in self._sums else self._values[name]
            case ast.Subscript():
                return builder.load(self._place(tree), align=8)
            case ast.UnaryOp(operand=operand):
                return builder.fneg(self._value(operand))
            case ast.BinOp(left=left, op=op, right=right):
                first, second = self._value(left), self._value(right)
                return getattr(builder, (_ON_INTEGERS if first.type == _INTEGER else _ON_FLOATS)[type(op)])(
                    first, second
                )
            case ast.Compare(left=left, ops=[ast.NotEq()], comparators=[right]):
                return builder.fcmp_unordered("!=", self._value(left), self._value(right))
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return builder.fcmp_ordered(
                    "<" if isinstance(op, ast.Lt) else "==", self._value(left), self._value(right)
                )
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return builder.select(self._value(test), self._value(body), self._value(otherwise))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._call(name, [self._value(each) for each in arguments])
        raise NotImplementedError(ast.unparse(tree))

    def _call(self, name: str, arguments: list[Any]) -> Any:
        builder, first = self._builder, arguments[0]
        if name == "stack":
            return cgutils.alloca_once(builder, _FLOAT, size=first.constant)
        if name in ("heap", "release"):
            return (allocate if name == "heap" else free)(builder, first)
        if name == "float":
            return builder.sitofp(first, _FLOAT)
        if name in _IN_LLVM:
            return llvm_function(builder, _IN_LLVM[name], arguments)
        if first.type == VECTOR:
            for lane, value in enumerate(each_lane(builder, first)):
                first = builder.insert_element(first, self._call(name, [value]), _INTEGER(lane))
            return first
        if name in _KERNELS:
            function, signature = _KERNELS[name]
            function.compile(signature)
            compiled = function.overloads[signature]
            self._context.active_code_library.add_linking_library(compiled.library)
            return self._context.call_internal(builder, compiled.fndesc, compiled.signature, arguments)
        kind = ir.FunctionType(_FLOAT, [_FLOAT] * len(arguments))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def operation_from(source: str) -> Any:
    """It takes the time, and then a tuple of the function's arrays."""
    (function,) = ast.parse(source).body
    assert isinstance(function, ast.FunctionDef)

    @intrinsic
    def operation(_: Any, time: Any, arrays: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointers = cgutils.unpack_tuple(builder, args[1])
            _Emitter(context, builder, function, [args[0], *pointers]).run(function.body)
            return _INTEGER(0)

        return types.int64(types.float64, arrays), emit

    return operation
