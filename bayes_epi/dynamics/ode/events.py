"""Kernels that find the moment at which a switch changes, and cross it. They are compiled only for models with one.

A step is taken with every outcome held (`formulas/switches.py`), so it is smooth. If some level has left its
outcome by then, the step is cut back to that moment, and the event gets a record on the tape.

An event that comes later by dT leaves the old rates acting for longer, which adds (old - new rates) * dT to the state
and the flow totals. It comes later by dT = -d(level) / (the level's slope in time). The record keeps the product of
the known factors as the *jump*, and the integrator's replays multiply it by d(level).

At midnight the daily coefficients may carry a level over its threshold. No input can move that moment, so the
outcomes are settled without a record.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayes_epi.compiler.intrinsics import at, call, clear, copy, kernel
from bayes_epi.dynamics.layout import (
    BLEW_UP,
    CHATTERS,
    CROSSING,
    FAILED_SWITCH,
    MAX_REVERSALS_A_DAY,
    SOLVED,
    TOO_MANY_EVENTS,
    plan_at,
)
from bayes_epi.dynamics.ode.step import DAY, EVENT_STATE, LENGTH, RELATIVE_ERROR, START

# An event is located to this share of the time since t = 0, which is some fifty roundings.
_RESOLUTION = 1e-14
# After so many guesses by Newton's method, only halving is trusted.
_NEWTON_GUESSES = 12
_MOST_LOOKS = 10_000.0
# The day's counts.
_EVENTS, _REVERSALS, _N_COUNTS = range(3)


class Room(NamedTuple):
    """Pointers into the workspace."""

    k: Any
    c: Any
    # The state and the flow totals at the end of the step.
    new: Any
    held: Any
    # The slope of each level when it last crossed.
    last_slopes: Any
    counts: Any
    # Readings, as the stage "switches" gives them: the latest before any change, a later one, and a spare.
    before: Any
    after: Any
    probe: Any


def room_size(width: int, n_switches: int) -> int:
    """The scratch that these kernels need, after the integrator's own."""
    return 2 * n_switches + _N_COUNTS + 3 * (width + 3 * n_switches + 1) if n_switches else 0


@kernel
def held_outcomes(plan: Any, work: Any) -> Any:
    return at(work, plan.scratch + plan.n_states + plan.n_flows + plan.record_size)


@kernel
def held_in(plan: Any, record: Any) -> Any:
    return at(record, plan.record_size - plan.n_switches)


@kernel
def _reading_size(plan: Any) -> int:
    return plan.n_states + plan.n_flows + 3 * plan.n_switches + 1


@kernel
def _room(plan: Any, work: Any, day: int) -> Room:
    held, count, size = held_outcomes(plan, work), plan.n_switches, _reading_size(plan)
    k, c = at(work, plan.constants), at(work, plan.daily + day * plan.n_daily)
    before = at(held, 2 * count + _N_COUNTS)
    new, last_slopes, counts = at(work, plan.scratch), at(held, count), at(held, 2 * count)
    return Room(k, c, new, held, last_slopes, counts, before, at(before, size), at(before, 2 * size))


@kernel
def _outcomes(plan: Any, reading: Any) -> Any:
    return at(reading, plan.n_states + plan.n_flows)


@kernel
def _margins(plan: Any, reading: Any) -> Any:
    return at(_outcomes(plan, reading), plan.n_switches)


@kernel
def _slopes(plan: Any, reading: Any) -> Any:
    return at(_outcomes(plan, reading), 2 * plan.n_switches)


@kernel
def _looks_a_day(plan: Any, reading: Any) -> float:
    return reading[_reading_size(plan) - 1]


@kernel
def _read(plan: Any, room: Room, t: float, state: Any, reading: Any) -> None:
    call(plan.switches_value, (t, state, room.k, room.c, reading, room.held))


@kernel
def _has_changed(plan: Any, room: Room, reading: Any, switch: int) -> bool:
    outcome, held = _outcomes(plan, reading)[switch], room.held[switch]
    return outcome != held and not (math.isnan(outcome) and math.isnan(held))


@kernel
def _first_changed(plan: Any, room: Room, reading: Any) -> int:
    """-1 if there is none."""
    for switch in range(plan.n_switches):
        if _has_changed(plan, room, reading, switch):
            return switch
    return -1


