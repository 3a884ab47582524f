"""Whether the latest reports have come faster or more slowly than the earlier ones led one to expect.

A change of pace raises every share to one power: below 1 when reporting has sped up, and above 1 when it has
slowed. One number needs few cases, so it shows within days, while the shares themselves take weeks to follow.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The least sd of the power's logarithm from one ordinary cycle to the next.
_ORDINARY_CHANGE = 0.1
_MOST_CHANGE = 3.0


class Pace(NamedTuple):
    """The logarithm of the power, and its variance by chance."""

    log_power: float
    variance: float


def pace_of(before: np.ndarray, after: np.ndarray, expected_before: np.ndarray) -> Pace | None:
    """From the sums, by age, of rows in one version and in the next. None if no change was expected of them."""
    observed = np.log((before + 0.5) / (after + 0.5))
    expected = np.log((expected_before + 0.5) / (after + 0.5))
    larger_change = np.maximum(np.abs(after - before), np.abs(after - expected_before))
    precision = (np.minimum(before, expected_before) + 0.5) * (after + 0.5) / (larger_change + 1)
    information = float(precision @ expected**2)
    if information < 1:
        return None
    power = np.clip(precision @ (expected * observed) / information, 1 / _MOST_CHANGE, _MOST_CHANGE)
    return Pace(float(np.log(power)), 1 / (information * min(power, 1) ** 2))


def lasting_change(paces: Sequence[Pace | None], latest: int) -> float:
    """The log power in the `latest` of these cycles, which come first, less what chance and ordinary scatter explain.

    It is that of the middle one of them, so that one holiday among several moves nothing.
    """
    newest = sorted(pace or Pace(0.0, 1.0) for pace in paces[:latest])
    middle = newest[len(newest) // 2]
    variance = max(middle.variance + _ORDINARY_CHANGE**2, _scatter(paces[latest:]))
    beyond_chance = max(middle.log_power**2 - variance, 0)
    return beyond_chance / middle.log_power if beyond_chance else 0.0


def _scatter(paces: Sequence[Pace | None]) -> float:
    """The variance of a cycle's log power, from the steps between cycles, so that a steady drift is not part of it."""
    steps = np.diff([pace.log_power for pace in paces if pace])
    return float(np.mean(steps**2) / 2) if len(steps) > 1 else 0.0
