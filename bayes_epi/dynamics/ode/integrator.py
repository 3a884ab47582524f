"""Chooses steps to meet a tolerance, keeps a tape of them, and replays the tape for derivatives.

Steps adapt to a tolerance but never cross midnight, since coefficients may jump there and results are
daily. The rest of a day is cut into equal steps, so step sizes stay put under small changes of the
parameters and differentiating the steps taken (a discrete adjoint) gives the exact gradient.
A step also ends where a switch changes, which `events.py` finds.

A row of the trajectory is the state at the end of a day, then each flow's total over that day. Totals
restart from zero daily: differences of a running total would lose a small count beside a large one.

Like the steps, the loops over them close over one model's rates and sizes, so that the state can stay in registers.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_epi.compiler.cache import digest, for_lanes, machine_code, source_digest
from bayes_epi.compiler.codegen import Mode, Stage
from bayes_epi.compiler.intrinsics import (
    add_multiple,
    at,
    call,
    clear,
    copy,
    dot,
    kernel,
    separate_kernel,
    stack_like,
)
from bayes_epi.compiler.lanes import highest, larger, largest_size, scalars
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
from bayes_epi.dynamics.ode import step
from bayes_epi.dynamics.ode.events import held_in, held_outcomes
from bayes_epi.dynamics.ode.step import DAY, EVENT_STATE, LENGTH, RELATIVE_ERROR, START

# A step this short is taken whatever its error, to get across a point at which a rate is not smooth.
MIN_STEP = 1e-9
# As shares of the initial population: what counts as nobody, and what counts as below zero.
NOBODY, BELOW_ZERO = 1e-14, -1e-11


# Steps are planned for this share of the error that is allowed, so that few have to be taken again.
_AIM = 0.9**5
_VERSION = source_digest(
    *(f"dynamics/{name}.py" for name in ("layout", "ode/events", "ode/integrator", "ode/step"))
)


@kernel
def _fault(plan: Any, work: Any, day: int, population: float) -> int:
    """Of the first compartment that is below zero at the end of a day."""
    state = at(work, plan.trajectory + day * (plan.n_states + plan.n_flows))
    for i in range(plan.n_states):
        shortfall = highest(BELOW_ZERO * population - state[i])
        if not shortfall <= 0:
            scalars(work)[FAILED_COMPARTMENT] = i
            return NEGATIVE if shortfall > 0 else BLEW_UP
    return SOLVED


@kernel
def _pieces(left: float, guess: float, longest: float, h: float, error: float) -> float:
    """Into how many equal steps to cut the rest of a day, after one of length `h` had this error.

    The guess is usually right. The processor then starts on the next step before the error of the last is known.
    """
    error_of_one = error * (left / h) ** 5
    is_enough = error_of_one <= _AIM * guess**5 and left <= longest * guess
    if is_enough and (error_of_one > _AIM * (guess - 1) ** 5 or left > longest * (guess - 1)):
        return guess
    growth = min(max((_AIM / (error + 1e-30)) ** 0.2, 0.2), 5.0)
    return max(np.ceil(left / min(max(h * growth, MIN_STEP), longest) - 1e-9), 1.0)


@kernel
def _record(plan: Any, work: Any, index: int, tape_steps: int) -> Any:
    """Records past the tape's capacity are counted, but all go to one spare place."""
    spare = plan.scratch + plan.n_states + plan.n_flows
    return at(work, plan.tape + index * plan.record_size if index < tape_steps else spare)


def _value(rates: Any, n: int, width: int, has_switches: bool) -> Callable[..., int]:
    take_step, n_slopes = separate_kernel(step.value(rates, n, width)), 7 * width

    @kernel
    def is_below_zero(state: Any, population: float) -> bool:
        shortfalls = stack_like(state, n)
        for i in range(n):
            shortfalls[i] = larger(0.0, BELOW_ZERO * population - state[i])
        return largest_size(shortfalls, n) > 0

    def integrate(address: int, work: Any, tape_steps: int) -> int:
        """Fill the trajectory."""
        plan = plan_at(address, 0)
        k, row, slopes = at(work, plan.constants), stack_like(work, width), stack_like(work, n_slopes)
        new = at(work, plan.scratch) if has_switches else stack_like(work, width)
        clear(row, width)
        copy(row, k, n)
        copy(at(work, plan.trajectory), row, width)
        population = 1e-100
        for i in range(n):
            population += abs(row[i])
        scalars(work)[FAILED_DAY] = 0
        status, nobody = SOLVED, stack_like(work, 1)
        if is_below_zero(row, population):
            status = _fault(plan, work, 0, population)
        nobody[0] = NOBODY * population
        steps, last_length, last_error, first_pieces, has_slope = 0, plan.max_step, 0.0, 1.0, False
        for day in range(1, plan.days + 1):
            if status != SOLVED:
                break
            scalars(work)[FAILED_DAY] = day
            c = at(work, plan.daily + day * plan.n_daily)
            clear(at(row, n), width - n)
            if has_switches:
                call(plan.begin_day, (address, work, day, row))
            left, attempts, pieces = 1.0, 0, first_pieces
            has_slope &= plan.n_daily == 0
            while status == SOLVED and left > 0:
                record = _record(plan, work, steps, tape_steps)
                pieces = _pieces(left, pieces, plan.max_step, last_length, last_error)
                h, first_pieces = left / pieces, pieces if left == 1 else first_pieces
                head = scalars(record)
                head[DAY], head[START], head[LENGTH] = day, day - left, h
                if has_switches:
                    copy(held_in(plan, record), held_outcomes(plan, work), plan.n_switches)
                take_step(record, row, new, k, c, plan.tolerance, nobody, slopes, has_slope)
                error, has_slope = head[RELATIVE_ERROR], not has_switches
                # The rest of a day after an event may be short, and its small error then says nothing.
                if error > 0.5 or not has_switches or h >= last_length / 2:
                    last_length, last_error = h, error
                if error <= 1 or h <= MIN_STEP:
                    if has_switches:
                        status = call(plan.find_event, (address, work, record, row, left, nobody))
                    elif not error < math.inf:
                        status = BLEW_UP
                    if status == BLEW_UP:
                        break
                    copy(row, new, width)
                    copy(slopes, at(slopes, 6 * width), width)
                    steps, left, pieces = steps + (error < math.inf), left - head[LENGTH], pieces - 1
                attempts += status != CROSSING
                while has_switches and status == CROSSING:
                    record = _record(plan, work, steps, tape_steps)
                    status, steps = call(plan.cross, (address, work, record, row, day, left)), steps + 1
                if status == SOLVED and left > 0 and attempts == MAX_ATTEMPTS_A_DAY:
                    status = TOO_FAST
            copy(at(work, plan.trajectory + day * width), row, width)
            if status == SOLVED and is_below_zero(row, population):
                status = _fault(plan, work, day, population)
        scalars(work)[STEPS] = steps
        return status

    return integrate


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
        by_state = at(d, plan.scratch)
        _differentiate_level(plan, plan.level_reverse, record, work, d, d_level, by_state)
        add_multiple(d_state, 1.0, by_state, n)


