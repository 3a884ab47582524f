"""The validated, dated table that everything else in the package takes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_epi.bands import split_name
from bayes_epi.errors import InputError, Note, suggest
from bayes_epi.series import storage
from bayes_epi.series.calendar import format_dates, format_days, is_day_number, to_day, to_days
from bayes_epi.series.corrections import Corrected, Policies, correct
from bayes_epi.series.growth_or_total import looks_cumulative
from bayes_epi.series.intervals import interval_text, stand_ins, sums_by
from bayes_epi.series.names import listing
from bayes_epi.series.periods import describe_periods
from bayes_epi.series.reported import Reported, from_rows, long_table
from bayes_epi.series.set_aside import SetAside, by_week, without_set_aside
from bayes_epi.series.versions import LATEST


class _Derived(NamedTuple):
    table: pd.DataFrame
    notes: tuple[Note, ...]
    set_aside: dict[str, tuple[SetAside, ...]]


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Observations of one or more streams. Make one with `read_data` or `Data.from_table`.

    It keeps the values as reported and derives `table` from them. That is how `until` can undo whatever
    later rows did to earlier ones.

    Args:
        reported: Each stream as its source gave it.
        dated: Whether the rows have dates, and not only day numbers.
        source: What messages call it.
        reading_notes: What was assumed while it was read.
        policies: What to do with negative counts and backlog dumps.
        flows: The streams to which the policies apply.
        first_day: Earlier rows serve only as context.
        files: The user's files that it was read from.
        by_event: The streams that are dated by onset, death or the like, and so can hold no backlog.
        judged: For weekly sums, what was set aside of the rows that they add up. They are not judged again.
    """

    reported: dict[str, Reported]
    dated: bool = True
    source: str = "table"
    reading_notes: tuple[Note, ...] = ()
    policies: Policies = field(default_factory=Policies)
    flows: frozenset[str] = frozenset()
    first_day: int = -(10**9)
    files: tuple[Path, ...] = ()
    """The resolved paths of the user's files that it was read from. They are neither compared nor saved."""
    by_event: frozenset[str] = frozenset()
    judged: Mapping[str, tuple[SetAside, ...]] = field(default_factory=dict)

    @cached_property
    def _derived(self) -> _Derived:
        parts, set_aside, notes = {}, {}, list(self.reading_notes)
        for name in sorted(self.reported):
            corrected = corrected_stream(self, name)
            shown = corrected.counts.days >= self.first_day
            parts[name] = Reported.of(corrected.counts).with_values(corrected.values).take(shown)
            notes += corrected.notes
            if corrected.set_aside:
                set_aside[name] = corrected.set_aside
        return _Derived(long_table(parts), tuple(notes), set_aside)

    @property
    def table(self) -> pd.DataFrame:
        """Columns `date`, `stream`, `value` and `period` (the days that a total covers). A fresh copy.

        If any row is censored there are also `lower` and `upper`, its limits, both included. They are NaN on
        exact rows. A censored row's `value` is the midpoint, or `lower` if `upper` is infinite.
        """
        return self._derived.table.copy()

    @property
    def fitted_table(self) -> pd.DataFrame:
        """`table` as a fit or an estimate of Rt takes it: without the negative counts and backlogs in its flows.

        A weekly sum stays, with the usual count in place of such a day.
        """
        return without_set_aside(self._derived.table, self._derived.set_aside)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was assumed or changed on the way from the source to `table`."""
        return self._derived.notes

    @cached_property
    def streams(self) -> tuple[str, ...]:
        """The streams that have a value, sorted."""
        return tuple(self._derived.table["stream"].unique())

    def describe(self) -> str:
        """Say what was understood.

        Returns:
            One line with the rows, dates, periods and gaps.
        """
        table = self._derived.table
        if table.empty:
            return f"{self.source}: no values"
        alike: dict[str, list[str]] = {}
        for name, rows in table.groupby("stream"):
            text = describe_periods(to_days(rows["date"]), rows["period"].to_numpy())
            if self.reported[name].kind == "cumulative":
                text += ", differences of totals"
            if "lower" in rows and (censored := rows["lower"].notna().sum()):
                text += f", {censored:,} censored"
            if versions := self.reported[name].versions:
                (newest,) = format_days(versions.issued[-1:], self.dated)
                text += (
                    f", {len(versions.issued):,} version{'s' * (len(versions.issued) != 1)} up to {newest}"
                )
            alike.setdefault(text, []).append(name)
        first, last = format_dates([table["date"].min(), table["date"].max()], self.dated)
        streams = "; ".join(f"{listing(names)}: {text}" for text, names in alike.items())
        rows = f"{len(table):,} row{'s' * (len(table) != 1)}"
        return f"{self.source}: {rows}, {'' if self.dated else 'days '}{first} to {last}; {streams}"

    def series(self, stream: str) -> pd.Series:
        """One stream on its own.

        Args:
            stream: The stream's name, or one group's, such as `deaths[60-64]`.

        Returns:
            Its values, indexed by date.
        """
        table = self._derived.table
        if stream not in (names := self._known([stream])):
            raise InputError(f'{self.source} has "{stream}" only by group. Choose from: {listing(names)}.')
        rows = table[table["stream"] == stream]
        return rows.set_index("date")["value"].rename(stream)

    def series_of(self, stream: str) -> tuple[str, ...]:
        """The names under which a stream has values.

        Args:
            stream: The stream's name, such as `deaths`.

        Returns:
            Those of `streams` that are its total or one of its groups, such as `deaths[60-64]`.
        """
        return tuple(series_among(self.streams, [stream]))

    def select(self, streams: Iterable[str]) -> Data:
        """Only these streams, each with all its groups.

        Args:
            streams: The names of the streams to keep.

        Returns:
            New data with those streams.
        """
        return replace(self, reported={name: self.reported[name] for name in self._known(streams)})

    def between(self, start: Any = None, end: Any = None) -> Data:
        """The rows from one date to another, both included.

        Earlier rows still serve as context, so a cumulative series keeps its first day's count.

        Args:
            start: The first date or day number, or None for no limit.
            end: The last date or day number, or None for no limit.

        Returns:
            New data with those rows.
        """
        data = self if end is None else self.until(end)
        if start is None:
            return data
        return replace(data, first_day=max(self.first_day, option_day(start, self.dated)))

    def until(self, date: Any, known_on: Any = None) -> Data:
        """What reading would have given had the source ended on this date. Later versions are dropped too.

        Args:
            date: The last date or day number to keep.
            known_on: The last version to keep, if not that of `date`. It may be "latest".

        Returns:
            New data, with the periods and corrections worked out from the remaining rows alone.
        """
        day = option_day(date, self.dated)
        version = version_day(date if known_on is None else known_on, self.dated)
        reported = {name: stream.until(day).known_on(version) for name, stream in self.reported.items()}
        return replace(self, reported=reported, judged={})

    def as_counts(self, flows: Sequence[str]) -> Data:
        """Treat these streams as new counts: apply the policies and add their notes. A second call changes nothing.

        Args:
            flows: The names of the streams. Names that are not in the data are ignored.

        Returns:
            The data with those streams checked. By default no count changes, and `fitted_table` has fewer rows.
        """
        flagged = self.flows.union(series_among(self.reported, flows))
        data = self if flagged == self.flows else replace(self, flows=flagged)
        _ = data.notes  # The policy "error" should stop here, not at first use.
        return data

    def weekly(self, last_day: Any, levels: Iterable[str] = (), unchanged: Iterable[str] = ()) -> Data:
        """Totals of the weeks that end on `last_day`'s weekday, before and after it.

        A week is left out unless its rows cover exactly its seven days.

        Args:
            last_day: Any date or day number on which a week ends.
            levels: Streams that take their value on the week's last day, and not a total.
            unchanged: Streams that keep their own rows, such as a survey of several weeks.

        Returns:
            New data with one row a week for each stream.
        """
        anchor = option_day(last_day, self.dated)
        levels, unchanged = (series_among(self.reported, names) for names in (levels, unchanged))
        reported, judged = {}, {}
        for name, rows in self._derived.table.groupby("stream"):
            stream = from_rows(rows, to_days(rows["date"]))
            weeks = stream if name in unchanged else _by_week(stream, anchor, name in levels)
            if name in self.flows or name in self.judged:
                set_aside = self._derived.set_aside.get(name, ())
                is_summed = len(weeks.days) and (stream.periods < 7).any() and weeks is not stream
                judged[name] = by_week(set_aside, stream, weeks) if is_summed else set_aside
            source = self.reported[name]
            if versions := source.versions:
                is_total = source.kind == "cumulative"
                if is_total or not (name in levels or name in unchanged):
                    versions = versions.by_week(weeks.days, stream.days, is_total)
                weeks = replace(weeks, versions=versions.of_rows(weeks.days))
            reported[name] = weeks
        return Data(
            reported,
            self.dated,
            self.source,
            self.notes,
            self.policies,
            files=self.files,
            by_event=self.by_event,
            judged=judged,
        )

    def to_frame(self) -> pd.DataFrame:
        """The table for printing, with its dates as text.

        Returns:
            Columns `date`, `stream` and `value`, and `period` only if the dates do not imply it.
            A censored value is text, such as `12 to 16`. If a stream is dated by onset or a like event,
            `date_of` says "event" or "report" for each row.
        """
        table = self.table
        implied = Data.from_table(table.drop(columns="period"), self.dated).table["period"]
        if implied.equals(table["period"]):
            del table["period"]
        if "lower" in table:
            rows = zip(table["value"], table.pop("lower"), table.pop("upper"), strict=True)
            table["value"] = pd.Series([_printed(*row) for row in rows], dtype=object)
        by_event = [name for name in self.streams if split_name(name)[0] in self.by_event]
        if by_event:
            table["date_of"] = np.where(table["stream"].isin(by_event), "event", "report")
        return table.assign(date=format_dates(table["date"], self.dated))

    @classmethod
    def from_table(cls, frame: pd.DataFrame, dated: bool = True, source: str = "table") -> Data:
        """Make data from a long table, with no guessing.

        Args:
            frame: Columns `date`, `stream`, `value` and optionally `period`. NaN is a missing value.
                A censored row has `lower` and `upper` as well, and its `value` may be left NaN.
            dated: False if the dates are day numbers.
            source: What messages call the data.

        Returns:
            The data, with periods judged from the dates where the table has none.
        """
        if absent := [name for name in ("date", "stream", "value") if name not in frame]:
            raise InputError(f"{source}: the table needs the column {listing(absent)}.")
        if frame[["date", "stream"]].isna().any(axis=None):
            raise InputError(f"{source}: every row needs a date and a stream.")
        reported = {}
        for name, rows in frame.groupby("stream", observed=True):
            dates = rows["date"]
            days = to_days(dates) if dates.dtype.kind == "M" else np.array([to_day(d) for d in dates])
            values = pd.to_numeric(rows["value"], errors="coerce").to_numpy(float, na_value=np.nan)
            if (~np.isfinite(values) & rows["value"].notna()).any():
                raise InputError(f'{source}: "{name}" has a value that is not a finite number.')
            periods = rows["period"].to_numpy(float) if "period" in rows else np.zeros(len(rows))
            if "period" in rows and not ((periods >= 1) & (periods % 1 == 0)).all():
                raise InputError(f'{source}: each period of "{name}" must be a whole number of days from 1.')
            order = np.argsort(days)
            if repeated := format_days(days[order][1:][np.diff(days[order]) == 0], dated):
                raise InputError(f'{source}: "{name}" has more than one row for {repeated[0]}. Keep one.')
            values, bounds = _with_bounds(values, rows, f'{source}: "{name}"')
            reported[str(name)] = Reported(days, values, periods.astype(np.int64), "", bounds).take(order)
        return cls(reported, dated, source)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data so that `load` can restore them.

        Args:
            path: The CSV file for the table. The rest goes to the same name with `.json` added.

        Returns:
            None.
        """
        storage.save(path, vars(self), *self._derived)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Data:
        """Read what `save` wrote.

        Args:
            path: The CSV file. Its `.json` file must be beside it.

        Returns:
            The data as they were saved, with the same table and notes.
        """
        fields, table, notes, set_aside = storage.load(path)
        data = cls(**fields)
        # Fills the cached property, so that nothing is judged anew.
        vars(data)["_derived"] = _Derived(table, notes, set_aside)
        return data

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Data):
            return NotImplemented
        same = (self.dated, self.source, self.notes) == (other.dated, other.source, other.notes)
        same = same and storage.saved_versions(self.reported) == storage.saved_versions(other.reported)
        return same and self._derived.table.equals(other._derived.table)

    def __repr__(self) -> str:
        return f"<Data {self.describe()}>"

    def _known(self, streams: Iterable[str]) -> list[str]:
        names = [streams] if isinstance(streams, str) else list(streams)
        for name in names:
            if not series_among(self.reported, [name]):
                raise InputError(f'{self.source} has no stream "{name}". {suggest(name, self.streams)}')
        return [series for name in names for series in series_among(self.reported, [name])]


