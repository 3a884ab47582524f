"""`not_identified`: what the data leave open. It is a warning only where a reported number is at stake."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.checks.evidence import HEADLINES, Evidence, by_name, listed
from bayes_epi.checks.slopes import Slopes, Tangle, linked_groups
from bayes_epi.errors import Note
from bayes_epi.keywords import option

# In the prior's own sds: a posterior this wide, and no further from the prior's median, has barely moved.
UNMOVED_WIDTH, UNMOVED_SHIFT = 0.8, 1.0
# Parameters so correlated form a ridge, if along it they keep this share of the prior's variance.
RIDGE_CORRELATION, RIDGE_VARIANCE = 0.8, 0.5
# A parameter this much narrower than its prior is well known, whatever it is correlated with.
PINNED_WIDTH = 0.2
# For least squares, relative standard errors: 95% intervals of a factor of 7, and of 2, either way.
MAX_ERROR, MAX_R0_ERROR = 1.0, 0.35
# Open parameters put a number at stake if together they explain the first share of its variance. Those that
# explain the second share are named.
DECISIVE, NOTABLE = 0.5, 0.1
_OPERATIONS = {"*": np.multiply, "/": np.divide, "+": np.add, "-": np.subtract}


@dataclass(frozen=True)
class Gap:
    """Parameters that the data leave open, and a sentence that says in what way."""

    names: list[str]
    sentence: str
    # Whether no amount of such data could close it.
    is_exact: bool = False


def gaps(evidence: Evidence, slopes: Slopes | None, held: Container[str] = ()) -> list[Gap]:
    """All that is left open, with the `held` parameters taken as known."""
    slopes = slopes.without(held) if slopes else None
    found = (
        [Gap(tangle.names, _tangled(evidence, tangle), True) for tangle in slopes.tangles()] if slopes else []
    )
    named = {name for gap in found for name in gap.names}
    if evidence.has_posterior:
        for ridge in _ridges(evidence, held):
            if not set(ridge) <= named:
                found.append(Gap(ridge, _ridge(evidence, ridge)))
                named.update(ridge)
        alone = [name for name in _unmoved(evidence) if name not in named and name not in held]
        return found + [
            Gap(own, f"The data barely moved {listed(evidence.in_brief(own))} from its prior.")
            for own in by_name(alone).values()
        ]
    errors = _large_errors(evidence, slopes) if slopes and slopes.names and not evidence.fit.is_sample else {}
    if alone := [name for name in errors if name not in named]:
        worst = max(alone, key=lambda name: errors[name])
        size = f"{errors[worst]:.0%} of its value" if errors[worst] < 10 else "over ten times its value"
        sentence = f"Very different values of {listed(evidence.in_brief(alone))} would fit about as well"
        found.append(Gap(alone, f"{sentence} (the standard error of {worst} is {size})."))
    return found


def not_identified(evidence: Evidence, slopes: Slopes | None) -> list[Note]:
    """Least squares reports each parameter as a bare number, so there every gap counts."""
    found = gaps(evidence, slopes, held=evidence.assumed)
    advice = (
        f"Do not quote these singly. Fix any that are known, or use priors with {option('method', 'nuts')}."
    )
    if evidence.has_posterior:
        stakes, loose = evidence.at_stake | evidence.infected(), [name for gap in found for name in gap.names]
        stakes = {name: v for name, v in stakes.items() if _explained(evidence, loose, v) >= DECISIVE}
        found = [
            gap
            for gap in found
            if gap.is_exact or any(_explained(evidence, gap.names, v) >= NOTABLE for v in stakes.values())
        ]
        resting = listed([HEADLINES.get(name, name) for name in stakes]) if stakes else "their values"
        advice = f"So the priors largely decide {resting}. That is fine if they rest on evidence. If not, add data."
    return [Note("not_identified", " ".join([*(gap.sentence for gap in found), advice]))] if found else []


def _explained(evidence: Evidence, names: list[str], values: np.ndarray) -> float:
    """The share of the variance of the values' ranks that a straight line in these parameters explains."""
    kept = ~np.isnan(values)
    ranks = np.argsort(np.argsort(values[kept])).astype(float)
    columns = np.column_stack([np.ones(len(ranks)), *(evidence.scores[name][kept] for name in names)])
    left = np.var(ranks - columns @ np.linalg.lstsq(columns, ranks)[0]) / np.var(ranks)
    # Less what so many columns would explain by chance.
    freedom = len(ranks) - columns.shape[1]
    return float(1 - left * (len(ranks) - 1) / freedom) if freedom > 0 else 0.0


