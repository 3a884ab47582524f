"""The next-generation matrix of a model with strata, kept as small as its structure allows.

Groups that never meet, such as strains, are separate problems. If the infected stay in their groups, the time that
they spend in each compartment is a plain formula, and the matrix has a row for each group in which infections begin.
Otherwise it has one for each group of every compartment.
"""

from collections.abc import Sequence
from itertools import chain

from bayes_epi.errors import InputError
from bayes_epi.formulas.across_groups import as_copy, max_over, on_diagonal, only_in
from bayes_epi.formulas.dimensions import OWN, SOURCE, Dimension, Dimensions, joined, size_of, without
from bayes_epi.formulas.expression import ONE, ZERO, Node, apply, total
from bayes_epi.formulas.jacobian import Slope
from bayes_epi.formulas.radius import Radius
from bayes_epi.thresholds.next_generation import Matrix, generations

MAX_KINDS = 600


class Mixing:
    """`infections` and `transitions` are F and V as formulas, in the form that `generations` takes."""

    def __init__(
        self,
        dims: Sequence[Dimensions],
        infections: list[list[Slope]],
        transitions: list[list[Slope]],
        source: str,
    ) -> None:
        self._dims, self._source, self.strata = dims, source, joined(*dims)
        common = [dimension for dimension in self.strata if all(dimension in own for own in dims)]
        stay_in = [d for d in common if all(entry.is_diagonal(d) for entry in chain(*transitions))]
        self.separate = joined(
            d for d in stay_in if all(entry.is_diagonal(d) for entry in chain(*infections))
        )
        self._mixed, self._stay = without(self.strata, self.separate), len(stay_in) == len(self.strata)
        self.infections = [[entry.written_out(self.separate) for entry in row] for row in infections]
        diagonal = self.strata if self._stay else self.separate
        self.transitions = [[entry.written_out(diagonal) for entry in row] for row in transitions]

    def generations(self, infections: Matrix, transitions: Matrix) -> Matrix:
        """With strata, a matrix of one entry: the largest eigenvalue."""
        if not self.strata:
            return generations(infections, transitions)
        if all(entry is ZERO for entry in chain(*infections)):
            return []
        return [[max_over(self.radii(infections, transitions), self.separate)]]

    def radii(self, infections: Matrix, transitions: Matrix) -> Node:
        """That of each of the separate problems."""
        if not self._stay:
            return self._radius(self._padded(infections), self._padded(transitions, diagonal=ONE))
        matrix = generations(infections, transitions, lambda days: as_copy(days, self._mixed, SOURCE))
        return matrix[0][0] if len(matrix) == 1 and not self._mixed else self._radius(matrix)

    def _padded(self, matrix: Matrix, diagonal: Node = ZERO) -> Matrix:
        """A compartment that a stratum does not split goes into its first group, and the others stay empty."""
        first = [dict.fromkeys(without(self._mixed, own), 0) for own in self._dims]
        columns = [{dimension.as_copy(SOURCE): 0 for dimension in each} for each in first]
        padded = [
            [only_in(entry, first[i] | columns[j]) for j, entry in enumerate(row)]
            for i, row in enumerate(matrix)
        ]
        for i, groups in enumerate(first):
            empty = diagonal * (1 - only_in(ONE, groups))
            for dimension in self._mixed:
                empty = on_diagonal(empty, dimension, dimension.as_copy(SOURCE))
            padded[i][i] += empty
        return padded

    def _radius(self, *matrices: Matrix) -> Node:
        part = Dimension(-1, OWN, "compartment", tuple(map(str, range(len(matrices[0])))))
        rows = (part, *self._mixed) if part.size > 1 else self._mixed
        if size_of(rows) > MAX_KINDS:
            raise InputError(
                f"{self._source}: R0 needs {size_of(rows):,} kinds of infected people who mix, and the limit is "
                f"{MAX_KINDS}. Merge groups, or remove `infected` to go without R0 and Rt."
            )

        def as_one(matrix: Matrix) -> Node:
            return total(
                only_in(entry, {part: i, part.as_copy(SOURCE): j} if part.size > 1 else {})
                for i, row in enumerate(matrix)
                for j, entry in enumerate(row)
            )

        return apply(Radius(rows, tuple(each.as_copy(SOURCE) for each in rows)), *map(as_one, matrices))
