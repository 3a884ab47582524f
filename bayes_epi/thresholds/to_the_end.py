"""Solves an epidemic until it is over, in compiled code.

The solver in `dynamics/` keeps every day, and an epidemic near its threshold lasts for centuries. This one keeps
only the state, and takes steps as long as SciPy's Dormand-Prince pair allows.
"""

from typing import Any

import numpy as np
from scipy.integrate import RK45

from bayes_epi.compiler.cache import machine_code, source_digest
from bayes_epi.compiler.intrinsics import add_multiple, at, call, copy
from bayes_epi.cores import in_shares

_VERSION = source_digest("thresholds/to_the_end.py")
_TOLERANCE = 1e-7
# It is over when every carrier has fallen to this share of its peak, or everyone at risk has.
_OVER = 1e-7
_MOST_STEPS = 400_000
_STAGES = 7
# If so many draws in a row fail, the others would too, and each failure takes the longest.
_MOST_FAILURES = 4


def _tableau() -> np.ndarray:
    """A row for each stage, with its weights on those before and then its time; and last the error's weights."""
    rows = np.zeros((_STAGES + 1, _STAGES + 1))
    rows[:6, :5], rows[:6, _STAGES] = RK45.A, RK45.C
    rows[6, :6], rows[6, _STAGES] = RK45.B, 1.0
    rows[_STAGES, :_STAGES] = RK45.E
    return rows


def run_to_the_end(
    rates: int, states: np.ndarray, constants: np.ndarray, carriers: int, at_risk: int, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's last state, and whether its epidemic ended.

    A state begins with so many `carriers`, and then so many groups `at_risk`. `least` is the smallest number of
    people that matters in each draw.
    """
    run, tableau = machine_code(_VERSION, "iiiifpppp", lambda: _one_draw).call, _tableau()
    states, constants = np.array(states, order="C"), np.ascontiguousarray(constants)
    size, has_ended = states.shape[1], np.zeros(len(states), bool)

    def run_share(first: int, count: int) -> None:
        work, failures = np.empty((_STAGES + 2) * size), 0
        for draw in range(first, first + count):
            arrays = states[draw], constants[draw], tableau, work
            has_ended[draw] = run(
                rates, size, carriers, at_risk, least[draw], *(a.ctypes.data for a in arrays)
            )
            failures = 0 if has_ended[draw] else failures + 1
            if failures == _MOST_FAILURES:
                states[draw + 1 : first + count] = np.nan
                return

    # Small systems are solved faster than threads can pass Python's lock.
    in_shares(len(states), run_share, least=max(20_000 // size**2, 1) * 100)
    return states, has_ended


def _one_draw(
    rates: int, size: int, carriers: int, at_risk: int, least: float, y: Any, k: Any, tableau: Any, work: Any
) -> int:
    trial, peaks = at(work, _STAGES * size), at(work, (_STAGES + 1) * size)
    copy(peaks, y, size)
    t, step = 0.0, 1e-3
    call(rates, (t, y, k, k, work))
    for _ in range(_MOST_STEPS):
        for stage in range(1, _STAGES):
            row = at(tableau, stage * (_STAGES + 1))
            copy(trial, y, size)
            for earlier in range(stage):
                add_multiple(trial, step * row[earlier], at(work, earlier * size), size)
            call(rates, (t + step * row[_STAGES], trial, k, k, at(work, stage * size)))
        worst, weights = 1e-10, at(tableau, _STAGES * (_STAGES + 1))
        for i in range(size):
            error = 0.0
            for stage in range(_STAGES):
                error += weights[stage] * work[stage * size + i]
            error = abs(step * error) / (_TOLERANCE * (abs(trial[i]) + 1e-3 * peaks[i] + 1e-3 * least))
            worst = max(worst, error) if error == error else 1e10
        if worst <= 1.0:
            t += step
            copy(y, trial, size)
            copy(work, at(work, (_STAGES - 1) * size), size)
            is_infection_left, is_anyone_left = False, False
            for i in range(size):
                peaks[i] = max(peaks[i], y[i])
                is_left = y[i] > _OVER * peaks[i]
                is_infection_left |= is_left and i < carriers
                is_anyone_left |= is_left and carriers <= i < carriers + at_risk
            if not (is_infection_left and is_anyone_left):
                return 1
        step *= min(max(0.9 * worst**-0.2, 0.2), 5.0)
        if not 1e-12 < step < 1e300:
            return 0
    return 0
