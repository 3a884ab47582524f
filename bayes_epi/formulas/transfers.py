"""A flow of people as formulas: how many leave each group of one compartment, and how many arrive in each."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayes_epi.formulas.across_groups import only_in, pick, sum_over
from bayes_epi.formulas.dimensions import Dimension, Dimensions, joined, without
from bayes_epi.formulas.expression import Node


@dataclass(frozen=True)
class End:
    """One end of a flow: the groups that it names, and the dimensions of the compartment that are left."""

    groups: Mapping[Dimension, int]
    free: Dimensions


@dataclass(frozen=True)
class Route:
    source: End
    target: End

    @property
    def dims(self) -> Dimensions:
        return joined(self.source.free, self.target.free)

    def _at(self, end: End, amount: Node) -> Node:
        return only_in(sum_over(amount, without(self.dims, end.free)), end.groups)

    def leaving(self, amount: Node) -> Node:
        return self._at(self.source, amount)

    def arriving(self, amount: Node) -> Node:
        return self._at(self.target, amount)

    def at_source(self, node: Node) -> Node:
        return pick(node, self.source.groups)


@dataclass(frozen=True)
class Passages:
    """Each way in which one person can move: its rate, and the numbers of the groups that it leaves and joins."""

    rate: Node
    dims: Dimensions
    source: Node
    target: Node


@dataclass(frozen=True)
class Transfer:
    source: str | None
    target: str | None
    # People a day, in each of the groups that its totals are kept by.
    rate: Node
    dims: Dimensions
    leaving: Node
    arriving: Node
    # Where it is written, for messages.
    place: str
    passages: Passages
    # None for a move.
    route: Route | None = None
