"""Checks the solver's error on the draws themselves, against a far stricter solution."""

import numpy as np

from bayes_epi.inference.joint import AnyProblem, parts_of
from bayes_epi.inference.problem import Problem
from bayes_epi.model.variables import Draws

# The largest relative error allowed in any expected value of the data.
MAX_SOLVER_ERROR = 1e-4
_SPREAD_DRAWS = 100


def solver_error(problem: AnyProblem, draws: Draws) -> float:
    """The worst relative error, over draws spread through the sample and those at each parameter's extremes."""
    parts = parts_of(problem)
    spread = max(_SPREAD_DRAWS // len(parts), 10)
    return max(_solver_error(part.problem, part.own(draws), spread) for part in parts)


def _solver_error(problem: Problem, draws: Draws, spread: int) -> float:
    count = len(next(iter(draws.values())))
    walks = problem.model.variables.walks
    columns = [values.reshape(count, -1) for name, values in draws.items() if name not in walks]
    extremes = [draw for values in columns for end in (np.argmin, np.argmax) for draw in end(values, axis=0)]
    chosen = np.unique(np.concatenate([np.linspace(0, count - 1, spread), extremes]).astype(int))
    some = {name: values[chosen] for name, values in draws.items()}
    strict = problem.solver_for((), problem.tolerance / 1000, max_step=0.25, is_lean=True)
    used, reference = problem.lean_solver.run(some).expected(), strict.run(some).expected()
    errors = []
    for stream, exact in reference.items():
        # A value below a ten-thousandth of the stream's largest is held to that absolute error.
        scale = np.maximum(np.abs(exact), 1e-4 * np.abs(exact).max(axis=1, keepdims=True) + 1e-300)
        errors.append(np.nan_to_num(np.abs(used[stream] - exact) / scale, nan=np.inf).max())
    return float(min(max(errors), 1e300))


def chatter_nearby(problem: AnyProblem, draws: Draws) -> str | None:
    """A warning if the solution sticks to a threshold just beyond the estimate.

    A fit takes such values to be impossible. They are not, so they would hold it back like a bound that nobody set.
    """
    return next(filter(None, (_chatter(part.problem, part.own(draws)) for part in parts_of(problem))), None)


def _chatter(problem: Problem, draws: Draws) -> str | None:
    if not problem.lean_solver.plan["levels_read_state"]:
        return None
    rng, count = np.random.default_rng(0), len(next(iter(draws.values())))
    chosen, nearby = np.linspace(0, count - 1, _SPREAD_DRAWS).astype(int), {}
    for name, values in draws.items():
        reach = values.std(axis=0) / 2 if count > 1 else np.abs(values) / 100
        nearby[name] = values[chosen] + reach * rng.normal(size=values[chosen].shape)
    solution = problem.solver.run(nearby)
    if not solution.chatters.any():
        return None
    cause = solution.failure(int(np.argmax(solution.chatters)))
    return f"The fit was held back by values close to it that cannot be solved. {cause}"
