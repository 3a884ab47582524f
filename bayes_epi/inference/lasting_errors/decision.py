"""Switches `autocorrelation` on for the streams that leave it unset, if their residuals call for it.

Errors that last can pass for any misfit. So they are never switched on beside a curve that is wrong, or that the
last rows have left: those fits keep independent errors, and the checks then report them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.errors import Note
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.joint import JointProblem, Posed, parts_of
from bayes_epi.inference.lasting_errors.evidence import LastingEvidence
from bayes_epi.inference.lasting_errors.patterns import PLAIN_PATTERNS, misplaced_share, pattern_chance
from bayes_epi.inference.lasting_errors.residuals import Residuals, residuals_of
from bayes_epi.inference.problem import Problem
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.model.dependent_priors import constrained

# A plain misfit is a wrong curve if it misplaces more than this share of the data.
_MOST_MISPLACED = 1 / 3
# So is a smaller one with this chance that its swings keep this correlation from day to day: for three weeks.
_SLOW_CHANCE, _SLOW_CORRELATION = 1 / 3, 0.95
# One of the last rows is a surge if its score is so many times the usual one.
_SURGE, _LAST_ROWS = 3.5, 3
# For finite differences, in prior sds.
_STEP = 1e-3

# The residuals of one region by observation, with an entry for each of its groups.
ByObservation = Mapping[str, Sequence[Residuals]]


def with_lasting_errors_if_needed(problem: Posed, density: Density, mode: np.ndarray) -> Posed:
    """The problem itself if nothing is to change. Regions and groups give their evidence together."""
    regions = _residuals_by_region(density, mode)
    evidence = [{name: LastingEvidence.of(series) for name, series in region.items()} for region in regions]
    eligible = [
        {} if _is_misfit(region, by_name) else by_name
        for region, by_name in zip(regions, evidence, strict=True)
    ]
    lasting = set()
    for name in {name for by_name in eligible for name in by_name}:
        together = LastingEvidence.joined([by_name[name] for by_name in eligible if name in by_name])
        if together.is_enough:
            lasting.add(name)
    if not lasting:
        return problem
    changed = [
        _switched_on(part.problem, [name for name in by_name if name in lasting])
        for part, by_name in zip(parts_of(problem), eligible, strict=True)
    ]
    if isinstance(problem, JointProblem):
        return replace(problem, regions=dict(zip(problem.regions, changed, strict=True)))
    return changed[0]


def with_errors_as_written(model: Model) -> Model:
    """The model with nothing left for a fit to decide: where `autocorrelation` is unset, it is false."""
    unset = [name for name in model.observations if model.observation(name).autocorrelation is None]
    return model.set({f"{name}.autocorrelation": False for name in unset})


def lasting_notes(notes: Sequence[Note], opening: str) -> list[Note]:
    """The note that errors were let last, if it is among these, for a result that is made of several fits."""
    return [Note(note.code, f"{opening}: {note.message}") for note in notes if note.code == "lasting_errors"]


def _undecided_streams(problem: Problem) -> list[str]:
    """None beside an estimated walk, which is the model's own account of slow swings and must get them all."""
    model = problem.model
    if model.variables.walks.keys() & problem.priors.keys():
        return []
    return [
        stream
        for stream in problem.observed
        if model.observation(stream).autocorrelation is None and model.likelihood(stream).can_last
    ]


def _residuals_by_region(density: Density, mode: np.ndarray) -> list[ByObservation]:
    regions: list[ByObservation] = []
    for part in density.parts:
        by_observation = dict[str, list[Residuals]]()
        if streams := _undecided_streams(part.problem):
            values = _values_around(density, mode, part.places)
            for stream, residuals in residuals_of(part.problem, streams, values, _STEP).items():
                by_observation.setdefault(split_name(stream)[0], []).append(residuals)
        regions.append(by_observation)
    return regions


def _values_around(density: Density, mode: np.ndarray, places: np.ndarray) -> np.ndarray:
    """One region's inputs at the mode, and then with each of them moved in turn."""
    steps = np.diag(_STEP * density.prior_sd[places])
    points = np.vstack([mode[places], mode[places] + steps])
    return constrained(points, density.lower[places], density.upper[places])


def _is_misfit(region: ByObservation, evidence: Mapping[str, LastingEvidence]) -> bool:
    """The streams share one epidemic, so loosening any of them could hide the misfit of another."""
    return any(
        _is_wrong_curve(series, evidence[name]) or _ends_in_surge(series) for name, series in region.items()
    )


def _is_wrong_curve(series: Sequence[Residuals], evidence: LastingEvidence) -> bool:
    """Only a misfit that the checks will call poor. Any other would be left with narrow intervals and no warning."""
    shares = [misplaced_share(each.days, each.observed, each.expected) for each in series]
    sizes = [np.abs(each.observed).sum() + 1e-300 for each in series]
    misplaced = np.average(shares, weights=sizes)
    # A tail of zeros below the curve is no run.
    scores = np.concatenate([each.scores[each.is_telling | (each.observed > 0)] for each in series])
    chance = pattern_chance(scores) if scores.any() else 1.0
    is_plain_misfit = any(chance < rare and misplaced > much for rare, much in PLAIN_PATTERNS)
    is_slow = evidence.chance_of_correlation_above(_SLOW_CORRELATION) > _SLOW_CHANCE
    return is_plain_misfit and bool(is_slow or misplaced > _MOST_MISPLACED)


def _ends_in_surge(series: Sequence[Residuals]) -> bool:
    """Judged against the earlier rows' own scatter, since a surge inflates the noise at the mode."""
    earlier = np.concatenate([each.scores[:-_LAST_ROWS][each.is_telling[:-_LAST_ROWS]] for each in series])
    if not len(earlier):
        return False
    last = np.concatenate([each.scores[-_LAST_ROWS:] for each in series])
    return bool(last.max() > _SURGE * np.sqrt(np.mean(earlier**2)))


def _switched_on(problem: Problem, observations: Sequence[str]) -> Problem:
    if not observations:
        return problem
    model = problem.model.set({f"{name}.autocorrelation": True for name in observations})
    turning_off = option("set", {f"{observations[0]}.autocorrelation": False})
    message = (
        f"The errors in {', '.join(observations)} seem to last from row to row, so the fit allows for that "
        f"(autocorrelation), and its intervals are wider. To treat the rows as independent, use {turning_off}."
    )
    return replace(
        problem.with_likelihoods_of(model), notes=(*problem.notes, Note("lasting_errors", message))
    )