@kernel
def _time_to_threshold(plan: Any, reading: Any, switch: int) -> float:
    """Newton's estimate, forwards or backwards."""
    time = abs(_margins(plan, reading)[switch] / _slopes(plan, reading)[switch])
    return math.inf if math.isnan(time) else time


class Step(NamedTuple):
    """The step that is being searched. It starts from `row`, with `left` of the day to go."""

    record: Any
    row: Any
    left: float
    nobody: Any


@kernel
def _cut(plan: Any, room: Room, step: Step, length: float) -> None:
    """Take the step again with another length."""
    if step.record[LENGTH] != length:
        step.record[LENGTH] = length
        call(plan.step, (step.record, step.row, room.new, room.k, room.c, plan.tolerance, step.nobody))


@kernel
def _look(plan: Any, room: Room, step: Step, length: float, reading: Any) -> None:
    """Read the switches so far into the step."""
    if plan.levels_read_state:
        _cut(plan, room, step, length)
    _read(plan, room, step.record[DAY] - (step.left - length), room.new, reading)


@kernel
def _search_turn(plan: Any, room: Room, step: Step, switch: int, low: float, high: float) -> float:
    """A level that turns between two looks may have crossed and come back. Returns the new place of `after`."""
    early, late = low, high
    early_slope, late_slope = _slopes(plan, room.before)[switch], _slopes(plan, room.after)[switch]
    early_margin, late_margin = _margins(plan, room.before)[switch], _margins(plan, room.after)[switch]
    if not (early_slope < 0 < late_slope or late_slope < 0 < early_slope):
        return high
    while late - early > 1e-9:
        # A level that follows the state slows down towards its turn. One that is curved in t can do anything.
        reach = 2 * (late - early) * max(abs(early_slope), abs(late_slope))
        if _looks_a_day(plan, room.before) == 0 and min(early_margin, late_margin) > reach:
            break
        middle = (early + late) / 2
        _look(plan, room, step, middle, room.probe)
        slope, margin = _slopes(plan, room.probe)[switch], _margins(plan, room.probe)[switch]
        turns_later = (slope > 0) == (early_slope > 0)
        if _first_changed(plan, room, room.probe) >= 0:
            high = middle
            copy(room.after, room.probe, _reading_size(plan))
            if turns_later or _has_changed(plan, room, room.probe, switch):
                break
        if turns_later:
            early, early_slope, early_margin = middle, slope, margin
        else:
            late, late_slope, late_margin = middle, slope, margin
    return high


@kernel
def _first_crossing(plan: Any, room: Room, step: Step, low: float, high: float) -> float:
    """Narrow the interval from `before`, where nothing has changed, to `after`. Returns its end."""
    resolution, guesses, last_was_past = _RESOLUTION * step.record[DAY], 0, True
    while high - low > resolution:
        first, since = 0, -1.0
        for switch in range(plan.n_switches):
            time = _time_to_threshold(plan, room.after, switch)
            if _has_changed(plan, room, room.after, switch) and time > since:
                first, since = switch, time
        if since <= resolution:
            break
        # Each guess aims a little late, since the answer has to lie past the threshold.
        guess = high - since + resolution / 2
        if not (last_was_past and guess > low):
            guess = low + _time_to_threshold(plan, room.before, first) + resolution / 2
        if guesses >= _NEWTON_GUESSES or not low < guess < high:
            guess = (low + high) / 2
        _look(plan, room, step, guess, room.probe)
        guesses, last_was_past = guesses + 1, _first_changed(plan, room, room.probe) >= 0
        copy(room.after if last_was_past else room.before, room.probe, _reading_size(plan))
        low, high = (low, guess) if last_was_past else (guess, high)
    return high


@kernel
def _creep(plan: Any, room: Room, step: Step) -> int:
    """Euler's step, for the last instant before a threshold past which the held rates are undefined.

    One such rate is `sqrt(tau - t) if t < tau else 0`.
    """
    width, length = plan.n_states + plan.n_flows, step.record[LENGTH]
    for i in range(width):
        room.new[i] = step.row[i] + length * room.before[i]
        if not math.isfinite(room.new[i]):
            return BLEW_UP
    _read(plan, room, step.record[DAY] - (step.left - length), room.new, room.after)
    if _first_changed(plan, room, room.after) < 0:
        copy(room.before, room.after, _reading_size(plan))
        return SOLVED
    copy(room.after, room.before, width)
    copy(_slopes(plan, room.after), _slopes(plan, room.before), plan.n_switches)
    return CROSSING


