"""The disease-free equilibrium, at which births and deaths have settled.

It is a formula of the inputs, so that R0 can set a rate and be differentiated: Newton's method, written out.
One step is exact if births and deaths are linear. Otherwise it starts above the answer, from where it falls
steadily for logistic growth and the like.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from bayes_epi.formulas.across_groups import only_in, pick, sum_over
from bayes_epi.formulas.calculus import partials
from bayes_epi.formulas.dimensions import SOURCE, Dimension, filled, shape_of, size_of
from bayes_epi.formulas.expression import (
    ZERO,
    Node,
    evaluate,
    in_order,
    number,
    substitute,
    symbols_in,
    total,
)
from bayes_epi.formulas.jacobian import slopes_by
from bayes_epi.formulas.proportion import degree
from bayes_epi.thresholds.cycles import Cycles, at_start
from bayes_epi.thresholds.next_generation import solve
from bayes_epi.thresholds.populations import Population, Populations
from bayes_epi.thresholds.roles import Roles, merged
from bayes_epi.thresholds.system import System, Trials

# Groups times the other groups that each exchanges people with. Past it, the formula is too long to compile.
MAX_LINKS = 1500
_FAR_ABOVE, _MOST_STEPS, _SPARE_STEPS = 1e15, 200, 6
_SETTLED = 1e-11
# Births and deaths keep a population at a fixed N if they settle within this share of it.
_BALANCED = 0.01


class _Demography:
    """The equations of some compartments when nobody is infected."""

    def __init__(self, system: System, changes: Mapping[str, Node]) -> None:
        self._system, self._changes = system, list(changes.values())
        self.states = [system.states[name] for name in changes]
        self._edges = [0, *accumulate(size_of(state.dims) for state in self.states)]
        # As [by state][of change].
        self._slopes = [
            [slope.written_out() for slope in slopes_by(self._changes, state, partials)]
            for state in self.states
        ]
        self._is_linear = not symbols_in([slope for row in self._slopes for slope in row], "state")

    def _at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes and their Jacobian, at the model's own values."""
        parts = np.split(point, self._edges[1:-1])
        given = {s: part.reshape(shape_of(s.dims)) for s, part in zip(self.states, parts, strict=True)}

        def numbers(node: Node, rows: Node, columns: Sequence[Dimension] = ()) -> np.ndarray:
            (found,) = evaluate(
                [node], lambda leaf: given[leaf] if leaf in given else self._system.usual(leaf)
            )
            sources = tuple(dimension.as_copy(SOURCE) for dimension in columns)
            return filled(found, node.dims, (*rows.dims, *sources)).reshape(size_of(rows.dims), -1)

        changes = [numbers(node, state)[:, 0] for node, state in zip(self._changes, self.states, strict=True)]
        blocks = [
            [
                numbers(slopes[i], row, column.dims)
                for slopes, column in zip(self._slopes, self.states, strict=True)
            ]
            for i, row in enumerate(self.states)
        ]
        return np.concatenate(changes), np.block(blocks)

    def _search(self, start: float) -> tuple[np.ndarray, int] | None:
        """The equilibrium at the model's own values and the steps to it, or None unless it is stable and peopled."""
        point = np.full(self._edges[-1], 0.0 if self._is_linear else start)
        for steps in range(_MOST_STEPS):
            changes, jacobian = self._at(point)
            if not (np.isfinite(jacobian).all() and np.linalg.cond(jacobian) < 1 / _SETTLED):
                return None
            step = np.linalg.solve(jacobian, changes)
            point = point - step
            if np.abs(step).max() <= _SETTLED * np.abs(point).max():
                is_peopled = point.max() > _SETTLED and point.min() >= -_SETTLED * point.max()
                return (point, steps) if is_peopled and np.linalg.eigvals(jacobian).real.max() < 0 else None
        return None

    def equilibrium(self) -> dict[str, Node] | None:
        if not (found := self._search(_FAR_ABOVE)):
            return None
        if self._is_linear:
            return self._newton(0.0, 1)
        # A round number, so that regions of much the same size share their compiled code.
        start = 10.0 ** math.ceil(math.log10(100 * found[0].max()))
        found = self._search(start)
        return self._newton(start, found[1] + _SPARE_STEPS) if found else None

    def _links(self) -> np.ndarray:
        """The entries of the Jacobian that are not always zero."""
        trials = Trials(self._system)

        def block(node: Node, row: Node, column: Node) -> np.ndarray:
            dims = (*row.dims, *(dimension.as_copy(SOURCE) for dimension in column.dims))
            found = filled(trials.numbers(node), node.dims, dims)
            return found.reshape(-1, size_of(row.dims), size_of(column.dims)).any(axis=0)

        pairs = list(zip(self._slopes, self.states, strict=True))
        return np.block(
            [[block(s[i], row, column) for s, column in pairs] for i, row in enumerate(self.states)]
        )

    def _newton(self, start: float, steps: int) -> dict[str, Node] | None:
        links = self._links()
        if links.sum() * steps > MAX_LINKS:
            return None
        # Each single number: which state it belongs to, and its groups.
        cells = [
            (i, dict(zip(state.dims, index, strict=True)))
            for i, state in enumerate(self.states)
            for index in np.ndindex(shape_of(state.dims))
        ]
        point = dict.fromkeys(self.states, number(start))
        for _ in range(steps):
            changes = substitute(self._changes, point)
            slopes = [substitute(row, point) for row in self._slopes]
            matrix = [[ZERO] * len(cells) for _ in cells]
            for row, column in np.argwhere(links).tolist():
                (i, own), (j, other) = cells[row], cells[column]
                sources = {dimension.as_copy(SOURCE): group for dimension, group in other.items()}
                matrix[row][column] = -pick(slopes[j][i], own | sources)
            (moves,) = solve(matrix, [[pick(changes[i], own) for i, own in cells]])
            for (i, own), move in zip(cells, moves, strict=True):
                point[self.states[i]] += only_in(move, own)
        return {state.name: people for state, people in point.items()}


