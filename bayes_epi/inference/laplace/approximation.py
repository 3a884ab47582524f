"""The normal approximation at the posterior's mode, checked by importance sampling."""

from typing import Any, NamedTuple

import numpy as np

from bayes_epi.errors import Note
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.gradient_check import GradientCheck, check_gradient
from bayes_epi.inference.joint import AnyProblem, parts_of
from bayes_epi.inference.laplace.blocks import Blocked
from bayes_epi.inference.laplace.coordinates import Reshaped
from bayes_epi.inference.laplace.hierarchy import block_approximation, is_hierarchical
from bayes_epi.inference.laplace.modes import Mode, find_modes, normal_approximation
from bayes_epi.inference.progress import now_doing
from bayes_epi.inference.settings import Estimate, Settings
from bayes_epi.keywords import option

# Above this the importance weights have too heavy a tail (Vehtari and others 2024).
MAX_PARETO_K = 0.7
# An approximation that is far too wide has bounded weights, and so a small k, but wastes most of its draws.
MIN_EFFICIENCY = 0.1
STARTS = 8


class Approximation(NamedTuple):
    """The Laplace approximation's coordinates at the best mode, figures for the record, and the check there."""

    shape: Reshaped | Blocked
    details: dict[str, Any]
    check: GradientCheck

    @property
    def mode(self) -> np.ndarray:
        """In the density's own coordinates."""
        return self.shape.to_density(np.zeros(self.shape.size))


def approximate(problem: AnyProblem, settings: Settings) -> Approximation:
    for part in parts_of(problem):
        part.problem.check_likelihoods()
    density, rng, details = Density(problem), settings.rng("starts"), dict[str, Any]()
    shape: Reshaped | Blocked
    if is_hierarchical(problem):
        shape = block_approximation(density, rng, settings.starts or STARTS)
        top = shape.to_density(np.zeros(shape.size))
    else:
        modes = find_modes(density, rng, settings.starts or STARTS)
        shape, top = normal_approximation(density, modes[0]), modes[0].point
        details["modes"] = [_describe(density, mode) for mode in modes]
    values = density.constrain(top)
    checks = [
        check_gradient(p.problem, list(p.problem.priors), values[p.places], ["reverse"], is_lean=True)
        for p in density.parts
    ]
    check = max(checks, key=lambda each: each.error)
    return Approximation(shape, details | {"gradient_error": check.error}, check)


def _describe(density: Density, mode: Mode) -> dict[str, Any]:
    values = density.problem.free.unpack(density.constrain(mode.point))
    return {"logp": mode.logp, "values": {name: column.tolist() for name, column in values.items()}}


def inputs_at(shape: Any, points: np.ndarray) -> dict[str, np.ndarray]:
    """The inputs by name at points (chain, draw, coordinate), in any of the changed coordinates."""
    return shape.density.problem.free.unpack(shape.density.constrain(shape.to_density(points)))


def importance_check(log_weights: np.ndarray) -> tuple[float, float]:
    """The Pareto k of importance weights, and their effective number as a share of all."""
    from arviz_stats.base import array_stats

    possible = log_weights[np.isfinite(log_weights)]
    if len(possible) < 50:
        return np.inf, 0.0
    # The shape of a tail means nothing when the weights are all but equal.
    if np.ptp(possible) < 0.1:
        return 0.0, len(possible) / len(log_weights)
    # `psislw` takes log-likelihoods, and negates them.
    smoothed, pareto_k = array_stats.psislw(-possible)
    efficiency = 1 / np.exp(2 * smoothed).sum() / len(log_weights)
    return np.inf if np.isnan(pareto_k) else float(pareto_k), float(efficiency)


def laplace(start: Approximation, settings: Settings) -> Estimate:
    shape, details, check = start
    now_doing("checking the approximation against the posterior")
    count, rng = settings.chains * settings.draws, settings.rng("laplace")
    points = rng.normal(size=(count, shape.size))
    log_weights = shape.at_each(points)[0] + 0.5 * np.sum(points**2, axis=1)
    possible = np.flatnonzero(np.isfinite(log_weights))
    pareto_k, efficiency = importance_check(log_weights)
    # A draw at which the equations cannot be solved has no posterior mass; another stands in for it.
    impossible = ~np.isfinite(log_weights)
    points[impossible] = points[rng.choice(possible, impossible.sum())] if len(possible) else 0.0
    message = (
        f"The posterior is far from normal, so these intervals may be wrong: the importance weights have a Pareto "
        f"k of {pareto_k:.2f} (at most {MAX_PARETO_K} is needed) and an efficiency of {efficiency:.0%} (at least "
        f"{MIN_EFFICIENCY:.0%}). Use {option('method', 'nuts')}."
    )
    passed = pareto_k <= MAX_PARETO_K and efficiency >= MIN_EFFICIENCY
    warnings = () if passed else (Note("approximation", message),)
    inputs = inputs_at(shape, points.reshape(settings.chains, settings.draws, -1))
    details = details | {"pareto_k": pareto_k, "importance_efficiency": efficiency}
    return Estimate(inputs, details=details, warnings=check.warnings + warnings)
