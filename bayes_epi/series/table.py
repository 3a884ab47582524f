"""A source's cells under their column names, before any cell is interpreted."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError, Note, suggest
from bayes_epi.keywords import option, uses_flags
from bayes_epi.series import numbers
from bayes_epi.series.group_labels import names_age
from bayes_epi.series.intervals import read_interval
from bayes_epi.series.names import listing, matches, words
from bayes_epi.series.numbers import as_text, cells_that, distinct_texts, is_missing, is_number
from bayes_epi.series.options import ReadOptions
from bayes_epi.series.workbook_cells import NO_RESULT, no_results

LABEL = re.compile(r"stream|variable|indicator|metric|measure|series|signal|outcome|target|(?:case)?type")
VALUE = re.compile("value|values|count|counts|number|n|observation|obsvalue|weeklycount")
UNNAMED = re.compile(r"\(column \d+\)|Unnamed: \d+")
_TOTAL = re.compile(
    r"(?:grand )?totals?|totale|toplam|(?:ins)?gesamt|summe|overall"
    r"|all(?: (?:ages|age groups|areas|countries|groups|people|persons|regions|sexes|states))?"
)


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` is indexed by line or row number, for messages."""

    label: str
    cells: pd.DataFrame
    separator: str | None = None
    notes: tuple[Note, ...] = ()
    twins: frozenset[str] = frozenset()
    """Headers that occur more than once."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    kinds: Mapping[str, str] = field(default_factory=dict)
    """A data set's streams: "flow", "level", "sample" for a survey's counts, "total" for a running total, or
    "cumulative" for one to difference."""
    strata: tuple[str, ...] = ()
    """A data set's columns of age bands."""
    across: bool = False
    """The file had one column a date; those are now the last two columns here, the date and the value."""
    whole: pd.DataFrame | None = None
    """The cells before any filter."""
    path: Path | None = None
    """The user's file, resolved. A DataFrame or a data set has none."""
    counts_from_1904: bool = False
    """Whether the workbook's serial dates do, as in old versions of Excel for the Mac."""
    unfinished: tuple[list[str], ...] = ()
    """The last rows of a text file, if no line end follows them."""

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, name: str) -> str | None:
        """The column that `name` means, if any."""
        found = matches(name, self.columns) or [self.aliases[key] for key in matches(name, self.aliases)]
        if len(found) > 1 or (not found and matches(name, self.twins)):
            found = found or [column for column in self.columns if matches(name, [column.rsplit(" (", 1)[0]])]
            choices = listing(f'"{column}"' for column in found)
            raise InputError(f'{self.label}: more than one column is called "{name}". Name one of {choices}.')
        return found[0] if found else None

    def column(self, name: str, purpose: str) -> str:
        """The column of this name. `purpose` says in the error what it was wanted for."""
        if found := self.find(name):
            return found
        raise InputError(f'{self.label} has no column "{name}" for {purpose}. {suggest(name, self.columns)}')

    def take(self, rows: np.ndarray) -> "Table":
        """Only these rows, by position or by mask."""
        return replace(
            self, cells=self.cells.iloc[rows], whole=self.cells if self.whole is None else self.whole
        )

    def place(self, row: int) -> str:
        return f"{self.label}, {'line' if self.separator else 'row'} {self.cells.index[row]}"

    def rows_where(self, column: str, wanted: Any) -> np.ndarray:
        """Which rows hold a value, or any of a list of values. Codes are compared as text."""
        codes, texts = distinct_texts(self.cells[column])
        has_text = any(isinstance(cell, str) for cell in self.cells[column][:20])
        chosen: set[str] = set()
        for value in map(as_text, wanted if isinstance(wanted, list | tuple | set) else [wanted]):
            found = matches(value, texts)
            if not found and is_number(value) and not has_text:
                found = matches(value.lstrip("0"), texts)  # A workbook shows 01 for the number 1.
            if not found:
                advice = suggest(value, filter(None, texts))
                if len(parts := value.split(",")) > 1 and all(matches(part, texts) for part in parts):
                    each = " ".join(option("where", {column: part}) for part in parts)
                    advice = f"To keep them all, give {each if uses_flags() else option('where', {column: parts})}."
                raise InputError(f'{self.label}: no row has "{value}" in the column "{column}". {advice}')
            chosen.update(found)
        return np.array([text in chosen for text in texts], dtype=bool)[codes]

    def total_rows(self, labels: list[str], groups: np.ndarray, among: np.ndarray) -> np.ndarray:
        """The rows that one of these columns labels as a total, in groups that have their parts too."""
        totals = np.zeros(len(groups), dtype=bool)
        for name in (name for name in labels if self._may_hold_text(name)):
            labelled = cells_that(lambda text: _TOTAL.fullmatch(words(text)), self.cells[name])
            totals |= labelled & np.isin(groups, groups[among & ~labelled])
        if (bare := np.flatnonzero(among & ~np.isin(groups, groups[among & ~totals]))).size:
            raise InputError(
                f"{self.place(bare[0])}: this and the rows beside it are all totals, of overlapping parts. "
                f"Choose one breakdown with {option('where')}."
            )
        return totals

    def _may_hold_text(self, column: str) -> bool:
        return self.cells[column].dtype.kind in "OUS"  # Arrow's strings are of kind U.

    def holds_numbers(self, column: str) -> bool:
        """Whether at least half of what a column holds is numbers or censored ones, and not codes like 01."""
        cells = self.cells[column]
        if not self._may_hold_text(column):
            return cells.dtype.kind in "iuf" and bool(cells.notna().any())
        codes, texts = distinct_texts(cells)
        counts = np.bincount(codes, minlength=len(texts))[:2000]
        texts = texts[:2000]
        is_exact = [is_number(text) for text in texts]
        others = [i for i, text in enumerate(texts) if not (is_exact[i] or is_missing(text))]
        numbers = counts[is_exact].sum()
        filled = numbers + counts[others].sum()
        if 2 * numbers <= filled and not names_age(column):
            signs = {i: found.sign for i in others if (found := read_interval(texts[i]))}
            # Many ranges, or several intervals and no number, are the labels of groups.
            if list(signs.values()).count("-") <= 2 if numbers else list(signs.values()) == ["<"]:
                numbers += counts[list(signs)].sum()
        coded = any(len(text) > 1 and text.isdigit() and text[0] == "0" for text in texts)
        return bool(numbers and 2 * numbers >= filled and not coded)

    def numbers(self, column: str, options: ReadOptions, notes: list[Note]) -> tuple[np.ndarray, np.ndarray]:
        """A column's exact values, and which cells hold something else. Adds to `notes` what it assumed."""
        return self.read_cells(self.cells[column], column, options.decimal, options.missing, notes)

    def read_cells(
        self, cells: pd.Series, column: str, decimal: str | None, missing: Sequence[str], notes: list[Note]
    ) -> tuple[np.ndarray, np.ndarray]:
        """`numbers`, for cells that were made from a column's."""
        try:
            return numbers.read_numbers(cells, decimal, missing, partial(self._settle_mark, column, notes))
        except InputError as error:
            raise InputError(f'{self.label}, column "{column}": {error}') from None

    def whole_column(self, column: str) -> pd.Series:
        """Its cells before any filter."""
        return (self.cells if self.whole is None else self.whole)[column]

    def not_a_number(self, row: int, column: str) -> InputError:
        text = as_text(self.cells[column].iloc[row])[:60]
        if text.startswith(NO_RESULT):
            return self.without_results(column)
        interval = "<500" if re.search("<|lo[dq]|^nd$|detect", text.lower()) else "1-4"
        return InputError(
            f'{self.place(row)}: "{text}" in the column "{column}" is not a number. '
            f"Correct it, or give {option('missing', text)} if it means that there is no value. "
            f"If it stands for an interval, state that, as in {option('censored', {text: interval})}."
        )

    def without_results(self, column: str) -> InputError:
        texts = distinct_texts(self.cells[column])[1]
        cells = [text.removeprefix(NO_RESULT).strip() for text in texts if text.startswith(NO_RESULT)]
        return InputError(f"{self.label}: {no_results(cells)}")

    def _settle_mark(self, column: str, notes: list[Note], example: str, texts: list[str]) -> str:
        """Whether 1.234 or 1,234 is about one or about a thousand."""
        whole = self.cells if self.whole is None else self.whole
        shown = numbers.marks_shown(cell for cell in whole[column].unique() if isinstance(cell, str))
        if len(shown) == 1:
            return next(iter(shown))
        mark, other = (".", ",") if "." in example else (",", ".")
        largest_plain = max((abs(int(text)) for text in texts if text.lstrip("-").isdecimal()), default=0)
        elsewhere = numbers.marks_shown(c for c in whole[:200].to_numpy().ravel() if isinstance(c, str))
        # 950 beside 1.020 is a count that passed a thousand. In text, a plain 1020 would speak against that.
        if 100 <= largest_plain < (1000 if self.separator else np.inf) and mark not in elsewhere:
            decimal = other
        elif set(elsewhere) == {other}:
            return other
        elif mark == "." and largest_plain < 100 and (self.separator == "," or set(elsewhere) == {mark}):
            return mark
        elif self.separator == "," and mark == "," and not elsewhere:
            decimal = other
        else:
            raise InputError(
                f'"{example}" is ambiguous: "{mark}" could mark decimals or thousands. '
                f"Give {option('decimal', mark)} for decimals, or {option('decimal', other)} for thousands."
            )
        message = (
            f'{self.label}: "{example}" in the column "{column}" was read as {example.replace(mark, "")}. '
            f'If "{mark}" marks decimals, give {option("decimal", mark)}.'
        )
        notes.append(Note("thousands_assumed", message))
        return decimal
