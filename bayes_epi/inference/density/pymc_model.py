"""The PyMC model: priors, then the ODE op, then likelihoods, with a variable for each parameter and stream."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes_epi.dynamics.ode.op import SolverAddress, predictions
from bayes_epi.errors import InputError
from bayes_epi.formulas.expression import slots, symbols_in
from bayes_epi.inference.density.prior_terms import prior_variable
from bayes_epi.inference.gradient_check import require_gradient
from bayes_epi.inference.joint import AnyProblem, JointProblem, Part, learnt_together, parts_of
from bayes_epi.inference.problem import Problem
from bayes_epi.model import Model, Prior, load_model
from bayes_epi.model.dependent_priors import DependentPrior
from bayes_epi.model.pooling import with_pooling
from bayes_epi.observation.censoring import Bounds
from bayes_epi.observation.likelihood import Likelihood
from bayes_epi.observation.tensors import as_tensor, log_likelihood_tensor
from bayes_epi.series import Data


def _type_of(likelihood: Likelihood) -> str:
    return "int64" if likelihood.counts else "float64"


def _observe(
    name: str, likelihood: Likelihood, bounds: Bounds | None, predicted: list[Any], **options: Any
) -> None:
    if not bounds and (own := likelihood.pymc_distribution(pm, *predicted)):
        distribution, arguments = own
        distribution(name, **arguments, **options)
        return
    logp, random = partial(log_likelihood_tensor, likelihood, bounds), partial(_random, likelihood)
    pm.CustomDist(name, *predicted, logp=logp, random=random, dtype=_type_of(likelihood), **options)


def _random(
    likelihood: Likelihood, expected: Any, *noise: Any, rng: Any = None, size: Any = None
) -> np.ndarray:
    expected = np.broadcast_to(expected, size or np.shape(expected))
    return likelihood.draw(rng, expected, *noise).astype(_type_of(likelihood))


def _arguments(prior: Prior, parents: dict[str, Any]) -> dict[str, Any]:
    # PyMC 5 would hold a plain 3.0 in single precision.
    found: dict[str, Any] = {
        key: np.asarray(value, np.float64)
        for key, value in prior.arguments.items()
        if np.isfinite(value).all()
    }
    if isinstance(prior, DependentPrior):
        values = [*(pt.flatten(parents[each.name])[each.positions] for each in prior.parents), *prior.known]
        places, count = slots("k", [()] * len(values)), len(prior.parents)
        for key, formula in prior.in_terms_of(places[:count], places[count:]).items():
            if not set(symbols_in([formula])).isdisjoint(places[:count]):
                found[key] = as_tensor(formula, values).reshape(prior.shape)
    return found


def to_pymc(
    model: Model | str | Mapping[str, Model | str],
    data: Data | pd.DataFrame | str | Mapping[str, Data] | None = None,
) -> pm.Model:
    """The model and data as a plain `pm.Model`, with the same density as the one that `fit` samples.

    An unset `autocorrelation` counts as false. For the lasting errors that a fit found, give that fit's `model`.

    Args:
        model: A model, the path of a model file or the name of a built-in model. For a joint fit, it may also be
            a dictionary with each group's own model.
        data: `Data`, or anything that `read_data` reads. By default, the model's own data set. A dictionary of
            `Data` by group gives the joint model, with what the model's `pooled` and `shared` say.

    Returns:
        The PyMC model, with a variable for each estimated input and each stream. A group's own are named like
        `R0 in Italy`.

    >>> with to_pymc("boarding_school") as model:
    ...     sorted(variable.name for variable in model.free_RVs)
    ['beta', 'gamma', 'in_bed_overdispersion']
    """
    problem = _problem_of(model, data)
    parts = parts_of(problem)
    endings = [f" in {name}" for name in problem.regions] if isinstance(problem, JointProblem) else [""]
    for part in parts:
        part.problem.check_likelihoods()
        require_gradient(part.problem)
    # The solver and its gradient need double precision, whatever the user's PyTensor settings.
    with pytensor.config.change_flags(floatX="float64"), pm.Model() as built:
        for part, ending in zip(parts, endings, strict=True):
            _add_streams(built, part.problem, _add_priors(built, part), ending)
    return built


def _problem_of(model: Any, data: Any) -> AnyProblem:
    is_by_group = isinstance(data, Mapping) and all(isinstance(each, Data) for each in data.values())
    if isinstance(model, Mapping) and not (is_by_group and model.keys() == data.keys()):
        raise InputError("With a model for each group, give a dictionary of Data with the same names.")
    if not (is_by_group and data):
        return Problem.of(model, data)
    models = model if isinstance(model, Mapping) else dict.fromkeys(data, load_model(model))
    regions = {
        str(name): Problem.of(with_pooling(load_model(models[name])), own, learn=False)
        for name, own in data.items()
    }
    return JointProblem.of(learnt_together(regions))


def _add_priors(built: pm.Model, part: Part) -> dict[str, Any]:
    """A group's free inputs, by its own names. Those that an earlier group shares with it are there already."""
    problem, variables = part.problem, part.problem.model.variables
    groups = {name: labels for name, labels in variables.input_groups.items() if name != "weekday"}
    built.add_coords(groups)
    free: dict[str, Any] = {}
    for name in sorted(problem.priors, key=lambda name: len(variables.with_parents([name]))):
        prior, whole_name = problem.priors[name], part.names[name]
        if whole_name not in built.named_vars:
            named = [each if each in groups else None for each in problem.free.variables[name].dimensions]
            dims = {"dims": named} if named and all(named) else {"shape": problem.free.shape(name)}
            prior_variable(pm, prior.family, whole_name, **_arguments(prior, free), **dims)
        free[name] = built[whole_name]
    return free


def _add_streams(built: pm.Model, problem: Problem, free: Mapping[str, Any], ending: str) -> None:
    count, first = sum(map(len, problem.rows)), 0
    # The op gives every row's expected value, then every row's first noise parameter, and so on.
    predicted = predictions(
        SolverAddress(problem.solver)(), pt.concatenate([pt.flatten(free[name]) for name in problem.priors])
    )
    for rows in problem.rows:
        likelihood, y = problem.model.likelihood(rows.stream), problem.observed[rows.stream]
        starts, first = first + count * np.arange(1 + len(likelihood.noise)), first + len(rows)
        own = [*(predicted[start : start + len(rows)] for start in starts), *rows.context(problem.model)]
        name = (rows.stream if rows.stream not in problem.priors else f"{rows.stream}_observed") + ending
        built.add_coord(f"{name}_date", problem.timeline.labels(rows.last))
        observed = np.floor(y) if likelihood.counts else y
        _observe(name, likelihood, rows.bounds, own, observed=observed, dims=f"{name}_date")
