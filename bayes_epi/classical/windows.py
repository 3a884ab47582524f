"""The windows over which Rt is taken as constant, and the sums over them."""

from dataclasses import dataclass

import numpy as np

from bayes_epi.series.case_rows import CaseRows


@dataclass(frozen=True)
class Windows:
    """Each window's first and last row, and its first and last day.

    `share_in` is by day: the part of its cases that has been reported, which is 0 in a gap.
    """

    first_rows: np.ndarray
    last_rows: np.ndarray
    first_days: np.ndarray
    last_days: np.ndarray
    share_in: np.ndarray

    def total(self, by_row: np.ndarray) -> np.ndarray:
        return _sums(by_row, self.first_rows, self.last_rows)

    def sum_of_days(self, by_day: np.ndarray) -> np.ndarray:
        return _sums(by_day, self.first_days, self.last_days)

    def infectiousness(self, daily_cases: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The cases that would have been reported for each window if Rt were 1."""
        by_day = np.convolve(daily_cases, weights)[: len(daily_cases)]
        return self.sum_of_days(self.share_in * by_day)


def windows_of(rows: CaseRows, length: int, shares: np.ndarray) -> Windows:
    """A window ends with each row. One that would begin inside a row takes all of it, since only its total is known."""
    # The first day has no earlier cases to explain it, so the first window begins on the second.
    last_rows = np.flatnonzero(rows.ends >= rows.context_days + length)
    last_days = rows.ends[last_rows]
    first_rows = np.searchsorted(rows.ends, last_days - length + 1)
    row_of_day = np.searchsorted(rows.ends, np.arange(rows.day_count))
    share_in = rows.reported_days() * shares[row_of_day]
    return Windows(first_rows, last_rows, rows.starts[first_rows], last_days, share_in)


def _sums(values: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    # Differences of a running total would lose a small sum after large ones. Every other sum here is a window's.
    bounds = np.column_stack([firsts, lasts + 1]).ravel()
    return np.add.reduceat(np.r_[values, 0], bounds)[::2]
