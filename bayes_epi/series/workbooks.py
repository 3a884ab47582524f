"""A sheet of a workbook as a grid of cells: xlsx, xlsb and ods through calamine, and the old xls through xlrd."""

import io
import re
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_epi.errors import InputError, Note, suggest
from bayes_epi.keywords import option
from bayes_epi.series.delimited import HEAD_ROWS
from bayes_epi.series.names import listing, matches
from bayes_epi.series.table_layout import has_dates
from bayes_epi.series.workbook_cells import NO_RESULT, Percent, no_results, shows_percent
from bayes_epi.series.xlsx_details import XlsxDetails

MAX_CELLS = 5_000_000
_MAX_SPAN = 6 * MAX_CELLS  # With the empty rows above a stray cell far down.
_PERCENT_MARK = "\ue000"  # A character that no text uses.

Rows = list[list[Any]]


@dataclass(frozen=True)
class Sheet:
    """`name` is empty if the workbook has no other."""

    name: str
    grid: pd.DataFrame
    counts_from_1904: bool
    notes: tuple[Note, ...]


def read_sheet(content: bytes, sheet: str | int | None) -> Sheet:
    """The sheet that is named, or else the only one with a dated table."""
    try:
        book = _Calamine(content) if content.startswith(b"PK") else _Xls(content)
        name = _choose_sheet(book, sheet)
        grid = _grid(book.rows(name))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Each layer has its own errors, and Rust's panic is not an Exception.
        raise InputError(
            f"it is not a readable workbook ({str(error)[:200]}). Remove any password, and save it again as .xlsx."
        ) from None
    lacking = [
        c.removeprefix(NO_RESULT).strip()
        for c in grid.to_numpy().flat
        if isinstance(c, str) and c.startswith(NO_RESULT)
    ]
    notes = (Note("no_results", f'In the sheet "{name}", {no_results(lacking)}'),) if lacking else ()
    return Sheet(name.strip() if len(book.names) > 1 else "", grid, book.counts_from_1904, notes)


def chosen(wanted: str | int, names: Sequence[str]) -> str | None:
    """The name that the option `sheet` gives, as a name or as a position from 1."""
    if found := matches(str(wanted), names):
        return found[0]
    is_position = re.fullmatch("[0-9]{1,6}", str(wanted)) and 0 < int(wanted) <= len(names)
    return names[int(wanted) - 1] if is_position else None


class _Workbook(ABC):
    names: list[str]
    shown: list[str]
    counts_from_1904: bool

    @abstractmethod
    def rows(self, name: str, only_head: bool = False) -> Rows:
        """From the cell A1, with "" for an empty cell."""


class _Calamine(_Workbook):
    def __init__(self, content: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        archive = zipfile.ZipFile(io.BytesIO(content))
        self._is_open_document = "content.xml" in archive.namelist()
        self._details = XlsxDetails(archive)
        self._book = CalamineWorkbook.from_filelike(
            _with_percentages_marked(archive) if self._is_open_document else io.BytesIO(content)
        )
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        self.counts_from_1904 = self._details.counts_from_1904

    def rows(self, name: str, only_head: bool = False) -> Rows:
        if self._details.span(name) > _MAX_SPAN:
            raise _too_large()
        sheet = self._book.get_sheet_by_name(name, load_merged_cells=False)
        if (sheet.total_height + 1) * (sheet.total_width + 1) > _MAX_SPAN:
            raise _too_large()
        rows: Rows = sheet.to_python(skip_empty_area=False, nrows=10 * HEAD_ROWS if only_head else None)
        if self._is_open_document:
            return [[_unmarked(cell) for cell in row] for row in rows]
        if not only_head:
            self._details.restore(name, rows)
        return rows


def _with_percentages_marked(archive: zipfile.ZipFile) -> io.BytesIO:
    """An ods file whose percentages are marked text, since calamine would give them as plain numbers."""

    def marked(cell: re.Match[bytes]) -> bytes:
        text = cell[0].replace(b'office:value-type="percentage"', b'office:value-type="string"')
        return text.replace(b'office:value="', f'office:string-value="{_PERCENT_MARK}'.encode())

    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for name in ("mimetype", "META-INF/manifest.xml"):
            target.writestr(name, archive.read(name))
        pattern = rb'<table:table-cell [^<>]*office:value-type="percentage"[^<>]*>'
        target.writestr("content.xml", re.sub(pattern, marked, archive.read("content.xml")))
    copy.seek(0)
    return copy


def _unmarked(cell: Any) -> Any:
    return Percent(cell[1:]) if isinstance(cell, str) and cell.startswith(_PERCENT_MARK) else cell


class _Xls(_Workbook):
    """calamine reads these too, but tells neither their formats nor their epoch."""

    def __init__(self, content: bytes) -> None:
        import xlrd

        self._book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        self.names = self._book.sheet_names()
        self.shown = [sheet.name for sheet in self._book.sheets() if not sheet.visibility]
        self.counts_from_1904 = bool(self._book.datemode)
        formats = self._book.format_map
        self._percent = {
            i
            for i, style in enumerate(self._book.xf_list)
            if style.format_key in formats and shows_percent(formats[style.format_key].format_str or "")
        }

    def rows(self, name: str, only_head: bool = False) -> Rows:
        sheet = self._book.sheet_by_name(name)
        count = min(sheet.nrows, 10 * HEAD_ROWS) if only_head else sheet.nrows
        return [[self._value(cell) for cell in sheet.row(row)] for row in range(count)]

    def _value(self, cell: Any) -> Any:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 10**6:
            return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        is_percent = cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in self._percent
        return Percent(cell.value) if is_percent else cell.value


def _choose_sheet(book: _Workbook, sheet: str | int | None) -> str:
    if sheet is not None:
        if (name := chosen(sheet, book.names)) is not None:
            return name
        raise InputError(f'it has no sheet "{sheet}". {suggest(str(sheet), book.names)}')
    if len(book.names) == 1:
        return book.names[0]
    tables = [name for name in book.shown if has_dates(_grid(book.rows(name, only_head=True))[:HEAD_ROWS])]
    if len(tables) == 1:
        return tables[0]
    choices = listing((f'"{name}"' for name in tables or book.names), most=30)
    raise InputError(f"it has several sheets. Choose one with {option('sheet')}: {choices}.")


def _too_large() -> InputError:
    return InputError(f"the sheet spans over {MAX_CELLS:,} cells, the limit. Save it as CSV.")


def _grid(rows: Rows) -> pd.DataFrame:
    """The rows that hold something, under their numbers."""
    filled = {number: row for number, row in enumerate(rows, start=1) if row.count("") < len(row)}
    if len(filled) * max(map(len, filled.values()), default=0) > MAX_CELLS:
        raise _too_large()
    cells = [[None if cell == "" else cell for cell in row] for row in filled.values()]
    return pd.DataFrame(cells, index=list(filled), dtype=object)
