"""Turns an estimate into an ArviZ-readable tree. docs/saved-runs.md lists its groups."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from bayes_epi.dynamics import Chance, Solution, prior_draws, simulator
from bayes_epi.dynamics.needed import numbers_a_day
from bayes_epi.inference.density.prior_terms import log_prior
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.settings import Estimate
from bayes_epi.observation.censoring import log_likelihood

# A group, a variable, and its dimensions after the chain and the draw.
Key = tuple[str, str, tuple[str, ...]]
_TRAJECTORY_BYTES = 100e6
# With strata and more values than this, as draws times rows, those by row are kept in single precision.
_MOST_IN_DOUBLE = 10_000_000
_BY_ROW = ("expected", "log_likelihood", "posterior_predictive")


def flatten(inputs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From (chain, draw, ...) to (draw, ...)."""
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in inputs.items()}


def _computed(problem: Problem, solution: Solution, rng: np.random.Generator | None) -> dict[Key, np.ndarray]:
    model, found = problem.model, dict[Key, np.ndarray]()
    for name, result in model.variables.results.items():
        # A parameter's course that the data have no bearing on would only show its prior.
        estimated = model.variables.inputs_behind(result.formulas) & model.variables.priors.keys()
        is_idle = (
            result.role == "course" and result.path and estimated and estimated.isdisjoint(problem.priors)
        )
        is_bulky = result.role == "course" and len(result.dimensions) > 1 and not (estimated or result.latest)
        if result.role != "internal" and not (is_idle or is_bulky):
            found["posterior", name, result.dimensions] = solution.result(name)
    for name in (*model.compartments, *model.flows):
        dimensions = ("date", *model.variables.dimensions_of(name))
        # Single precision loses whole people from 17 million on, and forecasts carry on from hidden paths.
        precision = float if problem.stochastic else np.float32
        found["trajectories", name, dimensions] = solution.by_group(name).astype(precision)
    for rows, predicted in zip(problem.rows, solution.predicted().values(), strict=True):
        name, likelihood, dimensions = rows.stream, model.likelihood(rows.stream), (rows.dimension,)
        found["expected", name, dimensions] = predicted[0]
        if rng is not None:
            found["log_likelihood", name, dimensions] = log_likelihood(
                likelihood, problem.observed[name], rows.bounds, predicted
            )
            found["posterior_predictive", name, dimensions] = likelihood.draw(rng, *predicted)
    return found


def _thinning(problem: Problem, draws: int) -> int:
    """Trajectories by group are kept for every so many draws. The others can be solved again, unless by chance."""
    size = 4 * draws * (problem.timeline.days + 1) * numbers_a_day(problem.model)
    return math.ceil(size / _TRAJECTORY_BYTES) if problem.model.strata and not problem.stochastic else 1


def trace_bytes(problem: Problem, draws: int) -> float:
    """About how much memory a trace takes."""
    model, days = problem.model, problem.timeline.days + 1
    variables = model.variables
    courses = [item for item in variables.results.values() if item.role == "course"]
    kept = [
        c
        for c in courses
        if len(c.dimensions) == 1 or variables.inputs_behind(c.formulas) & variables.priors.keys()
    ]
    numbers = days * sum(len(variables.labels(course.name)) for course in kept) + 3 * sum(
        map(len, problem.rows)
    )
    # With chance they are in double precision, and the chains hold them too.
    trajectories = (
        (24 if problem.stochastic else 4)
        * days
        * numbers_a_day(model)
        * math.ceil(draws / _thinning(problem, draws))
    )
    return 8 * draws * numbers + trajectories


def build_trace(problem: Problem, estimate: Estimate, rng: np.random.Generator) -> xr.DataTree:
    model, timeline = problem.model, problem.timeline
    chains, draws = next(iter(estimate.inputs.values())).shape[:2]
    is_sample = chains * draws > 1
    inputs = flatten(estimate.inputs)
    if is_sample:
        # Where the data have no bearing the posterior is the prior, and it still widens R0 and forecasts.
        inputs = prior_draws(model, timeline, chains * draws, rng) | inputs
    pieces: dict[Key, list[np.ndarray]] = {
        ("posterior", name, item.dimensions): [inputs[name]]
        for name, item in model.variables.parameters.items()
        if name in estimate.inputs
    }
    computed: dict[Key, list[np.ndarray]] = defaultdict(list)
    every, first = _thinning(problem, chains * draws), 0
    is_large = model.strata and chains * draws * sum(map(len, problem.rows)) > _MOST_IN_DOUBLE
    hidden = Chance(0, since=timeline.days, hidden=flatten(estimate.paths))
    source = simulator(model, timeline, problem.rows, chance=hidden) if estimate.paths else problem.solver
    for solution in source.run_in_chunks(inputs):
        kept = np.arange(first, first := first + len(solution)) % draws % every == 0
        for key, values in _computed(problem, solution, rng if is_sample else None).items():
            precision = np.float32 if is_large and key[0] in _BY_ROW else None
            computed[key].append(values[kept] if key[0] == "trajectories" else np.array(values, precision))
    pieces |= computed
    pieces |= {("inputs", name, model.variables[name].dimensions): [v] for name, v in inputs.items()}
    for name, prior in problem.priors.items() if is_sample else ():
        pieces["log_prior", name, model.variables[name].dimensions] = [log_prior(prior, inputs[name], inputs)]
    pieces |= {("sample_stats", name, ()): [v.ravel()] for name, v in estimate.statistics.items()}

    labels: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws), "date": timeline.labels()}
    labels |= {dimension: list(groups) for dimension, groups in model.variables.groups.items()}
    labels |= {rows.dimension: timeline.labels(rows.last) for rows in problem.rows}
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for (group, name, dimensions), parts in pieces.items():
        values = np.concatenate(parts)
        parts.clear()
        groups[group][name] = (
            ("chain", "draw", *dimensions),
            values.reshape(chains, len(values) // chains, *values.shape[1:]),
        )
    groups["observed_data"] = {r.stream: ((r.dimension,), problem.observed[r.stream]) for r in problem.rows}
    datasets = {}
    for group, variables in groups.items():
        used = {dimension for dimensions, _ in variables.values() for dimension in dimensions}
        own = labels | {"draw": np.arange(0, draws, every)} if group == "trajectories" else labels
        datasets[group] = xr.Dataset(
            variables, {name: values for name, values in own.items() if name in used}
        )
    return xr.DataTree.from_dict(datasets)
