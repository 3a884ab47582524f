"""One step of Dormand and Prince's Runge-Kutta pair of orders 5 and 4, and its exact derivatives.

Each function here closes over one model's rates and sizes. With those known, the compiler unrolls the
loops and keeps the stages in registers, which is about three times faster than a step for all models.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_epi.compiler.intrinsics import at, copy, kernel, separate_kernel, stack, stack_like
from bayes_epi.compiler.lanes import LANES, as_lanes, larger, largest_size, scalars

# Row s gives stage s from the earlier ones. The last row is the step's result, and also a seventh stage.
TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
TIMES = TABLEAU.sum(axis=1)
_TIMES_IN_LANES = np.resize(TIMES, LANES)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_WEIGHTS, _ERROR_ROW = np.vstack([np.pad(TABLEAU, ((0, 0), (0, 1))), ERROR]), 7
# A step's record: its day, start, length and error, as `scalars`; then the states of its six stages.
DAY, START, LENGTH, RELATIVE_ERROR, STAGE_STATES = range(5)
# An event's record has length 0, and then the state, the switch's index and the jump. Both end with the held outcomes.
EVENT_STATE = STAGE_STATES


def _first_held(n: int, width: int) -> int:
    return max(STAGE_STATES + 6 * n, EVENT_STATE + n + 1 + width)


def record_size(n: int, width: int, n_switches: int) -> int:
    return _first_held(n, width) + n_switches


@kernel
def _times(record: Any) -> Any:
    """Each stage's, in lanes. They are kept just inside the day, or `t == 20` would hold at one stage and no other."""
    head, times = scalars(record), stack(LANES)
    day = head[DAY]
    for stage in range(LANES):
        time = larger(head[START] + _TIMES_IN_LANES[stage] * head[LENGTH], day - 1 + 1e-13 * day)
        times[stage] = -larger(-time, 1e-13 * day - day)
    return as_lanes(times)


@kernel
def _plus(total: float, h: float, weight: float, slopes: Any, place: int) -> float:
    return total + h * weight * slopes[place] if weight != 0 else total


@kernel
def _weighted(stage: int, start: float, h: float, slopes: Any, width: int) -> float:
    """Adds h times a row of the tableau times one component's slopes. Unused terms compile away.

    It is written out, because LLVM would put a loop's terms in the lanes that the groups should have.
    """
    total = _plus(start, h, _WEIGHTS[stage, 0], slopes, 0)
    total = _plus(total, h, _WEIGHTS[stage, 1], slopes, width)
    total = _plus(total, h, _WEIGHTS[stage, 2], slopes, 2 * width)
    total = _plus(total, h, _WEIGHTS[stage, 3], slopes, 3 * width)
    total = _plus(total, h, _WEIGHTS[stage, 4], slopes, 4 * width)
    total = _plus(total, h, _WEIGHTS[stage, 5], slopes, 5 * width)
    return _plus(total, h, _WEIGHTS[stage, 6], slopes, 6 * width)


def value(rates: Any, n: int, width: int) -> Callable[..., int]:
    """Steps from `row` (state, then flow totals) to `new`, and records the error against the tolerance.

    `slopes` has room for the seven stages. If the first is already there, it `has_first`.
    """
    held = _first_held(n, width)

    @kernel
    def stage(index: int, times: Any, record: Any, row: Any, state: Any, k: Any, c: Any, slopes: Any) -> None:
        h = scalars(record)[LENGTH]
        for i in range(n):
            state[i] = _weighted(index, row[i], h, at(slopes, i), width)
        rates((times, index), state, k, c, at(slopes, index * width), at(record, held))

    def step(
        record: Any,
        row: Any,
        new: Any,
        k: Any,
        c: Any,
        tolerance: float,
        nobody: Any,
        slopes: Any,
        has_first: bool,
    ) -> int:
        states, h, times = at(record, STAGE_STATES), scalars(record)[LENGTH], _times(record)
        if has_first:
            copy(states, row, n)
        else:
            stage(0, times, record, row, states, k, c, slopes)
        stage(1, times, record, row, at(states, n), k, c, slopes)
        stage(2, times, record, row, at(states, 2 * n), k, c, slopes)
        stage(3, times, record, row, at(states, 3 * n), k, c, slopes)
        stage(4, times, record, row, at(states, 4 * n), k, c, slopes)
        stage(5, times, record, row, at(states, 5 * n), k, c, slopes)
        stage(6, times, record, row, new, k, c, slopes)
        sizes, errors = stack_like(record, width), stack_like(record, width)
        for i in range(n):
            sizes[i] = abs(row[i]) + abs(new[i])
        for i in range(n, width):
            new[i] = _weighted(6, row[i], h, at(slopes, i), width)
            sizes[i] = abs(slopes[i]) + abs(slopes[6 * width + i])
        for i in range(width):
            error = abs(_weighted(_ERROR_ROW, 0.0, 1.0, at(slopes, i), width))
            # The last term is NaN if the result is not finite.
            errors[i] = error / (nobody[0] + tolerance * sizes[i]) + 0 * new[i]
        scalars(record)[RELATIVE_ERROR] = h * largest_size(errors, width)
        return 0

    return step


