"""Kernels for what comes before the simulator: inputs, random walks, signals, constants and daily coefficients."""

from typing import Any

from bayes_epi.compiler.intrinsics import at, call, copy, integers, kernel
from bayes_epi.compiler.lanes import like
from bayes_epi.dynamics.layout import link_at, walk_at


@kernel
def _shape_of(walk: Any, values: Any) -> tuple[float, float, float]:
    return values[walk.sd], values[walk.damping], values[walk.persistence]


@kernel
def _arrays_of(walk: Any, plan: Any, work: Any) -> tuple[Any, Any, Any]:
    """A walk's steps, and its trend and level at each knot."""
    knot = walk.first_knot
    return at(work, plan.values + walk.first_step), at(work, plan.trends + knot), at(work, plan.levels + knot)


@kernel
def _interpolate(plan: Any, work: Any) -> None:
    for i in range(plan.n_links):
        link = link_at(plan.links, i)
        work[plan.signals + link.cell] += link.weight * work[plan.levels + link.knot]


@kernel
def prepare(plan: Any, free: Any, work: Any) -> None:
    values, signals, k = at(work, plan.values), at(work, plan.signals), at(work, plan.constants)
    copy(values, like(work, plan.fixed_values), plan.n_values)
    for i in range(plan.n_free):
        values[integers(plan.free_slots)[i]] = free[i]
    for index in range(plan.n_walks):
        walk = walk_at(plan.walks, index)
        sd, damping, persistence = _shape_of(walk, values)
        step, trend, level = _arrays_of(walk, plan, work)
        level[0] = trend[0] = 0.0
        for i in range(walk.n_steps):
            trend[i + 1] = damping * trend[i] + sd * step[i]
            level[i + 1] = persistence * level[i] + trend[i + 1]
    copy(signals, like(work, plan.known_signals), (plan.days + 1) * plan.n_signals)
    _interpolate(plan, work)
    call(plan.constants_value, (0.0, work, values, signals, k))
    for day in range(plan.days + 1 if plan.n_daily else 0):
        c = at(work, plan.daily + day * plan.n_daily)
        call(plan.daily_value, (0.0, work, k, at(signals, day * plan.n_signals), c))


@kernel
def prepare_reverse(plan: Any, work: Any, d: Any, d_free: Any) -> None:
    values, signals, k = at(work, plan.values), at(work, plan.signals), at(work, plan.constants)
    d_values, d_signals, d_k = at(d, plan.values), at(d, plan.signals), at(d, plan.constants)
    for day in range(plan.days + 1 if plan.n_daily else 0):
        d_c, cell = at(d, plan.daily + day * plan.n_daily), day * plan.n_signals
        call(plan.daily_reverse, (0.0, work, k, at(signals, cell), d_c, d, d_k, at(d_signals, cell)))
    call(plan.constants_reverse, (0.0, work, values, signals, d_k, d, d_values, d_signals))
    for i in range(plan.n_links):
        link = link_at(plan.links, i)
        d[plan.levels + link.knot] += link.weight * d_signals[link.cell]
    for index in range(plan.n_walks):
        walk = walk_at(plan.walks, index)
        sd, damping, persistence = _shape_of(walk, values)
        step, trend, level = _arrays_of(walk, plan, work)
        d_level = d_trend = 0.0
        for i in range(walk.n_steps - 1, -1, -1):
            d_level = d[plan.levels + walk.first_knot + i + 1] + persistence * d_level
            d_trend = d_level + damping * d_trend
            d_values[walk.first_step + i] += d_trend * sd
            d_values[walk.sd] += d_trend * step[i]
            d_values[walk.damping] += d_trend * trend[i]
            d_values[walk.persistence] += d_level * level[i]
    for i in range(plan.n_free):
        d_free[i] = d_values[integers(plan.free_slots)[i]]


@kernel
def prepare_forward(plan: Any, work: Any, d: Any) -> None:
    values, signals, k = at(work, plan.values), at(work, plan.signals), at(work, plan.constants)
    d_values, d_signals, d_k = at(d, plan.values), at(d, plan.signals), at(d, plan.constants)
    for index in range(plan.n_walks):
        walk = walk_at(plan.walks, index)
        sd, damping, persistence = _shape_of(walk, values)
        step, trend, level = _arrays_of(walk, plan, work)
        d_sd, d_damping, d_persistence = _shape_of(walk, d_values)
        d_step, d_trend, d_level = _arrays_of(walk, plan, d)
        for i in range(walk.n_steps):
            d_trend[i + 1] = damping * d_trend[i] + d_damping * trend[i] + sd * d_step[i] + d_sd * step[i]
            d_level[i + 1] = persistence * d_level[i] + d_persistence * level[i] + d_trend[i + 1]
    _interpolate(plan, d)
    call(plan.constants_forward, (0.0, work, values, signals, d_k, d, d_values, d_signals))
    for day in range(plan.days + 1 if plan.n_daily else 0):
        d_c, cell = at(d, plan.daily + day * plan.n_daily), day * plan.n_signals
        call(plan.daily_forward, (0.0, work, k, at(signals, cell), d_c, d, d_k, at(d_signals, cell)))
