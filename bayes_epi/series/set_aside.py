"""What a fit leaves out of a stream of counts. The data themselves keep every row."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_epi.series.calendar import to_days
from bayes_epi.series.reported import Reported, from_rows, long_table

# A week with more days set aside than this says too little about the others to be fitted.
_MOST_DAYS_OF_A_WEEK = 3


class SetAside(NamedTuple):
    """The row that ends on `day`, to which reporting added `excess`. That is negative if it took cases away."""

    day: int
    excess: float
    # False for a sum of rows, of which a fit takes all but the excess.
    is_whole_row: bool = True


def without_set_aside(table: pd.DataFrame, set_aside: Mapping[str, Sequence[SetAside]]) -> pd.DataFrame:
    """A long table as a fit takes it."""
    if not any(set_aside.values()):
        return table.copy()
    streams = {}
    for name, rows in table.groupby("stream", sort=False):
        stream = from_rows(rows, to_days(rows["date"]))
        values = stream.values.copy()
        for row in set_aside.get(str(name), ()):
            values[stream.days == row.day] -= np.nan if row.is_whole_row else row.excess
        streams[str(name)] = stream.with_values(values).take(~np.isnan(values))
    return long_table(streams)


def by_week(set_aside: Iterable[SetAside], rows: Reported, weeks: Reported) -> tuple[SetAside, ...]:
    """What was set aside of a stream's `rows`, for the `weeks` that add them up."""
    excess = np.zeros(len(weeks.days))
    days_aside = np.zeros(len(weeks.days), dtype=int)
    for row in set_aside:
        in_week = (weeks.days - 7 < row.day) & (row.day <= weeks.days)
        excess[in_week] += row.excess
        days_aside[in_week] += rows.periods[rows.days == row.day].sum()
    is_censored = weeks.limits[:, 0] < weeks.limits[:, 1]
    is_lost = (days_aside > _MOST_DAYS_OF_A_WEEK) | is_censored
    return tuple(
        SetAside(int(weeks.days[week]), float(excess[week]), bool(is_lost[week]))
        for week in np.flatnonzero(days_aside)
    )
