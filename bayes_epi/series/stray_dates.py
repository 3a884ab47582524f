"""Dates that the other rows show to be wrong: a mistyped year, or day and month swapped by a spreadsheet.

Such a date is mended where the rows around it prove the right one, and is otherwise left out. Either way it is named.
"""

import datetime as dt
from dataclasses import replace

import numpy as np

from bayes_epi.keywords import option
from bayes_epi.series.calendar import EPOCH, format_days, month_bounds, week_of_year
from bayes_epi.series.dating import Dating
from bayes_epi.series.table import Table
from bayes_epi.series.undated_rows import lines

_LONGEST_STEP = 14
# The most dates in a row that are mended: between right ones, and at the end of a series.
_LONGEST_INSIDE, _LONGEST_AT_END = 31, 12
_YEAR = 365.2425
# A list seems to have ended if it stops from this many cases a day, for this many days, and then has so few cases.
_BUSY_DAY, _SHORTEST_SILENCE, _MOST_AFTER_END = 5, 4, 2


def without_strays(table: Table, dating: Dating, is_line_list: bool) -> tuple[Table, Dating]:
    """The table and its dates, with each stray one mended or left out."""
    rows = np.flatnonzero(dating.known & (dating.periods <= _LONGEST_STEP))
    if not dating.dated or len(rows) < 4:
        return table, dating
    # Rows that follow each other with the same date are judged as one.
    begins = np.r_[True, np.diff(dating.days[rows]) != 0]
    run_of_row, given = np.cumsum(begins) - 1, dating.days[rows][begins]
    mended = _unswapped(given)
    if not is_line_list:
        mended = _mended_by_order(mended, by_week=bool(dating.periods[rows].min() >= 7))
    lone = _lone(mended, is_line_list)

    if (changed := rows[(mended != given)[run_of_row]]).size:
        days = dating.days.copy()
        days[rows] = mended[run_of_row]
        was, now = format_days([dating.days[changed[0]], days[changed[0]]], True)
        is_swap = _swapped(dating.days[changed[0]]) == days[changed[0]]
        cause = "day and month seem to be swapped" if is_swap else "the year seems to be wrong"
        reading = "it is corrected" if is_line_list else f"{was} is read as {now}"
        reading += ", and the others likewise" * (len(np.unique(days[changed])) > 1)
        place = f"{table.label}, {lines(table, changed)}"
        message = f"{place}: the date is out of order, and {cause}: {reading}. {_how_to_keep()}"
        dating = replace(dating, days=days).noting("stray_date", message)
    if (dropped := rows[lone[run_of_row]]).size:
        date = "the date" if is_line_list else format_days(dating.days[dropped[:1]], True)[0]
        table, dating = _leaving_out(table, dating, dropped, date)
    return table, dating


def after_the_end(days: np.ndarray) -> np.ndarray:
    """Which of a line list's dates come after a busy list has stopped dead, and for longer than ever before.

    One such date would add a run of days without cases. NaN is no date.
    """
    distinct, cases = np.unique(days[~np.isnan(days)], return_counts=True)
    steps = np.diff(distinct)
    cases_after = cases.sum() - np.cumsum(cases)[:-1]
    for last in np.flatnonzero(cases_after <= _MOST_AFTER_END).tolist():
        in_last_fortnight = distinct[: last + 1] > distinct[last] - 14
        is_busy = cases[: last + 1][in_last_fortnight].sum() >= 14 * _BUSY_DAY
        # An outbreak that is really ending dwindles first.
        stops_dead = cases[max(last - 2, 0) : last + 1].mean() >= _BUSY_DAY
        usual_step = steps[:last][in_last_fortnight[1:]].max(initial=1)
        if is_busy and stops_dead and steps[last] > max(_SHORTEST_SILENCE, 2 * usual_step):
            return days > distinct[last]
    return np.zeros(len(days), dtype=bool)


def without_late_strays(table: Table, dating: Dating) -> tuple[Table, Dating]:
    """A line list without the cases that are dated after its end, for a list that has no dates of report."""
    stray = after_the_end(np.where(dating.known, dating.days, np.nan))
    return _leaving_out(table, dating, np.flatnonzero(stray), "the date") if stray.any() else (table, dating)


def _leaving_out(table: Table, dating: Dating, rows: np.ndarray, date: str) -> tuple[Table, Dating]:
    message = f"{table.label}, {lines(table, rows)}: {date} is far from the dates around it: left out. {_how_to_keep()}"
    kept = np.setdiff1d(np.arange(len(dating.days)), rows)
    return table.take(kept), replace(dating.take(kept), whole=None).noting("stray_date", message)


def _how_to_keep() -> str:
    return f"If it is right, give {option('stray_dates', 'keep')}."


def _date(day: int) -> dt.date:
    return EPOCH + dt.timedelta(int(day))


def _swapped(day: int) -> int:
    date = _date(day)
    return (dt.date(date.year, date.day, date.month) - EPOCH).days if date.day <= 12 else int(day)


