"""The entry points: sources in, `Data` out."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError, Note, suggest
from bayes_epi.keywords import option
from bayes_epi.series.calendar import format_days
from bayes_epi.series.case_reports import are_reporting_delays, report_column
from bayes_epi.series.cut_files import without_cut_row
from bayes_epi.series.data import Data, version_day
from bayes_epi.series.datasets import DATASETS, Dataset
from bayes_epi.series.date_columns import date_rows, has_columns
from bayes_epi.series.dated_table import DatedTable
from bayes_epi.series.dating import Dating
from bayes_epi.series.file_formats import read_file
from bayes_epi.series.names import fold, listing, matches
from bayes_epi.series.numbers import cells_that, distinct_texts, rows_by_text
from bayes_epi.series.options import ReadOptions, takes_fields_of
from bayes_epi.series.stray_dates import without_late_strays, without_strays
from bayes_epi.series.streams import assemble
from bayes_epi.series.table import Table
from bayes_epi.series.table_layout import frame_table, grid_table
from bayes_epi.series.time_headers import names_time
from bayes_epi.series.version_columns import has_versions, with_versions

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class _DataRequest(ReadOptions):
    source: Source | Sequence[Source]


@dataclass(frozen=True)
class _GroupsRequest(_DataRequest):
    by: str


@takes_fields_of(_DataRequest)
def read_data(request: _DataRequest) -> Data:
    """Read surveillance data from a CSV file, a workbook or another table, a DataFrame or a named data set.

    Without `streams` and `wanted`, every numeric column is a stream. The date column, the order of day and
    month, the period, the decimal mark and the encoding are found from the file unless they are given.
    `negatives` and `dumps` take effect in `Data.as_counts`, which a fit calls for its flows. With `strata`,
    each group's rows or column become a series of their own, such as `deaths[60-64]`.

    >>> read_data("boarding_school", streams={"ill": "in_bed"}, end="1978-01-24").series("ill").tolist()
    [3.0, 8.0, 26.0]

    Args:
        source: A path, a data set's name or a DataFrame; or a list of them, to join by date.

    Returns:
        The streams in one dated table, with notes on what was assumed.

    Raises:
        InputError: If the source cannot be read, or can be read in two ways.
    """
    sources = filtered_sources(request.source, request)
    return assemble(sources, request, _label(sources))


@takes_fields_of(_GroupsRequest)
def read_groups(request: _GroupsRequest) -> dict[str, Data | InputError]:
    """Read a source once, as `read_data` does, and split it by the values of one column.

    Args:
        source: A path, a data set's name or a DataFrame; or a list of them, to join by date.
        by: The column that names each row's group. Rows with an empty cell form the group `""`.

    Returns:
        Each group's data, in the order of the file. A group that cannot be read holds its error.
    """
    sources = filtered_sources(request.source, request)
    groups: dict[str, list[DatedTable]] = {}
    for dated in sources:
        column = dated.table.column(request.by, option("by"))
        for name, rows in rows_by_text(dated.table.cells[column]).items():
            if dated.counted or dated.dating.known[rows].any():
                groups.setdefault(name, []).append(dated.take(rows, column))
    # Footnotes and blank rows are no group.
    groups = {name: parts for name, parts in groups.items() if any(p.dating.known.any() for p in parts)}
    results: dict[str, Data | InputError] = {}
    for name, parts in groups.items():
        try:
            results[name] = assemble(parts, request, f"{_label(sources)} ({name})")
        except InputError as error:
            results[name] = error.with_traceback(None)
    return results


def read_lookup(
    source: Source,
    key: str,
    value: str,
    *,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    encoding: str | None = None,
) -> dict[str, float]:
    """Read a table without dates, such as populations by region.

    Args:
        source: A path, a data set's name or a DataFrame.
        key: The column of names.
        value: The column of numbers.
        where: Column to the value, or list of values, that a row must hold.
        sheet: The workbook's sheet or the file in a zip, by name or by position from 1.
        decimal: `"."` or `","`, if the numbers do not show it.
        missing: More texts that mean no value, such as `"x"`.
        encoding: A text file's encoding, such as `"cp1254"`.

    Returns:
        Each key's value. The rows of a repeated key are summed, apart from those labelled as totals.
        A key with an empty value is left out, since its sum is unknown.
    """
    options = ReadOptions(where=where, sheet=sheet, decimal=decimal, missing=missing, encoding=encoding)
    table = open_table(source, options, key)
    for name, wanted, is_kept in _selections(where):
        table = table.take(table.rows_where(table.column(name, option("where")), wanted) == is_kept)
    key, value = table.column(key, "the keys"), table.column(value, "the values")
    table = table.take(cells_that(bool, table.cells[key]))
    values, unreadable = table.numbers(value, options, [])
    if unreadable.any():
        raise table.not_a_number(int(unreadable.argmax()), value)
    codes, texts = distinct_texts(table.cells[key])
    others = [name for name in table.columns if name not in (key, value)]
    for name in (name for name in others if names_time(name)):
        if table.cells[name].groupby(codes).nunique().max() > 1:
            raise InputError(
                f'{table.label} has rows for more than one "{name}", which would be added. Keep one.'
            )
    parts = ~table.total_rows(others, codes, np.ones(len(codes), dtype=bool))
    sums = np.bincount(codes[parts], values[parts])
    return {text: float(total) for text, total in zip(texts, sums, strict=True) if not np.isnan(total)}


def open_table(source: Source, options: ReadOptions, key: str | None = None) -> Table:
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "value")
    if isinstance(source, pd.DataFrame):
        return frame_table(source, "table")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Data must be a path, a data set's name or a DataFrame, not {type(source).__name__}."
        )
    found = locate(source)
    if isinstance(found, Dataset):
        return found.table()
    return without_cut_row(read_file(found, options, partial(grid_table, key=key)))


def locate(source: str | os.PathLike[str]) -> Dataset | Path:
    """The data set or the existing file that a text names."""
    text = os.fspath(source)
    path = Path(os.path.expanduser(text))
    if text in DATASETS and not os.path.isfile(path):
        return DATASETS[text]
    if os.path.isdir(path):
        raise InputError(f'"{text}" is a folder. Name the data file inside it.')
    if os.path.exists(path):
        return path
    if "://" in text:
        raise InputError(f'"{text}" is a web address. Download the file, and give its path.')
    if path.suffix or path.parent != Path():
        raise InputError(f'The file "{text}" does not exist. Check the path.')
    raise InputError(f'"{text}" is neither a file nor a data set. {suggest(text, DATASETS)}')


def filtered_sources(source: Source | Sequence[Source], options: ReadOptions) -> list[DatedTable]:
    items: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not items:
        raise InputError("No data were given. Name a file, or a data set from `bayes-epi datasets`.")
    for item in items:
        if isinstance(item, str) and item in DATASETS and not DATASETS[item].streams:
            raise InputError(f'"{item}" has no dates. It is {DATASETS[item].purpose}.')
    tables = [open_table(item, options) for item in items]
    sources = _dated(tables, options)
    for name, wanted, is_kept in _selections(options.where):
        if not any(table.find(name) for table in tables):
            tables[0].column(name, option("where"))
        for i, dated in enumerate(sources):
            if column := dated.table.find(name):  # A file of one region joins a file of many.
                rows = dated.table.rows_where(column, wanted) == is_kept
                sources[i] = dated.take(rows, column)
                sources[i].notes += [*dated.notes, *(_passed_over(dated, column, rows) if is_kept else ())]
            else:
                message = f'{dated.table.label} has no column "{name}", so all its rows are used.'
                dated.notes.append(Note("not_filtered", message))
    return sources


def _selections(where: Mapping[str, Any] | None) -> list[tuple[str, Any, bool]]:
    """Each column, its values, and whether their rows are kept. A key such as "location !=" leaves them out."""
    return [
        (key.removesuffix("!=").strip(), values, not key.endswith("!="))
        for key, values in (where or {}).items()
    ]


def _dated(tables: list[Table], options: ReadOptions) -> list[DatedTable]:
    """With `count`, the first table is a line list, and stands once for each stream that counts it."""

    if options.as_of and not any(has_versions(table, options.as_of) for table in tables):
        tables[0].column(options.as_of, option("as_of"))

    sources = [_dated_list(tables[0], options, date, stream) for stream, date in options.counted().items()]
    for table in tables[bool(sources) :]:
        if options.count and table.columns == tables[0].columns:
            raise InputError(
                f"{option('count')} counts the first file only, and {table.label} is a line list too. Join the two."
            )
        # Each file may have its own name for the dates.
        named = [other for other in tables if has_columns(other, options.date)] if options.date else []
        date = options.date if table in named or not named else None
        sources.append(_dated_table(table, options, date))
    return sources


def _dated_table(
    table: Table, options: ReadOptions, date: str | None, counted: str | None = None
) -> DatedTable:
    is_versioned = bool(options.as_of and has_versions(table, options.as_of))

    def with_dates(table: Table) -> tuple[Table, Dating]:
        dating = date_rows(table, options, date, is_line_list=bool(counted))
        # The order of the rows shows a stray date, and versions are in no order.
        if options.stray_dates == "keep" or table.kinds or (is_versioned and not counted):
            return table, dating
        table, dating = without_strays(table, dating, is_line_list=bool(counted))
        return without_late_strays(table, dating) if counted and not is_versioned else (table, dating)

    if not is_versioned:
        return DatedTable(*with_dates(table), options, counted=counted)
    table, dating, versioning = with_versions(table, options, with_dates, bool(counted))
    _require_version(table.label, versioning.issued, dating.dated, options)
    return DatedTable(table, dating, options, counted=counted, versioning=versioning)


def _dated_list(table: Table, options: ReadOptions, date: str | None, stream: str) -> DatedTable:
    """A line list's own dates of report are used unasked, or its incomplete end would read as a fall."""
    plain = _dated_table(table, options, date, stream)
    column = None if options.as_of else report_column(table, plain.dating)
    selecting = [*(name for name, *_ in _selections(options.where)), getattr(options, "by", "")]
    if column is None or matches(column, selecting):
        return plain
    # With the latest version, the counts are the same as without versions.
    with_reports = replace(options, as_of=column, known_on="latest")
    try:
        versioned = _dated_table(table, with_reports, date, stream)
    except InputError:
        message = (
            f'{table.label}: "{column}" cannot be read as dates of report, so late reports are not allowed for. '
            f"To see why, give {option('as_of', column)}."
        )
        return _noting(plain, Note("reports_assumed", message))
    assert versioned.versioning is not None
    if not are_reporting_delays((versioned.versioning.since - versioned.dating.days)[versioned.dating.known]):
        return plain
    message = (
        f'{table.label}: "{column}" is taken as the date of each report, to allow for cases that are not in yet. '
        f"To use another column, name it with {option('as_of')}."
    )
    return _noting(versioned, Note("reports_assumed", message))


