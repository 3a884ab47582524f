"""When each case of a line list was reported. No case is lost for a fault in either of its dates."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_epi.series.calendar import format_days
from bayes_epi.series.dating import Dating
from bayes_epi.series.numbers import cells_that
from bayes_epi.series.stray_dates import after_the_end
from bayes_epi.series.table import Table
from bayes_epi.series.time_headers import names_long_period, names_onset, names_report
from bayes_epi.series.undated_rows import lines

# If more cases than this share are dated after their report, the date is of a later event, such as death.
_MOST_MISTYPED = 0.1
_FEWEST_LATE, _LONGEST_USUAL_DELAY = 0.1, 90


def report_column(table: Table, dating: Dating) -> str | None:
    """The one column that has the day of each case's report, in a list that is counted by another date."""
    if any(map(names_report, dating.columns)):
        return None
    named = [name for name in table.columns if names_report(name) and not names_long_period(name)]
    # A column such as "reporting_lab" has nothing like a date.
    dated = [name for name in named if cells_that(_has_date, table.cells[name]).any()]
    return dated[0] if len(dated) == 1 else None


def _has_date(text: str) -> bool:
    return re.search(r"\d{4}|\d\D+\d+\D+\d|\d\W[^\W\d]{3,}\W\d", text) is not None


def are_reporting_delays(delays: np.ndarray) -> bool:
    """Not so if hardly any case has one, as for deaths beside their cases' reports, or if most are very long."""
    return bool(np.mean(delays > 0) > _FEWEST_LATE and np.median(delays) <= _LONGEST_USUAL_DELAY)


def settle_reports(
    table: Table, column: str, dating: Dating, reported: np.ndarray, mends: bool
) -> tuple[Dating, np.ndarray]:
    """Each case's date, and the day from which it was known. `reported` is NaN where `column` does not say."""
    if names_onset(dating.caption) and _is_daily(dating):
        dating = _with_borrowed_onsets(table, column, dating, reported)
    reported = np.where(dating.known, reported, np.nan)
    if (unreported := dating.known & np.isnan(reported)).any():
        message = (
            f'{table.label}: {unreported.sum():,} of {dating.known.sum():,} cases have no "{column}". They are '
            "counted, and each is given the delay of a case with a similar date."
        )
        dating = dating.noting("undated_rows", message)
    if mends and (stray := after_the_end(reported)).any():
        message = (
            f'{table.label}, {lines(table, np.flatnonzero(stray))}: "{column}" is long after every other report. '
            "The case is counted, and is given the delay of a case with a similar date."
        )
        dating = dating.noting("stray_date", message)
        reported[stray] = np.nan
    if mends:
        dating = _none_after_last_report(table, dating, reported)
    since = _with_borrowed_delays(dating.days, reported)
    # A death is not known before it happens, whenever its case was reported.
    return dating, np.maximum(since, dating.days)


def _none_after_last_report(table: Table, dating: Dating, reported: np.ndarray) -> Dating:
    """A case dated after the list was made would add days that seem to have had no cases."""
    last_report = np.nanmax(reported)
    share_after_report = np.mean((dating.days > reported)[dating.known])
    precedes_report = names_onset(dating.caption) or share_after_report <= _MOST_MISTYPED
    impossible = dating.known & (dating.days > last_report)
    if not (_is_daily(dating) and precedes_report and impossible.any()):
        return dating
    days = np.where(impossible, np.fmin(reported, last_report), dating.days).astype(np.int64)
    (last,) = format_days([int(last_report)], dating.dated)
    message = (
        f'{table.label}, {lines(table, np.flatnonzero(impossible))}: "{dating.columns[0]}" is after the last '
        f"report, of {last}, so it must be mistyped. The case is counted on the day of its report."
    )
    return replace(dating, days=days, whole=None).noting("stray_date", message)


def _is_daily(dating: Dating) -> bool:
    return bool((np.diff(np.unique(dating.days[dating.known])) == 1).any())


def _with_borrowed_onsets(table: Table, column: str, dating: Dating, reported: np.ndarray) -> Dating:
    """The newest cases most often lack an onset, so leaving them out would look like a fall."""
    delays = np.where(dating.known, reported - dating.days, np.nan)
    # Other cells in the column, such as a footnote, are no dates within those of the dated cases.
    dated_reports = reported[~np.isnan(delays)]
    undated = ~dating.known & (reported >= dated_reports.min()) & (reported <= dated_reports.max())
    if not undated.any():
        return dating
    onsets = reported - _filled_in_order(np.maximum(delays, 0), reported)
    days = np.where(undated, np.maximum(onsets, dating.days[dating.known].min()), dating.days)
    message = (
        f"{table.label}: {undated.sum():,} of {(undated | dating.known).sum():,} cases have no usable date in "
        f'"{dating.columns[0]}". They are counted, each by its "{column}" less the delay of a case reported near it.'
    )
    dating = replace(dating, days=days.astype(np.int64), known=dating.known | undated, whole=None)
    return dating.noting("undated_rows", message)


def _with_borrowed_delays(days: np.ndarray, reported: np.ndarray) -> np.ndarray:
    """A neighbour's delay, and not the usual one, since only short delays are possible for the latest cases."""
    delays = _filled_in_order(reported - days, days)
    return np.minimum(days + delays, np.nanmax(reported)).astype(np.int64)


def _filled_in_order(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A day's NaNs take evenly spaced quantiles of its other values, or else a value of an earlier day."""
    table = pd.DataFrame({"day": days, "value": values}).sort_values("day", kind="stable")
    filled = table["value"].ffill().bfill().sort_index().to_numpy(copy=True)
    for rows in table.dropna(subset="day").groupby("day").groups.values():
        is_known = ~np.isnan(values[rows])
        if is_known.any() and not is_known.all():
            spread_evenly = np.linspace(0, is_known.sum(), np.sum(~is_known) * 2 + 1)[1::2].astype(int)
            filled[rows[~is_known]] = np.sort(values[rows[is_known]])[spread_evenly]
    return filled
