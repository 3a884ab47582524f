"""The disease-free equilibrium: which populations settle somewhere other than at the start, and in what order."""

from collections.abc import Mapping

import numpy as np

from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.expression import ZERO, Node, evaluate, in_order, substitute, symbols_in, total
from bayes_epi.formulas.proportion import degree
from bayes_epi.thresholds.cycles import Cycles, Values, at_start
from bayes_epi.thresholds.demography import Demography
from bayes_epi.thresholds.populations import Population, Populations
from bayes_epi.thresholds.roles import Roles, merged
from bayes_epi.thresholds.system import Trials

# Births and deaths keep a population at a fixed N if they settle within this share of it.
_BALANCED = 0.01
# A compartment is at rest if what arrives and what leaves differ by less than this share.
_AT_REST = 1e-4


class Equilibrium:
    """`start` is the state at t = 0 with everyone susceptible."""

    def __init__(self, roles: Roles, populations: Populations, start: Mapping[str, Node]) -> None:
        self._roles, self._system, self._populations = roles, roles.system, populations
        self._start, self._trials = start, Trials(roles.system)
        # Every compartment of the populations that settle somewhere other than at the start.
        self.state: dict[str, Node] = {}
        # For each of those that is peopled, what arrives and what leaves.
        self._turnover: dict[str, tuple[Node, Node]] = {}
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
        for place, name in enumerate(names):
            if not system.flows[name].source:
                ends[2 * place + 1] += self._infected_newcomers(ends[2 * place + 1])
        if not system.r0_at_start and (cycles := Cycles(ends, system.usual)):
            ends = cycles.averages()
        ends = substitute(ends, at_start(ends))
        pairs = zip(names, zip(ends[::2], ends[1::2], strict=True), strict=True)
        return {name: pair for name, pair in pairs if not self._trials.is_zero(pair[0])}

    def _infected_newcomers(self, healthy: Node) -> Node:
        """Those who arrive infected in place of these, as by `f * L` beside `(1 - f) * L`. They now arrive healthy."""
        system = self._system
        for name in (name for name in self._roles.infections if not system.flows[name].source):
            (infected,) = substitute([system.flows[name].arriving], system.emptied(self._roles.carriers))
            everyone = healthy + infected
            for share in set(symbols_in([infected], "input")) & set(symbols_in([healthy])):
                if self._trials.agree(substitute([everyone], {share: share / 2 + 0.1})[0], everyone):
                    return infected
        return ZERO

    def restless(self, values: Values) -> list[str]:
        """The compartments that the formula has not brought to rest, at one value of each input."""
        found = []
        for name, sides in self._turnover.items():
            arriving, leaving = evaluate(sides, values)
            # A population that dies out is at rest in the end.
            if (
                np.any(np.abs(arriving - leaving) > _AT_REST * (leaving + arriving))
                and np.max(leaving) > _AT_REST
            ):
                found.append(name)
        return found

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
        living = self._living(members)
        gains, losses = dict.fromkeys(living, ZERO), dict.fromkeys(living, ZERO)
        for name, (leaving, arriving) in self._flows.items():
            flow = system.flows[name]
            if flow.target in gains:
                gains[str(flow.target)] += arriving
            if flow.source in losses:
                losses[str(flow.source)] += leaving
        others = {**self._start, **self.state, **dict.fromkeys(members, ZERO)}
        held = system.placed({name: people for name, people in others.items() if name not in living})
        changes = substitute([gains[name] - losses[name] for name in living], held)
        if not living:
            return None
        found = Demography(system, dict(zip(living, changes, strict=True))).equilibrium(self._start)
        if found is None:
            return None
        found = dict.fromkeys(members, ZERO) | found
        is_the_start = all(self._trials.agree(people, self._start[name]) for name, people in found.items())
        if is_the_start or self._is_growing(found):
            return None
        for name in living:
            gained, lost = substitute([gains[name], losses[name]], held | system.placed(found))
            self._turnover[name] = gained, lost
        return found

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
