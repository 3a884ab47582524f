"""One term of a log density, as compiled code that other compiled code calls by its address.

A term has some rows, such as a stream's data or the parameters that share a family of priors. Its function is
`f(term, columns, slopes, stride, logp)`. The variables of row i are `columns[j * stride + i]`. It sets `logp[i]`,
and `slopes` to the derivatives of the sum, in the layout of the columns.

Each formula is compiled once, on its own, so a new combination of terms compiles nothing. It works on a block of rows
at once, one in each lane of the vector instructions.
"""

import ctypes
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayes_epi.compiler.cache import digest, machine_code, source_digest
from bayes_epi.compiler.codegen import Stage
from bayes_epi.compiler.intrinsics import at, call, clear, kernel, record_reader, records, stack_like
from bayes_epi.compiler.lanes import LANES, lanes_at, scalars
from bayes_epi.formulas.calculus import pullback
from bayes_epi.formulas.expression import ONE, ZERO, Node, in_order, slots, substitute

SIGNATURE = "ippip"
_PROTOTYPE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (1 + len(SIGNATURE)))
# Each row has room for so many known numbers: those given, and then what follows from them alone.
KNOWN = 12
_VERSION = source_digest("compiler/*.py", "formulas/*.py")
# It takes the symbols of a row's variables, and then those of its known numbers.
RowFormula = Callable[[list[Node], list[Node]], Node]


class TermRecord(NamedTuple):
    function: int
    n_rows: int
    n_columns: int
    # Addresses: of the rows' known numbers, and of the records of any terms that this one calls.
    known: int
    parts: int = 0
    n_parts: int = 0


term_at = record_reader(TermRecord)
RECORD_BYTES = 8 * len(TermRecord._fields)


@dataclass(frozen=True)
class Term:
    record: TermRecord
    # What the record's addresses lead to.
    kept: tuple[Any, ...]

    @classmethod
    def of(cls, function: int, n_columns: int, known: np.ndarray, parts: Sequence["Term"] = ()) -> "Term":
        known, inner = (
            np.ascontiguousarray(known, float),
            records(TermRecord, [part.record for part in parts]),
        )
        record = TermRecord(function, len(known), n_columns, known.ctypes.data, inner.ctypes.data, len(parts))
        return cls(record, (known, inner, parts))

    def values(self, columns: np.ndarray) -> np.ndarray:
        """Each row's value, from Python."""
        columns, own = np.ascontiguousarray(columns, float), records(TermRecord, [self.record])
        slopes, logp = np.empty(columns.shape), np.empty(columns.shape[1])
        addresses = (array.ctypes.data for array in (own, columns, slopes))
        _PROTOTYPE(self.record.function)(*addresses, len(logp), logp.ctypes.data)
        return logp


@kernel
def run(terms: int, index: int, columns: Any, slopes: Any, stride: int, logp: Any) -> None:
    """One of an array of terms."""
    call(term_at(terms, index).function, (terms + index * RECORD_BYTES, columns, slopes, stride, logp))


def _following_from(roots: Sequence[Node], leaves: Collection[Node]) -> list[Node]:
    """The largest subformulas that need no other symbols."""
    follows: dict[Node, bool] = {}
    for node in in_order(roots):
        follows[node] = all(follows[arg] for arg in node.args) and (node.op != "symbol" or node in leaves)
    return [node for node in in_order(roots, stop=follows.__getitem__) if follows[node] and node.args]


def _stages(formula: RowFormula, n_columns: int, n_given: int) -> tuple[Stage, Stage, Stage]:
    """What follows from the known numbers, what follows from the variables after the first, and the rest."""
    variables, given = slots("y", [()] * n_columns), slots("k", [()] * n_given)
    logp = formula(variables, given)
    slopes = pullback([logp], [ONE])
    outputs = [logp, *(slopes.get(variable, ZERO) for variable in variables)]
    known, shared = (
        _following_from(outputs, given)[: KNOWN - n_given],
        _following_from(outputs, variables[1:]),
    )
    places = [*slots("k", [()] * len(known), n_given), *slots("c", [()] * len(shared))]
    return (
        Stage(known),
        Stage(shared),
        Stage(substitute(outputs, dict(zip([*known, *shared], places, strict=True)))),
    )


