"""Daily cases from rows that cover several days, by the method of Nash, Bhatt, Cori and Nouvellet (2023).

Within a row, cases grow exponentially at the rate that the row's own Rt implies. That Rt depends in turn on how
the cases are spread. EpiEstim alternates between the two (an EM algorithm). A row depends only on earlier rows,
so here the same fixed point is solved for one row at a time, which also converges when rows are long.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_epi.classical.posterior import FEW_CASES, LEAST_INFECTIOUSNESS, Gamma
from bayes_epi.classical.serial_intervals import share_between
from bayes_epi.series.case_rows import CaseRows

_FASTEST_GROWTH = 2.0  # per day, up or down


@dataclass(frozen=True)
class DailyCases:
    """`cases` is by day, with the gaps filled. The others are by row.

    `growth` is the rate per day within a row. `opens` marks the long rows that no earlier case can explain.
    """

    cases: np.ndarray
    growth: np.ndarray
    opens: np.ndarray


def reconstruct(rows: CaseRows, weights: np.ndarray, prior: Gamma) -> DailyCases:
    """Spread each row over its days, keeping its total. `weights` is the serial interval."""
    cases = _with_gaps_filled(rows)
    growth, opens = np.zeros(len(rows.ends)), np.zeros(len(rows.ends), dtype=bool)
    starts = rows.starts
    for row in np.flatnonzero((rows.periods > 1) & (rows.cases > 0)).tolist():
        total, period, start = rows.cases[row], rows.periods[row], starts[row]
        earlier = np.arange(max(start - len(weights), 0), start)
        from_earlier = cases[earlier] @ share_between(weights, start - earlier, rows.ends[row] - earlier)
        opens[row] = from_earlier < LEAST_INFECTIOUSNESS
        # In an opening row and the next, Rt is too high because sources are missing. The totals guide better.
        if opens[row]:
            growth[row] = growth_between(rows, row, row + 1) if row + 1 < len(rows.ends) else 0
        elif opens[row - 1]:
            growth[row] = growth[row - 1]
        else:
            growth[row] = _consistent_growth(total, period, from_earlier, weights, prior)
        cases[rows.days_of(row)] = total * _shares(growth[row], period)
    return DailyCases(cases, growth, opens)


def _consistent_growth(
    total: float, period: int, from_earlier: float, weights: np.ndarray, prior: Gamma
) -> float:
    """The growth rate at which a row's estimate of Rt is the Rt that gives that growth rate."""
    lags = np.flatnonzero(weights)
    log_weights = np.log(weights[lags])
    within_row = share_between(weights, np.zeros(period, dtype=int), np.arange(period)[::-1])

    def mismatch(growth: float) -> float:
        infectiousness = from_earlier + total * _shares(growth, period) @ within_row
        estimated = (prior.shape + total) / (prior.rate + infectiousness)
        log_implied = -np.logaddexp.reduce(log_weights - growth * lags)  # the Euler-Lotka equation
        return log_implied - np.log(estimated)

    return _growth_at_zero_of(mismatch)


def growth_between(rows: CaseRows, first: int, second: int) -> float:
    """The growth rate of the exponential curve that gives the totals of both rows."""
    first_days, second_days = (np.r_[rows.days_of(row)] for row in (first, second))
    # Half a case stands in for none, which no exponential curve reaches.
    log_ratio = np.log(max(rows.cases[second], 0.5) / max(rows.cases[first], 0.5))

    def mismatch(growth: float) -> float:
        return (
            np.logaddexp.reduce(growth * second_days) - np.logaddexp.reduce(growth * first_days) - log_ratio
        )

    return _growth_at_zero_of(mismatch)


def _growth_at_zero_of(mismatch: Callable[[float], float]) -> float:
    from scipy.optimize import brentq  # Slow to import, and complete daily counts do not need it.

    if mismatch(-_FASTEST_GROWTH) >= 0:
        return -_FASTEST_GROWTH
    if mismatch(_FASTEST_GROWTH) <= 0:
        return _FASTEST_GROWTH
    return brentq(mismatch, -_FASTEST_GROWTH, _FASTEST_GROWTH)


def _with_gaps_filled(rows: CaseRows) -> np.ndarray:
    """Each row spread evenly, and each gap on an exponential curve, or on a straight line where cases are few."""
    days, reported, starts = np.arange(rows.day_count), rows.reported_days(), rows.starts
    cases = np.interp(days, days[reported], np.repeat(rows.cases / rows.periods, rows.periods))
    for row in np.flatnonzero(starts[1:] > rows.ends[:-1] + 1).tolist():
        if rows.cases[row : row + 2].min() >= FEW_CASES:
            growth, gap = growth_between(rows, row, row + 1), days[rows.ends[row] + 1 : starts[row + 1]]
            last_day = rows.cases[row] * _shares(growth, rows.periods[row])[-1]
            cases[gap] = last_day * np.exp(growth * (gap - rows.ends[row]))
    return cases


def _shares(growth: float, period: int) -> np.ndarray:
    logs = growth * np.arange(period)
    return np.exp(logs - np.logaddexp.reduce(logs))
