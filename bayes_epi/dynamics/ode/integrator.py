"""Chooses steps to meet a tolerance, keeps a tape of them, and replays the tape for derivatives.

Steps adapt to a tolerance but never cross midnight, since coefficients may jump there and results are
daily. The rest of a day is cut into equal steps, so step sizes stay put under small changes of the
parameters and differentiating the steps taken (a discrete adjoint) gives the exact gradient.
A step also ends where a switch changes, which `events.py` finds.

A row of the trajectory is the state at the end of a day, then each flow's total over that day. Totals
restart from zero daily: differences of a running total would lose a small count beside a large one.
"""

import math
from typing import Any

import numpy as np

from bayes_epi.compiler.intrinsics import add_multiple, at, call, clear, copy, dot, kernel, stack_like
from bayes_epi.compiler.lanes import highest, scalars
from bayes_epi.dynamics.layout import (
    BLEW_UP,
    CROSSING,
    FAILED_COMPARTMENT,
    FAILED_DAY,
    MAX_ATTEMPTS_A_DAY,
    NEGATIVE,
    SOLVED,
    STEPS,
    TOO_FAST,
    plan_at,
)
from bayes_epi.dynamics.ode.events import held_in, held_outcomes
from bayes_epi.dynamics.ode.step import DAY, EVENT_STATE, LENGTH, RELATIVE_ERROR, START

# A step this short is taken whatever its error, to get across a point at which a rate is not smooth.
MIN_STEP = 1e-9
# As shares of the initial population: what counts as nobody, and what counts as below zero.
NOBODY, BELOW_ZERO = 1e-14, -1e-11


@kernel
def _check_state(plan: Any, work: Any, state: Any, population: float) -> int:
    for i in range(plan.n_states):
        shortfall = highest(BELOW_ZERO * population - state[i])
        if not shortfall <= 0:
            scalars(work)[FAILED_COMPARTMENT] = i
            return NEGATIVE if shortfall > 0 else BLEW_UP
    return SOLVED


@kernel
def _record(plan: Any, work: Any, index: int, tape_steps: int) -> Any:
    """Records past the tape's capacity are counted, but all go to one spare place."""
    spare = plan.scratch + plan.n_states + plan.n_flows
    return at(work, plan.tape + index * plan.record_size if index < tape_steps else spare)


@kernel
def integrate(address: int, work: Any, tape_steps: int) -> int:
    """Fill the trajectory."""
    plan = plan_at(address, 0)
    n, width = plan.n_states, plan.n_states + plan.n_flows
    k, row, new = at(work, plan.constants), at(work, plan.trajectory), at(work, plan.scratch)
    clear(row, width)
    copy(row, k, n)
    population = 1e-100
    for i in range(n):
        population += abs(row[i])
    scalars(work)[FAILED_DAY] = 0
    status = _check_state(plan, work, row, population)
    steps, wanted, nobody, has_switches = 0, plan.max_step, stack_like(work, 1), plan.n_switches > 0
    nobody[0] = NOBODY * population
    for day in range(1, plan.days + 1):
        if status != SOLVED:
            break
        scalars(work)[FAILED_DAY] = day
        c, row = at(work, plan.daily + day * plan.n_daily), at(row, width)
        for i in range(width):
            row[i] = row[i - width] if i < n else 0.0
        if has_switches:
            call(plan.begin_day, (address, work, day, row))
        left, attempts = 1.0, 0
        while status == SOLVED and left > 0:
            record = _record(plan, work, steps, tape_steps)
            pieces = 1.0 if wanted >= left else np.ceil(left / wanted - 1e-9)
            h = left / pieces
            head = scalars(record)
            head[DAY], head[START], head[LENGTH] = day, day - left, h
            if has_switches:
                copy(held_in(plan, record), held_outcomes(plan, work), plan.n_switches)
            call(plan.rates_value, (record, row, new, k, c, plan.tolerance, nobody))
            error = head[RELATIVE_ERROR]
            if error <= 1 or h <= MIN_STEP:
                if has_switches:
                    status = call(plan.find_event, (address, work, record, row, left, nobody))
                elif not error < math.inf:
                    status = BLEW_UP
                if status == BLEW_UP:
                    break
                copy(row, new, width)
                steps, left = steps + (error < math.inf), left - head[LENGTH]
            attempts += status != CROSSING
            while status == CROSSING:
                record = _record(plan, work, steps, tape_steps)
                status, steps = call(plan.cross, (address, work, record, row, day, left)), steps + 1
            if status == SOLVED and left > 0 and attempts == MAX_ATTEMPTS_A_DAY:
                status = TOO_FAST
            # A good step says nothing new if it is as long as it can be, or is the rest of a day after an event.
            is_remnant = has_switches and h < wanted / 2
            if error > 0.5 or (h < plan.max_step and not is_remnant):
                growth = min(max(0.9 * (error + 1e-30) ** -0.2, 0.2), 5.0)
                wanted = min(max(h * growth, MIN_STEP), plan.max_step)
        if status == SOLVED:
            status = _check_state(plan, work, row, population)
    scalars(work)[STEPS] = steps
    return status