def _preparer(stage: Stage, n_given: int) -> Callable[..., int]:
    compute = stage.kernel("value")

    def prepare(known: Any, n_blocks: int) -> int:
        for i in range(n_blocks):
            block = at(known, i * KNOWN)
            compute(0.0, block, block, block, at(block, n_given))
        return 0

    return prepare


@kernel
def _fill(vector: Any, values: Any, count: int) -> bool:
    """Spare lanes repeat the last value. Returns whether any lane has changed."""
    has_changed = False
    for lane in range(LANES):
        value = values[min(lane, count - 1)]
        has_changed |= value != scalars(vector)[lane]
        scalars(vector)[lane] = value
    return has_changed


@kernel
def _empty(vector: Any, values: Any, count: int) -> None:
    for lane in range(LANES):
        if lane < count:
            values[lane] = scalars(vector)[lane]


def _over_rows(shared: Stage, rest: Stage, n_columns: int, known_stride: int = KNOWN) -> Callable[..., int]:
    compute_shared, compute_block = shared.kernel("value"), rest.kernel("value")
    n_shared, n_outputs = shared.size + 1, rest.size

    def term(address: int, columns: Any, slopes: Any, stride: int, logp: Any) -> int:
        own = term_at(address, 0)
        known = lanes_at(own.known)
        variables, common = stack_like(known, n_columns), stack_like(known, n_shared)
        outputs = stack_like(known, n_outputs)
        clear(variables, n_columns)
        for first in range(0, own.n_rows, LANES):
            count = min(own.n_rows - first, LANES)
            # A stream's noise is usually the same on all its rows.
            has_changed = first == 0
            for j in range(n_columns):
                has_changed |= _fill(at(variables, j), at(columns, j * stride + first), count) and j > 0
            if has_changed:
                compute_shared(0.0, variables, known, variables, common)
            compute_block(0.0, variables, known, common, outputs)
            _empty(outputs, at(logp, first), count)
            for j in range(n_outputs - 1):
                _empty(at(outputs, 1 + j), at(slopes, j * stride + first), count)
            known = at(known, known_stride)
        return 0

    return term


def _in_blocks(given: Sequence[Any]) -> np.ndarray:
    """Known numbers as (block, number, lane). Spare lanes repeat the last row."""
    by_row = np.transpose(np.broadcast_arrays(*given)).astype(float)
    padded = np.pad(by_row, ((0, -len(by_row) % LANES), (0, 0)), mode="edge")
    known = np.zeros((len(padded) // LANES, KNOWN, LANES))
    known[:, : len(given)] = padded.reshape(-1, LANES, len(given)).swapaxes(1, 2)
    return known


def formula_term(key: object, formula: RowFormula, n_columns: int, given: Sequence[Any]) -> Term:
    """`key` stands for the formula, which is called only if the cache lacks it. `given` has each known number."""
    stages = cache(lambda: _stages(formula, n_columns, len(given)))
    prepare = machine_code(digest("prepare", key, _VERSION), "vi", lambda: _preparer(stages()[0], len(given)))
    function = machine_code(
        digest("term", key, _VERSION), SIGNATURE, lambda: _over_rows(stages()[1], stages()[2], n_columns)
    )
    known = _in_blocks(given)
    prepare.call(known.ctypes.data, len(known))
    return Term(TermRecord(function.address, len(given[0]), n_columns, known.ctypes.data), (known,))


def repeated_term(
    key: object, formula: RowFormula, n_columns: int, given: Sequence[float], count: int
) -> Term:
    """The same for `count` rows that have the same known numbers, such as particles. It sets no slopes."""

    def build() -> Callable[..., int]:
        variables, known = slots("y", [()] * n_columns), slots("k", [()] * len(given))
        logp = formula(variables, known)
        shared = _following_from([logp], [*variables[1:], *known])
        rest = substitute([logp], dict(zip(shared, slots("c", [()] * len(shared)), strict=True)))
        return _over_rows(Stage(shared), Stage(rest), n_columns, known_stride=0)

    function = machine_code(digest("repeated", key, _VERSION), SIGNATURE, build)
    known = _in_blocks([[number] for number in given])
    return Term(TermRecord(function.address, count, n_columns, known.ctypes.data), (known,))
