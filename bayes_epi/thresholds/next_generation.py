"""R0 and Rt from the next-generation matrix (van den Driessche and Watmough 2002), for any model."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes_epi.formulas.expression import (
    ONE,
    ZERO,
    Node,
    apply,
    in_order,
    number,
    substitute,
    total,
)
from bayes_epi.formulas.radius import dominant

Matrix = list[list[Node]]
MAX_TYPES_IN_FORMULA = 6
# What stands for the first few infected.
TRACE = 1e-100
_NO_WAY_OUT, _ROUNDING = number(1e-300), number(1.1e-14)

# For matrices of this size, power iteration is faster than finding all eigenvalues.
_WORTH_ITERATING = 6


def solve(matrix: Matrix, columns: Matrix) -> Matrix:
    """Gaussian elimination without pivoting, which is safe for transitions: they form an M-matrix."""
    size = len(matrix)
    rows = [[*matrix[i], *(column[i] for column in columns)] for i in range(size)]
    for i in range(size):
        rows[i][i] = _pivot(rows[i][i], matrix[i][i])
        for below in rows[i + 1 :]:
            if below[i] is not ZERO:
                factor = below[i] / rows[i][i]
                below[i:] = [a - factor * b for a, b in zip(below[i:], rows[i][i:], strict=True)]
    solutions = []
    for k in range(len(columns)):
        x = [ZERO] * size
        for i in reversed(range(size)):
            known = total(rows[i][j] * x[j] for j in range(i + 1, size) if rows[i][j] is not ZERO)
            x[i] = (rows[i][size + k] - known) / rows[i][i]
        solutions.append(x)
    return solutions


def _pivot(net: Node, gross: Node) -> Node:
    """The rate of leaving for good. With no way out it is tiny, which says so without a 0/0.

    If all who leave come back, as by relapse, it is a difference of equal numbers and must not be their rounding.
    """
    if net is ZERO:
        return _NO_WAY_OUT
    return apply("max", net - _ROUNDING * gross, _NO_WAY_OUT) if net.op == "sub" else net


def unguarded(node: Node) -> Node:
    """A formula as people would write it, without the guards on its pivots."""
    (node,) = substitute([node], {_ROUNDING: ZERO})
    while guard := next((n for n in in_order([node]) if n.op == "max" and n.args[1] is _NO_WAY_OUT), None):
        (node,) = substitute([node], {guard: guard.args[0]})
    return node


def generations(
    infections: Matrix, transitions: Matrix, as_column: Callable[[Node], Node] = lambda days: days
) -> Matrix:
    """F V^-1, kept to the compartments in which infections begin. `as_column` renames V's groups to F's columns."""
    size = len(infections)
    entries = [i for i in range(size) if any(entry is not ZERO for entry in infections[i])]
    cases = [[ONE if i == entry else ZERO for i in range(size)] for entry in entries]
    days_spent = [list(map(as_column, days)) for days in solve(transitions, cases)]
    return [[_dot(infections[i], days) for days in days_spent] for i in entries]


def _dot(left: Sequence[Node], right: Sequence[Node]) -> Node:
    return total(a * b for a, b in zip(left, right, strict=True) if a is not ZERO and b is not ZERO)


def at_outset(matrix: Matrix, infected: Sequence[Node], replacements: Mapping[Node, Node]) -> Matrix:
    """The matrix in a state with nobody infected. A guard such as `I > 0` is decided as if a trace were."""
    tests = [node for node in in_order(chain(*matrix)) if node.op in ("less", "equal", "where")]
    tests = [node.args[0] if node.op == "where" else node for node in tests]
    decided = substitute(tests, {**replacements, **dict.fromkeys(infected, number(TRACE))})
    guards = {
        test: answer for test, answer in zip(tests, decided, strict=True) if test.op in ("less", "equal")
    }
    return at_state(matrix, {**replacements, **guards})


def at_state(matrix: Matrix, replacements: Mapping[Node, Node]) -> Matrix:
    return [substitute(row, replacements) for row in matrix]


def spectral_radius(matrix: Matrix) -> Node | None:
    """The largest eigenvalue as a differentiable formula, or None past `MAX_TYPES_IN_FORMULA`."""
    size = len(matrix)
    if size < 2:
        return matrix[0][0] if matrix else ZERO
    if size == 2:
        (a, b), (c, d) = matrix
        if b is ZERO or c is ZERO:
            return apply("max", a, d)
        return (a + d + apply("sqrt", (a - d) * (a - d) + 4 * b * c)) / 2
    if size > MAX_TYPES_IN_FORMULA:
        return None
    # Power iteration by squaring, to the power 1024. The shift stops host-vector cycles from oscillating.
    shift = total(entry for row in matrix for entry in row) / (2 * size)
    power = [
        [entry + shift if i == j else entry for j, entry in enumerate(row)] for i, row in enumerate(matrix)
    ]
    for _ in range(10):
        scale = 1 / total(power[i][i] for i in range(size))
        power = [[entry * scale for entry in row] for row in power]
        power = [[_dot(row, column) for column in zip(*power, strict=True)] for row in power]
    product = total(_dot(row, column) for row, column in zip(matrix, zip(*power, strict=True), strict=True))
    return product / total(power[i][i] for i in range(size))


def largest_eigenvalue(entries: Sequence[np.ndarray]) -> np.ndarray:
    """The spectral radius of matrices whose entries are given row by row, each as an array."""
    if len(entries) < 2:
        radius = entries[0] if entries else np.zeros(())
    else:
        size = round(len(entries) ** 0.5)
        stacked = np.stack(np.broadcast_arrays(*entries), axis=-1)
        matrices = stacked.reshape(*stacked.shape[:-1], size, size)
        finite = np.isfinite(stacked).all(axis=-1)
        radius = np.full(finite.shape, np.nan)
        can_iterate = finite & (stacked.min(axis=-1) >= 0) & (size >= _WORTH_ITERATING)
        radius[can_iterate], others = dominant(matrices[can_iterate])[0], finite & ~can_iterate
        radius[others] = np.abs(np.linalg.eigvals(matrices[others])).max(axis=-1)
    return np.where(radius > 1e200, np.inf, radius)


def herd_immunity_threshold(r0: ArrayLike) -> np.ndarray:
    """The immune share at which Rt falls to 1: 1 - 1/R0, and never below 0."""
    return 1 - 1 / np.maximum(r0, 1.0)


def final_size(r0: ArrayLike) -> np.ndarray:
    """The share infected by an unchecked epidemic: the largest root of z = 1 - exp(-R0 z)."""
    r = np.clip(np.asarray(r0, float), 1.0, 700.0)
    excess = r - 1
    with np.errstate(invalid="ignore"):
        exact = 1 + special.lambertw(-r * np.exp(-r)).real / r
    # Lambert's W loses its digits at the branch point, R0 = 1.
    return np.where(excess < 1e-4, 2 * excess - 8 / 3 * excess**2, exact)
