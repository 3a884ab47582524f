"""A model with a trace of infection in a disease-free state, which is where R0 is taken."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain

import numpy as np

from bayes_epi.formulas.expression import Node, evaluate, substitute, symbols_in
from bayes_epi.thresholds import next_generation
from bayes_epi.thresholds.cycles import Cycles, Values, at_start
from bayes_epi.thresholds.floquet import periodic_r0
from bayes_epi.thresholds.linearised import Linearised
from bayes_epi.thresholds.next_generation import Matrix
from bayes_epi.thresholds.system import System

CELLS = 32
# Draws are taken in blocks of about this many numbers, which stay in the processor's cache.
_BLOCK = 100_000


class Outset:
    """Rates that repeat, such as seasons, run through their cycles. All others are held as they are at t = 0."""

    def __init__(self, system: System, state: Mapping[str, Node], linearised: Linearised) -> None:
        self._system, self._linearised = system, linearised
        self.state, self.usual = state, system.usual

    def with_everyone_susceptible(self, matrix: Matrix) -> Matrix:
        return next_generation.at_outset(matrix, self._linearised.infected, self._system.placed(self.state))

    def at_mean_rates(self, formulas: list[Node]) -> list[Node]:
        """The same with any cycles averaged."""
        (formulas,) = self.with_everyone_susceptible([formulas])
        if self.cycles and (cycles := Cycles(formulas, self.usual)):
            return cycles.averages()
        return formulas

    @cached_property
    def cycles(self) -> Cycles:
        """Its formulas are F and then V, row by row, for the compartments that lead to new infections."""
        rows = [*self._linearised.mixing.infections, *self._linearised.mixing.transitions]
        if self._system.r0_at_start or not symbols_in(chain(*rows), "time"):
            return Cycles([], self.usual)
        return Cycles(list(chain(*self.with_everyone_susceptible(rows))), self.usual)

    @property
    def is_periodic(self) -> bool:
        """Whether R0 is the threshold over a cycle. That costs too much with strata, which take the mean rates."""
        return bool(self.cycles) and not self._linearised.mixing.strata

    @cached_property
    def course(self) -> Matrix:
        """The next-generation matrix with cycles averaged, as other changes move it in time."""
        if not self.cycles:
            return self.with_everyone_susceptible(self._linearised.next_generation_matrix)
        size = len(self._linearised.transmitting)
        rows = _in_rows(self.cycles.averages(), size)
        return self._linearised.mixing.generations(rows[:size], rows[size:])

    @cached_property
    def matrix(self) -> Matrix:
        """The same at t = 0. Without cycles, R0 is its largest eigenvalue."""
        return next_generation.at_state(self.course, at_start(list(chain(*self.course))))

    @cached_property
    def formulas(self) -> list[Node]:
        """All that R0 is computed from."""
        if not self.is_periodic:
            return list(chain(*self.matrix))
        return substitute(self.cycles.formulas, at_start(self.cycles.formulas))

    def r0(self, values: Values) -> np.ndarray:
        """R0 for each draw, where `values` gives each leaf as one number or as a vector of draws."""
        if not self.is_periodic:
            return next_generation.largest_eigenvalue(evaluate(self.formulas, values))
        leaves = {leaf: values(leaf) for leaf in symbols_in(self.formulas, "input", "first_signal")}
        (count,) = np.broadcast_shapes((1,), *map(np.shape, leaves.values()))
        # A corner that is the same in every draw is then looked for only once.
        columns = {leaf: np.reshape(v, (-1, 1))[: count if np.ptp(v) else 1] for leaf, v in leaves.items()}
        span = self.cycles.span(columns.__getitem__)
        widths, points = self.cycles.grid(span, columns.__getitem__, CELLS)
        lengths = np.broadcast_to(widths * span.days, (count, widths.shape[1]))
        everything = span.at(points, columns.__getitem__)
        columns |= {clock: np.asarray(everything(clock)) for clock in symbols_in(self.formulas, "clock")}
        block = max(_BLOCK // (len(self.formulas) * widths.shape[1]), 1)
        found = []
        for first in range(0, count, block):
            rows = slice(first, first + block)
            part = {leaf: column[rows] if len(column) > 1 else column for leaf, column in columns.items()}
            found.append(periodic_r0(evaluate(self.formulas, part.__getitem__), lengths[rows]))
        return np.concatenate(found)


def _in_rows(entries: list[Node], width: int) -> Matrix:
    return [entries[first : first + width] for first in range(0, len(entries), width)]
