"""The yearly change in ordinary deaths, as a population grows or ages."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
import pandas as pd

_FEWEST_YEARS = 4
# A year with more days missing would confuse the seasons with the trend.
_FEWEST_DAYS = 350
# A year this far above the line of the earlier ones, in logs, had an epidemic.
_EPIDEMIC = 0.08
_FIRST_YEARS = 3


def yearly_trend(daily_deaths: pd.Series, years: Iterable[int]) -> float:
    """As a share. It is 0 if there are too few whole years, or if Poisson noise could explain it."""
    by_year = daily_deaths.groupby(daily_deaths.index.year).agg(["mean", "count"]).reindex(sorted(years))
    per_day = by_year["mean"][(by_year["count"] >= _FEWEST_DAYS) & (by_year["mean"] > 0)]
    if len(per_day) < _FEWEST_YEARS:
        return 0.0
    levels = _without_late_epidemics(np.log(per_day))
    slope = _median_slope(levels)
    poisson_error = 1 / np.sqrt(365 * per_day.mean() * len(levels) * np.var(levels.index))
    return float(np.expm1(slope)) if abs(slope) > 2 * poisson_error else 0.0


def _without_late_epidemics(levels: pd.Series) -> pd.Series:
    """An epidemic in the last years would tilt the line, and so hide the excess that follows."""
    ordinary = list(levels.index[:_FIRST_YEARS])
    for year in levels.index[_FIRST_YEARS:]:
        earlier = levels[ordinary]
        expected = earlier.mean() + _median_slope(earlier) * (year - np.mean(ordinary))
        if levels[year] < expected + _EPIDEMIC:
            ordinary.append(year)
    return levels[ordinary]


def _median_slope(levels: pd.Series) -> float:
    """Theil and Sen's, which one bad winter moves less than it does a least-squares line."""
    pairs = combinations(levels.index, 2)
    return float(np.median([(levels[last] - levels[first]) / (last - first) for first, last in pairs]))
