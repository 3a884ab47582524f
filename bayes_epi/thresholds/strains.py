"""Rt as results of a model. Infections that never lead to one another, such as two strains, each have their own.

One that has not arrived yet has none, and does not count towards the Rt of all.
"""

from functools import partial
from itertools import chain

import numpy as np

from bayes_epi.formulas.across_groups import spread, sum_over
from bayes_epi.formulas.dimensions import without
from bayes_epi.formulas.expression import ZERO, Node, total
from bayes_epi.thresholds.linearised import Linearised
from bayes_epi.thresholds.next_generation import largest_eigenvalue
from bayes_epi.thresholds.results import Result

BY_STRAIN = "Rt_by_group"
# Strains that are written out by hand are known by the compartment in which they begin.
FIRST_COMPARTMENT = "infection_in"
# A strain is present once it has had this share of all the infected.
_PRESENT = 1e-9


class Strains:
    def __init__(self, linearised: Linearised) -> None:
        self._linearised, self.groups = linearised, dict[str, tuple[str, ...]]()
        # For each strain: its infected, and then its own next-generation matrix. With strata, one pair has them all.
        self._parts: list[list[Node]] = []
        if any(state.dims for state in linearised.infected):
            mixing, states = linearised.mixing, [linearised.infected[i] for i in linearised.transmitting]
            self._dimensions = tuple(dimension.name for dimension in mixing.separate)
            if mixing.separate and linearised.next_generation_matrix:
                infected = total(sum_over(state, without(state.dims, mixing.separate)) for state in states)
                self._parts = [
                    [infected, spread(mixing.radii(mixing.infections, mixing.transitions), mixing.separate)]
                ]
        else:
            self._dimensions = (FIRST_COMPARTMENT,)
            self._find_written_out()

    def _find_written_out(self) -> None:
        linearised, matrix = self._linearised, self._linearised.next_generation_matrix
        entries = [i for i, row in enumerate(linearised.infections) if any(row)]
        strains: list[set[int]] = []
        for i in range(len(matrix)):
            linked = [
                s for s in strains if any(matrix[i][j] is not ZERO or matrix[j][i] is not ZERO for j in s)
            ]
            strains = [*(strain for strain in strains if strain not in linked), {i}.union(*linked)]
        blocks = [[matrix[i][j] for i in own for j in own] for own in sorted(map(sorted, strains))]
        spreading = [
            (own, b) for own, b in zip(sorted(map(sorted, strains)), blocks, strict=True) if set(b) != {ZERO}
        ]
        if len(spreading) < 2:
            return
        for own, block in spreading:
            rows = [entries[i] for i in own]
            members = {*rows, *(j for i in rows for j, slope in enumerate(linearised.infections[i]) if slope)}
            self._parts.append([total(linearised.infected[j] for j in sorted(members)), *block])
        self.groups[FIRST_COMPARTMENT] = tuple(
            linearised.infected[entries[own[0]]].name for own, _ in spreading
        )

    def results(self) -> list[Result]:
        course = partial(Result, latest="Rt_latest")
        if not self._parts:
            matrix = tuple(chain(*self._linearised.next_generation_matrix))
            return [course("Rt", dimensions=("date",), formulas=matrix, combine=largest_eigenvalue)]
        formulas = tuple(chain(*self._parts))
        return [
            course("Rt", dimensions=("date",), formulas=formulas, combine=self._of_all),
            course(
                BY_STRAIN, dimensions=("date", *self._dimensions), formulas=formulas, combine=self._of_each
            ),
        ]

    def _radii(self, values: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each strain's Rt, and whether it is present, as (draw, day, strains)."""
        rest = iter(values)
        parts = [[next(rest) for _ in part] for part in self._parts]
        infected, radii = [part[0] for part in parts], [largest_eigenvalue(part[1:]) for part in parts]
        people, found = (each[0] if len(each) == 1 else np.stack(each, axis=-1) for each in (infected, radii))
        everyone = people.sum(axis=tuple(range(2, people.ndim)), keepdims=True)
        return found, np.logical_or.accumulate(people > _PRESENT * everyone, axis=1)

    def _of_each(self, values: list[np.ndarray]) -> np.ndarray:
        radii, is_present = self._radii(values)
        return np.where(is_present, radii, np.nan)

    def _of_all(self, values: list[np.ndarray]) -> np.ndarray:
        radii, is_present = (each.reshape(*each.shape[:2], -1) for each in self._radii(values))
        counts = is_present | ~is_present.any(axis=2, keepdims=True)
        return np.where(counts, radii, 0).max(axis=2)
