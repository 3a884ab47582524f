"""What only paths by chance can say: whether an outbreak dies out, and when, and whether it takes off."""

from collections.abc import Mapping

import numpy as np

from bayes_epi.errors import InputError
from bayes_epi.forecasting.intervals import date_interval
from bayes_epi.keywords import option
from bayes_epi.model import Model

# The new infections from which an outbreak is called major, unless a file of scenarios says otherwise.
MAJOR_OUTBREAK = 20


def can_die_out(model: Model, stochastic: bool) -> bool:
    return stochastic and bool(model.definition.infected)


def require_chance(model: Model, stochastic: bool) -> None:
    if not stochastic:
        raise InputError(f"Without chance, an outbreak never quite ends. Use {option('stochastic', True)}.")
    if not model.definition.infected:
        raise InputError(f"{model.name}: list the compartments of infected people as `infected`.")


def extinction(model: Model, curves: Mapping[str, np.ndarray], dates: np.ndarray) -> dict[str, object]:
    """The share of paths that end with no carrier of any kind and, among those, the first day of that last stretch."""
    is_empty = np.sum([curves[name] for name in model.variables.thresholds.carriers], axis=0) == 0
    empty_days = np.cumprod(is_empty[:, ::-1], axis=1).sum(axis=1)
    first = len(dates) - empty_days[empty_days > 0]
    return {"extinct": np.mean(empty_days > 0)} | date_interval(dates, first)
