"""Parameters and R0 as functions of the inputs. They are known at t = 0, so nothing has to be solved."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_epi.dynamics import Timeline
from bayes_epi.dynamics.signals import known_values
from bayes_epi.formulas.expression import Node, evaluate
from bayes_epi.inference.elements import Element, elements_of
from bayes_epi.model import Model
from bayes_epi.model.scope import CalendarSignal
from bayes_epi.model.variables import Draws
from bayes_epi.thresholds.cycles import Values


class Quantities:
    """Call it with the name of an input or of a result without dates. Inputs not given keep their values.

    A label such as `susceptibility[40+]` gives one group's.
    """

    def __init__(self, model: Model, timeline: Timeline) -> None:
        self.model, self._signals = model, signals_at_start(model, timeline)

    @cached_property
    def _elements(self) -> dict[str, Element]:
        variables = self.model.variables
        names = [name for name, item in variables.results.items() if item.role in ("derived", "headline")]
        return elements_of(self.model, [*variables.parameters, *names])

    def __call__(self, name: str, draws: Draws) -> np.ndarray:
        if name in draws:
            return draws[name]
        if name.endswith("]"):
            element = self._elements[name]
            return element.of({element.name: self(element.name, draws)})
        return self.result(name, draws)

    def values(self, given: Draws) -> Values:
        """Each input and signal at t = 0, by its symbol."""
        inputs = self.model.variables.inputs

        def leaf(node: Node) -> np.ndarray | float:
            return (
                given.get(node.name, inputs[node.name].value)
                if node.kind == "input"
                else self._signals[node.name]
            )

        return leaf

    def result(self, name: str, draws: Draws) -> np.ndarray:
        """As it is computed, even if an input has the same name."""
        variables = self.model.variables
        result = variables.results[name]
        shape = [len(variables.groups[dimension]) for dimension in result.dimensions]
        count = max(map(len, draws.values()), default=1)
        return np.broadcast_to(result.combine(evaluate(result.formulas, self.values(draws))), (count, *shape))


def signals_at_start(model: Model, timeline: Timeline) -> dict[str, Any]:
    """Each signal's value at t = 0, where a walk is zero."""
    first_day = replace(timeline, days=1)
    return {
        name: known_values(signal, first_day)[0] if isinstance(signal, CalendarSignal) else 0.0
        for name, signal in model.variables.signals.items()
    }
