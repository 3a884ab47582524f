"""The rows of new cases of one stream, checked and placed on a line of days."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError, Note
from bayes_epi.keywords import option
from bayes_epi.series.calendar import format_days, to_days
from bayes_epi.series.data import Data

MAX_DAYS = 40_000
_ORDINARY_FOR_IMPORTED = ("backlog_dump", "possible_dump", "skipped_weekdays")


@dataclass(frozen=True)
class CaseRows:
    """Rows in order, with no overlap. Day 0 is the first day of the first row, and `cases` includes `imported`."""

    ends: np.ndarray
    periods: np.ndarray
    cases: np.ndarray
    imported: np.ndarray
    first_day: int
    dated: bool
    # The first days, which are there only as the source of later cases.
    context_days: int = 0

    @property
    def starts(self) -> np.ndarray:
        return self.ends - self.periods + 1

    @property
    def day_count(self) -> int:
        return int(self.ends[-1]) + 1

    def take(self, rows: np.ndarray) -> "CaseRows":
        """These rows, which must include the first."""
        return replace(
            self,
            ends=self.ends[rows],
            periods=self.periods[rows],
            cases=self.cases[rows],
            imported=self.imported[rows],
        )

    def days_of(self, row: int) -> slice:
        return slice(self.ends[row] - self.periods[row] + 1, self.ends[row] + 1)

    def reported_days(self) -> np.ndarray:
        """Whether each day lies in a row."""
        days = np.arange(self.day_count)
        return days >= self.starts[np.searchsorted(self.ends, days)]

    def date(self, row: int) -> str:
        """The row's last day, as an option takes it."""
        return format_days(self.ends[[row]] + self.first_day, self.dated)[0]

    def label(self, row: int) -> str:
        """The row's last day, for a sentence."""
        return self.date(row) if self.dated else f"day {self.date(row)}"


def case_rows(data: Data, stream: str, imported: str | None) -> tuple[CaseRows, list[Note]]:
    """The rows of `stream` after the data's corrections, and every note on how they were read."""
    counts = data.select([stream]).as_counts([stream])
    table = _checked_table(counts, stream)
    days, stated_periods = to_days(table["date"]), table["period"].to_numpy()
    # A row that overlaps the one before keeps only its new days, and their share of its count.
    periods = np.minimum(stated_periods, np.r_[stated_periods[0], np.diff(days)])
    kept_share = periods / stated_periods
    first_day = int(days[0] - periods[0] + 1)
    if days[-1] - first_day >= MAX_DAYS:
        raise InputError(
            f"{data.source}: the rows span over {MAX_DAYS:,} days. Check the dates, or use {option('start')}."
        )
    cases = table["value"].to_numpy() * kept_share
    if not cases.any():
        raise InputError(
            f'{data.source}: "{stream}" has no cases, so Rt cannot be estimated. Check the column and the dates.'
        )
    rows = CaseRows(days - first_day, periods, cases, np.zeros(len(cases)), first_day, data.dated)
    if imported is None:
        return rows, list(counts.notes)
    if imported == stream:
        raise InputError(f'{option("imported")} names "{stream}" itself. Name the stream of imported cases.')
    arrivals, notes = _imported_by_row(data, imported, rows)
    rows = replace(rows, imported=arrivals * kept_share)
    if (too_many := np.flatnonzero(rows.imported > rows.cases)).size:
        row = too_many[0]
        raise InputError(
            f'{data.source}: on {rows.label(row)}, "{imported}" is {rows.imported[row]:g} but "{stream}" is only '
            f'{rows.cases[row]:g}. "{stream}" must include the imported cases. If it holds only local ones, add '
            f"the two columns, as in {option('streams', {stream: f'local+{imported}'})}."
        )
    return rows, list(dict.fromkeys([*counts.notes, *notes]))


def with_earlier_rows(rows: CaseRows, data: Data, stream: str, imported: str | None, days: int) -> CaseRows:
    """With up to so many days from before the first date that was asked for, if the source has usable ones."""
    try:
        longer, _ = case_rows(
            replace(data, first_day=min(data.first_day, rows.first_day - days)), stream, imported
        )
    except InputError:  # A fault in the earlier rows may be why they were left out.
        return rows
    return replace(longer, context_days=max(rows.first_day - longer.first_day, 0))


def _checked_table(counts: Data, stream: str) -> pd.DataFrame:
    table = counts.fitted_table
    if table.empty:
        raise InputError(f'{counts.source}: "{stream}" has no values. Check the column and the dates.')
    if negative := format_days(to_days(table["date"][table["value"] < 0]), counts.dated):
        raise InputError(
            f'{counts.source}: "{stream}" is negative on {negative[0]}. '
            f"Give {option('negatives')} as missing, spread or zero."
        )
    return table


def _imported_by_row(data: Data, imported: str, rows: CaseRows) -> tuple[np.ndarray, list[Note]]:
    """Each imported count goes to the row of cases that holds its date."""
    # Many arrivals on one day are no backlog, and dropping them would turn them into local cases.
    keeping_dumps = replace(data, policies=replace(data.policies, dumps="keep"))
    counts = keeping_dumps.select([imported]).as_counts([imported])
    table = _checked_table(counts, imported)
    days, periods = to_days(table["date"]) - rows.first_day, table["period"].to_numpy()
    inside = np.isin(days, np.flatnonzero(rows.reported_days()))
    row_of = np.searchsorted(rows.ends, days[inside])
    # A column that is filled only on days with arrivals also seems to have long periods, but uneven ones.
    evenly_spaced = len(days) > 2 and np.ptp(np.diff(days)) <= periods.min() / 7
    if evenly_spaced and inside.any() and (periods[inside] > rows.periods[row_of]).all():
        raise InputError(
            f'{data.source}: "{imported}" has a value every {periods[0]} days, and the cases have more rows. '
            "Give both for the same periods, and write 0 where no case was imported."
        )
    notes = [note for note in counts.notes if note.code not in _ORDINARY_FOR_IMPORTED]
    if blank := len(rows.ends) - len(np.unique(row_of)):
        message = (
            f'"{imported}" has no value for {blank:,} row(s), so all their cases count as local. '
            "If that is right, write 0."
        )
        notes.append(Note("imported_missing", message))
    return np.bincount(row_of, table["value"].to_numpy()[inside], len(rows.ends)), notes
