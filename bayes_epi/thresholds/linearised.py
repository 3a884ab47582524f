"""The infected compartments x at the current state and time, as x' = (F - V) x."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from bayes_epi.formulas.expression import Node, apply, in_order, substitute, symbol, symbols_in
from bayes_epi.formulas.jacobian import Slope
from bayes_epi.formulas.transfers import Transfer
from bayes_epi.thresholds.mixing import Mixing
from bayes_epi.thresholds.next_generation import TRACE, Matrix, generations
from bayes_epi.thresholds.per_capita import per_capita_rates
from bayes_epi.thresholds.roles import Roles


def _has_threshold(rate: Node, source: Node) -> bool:
    """Past a capacity, what an extra person adds to such a flow is not each person's share of it."""
    tests = [node for node in in_order([rate]) if node.op in ("max", "less")]
    return source in symbols_in(tests, "state")


@dataclass(frozen=True)
class Linearised:
    source: str
    infected: list[Node]
    # For each flow, its share owed to one person in each infected compartment.
    slopes: Mapping[str, list[Slope]]
    # For each flow of new infections, the row of F that it adds to, and what it adds.
    arrivals: Mapping[str, tuple[int, list[Slope]]]
    transitions: list[list[Slope]]

    @cached_property
    def infections(self) -> list[list[Slope]]:
        rows = [[Slope()] * len(self.infected) for _ in self.infected]
        for row, slopes in self.arrivals.values():
            rows[row] = [entry + slope for entry, slope in zip(rows[row], slopes, strict=True)]
        return rows

    def only(self, flows: Collection[str]) -> Self:
        """With no infections but these."""
        return replace(self, arrivals={name: own for name, own in self.arrivals.items() if name in flows})

    def counting(self, flows: Collection[str]) -> Self:
        """With only these infections beginning a generation. Any others merely pass infection along."""
        others = self.only(self.arrivals.keys() - set(flows)).infections
        transitions = [
            [entry - passed for entry, passed in zip(*rows, strict=True)]
            for rows in zip(self.transitions, others, strict=True)
        ]
        return replace(self.only(flows), transitions=transitions)

    def drivers(self, flow: str) -> list[str]:
        """The infected compartments that add to a flow."""
        return [state.name for state, slope in zip(self.infected, self.slopes[flow], strict=True) if slope]

    def needs_infected(self, flow: str) -> bool:
        """Whether the infected add to a flow. They do not add to imports."""
        return any(self.slopes[flow])

    @cached_property
    def transmitting(self) -> list[int]:
        """The compartments that infect, or lead to one that does. Those in isolation, say, have no bearing on R0."""
        found: set[int] = set()
        rows = self.infections
        while new := {j for row in rows for j, entry in enumerate(row) if entry} - found:
            found |= new
            rows = [self.transitions[i] for i in new]
        return sorted(found)

    @cached_property
    def mixing(self) -> Mixing:
        """F and V for those compartments alone."""
        kept = self.transmitting
        infections, transitions = (
            [[part[i][j] for j in kept] for i in kept] for part in (self.infections, self.transitions)
        )
        return Mixing([self.infected[i].dims for i in kept], infections, transitions, self.source)

    @cached_property
    def next_generation_matrix(self) -> Matrix:
        if any(state.dims for state in self.infected):
            return self.mixing.generations(self.mixing.infections, self.mixing.transitions)
        infections, transitions = (
            [[entry.written_out() for entry in row] for row in part]
            for part in (self.infections, self.transitions)
        )
        return generations(infections, transitions)


def _shared_evenly(name: str, flow: Transfer, source: Node | None) -> tuple[list[Node], dict[Node, Node]]:
    """The rate, and what leaves and arrives. Past a threshold, they stand on a symbol for the rate per head."""
    if source is None or flow.route is None or not _has_threshold(flow.rate, source):
        return [flow.rate, flow.leaving, flow.arriving], {}
    people, per_head = flow.route.at_source(source), symbol("per_head", name, flow.dims)
    rate = apply("where", apply("less", TRACE * 10, people), per_head * people, flow.rate)
    return [rate, flow.route.leaving(rate), flow.route.arriving(rate)], {per_head: flow.rate / people}


def _reinfection(roles: Roles, name: str, states: Mapping[str, Node]) -> tuple[list[Slope], Slope, Slope]:
    """Its new infections by each carrier; and for one person in its source, all who leave and those who relapse."""
    flow = roles.system.flows[name]
    assert flow.route and flow.source, "only people can be infected again"
    listed = {each: states[each] for each in roles.system.infected}
    by_listed = dict(zip(listed, per_capita_rates([flow.arriving], list(listed.values())), strict=True))
    relapsing = flow.route.arriving(roles.spontaneous(name))
    ((leaving, relapses),) = per_capita_rates([flow.leaving, relapsing], [states[flow.source]])
    return [by_listed[each][0] if each in listed else Slope() for each in states], leaving, relapses


def linearise(roles: Roles) -> Linearised:
    flows = roles.system.flows
    index = {name: i for i, name in enumerate(roles.carriers)}
    states = {name: roles.system.states[name] for name in index}
    roots, per_head = list[Node](), dict[Node, Node]()
    for name, flow in flows.items():
        formulas, stand_in = _shared_evenly(name, flow, states.get(flow.source or ""))
        roots += formulas
        per_head |= stand_in
    by_carrier = per_capita_rates(roots, list(states.values()))
    if per_head:
        by_carrier = [
            [Slope.of(zip(s.terms, substitute([*s.terms.values()], per_head), strict=True)) for s in slopes]
            for slopes in by_carrier
        ]
    transitions = [[Slope()] * len(index) for _ in index]
    by_flow, arrivals = dict[str, list[Slope]](), dict[str, tuple[int, list[Slope]]]()
    for k, (name, flow) in enumerate(flows.items()):
        rate, leaving, arriving = ([slopes[3 * k + part] for slopes in by_carrier] for part in range(3))
        source, target = index.get(flow.source or ""), index.get(flow.target or "")
        by_flow[name] = rate
        if source is not None and target is not None and roles.is_reinfection(name):
            infections, all_leaving, relapses = _reinfection(roles, name, states)
            arrivals[name] = target, infections
            transitions[source][source] += all_leaving
            transitions[target][source] -= relapses
            continue
        if source is not None:
            transitions[source] = [a + b for a, b in zip(transitions[source], leaving, strict=True)]
        if target is not None and name in roles.infections:
            arrivals[name] = target, arriving
        elif target is not None:
            transitions[target] = [a - b for a, b in zip(transitions[target], arriving, strict=True)]
    return Linearised(roles.system.source, list(states.values()), by_flow, arrivals, transitions)
