"""Lays a model's signals out on a timeline: the known ones as numbers, and walks as knots and weights."""

from dataclasses import dataclass

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.dynamics.timeline import Timeline
from bayes_epi.model import Model
from bayes_epi.model.scope import CalendarSignal, WalkSignal
from bayes_epi.model.variables import Packing
from bayes_epi.series.calendar import weekday


def known_values(signal: CalendarSignal, timeline: Timeline) -> np.ndarray:
    """The signal's value on each day, with any groups last."""
    t = np.arange(timeline.days + 1)
    times = np.array([np.inf if day is None else timeline.time_of(day, signal.place) for day in signal.days])
    if signal.kind == "between":
        return ((times[0] <= t) & (t <= times[1])).astype(float)
    if signal.kind == "day_of":
        return np.full(t.shape, times[0], float)
    if signal.kind == "weekday":
        # Without dates, day 0 counts as a Monday.
        number = timeline.start + t
        known = timeline.dated or timeline.day_zero is not None
        return (weekday(number + (timeline.day_zero or 0)) if known else number % 7).astype(float)
    if signal.kind == "days_before_last":
        seen = (day for name, day in timeline.last_seen.items() if split_name(name)[0] == signal.place)
        return (max(seen, default=-1) - t).astype(float)
    if signal.kind == "days_ahead":
        return np.maximum(t - timeline.last_observed, 0).astype(float)
    if signal.kind == "confirmed":
        return (~np.isin(t, timeline.unconfirmed.get(signal.place, []))).astype(float)
    if signal.interpolate:
        return signal.interpolated(t, times)
    return np.array(signal.values)[np.maximum(np.searchsorted(times, t, side="right") - 1, 0)]


@dataclass(frozen=True)
class Knots:
    """Day `day[i]` takes `weight[i]` of knot `knot[i]`. Knot 0 is zero, and each later one has a step."""

    # The t at which each step has its full effect.
    times: np.ndarray
    day: np.ndarray
    knot: np.ndarray
    weight: np.ndarray


def knots(signal: WalkSignal, timeline: Timeline) -> Knots:
    """Knots fall on the last day of data, so a longer timeline only adds steps after the fitted ones."""
    began, anchor = map(timeline.time_of, signal.span) if signal.span else (0, timeline.last_observed)
    # Days count from the walk's own beginning, which for a shared one may be before t = 0.
    every, days, anchor = signal.every, np.arange(timeline.days + 1), anchor - began
    t = days - began
    first = (anchor - (every + 1) // 2) % every + (every + 1) // 2
    first = min(first, anchor) if anchor else every
    times = np.concatenate([[0], np.arange(first, max(t[-1], first) + every, every)])
    position = np.interp(t, times, np.arange(len(times)))
    left = np.ceil(position).astype(np.int64) - 1
    u = position - left
    if signal.smooth:  # a cubic B-spline, with the walk as its coefficients
        weights = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
        weight, knot = np.column_stack(weights) / 6, left[:, None] + np.arange(-2, 2)
    else:
        weight, knot = np.column_stack([1 - u, u]), left[:, None] + np.arange(2)
    used = (knot > 0) & (weight > 0)
    return Knots(
        times[1:] + began, np.broadcast_to(days[:, None], knot.shape)[used], knot[used], weight[used]
    )


def packing_of(model: Model, timeline: Timeline) -> Packing:
    """All of a model's inputs. The timeline decides how many steps its walks have."""
    variables = model.variables
    sizes = {dimension: len(groups) for dimension, groups in variables.input_groups.items()}
    sizes |= {
        walk.steps.dimensions[-1]: len(knots(walk, timeline).times) for walk in variables.walks.values()
    }
    return Packing(variables.inputs, sizes)


def prior_draws(
    model: Model, timeline: Timeline, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Independent draws of every input that has a prior."""
    return packing_of(model, timeline).draw(count, rng)
