"""Cells to numbers, with the decimal mark decided from the whole column."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError

_MISSING_WORDS = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "missing"}
_BLANK = {"", "-", "--", "–", "—"}
_MISSING = _MISSING_WORDS | _BLANK | {".", "..", "...", ":", "?"}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = f"[{thousands} '’]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}})"  # last: lakhs
    # Before an exponent, a mark is never one of thousands: 1.200E+03 is 1200.
    scientific = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|{scientific})")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Full-width digits and signs only: Unicode's own folding would turn the footnote in 12¹ into a digit.
_PLAIN_SIGNS = {ord("−"): ord("-")} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INVISIBLE = re.compile(r"[\ufeff\u200b\u200e\u200f]|\x1b(?:\[[\d;]*m)?")
_THOUSANDS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def as_text(cell: Any) -> str:
    """A cell of any type as the text that a CSV file would hold."""
    if isinstance(cell, str):
        return " ".join(_INVISIBLE.sub("", normalize("NFC", cell)).split())
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, pd.Period):
        return str(cell) if cell.freqstr.startswith("M") else cell.end_time.strftime("%Y-%m-%d")
    if isinstance(cell, dt.date):
        return cell.isoformat()[:10]
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def distinct_texts(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each cell's position in a list of texts, so that slow work is done once a text and not once a row."""
    codes, distinct = _factorize(cells)
    positions: dict[str, int] = {}
    merged = [positions.setdefault(as_text(cell), len(positions)) for cell in distinct.tolist()]
    return np.array(merged, dtype=np.int64)[codes], list(positions)


def cells_that(test: Callable[[str], Any], cells: pd.Series) -> np.ndarray:
    """Which cells have a text that passes the test."""
    codes, texts = distinct_texts(cells)
    return np.array([bool(test(text)) for text in texts], dtype=bool)[codes]


def rows_by_text(cells: pd.Series) -> dict[str, np.ndarray]:
    """The positions of each distinct text, in the order in which the texts first appear."""
    codes, texts = distinct_texts(cells)
    return {texts[code]: rows for code, rows in pd.Series(codes).groupby(codes).indices.items()}


def _factorize(cells: pd.Series) -> tuple[np.ndarray, pd.Index]:
    try:
        return pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # A parquet file or a frame may hold lists.
        return pd.factorize(cells.map(str))


def tidy(text: str) -> str:
    """A cell without what surrounds its number."""
    text = as_text(text).translate(_PLAIN_SIGNS).lstrip("'").strip("% ")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _value(text: str, decimal: str) -> float | None:
    return float(text.translate(_THOUSANDS[decimal])) if _PATTERNS[decimal].fullmatch(text) else None


def is_missing(text: str) -> bool:
    return tidy(text).lower() in _MISSING


def is_blank(text: str) -> bool:
    """Whether a cell is empty or a dash, as some agencies write zero."""
    return tidy(text) in _BLANK


def is_number(text: str) -> bool:
    text = tidy(text)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def marks_shown(texts: Iterable[str]) -> dict[str, str]:
    """The decimal marks that some text proves, each with that text."""
    shown: dict[str, str] = {}
    for text in map(tidy, texts):
        if "." in text or "," in text:
            possible = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(possible) == 1:
                shown.setdefault(possible[0], text)
    return shown


def read_numbers(
    cells: pd.Series, decimal: str | None, missing: Sequence[str], settle: Callable[[str, list[str]], str]
) -> tuple[np.ndarray, np.ndarray]:
    """The values, NaN where missing, and which cells hold something else.

    When the cells leave the decimal mark open, `settle` gets an example and all the texts, and returns it.
    """
    markers = {tidy(str(marker)).lower() for marker in missing}
    if cells.dtype.kind in "iuf" and not markers:
        values = cells.to_numpy(float, na_value=np.nan)
        return np.where(np.isinf(values), np.nan, values), np.isinf(values)
    codes, distinct = _factorize(cells)
    values = np.full(len(distinct), np.nan)
    written: dict[int, str] = {}
    for i, cell in enumerate(distinct.tolist()):
        if isinstance(cell, str) and cell.isdecimal() and len(cell) < 16 and cell not in markers:
            values[i] = int(cell)  # Most cells, and much the quickest way.
            continue
        text = tidy(cell if isinstance(cell, str) else as_text(cell))
        if text.lower() in _MISSING or text.lower() in markers:
            continue
        if isinstance(cell, str) or not is_number(text) or np.isinf(float(text)):
            written[i] = text
        else:  # A workbook's or a frame's own number, which has no locale.
            values[i] = float(text)
    if not written:
        return values[codes], np.zeros(len(codes), dtype=bool)
    whole_numbers = [str(int(value)) for value in values[values % 1 == 0]]
    decimal = decimal or _decimal_mark([*written.values(), *whole_numbers], settle)
    unreadable = np.zeros(len(distinct), dtype=bool)
    for i, text in written.items():
        value = _value(text, decimal)
        if value is None or np.isinf(value):
            unreadable[i] = True
        else:
            values[i] = value
    return values[codes], unreadable[codes]


def _decimal_mark(texts: list[str], settle: Callable[[str, list[str]], str]) -> str:
    shown = marks_shown(texts)
    if len(shown) == 2:
        raise InputError(
            f'"{shown["."]}" and "{shown[","]}" use different decimal marks. Use one throughout.'
        )
    if shown:
        return next(iter(shown))
    example = next((text for text in texts if ("." in text or "," in text) and is_number(text)), None)
    return "." if example is None else settle(example, texts)
