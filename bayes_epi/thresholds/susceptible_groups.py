"""The groups that an epidemic can infect, and the next-generation matrix among them, as numbers."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.calculus import partials
from bayes_epi.formulas.dimensions import SOURCE, Dimensions, filled, joined, shape_of, size_of, without
from bayes_epi.formulas.expression import ONE, ZERO, Node, apply, evaluate, substitute, symbol, total
from bayes_epi.formulas.jacobian import slopes_by
from bayes_epi.formulas.radius import divided
from bayes_epi.formulas.transfers import Route
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.cycles import Values, at_start
from bayes_epi.thresholds.outbreak_size import shares_for_herd_immunity, shares_infected


class Attack(NamedTuple):
    """Shares of people, for each draw."""

    final_size: np.ndarray
    # By the strata in `Groups.strata`.
    by_group: np.ndarray
    herd_immunity: np.ndarray


def _as_source(dims: Dimensions) -> Dimensions:
    return tuple(dimension.as_copy(SOURCE) for dimension in dims)


class Groups:
    """Each group of each compartment of people who can be infected, unless it is empty at the outset."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._system = analysis, analysis.system
        # For each of those compartments, the flows by which the infected infect it.
        self.flows: dict[str, list[str]] = {}
        for name in analysis.preventable:
            source = self._system.flows[name].source
            if source and analysis.outset.state[source] is not ZERO:
                self.flows.setdefault(source, []).append(name)
        self._dims = [self._system.states[name].dims for name in self.flows]
        self.strata = joined(d for d in joined(*self._dims) if all(d in own for own in self._dims))

    def __len__(self) -> int:
        return sum(map(size_of, self._dims))

    @cached_property
    def _infected(self) -> list[Node]:
        return [self._analysis.linearised.infected[i] for i in self._analysis.linearised.transmitting]

    def _route(self, flow: str) -> Route:
        route = self._system.flows[flow].route
        assert route, "a move infects nobody"
        return route

    def _slopes(self, flow: str) -> list[Node]:
        linearised = self._analysis.linearised
        return [linearised.slopes[flow][j].written_out() for j in linearised.transmitting]

    def _entry_shares(self, source: str) -> list[Node]:
        """For each infected compartment, the share of a group's new infections that begins in each of its groups."""
        flows, dims = self.flows[source], self._system.states[source].dims
        cases, weights = symbol("cases", source, dims), dict[str, Node]()
        for name in flows:
            pairs = zip(self._slopes(name), self._infected, strict=True)
            weights[name] = total(sum_over(slope, _as_source(state.dims)) for slope, state in pairs)
        whole = total(self._route(name).leaving(weight) for name, weight in weights.items())
        arriving = dict.fromkeys(self._analysis.carriers, ZERO)
        for name, weight in weights.items():
            route = self._route(name)
            own = route.at_source(whole)
            share = ONE if own is weight else apply("where", own, weight / own, 0)
            arriving[str(self._system.flows[name].target)] += route.arriving(share * route.at_source(cases))
        roots = [arriving[state.name] for state in self._infected]
        return [slope.written_out() for slope in slopes_by(roots, cases, partials)]

    @cached_property
    def formulas(self) -> list[Node]:
        """N; and then, row by row, each group's infections from the infected, V, and where each group's cases begin."""
        analysis, kept = self._analysis, self._analysis.linearised.transmitting
        infections = [
            total(self._route(name).leaving(self._slopes(name)[j]) for name in flows)
            for flows in self.flows.values()
            for j in range(len(kept))
        ]
        transitions = [analysis.linearised.transitions[i][j].written_out() for i in kept for j in kept]
        entries = chain(*zip(*map(self._entry_shares, self.flows), strict=True))
        rates = analysis.outset.at_mean_rates([*infections, *transitions, *entries])
        roots = [*(analysis.outset.state[name] for name in self.flows), *rates]
        return substitute(roots, at_start(roots))

    def numbers(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """K and N for each draw, as `shares_infected` takes them."""
        found = iter(zip(self.formulas, evaluate(self.formulas, values), strict=True))

        def block(rows: Dimensions, columns: Dimensions) -> np.ndarray:
            node, entries = next(found)
            return filled(entries, node.dims, (*rows, *columns)).reshape(-1, size_of(rows), size_of(columns))

        def matrix(rows: Sequence[Dimensions], columns: Sequence[Dimensions]) -> np.ndarray:
            blocks = [[block(row, _as_source(column)) for column in columns] for row in rows]
            count = max(map(len, chain(*blocks)))
            return np.block(
                [[np.broadcast_to(each, (count, *each.shape[1:])) for each in row] for row in blocks]
            )

        infected = [state.dims for state in self._infected]
        sizes, infections = matrix(self._dims, [()])[..., 0], matrix(self._dims, infected)
        transitions, entries = matrix(infected, infected), matrix(infected, self._dims)
        matrices = infections @ divided(entries, transitions)
        count = max(len(matrices), len(sizes))
        return np.broadcast_to(matrices, (count, len(self), len(self))), np.broadcast_to(
            sizes, (count, len(self))
        )

    def _by_strata(self, people: np.ndarray) -> np.ndarray:
        """From (draw, group) to the strata that all the compartments share."""
        edges, found = (
            np.cumsum(list(map(size_of, self._dims))),
            np.zeros((len(people), *shape_of(self.strata))),
        )
        for dims, part in zip(self._dims, np.split(people, edges, axis=1), strict=False):
            others = tuple(1 + dims.index(dimension) for dimension in without(dims, self.strata))
            found += part.reshape(-1, *shape_of(dims)).sum(axis=others)
        return found

    def attack(self, draws: Mapping[Node, np.ndarray]) -> Attack:
        """`draws` has the values of each leaf, with the draws first."""
        matrices, sizes = self.numbers(draws.__getitem__)
        with np.errstate(all="ignore"):
            shares, everyone = shares_infected(matrices, sizes), sizes.sum(axis=1)
            return Attack(
                (shares * sizes).sum(axis=1) / everyone,
                self._by_strata(shares * sizes) / self._by_strata(sizes),
                (shares_for_herd_immunity(matrices, sizes, shares) * sizes).sum(axis=1) / everyone,
            )
