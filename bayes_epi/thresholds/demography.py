"""Where births and deaths settle, as a formula of the inputs, so that R0 can set a rate and be differentiated.

The formula is Newton's method, written out. One step is exact if births and deaths are linear. Otherwise it works on
the logs of the numbers, with steps of limited length, from near the answer at the model's own values.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial, reduce
from itertools import accumulate

import numpy as np

from bayes_epi.formulas.across_groups import only_in, pick
from bayes_epi.formulas.calculus import partials
from bayes_epi.formulas.dimensions import SOURCE, Dimension, filled, shape_of, size_of
from bayes_epi.formulas.expression import ONE, ZERO, Node, apply, evaluate, number, substitute, symbols_in
from bayes_epi.formulas.jacobian import slopes_by
from bayes_epi.thresholds.next_generation import Matrix, solve
from bayes_epi.thresholds.system import System, Trials

# Groups times the other groups that each exchanges people with, times the steps. Past it, compiling takes too long.
MAX_LINKS = 1500
# The longest of each step. They reach a thousandfold either way, and shrink so that they cannot go to and fro.
_LOG_STEPS = 2 * 0.87 ** np.arange(16)
# In days. Each of Newton's steps is also an implicit step in time, so that it goes the right way where rates are flat.
_SEARCH_SPANS, _FORMULA_SPAN = np.geomspace(0.1, 1e13, 100), 1e12
_SETTLED, _NOBODY, _UNBOUNDED = 1e-11, 1e-12, 1e15


class Demography:
    """The equations of some compartments when nobody is infected."""

    def __init__(self, system: System, changes: Mapping[str, Node]) -> None:
        self._system, self._changes = system, list(changes.values())
        self._states = [system.states[name] for name in changes]
        self._edges = [0, *accumulate(size_of(state.dims) for state in self._states)]
        # As [by state][of change].
        self._slopes = [
            [slope.written_out() for slope in slopes_by(self._changes, state, partials)]
            for state in self._states
        ]
        # Each single number: which state it belongs to, and its groups.
        self._cells = [
            (i, dict(zip(state.dims, index, strict=True)))
            for i, state in enumerate(self._states)
            for index in np.ndindex(shape_of(state.dims))
        ]

    def equilibrium(self, start: Mapping[str, Node]) -> dict[str, Node] | None:
        """The one that `start` leads to, or None unless it is stable and peopled at the model's own values."""
        is_linear = not symbols_in([slope for row in self._slopes for slope in row], "state")
        found = self._linear_answer() if is_linear else self._followed(start)
        if found is None or not self._is_stable(found):
            return None
        steps = min(1 if is_linear else len(_LOG_STEPS), MAX_LINKS // self._links.sum())
        if is_linear and steps:
            cells = self._newton_step([ZERO] * len(found))
        else:
            is_peopled = found > _NOBODY * found.max()
            if steps == len(_LOG_STEPS):
                # Round numbers, so that regions of much the same size share their compiled code.
                found = 4.0 ** np.round(np.log2(found) / 2)
            cells = [number(float(people)) for people in np.where(is_peopled, found, 0)]
            for longest in _LOG_STEPS[:steps].tolist():
                cells = self._log_step(cells, longest)
        return {state.name: people for state, people in self._gathered(cells).items()}

    def _at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes and their Jacobian, at the model's own values."""
        parts = np.split(point, self._edges[1:-1])
        given = {s: part.reshape(shape_of(s.dims)) for s, part in zip(self._states, parts, strict=True)}

        def numbers(node: Node, rows: Node, columns: Sequence[Dimension] = ()) -> np.ndarray:
            (found,) = evaluate(
                [node], lambda leaf: given[leaf] if leaf in given else self._system.usual(leaf)
            )
            sources = tuple(dimension.as_copy(SOURCE) for dimension in columns)
            return filled(found, node.dims, (*rows.dims, *sources)).reshape(size_of(rows.dims), -1)

        changes = [
            numbers(node, state)[:, 0] for node, state in zip(self._changes, self._states, strict=True)
        ]
        blocks = [
            [
                numbers(slopes[i], row, column.dims)
                for slopes, column in zip(self._slopes, self._states, strict=True)
            ]
            for i, row in enumerate(self._states)
        ]
        return np.concatenate(changes), np.block(blocks)

    def _linear_answer(self) -> np.ndarray | None:
        births, jacobian = self._at(np.zeros(len(self._cells)))
        return np.linalg.solve(-jacobian, births) if _is_regular(jacobian) else None

    def _followed(self, start: Mapping[str, Node]) -> np.ndarray | None:
        """Follows the numbers from `start` in ever longer spans of time, until they rest."""
        nodes = [start[state.name] for state in self._states]
        parts = zip(evaluate(nodes, self._system.usual), nodes, self._states, strict=True)
        point = np.concatenate(
            [filled(people, node.dims, state.dims).ravel() for people, node, state in parts]
        )
        point = np.maximum(point, 1e-3 * (point.max() or 1))
        for span in _SEARCH_SPANS:
            changes, jacobian = self._at(point)
            matrix = (np.diag(changes + point / span) - jacobian * point) / point[:, None]
            if not (np.isfinite(matrix).all() and point.max() < _UNBOUNDED):
                return None
            step = np.linalg.lstsq(matrix, changes / point, rcond=1e-15)[0]
            moved = point * np.exp(np.clip(step, -1, 1))
            if span > 1e6 and np.abs(moved - point).max() <= _SETTLED * point.max():
                return moved
            point = moved
        return None

    def _is_stable(self, point: np.ndarray) -> bool:
        _, jacobian = self._at(point)
        is_peopled = point.max() > _SETTLED and point.min() >= -_SETTLED * point.max()
        return is_peopled and _is_regular(jacobian) and np.linalg.eigvals(jacobian).real.max() < 0

    @cached_property
    def _links(self) -> np.ndarray:
        """The entries of the Jacobian that are not always zero."""
        trials = Trials(self._system)

        def block(node: Node, row: Node, column: Node) -> np.ndarray:
            dims = (*row.dims, *(dimension.as_copy(SOURCE) for dimension in column.dims))
            found = filled(trials.numbers(node), node.dims, dims)
            return found.reshape(-1, size_of(row.dims), size_of(column.dims)).any(axis=0)

        pairs = list(zip(self._slopes, self._states, strict=True))
        return np.block(
            [[block(s[i], row, column) for s, column in pairs] for i, row in enumerate(self._states)]
        )

    def _gathered(self, cells: Sequence[Node]) -> dict[Node, Node]:
        point = dict.fromkeys(self._states, ZERO)
        for (i, groups), people in zip(self._cells, cells, strict=True):
            point[self._states[i]] += only_in(people, groups)
        return point

    def _linearised(self, cells: Sequence[Node]) -> tuple[list[Node], Matrix]:
        """Each cell's change, and minus the Jacobian."""
        point = self._gathered(cells)
        changes = substitute(self._changes, point)
        slopes = [substitute(row, point) for row in self._slopes]
        matrix = [[ZERO] * len(cells) for _ in cells]
        for row, column in np.argwhere(self._links).tolist():
            (i, own), (j, other) = self._cells[row], self._cells[column]
            sources = {dimension.as_copy(SOURCE): group for dimension, group in other.items()}
            matrix[row][column] = -pick(slopes[j][i], own | sources)
        return [pick(changes[i], own) for i, own in self._cells], matrix

    def _newton_step(self, cells: Sequence[Node]) -> list[Node]:
        changes, matrix = self._linearised(cells)
        (moves,) = solve(matrix, [changes])
        return [people + move for people, move in zip(cells, moves, strict=True)]

    def _log_step(self, cells: Sequence[Node], longest: float) -> list[Node]:
        """Empty cells stay empty."""
        changes, slopes = self._linearised(cells)
        live = [i for i, people in enumerate(cells) if people is not ZERO]
        matrix = [[slopes[i][j] * cells[j] for j in live] for i in live]
        for place, i in enumerate(live):
            matrix[place][place] = matrix[place][place] + changes[i] + cells[i] / _FORMULA_SPAN
        (moves,) = solve(matrix, [[changes[i] for i in live]])
        lengths = (apply("abs", move) / longest for move in moves)
        too_long = reduce(partial(apply, "max"), lengths, ONE)
        factors = {i: apply("exp", move / too_long) for i, move in zip(live, moves, strict=True)}
        return [people * factors.get(i, ZERO) for i, people in enumerate(cells)]


def _is_regular(jacobian: np.ndarray) -> bool:
    return bool(np.isfinite(jacobian).all() and np.linalg.cond(jacobian) < 1 / _SETTLED)
