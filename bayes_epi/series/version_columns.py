"""The version that each row of a table belongs to, and what the table's rows mean together."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError, Note
from bayes_epi.keywords import option
from bayes_epi.series.calendar import format_days
from bayes_epi.series.case_reports import settle_reports
from bayes_epi.series.dating import Dating, read_dating
from bayes_epi.series.names import header_words
from bayes_epi.series.numbers import as_text, cells_that, distinct_texts, is_number
from bayes_epi.series.options import ReadOptions
from bayes_epi.series.repeated_dates import count_columns
from bayes_epi.series.table import UNNAMED, Table
from bayes_epi.series.time_headers import names_delay, names_time, names_version
from bayes_epi.series.triangles import VALUE, delay_columns, lengthened
from bayes_epi.series.undated_rows import lines, says_no_date
from bayes_epi.series.versions import LATEST

MAX_VERSIONS = 10_000
_LONGEST_DELAY = 3650


@dataclass(frozen=True, eq=False)
class Versioning:
    """For each row: the day of its version, the series that it is part of, and when a snapshot left it out."""

    since: np.ndarray
    part: np.ndarray
    withdrawn: np.ndarray
    # The rest is about the whole table, before any filter.
    issued: np.ndarray
    # If the rows add to the earlier ones: the first and last date that each version covers, as (version, 2).
    covered: np.ndarray | None
    # Whether `since` was counted from the row's date, and so moves with it.
    is_delay: bool

    def take(self, rows: np.ndarray) -> "Versioning":
        return replace(self, since=self.since[rows], part=self.part[rows], withdrawn=self.withdrawn[rows])


def with_versions(
    table: Table, options: ReadOptions, dated: Callable[[Table], tuple[Table, Dating]], is_line_list: bool
) -> tuple[Table, Dating, Versioning]:
    """The table without what says each row's version, its dates, and its versions. `dated` finds the dates."""
    name = str(options.as_of)
    if columns := {} if is_line_list else delay_columns(table, name):
        table, delays = lengthened(table, columns, any(options.blank_meanings().values()))
        if len(options.wanted or ()) == 1:
            table = replace(table, aliases={**table.aliases, str(next(iter(options.wanted or ()))): VALUE})
        table, dating = dated(table)
        since, is_delay = dating.days + delays * _unit(name, delays, dating), True
    else:
        name = table.column(name, option("as_of"))
        if options.date and table.find(options.date) == name:
            raise InputError(
                f'"{name}" cannot be both {option("date")} and {option("as_of")}. Name two columns.'
            )
        cells = table.cells[name]
        table, dating = dated(replace(table, cells=table.cells.drop(columns=name)))
        # Only a line list loses rows there, and its lines are distinct.
        cells = cells[cells.index.isin(table.cells.index)]
        full = replace(table, cells=table.cells.assign(**{name: cells.to_numpy()}))
        if is_line_list:
            reported, is_delay = _read_reports(full, name, dating, options)
            dating, since = settle_reports(table, name, dating, reported, options.stray_dates != "keep")
        else:
            since, is_delay = _read_versions(full, name, dating, options)
    issued = np.unique(since[dating.known])
    if len(issued) > MAX_VERSIONS:
        raise InputError(f'{table.label} has more than {MAX_VERSIONS:,} versions, the limit. Check "{name}".')
    never = np.full(len(since), LATEST)
    if is_line_list:
        return (
            table,
            dating,
            Versioning(since, 0 * since, never, issued, _covered(dating, since, issued), is_delay),
        )
    part, labels = _parts(table, dating, since)
    rows = np.flatnonzero(dating.known)
    rows = rows[np.lexsort((since[rows], dating.days[rows], part[rows]))]
    follows = np.r_[False, (np.diff(part[rows]) == 0) & (np.diff(dating.days[rows]) == 0)]
    values = _values(table, [*dating.columns, *labels], options)[rows]
    is_added, notes = _are_increments(table, name, values, follows, options)
    versioning = Versioning(
        since, part, never, issued, _covered(dating, since, issued) if is_added else None, is_delay
    )
    if not (is_added or columns):
        never[rows] = _withdrawals(versioning.take(rows), dating.days[rows], values, follows)
    return replace(table, notes=(*table.notes, *notes)), dating, versioning


