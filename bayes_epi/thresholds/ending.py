"""How a model's epidemic ends: whether it has a final size at all, and whether the equations for one are exact.

A rate can be written in too many ways to judge it by its form: `S + I + R` is constant in one model and shrinks
in another. So the rates are tried on states that the flows can lead to, and compared with what the equations assume.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from bayes_epi.formulas.across_groups import as_copy, sum_over
from bayes_epi.formulas.dimensions import SOURCE, size_of, without
from bayes_epi.formulas.expression import TIME, ZERO, Node, evaluate, substitute, symbol, symbols_in, total
from bayes_epi.formulas.transfers import Transfer
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.cycles import Cycles, at_start, has_cycles
from bayes_epi.thresholds.outset import Outset
from bayes_epi.thresholds.susceptible_groups import Groups
from bayes_epi.thresholds.system import TRIALS, Trials

_ROUNDS = 3
_SCALE = symbol("trial", "scale")


class Ending:
    """Rates are held as they are at t = 0, apart from seasons. Imported infections only start the epidemic."""

    def __init__(self, analysis: Analysis, groups: Groups) -> None:
        self._analysis, self._groups, self._system = analysis, groups, analysis.system
        self._trials, self._start = Trials(analysis.system), analysis.outset.state
        self._trials.values[_SCALE] = np.geomspace(1e-4, 0.9, TRIALS)

    def _in(self, state: Mapping[str, Node], node: Node) -> Node:
        return substitute([node], self._system.placed(state))[0]

    @cached_property
    def has_season(self) -> bool:
        rates = [flow.rate for flow in self._system.flows.values()]
        return not self._system.r0_at_start and has_cycles(rates)

    @cached_property
    def flows(self) -> dict[str, Transfer]:
        """Those that run, without imports. Waning at a rate that is fixed at 0 does not run."""
        system, found = self._system, {}
        for name, flow in system.flows.items():
            rate = self._analysis.roles.without_imports(name)
            if flow.route:
                parts = [rate, flow.route.leaving(rate), flow.route.arriving(rate)]
            else:
                parts = [rate, flow.leaving, flow.arriving]
            rate, leaving, arriving = self._held(parts)
            if not self._trials.is_zero(rate):
                found[name] = replace(flow, rate=rate, leaving=leaving, arriving=arriving)
        return found

    def _held(self, formulas: list[Node]) -> list[Node]:
        """With seasons running, and all else that changes in time as it is at t = 0."""
        if self.has_season:
            formulas = Cycles(formulas, self._system.usual).formulas
        clocks = dict.fromkeys(symbols_in(formulas, "clock"), TIME)
        return substitute(formulas, at_start(formulas) | clocks)

    def _downstream(self, starts: set[str | None]) -> set[str | None]:
        flows, found = self.flows.values(), set(starts)
        while new := {flow.target for flow in flows if flow.source in found and flow.target} - found:
            found |= new
        return found

    @cached_property
    def why_none(self) -> str | None:
        """Why there is no final size, if there is none."""
        flows, analysis = self._system.flows, self._analysis
        if not self._groups.flows:
            return "no compartment holds the people who are still susceptible"
        born = self._downstream({None})
        if not born.isdisjoint(self._groups.flows):
            return "births keep adding susceptible people, so the disease can stay for good"
        for name in self.flows.keys() & analysis.preventable:
            if flows[name].source in self._downstream({flows[name].target}):
                return "people can be infected again and again, so the disease can stay for good"
        return "animals can keep the infection for good" if self._lasts_in_animals() else None

    def _lasts_in_animals(self) -> bool:
        """Whether it can circle among other species that births or waning keep supplied with susceptibles."""
        analysis, flows, born = self._analysis, self._system.flows, self._downstream({None})
        renewed = [
            name
            for name in (self.flows.keys() & analysis.roles.infections) - set(analysis.infections)
            if flows[name].source in born | self._downstream({flows[name].target})
        ]
        if not renewed:
            return False
        among_them = Outset(self._system, self._start, analysis.linearised.only(renewed))
        return bool(among_them.r0(self._system.usual).item() > 0)

    @cached_property
    def first_infections(self) -> list[str]:
        """The flows that infect people for the first time."""
        infected = self._downstream(set(self._analysis.carriers))
        running = (name for name in self._analysis.preventable if name in self.flows)
        return [name for name in running if self.flows[name].source not in infected]

    @cached_property
    def timing(self) -> str | None:
        """What makes the final size depend on how the epidemic begins, if anything does."""
        if self.has_season:
            return "the season"
        if self._is_restless():
            return "flows that run with nobody infected, such as vaccination"
        if all(self._trials.is_zero(self._linear(name)) for name in self.first_infections):
            return "infection that needs more than a trace to start"
        return "the race between strains" if self.has_strains else None

    def _is_restless(self) -> bool:
        """Whether the numbers at risk change by themselves, in any species."""
        for name in self._analysis.roles.entries:
            gained = total(flow.arriving for flow in self.flows.values() if flow.target == name)
            lost = total(flow.leaving for flow in self.flows.values() if flow.source == name)
            gained, lost = (self._in(self._start, side) for side in (gained, lost))
            if not (self._trials.agree(gained, lost) and self._trials.agree(lost, gained)):
                return True
        return False

    @cached_property
    def _state(self) -> dict[str, Node]:
        """States reached by moving random shares, large and small, along each flow that runs."""
        state, states = dict(self._start), self._system.states
        everyone = total(sum_over(people, states[name].dims) for name, people in state.items())
        for turn, name in product(range(_ROUNDS), self.flows):
            if (flow := self._system.flows[name]).route:
                share = symbol("chance", f"{name} {turn}", flow.dims) * _SCALE
                people = flow.route.at_source(state[flow.source]) if flow.source else everyone
                moved = share * people / size_of(without(flow.dims, flow.route.source.free))
                if flow.source:
                    state[flow.source] -= flow.route.leaving(moved)
                if flow.target:
                    state[flow.target] += flow.route.arriving(moved)
        found = evaluate(list(state.values()), self._trials)
        symbols = {name: symbol("reached", name, people.dims) for name, people in state.items()}
        self._trials.values |= zip(symbols.values(), found, strict=True)
        return symbols

    def _linear(self, name: str) -> Node:
        """What a flow would be in those states, if each infected person added to it as at the outset."""
        linearised = self._analysis.linearised
        (slopes,) = self._analysis.outset.with_everyone_susceptible(
            [[slope.written_out() for slope in linearised.slopes[name]]]
        )
        return total(
            sum_over(
                slope * as_copy(self._state[state.name], state.dims, SOURCE),
                (dimension.as_copy(SOURCE) for dimension in state.dims),
            )
            for slope, state in zip(substitute(slopes, at_start(slopes)), linearised.infected, strict=True)
        )

    @cached_property
    def has_strains(self) -> bool:
        """Whether the kind of infection that someone gets depends on who infects them."""
        others = {
            people: symbol("chance", f"other {name}", people.dims) * people
            for name, people in self._state.items()
        }
        for names in self._groups.flows.values():
            flows = {name: self._system.flows[name] for name in names}
            routes = {name: flow.route for name, flow in flows.items() if flow.route}
            whole = total(route.leaving(self._linear(name)) for name, route in routes.items())
            shares: dict[tuple[object, ...], Node] = {}
            for name, route in routes.items():
                end = flows[name].target, *route.source.groups.items(), *route.target.groups.items()
                shares[end] = shares.get(end, ZERO) + self._linear(name) / route.at_source(whole)
            if not all(self._trials.agree(s, substitute([s], others)[0]) for s in shares.values()):
                return True
        return False

    @cached_property
    def has_plain_groups(self) -> bool:
        """Whether people's groups infect one another in one epidemic, so that one matrix among them describes it."""
        own = {name for names in self._groups.flows.values() for name in names}
        spreading = self.flows.keys() & self._analysis.roles.infections
        if self.why_none or self._analysis.roles.dead_ends:
            return False
        return spreading <= own and not self.has_strains and not self.has_season

    @cached_property
    def is_exact(self) -> bool:
        """Whether the susceptible only get infected, in proportion to their number and to that of the infected."""
        if not self.has_plain_groups or self.timing:
            return False
        analysis, groups = self._analysis, self._groups.flows
        transmitting = [analysis.carriers[i] for i in analysis.linearised.transmitting]
        for name, flow in self.flows.items():
            if flow.route and flow.source and name in groups.get(flow.source, ()):
                left = flow.route.at_source(self._state[flow.source] / self._start[flow.source])
                expected = left * self._linear(name)
            elif flow.source in groups or flow.target in groups:
                return False
            elif flow.source in transmitting or flow.target in transmitting:
                expected = self._linear(name)
            else:
                continue
            found = self._in(self._state, flow.rate)
            if not (self._trials.agree(found, expected) and self._trials.agree(expected, found)):
                return False
        return True
