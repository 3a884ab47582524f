"""Find backlogs: many old cases reported at once. Only later rows can tell one from the start of a surge."""

from dataclasses import dataclass

import numpy as np

from bayes_epi.series.counts import Counts

_NEIGHBOURS = 14  # rows on each side: in a daily series, two of every weekday
_FEWEST_NEIGHBOURS = 6
_RATIO = 5
_SMALLEST_BACKLOG = 50
# The usual count under which one high row may be the whole outbreak: for a single day, and otherwise.
_STEADY_DAY, _STEADY_COUNT = 3, 10
# The later reports that show a jump to be over. Three days outlast a quiet weekend.
_LATER_DAYS, _LATER_ROWS = 3, 2
# A month or a year can hold a whole epidemic.
_LONGEST_PERIOD = 7


@dataclass(frozen=True)
class Jumps:
    """Masks of the rows that stand far above their neighbours."""

    # Later rows are back at the usual level.
    backlog: np.ndarray
    # There are too few later rows to tell a backlog from a surge.
    undecided: np.ndarray
    # The background is so low that the row may be a short outbreak.
    lone: np.ndarray


def find_jumps(counts: Counts, ignored: np.ndarray) -> Jumps:
    """`ignored` marks the rows that have another explanation. Rows dated by event cannot hold a backlog."""
    values, periods = counts.values, counts.periods
    backlog, undecided, lone = np.zeros((3, len(values)), dtype=bool)
    if counts.is_by_event:
        return Jumps(backlog, undecided, lone)
    rates = np.maximum(values, 0) / periods
    spread_rates = _rates_since_last_report(counts)
    for first, stop in _high_rows(spread_rates, rates, periods):
        rows = slice(first, stop)
        before = rates[max(first - _NEIGHBOURS, 0) : first]
        after = rates[stop : stop + _NEIGHBOURS]
        later_needed = _LATER_DAYS if periods[first] < _LONGEST_PERIOD else _LATER_ROWS
        if len(before) + len(after) < _FEWEST_NEIGHBOURS:
            continue
        latest = rates[max(stop, len(rates) - later_needed) : stop + _NEIGHBOURS]
        if spread_rates[rows].min() <= _RATIO * _highest_ordinary(np.r_[before, after], latest):
            continue
        usual = np.median(np.r_[before[-7:], after[:7]]) * periods[first]
        is_one_day = periods[rows].sum() == 1
        is_steady = usual >= (_STEADY_DAY if is_one_day else _STEADY_COUNT)
        # Where cases are usual, a zero is a day without a report, and shows nothing.
        later_reports = np.count_nonzero(rates[stop:]) if is_steady else len(after)
        if later_reports < later_needed:
            undecided[rows] = True
        elif is_steady:
            backlog[rows] = True
        else:
            lone[rows] = True
    judged = ~ignored & counts.exact & (periods <= _LONGEST_PERIOD)
    return Jumps(backlog & judged, undecided & judged, lone & judged)


def _highest_ordinary(neighbours: np.ndarray, latest: np.ndarray) -> float:
    """The second highest where there are enough, so that two backlogs do not hide each other.

    The `latest` rows of the series always count, since a high one there may be a surge going on.
    """
    rank = -2 if len(neighbours) > _NEIGHBOURS else -1
    return float(max(np.sort(neighbours)[rank], latest.max(initial=0)))


def _rates_since_last_report(counts: Counts) -> np.ndarray:
    """A catch-up after days of zeros or of no report is judged over all of those days. Small counts get 0."""
    reported = np.flatnonzero(counts.values > 0)
    covered = counts.periods.astype(float)
    covered[reported[1:]] = np.maximum(np.diff(counts.days[reported]), counts.periods[reported[1:]])
    return np.where(counts.values >= _SMALLEST_BACKLOG, counts.values / covered, 0)


def _high_rows(spread_rates: np.ndarray, rates: np.ndarray, periods: np.ndarray) -> list[tuple[int, int]]:
    """As slices: each row, and each pair of days, that stands far above the rows on both sides of it."""
    # The first row has none before it, so it is never high.
    before = np.r_[np.inf, rates][: len(rates)]
    after = np.r_[rates, 0][1:]
    single = spread_rates > _RATIO * np.maximum(before, after)
    pair = np.minimum(spread_rates[:-1], spread_rates[1:]) > _RATIO * np.maximum(before[:-1], after[1:])
    pair &= (periods[:-1] == 1) & (periods[1:] == 1)
    return [
        (row, row + width)
        for width, high in ((1, single), (2, pair))
        for row in np.flatnonzero(high).tolist()
    ]
