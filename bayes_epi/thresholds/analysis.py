"""One system's roles, populations and next-generation matrix, each worked out once, when it is first needed."""

from collections.abc import Collection, Mapping
from functools import cached_property

from bayes_epi.formulas.expression import ZERO, Node
from bayes_epi.thresholds import susceptibility
from bayes_epi.thresholds.equilibrium import Equilibrium
from bayes_epi.thresholds.linearised import Linearised, linearise
from bayes_epi.thresholds.next_generation import Matrix
from bayes_epi.thresholds.outset import Outset
from bayes_epi.thresholds.populations import Populations
from bayes_epi.thresholds.roles import Roles
from bayes_epi.thresholds.system import System


class Analysis:
    """Everything that counts people or infections asks here."""

    def __init__(self, system: System) -> None:
        self.system, self.roles = system, Roles(system)

    @cached_property
    def linearised(self) -> Linearised:
        return linearise(self.roles)

    @cached_property
    def populations(self) -> Populations:
        return Populations(self.roles, self.linearised)

    @property
    def carriers(self) -> tuple[str, ...]:
        """The compartments that carry infection, in any species or reservoir."""
        return self.roles.carriers

    @property
    def knows_people(self) -> bool:
        return self.populations.known_people is not None

    @property
    def people(self) -> tuple[str, ...]:
        """The compartments that are people. If that is open, an error asks."""
        return self.populations.people

    @property
    def infected_people(self) -> list[str]:
        return [name for name in self.carriers if name in self.people]

    @property
    def infections(self) -> list[str]:
        """The flows by which people are newly infected."""
        return [name for name in self.roles.infections if self.system.flows[name].target in self.people]

    @property
    def has_other_hosts(self) -> bool:
        """Whether vectors or animals are infected too."""
        return not all(
            self.populations.may_be_people(name) for each in self.populations.hosts for name in each
        )

    @property
    def at_risk(self) -> list[str]:
        """The compartments of healthy people who can be infected."""
        return [name for name in self.roles.entries if name in self.people]

    @property
    def preventable(self) -> list[str]:
        """The flows of infection that people's immunity stops. A mother's infection of her child is not one."""
        flows = [name for name in self.infections if self.linearised.needs_infected(name)]
        return [name for name in flows if self.system.flows[name].source] or flows

    @property
    def matrix(self) -> Matrix:
        """The next-generation matrix at the current state and time. With strata, its one entry is its radius."""
        return self.linearised.next_generation_matrix

    @cached_property
    def _counters(self) -> set[str]:
        """Such as a running total of cases. Only the infected fill them, and nobody in them is infected."""
        inflows = {name: flow.target for name, flow in self.system.flows.items() if not flow.source}
        filled = {target for name, target in inflows.items() if self.linearised.needs_infected(name)}
        filled -= {
            target for name, target in inflows.items() if self.roles.without_carriers(name) is not ZERO
        }
        others = (each for each in self.populations.all if each not in self.populations.hosts)
        return {
            name for each in others if each & filled and each.isdisjoint(self.system.people) for name in each
        }

    def _kin(self, name: str) -> Collection[str]:
        """Where the healthy belong whom no flow links to the susceptible."""
        (own,) = (members for members in self.populations.all if name in members)
        if not own.isdisjoint(self.roles.naive):
            return own
        is_standing = not any(name in (flow.source, flow.target) for flow in self.system.flows.values())
        is_protected = self.system.susceptible or (is_standing and self.populations.may_be_people(name))
        if not is_protected or name in self._counters:
            return ()
        return list(filter(self.populations.may_be_people, self.roles.naive))

    @cached_property
    def homes(self) -> susceptibility.Homes:
        """Other species go back only if they were infected, since a larva is no protected mosquito."""
        homes = susceptibility.homes_of(self.system, self.carriers, self.roles.naive, self._kin)
        infected = self.system.downstream(self.carriers)
        return {
            name: own
            for name, own in homes.items()
            if name in infected or any(map(self.populations.may_be_people, own))
        }

    @cached_property
    def start(self) -> dict[str, Node]:
        """The state at t = 0, with everyone susceptible."""
        return susceptibility.all_susceptible(self.system, self.carriers, self.homes, self.system.initial)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        return Equilibrium(self.roles, self.populations, self.start)

    @property
    def settled(self) -> dict[str, Node]:
        """The disease-free equilibrium of each population that has one, other than its start."""
        return self.equilibrium.state

    @cached_property
    def outset(self) -> Outset:
        """Where R0 is taken. Other species stay as they settle."""
        if not self.settled:
            return self.at(self.start)
        kept = {name for name in self.settled if not self.populations.may_be_people(name)}
        homes = {
            name: own
            for name, own in self.homes.items()
            if name not in kept and (name in self.settled or self.settled.keys().isdisjoint(own))
        }
        state = {**self.system.initial, **self.settled}
        state |= {name: ZERO for name in self.homes if name not in homes and name not in self.settled}
        return self.at(susceptibility.all_susceptible(self.system, self.carriers, homes, state))

    def at(self, state: Mapping[str, Node]) -> Outset:
        return Outset(self.system, state, self.linearised)

    @property
    def guessed(self) -> list[str]:
        """The compartments that start with people in them, and whose place in R0 the flows leave in doubt."""
        others = [
            name
            for each in self.populations.hosts
            for name in each
            if not self.populations.may_be_people(name)
        ]
        filled = [
            name
            for name in self.system.states
            if name not in {*others, *self._counters} and not self.system.starts_empty(name)
        ]
        roles = self.roles
        return susceptibility.guessed(self.system, self.carriers, roles.naive, roles.entries, filled)
