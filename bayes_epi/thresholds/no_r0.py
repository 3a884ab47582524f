"""Models in which R0 at t = 0 has no meaning, because nobody is there yet or infection has not begun."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from bayes_epi.formulas.dimensions import shape_of
from bayes_epi.formulas.expression import TIME, Node, evaluate, symbols_in
from bayes_epi.thresholds.next_generation import largest_eigenvalue
from bayes_epi.thresholds.outset import Outset
from bayes_epi.thresholds.roles import Roles
from bayes_epi.thresholds.system import System

Point = dict[Node, np.ndarray | float]

# How far ahead to look for transmission when there are no data to say.
DAYS = 1000
# Transmission has not begun if it is below this share of what it becomes, and too low to spread.
_NOT_BEGUN = 0.1
# The same where R0 sets the rate, so that it is never too low.
_NOT_BEGUN_AT_ANY_LEVEL = 0.01

_BEFORE_INTRODUCTION = (
    "R0 has no meaning at t = 0, because transmission is off then and begins later. Leave transmission on "
    'throughout, start with nobody infected, and let infections arrive, as in rate = "1 if t > tau else 0".'
)
_UNDEFINED = (
    "R0 has no meaning at t = 0, because with nobody infected its formula is 0/0. Make each infection rate "
    "proportional to the infected, and divide only by numbers that cannot be zero."
)
_NOBODY = (
    "R0 has no meaning at t = 0, because nobody is in {} then. "
    "Start the model when the population is there, and give its size under [compartments]."
)


def why_no_r0(
    roles: Roles, outset: Outset, signals: Mapping[str, Any] | None = None, days: int = DAYS
) -> str | None:
    """The reason and the remedy, or None if R0 has a meaning. `signals` are their values at t = 0, if known."""
    course = list(chain(*outset.course))
    leaves = symbols_in(course)
    changes = any(leaf.kind in ("time", "signal") for leaf in leaves)
    is_set_by_r0 = any(leaf.kind == "unknown" for leaf in leaves)
    first: Point = {leaf: outset.usual(leaf) for leaf in leaves if leaf is not TIME}
    if signals is not None:
        first |= {leaf: signals[leaf.name] for leaf in leaves if leaf.kind in ("signal", "first_signal")}
    first |= _likely_inputs(roles.system, leaves)

    def radius(point: Point) -> np.ndarray:
        """As (time, trial of the inputs)."""
        return np.atleast_2d(largest_eigenvalue(evaluate(course, point.__getitem__)))

    (r0,) = radius(first | {TIME: 0.0})
    if not (r0 > 0).any() and (empty := _empty_groups(roles.naive, outset)):
        return _NOBODY.format(", ".join(empty))
    is_low = np.logical_or(~(r0 >= 1), is_set_by_r0)
    if changes and is_low.any():
        later = [radius(point).max(axis=0) for point in _later(roles.system, first, days)]
        highest = np.nan_to_num(np.broadcast_arrays(*later), posinf=0).max(axis=0)
        share = _NOT_BEGUN_AT_ANY_LEVEL if is_set_by_r0 else _NOT_BEGUN
        is_early = is_low & (np.nan_to_num(r0) < share * highest)
        # Where R0 sets a rate the answer is an error, which the far end of a prior does not justify.
        if is_early[0] if is_set_by_r0 else is_early.any():
            return _BEFORE_INTRODUCTION
    return _UNDEFINED if np.isnan(r0).all() else None


def _empty_groups(names: list[str], outset: Outset) -> list[str]:
    sizes = evaluate([outset.state[name] for name in names], outset.usual)
    return [name for name, size in zip(names, sizes, strict=True) if not size.sum() > 0]


def _likely_inputs(system: System, leaves: list[Node]) -> Point:
    """The model's own values, and then each estimated input in turn at both ends of its prior's 95% interval."""
    estimated = [leaf for leaf in leaves if leaf in system.quantiles]
    trials: Point = {}
    for i, leaf in enumerate(estimated):
        values = np.full((1 + 2 * len(estimated), *shape_of(leaf.dims)), system.usual(leaf))
        values[2 * i + 1] = system.quantiles[leaf](0.025)
        values[2 * i + 2] = system.quantiles[leaf](0.975)
        trials[leaf] = values
    return trials


def _later(system: System, first: Point, days: int) -> list[Point]:
    """Later times: with the signals as they are at first, and as each dated change or series comes into force."""
    points = [first | {TIME: np.geomspace(1, days, 30)[:, None]}]
    for leaf, highest in system.later.items():
        if leaf in first:
            points.append(points[-1] | {leaf: highest})
    return points
