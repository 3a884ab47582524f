"""Counts too low to be chance: a false zero, a last row of zero, and last rows that are still incomplete.

A row is expected to relate to the days just before it as the same weekday did in earlier weeks. That allows for
a weekly rhythm and for the trend. Its chance is negative binomial, with the scatter that the series itself shows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from bayes_epi.errors import Note
from bayes_epi.keywords import option
from bayes_epi.series.case_rows import CaseRows
from bayes_epi.series.names import listing

_UNLIKELY_AT_END = 0.01
_UNLIKELY_INSIDE = 0.001  # lower, since a series has one end but many days
# A true decline seldom halves the count within days, over and above its trend.
_INCOMPLETE_SHARE = 0.5
_EARLIER_CYCLES = 3
_LEAST_SCATTER = 0.01  # as a squared coefficient of variation, beyond Poisson


@dataclass(frozen=True)
class _Rhythm:
    """In steps: the cycle, the stretch that sets the level, and the stretch that shows the scatter."""

    cycle: int
    recent: int
    scatter: int


_BY_DAY = _Rhythm(cycle=7, recent=5, scatter=42)
_BY_ROW = _Rhythm(cycle=1, recent=1, scatter=12)


@dataclass(frozen=True)
class _Judgement:
    """By row: the expected count, and the chance of one as low as was reported. NaN where there is no telling."""

    expected: np.ndarray
    chance: np.ndarray


def shortfall_notes(rows: CaseRows, allowed_for: np.ndarray | None = None) -> list[Note]:
    """`allowed_for` marks the rows that are known to be incomplete, and so may be low."""
    forward = _judge(rows, backwards=False)
    if allowed_for is not None:
        forward.chance[allowed_for] = 1
    runs = _runs_of_zeros(rows.cases)
    last = len(rows.cases) - 1
    notes = []
    if inner := [run for run in runs if run[0] > 0 and run[-1] < last]:
        backward = _judge(rows, backwards=True)
        if false := [run for run in inner if _is_false(forward.chance[run], backward.chance[run])]:
            notes.append(_false_zero(rows, false))
    if rows.cases[last] == 0:
        if (forward.chance[runs[-1]] < _UNLIKELY_AT_END).any():
            notes.append(_last_day_zero(rows, runs[-1], np.nanmax(forward.expected[runs[-1]])))
    elif (
        rows.cases[last] < _INCOMPLETE_SHARE * forward.expected[last]
        and forward.chance[last] < _UNLIKELY_AT_END
    ):
        notes.append(_incomplete_end(rows, forward.expected[last]))
    return notes


def _runs_of_zeros(cases: np.ndarray) -> list[np.ndarray]:
    edges = np.flatnonzero(np.diff(np.r_[False, cases == 0, False])).reshape(-1, 2)
    return [np.arange(begin, stop) for begin, stop in edges]


def _is_false(chances_from_before: np.ndarray, chances_from_after: np.ndarray) -> bool:
    """Zeros must be unlikely as seen from both sides, or from the only side that can tell."""
    sides = [side for side in (chances_from_before, chances_from_after) if not np.isnan(side).all()]
    return bool(sides) and all(np.nanmin(side) < _UNLIKELY_INSIDE for side in sides)


def _judge(rows: CaseRows, backwards: bool) -> _Judgement:
    """Rows of under a week are laid out by day. Longer rows have no weekly rhythm, and simply follow each other."""
    expected, chance = np.full((2, len(rows.cases)), np.nan)
    for chosen, rhythm in ((rows.periods < 7, _BY_DAY), (rows.periods >= 7, _BY_ROW)):
        if not chosen.any():
            continue
        usual_period = np.median(rows.periods[chosen])
        to_usual = usual_period / rows.periods[chosen]
        ends = rows.ends[chosen]
        steps = ends if rhythm is _BY_DAY else np.round((ends - ends[0]) / usual_period).astype(int)
        if backwards:
            steps = steps[-1] - steps
        counts = np.full(steps.max() + 1, np.nan)
        counts[steps] = rows.cases[chosen] * to_usual
        means = _expected(counts, rhythm)
        size = 1 / _scatter(counts, means, rhythm)
        expected[chosen] = means[steps] / to_usual
        chance[chosen] = special.betainc(size, counts + 1, size / (size + means))[steps]
    return _Judgement(expected, chance)


def _expected(counts: np.ndarray, rhythm: _Rhythm) -> np.ndarray:
    """Each count as the earlier ones predict it."""
    recent = _preceding(counts, rhythm.recent)
    ratios = []
    for cycles in range(1, _EARLIER_CYCLES + 1):
        then = _delayed(counts, cycles * rhythm.cycle)
        recent_then = _preceding(then, rhythm.recent)
        paired = ~np.isnan(recent + recent_then)
        level, level_then = (np.where(paired, values, 0).sum(axis=1) for values in (recent, recent_then))
        ratios.append(then * level / np.where(level_then > 0, level_then, np.nan))
    # The lowest, so that a weekday which is only sometimes low or zero raises no alarm.
    lowest = np.fmin.reduce(ratios)
    if rhythm is _BY_ROW:  # Growth can end within one long row.
        return np.minimum(lowest, recent[:, -1])
    return lowest


def _scatter(counts: np.ndarray, means: np.ndarray, rhythm: _Rhythm) -> np.ndarray:
    """The squared coefficient of variation beyond Poisson, up to one cycle before each count."""
    # Zeros are left out, and so is the latest cycle, so that faults do not hide each other.
    usable = (counts > 0) & (means > 0)
    middle = (counts + means) / 2
    excess = np.where(usable, ((counts - means) ** 2 - middle) / (middle + 1) ** 2, np.nan)
    history = _preceding(_delayed(excess, rhythm.cycle - 1), rhythm.scatter)
    known = (~np.isnan(history)).sum(axis=1)
    # With little history, assume a scatter of about 50%, with the weight of one row.
    return np.maximum((np.nansum(history, axis=1) + 0.25) / (known + 1), _LEAST_SCATTER)


def _delayed(values: np.ndarray, steps: int) -> np.ndarray:
    return np.r_[np.full(steps, np.nan), values][: len(values)]


def _preceding(values: np.ndarray, count: int) -> np.ndarray:
    """For each value, a row of the `count` before it."""
    return sliding_window_view(np.r_[np.full(count, np.nan), values[:-1]], count)


def _span(rows: CaseRows, run: np.ndarray) -> str:
    return rows.label(run[0]) if len(run) == 1 else f"{rows.label(run[0])} to {rows.label(run[-1])}"


def _false_zero(rows: CaseRows, runs: list[np.ndarray]) -> Note:
    message = (
        f"The count is 0 on {listing((_span(rows, run) for run in runs), 6)}, which is unlikely beside the counts "
        "around it. A missed report makes Rt too low, and then too high. If it is one, empty the cell. If the "
        f"next report includes those cases, also give {option('period', 'since-previous')}."
    )
    return Note("false_zero", message)


def _last_day_zero(rows: CaseRows, run: np.ndarray, expected: float) -> Note:
    message = (
        f"The series ends with 0 on {_span(rows, run)}, where a count of about {expected:,.0f} was expected. If "
        f"the report is not in yet, the last Rt is too low: give {option('end', rows.date(run[0] - 1))}."
    )
    return Note("last_day_zero", message)


def _incomplete_end(rows: CaseRows, expected: float) -> Note:
    message = (
        f"The last count is {rows.cases[-1]:,.0f} on {rows.label(-1)}, where about {expected:,.0f} were expected. "
        "If cases are still being reported for the last dates, the last Rt is too low: "
        f"stop before those dates with {option('end')}."
    )
    return Note("incomplete_end", message)
