"""Finds the posterior's modes from many starts, and its curvature at the best."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayes_epi.errors import InputError
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.laplace.coordinates import Reshaped, estimated_walks, walk_axes
from bayes_epi.inference.progress import now_doing

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
_CANDIDATES_A_START = 12


@dataclass(frozen=True)
class Mode:
    point: np.ndarray
    logp: float


def climb(density: LogDensity, start: np.ndarray, iterations: int = 500) -> Mode:
    """L-BFGS uphill. Where the density does not exist it sees a high wall, and backs away."""
    highest_seen = [-density(start)[0]]

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(point)
        wall = highest_seen[0] + abs(highest_seen[0]) + 1e3
        return (-logp, -gradient) if -logp < wall else (wall, np.zeros_like(point))

    if not np.isfinite(highest_seen[0]):
        return Mode(start, -np.inf)
    options = {"maxiter": iterations, "maxcor": 25, "ftol": 1e-11, "gtol": 1e-4}
    result = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return Mode(result.x, density(result.x)[0])


def climb_some(density: LogDensity, start: np.ndarray, held: np.ndarray | None) -> Mode:
    """The same, with the numbers in the mask `held` left where they are."""
    if held is None:
        return climb(density, start)

    def masked(point: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(point)
        return logp, gradient * ~held

    return climb(masked, start)


def find_modes(
    density: Density, rng: np.random.Generator, starts: int, held: np.ndarray | None = None
) -> list[Mode]:
    """Where the optimiser ends, best first, from the model's own values and the likeliest of many prior draws."""
    problem = density.parts[0].problem
    now_doing("searching for modes")
    quantiles = rng.uniform(0.03, 0.97, (_CANDIDATES_A_START * starts, density.size))
    # A long walk drawn at random fits nothing, so its steps start near 0.
    is_step = np.array([item.role == "steps" for item in problem.free.elements])
    quantiles[:, is_step] = 0.5 + (quantiles[:, is_step] - 0.5) / 20
    own = density.unconstrain(problem.free.defaults)
    candidates = density.prior_quantile(quantiles)
    candidates = candidates if held is None else np.where(held, own, candidates)
    logps = density.at_each(candidates)[0]
    chosen = [own, *candidates[np.argsort(-logps)]]
    chosen = [point for point in chosen[: starts + 1] if np.isfinite(density(point)[0])][:starts]
    if not chosen:
        problem.solver.run().checked()
        raise InputError(
            f"{problem.model.name}: the data have no probability at any of {len(candidates)} draws from the priors. "
            "Check that noise parameters are positive, and that the priors suit the scale of the data."
        )
    modes = []
    for count, point in enumerate(chosen, 1):
        now_doing(f"searching for modes, start {count} of {len(chosen)}")
        modes.append(climb_some(density, point, held))
    return sorted(modes, key=lambda mode: -mode.logp)


def curvature(density: LogDensity, point: np.ndarray, step: float = 1e-4) -> np.ndarray:
    """Minus the Hessian, by central differences of the exact gradient."""
    rows = []
    for shift in step * np.eye(len(point)):
        (left, left_gradient), (right, right_gradient) = density(point - shift), density(point + shift)
        rows.append(
            (left_gradient - right_gradient) / (2 * step) if np.isfinite(left + right) else shift / step
        )
    return (np.array(rows) + np.transpose(rows)) / 2


def covariance_from(precision: np.ndarray, widest: np.ndarray) -> np.ndarray:
    """The inverse, made positive and held to about twice the scale `widest` in every direction."""
    values, axes = np.linalg.eigh(precision * np.outer(widest, widest))
    return (axes / np.maximum(np.abs(values), 0.25)) @ axes.T * np.outer(widest, widest)


def normal_approximation(density: Density, mode: Mode) -> Reshaped:
    """Coordinates in which the Laplace approximation around a mode is a standard normal."""
    now_doing("measuring the curvature at the best mode")
    prior_sd = density.prior_sd
    shape, point = Reshaped(density), mode.point
    sds = [sd for _, sd in estimated_walks(density.parts[0].problem)]
    # The joint mode overstates a walk's sd. Untangled, the mode is near that of the sd's marginal.
    for _ in range(2 if sds else 0):
        precision = curvature(density, point)
        precision[sds, :] = precision[:, sds] = 0
        precision[sds, sds] = prior_sd[sds] ** -2.0
        shape = Reshaped(density, walk_axes(density, point, covariance_from(precision, prior_sd)))
        start = shape.from_density(point)
        shape = shape.whitened(start, covariance_from(curvature(shape, start), prior_sd))
        point = shape.to_density(climb(shape, np.zeros(density.size)).point)
        shape = Reshaped(density, shape.walks)
    start = shape.from_density(point)
    shape = shape.whitened(start, covariance_from(curvature(shape, start), prior_sd))
    # Whitened, the optimiser finishes a climb along a ridge, and the differences are on the right scale.
    top = climb(shape, np.zeros(density.size)).point
    return shape.whitened(top, covariance_from(curvature(shape, top, step=0.01), np.ones(density.size)))
