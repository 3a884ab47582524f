"""A high row is known to be an outlier only once later rows disagree with it. Until then it may be a surge."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.dynamics import Rows
from bayes_epi.model import Model

# A row is high if it is above the median of so many before it.
_USUAL_ROWS = 7
# Later rows disagree with it if all of them are below this share of it, and they cover this many days.
_FALLEN, _LATER_DAYS = 0.5, 3
# Before the last three weeks, the later rows speak for themselves.
_RECENT_DAYS = 21


def unconfirmed_days(
    model: Model, rows: Sequence[Rows], observed: Mapping[str, np.ndarray]
) -> dict[str, list[int]]:
    """For each observation that allows for outliers, the last days of the rows that must not be taken for one.

    Without a walk the curve could not follow a surge anyway, and `last_rows_high` says so.
    """
    if not model.variables.walks.keys() & model.variables.inputs_behind_dynamics():
        return {}
    found: dict[str, set[int]] = {}
    for part in (part for part in rows if "outliers" in model.observation(part.stream).noise):
        daily = observed[part.stream] / (part.last - part.first + 1)
        days = found.setdefault(split_name(part.stream)[0], set())
        for i in np.flatnonzero(part.last > part.last[-1] - _RECENT_DAYS):
            is_high = i == 0 or daily[i] >= np.median(daily[max(i - _USUAL_ROWS, 0) : i])
            has_fallen = (
                part.last[-1] - part.last[i] >= _LATER_DAYS and daily[i + 1 :].max() < _FALLEN * daily[i]
            )
            if is_high and not has_fallen:
                days.add(int(part.last[i]))
    return {name: sorted(days) for name, days in found.items()}
