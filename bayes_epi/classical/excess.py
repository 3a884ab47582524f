"""Excess deaths: those reported, less a weighted mean of the same days in earlier years."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi.classical.baseline_trend import yearly_trend
from bayes_epi.errors import InputError, Note, whole_number
from bayes_epi.keywords import option
from bayes_epi.series import Data, format_dates, parse_date, read_data
from bayes_epi.series.calendar import to_dates, to_days
from bayes_epi.series.reading import Source

BASELINE_YEARS = 5


@dataclass(frozen=True, eq=False, repr=False)
class ExcessTable:
    """`table` has `date`, `observed`, `expected`, `excess`, its trailing mean `smoothed`, and `cumulative`.

    `by_year` is the total excess with each baseline year alone: a plain measure of what the baseline decides.
    `trend` is the yearly change, as a share, by which the baseline years were carried forward.
    """

    table: pd.DataFrame
    weights: dict[int, float]
    by_year: dict[int, float]
    notes: tuple[Note, ...] = ()
    files: tuple[Path, ...] = ()
    trend: float = 0.0

    @property
    def total(self) -> float:
        return float(self.table["excess"].sum())

    def series(self, column: str = "excess") -> pd.Series:
        """One column, indexed by date.

        Args:
            column: A column of `table`.

        Returns:
            Its values.
        """
        return self.table.set_index("date")[column]

    def describe(self) -> str:
        first, last = format_dates(self.table["date"].iloc[[0, -1]], True)
        text = f"{self.total:,.0f} excess deaths from {first} to {last}"
        if len(self.by_year) > 1:
            lowest, highest = min(self.by_year.values()), max(self.by_year.values())
            text += f" ({lowest:,.0f} to {highest:,.0f} against any one baseline year)"
        if self.trend:
            text += f", allowing for a trend of {self.trend:+.1%} a year"
        return text

    def __repr__(self) -> str:
        return f"<Excess: {self.describe()}>"


def excess_deaths(
    data: Data | Source,
    baseline: Mapping[int, float] | Iterable[int] | None = None,
    *,
    start: Any = None,
    end: Any = None,
    window: int = 7,
    stream: str = "deaths",
    trend: bool = True,
) -> ExcessTable:
    """Deaths from all causes above the level of earlier years. Rows may be daily, weekly or monthly.

    Args:
        data: `Data`, or anything that `read_data` reads.
        baseline: Years, or years with weights of any scale. By default, up to five years before `start`.
        start: The first date to compare. By default, the day after the last baseline year.
        end: The last date to compare.
        window: The days in the trailing mean, which also reaches back before `start`.
        stream: The stream of deaths.
        trend: Carry baseline years of equal weight forward by their trend, if there are at least four.

    Returns:
        The excess, with `table`, `total`, `by_year`, `notes` and `save`.

    >>> import pandas as pd
    >>> days = pd.date_range("2019-01-01", "2020-01-10")
    >>> deaths = pd.DataFrame({"date": days, "deaths": 100 + 5 * (days.year == 2020)})
    >>> excess_deaths(deaths, baseline=[2019])
    <Excess: 50 excess deaths from 2020-01-01 to 2020-01-10>
    """
    whole_number("window", window, 1, 366)
    data = (data if isinstance(data, Data) else read_data(data, wanted=[stream])).select([stream])
    if not data.dated:
        raise InputError(f"{data.source}: a baseline needs calendar dates, and these rows have day numbers.")
    data = data.as_counts([stream])
    rows = data.table
    if rows.empty:
        raise InputError(f'{data.source}: "{stream}" has no values. Check the column.')
    # Each row's deaths are spread over its days, so that weeks which begin on other dates can be compared.
    periods = rows["period"].to_numpy()
    row = np.repeat(np.arange(len(rows)), periods)
    before_end = np.cumsum(periods)[row] - np.arange(len(row)) - 1
    dates = pd.DatetimeIndex(to_dates(to_days(rows["date"])[row] - before_end))
    daily = pd.Series((rows["value"] / periods).to_numpy()[row], dates)

    weights = _weights(baseline, start, sorted(set(dates.year)), data.source)
    first = pd.Timestamp(max(weights) + 1, 1, 1) if start is None else parse_date(start)
    last = dates.max() if end is None else parse_date(end)
    # Unequal weights are the user's own allowance for a trend.
    has_equal_weights = len(set(weights.values())) == 1
    change = yearly_trend(daily, weights) if trend and has_equal_weights else 0.0
    years = np.column_stack(
        [_same_days(daily, year) * (1 + change) ** (dates.year.to_numpy() - year) for year in weights]
    )
    shares = np.isfinite(years) * np.array(list(weights.values()))
    with np.errstate(invalid="ignore"):
        expected = np.nansum(years * shares, axis=1) / shares.sum(axis=1)

    table = pd.DataFrame({"date": rows["date"], "observed": rows["value"]})
    table["expected"] = np.bincount(row, expected)
    table["excess"] = table["observed"] - table["expected"]
    table["smoothed"] = table.rolling(f"{window}D", on="date")["excess"].mean()
    asked = table["date"].between(first, last).to_numpy()
    shown = asked & table["expected"].notna().to_numpy()
    if not shown.any():
        raise InputError(
            f"{data.source}: no row from {first:%Y-%m-%d} to {last:%Y-%m-%d} has both deaths and a baseline. "
            f"The data run from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}: check the dates and the baseline."
        )
    table = table[shown].reset_index(drop=True)
    table["cumulative"] = table["excess"].cumsum()

    used = shown[row]
    alone = np.where(np.isfinite(years), years, expected[:, None])[used].sum(axis=0)
    by_year = dict(zip(weights, (table["observed"].sum() - alone).tolist(), strict=True))
    notes = list(data.notes)
    if thin := int((~np.isfinite(years[used])).any(axis=1).sum()):
        message = f"On {thin:,} day(s) a baseline year has no value, so the other years share its weight."
        notes.append(Note("baseline_gaps", message))
    if absent := np.ptp(to_days(dates[asked[row]])) + 1 - used.sum():
        message = f"{absent:,} day(s) have no deaths or no baseline, and the totals leave them out."
        notes.append(Note("missing_days", message))
    if overlap := sorted(set(table["date"].dt.year) & set(weights)):
        message = f"{overlap[0]} is in the baseline and is also compared with it, which shrinks its excess."
        notes.append(Note("baseline_overlap", message))
    return ExcessTable(table, weights, by_year, tuple(notes), data.files, change)


def _weights(
    baseline: Mapping[int, float] | Iterable[int] | None, start: Any, years: list[int], source: str
) -> dict[int, float]:
    if baseline is None:
        if start is None:
            raise InputError(
                f"Say what to compare: give {option('start', 'DATE')}, or {option('baseline', [2018, 2019])}."
            )
        baseline = [year for year in years if year < parse_date(start).year][-BASELINE_YEARS:]
    weights = dict(baseline) if isinstance(baseline, Mapping) else dict.fromkeys(baseline, 1.0)
    if not weights:
        raise InputError(
            f"{source}: there is no earlier year for a baseline. Add the deaths of earlier years."
        )
    for year, weight in weights.items():
        if year not in years:
            raise InputError(
                f"{source}: there are no deaths in the baseline year {year!r}. "
                f"Choose years with data, from {years[0]} to {years[-1]}."
            )
        if not (isinstance(weight, numbers.Real) and 0 < float(weight) < np.inf):
            raise InputError(f"The weight of {year} is {weight!r}. Give a positive number.")
    return {int(year): weight / sum(weights.values()) for year, weight in weights.items()}


def _same_days(daily: pd.Series, year: int) -> np.ndarray:
    """For each day, the deaths on that day and month of `year`. A missing 29 February is its neighbours' mean."""
    keys = daily.index.month * 100 + daily.index.day
    inside = daily.index.year == year
    known = daily[inside].groupby(keys[inside]).mean()
    if 229 not in known.index:
        known.loc[229] = known.reindex([228, 301]).mean()
    return known.reindex(keys).to_numpy()
