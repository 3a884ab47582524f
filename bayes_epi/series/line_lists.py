"""A line list, with one row a case, as a table of counts. No other cell of the list gets past this file."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_epi.bands import Band
from bayes_epi.errors import InputError, Note, suggest
from bayes_epi.keywords import option
from bayes_epi.series.dated_table import DatedTable
from bayes_epi.series.group_labels import EVERYONE, Strata, Stratum
from bayes_epi.series.group_tables import check_count, column_of
from bayes_epi.series.numbers import cells_that, distinct_texts
from bayes_epi.series.repeated_dates import count_columns
from bayes_epi.series.table import Table
from bayes_epi.series.undated_rows import lines, says_no_date
from bayes_epi.series.version_columns import Versioning
from bayes_epi.series.versions import LATEST

_UNKNOWN = ""
_OUTSIDE = " "
_OLDEST = 125
_UNITS_IN_A_YEAR = {"m": 12, "w": 52, "d": 365}


def counts_of(source: DatedTable, strata: Strata) -> DatedTable:
    """A row for each date and group that has a case, and a zero for each group that has none."""
    stream, table, dating = str(source.counted), source.table, source.dating
    notes = [*source.notes, *_undated_notes(source)]
    if weights := count_columns(table, table.columns):
        message = (
            f'{table.label}: each row is counted as one case, whatever "{weights[0]}" says. To add that column up, '
            f"give {option('streams', {stream: weights[0]})}, {option('sum_rows', True)} and "
            f"{option('blank', 'zero')} instead of {option('count')}."
        )
        notes.append(Note("counts_ignored", message))
    rows = np.flatnonzero(dating.known)
    labels: dict[str, np.ndarray] = {}
    groups: dict[str, list[str]] = {}
    for stratum in strata:
        if column := column_of(stratum, source):
            labels[column], groups[column] = _groups(table.take(rows), column, stratum)
            notes += _left_out(labels[column], stream, stratum)
        else:
            message = (
                f'{table.label} has no column for "{stratum.name}", so "{stream}" is counted only in total. '
                f"If it has one under another name, give {option('streams', {stratum.name: 'COLUMN'})}."
            )
            notes.append(Note("no_group_column", message))
    check_count(int(np.prod([float(len(own)) for own in groups.values()])), source)

    # The keys are numbered, since a column of the list may have any name.
    versioning = source.versioning
    since = versioning.since[rows] if versioning else np.zeros_like(rows)
    cases = pd.DataFrame(dict(enumerate([dating.days[rows], dating.periods[rows], since, *labels.values()])))
    cases = cases[~cases.iloc[:, 3:].isin([_UNKNOWN, _OUTSIDE]).any(axis=1)]
    whole = dating.whole or dating
    first = int(np.flatnonzero(whole.known & (whole.days == dating.file_days[0]))[0])
    # Of a versioned list, the first version that has the first date.
    begun = _first_with(versioning, whole.days[first]) if versioning else 0
    empty = [
        (whole.days[first], whole.periods[first], begun, *key) for key in itertools.product(*groups.values())
    ]
    if not empty:
        raise InputError(f'{table.label}: no row of "{stream}" has a known group. Check {", ".join(groups)}.')
    every = pd.concat([cases.assign(count=1), pd.DataFrame(empty).assign(count=0)])
    counts = every.groupby(list(cases.columns), as_index=False)["count"].sum()

    cells = counts.iloc[:, 3:].set_axis([*labels, stream], axis="columns")
    days, periods = (counts[key].to_numpy(np.int64) for key in (0, 1))
    dating = replace(
        dating, columns=(), days=days, periods=periods, known=np.ones(len(days), bool), whole=whole
    )
    table = Table(table.label, cells, notes=table.notes, kinds={stream: "flow"}, path=table.path)
    if versioning:
        part = counts.groupby(list(cases.columns[3:])).ngroup().to_numpy() if labels else 0 * days
        never = np.full(len(days), LATEST)
        versioning = replace(versioning, since=counts[2].to_numpy(np.int64), part=part, withdrawn=never)
    return DatedTable(table, dating, source.options, source.used - {*labels}, notes, stream, versioning)


def _first_with(versioning: Versioning, day: int) -> int:
    assert versioning.covered is not None
    return int(versioning.issued[np.argmax(versioning.covered[:, 0] <= day)])


def _undated_notes(source: DatedTable) -> list[Note]:
    table, dating = source.table, source.dating
    undated = np.flatnonzero(~dating.known)
    cells = table.cells.iloc[undated]
    is_case = np.any([cells_that(bool, cells[name]) for name in table.columns], axis=0)
    if not is_case.any():
        return []
    count, column = int(is_case.sum()), dating.columns[0]
    message = (
        f'{table.label}: {count:,} of {count + int(dating.known.sum()):,} rows have no date in "{column}", '
        f'and are not counted in "{source.counted}". Its counts and forecasts are too low by that share.'
    )
    mistyped = ~np.any(
        [
            cells_that(lambda text: says_no_date([text], source.options), cells[name])
            for name in dating.columns
        ],
        axis=0,
    )
    if mistyped.any():
        message += f" The date cannot be read on {lines(table, undated[mistyped])}: write it like 2020-03-25."
    return [Note("undated_rows", message)]


def _groups(table: Table, column: str, stratum: Stratum) -> tuple[np.ndarray, list[str]]:
    """Each row's group, and all the groups that get a series."""
    codes, texts = distinct_texts(table.cells[column])
    if stratum.is_age:
        years = [_in_years(text) for text in texts]
        bands = stratum.read(years)
        ages = [_known_ages(bands[text]) for text in years]
        wholes = _disjoint([age for age in ages if age and not stratum.is_outside(age)], stratum.ages)
        names = [stratum.label(whole) for whole in wholes]
        found = [
            next((name for name, whole in zip(names, wholes, strict=True) if whole.holds(age)), _OUTSIDE)
            if age
            else _UNKNOWN
            for age in ages
        ]
        return np.array(found, dtype=object)[codes], names
    found = []
    for code, band in enumerate(stratum.read(texts).values()):
        if band is None:
            raise InputError(
                f'{table.place(int((codes == code).argmax()))}: the cell in the column "{column}" is not a group of '
                f'"{stratum.name}". {suggest("", stratum.groups)} Correct it, or choose rows with {option("where")}.'
            )
        found.append(_UNKNOWN if band == EVERYONE or band.first < 0 else stratum.label(band))
    return np.array(found, dtype=object)[codes], list(stratum.groups or dict.fromkeys(filter(None, found)))