def _unswapped(days: np.ndarray) -> np.ndarray:
    """In any order of rows: swapping back every date that can be swapped may close a scatter into one series."""
    distinct, positions = np.unique(days, return_inverse=True)
    sure = distinct[distinct - month_bounds(distinct)[0] >= 12]
    if len(sure) < max(3, len(distinct) / 6) or np.ptp(sure) > _YEAR:
        return days
    swapped = np.array([_swapped(day) for day in distinct])
    steps = np.diff(np.sort(swapped))
    is_one_series = steps.max() <= _LONGEST_STEP and 2 * np.ptp(swapped) < np.ptp(distinct)
    return swapped[positions] if is_one_series and (swapped != distinct).sum() >= 3 else days


def _usual_step(days: np.ndarray) -> int:
    """The commonest short step in the file's order, which is negative if the newest row is first. 0 if none."""
    steps = np.diff(days)
    lengths, counts = np.unique(steps[np.abs(steps) <= _LONGEST_STEP], return_counts=True)
    return int(lengths[counts.argmax()]) if counts.max(initial=0) >= max(2, len(steps) / 5) else 0


def _mended_by_order(days: np.ndarray, by_week: bool) -> np.ndarray:
    if not (step := _usual_step(days)):
        return days
    mended = _mended_forwards(_mended_forwards(days, step, by_week)[::-1], -step, by_week)[::-1]
    # In a file without order, a fit between two neighbours is chance.
    return mended if (np.diff(mended) == step).mean() >= 0.7 else days


def _mended_forwards(given: np.ndarray, step: int, by_week: bool) -> np.ndarray:
    """After each jump, the dates that would go on in step if they were read in another way."""
    days = given.copy()
    distinct, counts = np.unique(given, return_counts=True)
    for first in (np.flatnonzero(np.abs(np.diff(given) - step) > _LONGEST_STEP) + 1).tolist():
        stop, expected = first, days[first - 1] + step
        while (
            stop < len(days) and stop - first <= _LONGEST_INSIDE and _could_be(days[stop], expected, by_week)
        ):
            stop, expected = stop + 1, expected + step
        if not 0 < stop - first <= _LONGEST_INSIDE:
            continue
        right = days[first - 1] + step * np.arange(1, stop - first + 1)
        if stop == len(days) or days[stop] != expected:
            # Nothing follows to confirm them, and another region or season may simply begin here.
            is_anchored = first > 1 and days[first - 1] - days[first - 2] == step
            are_unique = (counts[np.searchsorted(distinct, given[first:stop])] == 1).all()
            is_swap = _swapped(days[first]) == right[0]
            is_short = stop - first <= min(_LONGEST_AT_END, len(days) if is_swap else len(days) / 3)
            if not (is_anchored and is_short and (are_unique or is_swap)):
                continue
        days[first:stop] = right
    return days


def _could_be(day: int, expected: int, by_week: bool) -> bool:
    """Whether a date is the expected one under another year, or with day and month swapped."""
    if day == expected:
        return False
    if by_week and (day - expected) % 7 == 0 and np.ptp(week_of_year(np.array([day, expected]))) == 0:
        return True
    date, other = _date(day), _date(expected)
    return (date.month, date.day) == (other.month, other.day) or _swapped(day) == expected


def _lone(days: np.ndarray, is_line_list: bool) -> np.ndarray:
    """Which dates lie well outside all the others, with some sign that they belong among them."""
    distinct = np.unique(days)
    steps = np.diff(distinct)
    if len(steps) < 4 or (usual := int(np.median(steps))) > _LONGEST_STEP:
        return np.zeros(len(days), dtype=bool)
    clusters = np.split(distinct, np.flatnonzero(steps > max(3 * usual, 6)) + 1)
    main = [cluster for cluster in clusters if len(cluster) > 2] or clusters
    first, last = main[0][0], main[-1][-1]
    outside = distinct[(distinct < first) | (distinct > last)]
    if len(outside) > max(1, len(distinct) / 5):
        return np.zeros(len(days), dtype=bool)
    step = 0 if is_line_list else _usual_step(days)
    between = days[1:-1][days[2:] - days[:-2] == 2 * step] if step else []
    strays = []
    for day in outside.tolist():
        distance = max(first - day, day - last)
        others = (
            [d for d in _in_other_years(day) if first - usual <= d <= last + usual] if distance > 180 else []
        )
        fits = bool(others) if is_line_list else any(_fills_hole(other, distinct, usual) for other in others)
        if fits or day in between or distance > 10 * _YEAR:
            strays.append(day)
    return np.isin(days, strays)


def _in_other_years(day: int) -> list[int]:
    date = _date(day)
    years = [year for year in range(date.year - 10, date.year + 11) if year != date.year]
    return [(dt.date(year, date.month, 1) - EPOCH).days + date.day - 1 for year in years]


def _fills_hole(day: int, days: np.ndarray, step: int) -> bool:
    return day not in days and (day - step in days or day + step in days)
