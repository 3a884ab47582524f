"""A stream as its source gave it, and the one long table that streams become."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_epi.series.calendar import to_dates
from bayes_epi.series.counts import Counts
from bayes_epi.series.intervals import differences, exactly, stand_ins
from bayes_epi.series.periods import infer_periods
from bayes_epi.series.versions import Versions, combined

SINCE_PREVIOUS = -1
"""In `Reported.periods`: the row covers every day since the last value. 0 leaves it to the spacing."""


@dataclass(frozen=True, eq=False)
class Reported:
    """One stream as its source gave it, sorted by day, with NaN for an empty cell.

    `kind` is "cumulative" for totals to difference, "flow", "level" or "sample" if the source says so, or else "".
    `bounds` has the lower and upper limit of each censored row, and NaN for the others. It is None if no row is.
    With `versions`, the values are those of the last one.
    """

    days: np.ndarray
    values: np.ndarray
    periods: np.ndarray
    kind: str = ""
    bounds: np.ndarray | None = None
    versions: Versions | None = None

    def __post_init__(self) -> None:
        if self.bounds is not None and np.isnan(self.bounds).all():
            object.__setattr__(self, "bounds", None)

    @classmethod
    def within(cls, days: np.ndarray, limits: np.ndarray, periods: np.ndarray, kind: str = "") -> "Reported":
        """From each row's limits, which are equal if its value is exact."""
        censored = limits[:, :1] < limits[:, 1:]
        return cls(days, stand_ins(limits), periods, kind, np.where(censored, limits, np.nan))

    @classmethod
    def of(cls, counts: Counts, kind: str = "") -> "Reported":
        return cls(counts.days, counts.values, counts.periods, kind, counts.bounds)

    @property
    def limits(self) -> np.ndarray:
        exact = exactly(self.values)
        return exact if self.bounds is None else np.where(np.isnan(self.bounds), exact, self.bounds)

    def limits_on(self, days: np.ndarray) -> np.ndarray:
        """The limits on these days, which are sorted and include its own."""
        limits = np.full((len(days), 2), np.nan)
        limits[np.searchsorted(days, self.days)] = self.limits
        return limits

    def take(self, rows: np.ndarray) -> "Reported":
        """Only these rows, by position or by mask."""
        bounds = None if self.bounds is None else self.bounds[rows]
        versions = self.versions and self.versions.of_rows(self.days[rows])
        return Reported(self.days[rows], self.values[rows], self.periods[rows], self.kind, bounds, versions)

    def until(self, day: int) -> "Reported":
        return self.take(self.days <= day)

    def known_on(self, day: int) -> "Reported":
        """As the last version up to this day had it."""
        return self.with_versions(self.versions.known_on(day)) if self.versions else self

    def with_versions(self, versions: Versions) -> "Reported":
        """The rows that have appeared in these versions, with their last values."""
        kept = np.isin(self.days, versions.days)
        days = self.days[kept]
        latest = Reported.within(days, versions.at(days), self.periods[kept], self.kind)
        return replace(latest, versions=versions.of_rows(days))

    def with_values(self, values: np.ndarray) -> "Reported":
        """With corrected values. A row that changes is no longer censored."""
        same = (values == self.values)[:, None]
        bounds = None if self.bounds is None else np.where(same, self.bounds, np.nan)
        return Reported(self.days, values, self.periods, self.kind, bounds)

    def counts(self, name: str, first_shown: int, dated: bool) -> Counts:
        present = ~np.isnan(self.values)
        rows, totals = self.take(present), None
        days, periods = rows.days, rows.periods
        if self.kind == "cumulative":  # The first total covers an unknown time, so it is only a baseline.
            new = Reported.within(days[1:], differences(rows.limits), np.diff(days))
            known = ~np.isnan(new.values)
            rows, totals = new.take(known), rows.values[1:][known]
            days, periods = rows.days, rows.periods
        elif self.kind == "sample":  # The days between a survey's rounds belong to no row.
            periods = np.maximum(periods, 1)
        elif (rows.periods <= 0).any():
            periods = np.where(rows.periods > 0, rows.periods, infer_periods(self.days, present))
            periods[1:] = np.where(rows.periods[1:] == SINCE_PREVIOUS, np.diff(days), periods[1:])
        is_new = self.kind in ("flow", "sample")
        is_stated = self.kind in ("cumulative", "sample") or bool(self.periods.any())
        return Counts(
            name, days, rows.values, periods, totals, first_shown, dated, is_new, rows.bounds, is_stated
        )


def with_combined_versions(
    result: Reported, operands: Sequence[Reported], combine: Callable[[list[np.ndarray]], np.ndarray]
) -> Reported:
    """A series that is worked out from others, with versions if any of them has some. `combine` takes their limits."""
    if not any(operand.versions for operand in operands):
        return result
    # A row without versions is taken as known from its own date.
    parts = [own.versions or Versions.of(own.days[:0], own.days, own.days, own.limits) for own in operands]
    return replace(result, versions=combined(parts, combine).of_rows(result.days))


def long_table(streams: Mapping[str, Reported]) -> pd.DataFrame:
    """The streams one below another, in columns of fixed types."""
    whole = end_to_end(streams.values())
    names = np.repeat(
        np.array(list(streams), dtype=object), [len(stream.days) for stream in streams.values()]
    )
    columns = {"date": to_dates(whole.days), "stream": pd.Series(names, dtype=str), "value": whole.values}
    bounds = {} if whole.bounds is None else {"lower": whole.bounds[:, 0], "upper": whole.bounds[:, 1]}
    return pd.DataFrame({**columns, "period": whole.periods, **bounds})


def from_rows(rows: pd.DataFrame, days: np.ndarray) -> Reported:
    """One stream's rows of a long table."""
    bounds = rows[["lower", "upper"]].to_numpy(float) if "lower" in rows else None
    return Reported(days, rows["value"].to_numpy(), rows["period"].to_numpy(), "", bounds)


def end_to_end(parts: Collection[Reported]) -> Reported:
    """The rows of all the parts, not yet sorted."""
    none = np.zeros(0, dtype=np.int64)
    days = np.concatenate([none, *(part.days for part in parts)])
    values = np.concatenate([none, *(part.values for part in parts)], dtype=float)
    periods = np.concatenate([none, *(part.periods for part in parts)])
    if all(part.bounds is None for part in parts):
        return Reported(days, values, periods)
    bounds = [np.full((len(part.days), 2), np.nan) if part.bounds is None else part.bounds for part in parts]
    return Reported(days, values, periods, "", np.concatenate(bounds))