def reverse(rates: Any, n: int, width: int) -> Callable[..., int]:
    """Moves `d_state` from the step's end to its start, given the derivatives by the day's flow totals."""
    n_stages, held = 6 * n, _first_held(n, width)

    @kernel
    def stage(
        index: int, times: Any, record: Any, d_end: Any, d_stages: Any, k: Any, c: Any, d_k: Any, d_c: Any
    ) -> None:
        d_slope, h = stack_like(record, width), scalars(record)[LENGTH]
        for i in range(n):
            total = h * TABLEAU[6, index] * d_end[i]
            for later in range(5, 0, -1):
                if later > index:
                    total += h * TABLEAU[later, index] * d_stages[later * n + i]
            d_slope[i] = total
        for i in range(n, width):
            d_slope[i] = h * TABLEAU[6, index] * d_end[i]
        state = at(record, STAGE_STATES + index * n)
        rates((times, index), state, k, c, d_slope, at(d_stages, index * n), d_k, d_c, at(record, held))

    def step(record: Any, d_state: Any, d_row: Any, k: Any, c: Any, d_k: Any, d_c: Any) -> int:
        d_end, d_stages = stack_like(record, width), stack_like(record, n_stages)
        for i in range(width):
            d_end[i] = d_state[i] if i < n else d_row[i]
        times = _times(record)
        stage(5, times, record, d_end, d_stages, k, c, d_k, d_c)
        stage(4, times, record, d_end, d_stages, k, c, d_k, d_c)
        stage(3, times, record, d_end, d_stages, k, c, d_k, d_c)
        stage(2, times, record, d_end, d_stages, k, c, d_k, d_c)
        stage(1, times, record, d_end, d_stages, k, c, d_k, d_c)
        stage(0, times, record, d_end, d_stages, k, c, d_k, d_c)
        for i in range(n):
            late = d_end[i] + d_stages[5 * n + i] + d_stages[4 * n + i] + d_stages[3 * n + i]
            d_state[i] = late + d_stages[2 * n + i] + d_stages[n + i] + d_stages[i]
        return 0

    return step


def forward(rates: Any, n: int, width: int) -> Callable[..., int]:
    """Moves `d_row`, the derivative of the state and the flow totals, from the step's start to its end."""
    n_slopes, held = 6 * width, _first_held(n, width)

    def step(record: Any, d_row: Any, k: Any, c: Any, d_k: Any, d_c: Any) -> int:
        d_slopes, d_state, h = stack_like(record, n_slopes), stack_like(record, n), scalars(record)[LENGTH]
        times = _times(record)
        for index in range(6):
            for i in range(n):
                d_state[i] = _weighted(index, d_row[i], h, at(d_slopes, i), width)
            state, d_slope = at(record, STAGE_STATES + index * n), at(d_slopes, index * width)
            rates((times, index), state, k, c, d_slope, d_state, d_k, d_c, at(record, held))
        for i in range(width):
            d_row[i] = _weighted(6, d_row[i], h, at(d_slopes, i), width)
        return 0

    return step


def alone(rates: Any, n: int, width: int) -> Callable[..., int]:
    """A whole step by itself, for the search for events."""
    step, n_slopes = separate_kernel(value(rates, n, width)), 7 * width

    def whole_step(record: Any, row: Any, new: Any, k: Any, c: Any, tolerance: float, nobody: Any) -> int:
        return step(record, row, new, k, c, tolerance, nobody, stack_like(record, n_slopes), False)

    return whole_step
