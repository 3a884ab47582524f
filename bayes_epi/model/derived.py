"""The quantities that a model names under [derived], so that every fit reports them.

`total(x)` adds x up over the days since t = 0. A quantity that changes in time is reported for the last day.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayes_epi.formulas.dimensions import joined
from bayes_epi.formulas.expression import Node, evaluate, in_order, substitute, symbol, symbols_in
from bayes_epi.formulas.syntax import Formula
from bayes_epi.model.equations import Equations
from bayes_epi.model.variables import Variable
from bayes_epi.thresholds.next_generation import spectral_radius


class Derived:
    def __init__(self, equations: Equations) -> None:
        self._equations, self._nodes = equations, dict[str, Node]()
        # For each total's symbol, what one day adds to it.
        self._daily: dict[Node, Node] = {}
        self.variables = [self._variable(name, text) for name, text in equations.definition.derived.items()]

    def _total(self, formula: Formula, node: Node) -> Node:
        if symbols_in([node], "running"):
            raise formula.error("a total is taken of a total", "Remove one of the two.")
        equations = self._equations
        (daily,) = substitute(
            [node], {equations.rates[name]: leaf for name, leaf in equations.totals.items()}
        )
        running = symbol("running", str(len(self._daily)), daily.dims)
        self._daily[running] = daily
        return running

    def _lookup(self, formula: Formula, name: str) -> Node:
        equations = self._equations
        if name in self._nodes or name in equations.definers:
            return self._nodes.get(name) or equations.node(name)
        if name in equations.streams:
            return equations.streams[name].signal
        if name in ("R0", "Rt") and not (name == "R0" and equations.thresholds.outset.is_periodic):
            matrix = equations.thresholds.matrix if name == "Rt" else equations.thresholds.outset.matrix
            if matrix and (radius := spectral_radius(matrix)):
                return radius
        return (
            equations.rates.get(name) or equations.input_symbols.get(name) or equations.lookup(formula, name)
        )

    def _variable(self, name: str, text: str) -> Variable:
        equations, place = self._equations, self._equations.place("derived", name)
        formula = Formula(text, str(place))
        formula.functions["total"] = (1, partial(self._total, formula))
        node = self._nodes[name] = formula.build(partial(self._lookup, formula))
        equations.require_within(node, joined(equations.strata.dimensions.values()), place, "a result")
        strata = tuple(dimension.name for dimension in node.dims)
        if all(leaf.kind in ("input", "first_signal") for leaf in symbols_in([node])):
            return Variable(name, "derived", strata, text, formulas=(node,))
        totals = symbols_in([node], "running")
        others = [each for each in in_order([node], _has_no_total) if _has_no_total(each)]
        parts = [symbol("part", str(i), each.dims) for i, each in enumerate(others)]
        (whole,) = substitute([node], dict(zip(others, parts, strict=True)))
        formulas = (*others, *(self._daily[leaf] for leaf in totals))
        combine = partial(_by_day, whole, [*parts, *totals])
        return Variable(
            f"{name}_t", "course", ("date", *strata), text, formulas=formulas, combine=combine, latest=name
        )


def _has_no_total(node: Node) -> bool:
    return not symbols_in([node], "running")


def _by_day(whole: Node, leaves: Sequence[Node], values: list[np.ndarray]) -> np.ndarray:
    given = {
        leaf: np.cumsum(days, axis=1) - days[:, :1] if leaf.kind == "running" else days
        for leaf, days in zip(leaves, values, strict=True)
    }
    return evaluate([whole], given.__getitem__)[0]
