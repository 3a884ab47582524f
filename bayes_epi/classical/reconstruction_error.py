"""How far a window's infectiousness may be wrong because its days were reconstructed.

EpiEstim takes the reconstructed days as known, and its intervals are then too narrow. Three things are unknown:
the day on which each case of a row fell, the row's growth rate, and the number of cases in a missing row.
"""

from dataclasses import dataclass

import numpy as np

from bayes_epi.classical.reconstruction import DailyCases, growth_between
from bayes_epi.classical.serial_intervals import share_between
from bayes_epi.series.case_rows import CaseRows


@dataclass(frozen=True)
class _Stretch:
    """Consecutive days whose cases are unknown. `shift` is one sd of an error that moves them all together."""

    days: np.ndarray
    cases: np.ndarray
    shift: np.ndarray
    total_is_known: bool

    def variance(self, share_in_window: np.ndarray) -> float:
        """Of the infectiousness that it gives a window, where each day's cases give it this share of theirs."""
        if self.total_is_known:  # multinomial, and not Poisson
            share_in_window = share_in_window - np.average(share_in_window, weights=self.cases)
        return self.cases @ share_in_window**2 + (self.shift @ share_in_window) ** 2


def infectiousness_variance(
    rows: CaseRows, daily: DailyCases, weights: np.ndarray, first_days: np.ndarray, last_days: np.ndarray
) -> np.ndarray:
    """For each window from `first_days` to `last_days`. It is zero if all rows are daily."""
    variance = np.zeros(len(last_days))
    for stretch in _unknown_stretches(rows, daily):
        days = stretch.days
        for window in np.flatnonzero((last_days >= days[0]) & (first_days < days[-1] + len(weights))):
            share = share_between(weights, first_days[window] - days, last_days[window] - days)
            variance[window] += stretch.variance(share)
    return variance


def _unknown_stretches(rows: CaseRows, daily: DailyCases) -> list[_Stretch]:
    is_long, starts = rows.periods > 1, rows.starts
    if len(is_long) < 2:
        return []
    # The growth from each row to the next. How it changes shows how far from exponential the curve is.
    onward = np.full(len(is_long), np.nan)
    for row in np.flatnonzero(is_long[:-1] | is_long[1:]).tolist():
        onward[row] = growth_between(rows, row, row + 1)

    stretches = []
    for row in np.flatnonzero(is_long & (rows.cases > 0)).tolist():
        days = np.r_[rows.days_of(row)]
        cases = daily.cases[days]
        growth_sd = _typical_difference(daily.growth[row], onward[max(row - 1, 0) : row + 1])
        tilt = growth_sd * (days - np.average(days, weights=cases))
        stretches.append(_Stretch(days, cases, cases * tilt, total_is_known=True))
    for row in np.flatnonzero((starts[1:] > rows.ends[:-1] + 1) & (is_long[:-1] | is_long[1:])).tolist():
        days = np.arange(rows.ends[row] + 1, starts[row + 1])
        cases = daily.cases[days]
        beside = np.r_[onward[max(row - 1, 0) : row], onward[row + 1]]
        # The curve may have kept a neighbour's growth rate as far as the middle of the gap.
        level_sd = _typical_difference(onward[row], beside) * (rows.ends[row + 1] - rows.ends[row]) / 2
        stretches.append(_Stretch(days, cases, cases * level_sd, total_is_known=False))
    return stretches


def _typical_difference(value: float, others: np.ndarray) -> float:
    """The root mean square, over those of `others` that are known."""
    known = others[~np.isnan(others)]
    return float(np.sqrt(np.mean((known - value) ** 2))) if len(known) else 0.0