@kernel
def _differentiate_level(
    plan: Any, function: int, record: Any, work: Any, d: Any, d_level: Any, d_state: Any
) -> None:
    """A derivative of the level that crossed its threshold in an event."""
    y, k, c = at(record, EVENT_STATE), plan.constants, plan.daily + int(scalars(record)[DAY]) * plan.n_daily
    values = (scalars(record)[START], y, at(work, k), at(work, c))
    call(function, values + (d_level, d_state, at(d, k), at(d, c), held_in(plan, record)))  # noqa: RUF005


@kernel
def _jump(plan: Any, record: Any) -> Any:
    return at(record, EVENT_STATE + plan.n_states + 1)


@kernel
def _event_reverse(plan: Any, record: Any, work: Any, d: Any, d_state: Any, d_row: Any) -> None:
    n, jump, d_level = plan.n_states, _jump(plan, record), stack_like(work, 1)
    d_level[0] = dot(jump, d_state, n) + dot(at(jump, n), at(d_row, n), plan.n_flows)
    if highest(abs(d_level[0])) != 0:
        by_state = at(d_state, n)
        _differentiate_level(plan, plan.level_reverse, record, work, d, d_level, by_state)
        add_multiple(d_state, 1.0, by_state, n)


@kernel
def _event_forward(plan: Any, record: Any, work: Any, d: Any, d_row: Any) -> None:
    jump, d_level = _jump(plan, record), stack_like(work, 1)
    _differentiate_level(plan, plan.level_forward, record, work, d, d_level, d_row)
    for i in range(plan.n_states + plan.n_flows):
        if jump[i] != 0:
            d_row[i] += jump[i] * d_level[0]


@kernel
def integrate_reverse(plan: Any, work: Any, d: Any) -> None:
    """Carry derivatives by the trajectory back to the constants and the daily coefficients."""
    n, width = plan.n_states, plan.n_states + plan.n_flows
    k, d_k, d_state = at(work, plan.constants), at(d, plan.constants), at(d, plan.scratch)
    day = plan.days + 1
    for step in range(int(scalars(work)[STEPS]) - 1, -1, -1):
        record = at(work, plan.tape + step * plan.record_size)
        if scalars(record)[DAY] < day:
            day -= 1
            add_multiple(d_state, 1.0, at(d, plan.trajectory + day * width), n)
        d_row, c = at(d, plan.trajectory + day * width), plan.daily + day * plan.n_daily
        if scalars(record)[LENGTH] > 0:
            call(plan.rates_reverse, (record, d_state, d_row, k, at(work, c), d_k, at(d, c)))
        else:
            _event_reverse(plan, record, work, d, d_state, d_row)
    for i in range(n):
        d_k[i] += d_state[i] + d[plan.trajectory + i]


@kernel
def integrate_forward(plan: Any, work: Any, d: Any) -> None:
    """Carry derivatives of the constants and the daily coefficients on to the trajectory."""
    n, width = plan.n_states, plan.n_states + plan.n_flows
    k, d_k, d_row = at(work, plan.constants), at(d, plan.constants), at(d, plan.trajectory)
    copy(d_row, d_k, n)
    day = 0
    for step in range(int(scalars(work)[STEPS])):
        record = at(work, plan.tape + step * plan.record_size)
        if scalars(record)[DAY] > day:
            day, d_row = day + 1, at(d_row, width)
            copy(d_row, at(d_row, -width), n)
        c = plan.daily + day * plan.n_daily
        if scalars(record)[LENGTH] > 0:
            call(plan.rates_forward, (record, d_row, k, at(work, c), d_k, at(d, c)))
        else:
            _event_forward(plan, record, work, d, d_row)
