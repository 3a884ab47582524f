"""Turns the text of a generated function into LLVM instructions, as one operation that a kernel can call.

Numba would work out the type and the lifetime of every variable, which for a long function takes far longer than
making the machine code. Here all variables are floats, or all vectors of them,
all arrays are pointers and all counters are integers.
"""

import ast
import math
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_epi.compiler import elementary
from bayes_epi.compiler.eigenvalue import dominant
from bayes_epi.compiler.intrinsics import allocate, free, log1p, on_stack
from bayes_epi.compiler.lanes import VECTOR, each_lane, in_every_lane, llvm_function

_FLOAT, _INTEGER = ir.DoubleType(), ir.IntType(64)
_POINTER = types.CPointer(types.float64)
_ON_FLOATS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ON_INTEGERS = {ast.Add: "add", ast.Mult: "mul", ast.Mod: "urem"}
_CONSTANTS = {"inf": math.inf, "nan": math.nan}
_IN_LLVM = {name: name for name in ("exp", "log", "sqrt", "sin", "cos", "floor", "pow")} | {"abs": "fabs"}
_FOR_VECTORS = {name: getattr(elementary, name) for name in ("exp", "log", "log1p", "sin", "cos")}
_KERNELS = {
    "log1p": (log1p, (types.float64,)),
    "dominant": (dominant, (_POINTER, types.int64, types.int64)),
}
_WORTH_VECTORS = 8


def _ask_for_vectors(function: Any, branch_back: Any, size: int) -> None:
    """Left alone, LLVM would unroll a short loop, and then vectorise the one around it, across a matrix's rows."""
    module, width = function.module, ir.IntType(32)(16 if size % 16 < 4 or size > 64 else 4)
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.vectorize.width", width]),
    ]
    # A copy by memcpy is stored in halves, which a load of a whole vector then has to wait for.
    set.add(function.attributes, '"no-builtins"')
    loop = module.add_metadata([f"loop {len(module.metadata)}", *hints])
    loop.operands = (loop, *hints)  # a loop's description must begin with itself
    branch_back.set_metadata("llvm.loop", loop)


def _can_be_vectorised(statement: ast.stmt) -> bool:
    """Asked in vain, LLVM complains on the terminal: of an outer loop, a call to a library or a running maximum."""
    match statement:
        case ast.Assign(targets=[target], value=ast.IfExp() as choice):
            return ast.unparse(target) not in map(ast.unparse, (choice.body, choice.orelse))
        case ast.Assign(value=ast.Call(func=ast.Name(id=name))):
            return name == "float" or name in _IN_LLVM
    return not isinstance(statement, ast.For)


def _every_statement(statements: list[ast.stmt]) -> Iterator[ast.stmt]:
    for statement in statements:
        yield from _every_statement(statement.body) if isinstance(statement, ast.For) else [statement]


class _Emitter:
    """It computes with values of one `kind`, floats or vectors. `given` has the arguments and what is already known."""

    def __init__(
        self, context: Any, builder: Any, function: ast.FunctionDef, given: dict[str, Any], kind: Any
    ) -> None:
        self._context, self._builder, self._kind = context, builder, kind
        self.values = given | {name: self._number(_FLOAT(value)) for name, value in _CONSTANTS.items()}
        self.values["t"] = self._number(given["t"])
        targets = (
            each.targets[0] for each in _every_statement(function.body) if isinstance(each, ast.Assign)
        )
        times_set = Counter(target.id for target in targets if isinstance(target, ast.Name))
        # Only a running sum is set more than once, and needs a place in memory.
        self._sums = {
            name: cgutils.alloca_once(builder, _FLOAT) for name, count in times_set.items() if count > 1
        }

    def _number(self, value: Any) -> Any:
        return value if value.type == self._kind else in_every_lane(self._builder, value)

    def run(self, statements: list[ast.stmt]) -> None:
        builder = self._builder
        for statement in statements:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value) if name not in self._sums:
                    self.values[name] = self._value(value)
                case ast.Assign(targets=[target], value=value):
                    builder.store(self._value(value), self._place(target), align=8)
                case ast.AugAssign(target=target, value=value):
                    place = self._place(target)
                    builder.store(
                        builder.fadd(builder.load(place, align=8), self._value(value)), place, align=8
                    )
                case ast.For(target=ast.Name(id=counter), iter=ast.Call(args=[count]), body=body):
                    with cgutils.for_range(builder, self._value(count)) as loop:
                        self.values[counter] = loop.index
                        self.run(body)
                        last_block = builder.block
                    if (
                        all(map(_can_be_vectorised, body))
                        and (size := self._value(count).constant) >= _WORTH_VECTORS
                    ):
                        _ask_for_vectors(builder.function, last_block.terminator, size)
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
                return builder.load(self._sums[name]) if name in self._sums else self.values[name]
            case ast.Subscript():
                loaded = builder.load(self._place(tree), align=8)
                if (
                    loaded.type != self._kind
                ):  # a coefficient for all times at once, which is the same for each
                    loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
                return self._number(loaded)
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
            return on_stack(builder, _FLOAT, first.constant)
        if name in ("heap", "release"):
            return (allocate if name == "heap" else free)(builder, first)
        if name == "float":
            return builder.sitofp(first, _FLOAT)
        if name in _FOR_VECTORS and first.type == VECTOR:
            return _FOR_VECTORS[name](builder, first)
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


def _of_time_alone(function: ast.FunctionDef) -> tuple[list[ast.stmt], set[str]]:
    """The statements that need no more than the time and the coefficients, and the variables that do need the time."""
    found, known, timed = list[ast.stmt](), {"t", "k", "c", *_CONSTANTS}, {"t"}
    if any(isinstance(statement, ast.For) for statement in function.body):
        return [], set()
    for statement in function.body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                called = {node.func for node in ast.walk(value) if isinstance(node, ast.Call)}
                used = {n.id for n in ast.walk(value) if isinstance(n, ast.Name) and n not in called}
                if used and used <= known:
                    found.append(statement)
                    known.add(name)
                    timed |= {name} if used & timed else set()
    return (found, timed - {"t"}) if len(timed) > 1 else ([], set())


def operation_from(source: str) -> Any:
    """It takes the time, and then a tuple of the function's arrays.

    The time may be a pair: the times of several calls, in lanes, and the lane of this call. What depends on the time
    alone, such as a season, is then computed for all lanes, and LLVM does that only once for those calls.
    """
    (function,) = ast.parse(source).body
    assert isinstance(function, ast.FunctionDef)
    of_time_alone = cache(lambda: _of_time_alone(function))

    @intrinsic
    def operation(_: Any, time: Any, arrays: Any) -> Any:
        is_pair = isinstance(time, types.BaseTuple)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointers = cgutils.unpack_tuple(builder, args[1])
            given = dict(zip((each.arg for each in function.args.args), [args[0], *pointers], strict=True))
            kind, statements = pointers[0].type.pointee, function.body
            if is_pair:
                times, lane = cgutils.unpack_tuple(builder, args[0])
                early, timed = of_time_alone() if kind == _FLOAT else ([], set())
                at_all_times = _Emitter(context, builder, function, given | {"t": times}, VECTOR)
                at_all_times.run(early)
                for name in ("t", *sorted(timed)):
                    given[name] = builder.extract_element(at_all_times.values[name], lane)
                statements = [
                    s for s in statements if s not in early or ast.unparse(s).split()[0] not in timed
                ]
            _Emitter(context, builder, function, given, kind).run(statements)
            return _INTEGER(0)

        return types.int64(time if is_pair else types.float64, arrays), emit

    return operation
