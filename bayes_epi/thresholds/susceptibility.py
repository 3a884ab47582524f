"""What "everyone susceptible" means in a model, which is the state at which R0 is taken.

The flows alone cannot always say: ageing looks like vaccination, and a count of doses like immune people.
So a model may list `susceptible`. Without it there is a guess, and a fit says so where the guess matters.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.dimensions import without
from bayes_epi.formulas.expression import ONE, ZERO, Node, total
from bayes_epi.thresholds.system import System

# For each compartment that can be infected, where its infections go.
Entries = dict[str, set[str]]
# For each compartment that R0 empties, the susceptible ones that its people go back to.
Homes = dict[str, list[str]]


def _recovered(system: System, carriers: Collection[str]) -> set[str | None]:
    return {flow.target for flow in system.flows.values() if flow.source in carriers}


def fully_susceptible(system: System, carriers: Collection[str], entries: Entries) -> list[str]:
    """The compartments that can be infected, less the recovered and the vaccinated among them."""
    if system.susceptible:
        return [name for name in entries if name in system.susceptible]
    recovered, healthy = _recovered(system, carriers), system.states.keys() - carriers
    anyhow = {name: system.reachable(name) for name in entries}
    in_health = {name: system.reachable(name, healthy) for name in entries}

    def is_weakened(name: str, first: str) -> bool:
        """Groups such as ages stay apart: they have infections of their own, or nobody moves between them."""
        if name in in_health[first] or first in in_health[name]:
            if entries[first] & entries[name]:
                return True
            ends = (system.reachable(entry, carriers) for entry in entries[first])
            return first not in recovered and any(name in end for end in ends)
        return name in anyhow[first] and first not in anyhow[name]

    found: list[str] = []
    for name in sorted(entries, key=lambda name: name in recovered and system.starts_empty(name)):
        if not any(is_weakened(name, first) for first in found):
            found.append(name)
    return [name for name in entries if name in found]


def homes_of(
    system: System, carriers: Collection[str], naive: Sequence[str], kin: Callable[[str], Collection[str]]
) -> Homes:
    """These are the nearest upstream, so that ageing or travel does not send one group's people to another.

    The recovered follow the infected who feed them, and those whose protection wanes go where it takes them.
    The healthy whom no flow links to the susceptible go to their `kin`.
    """
    moves = {name: system.reachable(name) for name in naive}

    def nearest(name: str) -> set[str]:
        distances = {origin: moves[origin][name] for origin in naive if name in moves[origin]}
        distances = distances or {o: d for o, d in system.reachable(name).items() if o in naive}
        return {origin for origin, distance in distances.items() if distance == min(distances.values())}

    found = {}
    for name in (name for name in system.states if name not in (*naive, *system.susceptible)):
        feeders = [f.source for f in system.flows.values() if f.target == name and f.source in carriers]
        homes = set().union(
            *map(nearest, filter(None, feeders) if feeders and name not in carriers else [name])
        )
        if not homes and name not in carriers:
            homes = set(kin(name))
        if own := [origin for origin in naive if origin in homes]:
            found[name] = own
    return found


def all_susceptible(
    system: System, carriers: Collection[str], homes: Homes, start: Mapping[str, Node]
) -> dict[str, Node]:
    """A state with the infected, the recovered and the vaccinated back where they came from.

    People stay in their groups. From a compartment that a stratum does not split, they go back in proportion.
    """
    states = system.states
    state = {name: ZERO if name in carriers else value for name, value in start.items()}
    for name, own_homes in homes.items():
        state[name] = ZERO
        for home in own_homes:
            own, wanted = states[name].dims, states[home].dims
            whole = total(
                sum_over(start[other], without(states[other].dims, set(own) & set(wanted)))
                for other in own_homes
            )
            share = ONE if len(own_homes) == 1 and set(wanted) <= set(own) else start[home] / whole
            state[home] += sum_over(start[name], without(own, wanted)) * share
    return state


def guessed(
    system: System, carriers: Collection[str], naive: Sequence[str], entries: Entries, filled: Sequence[str]
) -> list[str]:
    """Those of the `filled` compartments whose place in R0 the flows leave in doubt."""
    if system.susceptible:
        return []
    recovered, healthy = _recovered(system, carriers), system.states.keys() - carriers
    linked = {
        name
        for i, name in enumerate(naive)
        for first in naive[:i]
        if name in system.reachable(first) or first in system.reachable(name)
    }
    later = system.downstream(str(name) for name in recovered if name in healthy)
    vaccinated = {end for name in naive for end in system.reachable(name, healthy)}
    certain = {*naive, *recovered, *(later - vaccinated - entries.keys())} - linked
    return [name for name in filled if name in healthy and name not in certain]


def in_words(homes: Homes) -> list[str]:
    returned: dict[str, list[str]] = {}
    for name, own in homes.items():
        returned.setdefault(" and ".join(own), []).append(name)
    return [f"everyone in {', '.join(names)} put back in {own}" for own, names in returned.items()]