def _read_reports(table: Table, column: str, dating: Dating, options: ReadOptions) -> tuple[np.ndarray, bool]:
    """As `_read_versions`, for a line list, in which a case may lack a date of report. It then has NaN."""
    is_blank = cells_that(
        lambda text: says_no_date([text], options) and not is_number(text), table.cells[column]
    )
    stated = dating.known & ~is_blank
    stated = stated if stated.any() else dating.known
    since, is_delay = _read_versions(table, column, replace(dating, known=stated), options)
    is_read = stated if is_delay else ~is_blank
    return np.where(is_read, since, np.nan), is_delay


def _read_versions(
    table: Table, column: str, dating: Dating, options: ReadOptions
) -> tuple[np.ndarray, bool]:
    """Each row's version, and whether the column holds delays."""
    numbers = pd.to_numeric(table.cells[column].map(as_text), errors="coerce").to_numpy(
        float, na_value=np.nan
    )
    is_short = (np.abs(numbers) <= _LONGEST_DELAY) & (numbers == np.floor(numbers))
    is_delay = bool(is_short[dating.known].mean() > 0.5 and (dating.dated or names_delay(column)))
    if is_delay:
        delays, known = np.where(is_short, numbers, 0).astype(np.int64), is_short & (numbers >= 0)
        since = dating.days + delays * _unit(column, delays[known & dating.known], dating)
    else:
        beside = dating.columns[0] if dating.dated and len(dating.columns) == 1 else None
        own = read_dating(table, [column], replace(options, year=None, dated_by=None), beside)
        since, known = own.days, own.known & (own.dated == dating.dated)
    if (wrong := np.flatnonzero(dating.known & ~known)).size:
        text = as_text(table.cells[column].iloc[wrong[0]])[:60]
        raise InputError(
            f'{table.label}, {lines(table, wrong)}: "{text}" in the column "{column}" is neither a date nor a delay. '
            "Every row needs the date of its report, like 2020-03-25, or a whole number of days from 0."
        )
    if not is_delay and (early := dating.known & (since < dating.days - 31)).sum() > dating.known.sum() / 2:
        version, date = format_days([since[early][0], dating.days[early][0]], dating.dated)
        raise InputError(
            f"{table.place(int(early.argmax()))}: the version of {version} has a value for {date}, which is later. "
            f"Check that {option('as_of')} and {option('date')} are not swapped."
        )
    return since, is_delay


def _unit(header: str, delays: np.ndarray, dating: Dating) -> int:
    """The days in one unit of delay. Under weekly rows, delays of 0, 1, 2 are weeks unless they say otherwise."""
    said = header_words(header)
    if re.search(r"\b(?:w|wks?|weeks?)\b", said):
        return 7
    steps = np.diff(np.unique(dating.days[dating.known]))
    is_weekly = len(steps) and not (steps % 7).any() and len(np.unique(delays % 7)) > 1
    return 7 if is_weekly and not re.search(r"\bdays?\b", said) else 1


