"""One stream's rows with their periods, after any differencing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_epi.series.calendar import format_days
from bayes_epi.series.names import listing


@dataclass(frozen=True)
class Counts:
    """One stream. Rows before `first_shown` are context, and `totals` is set if it was differenced."""

    name: str
    days: np.ndarray
    values: np.ndarray
    periods: np.ndarray
    totals: np.ndarray | None
    first_shown: int
    dated: bool
    known_to_be_new: bool = False
    bounds: np.ndarray | None = None
    has_stated_periods: bool = False
    # Whether rows are dated by onset, death or the like, and not by report.
    is_by_event: bool = False

    @property
    def exact(self) -> np.ndarray:
        """The rows that are not censored."""
        return np.ones(len(self.days), dtype=bool) if self.bounds is None else np.isnan(self.bounds[:, 0])

    def listed(self, flagged: np.ndarray, detail: Callable[[int], str]) -> str:
        """The flagged rows for a message, as `date (detail)`. Rows of context are left out, so it may be empty."""
        rows = np.flatnonzero(flagged & (self.days >= self.first_shown)).tolist()
        dates = zip(rows, format_days(self.days[rows], self.dated), strict=True)
        return listing(f"{'' if self.dated else 'day '}{date} ({detail(row)})" for row, date in dates)