def corrected_stream(data: Data, name: str) -> Corrected:
    """One stream after the data's policies, which apply only to flows."""
    counts = data.reported[name].counts(name, data.first_day, data.dated)
    if name in data.judged or name not in data.flows or not len(counts.values):
        return Corrected(counts, counts.values, data.judged.get(name, ()))
    return correct(replace(counts, is_by_event=split_name(name)[0] in data.by_event), data.policies)


def _by_week(stream: Reported, anchor: int, is_level: bool) -> Reported:
    days, periods, limits = stream.days, stream.periods, stream.limits
    ends = days + (anchor - days) % 7
    if is_level:
        kind, ends, limits = "level", ends[ends == days], limits[ends == days]
    else:
        # Weekly sums of a growing epidemic never fall, but its days show that they are no running total.
        kind = "" if looks_cumulative(stream.values) else "flow"
        inside = days - periods >= ends - 7
        ends, week = np.unique(ends[inside], return_inverse=True)
        complete = np.bincount(week, periods[inside]) == 7
        ends, limits = ends[complete], sums_by(week, limits[inside])[complete]
    return Reported.within(ends, limits, np.full(len(ends), 7), kind)


def _printed(value: float, lower: float, upper: float) -> str | float:
    if not np.isnan(lower):
        return interval_text(lower, upper)
    return int(value) if value % 1 == 0 and abs(value) < 2**53 else value