def _parts(table: Table, dating: Dating, since: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Numbers the series that share the table, and gives the fewest columns that tell them apart.

    A column such as "status" changes from version to version, and would make one series look like two.
    """
    others = [name for name in table.columns if name not in dating.columns and not UNNAMED.fullmatch(name)]
    counts = count_columns(table, others)
    codes = {name: distinct_texts(table.cells[name])[0] for name in others if name not in counts}
    texts = [name for name in codes if not table.holds_numbers(name)]
    keys = pd.DataFrame({0: dating.days, 1: since})[dating.known]

    def repeats(names: list[str]) -> int:
        return int(keys.assign(**{name: codes[name][dating.known] for name in names}).duplicated().sum())

    chosen: list[str] = []
    left = repeats(chosen)
    # A column of numbers may be a place's code, but not if it is the only one that could hold the values.
    for candidates in (texts, list(codes) if counts or len(codes) > len(texts) + 1 else []):
        while left and (rest := [name for name in candidates if name not in chosen]):
            fewer, _, best = min((repeats([*chosen, name]), codes[name].max(), name) for name in rest)
            if fewer == left or (best not in texts and _is_value(codes[best], dating.days)):
                break
            chosen, left = [*chosen, best], fewer
    every = pd.DataFrame(dict(enumerate([dating.days, since, *(codes[name] for name in chosen)])))
    # Rows that nothing tells apart become series of their own, which are then refused or added like any others.
    every["twin"] = every.groupby(list(every.columns)).cumcount()
    return every.groupby(list(every.columns[2:])).ngroup().to_numpy(), chosen


def _is_value(codes: np.ndarray, days: np.ndarray) -> bool:
    """A place's code comes back on most dates, and a value does not."""
    return bool(pd.Series(days).groupby(codes).nunique().median() < len(np.unique(days)) / 2)


def _values(table: Table, skipped: list[str], options: ReadOptions) -> np.ndarray:
    """As (row, column), the numbers that may be streams."""
    names = [
        name
        for name in table.columns
        if not (name in skipped or names_time(name) or names_delay(name) or UNNAMED.fullmatch(name))
        and table.holds_numbers(name)
    ]
    found = []
    for name in count_columns(table, names) or names:
        try:
            found.append(table.numbers(name, options, [])[0])
        except InputError:  # It is raised again if the column is used.
            found.append(distinct_texts(table.cells[name])[0].astype(float))
    return np.nan_to_num(np.column_stack(found or [np.zeros(len(table.cells))]))


def _are_increments(
    table: Table, column: str, values: np.ndarray, follows: np.ndarray, options: ReadOptions
) -> tuple[bool, list[Note]]:
    """A total seldom falls far from one report to the next. Increments do so as often as they rise."""
    if options.triangle or names_version(column) or not follows.any():
        return options.triangle == "increments", []
    after, before = values[follows], values[np.flatnonzero(follows) - 1]
    changes, falls = np.sum(after != before), np.sum(after < 0.7 * before)
    if changes < 10 or 0.08 * changes < falls < 0.3 * changes:
        raise InputError(
            f"{table.label}: it is not clear whether each report adds to the earlier ones for its date, or "
            f"replaces them. Give {option('triangle', 'increments')} or {option('triangle', 'totals')}."
        )
    is_added = bool(falls >= 0.3 * changes)
    taken, other = ("adding to", "totals") if is_added else ("replacing", "increments")
    message = (
        f"{table.label}: each report was taken as {taken} the earlier ones for its date. "
        f"If that is wrong, give {option('triangle', other)}."
    )
    return is_added, [Note("triangle_assumed", message)]


def _covered(dating: Dating, since: np.ndarray, issued: np.ndarray) -> np.ndarray:
    """A date without a report is zero once the quickest report so far could have come. Later versions have no say."""
    days, versions = dating.days[dating.known], since[dating.known]
    least = pd.DataFrame({"day": days, "delay": versions - days}).groupby(versions).min().cummin()
    return np.column_stack([least["day"], issued - least["delay"].clip(lower=0).to_numpy()])


def _withdrawals(rows: Versioning, days: np.ndarray, values: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """When each of these sorted rows was withdrawn, or `LATEST`.

    A version that repeats more rows unchanged than it leaves out is a snapshot, and withdraws those that it leaves
    out. That does not go for rows before its first date, nor for a series that it lacks altogether.
    """
    is_repeat = follows & (values == np.roll(values, 1, axis=0)).all(axis=1)
    replaced = np.where(np.roll(follows, -1), np.roll(rows.since, -1), LATEST)
    withdrawn = np.full(len(days), LATEST)
    for version, repeats in zip(*np.unique(rows.since[is_repeat], return_counts=True), strict=True):
        own = rows.since == version
        absent = (
            (rows.since < version) & (version < np.minimum(replaced, withdrawn)) & (days >= days[own].min())
        )
        absent[absent] = np.isin(rows.part[absent], rows.part[own])
        if repeats > absent.sum():
            withdrawn[absent] = version
    return withdrawn


def has_versions(table: Table, name: str) -> bool:
    return bool(table.find(name) or delay_columns(table, name))
