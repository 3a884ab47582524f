"""One dated table's series, by name: its columns, or in a long table the labels of its rows."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError, Note
from bayes_epi.keywords import option
from bayes_epi.plain_text import original_text
from bayes_epi.series.absent_rows import with_absent_rows
from bayes_epi.series.column_values import read_limits
from bayes_epi.series.data import option_day, version_day
from bayes_epi.series.dating import Dating
from bayes_epi.series.last_days import date_by_last_day
from bayes_epi.series.names import fold, matches
from bayes_epi.series.numbers import cells_that, distinct_texts, is_missing, rows_by_text
from bayes_epi.series.options import ReadOptions
from bayes_epi.series.repeated_dates import SharedDates
from bayes_epi.series.reported import Reported, end_to_end
from bayes_epi.series.table import LABEL, UNNAMED, VALUE, Table
from bayes_epi.series.time_headers import names_time
from bayes_epi.series.undated_rows import check_undated
from bayes_epi.series.version_columns import Versioning
from bayes_epi.series.versioned_rows import VersionedRows
from bayes_epi.series.versions import LATEST


@dataclass(eq=False)
class DatedTable:
    """The rows left by the filters. `used` are the columns that the filters named."""

    table: Table
    dating: Dating
    options: ReadOptions
    used: frozenset[str] = frozenset()
    notes: list[Note] = field(default_factory=list)
    counted: str | None = None
    """In a line list, and in the table of its counts: the stream that counts the rows."""
    versioning: Versioning | None = None

    def take(self, rows: np.ndarray, *columns: str) -> "DatedTable":
        table, dating = self.table.take(rows), self.dating.take(rows)
        versioning = self.versioning and self.versioning.take(rows)
        used = self.used.union(columns)
        return replace(self, table=table, dating=dating, versioning=versioning, used=used, notes=[])

    @cached_property
    def _others(self) -> list[str]:
        return [name for name in self.table.columns if name not in self.dating.columns]

    @cached_property
    def _long(self) -> tuple[list[str], str] | None:
        """In a long table: the columns that may name a stream, and the column of values."""
        table, chosen = self.table, self.options.stream_column
        labels = [table.column(chosen, option("stream_column"))] if chosen else []
        if table.across:
            return labels or self._others[:-1], self._others[-1]
        labels = labels or [name for name in self._others if LABEL.fullmatch(fold(name))][:1]
        values = [name for name in self._others if VALUE.fullmatch(fold(name))]
        if labels and not values:
            unused = [name for name in self._others if name not in (*labels, *self.used)]
            values = [name for name in unused if table.holds_numbers(name) and not names_time(name)]
        if chosen and len(values) != 1:
            raise InputError(
                f'{table.label}: with {option("stream_column")}, call the column of numbers "value".'
            )
        if len(values) == 1 and not labels:  # Unknown columns can still be asked for a label.
            labels = [name for name in self._others if name != values[0] and not table.holds_numbers(name)]
        return (labels, values[0]) if labels and len(values) == 1 else None

    @cached_property
    def _labels(self) -> dict[str, dict[str, np.ndarray]]:
        """For each column of labels, the rows of each label."""
        found = {}
        for column in self._long[0] if self._long else []:
            labels = rows_by_text(self.table.cells[column]).items()
            found[column] = {
                original_text(text): rows for text, rows in labels if text and self.dating.known[rows].any()
            }
        return found

    @cached_property
    def label_column(self) -> str | None:
        """The column that names the streams, if one is stated or has such a name."""
        if chosen := self.options.stream_column:
            return self.table.column(chosen, option("stream_column"))
        return next((name for name in self._others if LABEL.fullmatch(fold(name))), None)

    @cached_property
    def stream_labels(self) -> list[str]:
        return distinct_texts(self.table.cells[self.label_column])[1] if self.label_column else []

    @cached_property
    def value_columns(self) -> list[str]:
        """The columns that could hold a stream: those of numbers, and empty ones."""
        dated = self.table.take(self.dating.known)
        return [
            name
            for name in self._others
            if name not in self.used
            and (dated.holds_numbers(name) or cells_that(is_missing, dated.cells[name]).all())
        ]

    def names(self) -> list[str]:
        """The streams to read when the user names none."""
        if self.table.kinds:
            return list(self.table.kinds)
        for column, labels in self._labels.items():
            # With one column a date, the streams are named by a lone column that has no name of its own.
            is_lone = self.table.across and len(self._labels) == 1 and column not in self.used
            names_rows = is_lone and (UNNAMED.fullmatch(column) or names_time(column))
            # One "type" over a column called "cases" describes that column, and does not rename it.
            only_describes = len(labels) == 1 and not any(VALUE.fullmatch(fold(n)) for n in self._others)
            names_streams = LABEL.fullmatch(fold(column)) and not only_describes
            if self.options.stream_column or names_rows or names_streams:
                return list(labels)
        if self.table.across:
            return self._others[-1:]
        dated = self.table.take(self.dating.known)
        return [
            name
            for name in self._others
            if not (name in self.used or names_time(name) or UNNAMED.fullmatch(name))
            and name != self._period_column
            and dated.holds_numbers(name)
        ]

    def choices(self) -> list[str]:
        """Every name worth suggesting."""
        return list(dict.fromkeys([*self.names(), *self._others]))

    def get(self, name: str, blank_is_zero: bool = False) -> Reported | None:
        """The series of this name, or None if the table has none."""
        # A date on which nothing was reported has no row among increments, as in a line list.
        is_added = self.versioning is not None and self.versioning.covered is not None
        column, blank_is_zero = self.table.find(name), blank_is_zero or bool(self.counted) or is_added
        is_label = "stream" in self._others and name in self._labels.get("stream", ())
        if column and column not in self.dating.columns and not is_label:
            return self._read(column, np.arange(len(self.table.cells)), blank_is_zero)
        for labels in self._labels.values():
            if self._long and (found := matches(name, labels)):
                rows = np.concatenate([labels[label] for label in found])
                return self._read(self._long[1], rows, blank_is_zero)
        return None

    @cached_property
    def _period_column(self) -> str | None:
        return self._printed_column("period")

    def labels_by_event(self) -> list[str]:
        """The streams that a table printed by this package marks as dated by event."""
        column = self._printed_column("date_of")
        if not (column and self.label_column):
            return []
        is_by_event = self.table.cells[column] == "event"
        return distinct_texts(self.table.cells[self.label_column][is_by_event])[1]

    def _printed_column(self, name: str) -> str | None:
        """A column that has its meaning only in the layout that the package prints."""
        is_own_output = {"stream", "value", fold(name)} <= set(map(fold, self._others))
        return self.table.find(name) if is_own_output else None

    def _read(self, column: str, rows: np.ndarray, blank_is_zero: bool) -> Reported:
        options = self.options
        rows, dating = self._own_rows(column, rows)
        table = self.table.take(rows)
        dating = self._by_last_day(table, column, dating, blank_is_zero)
        self.notes += dating.notes
        absent, dating = (
            dating.take(np.arange(len(rows), len(dating.days))),
            dating.take(np.arange(len(rows))),
        )
        end = LATEST if options.end is None else option_day(options.end, dating.dated)
        is_due, versioning = dating.days <= end, self.versioning and self.versioning.take(rows)
        if versioning:
            moved = int((dating.days - self.dating.days[rows])[dating.known].max(initial=0))
            known_on = version_day(options.last_version, dating.dated)
            is_due &= versioning.since + moved * versioning.is_delay <= known_on
        # Later rows and versions must not matter at all, not even by being wrong.
        rows = np.flatnonzero(~dating.known | is_due)
        table, dating = table.take(rows), dating.take(rows)
        limits, unreadable = read_limits(table, column, options, self.notes, blank_is_zero)
        if not dating.known.all():
            written = ~cells_that(is_missing, table.cells[column])
            self.notes += check_undated(
                table, dating, column, np.where(written, limits[:, 0], np.nan), options
            )

        kept, shown = dating.known.copy(), dating.known.copy()
        if options.start is not None:  # Earlier rows are only context, so their faults are holes in it.
            shown &= dating.days >= option_day(options.start, dating.dated)
        periods = dating.periods
        if stated := options.stated_period():
            periods = np.full(len(rows), stated)
        elif self._period_column:
            periods = self._periods(table, self._period_column, kept)

        if versioning:
            dated = np.flatnonzero(kept)
            history = VersionedRows(
                versioning.take(rows[dated]), dating.days[dated], limits[dated], moved, known_on
            )
            kept[dated], limits[dated] = history.latest()

        repeated = np.zeros(len(rows), dtype=bool)
        repeated[kept] = pd.Series(dating.days[kept]).duplicated(keep=False)
        shared = SharedDates(table, dating, column, kept)
        if options.sum_rows:
            limits, kept = shared.summed(limits, self.notes)
        elif (repeated & shown).any():
            same_day = repeated & (dating.days == dating.days[repeated & shown][0])
            raise shared.error(np.flatnonzero(same_day), is_whole=not np.nansum(limits[:, 0] % 1))
        else:
            kept = kept & ~repeated
        if (faulty := np.flatnonzero(unreadable & shown)).size:
            raise table.not_a_number(faulty[0], column)
        days, first = np.unique(dating.days[kept], return_index=True)
        series = Reported.within(days, limits[kept][first], periods[kept][first])
        if len(absent.days):
            zeros = np.zeros(len(absent.days))
            series = end_to_end(
                [series, Reported(absent.days, zeros, np.where(stated, stated, absent.periods))]
            )
            series = series.take(np.argsort(series.days))
        if versioning:
            start = LATEST if options.start is None else option_day(options.start, dating.dated)
            series = history.stream(series, kept[dated], blank_is_zero, start, end)
        return replace(series, kind=self.table.kinds.get(column, ""))

    def _own_rows(self, column: str, rows: np.ndarray) -> tuple[np.ndarray, Dating]:
        """In a file of both a survey and daily streams, each keeps its own rows and periods."""
        dating = self.dating.take(rows)
        if len(dating.columns) < 2 or len(np.unique(dating.periods[dating.known])) < 2:
            return rows, dating
        filled = dating.known & ~cells_that(is_missing, self.table.cells[column].iloc[rows])
        own = ~dating.known | np.isin(dating.periods, dating.periods[filled]) | ~filled.any()
        # A day's count may share its row with the survey that ends that day.
        unstated = np.unique(dating.days[filled & (dating.periods == 0)])
        inside = np.searchsorted(unstated, dating.days) - np.searchsorted(
            unstated, dating.days - dating.periods, "right"
        )
        dating = replace(dating, periods=np.where(inside > 0, 0, dating.periods))
        return rows[own], dating.take(own)

    def _by_last_day(self, table: Table, column: str, dating: Dating, blank_is_zero: bool) -> Dating:
        """Each row's last day and, after those, the days of any absent rows that mean zero."""
        label, options = table.label, self.options
        if blank_is_zero and not dating.week_numbers:
            dating = with_absent_rows(label, dating, dating.file_days, options)
        filled = np.ones(len(dating.days), dtype=bool)
        if options.dated_by and not blank_is_zero:  # A weekly column may stand in a daily table.
            filled = ~cells_that(is_missing, table.cells[column])
        dating = date_by_last_day(label, dating, filled, options.dated_by)
        if blank_is_zero and dating.week_numbers:  # Only now do they run on past New Year.
            dating = with_absent_rows(label, dating, np.unique(dating.days[dating.known]), options)
        return dating

    def _periods(self, table: Table, column: str, kept: np.ndarray) -> np.ndarray:
        periods, unreadable = table.numbers(column, self.options, self.notes)
        impossible = unreadable | (periods < 1) | (periods > 10**5) | (periods % 1 > 0)
        if (wrong := np.flatnonzero(kept & impossible)).size:
            raise InputError(f"{table.place(wrong[0])}: the period must be a whole number of days from 1.")
        return np.where(kept, np.nan_to_num(periods), 0).astype(np.int64)
