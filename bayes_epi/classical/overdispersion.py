"""Noise in daily counts beyond Poisson's, which Cori's interval leaves out.

Two neighbouring days and the same two days one window earlier make a 2 x 2 table. Steady growth only scales its
rows and columns, and so does a weekly rhythm that a window's total evens out. What is left is noise, and Pearson's
chi-squared measures it. Residuals from the estimated Rt were rejected, since they take that rhythm for noise.
"""

import numpy as np
from scipy import special

from bayes_epi.classical.windows import Windows
from bayes_epi.series.case_rows import CaseRows

_DAYS_JUDGED = 84
# Counts are taken as Poisson unless scatter as large as theirs has less than this chance.
_UNLIKELY = 0.01
# A table shares two days with four others (correlation 1/2), and one day with four more (1/4).
_TABLES_PER_DEGREE_OF_FREEDOM = 1 + 4 / 2**2 + 4 / 4**2


def relative_variance(rows: CaseRows, is_final: np.ndarray, windows: Windows, length: int) -> np.ndarray:
    """What that noise adds to the squared coefficient of variation of each window's local cases."""
    local = rows.cases - rows.imported
    judged = (rows.periods == 1) & is_final
    by_day = np.full(rows.day_count, np.nan)
    by_day[rows.ends[judged]] = local[judged]
    days, chi_squared, slopes = _tables(by_day, lag=max(length, 2))
    overdispersion = _overdispersion(days, chi_squared, slopes, windows.last_days)
    return overdispersion * windows.total(local**2 / rows.periods) / np.maximum(windows.total(local), 1) ** 2


def _tables(by_day: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each usable table's last day, its chi-squared, and how fast that is expected to rise with overdispersion."""
    days = np.arange(lag + 1, len(by_day))
    counts = by_day[days[:, None, None] - np.array([[lag + 1, lag], [1, 0]])]
    margins = counts.sum(axis=2, keepdims=True) * counts.sum(axis=1, keepdims=True)
    usable = (margins > 0).all(axis=(1, 2))
    expected = margins[usable] / counts[usable].sum(axis=(1, 2), keepdims=True)
    chi_squared = ((counts[usable] - expected) ** 2 / expected).sum(axis=(1, 2))
    return days[usable], chi_squared, 4 / (1 / expected).sum(axis=(1, 2))


def _overdispersion(
    days: np.ndarray, chi_squared: np.ndarray, slopes: np.ndarray, last_days: np.ndarray
) -> np.ndarray:
    """As in variance = mean + overdispersion * mean**2, from the latest tables up to each of `last_days`."""
    # The first windows have too few tables behind them, so they look ahead.
    stops = np.maximum(np.searchsorted(days, last_days, "right"), min(_DAYS_JUDGED, len(days)))
    overdispersion = np.zeros(len(last_days))
    for window in np.flatnonzero(stops).tolist():
        latest = slice(max(stops[window] - _DAYS_JUDGED, 0), stops[window])
        freedom = max(len(days[latest]) / _TABLES_PER_DEGREE_OF_FREEDOM, 1)
        ratio_to_poisson = chi_squared[latest].mean()
        if special.chdtrc(freedom, freedom * ratio_to_poisson) < _UNLIKELY:
            # Student's t, since the scatter is itself estimated.
            allowance = (special.stdtrit(freedom, 0.975) / special.ndtri(0.975)) ** 2
            overdispersion[window] = allowance * (ratio_to_poisson - 1) / slopes[latest].mean()
    return overdispersion
