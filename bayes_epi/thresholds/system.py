"""All that the thresholds need to know of a model, and the means to try its formulas on plausible numbers."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_epi.formulas.dimensions import shape_of
from bayes_epi.formulas.expression import ZERO, Node, apply, evaluate
from bayes_epi.formulas.transfers import Transfer

TRIALS = 64
# Times and numbers of people are spread evenly over their powers of ten, to reach both sides of any switch.
_DAYS, _PEOPLE = (0.1, 4e4), (1e-6, 1e12)
_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class System:
    source: str
    states: Mapping[str, Node]
    initial: Mapping[str, Node]
    # With one for each compartment of each move.
    flows: Mapping[str, Transfer]
    # The compartments that the model lists under these keys.
    infected: tuple[str, ...]
    susceptible: tuple[str, ...]
    people: tuple[str, ...]
    # What each stream measures, as a formula of the states.
    observed: tuple[Node, ...]
    r0_at_start: bool
    # An input's own value, or a signal's at t = 0.
    usual: Callable[[Node], Any]
    # For each estimated input, the quantile function of its prior.
    quantiles: Mapping[Node, Callable[[Any], np.ndarray]]
    # For each dated change or series, the highest value that its signal comes to have.
    later: Mapping[Node, Any]

    def reachable(self, start: str, through: Container[str] | None = None) -> dict[str, int]:
        """Where people can get to from `start` and in how many moves, passing on only from those in `through`."""
        found, frontier = {start: 0}, {start}
        while frontier:
            arrived = {f.target for f in self.flows.values() if f.source in frontier and f.target}
            arrived -= found.keys()
            found |= dict.fromkeys(arrived, max(found.values()) + 1)
            frontier = {name for name in arrived if through is None or name in through}
        return found

    def downstream(self, starts: Iterable[str]) -> set[str]:
        """These compartments, and all that their people can get to."""
        return {name for start in starts for name in self.reachable(start)}

    def starts_empty(self, name: str) -> bool:
        """Whether a compartment's initial value is written as 0."""
        people = self.initial[name]
        is_fixed = people.kind == "input" and people not in self.quantiles
        return people is ZERO or (is_fixed and not np.any(self.usual(people)))

    def emptied(self, names: Iterable[str]) -> dict[Node, Node]:
        """The replacements that leave nobody in some compartments."""
        return {self.states[name]: ZERO for name in names}

    def placed(self, state: Mapping[str, Node]) -> dict[Node, Node]:
        """The replacements that put the system in a state."""
        return {self.states[name]: people for name, people in state.items()}


class Trials:
    """Random but repeatable values for every symbol. A rate can be written in too many ways to judge it by its form.

    An estimated input is somewhere in the middle of its prior, and a symbol of the kind "chance" is uniform.
    With `later`, dated changes are in force in half of the trials.
    """

    def __init__(self, system: System, later: bool = False) -> None:
        self._system, self._later = system, later
        self._rng = np.random.default_rng(0)
        self.values: dict[Node, Any] = {}

    def __call__(self, leaf: Node) -> Any:
        if leaf not in self.values:
            self.values[leaf] = self._drawn(leaf, self._rng.uniform(size=(TRIALS, *shape_of(leaf.dims))))
        return self.values[leaf]

    def _drawn(self, leaf: Node, shares: np.ndarray) -> Any:
        system = self._system
        if leaf.kind == "chance":
            return shares
        if leaf.kind in ("time", "state"):
            low, high = _DAYS if leaf.kind == "time" else _PEOPLE
            return low * (high / low) ** shares
        if leaf in system.quantiles:
            return system.quantiles[leaf](0.25 + shares / 2)
        if self._later and leaf in system.later:
            return np.where(shares < 0.5, system.usual(leaf), system.later[leaf])
        return system.usual(leaf)

    def numbers(self, node: Node) -> np.ndarray:
        return evaluate([node], self)[0]

    def is_zero(self, node: Node) -> bool:
        """Trials in which it is undefined, as for an empty group, say nothing."""
        return node is ZERO or not np.nan_to_num(self.numbers(node)).any()

    def agree(self, found: Node, expected: Node) -> bool:
        return self.is_zero(apply("less", _SAME * apply("abs", expected), apply("abs", found - expected)))
