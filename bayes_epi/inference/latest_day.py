"""The latest day whose growth the data show. The infections of the days after it have not been reported yet."""

import numpy as np
import xarray as xr

from bayes_epi.inference.problem import Problem
from bayes_epi.thresholds.growth import GROWTH

# A slope needs reports on both sides, and a week's total is that of its middle.
_DAYS_FOR_A_SLOPE = 3
_SURE = 0.975


def latest_day(problem: Problem, posterior: xr.Dataset, is_in_doubt: bool) -> int:
    """As a t. Where no rate drifts, the whole course follows from the same data, so it is the last day.

    It is that too if the last row `is_in_doubt`, since earlier days would hide the doubt.
    """
    variables, timeline = problem.model.variables, problem.timeline
    if not (problem.drifts and variables.has_rt and GROWTH in posterior):
        return timeline.days
    reached = max(day - variables.days_to_report(stream) for stream, day in timeline.last_seen.items())
    shown = max(round(reached) - _DAYS_FOR_A_SLOPE, 1)
    then, now = (posterior[GROWTH].isel(date=day).to_numpy() for day in (shown, timeline.days))
    # The first reports of a sharp turn can settle the last days too, and then the earlier growth is no news.
    has_turned = not 1 - _SURE < np.mean(now > then) < _SURE
    return timeline.days if has_turned or is_in_doubt else shown
