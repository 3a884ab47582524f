"""R0, the herd-immunity threshold and the final size, as results of a model."""

from collections.abc import Collection, Container
from functools import cached_property

import numpy as np

from bayes_epi.formulas.dimensions import size_of
from bayes_epi.formulas.expression import symbol
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.ending import Ending
from bayes_epi.thresholds.next_generation import final_size, herd_immunity_threshold
from bayes_epi.thresholds.outset import Outset
from bayes_epi.thresholds.results import Block, PerDraw, Result
from bayes_epi.thresholds.susceptible_groups import Groups
from bayes_epi.thresholds.whole_epidemic import WholeEpidemic

THRESHOLD, FINAL_SIZE = "herd_immunity_threshold", "final_size"
HEADLINES = ("R0", THRESHOLD, FINAL_SIZE)
HOST_R0, MEAN_R0 = "R0_host", "R0_of_mean_rates"
BY_INFECTION, FINAL_SIZES = "herd_immunity_by_infection", "final_size_by_group"
# Under a season the input R0 is that of the mean rates. This name always means the result.
REPORTED_R0 = "R0 as reported"
# The threshold is 1 - 1 / this. It counts generations by the infections that immunity prevents.
PREVENTABLE_R0 = "R0 among those whom immunity protects"
# An interval for the odds stays between 0 and 1 when it is turned back into a share.
FINAL_ODDS = "odds of the final size"
# What R0 would be at the numbers of t = 0, and with those whom the equilibrium protects left so.
R0_AT_START, R0_WITH_PROTECTION = "R0 at the start", "R0 with the protected"
_INTERNAL = (REPORTED_R0, PREVENTABLE_R0, FINAL_ODDS, R0_AT_START, R0_WITH_PROTECTION)


def _odds(share: np.ndarray) -> np.ndarray:
    return share / np.maximum(1 - share, 1e-16)


class Headlines:
    """`inputs` are the model's inputs, and `taken` all the names that it uses."""

    def __init__(self, analysis: Analysis, inputs: Container[str], taken: Container[str]) -> None:
        self.analysis, self._inputs, self._taken = analysis, inputs, taken
        self._infected = sum(size_of(state.dims) for state in analysis.linearised.infected)

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.analysis)

    @cached_property
    def ending(self) -> Ending:
        return Ending(self.analysis, self.groups)

    def _r0_at(self, outset: Outset) -> PerDraw:
        return PerDraw(outset.formulas, lambda block: [outset.r0(block.__getitem__)], self._infected**2)

    @cached_property
    def _r0(self) -> PerDraw:
        return self._r0_at(self.analysis.outset)

    def _type_number(self, flows: Collection[str]) -> PerDraw:
        """The infections by these flows that follow from one, through any others (Roberts and Heesterbeek 2003).

        It is infinite if the others keep the infection going by themselves.
        """
        analysis, linearised = self.analysis, self.analysis.linearised
        others = [
            name for name in linearised.arrivals if name not in flows and linearised.needs_infected(name)
        ]
        if not others:
            return self._r0
        counted, rest = (
            Outset(analysis.system, analysis.outset.state, part)
            for part in (linearised.counting(flows), linearised.only(others))
        )

        def compute(block: Block) -> list[np.ndarray]:
            with np.errstate(all="ignore"):
                return [np.where(rest.r0(block.__getitem__) >= 1, np.inf, counted.r0(block.__getitem__))]

        return PerDraw([*counted.formulas, *rest.formulas], compute, self._infected**2)

    @property
    def has_two_r0s(self) -> bool:
        """Whether the R0 that sets a rate may differ from the threshold. With one smooth cycle, an SIR's does not."""
        cycles = self.analysis.outset.cycles
        is_exact = len(cycles.formulas) == 2 and len(cycles.periods) == 1 and not cycles.corners
        return self.analysis.outset.is_periodic and "R0" in self._inputs and not is_exact

    @cached_property
    def results(self) -> dict[str, Result]:
        """Those that the model has. If it is open who the people are, that is only R0."""
        found = [self._r0.result("R0")]
        if self.analysis.knows_people:
            found += [*self._for_people(), *self._final_sizes()]
        if self.has_two_r0s:
            meaning = "the R0 that is set or has the prior: that of the rates averaged over the season"
            found.append(Result(MEAN_R0, (symbol("input", "R0"),), lambda values: values[0], (), meaning))
            found.append(self._r0.result(REPORTED_R0))
        if self.analysis.settled:
            found.append(self._r0_at(self.analysis.at(self.analysis.start)).result(R0_AT_START))
            as_settled = {**self.analysis.outset.state, **self.analysis.settled}
            found.append(self._r0_at(self.analysis.at(as_settled)).result(R0_WITH_PROTECTION))
        return {result.name: result for result in found}

    def is_shown(self, name: str) -> bool:
        """In one well-mixed group, herd immunity by infection is the threshold over again."""
        return name not in _INTERNAL and (name != BY_INFECTION or len(self.groups) > 1)

    def _for_people(self) -> list[Result]:
        analysis, found = self.analysis, []
        host, preventable = self._type_number(analysis.infections), self._type_number(analysis.preventable)
        if host is not self._r0 and HOST_R0 not in self._taken:
            found.append(
                host.result(HOST_R0, description="people infected by one person, through any vectors")
            )
        found.append(preventable.result(THRESHOLD, then=herd_immunity_threshold))
        if preventable is not self._r0:
            found.append(preventable.result(PREVENTABLE_R0))
        if len(self.groups) < 2:
            found.append(preventable.result(BY_INFECTION, then=herd_immunity_threshold))
        elif self.ending.has_plain_groups:
            found.append(self._attack.result(BY_INFECTION, 2))
        return found

    @cached_property
    def _attack(self) -> PerDraw:
        return PerDraw(self.groups.formulas, self.groups.attack, max(self._infected, len(self.groups)) ** 2)

    @property
    def final_size_follows_r0(self) -> bool:
        """Whether it is the root of z = 1 - exp(-R0 z), as in one closed, well-mixed group."""
        return self.analysis.knows_people and len(self.groups) == 1 and self.ending.is_exact

    def _final_sizes(self) -> list[Result]:
        if self.ending.why_none:
            return []
        if self.final_size_follows_r0:
            return [self._r0.result(FINAL_SIZE, then=final_size)]
        if self.ending.is_exact:
            sizes = self._attack
        else:
            epidemic = WholeEpidemic(self.analysis, self.groups, self.ending)
            sizes = PerDraw(epidemic.formulas, epidemic.shares, max(epidemic.width, self._infected**2))
        found = [sizes.result(FINAL_SIZE), sizes.result(FINAL_ODDS, then=_odds)]
        if strata := tuple(dimension.name for dimension in self.groups.strata):
            found.append(sizes.result(FINAL_SIZES, 1, dimensions=strata, label=FINAL_SIZE))
        return found
