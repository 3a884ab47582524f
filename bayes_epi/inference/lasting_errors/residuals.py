"""Each stream's residuals at one point, on a scale that is the same for every likelihood."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_epi.inference.problem import Problem
from bayes_epi.observation.likelihood import Likelihood

# Counts with a lower mean are nearly all Poisson noise, which never lasts, and their zeros would look like a run.
_SMALLEST_MEAN = 2.0
_SMALLEST_CHANCE = 1e-12


@dataclass(frozen=True)
class Residuals:
    """The rows of one stream that are not censored."""

    days: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    # Normal scores, which are standard normal if the likelihood is right.
    scores: np.ndarray
    # As (row, parameter): how far one prior sd of each parameter moves each score.
    slopes: np.ndarray
    # The rows that could show an error that lasts.
    is_telling: np.ndarray


def residuals_of(
    problem: Problem, streams: Collection[str], values: np.ndarray, step: float
) -> dict[str, Residuals]:
    """The first row of `values` is the point. Each later row moves one parameter by `step` prior sds."""
    predicted = problem.lean_solver.run(problem.free.unpack(values)).predicted()
    by_stream = {}
    for rows in problem.rows:
        is_exact = np.equal(*rows.limits(problem.observed[rows.stream]))
        if rows.stream not in streams or not is_exact.any():
            continue
        likelihood = problem.model.likelihood(rows.stream)
        observed = problem.observed[rows.stream][is_exact]
        expected, *noise = predicted[rows.stream][..., is_exact]
        # The noise stays as it is at the point, so that the slopes are those of the curve alone.
        noise = [each[0] for each in noise]
        scores = _normal_scores(likelihood, observed, expected[0], noise)
        # Slopes taken at the data would hold the residuals themselves, and so seem to explain them.
        typical = np.round(expected[0]) if likelihood.counts else expected[0]
        moved = _normal_scores(likelihood, typical, expected, noise)
        # A neighbour that cannot be solved gives no slope.
        slopes = np.nan_to_num(moved[1:] - moved[0]).T / step
        is_telling = (expected[0] >= _SMALLEST_MEAN) | (not likelihood.counts)
        by_stream[rows.stream] = Residuals(
            rows.last[is_exact], observed, expected[0], scores, slopes, is_telling
        )
    return by_stream


def _normal_scores(
    likelihood: Likelihood, observed: np.ndarray, expected: np.ndarray, noise: list[np.ndarray]
) -> np.ndarray:
    """A count takes the middle of its own step, so that no random number enters the decision."""
    chance = likelihood.cdf(observed, expected, *noise)
    if likelihood.counts:
        chance = chance - np.exp(likelihood.log_density(observed, expected, *noise)) / 2
    return special.ndtri(np.clip(chance, _SMALLEST_CHANCE, 1 - _SMALLEST_CHANCE))
