"""NUTS from optimised starts, in coordinates that make the posterior nearly a standard normal."""

import time
from typing import Any

import numpy as np

from bayes_epi.inference.convergence import (
    MAX_DIVERGENT_SHARE,
    MAX_R_HAT,
    MIN_ESS,
    convergence,
    ess_and_r_hat,
)
from bayes_epi.inference.joint import labels_of
from bayes_epi.inference.laplace.approximation import Approximation, inputs_at
from bayes_epi.inference.laplace.blocks import Blocked
from bayes_epi.inference.nuts.nutpie_bridge import Chains, run_nuts
from bayes_epi.inference.nuts.ridges import BENT, Shape, Straightened, bend, straighten, straighten_from_draws
from bayes_epi.inference.progress import now_doing
from bayes_epi.inference.settings import Estimate, Settings

# With a wrong gradient every trajectory would run to the sampler's limit of 1,023 steps. This allows 15.
_DEPTH_WITH_WRONG_GRADIENT = 4
# Among so many, some R-hat of a usual run is too high by chance. Running twice as long is cheaper than starting again.
_MANY_UNKNOWNS = 400
# Chains that agree this well after two attempts lack only length, and get a third.
_NEARLY_MIXED = 1.05
_RUNS = {
    "pilot": "sampling a short pilot",
    "nuts 1": "sampling",
    "nuts 2": "sampling again",
    "nuts 3": "sampling a last time",
}


def _chains(
    shape: Shape | Blocked, settings: Settings, name: str, previous: np.ndarray | None, **changes: Any
) -> Chains:
    """Start from earlier draws or, without any, from the approximation."""
    top = shape(np.zeros(shape.size))[0]

    def start(seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        if previous is None or isinstance(shape, Blocked):
            point = rng.normal(size=shape.size)
        else:
            point = shape.from_density(rng.choice(previous))
        # Pulled towards the mode until it is on the posterior's ridge, and never exactly where it was.
        for _ in range(20):
            if shape(point)[0] > top - 2 * shape.size - 5:
                break
            point *= 0.7
        return point + 1e-3 * rng.normal(size=shape.size)

    options = {
        key: getattr(settings, key) for key in ("chains", "tune", "draws", "target_accept", "progress")
    }
    seed = int(settings.rng(name).integers(2**63))
    return run_nuts(shape, start, seed=seed, doing=_RUNS[name], **options | changes)


def _is_far_from_normal(shape: Shape | Blocked, rng: np.random.Generator) -> bool:
    """Only then is nutpie's low-rank adaptation worth its cost, which exceeds that of the gradients."""
    drops = shape(np.zeros(shape.size))[0] - shape.at_each(rng.normal(size=(15, shape.size)))[0]
    return bool(np.median(drops) > 2 * shape.size + 5)


def _safer(target_accept: float) -> float:
    quartered = 1 - (1 - target_accept) / 4
    return quartered if target_accept > 0.99 else min(quartered, 0.99)


def sample(start: Approximation, settings: Settings) -> Estimate:
    """A ridge that is hard to straighten gets a short pilot run first, to learn its shape and set the pace."""
    approximation, details, check = start
    problem = approximation.density.problem
    began, rng = time.perf_counter(), settings.rng("ridges")
    now_doing("looking for a curved ridge")
    # Straightening is dense, so it would not scale to many regions.
    shape = (
        approximation if check.wrong or isinstance(approximation, Blocked) else straighten(approximation, rng)
    )
    previous, gradients, target_accept = None, 0, settings.target_accept
    thin = 2 if shape.size > _MANY_UNKNOWNS and settings.retry else 1
    if isinstance(shape, Straightened) and bend(shape, rng) > BENT:
        pilot = _chains(
            shape, settings, "pilot", None, tune=80, draws=max(settings.draws // 3, 100), progress=False
        )
        gradients, previous = pilot.gradients, shape.to_density(pilot.points)
        if pilot.statistics["diverging"].mean() > MAX_DIVERGENT_SHARE / 2:
            target_accept = _safer(target_accept)
        thin = 2 if np.nanmin(ess_and_r_hat(previous)[0]) < 0.1 * previous[..., 0].size else thin
    # With too few draws asked for, no second attempt could reach the effective size.
    may_retry = settings.retry and settings.chains * settings.draws > MIN_ESS and not check.wrong
    for attempt in (1, 2, 3) if may_retry else (1,):
        if previous is not None and not isinstance(shape, Blocked):
            now_doing("fitting the ridge to the draws")
            previous = previous.reshape(-1, shape.size)
            shape = straighten_from_draws(shape, previous, rng)
        options = {"draws": settings.draws * thin, "target_accept": target_accept}
        options["low_rank"] = attempt > 1 or _is_far_from_normal(shape, rng)
        options |= {"max_depth": _DEPTH_WITH_WRONG_GRADIENT} if check.wrong else {}
        chains = _chains(
            shape, settings, f"nuts {attempt}", previous, tune=settings.tune * attempt, **options
        )
        gradients, previous = gradients + chains.gradients, shape.to_density(chains.points)
        inputs = inputs_at(shape, chains.points[:, ::thin])
        statistics = {name: values[:, ::thin] for name, values in chains.statistics.items()}
        figures, warnings = convergence(inputs, statistics["diverging"], labels_of(problem))
        if not warnings or (attempt == 2 and figures["max_r_hat"] > _NEARLY_MIXED):
            break
        # The next attempt takes shorter steps, and if it must, runs for longer while keeping as many draws.
        target_accept = _safer(target_accept) if figures["divergences"] else target_accept
        if figures["max_r_hat"] > MAX_R_HAT or figures["min_ess_bulk"] < 2 * MIN_ESS:
            thin = thin + 2 if attempt == 1 else 3 * thin
    # Those spent on finding the mode are counted too, but not in the time.
    details = {
        **details,
        **figures,
        "attempts": attempt,
        "gradients": gradients + approximation.density.evaluations,
        "straightened": isinstance(shape, Straightened),
        "sampling_seconds": time.perf_counter() - began,
    }
    return Estimate(inputs, statistics, details, (*check.warnings, *warnings))
