"""Tests the headline numbers against what they mean, and says why one that fails is withheld."""

import math

from bayes_epi.formulas.expression import evaluate
from bayes_epi.thresholds.cycles import Values
from bayes_epi.thresholds.headlines import (
    BY_INFECTION,
    HOST_R0,
    PREVENTABLE_R0,
    THRESHOLD,
    Headlines,
)
from bayes_epi.thresholds.introduction import Introduction
from bayes_epi.thresholds.strains import BY_STRAIN

# An introduction is tried this far to each side of a threshold, as a share of the reproduction number.
_MARGIN = 0.02
ENDLESS = (
    "No immunity among people would stop the infection, because it keeps going without infecting any by contact: "
    "in animals, in vectors or from mother to child."
)


def value_of(headlines: Headlines, name: str, values: Values) -> float:
    result = headlines.results[name]
    return result.combine(evaluate(result.formulas, values)).item()


def faults(headlines: Headlines, values: Values) -> dict[str, str]:
    """For each result that the equations contradict at one value of each input, the cause."""
    introduction, r0 = Introduction(headlines.analysis), value_of(headlines, "R0", values)
    if restless := headlines.analysis.equilibrium.restless(values):
        cause = (
            f"R0 is taken where births and deaths have settled, and that was not found for {', '.join(restless)}. "
            "Give the parameters of births and deaths a `value` near their estimates."
        )
        return dict.fromkeys(headlines.results, cause)
    grows = introduction.grows(values)
    if grows is not None and abs(r0 - 1) > _MARGIN and grows != (r0 > 1):
        cause = (
            f"By the next-generation matrix R0 is {r0:.3g}, yet in the equations a few infections "
            f"{'grow' if grows else 'die out'}. List under `infected` every compartment that infects, and no other."
        )
        return dict.fromkeys([*headlines.results, "Rt", BY_STRAIN], cause)
    name = PREVENTABLE_R0 if PREVENTABLE_R0 in headlines.results else "R0"
    preventable = value_of(headlines, name, values)
    if math.isinf(preventable) and math.isfinite(r0):
        is_host_endless = HOST_R0 in headlines.results and math.isinf(value_of(headlines, HOST_R0, values))
        return dict.fromkeys([THRESHOLD, BY_INFECTION, *[HOST_R0] * is_host_endless], ENDLESS)
    if not 1 + _MARGIN < preventable < math.inf:
        return {}
    short, past = (introduction.grows(values, (1 + side) / preventable) for side in (_MARGIN, -_MARGIN))
    if short is False or past is True:
        cause = (
            f"The formula gives {1 - 1 / preventable:.0%}, yet in the equations an introduction "
            f"{'still grows with more' if past else 'already fails with fewer'} people immune. "
            "The formula needs infection to be proportional to the number of susceptible people."
        )
        return dict.fromkeys([THRESHOLD, BY_INFECTION], cause)
    return {}
