"""Turns a quantity by group into one number: that of a band, such as deaths[60+], or of everyone.

Counts add up. A share or a rate, which stays the same as its group grows, is averaged over the population.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayes_epi import bands
from bayes_epi.errors import InputError
from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.dimensions import Dimensions, aligned, filled, joined, shape_of, without
from bayes_epi.formulas.expression import Node, evaluate, symbols_in, total
from bayes_epi.formulas.group_syntax import in_words
from bayes_epi.formulas.proportion import degree
from bayes_epi.model.equations import Equations


class Totals:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self.populations = equations.strata.populations
        self._people: dict[Dimensions, np.ndarray] = {}

    def people(self, dims: Dimensions) -> np.ndarray:
        """In each group at t = 0, at the model's own values, in the compartments that these strata split."""
        if dims not in self._people:
            equations = self._equations
            split = [state for state in equations.states.values() if set(dims) <= set(state.dims)]
            people = total(
                sum_over(equations.initial[state.name], without(state.dims, dims)) for state in split
            )
            self._people[dims] = filled(evaluate([people], equations.usual)[0], people.dims, dims)
        return self._people[dims]

    @cached_property
    def _sizes(self) -> set[Node]:
        """The inputs that hold the size of each group, whatever they are called, or its share of everyone."""
        found = set()
        for name, leaf in self._equations.input_symbols.items():
            if leaf.dims and leaf in symbols_in(self._equations.initial.values()):
                value, people = self._equations.inputs[name].value, self.people(leaf.dims)
                is_in_proportion = np.allclose(value * people.sum(), people * value.sum(), rtol=0.05)
                found |= {leaf} if is_in_proportion and value.sum() > 0 else set()
        return found

    def averaged(self, node: Node) -> Dimensions:
        """The strata over which a formula is averaged."""
        growing = {*symbols_in([node], "state", "total"), *self._sizes}
        return joined(dimension for dimension in node.dims if degree([node], growing, dimension) == 0)

    def weights(
        self, dims: Dimensions, averaged: Dimensions, labels: Sequence[str], place: str
    ) -> np.ndarray:
        """What each group's value is multiplied by before they are added up, for the people that the labels cover."""
        strata = self._equations.strata
        counted, weighed = np.ones(shape_of(dims)), np.ones(shape_of(dims))
        found = (
            bands.weights(labels, self._equations.definition.strata, strata.populations, place)
            if labels
            else {}
        )
        for name, shares in found.items():
            if strata.dimensions[name] not in dims:
                raise InputError(
                    f"{place}: in the model this is {in_words(dims)}, so it has no value by {name}. "
                    f"Split it by {name} there, or use its total."
                )
            covered = weighed if strata.dimensions[name] in averaged else counted
            covered *= aligned(shares, (strata.dimensions[name],), dims)
        if not averaged:
            return counted
        axes = tuple(dims.index(dimension) for dimension in averaged)
        people = weighed * aligned(self.people(averaged), averaged, dims)
        people = np.where(people.sum(axes, keepdims=True) > 0, people, weighed)
        return counted * people / people.sum(axes, keepdims=True)

    def of_stream(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """For a name such as deaths[65+], the weights on each group's expected value, and those on its noise."""
        observation, labels = bands.split_name(name)
        stream, place = self._equations.streams[observation], f'{self._equations.source}, stream "{name}"'
        likelihood = stream.observation.distribution
        is_share = likelihood.is_share and not likelihood.is_composition
        expected = self.weights(
            stream.dims, stream.dims if is_share else self.averaged(stream.signal), labels, place
        )
        return expected.ravel(), self.weights(stream.dims, stream.dims, labels, place).ravel()
