"""Which compartments are people, and which are vectors, animals, reservoirs or mere counters.

Flows join compartments into populations. Where infection runs in several, the evidence is weighed here, and what
it leaves open is a question for the user, who answers with the key `people`.
"""

import json
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayes_epi.errors import InputError
from bayes_epi.formulas.across_groups import Reduce, Take, sum_over
from bayes_epi.formulas.expression import Node, evaluate, in_order, substitute
from bayes_epi.thresholds.linearised import Linearised
from bayes_epi.thresholds.roles import Roles, merged

Population = frozenset[str]
# A population that lives this many times longer than another is no group of the same species.
_OUTLIVES = 10


def headcounts(roots: Sequence[Node]) -> dict[Node, set[str]]:
    """The parts of formulas that only add up compartments, such as S + I + R, with those compartments."""
    counted: dict[Node, set[str]] = {}
    for node in in_order(roots):
        is_sum = node.op in ("add", "sub") or isinstance(node.op, Reduce | Take)
        if node.kind == "state":
            counted[node] = {node.name}
        elif is_sum and all(arg in counted for arg in node.args):
            counted[node] = set().union(*(counted[arg] for arg in node.args))
    return {node: names for node, names in counted.items() if len(names) > 1}


class Populations:
    def __init__(self, roles: Roles, linearised: Linearised) -> None:
        self._roles, self._system, self._linearised = roles, roles.system, linearised

    @cached_property
    def all(self) -> list[Population]:
        """Those born immune belong with the others who are born beside them, and who live just as long."""
        found = list(self._roles.linked)
        born = {flow.target for flow in self._system.flows.values() if not flow.source}
        hosts = [each for each in found if each & born and self._is_host(each)]
        for members in [
            each
            for each in found
            if each & born and each.isdisjoint(self._roles.carriers) and each not in hosts
        ]:
            rate = self._mortality(members)
            twins = [host for host in hosts if rate and math.isclose(self._mortality(host), rate)]
            if len(twins) == 1:
                found = merged(found, members | twins[0])
        order = list(self._system.states)
        return sorted(found, key=lambda members: min(map(order.index, members)))

    def _is_host(self, members: Population) -> bool:
        roles = self._roles
        return not members.isdisjoint([*roles.carriers, *roles.entries]) and members.isdisjoint(
            roles.reservoirs
        )

    @cached_property
    def hosts(self) -> list[Population]:
        """The populations that get infected."""
        return [members for members in self.all if self._is_host(members)]

    def _mortality(self, members: Population) -> float:
        """The share of its healthy that leave in a day."""
        system = self._system
        healthy = (members & set(self._roles.naive)) or members - set(self._roles.carriers)
        leaving = [flow.rate for flow in system.flows.values() if flow.source in healthy and not flow.target]
        rates = substitute(
            [sum_over(rate, rate.dims) for rate in leaving], system.emptied(self._roles.carriers)
        )
        people = sum(np.size(evaluate([system.states[name]], system.usual)[0]) for name in healthy)
        return float(sum(evaluate(rates, system.usual)) / people) if rates else 0.0

    def _recovers(self, members: Population) -> bool:
        healthy = members - set(self._system.infected)
        return any(
            f.source in self._system.infected and f.target in healthy for f in self._system.flows.values()
        )

    def _infectors(self, members: Population) -> set[str]:
        """The compartments that infect a population's susceptibles, directly or by way of reservoirs."""
        system, roles = self._system, self._roles
        inward = [name for name in roles.infections if system.flows[name].target in members]
        # Beside infection by contact, that of the newborn does not count.
        inward = [name for name in inward if system.flows[name].source] or inward
        found = {name for flow in inward for name in self._linearised.drivers(flow)}
        for reservoir in (each for each in roles.linked if each & found & roles.reservoirs):
            shedding = (
                name
                for name in filter(roles.is_shedding, system.flows)
                if system.flows[name].target in reservoir
            )
            found |= {name for flow in shedding for name in self._linearised.drivers(flow)}
        return found

    def _is_vector(self, members: Population, others: Sequence[Population]) -> bool:
        """It infects only other kinds, and it never recovers or is short-lived, unlike a host of its."""
        if self._infectors(members) & members or not any(
            self._infectors(other) & members for other in others
        ):
            return False
        mortality, recovers = self._mortality(members), self._recovers(members)
        for host in (host for host in others if self._infectors(members) & host):
            hosts_mortality = self._mortality(host)
            # A population without deaths may be of any species, since a short epidemic needs none.
            if mortality > _OUTLIVES * hosts_mortality and (hosts_mortality or not recovers):
                return True
            if self._recovers(host) and not recovers and not hosts_mortality > mortality > 0:
                return True
        return False

    @cached_property
    def _observed(self) -> set[str]:
        """The compartments that streams measure, or that the flows which they count lead from or to."""
        system, found = self._system, set[str]()
        ends = {flow.rate: {flow.source, flow.target} for flow in system.flows.values()}
        for node in in_order(system.observed, stop=ends.__contains__):
            found |= set(filter(None, ends.get(node, {node.name} if node.kind == "state" else ())))
        return found

    def _kinds(self, hosts: Sequence[Population]) -> list[Population]:
        """Populations whose healthy are counted together, as in N = Sa + Ia + Sb + Ib, are one kind."""
        kinds = list(hosts)
        for names in headcounts([flow.rate for flow in self._system.flows.values()]).values():
            kinds = merged(kinds, names - set(self._roles.carriers))
        return kinds

    def _are_alike(self, kinds: Sequence[Population]) -> bool:
        """As ages, sexes and places are: they live about as long, and infection never runs only one way."""
        mortalities = [self._mortality(kind) for kind in kinds]
        infects = np.array([[bool(self._infectors(kind) & other) for other in kinds] for kind in kinds])
        reaches = np.linalg.matrix_power(infects | np.eye(len(kinds), dtype=bool), len(kinds))
        has_susceptibles = all(kind - set(self._roles.carriers) for kind in kinds)
        is_mutual = bool((reaches == reaches.T).all())
        return max(mortalities) <= _OUTLIVES * min(mortalities) and is_mutual and has_susceptibles

    def _infer_hosts(self) -> list[Population] | None:
        hosts = self.hosts
        if len(hosts) < 2:
            return hosts
        vectors = [each for each in hosts if self._is_vector(each, [o for o in hosts if o != each])]
        rest = [each for each in hosts if each not in vectors]
        # Vectors bite birds and people alike, so with them a common total shows nothing.
        kinds = rest if vectors else self._kinds(rest)
        seen = [kind for kind in kinds if kind & self._observed]
        if not seen and any(each & self._observed for each in vectors):
            return None  # Patients pass infection between staff as a vector would, and yet they are what is counted.
        if len(kinds) == 1:
            return kinds
        mortalities = {kind: self._mortality(kind) for kind in kinds}
        unseen = [kind for kind in kinds if kind not in seen]
        if seen and unseen:
            lives_longest = min(map(mortalities.__getitem__, unseen)) > _OUTLIVES * max(
                map(mortalities.__getitem__, seen)
            )
            return seen if lives_longest else None
        if seen and max(mortalities.values()) <= _OUTLIVES * min(mortalities.values()):
            return seen
        return kinds if kinds and not vectors and self._are_alike(kinds) else None

    @cached_property
    def known_people(self) -> tuple[str, ...] | None:
        """The compartments that are people, or None if that is open."""
        system = self._system
        listed = [members for members in self.all if members & set(system.people)]
        chosen = listed or self._infer_hosts()
        if chosen is None:
            return None
        if not chosen:  # nobody is listed as infected
            chosen = [members for members in self.all if len(members) > 1] or self.all
        in_flows = {end for flow in system.flows.values() for end in (flow.source, flow.target)}
        # With no flow at all, a compartment holds people who are immune for good.
        standing = [] if listed else [name for name in system.states if name not in in_flows]
        members = frozenset(standing).union(*chosen)
        return tuple(name for name in system.states if name in members)

    @property
    def people(self) -> tuple[str, ...]:
        if self.known_people is None:
            raise InputError(self.question)
        return self.known_people

    @property
    def question(self) -> str:
        names = [[name for name in self._system.states if name in members] for members in self.hosts]
        choices = " or ".join(f"people = {json.dumps(each, ensure_ascii=False)}" for each in names)
        return (
            f"{self._system.source}: infection runs in {len(names)} populations, and the model does not show which of "
            f"them are people. Say so at the top of the file, with {choices}, or with several of these in one list."
        )

    def may_be_people(self, name: str) -> bool:
        return self.known_people is None or name in self.known_people