class Equilibrium:
    """`start` is the state at t = 0 with everyone susceptible."""

    def __init__(self, roles: Roles, populations: Populations, start: Mapping[str, Node]) -> None:
        self._roles, self._system, self._populations = roles, roles.system, populations
        self._start, self._trials = start, Trials(roles.system)
        # Every compartment of the populations that settle somewhere other than at the start.
        self.state: dict[str, Node] = {}
        flows = self._system.flows.values()
        if not any(flow.target not in roles.carriers and not flow.source for flow in flows):
            return
        self._flows = self._disease_free_flows()
        for members in self._in_order_of_dependence():
            self.state |= self._settled(members) or {}

    def _disease_free_flows(self) -> dict[str, tuple[Node, Node]]:
        """What leaves and arrives by each flow that runs with nobody infected, at the mean of any season."""
        system, carriers = self._system, self._roles.carriers
        names = [n for n, f in system.flows.items() if f.source not in carriers and f.target not in carriers]
        ends = [end for name in names for end in (system.flows[name].leaving, system.flows[name].arriving)]
        ends = substitute(ends, system.emptied(carriers))
        if not system.r0_at_start and (cycles := Cycles(ends, system.usual)):
            ends = cycles.averages()
        ends = substitute(ends, at_start(ends))
        pairs = zip(names, zip(ends[::2], ends[1::2], strict=True), strict=True)
        return {name: pair for name, pair in pairs if not self._trials.is_zero(pair[0])}

    def _needs(self, members: Population) -> set[str]:
        """The compartments that a population's births and deaths depend on."""
        flows = self._system.flows
        own = [
            pair[0]
            for name, pair in self._flows.items()
            if {flows[name].source, flows[name].target} & members
        ]
        return {state.name for state in symbols_in(own, "state")} | members

    def _in_order_of_dependence(self) -> list[Population]:
        """Populations that depend on each other, as larvae and adults may, are settled together."""
        sets = list(self._populations.all)
        needs = np.array([[bool(self._needs(own) & other) for other in sets] for own in sets])
        needs = np.linalg.matrix_power(needs, len(sets))
        order = [sets[i] for i in np.argsort(needs.sum(axis=1), kind="stable")]
        together = list(sets)
        for i, j in np.argwhere(needs & needs.T).tolist():
            together = merged(together, sets[i] | sets[j])
        return sorted(together, key=lambda members: min(i for i, own in enumerate(order) if own <= members))

    def _living(self, members: Population) -> list[str]:
        """The compartments that the newborn can get to, other than mere counts such as that of the dead."""
        flows = [self._system.flows[name] for name in self._flows]
        found: set[str | None] = {None}
        while new := {f.target for f in flows if f.source in found and f.target in members} - found:
            found |= new
        used = {state.name for state in symbols_in([f.rate for f in self._system.flows.values()], "state")}
        return [name for name in self._system.states if name in found and name in used]

    def _settled(self, members: Population) -> dict[str, Node] | None:
        system = self._system
        changes = dict.fromkeys(self._living(members), ZERO)
        for name, (leaving, arriving) in self._flows.items():
            flow = system.flows[name]
            if flow.target in changes:
                changes[str(flow.target)] += arriving
            if flow.source in changes:
                changes[str(flow.source)] -= leaving
        others = {**self._start, **self.state, **dict.fromkeys(members, ZERO)}
        held = system.placed({name: people for name, people in others.items() if name not in changes})
        changes = dict(zip(changes, substitute(list(changes.values()), held), strict=True))
        found = _Demography(system, changes).equilibrium() if changes else None
        if found is None:
            return None
        found = dict.fromkeys(members, ZERO) | found
        is_the_start = all(self._trials.agree(people, self._start[name]) for name, people in found.items())
        return None if is_the_start or self._is_growing(found) else found

    def _is_growing(self, settled: Mapping[str, Node]) -> bool:
        """A fixed N that is the number of people at t = 0, in `b * N` or in `I / N`, stands for their number.

        If births and deaths do not keep it so, the population grows or shrinks. It would come to rest only because
        N is held fixed, and with a share S / N that is not 1.
        """
        system = self._system
        if not all(map(self._populations.may_be_people, settled)):
            return False
        first, last = (
            total(sum_over(state[name], system.states[name].dims) for name in settled)
            for state in (self._start, settled)
        )
        flows = [system.flows[name] for name in self._flows]
        births = [flow.rate for flow in flows if flow.target in settled and not flow.source]
        per_head = [leaf for leaf in symbols_in(births, "input") if degree(births, {leaf}) == 1]
        infections = [system.flows[name].rate for name in self._roles.infections]
        divisors = [node.args[1] for node in in_order(infections) if node.op == "div"]
        has_fixed_size = any(
            size not in births
            and not symbols_in([size], "state", "time", "signal")
            and self._trials.agree(sum_over(size, size.dims), first)
            for size in (*per_head, *divisors)
        )
        return has_fixed_size and bool(np.any(np.abs(self._trials.numbers(last / first) - 1) > _BALANCED))
