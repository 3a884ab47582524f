"""The days over which a model is solved, and the rows of data laid out on them.

Day d is the one that ends at t = d and carries the date `start` + d. With `start` 11 March, a count
dated 12 March is the flow from t = 0 to 1, and a change dated 12 March acts over that same day.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayes_epi.errors import InputError
from bayes_epi.model import Model
from bayes_epi.observation.censoring import Bounds
from bayes_epi.series.calendar import to_dates, to_day

MAX_DAYS = 40_000


@dataclass(frozen=True)
class Timeline:
    # Days since 1970-01-01 if `dated`, and otherwise the day number of t = 0.
    start: int
    days: int
    dated: bool = True
    # The last day with data for each stream. Walks have a knot on the latest, whatever the horizon.
    last_seen: Mapping[str, int] = field(default_factory=dict)
    # For data that have day numbers only: the date of day 0, if the model gives one.
    day_zero: int | None = None
    # For each observation, the last days of the high rows that no later row disagrees with. They are no outliers.
    unconfirmed: Mapping[str, list[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.days, int | np.integer):
            raise InputError(f"days is {self.days!r}. Give a whole number, such as 100.")
        if not 1 <= self.days <= MAX_DAYS:
            raise InputError(
                f"The model would run for {self.days:,} days, and it can run for 1 to {MAX_DAYS:,}. "
                "Check the number of days, the model's `start` and the dates of the data."
            )

    @classmethod
    def from_start(cls, model: Model, days: int) -> Self:
        """So many days from the model's own `start`, or from day 0 if it has none."""
        start = model.definition.start
        return cls(to_day(start or 0), days, dated=isinstance(start, datetime.date))

    def extended(self, days: int) -> Self:
        return replace(self, days=self.days + days)

    @property
    def last_observed(self) -> int:
        return max(self.last_seen.values(), default=0)

    def time_of(self, day: Any, place: str = "date") -> int:
        """The t of a date. A number counts from t = 0, or is a day number of undated data."""
        if isinstance(day, int | np.integer):
            return int(day) if self.dated else int(day) - self.start
        if not self.dated and self.day_zero is None:
            raise InputError(
                f"{place}: {day} is a date, but there are only day numbers to go by. "
                "Give the model a date as its `start`, or write a day number."
            )
        return to_day(day) - (self.day_zero or 0) - self.start

    def dates(self, times: Any = None) -> np.ndarray:
        """The dates of these times (by default all), with day numbers as dates in 1970, as in `Data`."""
        return to_dates(self.start + np.asarray(np.arange(self.days + 1) if times is None else times))

    def labels(self, times: Any = None) -> np.ndarray:
        """The same for people to read: dates, or plain day numbers."""
        dates = self.dates(times)
        return dates if self.dated else dates.astype("datetime64[D]").astype(np.int64)


@dataclass(frozen=True)
class Rows:
    """Some rows of one stream: each covers the days from `first` to `last`, both included."""

    stream: str
    first: np.ndarray
    last: np.ndarray
    # Of a share. Without them each row is one trial, and its expected value is the share itself.
    trials: np.ndarray | None = None
    # Only if some row is censored.
    bounds: Bounds | None = None

    @classmethod
    def ending(cls, model: Model, stream: str, last: Any, period: Any = 1) -> Self:
        """Rows that end on the days `last`. A flow or a share covers `period` days, and a level only its last."""
        last = np.asarray(last, np.int64)
        covers_period = model.observation(stream).flow or model.likelihood(stream).is_share
        return cls(stream, last - np.asarray(period) + 1 if covers_period else last, last)

    def take(self, kept: np.ndarray) -> Self:
        trials = None if self.trials is None else self.trials[kept]
        bounds = Bounds(self.bounds.lower[kept], self.bounds.upper[kept]) if self.bounds else None
        return type(self)(
            self.stream,
            self.first[kept],
            self.last[kept],
            trials,
            bounds if bounds and len(bounds.rows) else None,
        )

    def limits(self, y: np.ndarray) -> np.ndarray:
        """As (2, row), the least and the most that each value can be."""
        exact = np.array([y, y], float)
        return np.where(np.isnan(self.bounds.lower), exact, self.bounds) if self.bounds else exact

    def per_trial(self, values: np.ndarray) -> np.ndarray:
        """A share's positives as shares. Other values stay as they are."""
        return values if self.trials is None else values / self.trials

    def context(self, model: Model) -> list[np.ndarray]:
        """What the stream's likelihood needs to know of each row."""
        trials, kinds = 1 if self.trials is None else self.trials, len(model.kinds_of(self.stream))
        known = {"day": self.last, "trials": trials, "kinds": kinds}
        return [np.full(len(self), known[key], float) for key in model.likelihood(self.stream).context]

    @property
    def dimension(self) -> str:
        """What a trace calls the dates of these rows."""
        return f"{self.stream}_date"

    def __len__(self) -> int:
        return len(self.last)