def _large_errors(evidence: Evidence, slopes: Slopes) -> dict[str, float]:
    errors = slopes.standard_errors()
    r0_error = errors.pop("R0")
    large = {name: error for name, error in errors.items() if error > MAX_ERROR}
    # A ridge flattens as R0 nears 1, and there the error that shows it is the herd-immunity threshold's.
    excess = abs(1 - 1 / evidence.values("R0")[0]) if large and evidence.has_r0 else 1.0
    return ({"R0": r0_error} if r0_error > MAX_R0_ERROR * min(excess, 1.0) else {}) | large


def _tangled(evidence: Evidence, tangle: Tangle) -> str:
    names = evidence.in_brief(tangle.names)
    are_ratios = len(tangle.formulas) == len(tangle.names) - 1 and all(" / " in f for f in tangle.formulas)
    if len(names) == 1 and are_ratios:
        return (
            f"The data see only how {split_name(tangle.names[0])[0]} differs among groups, and not its level."
        )
    if tangle.formulas:
        return f"The data see {listed(names)} only as {listed(tangle.formulas)}."
    return f"Changes in {listed(names)} can offset one another and leave the fit as it is."


def _unmoved(evidence: Evidence) -> list[str]:
    scores = evidence.scores
    names = dict.fromkeys(name for name in ("R0", *evidence.parameters) if name in scores)
    return [n for n in names if scores[n].std() > UNMOVED_WIDTH and abs(scores[n].mean()) < UNMOVED_SHIFT]


def _ridges(evidence: Evidence, held: Container[str]) -> list[list[str]]:
    names = [
        name
        for name in evidence.parameters
        if name not in held and evidence.scores[name].std() > PINNED_WIDTH
    ]
    if len(names) < 2:
        return []
    scores = np.array([evidence.scores[name] for name in names])
    groups = linked_groups(np.abs(np.corrcoef(scores)) > RIDGE_CORRELATION)
    long = [group for group in groups if np.linalg.eigvalsh(np.cov(scores[group]))[-1] > RIDGE_VARIANCE]
    return [[names[i] for i in group] for group in long]


def _ridge(evidence: Evidence, names: list[str]) -> str:
    """For a pair, names a formula whose spread is under a fifth of what it would be were they unrelated."""
    correlations = np.corrcoef([evidence.scores[name] for name in names])[np.triu_indices(len(names), 1)]
    strongest = f"{correlations[np.argmax(np.abs(correlations))]:.2f}"
    if len(names) > 2:
        together = listed(evidence.in_brief(names))
        return f"The data determine only combinations of {together} (correlations reach {strongest})."
    first, second = (evidence.values(name) for name in names)
    unrelated = np.random.default_rng(0).permutation(second)

    def narrowing(sign: str) -> float:
        joint, apart = (np.quantile(_OPERATIONS[sign](first, b), [0.1, 0.9]) for b in (second, unrelated))
        return float(np.ptp(joint) / np.ptp(apart))

    sign = min(_OPERATIONS, key=narrowing)
    if narrowing(sign) < 0.2:
        return f"The data determine {f' {sign} '.join(names)} but neither alone (correlation {strongest})."
    return f"The data determine {listed(names)} only in combination (correlation {strongest})."
