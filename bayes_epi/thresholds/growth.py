"""How fast new infections grow. Unlike Rt, the data show this directly, whatever the durations."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.calculus import pushforward
from bayes_epi.formulas.expression import ONE, TIME, Node, symbols_in, total
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.results import Result

GROWTH, LATEST_GROWTH, LATEST_DOUBLING = "infection_growth_rate", "growth_rate_latest", "doubling_time_latest"
_WEEK = 7


def growth_result(analysis: Analysis) -> Result | None:
    """The slope of the log of people's new infections; or, if the model names none, of its first stream.

    It includes the steady change of a walk or a series. The step down of a lockdown is no pace, and is left out.
    """
    system = analysis.system
    names = analysis.infections if analysis.knows_people else analysis.roles.infections
    followed = [system.flows[name].rate for name in names] or system.observed[:1]
    if not followed:
        return None
    level = total(sum_over(node, node.dims) for node in followed)
    changes: dict[Node, Node] = {TIME: ONE}
    for name, state in system.states.items():
        gained = total(flow.arriving for flow in system.flows.values() if flow.target == name)
        changes[state] = gained - total(flow.leaving for flow in system.flows.values() if flow.source == name)
    (slope,) = pushforward([level], changes)
    meaning = f"growth of {'new infections' if names else 'the first stream'}, per day"
    combine = _with_steady_changes if symbols_in([level], "signal") else _relative
    return Result(GROWTH, (slope, level), combine, ("date",), meaning, latest=LATEST_GROWTH)


def _relative(values: list[np.ndarray]) -> np.ndarray:
    """With no infections, nothing grows."""
    slope, level = values
    with np.errstate(all="ignore"):
        return np.where(level == 0, 0.0, slope / level)


def _with_steady_changes(values: list[np.ndarray]) -> np.ndarray:
    """Signals change from one day to the next. What that adds is taken as its median over the last week."""
    from scipy.ndimage import median_filter

    held, level = _relative(values), values[1]
    with np.errstate(all="ignore"):
        added = np.diff(np.log(level), axis=1) - (held[:, 1:] + held[:, :-1]) / 2
    added = np.pad(np.where(np.isfinite(added), added, 0), ((0, 0), (1, 0)))
    return held + median_filter(added, size=(1, _WEEK), origin=(0, _WEEK // 2), mode="constant")


def doubling_time(growth: ArrayLike) -> np.ndarray:
    """In days, and negative for halving."""
    with np.errstate(divide="ignore"):
        return math.log(2) / np.asarray(growth, float)


def doubling_interval(slowest: float, fastest: float) -> tuple[float, float]:
    """From an interval of growth rates. If that includes 0, no doubling time is too long, nor any halving time."""
    if slowest <= 0 <= fastest:
        return -math.inf, math.inf
    return float(doubling_time(fastest)), float(doubling_time(slowest))
