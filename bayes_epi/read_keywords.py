"""The options for reading data. Each is declared here once, and becomes a keyword, its help, and a flag.

To add one, add a field. The module stands outside `series/` so that the command can list its flags
without importing pandas.
"""

# ruff: noqa: RUF009

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

DATE_ORDERS = ("dmy", "mdy", "ymd")


def _option(form: str | None, text: str, default: Any = None, choices: Sequence[str] = ()) -> Any:
    """One option.

    Args:
        form: What follows the flag. With `=` in it, the keyword is a dictionary and the flag is repeated.
        text: The help of both the keyword and the flag.
        default: `False` makes the flag a switch. `()` makes the keyword a list, and the flag is repeated.
        choices: The only values that are allowed, apart from None.
    """
    return field(default=default, metadata={"form": form, "text": text, "choices": choices})


@dataclass(frozen=True, kw_only=True)
class ReadKeywords:
    """What `read_data`, `read_groups` and every command with a DATA argument take."""

    streams: Mapping[str, str] | None = _option(
        "STREAM=COLUMN",
        "Each stream's column, or a formula like a-b. FILE:COLUMN picks one of several files.",
    )
    wanted: Sequence[str] | None = _option(
        None, "Streams to take from the columns of the same names, if any."
    )
    strata: Mapping[str, Sequence[str]] | None = _option(
        None, "Each stratum's groups, to read a series for each group. An empty list takes the data's own."
    )
    where: Mapping[str, Any] | None = _option(
        "COLUMN=VALUE", "Keep the rows with these values, or with != the others."
    )
    date: str | None = _option("COLUMN", "The date column, or START,END or YEAR,WEEK or YEAR,MONTH,DAY.")
    count: Sequence[str] = _option(
        "STREAM", "Count the rows of a line list. STREAM=COLUMN counts them by that column's dates.", ()
    )
    cumulative: Sequence[str] = _option("STREAM", "Streams of running totals, to turn into new counts.", ())
    rolling: Mapping[str, int] | None = _option(
        "STREAM=DAYS", "Streams whose daily rows are sums over so many days, to take without overlap."
    )
    start: Any = _option("DATE", "The first date to use.")
    end: Any = _option("DATE", "The last date to use.")
    as_of: str | None = _option(
        "COLUMN",
        "The column that dates each version of a row, or has its delay. For a column a delay, the first of them.",
    )
    triangle: str | None = _option(
        "KIND",
        "increments or totals: whether a later report adds to the earlier ones for its date, or replaces them.",
        choices=("increments", "totals"),
    )
    known_on: Any = _option("DATE", "The last version to use, or latest. By default, the last date to use.")
    sheet: str | int | None = _option(
        "NAME", "The workbook's sheet, the file in a zip or the table in JSON, by name or by position from 1."
    )
    stream_column: str | None = _option("COLUMN", "In a long table, the column that names the streams.")
    sum_rows: bool = _option(None, "Add up the rows that share a date.", default=False)
    date_order: str | None = _option(
        "ORDER", "dmy, mdy or ymd, for dates like 01/02/20.", choices=DATE_ORDERS
    )
    weeks: str | None = _option("SYSTEM", "iso (to Sunday) or mmwr (to Saturday).", choices=("iso", "mmwr"))
    year: int | str | None = _option("YEAR", "The year of the earliest row, if the dates have none.")
    stray_dates: str | None = _option(
        "POLICY",
        "mend (default) or keep dates that the other rows show to be mistyped.",
        choices=("mend", "keep"),
    )
    dated_by: str | None = _option(
        "DAY", "first or last: which day of its period a row's date is.", choices=("first", "last")
    )
    period: int | str | None = _option("DAYS", "The days that a row covers, or since-previous.")
    decimal: str | None = _option("MARK", "The decimal mark: . or ,", choices=(".", ","))
    missing: Sequence[str] = _option("TEXT", "More text that means no value, such as x.", default=())
    censored: Mapping[str, str] | None = _option(
        "TEXT=INTERVAL", "The interval that a marker stands for, as in ND=<500 or *=1-4."
    )
    blank: Sequence[str] = _option(
        "zero", "Empty cells, dashes and absent rows mean zero. STREAM=zero says so of one stream.", ()
    )
    encoding: str | None = _option("NAME", "A text file's encoding, such as cp1254.")
    negatives: str = _option(
        "POLICY",
        "Negative counts: missing (default: a fit leaves them out), spread, zero, keep or error.",
        default="missing",
    )
    dumps: str = _option(
        "POLICY",
        "Backlog dumps: missing (default: a fit leaves them out), spread, keep or error.",
        default="missing",
    )