@kernel
def _event_forward(plan: Any, record: Any, work: Any, d: Any, d_row: Any) -> None:
    jump, d_level = _jump(plan, record), stack_like(work, 1)
    _differentiate_level(plan, plan.level_forward, record, work, d, d_level, d_row)
    for i in range(plan.n_states + plan.n_flows):
        if jump[i] != 0:
            d_row[i] += jump[i] * d_level[0]


def _reverse(rates: Any, n: int, width: int, has_switches: bool) -> Callable[..., int]:
    step_back = separate_kernel(step.reverse(rates, n, width))

    def integrate_reverse(address: int, work: Any, d: Any) -> int:
        """Carry derivatives by the trajectory back to the constants and the daily coefficients."""
        plan = plan_at(address, 0)
        k, d_k, d_state = at(work, plan.constants), at(d, plan.constants), stack_like(work, n)
        clear(d_state, n)
        day = plan.days + 1
        for index in range(int(scalars(work)[STEPS]) - 1, -1, -1):
            record = at(work, plan.tape + index * plan.record_size)
            if scalars(record)[DAY] < day:
                day -= 1
                add_multiple(d_state, 1.0, at(d, plan.trajectory + day * width), n)
            d_row, c = at(d, plan.trajectory + day * width), plan.daily + day * plan.n_daily
            if has_switches and scalars(record)[LENGTH] == 0:
                _event_reverse(plan, record, work, d, d_state, d_row)
            else:
                step_back(record, d_state, d_row, k, at(work, c), d_k, at(d, c))
        for i in range(n):
            d_k[i] += d_state[i] + d[plan.trajectory + i]
        return 0

    return integrate_reverse


def _forward(rates: Any, n: int, width: int, has_switches: bool) -> Callable[..., int]:
    step_on = separate_kernel(step.forward(rates, n, width))

    def integrate_forward(address: int, work: Any, d: Any) -> int:
        """Carry derivatives of the constants and the daily coefficients on to the trajectory."""
        plan = plan_at(address, 0)
        k, d_k, d_row = at(work, plan.constants), at(d, plan.constants), at(d, plan.trajectory)
        copy(d_row, d_k, n)
        day = 0
        for index in range(int(scalars(work)[STEPS])):
            record = at(work, plan.tape + index * plan.record_size)
            if scalars(record)[DAY] > day:
                day, d_row = day + 1, at(d_row, width)
                copy(d_row, at(d_row, -width), n)
            c = plan.daily + day * plan.n_daily
            if has_switches and scalars(record)[LENGTH] == 0:
                _event_forward(plan, record, work, d, d_row)
            else:
                step_on(record, d_row, k, at(work, c), d_k, at(d, c))
        return 0

    return integrate_forward


_LOOPS = {"value": (_value, "ipi"), "reverse": (_reverse, "ipp"), "forward": (_forward, "ipp")}


def integrator_address(rates: Stage, mode: Mode, has_switches: bool = False, has_lanes: bool = False) -> int:
    """The integrator, or one of its derivatives, with a model's rates compiled into it."""
    (make, signature), sizes = _LOOPS[mode], (rates.y_size, rates.size)
    key = digest(rates.key(mode), sizes, has_switches, _VERSION)
    return machine_code(
        key,
        for_lanes(signature, has_lanes),
        lambda: make(rates.kernel(mode), *sizes, has_switches),
        rates.has_loops,
    ).address


def step_address(rates: Stage) -> int:
    sizes = rates.y_size, rates.size
    key = digest("step", rates.key("value"), sizes, _VERSION)
    return machine_code(
        key, "pppppfp", lambda: step.alone(rates.kernel("value"), *sizes), rates.has_loops
    ).address
