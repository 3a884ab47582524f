"""The warnings on an estimate of Rt that follow from its windows and from the kind of rows."""

import numpy as np
import pandas as pd

from bayes_epi.classical.posterior import FEW_CASES
from bayes_epi.errors import Note
from bayes_epi.keywords import option
from bayes_epi.series.case_rows import CaseRows

IMPLAUSIBLE = 10


def window_notes(
    rows: CaseRows,
    last_rows: np.ndarray,
    table: pd.DataFrame,
    local: np.ndarray,
    infectiousness: np.ndarray,
    uninformed: np.ndarray,
    lacks_sources: np.ndarray,
) -> list[Note]:
    """All but `rows` are by window. The last two mark those left empty.

    `uninformed` ones lack cases or any source of them. `lacks_sources` is for those whose sources precede the series.
    """

    def windows(chosen: np.ndarray) -> str:
        ends = last_rows[chosen]
        if len(ends) == 1:
            return f"1 window, ending on {rows.label(ends[0])}"
        return f"{len(ends):,} windows, ending from {rows.label(ends[0])} to {rows.label(ends[-1])}"

    notes = []
    if uninformed.any():
        message = (
            f"There is no estimate for {windows(uninformed)}: there were no cases, or no earlier cases "
            "that could have infected them."
        )
        notes.append(Note("no_estimate", message))
    if lacks_sources.any():
        message = (
            f"There is no estimate for {windows(lacks_sources)}: the series opens in mid-epidemic, so some of "
            "those who infected their cases are not in it. Start earlier if you can."
        )
        notes.append(Note("late_start", message))
    if (few := table["mean"].notna().to_numpy() & ((local < FEW_CASES) | (infectiousness < 1))).any():
        message = (
            f"There are too few cases in or before {windows(few)}, so the prior weighs on Rt there. "
            f"Disregard those estimates, or use a longer {option('window')}."
        )
        notes.append(Note("few_cases", message))
    if high := int((table["lower"] > IMPLAUSIBLE).sum()):
        message = (
            f"Rt is above {IMPLAUSIBLE} in {high:,} window(s). That usually means imported cases (see "
            f"{option('imported')}), the start of testing or a backlog, and not transmission."
        )
        notes.append(Note("implausible", message))
    return notes


def row_notes(rows: CaseRows, window: int) -> list[Note]:
    notes = []
    if missing := rows.day_count - int(rows.periods.sum()):
        message = (
            f"{missing:,} day(s) have no count. They are left out of their windows, and interpolated as a "
            "source of later cases. If they mean no cases, write 0."
        )
        notes.append(Note("missing_days", message))
    if (longest := rows.periods.max()) > 1:
        message = (
            f"Rows cover up to {longest} days, so daily cases were reconstructed, and the intervals allow for "
            "that. A change in Rt within a row cannot be seen."
        )
        if longest > window:
            message += f" A window holds whole rows, so it can be longer than {window} day(s)."
        notes.append(Note("not_daily", message))
    return notes
