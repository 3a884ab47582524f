"""Why a computed number differs from a published one. A cause is never stated: a test of its evidence gives it.

A study lists, for a row, the evidence worth testing. If the row differs, the first test that succeeds names the
cause. If none does, the cause is `unexplained`. The figures of every test go into results.csv.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from bayes_epi.drawing.numbers import readable
from bayes_epi.studies.rounding import Span

CAUSES = (
    MISPRINT := "misprint",
    NOT_SPECIFIED := "not specified by the paper",
    OTHER_DATA := "other data",
    NOT_IDENTIFIED := "not identified",
    BETTER_OPTIMUM := "better optimum",
    OTHER_LIKELIHOOD := "other likelihood",
    OTHER_MODEL := "other model",
    UNEXPLAINED := "unexplained",
)
# A sum of squares this much above its minimum is what a likelihood-ratio test allows with 40 independent rows.
FLAT = 0.1
# Whether a value would count as the published one.
Agrees = Callable[[Any], bool]


class Outcome(NamedTuple):
    cause: str
    figures: str


class Evidence(Protocol):
    def test(self, agrees: Agrees) -> Outcome: ...


def find_cause(evidence: Sequence[Evidence], agrees: Agrees) -> Outcome:
    tried = []
    for each in evidence:
        cause, figures = each.test(agrees)
        tried.append(figures)
        if cause != UNEXPLAINED:
            return Outcome(cause, " ".join(tried))
    return Outcome(UNEXPLAINED, " ".join(tried))


@dataclass(frozen=True)
class Recomputed:
    """Our number again, with one thing changed. That change is the cause if it gives the published number."""

    cause: str
    change: str
    value: Any

    def test(self, agrees: Agrees) -> Outcome:
        value = self.value.value if isinstance(self.value, Span) else self.value
        shown = f'"{value}"' if isinstance(value, str) else readable(value, 4)
        return Outcome(self.cause if agrees(self.value) else UNEXPLAINED, f"{self.change} gives {shown}.")


@dataclass(frozen=True)
class ClosestReading:
    """Our number under the best of many readings of the paper.

    Among so many, one number may agree by chance. So the reading must also give most of the number's table.
    """

    readings: int
    value: float
    agreeing: int
    count: int

    def test(self, agrees: Agrees) -> Outcome:
        cause = NOT_SPECIFIED if agrees(self.value) and self.agreeing > self.count / 2 else UNEXPLAINED
        return Outcome(
            cause,
            f"The closest of {self.readings:,} readings gives {readable(self.value, 4)}. "
            f"It reproduces {self.agreeing} of the {self.count} values that it was chosen for.",
        )


@dataclass(frozen=True)
class Corrected:
    """What the paper's other numbers imply for this one. It is a misprint if that is what we computed."""

    source: str
    implied: str
    computed: str

    def test(self, agrees: Agrees) -> Outcome:
        cause = MISPRINT if self.implied == self.computed else UNEXPLAINED
        return Outcome(cause, f"{self.source} gives {self.implied}.")


@dataclass(frozen=True)
class OddOneOut:
    """For arithmetic on printed numbers alone. It is a misprint if the same arithmetic gives most of its table."""

    agreeing: int
    count: int

    def test(self, agrees: Agrees) -> Outcome:
        cause = MISPRINT if self.agreeing > self.count / 2 else UNEXPLAINED
        return Outcome(
            cause, f"The same arithmetic gives {self.agreeing} of the table's {self.count} values."
        )


@dataclass(frozen=True)
class Objectives:
    """The sum of squares where the published value holds, beside the least that we found.

    `at_published` is called only if the row differs, since a profile takes a search. A better optimum can be
    claimed only if the objective `is_the_papers`.
    """

    at_published: Callable[[], float]
    least: float
    where: str
    is_the_papers: bool = True

    def test(self, agrees: Agrees) -> Outcome:
        ratio = self.at_published() / self.least
        is_better = self.is_the_papers and 1 + FLAT < ratio < math.inf
        cause = NOT_IDENTIFIED if abs(ratio - 1) <= FLAT else BETTER_OPTIMUM if is_better else UNEXPLAINED
        return Outcome(cause, f"{self.where}, the sum of squares is {readable(ratio)} times our least.")


@dataclass(frozen=True)
class LowerSum:
    """For one part of an objective, which may be worse where the whole is better."""

    published: float
    computed: float

    def test(self, agrees: Agrees) -> Outcome:
        cause = BETTER_OPTIMUM if self.computed < self.published else UNEXPLAINED
        return Outcome(
            cause, f"Our sum over all series is {self.computed / self.published:.3f} times the paper's."
        )


@dataclass(frozen=True)
class AsByLeastSquares:
    """For a posterior that excludes a value: what the refit found for it, where "" means that it agreed."""

    refit_cause: str

    def test(self, agrees: Agrees) -> Outcome:
        if self.refit_cause in ("", NOT_IDENTIFIED):
            return Outcome(
                OTHER_LIKELIHOOD, "Least squares allows the published value, and the posterior does not."
            )
        cause = BETTER_OPTIMUM if self.refit_cause == BETTER_OPTIMUM else UNEXPLAINED
        return Outcome(cause, "Least squares does not give the published value either.")
