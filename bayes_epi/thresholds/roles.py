"""Who carries infection, and what each flow into those compartments is.

A compartment carries infection if someone in it can become infectious without being infected again. The model
lists some under `infected`. The others, such as a latent stage or the recovered who relapse, are found here.
"""

from collections.abc import Collection, Iterable
from functools import cached_property

from bayes_epi.formulas.expression import ZERO, Node, substitute, symbol, symbols_in
from bayes_epi.formulas.proportion import degree
from bayes_epi.thresholds.per_capita import per_capita_rates
from bayes_epi.thresholds.susceptibility import Entries, fully_susceptible
from bayes_epi.thresholds.system import System, Trials


class Roles:
    def __init__(self, system: System) -> None:
        self.system, self._trials = system, Trials(system, later=True)
        # The flows that the infected add to, other than by being in them.
        self.by_contact = self._find_contacts()
        self.carriers = tuple(dict.fromkeys([*system.infected, *self._in_order(self._find_carriers())]))

    def _in_order(self, names: Collection[str]) -> list[str]:
        return [name for name in self.system.states if name in names]

    def _find_contacts(self) -> set[str]:
        system = self.system
        flows = {n: f for n, f in system.flows.items() if f.route and f.source not in system.infected}
        listed = [system.states[name] for name in system.infected]
        slopes = per_capita_rates([flow.rate for flow in flows.values()], listed)
        return {name for name, *own in zip(flows, *slopes, strict=True) if any(own)}

    def spontaneous(self, flow: str) -> Node:
        """What is left of a flow's rate with none of the listed infected about."""
        return substitute([self.system.flows[flow].rate], self.system.emptied(self.system.infected))[0]

    def _entries(self, carriers: Collection[str]) -> Entries:
        entries: Entries = {}
        for flow in self.system.flows.values():
            if flow.source and flow.source not in carriers and flow.target in carriers:
                entries.setdefault(flow.source, set()).add(str(flow.target))
        return {name: entries[name] for name in self._in_order(entries)}

    def _find_carriers(self) -> set[str]:
        system = self.system
        contacts = [system.flows[name] for name in self.by_contact if system.flows[name].source]
        at_risk = {str(flow.source) for flow in contacts}
        unexposed = system.states.keys() - at_risk - set(system.infected)
        latent = {
            flow.target
            for flow in contacts
            if flow.target in unexposed
            and not set(system.infected).isdisjoint(system.reachable(str(flow.target), unexposed))
        }
        carriers = {*system.infected, *filter(None, latent)}
        entries = {name: ends for name, ends in self._entries(carriers).items() if name in at_risk}
        if not entries:
            return carriers
        naive = fully_susceptible(system, carriers, entries)
        healthy = system.states.keys() - carriers
        vaccinated = {name for first in naive for name in system.reachable(first, healthy)} & at_risk
        candidates = system.downstream(carriers) - {*naive, *vaccinated, *system.susceptible}
        while new := {
            str(flow.source)
            for name, flow in system.flows.items()
            if flow.source in candidates - carriers
            and flow.target in carriers
            and self._needs_no_infection(name, naive)
        }:
            carriers |= new
        return carriers

    def _needs_no_infection(self, name: str, naive: Collection[str]) -> bool:
        """Whether people take a flow of themselves. Infection from outside, which the naive get too, is not that."""
        own = self.spontaneous(name)
        if self._trials.is_zero(own):
            return False
        for other, flow in self.system.flows.items():
            if flow.source not in naive or flow.target != self.system.flows[name].target:
                continue
            imports = self.spontaneous(other)
            causes = set(symbols_in([imports], "input", "signal", "time"))
            is_same_force = {name, other} <= self.by_contact or (causes and causes <= set(symbols_in([own])))
            if is_same_force and not self._trials.is_zero(imports):
                return False
        return True

    @cached_property
    def entries(self) -> Entries:
        """For each compartment that can be infected, where its infections go."""
        entries = self._entries(self.carriers)
        for flow in (self.system.flows[name] for name in self.dead_ends):
            entries.setdefault(str(flow.source), set()).add(str(flow.target))
        return {name: entries[name] for name in self._in_order(entries)}

    @cached_property
    def dead_ends(self) -> list[str]:
        """The flows that infect people who never pass it on, as in quarantine or by the bite of a dog."""
        return [name for name in self.system.flows if name in self.by_contact and self._is_dead_end(name)]

    def _is_dead_end(self, name: str) -> bool:
        system, flow = self.system, self.system.flows[name]
        if not (flow.source and flow.target) or not {flow.source, flow.target}.isdisjoint(self.carriers):
            return False
        infectable = self._entries(self.carriers)
        if flow.source not in infectable:
            # Another species: all its susceptibles are at the same risk, and there is none without the infected.
            (kind,) = (members for members in self.linked if flow.source in members)
            is_per_head = degree([flow.rate], {system.states[flow.source]}) == 1
            return (
                kind.isdisjoint(self.carriers)
                and is_per_head
                and self._trials.is_zero(self.spontaneous(name))
            )
        # Traced contacts who were not infected, and those who merely take care, can still be infected.
        recovered = {
            n for each in self.carriers for n in system.reachable(each, system.states.keys() - infectable)
        }
        onward = system.reachable(flow.target, system.states.keys() - recovered)
        if flow.target in infectable or (
            flow.target not in recovered and not onward.keys().isdisjoint(infectable)
        ):
            return False
        twins = (f for f in system.flows.values() if f.source == flow.source and f.target in self.carriers)
        return any(self._is_same_force(flow.leaving, twin.leaving) for twin in twins)

    def _is_same_force(self, rate: Node, other: Node) -> bool:
        """Whether two rates keep their ratio whatever the state."""
        ratio = rate / other
        elsewhere = {s: s * symbol("chance", s.name, s.dims) for s in symbols_in([ratio], "state")}
        return not self._trials.is_zero(other) and self._trials.agree(
            substitute([ratio], elsewhere)[0], ratio
        )

    @cached_property
    def naive(self) -> list[str]:
        """The compartments that are fully susceptible."""
        return fully_susceptible(self.system, self.carriers, self.entries)

    @cached_property
    def linked(self) -> list[frozenset[str]]:
        """The sets of compartments that flows join, so that each holds one kind of thing."""
        sets = [frozenset([name]) for name in self.system.states]
        for flow in self.system.flows.values():
            sets = merged(sets, filter(None, (flow.source, flow.target)))
        order = list(self.system.states)
        return sorted(sets, key=lambda members: min(map(order.index, members)))

    @cached_property
    def reservoirs(self) -> frozenset[str]:
        """Compartments such as water, which the infected fill and in which nobody is infected."""
        if not self.entries:
            return frozenset()
        only_carriers = (members for members in self.linked if members <= set(self.carriers))
        return frozenset(
            name for members in only_carriers if not self._runs_short(members) for name in members
        )

    def _runs_short(self, members: frozenset[str]) -> bool:
        """Vectors do as they are infected, even if their susceptibles are only written as `M - Y`."""
        system = self.system
        others = system.emptied(set(self.carriers) - members)
        return any(
            any(state.name in members for state in symbols_in([flow.rate], "state"))
            and substitute([flow.rate], others)[0] is ZERO
            for flow in system.flows.values()
            if flow.target in members and not flow.source
        )

    def is_shedding(self, flow: str) -> bool:
        """Whether a flow fills a reservoir. That is no new infection."""
        return not self.system.flows[flow].source and self.system.flows[flow].target in self.reservoirs

    def is_reinfection(self, flow: str) -> bool:
        """Whether a flow infects people afresh who still carry an earlier infection."""
        own = self.system.flows[flow]
        return flow in self.by_contact and own.source in self.carriers and own.target in self.carriers

    @cached_property
    def infections(self) -> list[str]:
        """The flows of new infections, in any species, imported ones too."""
        return [
            name
            for name, flow in self.system.flows.items()
            if name in self.dead_ends
            or (
                flow.target in self.carriers
                and (flow.source not in self.carriers or self.is_reinfection(name))
                and not self.is_shedding(name)
            )
        ]

    def without_carriers(self, flow: str) -> Node:
        """What is left of a flow's rate with no carrier about."""
        return substitute([self.system.flows[flow].rate], self.system.emptied(self.carriers))[0]

    def without_imports(self, flow: str) -> Node:
        """A flow's rate, less any infections that would arrive with no carrier about."""
        rate = self.system.flows[flow].rate
        if flow not in self.infections and not self.is_shedding(flow):
            return rate
        return rate - self.without_carriers(flow)

    def unlisted_infectious(self) -> tuple[str, str] | None:
        """A flow of new infections, and a compartment that is no carrier, but without which the flow would stop."""
        system = self.system
        for name, flow in system.flows.items():
            if flow.target in self.carriers and flow.source in self.naive:
                left = self.without_carriers(name)
                for state in symbols_in([left], "state"):
                    if state.name not in self.naive and substitute([left], {state: ZERO})[0] is ZERO:
                        return name, state.name
        return None


def merged(sets: Iterable[frozenset[str]], names: Iterable[str]) -> list[frozenset[str]]:
    """The sets, with all those that hold any of the names made into one."""
    sets, names = list(sets), set(names)
    touched = [members for members in sets if members & names]
    return [members for members in sets if not members & names] + [frozenset().union(*touched)] * bool(
        touched
    )
