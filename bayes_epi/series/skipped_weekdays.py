"""Daily counts that are never reported on some weekdays: the rows show whether the next report includes them."""

from dataclasses import replace

import numpy as np

from bayes_epi.errors import Note
from bayes_epi.keywords import option
from bayes_epi.series.calendar import weekday
from bayes_epi.series.counts import Counts

# Two gaps with a row on each side, in a week of five reports.
_FEWEST_ROWS = 11
# A gap with more cases around it than this counts no more, so that one spike cannot decide.
_MOST_WEIGHT = 30


def with_skipped_weekdays(counts: Counts) -> tuple[Counts, list[Note]]:
    """The counts with longer periods on the rows that catch up, and a note that says how they were taken."""
    days = counts.days
    if not counts.dated or len(days) < _FEWEST_ROWS or (counts.periods != 1).any():
        return counts, []
    is_skipped = np.bincount(weekday(days), minlength=7) == 0
    if not is_skipped.any() or counts.has_stated_periods:
        return counts, []
    # Each row's own day, and the days just before it that never have a report.
    earlier_days = days[:, None] - np.arange(1, 7)
    usual_steps = 1 + np.cumprod(is_skipped[weekday(earlier_days)], axis=1).sum(axis=1)
    steps = np.r_[usual_steps[0], np.diff(days)]
    levels = _levels_nearby(counts.values, is_ordinary=steps == 1)
    is_regular_gap = (steps > 1) & (steps == usual_steps)
    is_regular_gap[0] = False
    opening = f'"{counts.name}" is never reported on some days of the week'
    if not _catches_up(counts.values[is_regular_gap], levels[is_regular_gap], steps[is_regular_gap]):
        message = (
            f"{opening}, and the next report does not seem to include them, so they are taken as missing. "
            f"If it does, give {option('period', 'since-previous')}."
        )
        return counts, [Note("skipped_weekdays", message)]
    # After a holiday, and in the first row, the count itself shows which of two periods it covers.
    shortest = np.r_[1, usual_steps[1:]]
    is_longer = (counts.values > levels * np.sqrt(shortest * steps)) & (steps <= 7)
    message = (
        f"{opening}. The next report is so much higher that it is taken to include them. "
        f"If it does not, give {option('period', 1)}."
    )
    return replace(counts, periods=np.where(is_longer, steps, shortest)), [Note("skipped_weekdays", message)]


def _levels_nearby(values: np.ndarray, is_ordinary: np.ndarray) -> np.ndarray:
    """For each row, the count of one day, from the rows on each side that follow no gap. NaN if there are none."""
    ordinary = np.flatnonzero(is_ordinary & (values >= 0))
    if not len(ordinary):
        return np.full(len(values), np.nan)
    return np.interp(np.arange(len(values)), ordinary, values[ordinary])


def _catches_up(values: np.ndarray, levels: np.ndarray, steps: np.ndarray) -> bool:
    """Whether the rows after the gaps are nearer, as a ratio, to the count of all those days than to that of one."""
    reported = np.maximum(values, 0)
    midway = levels * np.sqrt(steps)
    cases = reported + midway
    votes = (reported - midway) * _MOST_WEIGHT / (cases + _MOST_WEIGHT)
    return len(votes) > 1 and bool(votes.sum() > 0)
