"""Counts too low to be chance: a false zero, a last row of zero, and last rows that are still incomplete.

A row is expected to relate to the days just before it as the same weekday did in earlier weeks. That allows for
a weekly rhythm and for the trend. Its chance is negative binomial, with the scatter that the series itself shows.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from bayes_epi.bands import split_name
from bayes_epi.errors import Note
from bayes_epi.keywords import option
from bayes_epi.series.case_rows import CaseRows
from bayes_epi.series.data import Data
from bayes_epi.series.names import listing

_UNLIKELY_AT_END = 0.01
_UNLIKELY_INSIDE = 0.001  # lower, since a series has one end but many days
# A true decline seldom halves the count within days, over and above its trend.
_INCOMPLETE_SHARE = 0.5
# An end that fades over several days lowers its own expected count. So the last day is also judged without the
# days just before it, by a stricter share, since a true decline goes further in that time.
_FADING_DAYS = 4
_FADED_SHARE = 0.3
_UNLIKELY_FADED = 0.025
# Rows that lead up to an incomplete end are doubted on far less evidence.
_LOW_BEFORE_END = 0.25
# A longer run of zeros may be a true pause, and filling it would invent an epidemic.
_LONGEST_MISSED_DAYS = 14
_EARLIER_CYCLES = 3
_LEAST_SCATTER = 0.01  # as a squared coefficient of variation, beyond Poisson


@dataclass(frozen=True)
class _Rhythm:
    """In steps: the cycle, the stretch that sets the level, and the stretch that shows the scatter."""

    cycle: int
    recent: int
    scatter: int


_BY_DAY = _Rhythm(cycle=7, recent=5, scatter=42)
_ACROSS_FADING = replace(_BY_DAY, recent=_BY_DAY.recent + _FADING_DAYS)
_BY_ROW = _Rhythm(cycle=1, recent=1, scatter=12)


@dataclass(frozen=True)
class _Judgement:
    """By row: the expected count, and the chance of one as low as was reported. NaN where there is no telling."""

    expected: np.ndarray
    chance: np.ndarray


@dataclass(frozen=True)
class Shortfalls:
    """`rows` are without the false zeros. Days count as they do there."""

    rows: CaseRows
    # The days of the false zeros whose cases no later report has made up.
    missed_days: list[int]
    # The day from which the last rows are so low that their reports may still be to come.
    incomplete_from: int | None
    notes: list[Note]


def keeps_zeros(data: Data, stream: str) -> bool:
    """A missed report is the other side of a backlog, so it is looked for only where a backlog is."""
    return data.policies.dumps == "keep" or split_name(stream)[0] in data.by_event


def find_shortfalls(
    rows: CaseRows, allowed_for: np.ndarray | None = None, keep_zeros: bool = False
) -> Shortfalls:
    """`allowed_for` marks the rows that are known to be incomplete, and so may be low.

    With `keep_zeros`, no zero inside the series is false.
    """
    forward = _judge(rows, backwards=False)
    if allowed_for is not None:
        forward.chance[allowed_for] = 1
    may_fade = allowed_for is None or not allowed_for[-1]
    false_runs = [] if keep_zeros else _false_runs(rows, forward)
    short_runs = [run for run in false_runs if rows.periods[run].sum() <= _LONGEST_MISSED_DAYS]
    long_runs = [run for run in false_runs if rows.periods[run].sum() > _LONGEST_MISSED_DAYS]
    reported, missed_days = _without(rows, short_runs)
    notes = [_false_zero(rows, short_runs)] if short_runs else []
    notes += [_long_pause(rows, long_runs)] if long_runs else []
    end_note = _end_note(rows, forward)
    first_low = len(rows.cases) - 1
    if end_note is None and may_fade:
        end_note = _faded_note(rows)
        first_low -= _FADING_DAYS - 1
    if end_note is None:
        return Shortfalls(reported, missed_days, None, notes)
    while first_low and (rows.cases[first_low - 1] == 0 or forward.chance[first_low - 1] < _LOW_BEFORE_END):
        first_low -= 1
    return Shortfalls(reported, missed_days, int(rows.ends[first_low]), [*notes, end_note])


def _end_note(rows: CaseRows, forward: _Judgement) -> Note | None:
    if rows.cases[-1] == 0:
        run = _runs_of_zeros(rows.cases)[-1]
        is_unlikely = (forward.chance[run] < _UNLIKELY_AT_END).any()
        return _last_day_zero(rows, run, np.nanmax(forward.expected[run])) if is_unlikely else None
    is_low = rows.cases[-1] < _INCOMPLETE_SHARE * forward.expected[-1]
    is_unlikely = forward.chance[-1] < _UNLIKELY_AT_END
    return _incomplete_end(rows, forward.expected[-1]) if is_low and is_unlikely else None


def _faded_note(rows: CaseRows) -> Note | None:
    last = len(rows.cases) - 1
    if last < _FADING_DAYS or (rows.periods[-_FADING_DAYS:] > 1).any():
        return None
    without_fading = rows.take(np.r_[: last - _FADING_DAYS + 1, last])
    judgement = _judge(without_fading, backwards=False, by_day=_ACROSS_FADING)
    expected = judgement.expected[-1]
    if rows.cases[-1] < _FADED_SHARE * expected and judgement.chance[-1] < _UNLIKELY_FADED:
        return _incomplete_end(rows, expected)
    return None


def _false_runs(rows: CaseRows, forward: _Judgement) -> list[np.ndarray]:
    inner = [run for run in _runs_of_zeros(rows.cases) if run[0] > 0 and run[-1] < len(rows.cases) - 1]
    if not inner:
        return []
    backward = _judge(rows, backwards=True)
    return [run for run in inner if _is_false(forward.chance[run], backward.chance[run])]


def _without(rows: CaseRows, runs: list[np.ndarray]) -> tuple[CaseRows, list[int]]:
    """The other rows, and the days left without a report. A row that makes up for a run covers its days too."""
    if not runs:
        return rows, []
    kept = np.delete(np.arange(len(rows.ends)), np.concatenate(runs))
    others = rows.take(kept)
    expected = np.fmax(_judge(others, backwards=False).expected, _judge(others, backwards=True).expected)
    periods, missed_days = others.periods.copy(), []
    for run in runs:
        after = np.searchsorted(kept, run[-1])
        with_run = others.ends[after] - rows.starts[run[0]] + 1
        # After a long run, no days are left beside the row to give its level.
        usual = np.nan_to_num(expected[after], nan=others.cases[after - 1])
        # Halfway, in logs, between its own days alone and those with the run's.
        if others.cases[after] > usual * np.sqrt(with_run / periods[after]):
            periods[after] = with_run
        else:
            missed_days += rows.ends[run].tolist()
    return replace(others, periods=periods), missed_days


def _runs_of_zeros(cases: np.ndarray) -> list[np.ndarray]:
    edges = np.flatnonzero(np.diff(np.r_[False, cases == 0, False])).reshape(-1, 2)
    return [np.arange(begin, stop) for begin, stop in edges]


def _is_false(chances_from_before: np.ndarray, chances_from_after: np.ndarray) -> bool:
    """Zeros must be unlikely as seen from both sides, or from the only side that can tell."""
    sides = [side for side in (chances_from_before, chances_from_after) if not np.isnan(side).all()]
    return bool(sides) and all(np.nanmin(side) < _UNLIKELY_INSIDE for side in sides)


def _judge(rows: CaseRows, backwards: bool, by_day: _Rhythm = _BY_DAY) -> _Judgement:
    """Rows of under a week are laid out by day. Longer rows have no weekly rhythm, and simply follow each other."""
    expected, chance = np.full((2, len(rows.cases)), np.nan)
    for chosen, rhythm in ((rows.periods < 7, by_day), (rows.periods >= 7, _BY_ROW)):
        if not chosen.any():
            continue
        usual_period = np.median(rows.periods[chosen])
        to_usual = usual_period / rows.periods[chosen]
        ends = rows.ends[chosen]
        steps = ends if rhythm is by_day else np.round((ends - ends[0]) / usual_period).astype(int)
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
        "around it, and was taken as a missed report. If the next count is high enough to include those cases, "
        f"it covers their days too. If the zero is real, give {option('dumps', 'keep')}."
    )
    return Note("false_zero", message)


def _long_pause(rows: CaseRows, runs: list[np.ndarray]) -> Note:
    message = (
        f"The count is 0 on {listing((_span(rows, run) for run in runs), 6)}, which is unlikely beside the counts "
        "around it, but too long to take as a missed report. If nothing was reported then, empty those cells."
    )
    return Note("false_zero", message)


def _last_day_zero(rows: CaseRows, run: np.ndarray, expected: float) -> Note:
    message = (
        f"The series ends with 0 on {_span(rows, run)}, where a count of about {expected:,.0f} was expected. If "
        f"the report is not in yet, give {option('end', rows.date(run[0] - 1))}."
    )
    return Note("last_day_zero", message)


def _incomplete_end(rows: CaseRows, expected: float) -> Note:
    message = (
        f"The last count is {rows.cases[-1]:,.0f} on {rows.label(-1)}, where about {expected:,.0f} were expected. "
        f"If cases are still being reported for the last dates, stop before those with {option('end')}, "
        f"or name the column with the dates of report in {option('as_of')}."
    )
    return Note("incomplete_end", message)
