"""One variable of a model, and the packing of several into a flat vector. `variable_table.py` lists a model's."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from operator import itemgetter
from typing import Any, Literal, Self

import numpy as np

from bayes_epi.formulas.expression import Node
from bayes_epi.model.dependent_priors import DependentPrior
from bayes_epi.model.priors import Prior

Role = Literal[
    # Inputs.
    "parameter",  # has a meaning of its own, so tables show it
    "internal",  # has none, like a fixed number written in place
    "effect",  # is random by its nature, like a weekday's weight, so simulated data draw it
    "steps",  # the same, for the steps of a walk
    # Results.
    "derived",  # a parameter that is computed from others
    "headline",  # R0 and what goes with it
    "course",  # changes by date
    "detail",  # kept in the trace, and left out of tables
]
# Values by name: the draws along the first axis, and then the variable's own dimensions.
Draws = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    name: str
    role: Role
    dimensions: tuple[str, ...] = ()
    description: str = ""
    # The keys in the model file under which it is written.
    path: tuple[str | int, ...] = ()
    # An input is estimated if it has a prior.
    # One number, or an array with one for each group.
    value: Any = 0.0
    prior: Prior | None = None
    bounds: tuple[float, float] | None = None
    # A result is `combine` of the list of its formulas' values.
    formulas: tuple[Node, ...] = ()
    combine: Callable[[list[np.ndarray]], np.ndarray] = itemgetter(0)
    # What tables call it, if not its name.
    label: str = ""
    # For a course that a summary lists with its value on the last day, the name of that row.
    latest: str = ""

    @property
    def parents(self) -> list[str]:
        """The estimated inputs that its prior depends on."""
        return [each.name for each in self.prior.parents] if isinstance(self.prior, DependentPrior) else []


def element_labels(name: str, groups: Sequence[Iterable[object]]) -> list[str]:
    """What tables call each number of a variable, given the groups along each of its dimensions.

    >>> element_labels("beta", []), element_labels("beta", [["0-19", "20+"], ["north"]])
    (['beta'], ['beta[0-19, north]', 'beta[20+, north]'])
    """
    return [f"{name}[{', '.join(map(str, each))}]" if each else name for each in product(*groups)]


@dataclass(frozen=True)
class Packing:
    """Some inputs, one after another in a flat vector. `sizes` gives the length of each dimension."""

    variables: Mapping[str, Variable]
    sizes: Mapping[str, int]

    def select(self, names: Iterable[str]) -> Self:
        return replace(self, variables={name: self.variables[name] for name in names})

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dimension] for dimension in self.variables[name].dimensions)

    @property
    def size(self) -> int:
        return sum(math.prod(self.shape(name)) for name in self.variables)

    @cached_property
    def elements(self) -> list[Variable]:
        """For each number in the vector, its variable, with that number's own value and prior."""
        found = []
        for name, item in self.variables.items():
            shape = self.shape(name)
            priors = item.prior.by_element(shape) if item.prior else [None] * math.prod(shape)
            values = np.broadcast_to(item.value, shape).ravel().tolist()
            found += [
                replace(item, value=value, prior=prior) for value, prior in zip(values, priors, strict=True)
            ]
        return found

    @cached_property
    def slots(self) -> dict[str, np.ndarray]:
        """Each variable's positions in the vector, as an array of its own shape."""
        slots, first = {}, 0
        for name in self.variables:
            slots[name] = first + np.arange(math.prod(self.shape(name))).reshape(self.shape(name))
            first += slots[name].size
        return slots

    @property
    def defaults(self) -> np.ndarray:
        """The vector of the model's own values."""
        parts = (
            np.broadcast_to(item.value, self.shape(name)).ravel() for name, item in self.variables.items()
        )
        return np.concatenate([np.zeros(0), *parts])

    def positions(self, names: Iterable[str]) -> np.ndarray:
        """Those of some variables, one after another."""
        return np.concatenate([np.zeros(0, np.int64), *(self.slots[name].ravel() for name in names)])

    def parents_of(self, position: int) -> list[int]:
        """The positions of the numbers that one number's prior depends on."""
        prior = self.elements[position].prior
        parents = prior.parents if isinstance(prior, DependentPrior) else ()
        return [int(self.slots[parent.name].flat[parent.positions[0]]) for parent in parents]

    def unpack(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Values by name. Any axes before the vector's own, such as draws, stay in front."""
        return {name: vectors[..., slots] for name, slots in self.slots.items()}

    def pack(self, draws: Draws) -> np.ndarray:
        """A vector for each draw. Whatever is not given, such as a walk's later steps, keeps its default."""
        vectors = np.tile(self.defaults, (max(map(len, draws.values()), default=1), 1))
        for name, values in draws.items():
            common = tuple(map(slice, np.minimum(self.shape(name), np.shape(values)[1:])))
            vectors[:, self.slots[name][common]] = np.asarray(values)[:, *common]
        return vectors

    def draw(self, count: int, rng: np.random.Generator, given: Draws | None = None) -> dict[str, np.ndarray]:
        """Independent draws from the priors, of every variable that has one and is not `given`."""
        draws = dict(given or {})

        def add(name: str) -> None:
            prior = self.variables[name].prior
            if isinstance(prior, DependentPrior) and name not in draws:
                # A parent may come later in the vector than its child.
                for parent in prior.parents:
                    add(parent.name)
                draws[name] = prior.draw_given(rng, draws)
            elif prior and name not in draws:
                draws[name] = prior.draw(rng, (count, *self.shape(name)))

        for name in self.variables:
            add(name)
        return draws
