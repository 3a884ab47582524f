"""Finds what repeats in time in some formulas, and averages them over it.

A cycle is the sine, cosine or remainder (`%`) of something that grows steadily with t. A `season` is one too.
Each period gets a clock of its own in place of t, so that cycles can run while all other changes are held still.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_epi.formulas.across_groups import Reduce, Take, sum_over
from bayes_epi.formulas.expression import (
    ONE,
    TIME,
    ZERO,
    Node,
    apply,
    evaluate,
    in_order,
    number,
    substitute,
    symbol,
    symbols_in,
    total,
)

# The value of each input and signal: one number, or a column with a row for each draw.
Values = Callable[[Node], np.ndarray | float]

# To fit a whole number of times into a common period, a cycle is stretched by up to this share if that will do.
SLIGHT_STRETCH = 0.005
_MOST_REPEATS = 8
_MOST_CELLS = 2000
_CELLS_IN_FORMULA = 16
_SWITCHES, _KINKS = ("less", "equal", "floor"), ("min", "max", "abs")
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


def at_start(roots: Sequence[Node]) -> dict[Node, Node]:
    """The replacements that hold time still at t = 0."""
    return {
        TIME: ZERO,
        **{leaf: symbol("first_signal", leaf.name, leaf.dims) for leaf in symbols_in(roots, "signal")},
    }


def _quotient(node: Node) -> Node | None:
    """For `a % b`, which is a - b * floor(a / b), the quotient a / b."""
    if node.op != "sub":
        return None
    a, whole = node.args
    factors = whole.args if whole.op == "mul" else (ONE, whole)
    for b, rounded in (factors, factors[::-1]):
        if rounded.op == "floor" and rounded.args[0] is a / b:
            return rounded.args[0]
    return None


def _drift(node: Node, drifts: Sequence[Node | None]) -> Node | None:
    """How much a node grows in a day in the long run, given that of its operands. None if it is not steady."""
    steady = [drift for drift in drifts if drift is not None]
    if len(steady) < len(drifts):
        return None
    if all(drift is ZERO for drift in steady):
        return ONE if node is TIME else ZERO
    if node.op in ("add", "sub", "neg"):
        return apply(node.op, *steady)
    if node.op == "floor":
        return steady[0]
    if node.op in ("mul", "div") and not symbols_in(node.args[1:], "time"):
        return apply(node.op, steady[0], node.args[1])
    if node.op == "mul" and not symbols_in(node.args[:1], "time"):
        return node.args[0] * steady[1]
    return None


def _periods(roots: Sequence[Node]) -> dict[Node, Node]:
    """Each cycle under the roots with its period in days, inner ones first."""
    drifts: dict[Node, Node | None] = {}
    periods = {}
    for node in in_order(roots):
        angle, turn = (node.args[0], 2 * math.pi) if node.op in ("sin", "cos") else (_quotient(node), 1.0)
        speed = None if angle is None else drifts[angle]
        if speed is None or speed is ZERO:
            drifts[node] = _drift(node, [drifts[arg] for arg in node.args])
        else:
            periods[node], drifts[node] = turn / apply("abs", speed), ZERO
    return periods


def has_cycles(roots: Sequence[Node]) -> bool:
    return bool(_periods(roots))


@dataclass(frozen=True)
class Span:
    """A stretch of time into which every cycle fits. Each array has a row for each draw, or one for all."""

    days: np.ndarray
    # For each clock: its period, and how many times it goes round.
    periods: list[np.ndarray]
    turns: list[np.ndarray]

    @property
    def stretch(self) -> float:
        """The largest share by which a period has been changed to fit."""
        return float(np.max(np.abs(np.multiply(self.periods, self.turns) / self.days - 1)))

    def at(self, shares: np.ndarray, values: Values) -> Values:
        """The values with the clocks added, at these shares of the way through."""

        def with_clocks(leaf: Node) -> np.ndarray | float:
            if leaf.kind != "clock":
                return values(leaf)
            return shares * (self.periods[int(leaf.name)] * self.turns[int(leaf.name)])

        return with_clocks


class Cycles:
    """`formulas` are the roots with clocks in their cycles. It is false if there are none."""

    def __init__(self, roots: Sequence[Node], usual: Values) -> None:
        self._usual, self.periods = usual, list[Node]()
        clocked: dict[Node, Node] = {}
        for node, period in _periods(roots).items():
            held = at_start([node])
            (period,) = substitute([period], held)
            if period.dims or not 0 < evaluate([period], usual)[0] < math.inf:
                continue
            if period not in self.periods:
                self.periods.append(period)
            clock = symbol("clock", str(self.periods.index(period)))
            (clocked[node],) = substitute([node], {**held, **clocked, TIME: clock})
        self.count = len(clocked)
        self.formulas = substitute(roots, clocked) if clocked else list(roots)

    def __bool__(self) -> bool:
        return bool(self.periods)

    @cached_property
    def _moving(self) -> set[Node]:
        moving: set[Node] = set()
        for node in in_order(self.formulas):
            if node.kind == "clock" or not moving.isdisjoint(node.args):
                moving.add(node)
        return moving

    @cached_property
    def corners(self) -> list[Node]:
        """Formulas whose value changes wherever in a cycle a rate jumps or has a kink."""
        found = []
        for node in (node for node in in_order(self.formulas) if node in self._moving):
            if node.op in _SWITCHES:
                found.append(node)
            elif node.op in _KINKS:
                found.append(apply("less", node.args[0], ZERO if node.op == "abs" else node.args[1]))
        return [sum_over(node, node.dims) for node in substitute(found, at_start(found))]

    def span(self, values: Values) -> Span:
        """The fewest repeats of the longest cycle that the others fit into, or else come closest to it."""
        periods = np.stack(np.broadcast_arrays(*map(np.atleast_2d, evaluate(self.periods, values))))
        lengths = np.arange(1, _MOST_REPEATS + 1) * periods.max(axis=0)
        ratios = lengths / periods
        stretch = np.abs(np.round(ratios) / ratios - 1).max(axis=0).round(9)
        best = np.maximum(stretch, SLIGHT_STRETCH).argmin(axis=1)
        days = np.take_along_axis(lengths, best[:, None], axis=1)
        return Span(days, list(periods), list(np.round(days / periods)))

    def grid(self, span: Span, values: Values, cells: int) -> tuple[np.ndarray, np.ndarray]:
        """Divide the span into cells with no corner inside, `cells` or more to the longest cycle.

        It gives their widths, and two points in each whose mean is the cell's, all as shares of the span.
        """
        turns = np.nan_to_num(span.turns, nan=1, posinf=1)
        count = int(min(max(cells * turns.min(axis=0).max(), cells / 4 * turns.max()), _MOST_CELLS))
        edges = np.linspace(0, 1, count + 1)[None]
        if self.corners:
            corners = self._locate_corners(span, values, min(16 * count, 2 * _MOST_CELLS))
            edges = np.sort(np.hstack([np.repeat(edges, len(corners), axis=0), corners]))
        widths = np.diff(edges)
        points = edges[:, :-1, None] + widths[..., None] * _GAUSS_POINTS
        return widths, points.reshape(len(points), -1)

    def _locate_corners(self, span: Span, values: Values, samples: int) -> np.ndarray:
        """By bisection between the samples that differ. Rows with fewer corners are filled up with ones."""

        def sides(shares: np.ndarray) -> np.ndarray:
            return np.stack(np.broadcast_arrays(*evaluate(self.corners, span.at(shares, values))))

        shares = np.linspace(0, 1, samples + 1)
        sampled = sides(shares[None])
        differs = (np.abs(np.diff(sampled)) > 0).any(axis=0)
        first = np.argsort(~differs, axis=1, kind="stable")[:, : differs.sum(axis=1).max()]
        low, high = shares[first], shares[first + 1]
        before = sides(low)
        for _ in range(36):
            middle = (low + high) / 2
            is_before = (sides(middle) == before).all(axis=0)
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return np.where(np.take_along_axis(differs, first, axis=1), high, 1.0)

    def averages(self) -> list[Node]:
        """The mean of each formula over the span, as a formula that can be differentiated."""
        span = self.span(self._usual)
        widths, points = self.grid(span, self._usual, _CELLS_IN_FORMULA)
        weights, moments = np.repeat(widths[0], 2) / 2, self._moments(span, points)

        def by_quadrature(node: Node) -> Node:
            terms: dict[Node, float] = {}
            for weight, moment in zip(weights.tolist(), moments, strict=True):
                (term,) = substitute([node], moment)
                terms[term] = terms.get(term, 0.0) + weight
            return total(term * weight for term, weight in terms.items() if weight > 1e-12)

        # What does not move is taken outside the sum, so that a season on many contacts is summed only once.
        means: dict[Node, Node] = {}
        for node in in_order(self.formulas, stop=lambda node: not self._is_linear(node)):
            if self._is_linear(node):
                means[node] = apply(node.op, *(means[arg] for arg in node.args))
            else:
                means[node] = by_quadrature(node) if node in self._moving else node
        return [means[root] for root in self.formulas]

    def _is_linear(self, node: Node) -> bool:
        """Whether it moves, and its mean is the same operation on its operands' means."""
        moves = [arg in self._moving for arg in node.args]
        return any(moves) and (
            node.op in ("add", "sub", "neg")
            or isinstance(node.op, Take)
            or (isinstance(node.op, Reduce) and node.op.kind == "sum")
            or (node.op == "mul" and not all(moves))
            or (node.op == "div" and not moves[1])
            or (node.op == "where" and not moves[0])
        )

    def _moments(self, span: Span, points: np.ndarray) -> list[Mapping[Node, Node]]:
        """For each point, the replacements that put the formulas there.

        Corners stay where they are at the model's own values. If they moved past the points, the mean would jump.
        """
        moving = [node for node in in_order(self.formulas) if node in self._moving]
        cornered = set(in_order(node for node in moving if node.op in (*_SWITCHES, *_KINKS)))
        pinned = [
            node
            for node in moving
            if not node.dims
            if node.op in _SWITCHES or _quotient(node) or (node in cornered and node.op in ("sin", "cos"))
        ]
        courses = evaluate(substitute(pinned, at_start(pinned)), span.at(points[:1], self._usual))
        lengths = [period * turns.item() for period, turns in zip(self.periods, span.turns, strict=True)]
        return [
            {symbol("clock", str(i)): length * share for i, length in enumerate(lengths)}
            | {node: number(course[0, k]) for node, course in zip(pinned, courses, strict=True)}
            for k, share in enumerate(points[0].tolist())
        ]
