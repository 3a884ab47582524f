"""What the solver found for a set of draws, and the quantities that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.dynamics.by_day import compiled_by_day
from bayes_epi.dynamics.failures import explanation
from bayes_epi.dynamics.layout import CHATTERS, FAILED_DAY, SOLVED, STATUS
from bayes_epi.dynamics.stages import signal_symbols
from bayes_epi.dynamics.timeline import Rows, Timeline
from bayes_epi.errors import SolverError
from bayes_epi.formulas.dimensions import filled, is_matrix, joined, shape_of, size_of
from bayes_epi.formulas.expression import Node, evaluate, in_order
from bayes_epi.formulas.hoisting import in_slots
from bayes_epi.formulas.syntax import NAME
from bayes_epi.model import Model
from bayes_epi.model.variables import Draws


@dataclass(frozen=True)
class Solution:
    """Arrays have the draws first and, unless they say otherwise, the days 0 to `timeline.days` second.
    Any strata come last.

    A draw that could not be solved is NaN throughout.
    """

    model: Model
    timeline: Timeline
    rows: tuple[Rows, ...]
    inputs: Draws
    _predicted: np.ndarray
    # Regions of the workspace, as in `layout.REGIONS`.
    _header: np.ndarray
    # These two are as (draw, day, column).
    _signals: np.ndarray
    _trajectory: np.ndarray
    # The state at which the solver stopped, as (draw, compartment).
    _last_state: np.ndarray

    def __post_init__(self) -> None:
        self._trajectory[~self.solved] = np.nan

    def __len__(self) -> int:
        return len(self._header)

    @property
    def solved(self) -> np.ndarray:
        return self._header[:, STATUS] == SOLVED

    @property
    def chatters(self) -> np.ndarray:
        """The draws that failed because the solution sticks to the threshold of a switch."""
        return self._header[:, STATUS] == CHATTERS

    def checked(self) -> Self:
        """Itself, or an error that explains the first draw that failed."""
        if self.solved.all():
            return self
        raise SolverError(self.failure(int(np.argmin(self.solved))))

    def failure(self, draw: int) -> str:
        """Why a draw could not be solved, and what to do about it."""
        header = self._header[draw]

        def where_it_stopped(leaf: Node) -> np.ndarray:
            if leaf.kind == "state":
                return self._columns(self._last_state, leaf)[draw]
            return self._for_all(self._leaf(leaf), leaf)[draw, int(header[FAILED_DAY])]

        return explanation(self.model, header, where_it_stopped)

    @cached_property
    def _places(self) -> dict[Node, Node]:
        equations = self.model.equations
        places = in_slots("y", [*equations.states.values(), *equations.totals.values()])
        return (
            places
            | in_slots("c", signal_symbols(equations))
            | in_slots("c", signal_symbols(equations, "first_signal"))
        )

    def _columns(self, array: np.ndarray, leaf: Node) -> np.ndarray:
        first = int(self._places[leaf].name)
        return array[..., first : first + size_of(leaf.dims)].reshape(*array.shape[:-1], *shape_of(leaf.dims))

    def _for_all(self, values: np.ndarray, node: Node) -> np.ndarray:
        return np.broadcast_to(values, (len(self), self.timeline.days + 1, *shape_of(node.dims)))

    def _leaf(self, leaf: Node) -> np.ndarray:
        if leaf.kind == "time":
            return np.arange(self.timeline.days + 1)
        if leaf.kind == "input":
            values = self.inputs[leaf.name]
            # One that is the same in all draws is worked with once.
            return (values if values.strides[0] else values[:1])[:, None]
        if leaf.kind in ("state", "total"):
            values = self._columns(self._trajectory, leaf)
            # What is left below zero in a compartment is rounding; more than that is a failure.
            return np.maximum(values, 0) if leaf.kind == "state" else values
        values = self._columns(self._signals, leaf)
        return values[:, :1] if leaf.kind == "first_signal" else values

    def evaluate(self, nodes: Sequence[Node]) -> list[np.ndarray]:
        if any(is_matrix(node.dims) and node.args for node in in_order(nodes)):
            return compiled_by_day(self.model.equations, nodes, self._leaf, self._trajectory, self._signals)
        return [self._for_all(*pair) for pair in zip(evaluate(nodes, self._leaf), nodes, strict=True)]

    def _node(self, text: str) -> Node:
        equations = self.model.equations
        return equations.totals.get(text) or equations.formula(text, self.model.name)

    def by_group(self, text: str) -> np.ndarray:
        """A compartment, a flow's total for each day, a parameter, an expression, or a formula of them."""
        return self.evaluate([self._node(text)])[0]

    def __getitem__(self, text: str) -> np.ndarray:
        """The same for all groups together, or for those in a name such as `ICU[65+]`."""
        name, labels = split_name(text)
        name, labels = (name, labels) if NAME.fullmatch(name) else (text, ())
        node, totals = self._node(name), self.model.variables.totals
        (values,) = self.evaluate([node])
        if not (node.dims or labels):
            return values
        place = f'{self.model.name}, "{text}"'
        self.model.equations.require_within(
            node, joined(self.model.equations.strata.dimensions.values()), place, "a course"
        )
        weights = totals.weights(node.dims, totals.averaged(node), labels, place)
        return np.tensordot(np.where(weights > 0, values, 0), weights, len(node.dims))

    def result(self, name: str) -> np.ndarray:
        """One of the results in the model's table of variables, as (draw, its own dimensions)."""
        variable = self.model.variables.results[name]
        if "date" in variable.dimensions:
            return variable.combine(self.evaluate(variable.formulas))
        values = zip(evaluate(variable.formulas, self._leaf), variable.formulas, strict=True)
        found = variable.combine([self._for_all(*pair)[:, 0] for pair in values])
        # A result that no input bears on is the same for all draws.
        return np.broadcast_to(found, (len(self), *np.shape(found)[1:]))

    def rt(self) -> np.ndarray:
        """The reproduction number at each day's state and rates. NaN if the model names no infections."""
        return (
            self.result("Rt")
            if self.model.variables.has_rt
            else np.full((len(self), self.timeline.days + 1), np.nan)
        )

    def predicted(self) -> dict[str, np.ndarray]:
        """For each stream, its likelihood's arguments as (that, draw, row): the expected value, noise and context."""
        blocks, found = np.split(self._predicted, np.cumsum([len(rows) for rows in self.rows]), axis=2), {}
        for rows, block in zip(self.rows, blocks, strict=False):
            own = np.moveaxis(block, 1, 0)[: 1 + len(self.model.likelihood(rows.stream).noise)]
            context = [np.broadcast_to(each, own.shape[1:]) for each in rows.context(self.model)]
            found[rows.stream] = np.stack([*own, *context]) if context else own
        return found

    def expected(self) -> dict[str, np.ndarray]:
        """For each stream, the expected values alone, as (draw, row)."""
        return {name: predicted[0] for name, predicted in self.predicted().items()}

    def draw_reports(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The same with noise."""
        predicted, drawn = self.predicted(), dict[str, np.ndarray]()
        for name in (name for name in predicted if name not in drawn):
            likelihood, kinds = self.model.likelihood(name), self.model.kinds_of(name)
            if kinds and set(kinds) <= predicted.keys():
                together = likelihood.draw_together(
                    rng, *np.stack([predicted[kind] for kind in kinds], axis=-1)
                )
                drawn |= zip(kinds, np.moveaxis(together, -1, 0), strict=True)
            else:
                drawn[name] = likelihood.draw(rng, *predicted[name])
        return {name: drawn[name] for name in predicted}

    def calendar_factor(self, stream: str) -> np.ndarray:
        """What the day of the week and late reports multiply a stream by."""
        own = self.model.equations.streams[split_name(stream)[0]]
        if not own.calendar.dims:
            return self.evaluate([own.calendar])[0]
        factors = filled(self.evaluate([own.calendar])[0], own.calendar.dims, own.dims)
        return factors.reshape(*factors.shape[:2], -1) @ self.model.variables.totals.of_stream(stream)[1]