def _noting(source: DatedTable, note: Note) -> DatedTable:
    """The table's own notes reach every group that is taken from it."""
    return replace(source, table=replace(source.table, notes=(*source.table.notes, note)))


def _require_version(label: str, issued: np.ndarray, dated: bool, options: ReadOptions) -> None:
    if issued[0] > version_day(options.last_version, dated):
        (first,) = format_days(issued[:1], dated)
        raise InputError(
            f"{label} has no version up to {options.last_version}: the first is of {first}. "
            f"For earlier rows as they now stand, give {option('known_on', 'latest')}."
        )


def _passed_over(dated: DatedTable, column: str, rows: np.ndarray) -> list[Note]:
    """Rows that a filter left out and that may belong: under a merged cell, or spelt a little differently."""
    table, notes = dated.table, []
    codes, texts = distinct_texts(table.cells[column])
    chosen = {texts[code] for code in np.unique(codes[rows])}
    folded = set(map(fold, chosen))
    if alike := [text for text in texts if text not in chosen and fold(text) in folded]:
        written = "a little differently" if dated.counted else listing(alike, 4)
        found = f'{table.label}: rows whose "{column}" is written {written} were left out'
        notes.append(Note("similar_rows", f"{found}. To use them too, add them to {option('where')}."))
    blank = np.array([not text for text in texts], dtype=bool)[codes] & dated.dating.known
    blank_below_chosen = rows[:-1] & ~rows[1:] & blank[1:]
    if not table.across and rows.sum() == len(chosen) and blank_below_chosen.any():
        message = f'{table.label}: the rows below the one chosen have no "{column}", and were left out. '
        notes.append(Note("similar_rows", message + "If the cell is merged, fill it down."))
    return notes


def _label(sources: Sequence[DatedTable]) -> str:
    return " + ".join(dated.table.label for dated in sources if not dated.counted or dated is sources[0])
