"""Windows whose cases were partly infected before the series opens, so that Cori's method overstates Rt.

Inventing the earlier days from the first weeks' growth was rejected: Rt would then repeat that assumption.
"""

import numpy as np

from bayes_epi.classical.windows import Windows
from bayes_epi.series.case_rows import CaseRows

# Three days outlast a quiet weekend.
_OPENING_DAYS = 3
# With fewer local cases a day, the series may open with the outbreak itself.
_MID_EPIDEMIC = 5
# The most that earlier cases may add to the infectiousness of a window that gets an estimate.
_MOST_UNSEEN = 0.03


def lacks_sources(
    rows: CaseRows, daily_cases: np.ndarray, weights: np.ndarray, windows: Windows
) -> np.ndarray:
    """By window: whether the days before the series would matter, had they been like its highest opening day."""
    opening = rows.starts < _OPENING_DAYS
    local = rows.cases - rows.imported
    if local[opening].sum() < _MID_EPIDEMIC * rows.periods[opening].sum():
        return np.zeros(len(windows.last_days), dtype=bool)
    share_from_before = 1 - np.cumsum(weights) / weights.sum()
    by_day = np.pad(share_from_before, (0, rows.day_count))[: rows.day_count]
    unseen = daily_cases[:_OPENING_DAYS].max() * windows.sum_of_days(windows.share_in * by_day)
    return unseen > _MOST_UNSEEN * windows.infectiousness(daily_cases, weights)