@kernel
def _are_finite(values: Any, count: int) -> bool:
    total = 0.0
    for i in range(count):
        total += values[i]
    return math.isfinite(total)


def begin_day(address: int, work: Any, day: int, row: Any) -> int:
    """Settle every outcome for the day's coefficients."""
    plan = plan_at(address, 0)
    room, midnight = _room(plan, work, day), day - 1.0
    if day == 1:
        clear(room.held, plan.n_switches)
        clear(room.last_slopes, plan.n_switches)
    clear(room.counts, _N_COUNTS)
    for t in (midnight, midnight + _RESOLUTION * day):
        _read(plan, room, t, row, room.before)
        for switch in range(plan.n_switches):
            if _has_changed(plan, room, room.before, switch):
                room.held[switch] = _outcomes(plan, room.before)[switch]
                _read(plan, room, t, row, room.before)
        # The rates may be undefined for the one instant at which a level is on its threshold.
        if _are_finite(room.before, plan.n_states + plan.n_flows):
            break
    return 0


def find_event(address: int, work: Any, record: Any, row: Any, left: float, nobody: Any) -> int:
    """Cut the step that was just taken back to its first event, and return CROSSING. SOLVED if it has none."""
    plan = plan_at(address, 0)
    room, step, length = _room(plan, work, int(record[DAY])), Step(record, row, left, nobody), record[LENGTH]
    if not record[RELATIVE_ERROR] < math.inf:
        return _creep(plan, room, step)
    wanted = length * _looks_a_day(plan, room.before)
    looks, low = int(np.ceil(min(wanted, _MOST_LOOKS))) if wanted > 1 else 1, 0.0
    for look in range(1, looks + 1):
        high = length if look == looks else length * look / looks
        _look(plan, room, step, high, room.after)
        for switch in range(plan.n_switches):
            high = _search_turn(plan, room, step, switch, low, high)
        if _first_changed(plan, room, room.after) >= 0:
            high = _first_crossing(plan, room, step, low, high)
            _cut(plan, room, step, high)
            _look(plan, room, step, high, room.after)
            return CROSSING
        copy(room.before, room.after, _reading_size(plan))
        low = high
    _cut(plan, room, step, length)
    return SOLVED


def cross(address: int, work: Any, record: Any, row: Any, day: int, left: float) -> int:
    """Change one switch and record the event. Returns CROSSING if another is due at the same moment."""
    plan = plan_at(address, 0)
    room, n, width, t = _room(plan, work, day), plan.n_states, plan.n_states + plan.n_flows, day - left
    old, new = room.after, room.before
    switch = _first_changed(plan, room, old)
    record[DAY], record[START], record[LENGTH] = day, t, 0.0
    copy(at(record, EVENT_STATE), row, n)
    record[EVENT_STATE + n] = switch
    copy(held_in(plan, record), room.held, plan.n_switches)

    room.held[switch] = _outcomes(plan, old)[switch]
    _read(plan, room, t, row, new)
    for other in range(switch + 1, plan.n_switches):
        # A switch whose level reads this one changes in the same event. One that only coincides gets its own,
        # unless the rates are undefined in between, as they are in `1 / ((t < tau) + (t > tau))`.
        follows = _margins(plan, new)[other] != _margins(plan, old)[other]
        if _has_changed(plan, room, new, other) and (follows or not _are_finite(new, width)):
            room.held[other] = _outcomes(plan, new)[other]
            _read(plan, room, t, row, new)
    slope, jump = _slopes(plan, old)[switch], at(record, EVENT_STATE + n + 1)
    for i in range(width):
        jump[i] = (new[i] - old[i]) / slope if slope != 0 and new[i] != old[i] else 0.0
    copy(old, new, _reading_size(plan))

    work[FAILED_SWITCH] = switch
    room.counts[_EVENTS] += 1
    room.counts[_REVERSALS] += not slope * room.last_slopes[switch] > 0
    room.last_slopes[switch] = slope
    if room.counts[_REVERSALS] > MAX_REVERSALS_A_DAY + plan.n_switches:
        return CHATTERS
    if room.counts[_EVENTS] > plan.max_events_a_day:
        return TOO_MANY_EVENTS
    return CROSSING if _first_changed(plan, room, old) >= 0 else SOLVED