def _in_years(text: str) -> str:
    """An exact age, such as `34.7` or `18 months`, in completed years."""
    if re.fullmatch(r"\d{0,3}[.,]\d+(?:[eE][+-]?\d\d?)?", text):
        return str(int(float(text.replace(",", "."))))
    if found := re.fullmatch(r"(\d{1,4}) ?(m|mo|mos|months?|w|wks?|weeks?|d|days?)", text.lower()):
        return str(int(found[1]) // _UNITS_IN_A_YEAR[found[2][0]])
    return text


def _known_ages(band: Band | None) -> Band | None:
    is_age = band is not None and band != EVERYONE and 0 <= band.first <= _OLDEST
    return band if is_age else None


def _disjoint(ages: Sequence[Band], groups: Sequence[Band]) -> list[Band]:
    """The model's groups. Where the list's bands straddle them, those bands, with any that overlap joined."""
    straddling = [age for age in set(ages) if not any(group.holds(age) for group in groups)]
    whole = [group for group in groups if not any(map(group.overlap, straddling))]
    joined: list[Band] = []
    for band in sorted({*ages, *whole}):
        if joined and joined[-1].overlap(band):
            joined[-1] = Band(joined[-1].first, max(joined[-1].last, band.last))
        else:
            joined.append(band)
    return joined


def _left_out(labels: np.ndarray, stream: str, stratum: Stratum) -> list[Note]:
    causes = (
        ("unknown_group", _UNKNOWN, f"of unknown {stratum.name}"),
        ("outside_groups", _OUTSIDE, "of ages that the model does not have"),
    )
    return [
        Note(
            code,
            f'"{stream}" has {count:,} case{"s" * (count != 1)} {cause}, of {len(labels):,}: left out. '
            "The total over the groups is too low by that share.",
        )
        for code, label, cause in causes
        if (count := int((labels == label).sum()))
    ]