def _with_bounds(values: np.ndarray, rows: pd.DataFrame, place: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The values, with a stand-in for each censored one that has none, and the bounds."""
    if "lower" not in rows or "upper" not in rows:
        return values, None
    given = rows[["lower", "upper"]]
    bounds = given.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    lower, upper = bounds.T
    is_sound = np.isfinite(lower) & (lower <= upper) & ~((values < lower) | (values > upper))
    if (given.notna().any(axis=1).to_numpy() & ~is_sound).any():
        raise InputError(
            f"{place} has a row whose limits cannot be used. A censored row needs a finite `lower` and an `upper` "
            "that is no smaller, with any `value` between them. Leave both empty on an exact row."
        )
    values = np.where(np.isnan(values), stand_ins(bounds), values)
    return values, np.where((lower < upper)[:, None], bounds, np.nan)


def series_among(names: Iterable[str], streams: Iterable[str]) -> list[str]:
    """The names that are one of these streams, or one of their groups."""
    wanted = {streams} if isinstance(streams, str) else set(streams)
    return [name for name in names if name in wanted or split_name(name)[0] in wanted]


def option_day(value: Any, dated: bool) -> int:
    """The day that an option names, which must be of the same kind as the data's."""
    if dated and is_day_number(value):
        raise InputError(f'"{value}" is a day number, but the data have dates. Write it like 2020-03-25.')
    day = to_day(value)
    if not dated and isinstance(value, str) and not is_day_number(value) and abs(day) > 3650:
        raise InputError(f'"{value}" is a date, but the data have day numbers. Give a day number.')
    return day


def version_day(value: Any, dated: bool) -> int:
    """The same for the last version to use."""
    return LATEST if value is None or str(value) == "latest" else option_day(value, dated)
