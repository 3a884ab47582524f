"""Finds the compartments and flows that the data depend on, so that a fit need not solve for the others."""

from typing import NamedTuple

import numpy as np

from bayes_epi.formulas.dimensions import size_of
from bayes_epi.formulas.expression import ZERO, Node, substitute, symbols_in
from bayes_epi.formulas.ranges import ANYTHING, NOT_NEGATIVE, Range, ranges_of
from bayes_epi.model import Model
from bayes_epi.model.equations import Equations
from bayes_epi.model.scope import CalendarSignal
from bayes_epi.model.switches import held_rates

# Leaving out fewer compartments and flows would not repay compiling the rest apart.
_WORTH_LEAVING_OUT = 6


class Solved(NamedTuple):
    """What a simulator solves for: the symbols of compartments, and of flows' daily totals, by name."""

    states: dict[str, Node]
    totals: dict[str, Node]

    @property
    def sizes(self) -> tuple[int, int]:
        """How many numbers the compartments have in all their groups, and how many the flows."""
        n_states, n_flows = (sum(size_of(node.dims) for node in own.values()) for own in self)
        return n_states, n_flows


def everything(equations: Equations) -> Solved:
    return Solved(dict(equations.states), dict(equations.totals))


def numbers_a_day(model: Model) -> int:
    """How many the compartments and flows have in all their groups."""
    return sum(everything(model.equations).sizes)


def worth_solving(model: Model) -> Solved | None:
    """What the data depend on, or None if too little would be saved to pay for compiling a second solver."""
    solved = needed(model.equations)
    return solved if numbers_a_day(model) - sum(solved.sizes) >= _WORTH_LEAVING_OUT else None


def needed(equations: Equations) -> Solved:
    """A compartment that might go below zero is kept too, since that rules a point out."""
    if held_rates(equations)[1]:
        return everything(equations)
    streams = [
        node for each in equations.streams.values() for node in (each.signal, each.factor, *each.noise)
    ]
    totals = {
        name: total for name, total in equations.totals.items() if total in symbols_in(streams, "total")
    }
    kept, formulas = set[str](), [*streams, *(equations.rates[name] for name in totals)]
    formulas += [equations.states[name] for name in _may_go_negative(equations)]
    while new := {state.name for state in symbols_in(formulas, "state")} - kept:
        kept, formulas = kept | new, [equations.derivatives[name] for name in new]
    states = {name: state for name, state in equations.states.items() if name in kept}
    return Solved(states, totals) if states else everything(equations)


def _may_go_negative(equations: Equations) -> set[str]:
    """The others start at 0 or above, gain no negative flow, and lose nobody when they are empty."""

    def range_of(leaf: Node) -> Range:
        if leaf.kind == "input":
            item = equations.inputs[leaf.name]
            return (
                item.prior.support if item.prior else (float(np.min(item.value)), float(np.max(item.value)))
            )
        if leaf.kind not in ("signal", "first_signal"):
            return NOT_NEGATIVE
        signal = equations.signals[leaf.name]
        return (0.0, 1.0) if isinstance(signal, CalendarSignal) and signal.kind == "between" else ANYTHING

    gains = [
        *equations.initial.items(),
        *((flow.target, flow.arriving) for flow in equations.flows.values() if flow.target),
    ]
    ranges = ranges_of([node for _, node in gains], range_of)
    doubtful = {name for (name, _), (lowest, _) in zip(gains, ranges, strict=True) if not lowest >= 0}
    for flow in equations.flows.values():
        if flow.source and substitute([flow.leaving], {equations.states[flow.source]: ZERO}) != [ZERO]:
            doubtful.add(flow.source)
    return doubtful
