"""Runs one method on a problem, refining the solver if its error is too large."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import asdict, replace

from threadpoolctl import threadpool_limits

from bayes_epi.errors import InputError, Note, require_known
from bayes_epi.inference.accuracy import MAX_SOLVER_ERROR, chatter_nearby, solver_error
from bayes_epi.inference.compiling_ahead import compiling_ahead
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.gradient_check import require_gradient
from bayes_epi.inference.joint import Posed
from bayes_epi.inference.laplace.approximation import Approximation, approximate, laplace
from bayes_epi.inference.lasting_errors.decision import with_lasting_errors_if_needed
from bayes_epi.inference.latest_day import latest_day
from bayes_epi.inference.least_squares.objective import least_squares
from bayes_epi.inference.nuts.sampling import sample
from bayes_epi.inference.particle.sampling import particle_mcmc
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.progress import now_doing, progress_lines
from bayes_epi.inference.r0_notes import verified
from bayes_epi.inference.settings import PARTICLE_MCMC, Estimate, Settings, check_chance_options
from bayes_epi.inference.trace import build_trace, flatten, trace_bytes
from bayes_epi.inference.two_readings import as_backlog, doubtful_streams, pooled
from bayes_epi.keywords import option
from bayes_epi.versions import library_versions

_BAYESIAN: dict[str, Callable[[Approximation, Settings], Estimate]] = {"nuts": sample, "laplace": laplace}
METHODS = (*_BAYESIAN, "lsq")
_FINEST_TOLERANCE = 1e-10
_LARGEST_TRACE = 8e9


def estimate(problem: Posed, method: str, settings: Settings) -> tuple[Posed, Estimate]:
    """The bare estimate, and the problem with the tolerance and errors that it needed. No trace is built."""
    require_known(method, METHODS, f'unknown method "{method}"')
    problem, found = _accurate_estimate(problem, method, settings)
    if isinstance(problem, Problem) and method != "lsq" and (doubtful := doubtful_streams(problem)):
        _, backlog = _accurate_estimate(as_backlog(problem, doubtful), method, settings)
        found = pooled(found, backlog, doubtful, settings.rng("readings"))
    return problem, found


def _accurate_estimate(problem: Posed, method: str, settings: Settings) -> tuple[Posed, Estimate]:
    if method != "lsq" or settings.optimiser != "grid":
        require_gradient(problem, least_squares=method == "lsq")
    # The matrices are small, so threads in the linear algebra only get in each other's way.
    with threadpool_limits(1), contextlib.nullcontext() if method == "lsq" else compiling_ahead():
        while True:
            problem, found = _run(problem, method, settings)
            now_doing("checking the solver's error")
            error = solver_error(problem, flatten(found.inputs))
            if error <= MAX_SOLVER_ERROR or problem.tolerance < 2 * _FINEST_TOLERANCE:
                break
            problem = replace(problem, tolerance=problem.tolerance / 100)
    message = (
        f"The solver's relative error is {error:.1g} at its finest tolerance, and at most {MAX_SOLVER_ERROR:g} is "
        "needed. Look for rates that are not smooth, and for rates above 1,000 a day."
    )
    fault = message if error > MAX_SOLVER_ERROR else chatter_nearby(problem, flatten(found.inputs))
    warnings = found.warnings + ((Note("solver_error", fault),) if fault else ())
    details = {
        "divergences": 0,
        "solver_error": error,
        "solver_tolerance": problem.tolerance,
        **found.details,
    }
    return problem, replace(found, details=details, warnings=warnings)


def _run(problem: Posed, method: str, settings: Settings) -> tuple[Posed, Estimate]:
    if method == "lsq":
        assert isinstance(problem, Problem)
        return problem, least_squares(problem, settings)
    problem, start = settle_errors(problem, settings)
    return problem, _BAYESIAN[method](start, settings)


def settle_errors(problem: Posed, settings: Settings) -> tuple[Posed, Approximation]:
    """The problem with errors that last where its residuals call for them, and the approximation at its mode.

    Every Bayesian fit without chance passes here before anything is drawn.
    """
    start = approximate(problem, settings)
    settled = with_lasting_errors_if_needed(problem, start.shape.density, start.mode)
    return settled, start if settled is problem else approximate(settled, settings)


def _check_size(problem: Problem, draws: int) -> None:
    model, days = problem.model, problem.timeline.days + 1
    size = trace_bytes(problem, draws)
    if size > _LARGEST_TRACE:
        raise InputError(
            f"{draws:,} draws of {model.name} over {days:,} days would take {size / 1e9:.0f} GB, and the limit is "
            f"{_LARGEST_TRACE / 1e9:.0f} GB. Lower {option('draws')}, or fit fewer days"
            f"{' or coarser bands' * bool(model.strata)}."
        )


def fit_problem(problem: Problem, method: str, settings: Settings) -> FittedModel:
    check_chance_options(problem.stochastic, settings.particles, method)
    _check_size(problem, 1 if method == "lsq" else settings.chains * settings.draws)
    began = time.perf_counter()
    with progress_lines(problem.model.name, settings.progress):
        if problem.stochastic:
            with threadpool_limits(1):
                method, found = PARTICLE_MCMC, particle_mcmc(problem, settings)
        else:
            problem, found = estimate(problem, method, settings)
        return fitted_model(problem, found, method, settings, time.perf_counter() - began)


def fitted_model(
    problem: Problem, found: Estimate, method: str, settings: Settings, seconds: float
) -> FittedModel:
    """From an estimate that took so many seconds."""
    began = time.perf_counter() - seconds
    now_doing("solving the model for every draw")
    trace = build_trace(problem, found, settings.rng("trace"))
    contradictions = verified(problem.model, problem.timeline, trace, flatten(found.inputs))
    is_in_doubt = any(note.code == "surge_or_backlog" for note in found.warnings)
    options = {key: value for key, value in asdict(settings).items() if key not in ("seed", "progress")}
    details = {
        "seconds": time.perf_counter() - began,
        "versions": dict(library_versions()),
        "settings": options,
        "latest_day": latest_day(problem, trace["posterior"].to_dataset(), is_in_doubt),
    }
    warnings = (*found.warnings, *contradictions, *problem.notes, *problem.data.notes)
    model, data, timeline = problem.model, problem.data, problem.timeline
    return FittedModel(model, data, timeline, trace, method, settings.seed, warnings, details | found.details)
