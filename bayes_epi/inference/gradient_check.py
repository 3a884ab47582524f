"""Makes sure that a fit can rely on its gradient: before it starts, and against finite differences at its mode.

The check is on the predictions. The density's own slope is zero at a mode, whatever is wrong with its parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayes_epi.dynamics.jumps import refuse_jumps
from bayes_epi.dynamics.ode.solver import Solver
from bayes_epi.errors import Note
from bayes_epi.inference.joint import AnyProblem, parts_of
from bayes_epi.inference.problem import Problem
from bayes_epi.model.variables import Variable

Derivative = Literal["reverse", "forward"]
# The largest share by which a slope may differ from the finite differences.
MAX_GRADIENT_ERROR = 0.01
# Adaptive steps make the predictions rough at about the solver's tolerance, which the differences must ignore.
_TOLERANCE, _ROUGHNESS = 1e-10, 1e-8
# A shift is at most this share of the prior's spread, and changes no prediction by more than this share.
_SHIFT = 1e-3
_MOST_DIRECTIONS, _SUMS = 24, 4


def require_gradient(problem: AnyProblem, least_squares: bool = False) -> None:
    """Refuse a problem whose predictions jump as an estimated input changes."""
    for own, names in parts_of(problem):
        ignored = own.model.variables.nuisances if least_squares else ()
        estimated = [name for name in names if name not in ignored]
        refuse_jumps(own.model, own.timeline, own.rows, estimated, least_squares)


@dataclass(frozen=True)
class GradientCheck:
    # The worst relative error, and the inputs along which it is too large.
    error: float
    wrong: tuple[str, ...]

    @property
    def warnings(self) -> tuple[Note, ...]:
        message = (
            f"At the best fit, the slope by {', '.join(self.wrong)} differs from finite differences by "
            f"{self.error:.0%} (at most {MAX_GRADIENT_ERROR:.0%} is allowed), so the search may have been misled. "
            "Look for `floor`, `%` or a comparison that this reaches, and write it with `logistic`."
        )
        return (Note("gradient_error", message),) if self.wrong else ()


def check_gradient(
    problem: Problem,
    names: Sequence[str],
    values: np.ndarray,
    derivatives: Sequence[Derivative],
    is_lean: bool = False,
) -> GradientCheck:
    """`values` holds the inputs `names` as one vector. Only the derivatives that the fit uses need be compiled."""
    solver, rng = problem.solver_for(names, _TOLERANCE, is_lean=is_lean), np.random.default_rng(0)
    predicted, work = solver.predict(values)
    if not np.isfinite(predicted).all():  # too stiff for this tolerance, which is for `solver_error` to judge
        return GradientCheck(0.0, ())
    sizes = _sizes(problem, predicted)
    # Random sums of the relative predictions stand for them all, at one reverse pass each.
    weights = rng.normal(size=(_SUMS, *predicted.shape)) / sizes / predicted.size**0.5
    gradients = [
        np.array([solver.gradient(work, each) for each in weights])
        if derivative == "reverse"
        else np.tensordot(weights, solver.jacobian(work), 2)
        for derivative in derivatives
    ]
    errors = dict[str, float]()
    for group, shift in _directions(solver, values, rng):
        largest = np.max(np.abs(_changes(solver, values, predicted, shift) / sizes), initial=0.0)
        shift = shift * _SHIFT / max(largest, _SHIFT)
        # A kink close by spoils the longer shift, and roughness the shorter one. A wrong slope fails both.
        error = min(
            _error(
                np.tensordot(_changes(solver, values, predicted, s), weights, ((1, 2), (1, 2))), gradients, s
            )
            for s in (shift, shift / 10)
        )
        errors |= dict.fromkeys(group, error)
    wrong = tuple(name for name, error in errors.items() if error > MAX_GRADIENT_ERROR)
    return GradientCheck(max(errors.values()), wrong)


def _sizes(problem: Problem, predicted: np.ndarray) -> np.ndarray:
    """What a change of each prediction is measured against: itself, or 1% of its stream's largest."""
    streams = np.split(np.abs(predicted), np.cumsum([len(rows) for rows in problem.rows])[:-1], axis=1)
    return np.hstack([np.maximum(s, 0.01 * s.max(axis=1, keepdims=True)) for s in streams]) + 1e-6


def _directions(
    solver: Solver, values: np.ndarray, rng: np.random.Generator
) -> list[tuple[list[str], np.ndarray]]:
    """A shift for each input, with one for all the steps of a walk. Many inputs share one, in a random direction."""
    free = solver.free
    scales = np.array([_spread(item) for item in free.elements])
    # A positive input may be far smaller than its prior's spread.
    is_positive = np.array([bool(item.prior and item.prior.support[0] >= 0) for item in free.elements])
    scales = np.where(is_positive & (values > 0), np.minimum(scales, values), scales)
    shifts = _SHIFT * scales * rng.choice([-1, 1], len(values)) * rng.uniform(0.5, 1, len(values))
    directions = []
    for group in np.array_split(list(free.variables), min(len(free.variables), _MOST_DIRECTIONS)):
        moves = np.array([item.name in group for item in free.elements])
        directions.append((group.tolist(), shifts * moves))
    return directions


def _spread(item: Variable) -> float:
    return float(np.ptp(item.prior.quantile([0.16, 0.84]))) / 2 if item.prior else 1.0


def _changes(solver: Solver, values: np.ndarray, predicted: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The forward and the backward difference of the predictions, or those of them that can be solved."""
    both = np.array([sign * (solver.predict(values + sign * shift)[0] - predicted) for sign in (1, -1)])
    return both[np.isfinite(both).all(axis=(1, 2))]


def _error(differences: np.ndarray, gradients: list[np.ndarray], shift: np.ndarray) -> float:
    """How far the slopes are from the one-sided differences. At a kink, anything between the two is right."""
    if not len(differences):
        return 0.0
    middle = differences.mean(axis=0)
    allowed = np.linalg.norm(differences[0] - differences[-1]) + _ROUGHNESS
    errors = []
    for gradient in gradients:
        exact = np.nan_to_num(gradient, nan=0.0, posinf=0.0, neginf=0.0) @ shift
        size = max(np.linalg.norm(middle), np.linalg.norm(exact), _ROUGHNESS)
        errors.append(max(np.linalg.norm(exact - middle) - allowed, 0.0) / size)
    return float(max(errors))
