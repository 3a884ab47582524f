"""Draws reports as what they are: exact values, intervals or a survey's period, on the stream's own scale."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayes_epi.drawing import style
from bayes_epi.drawing.numbers import short
from bayes_epi.dynamics import Rows, Timeline
from bayes_epi.forecasting.measured import Scale

# A log axis goes no further than this factor below the smallest report, or above the largest.
_ROOM = 30


class Percentages(ticker.Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{short(100 * x)}%"


def rows_table(rows: Rows, y: np.ndarray, timeline: Timeline) -> pd.DataFrame:
    """Fitted rows as `draw_reports` takes them."""
    lower, upper = rows.per_trial(rows.limits(y))
    censored = np.where(lower < upper, 1, np.nan)
    columns = {"value": rows.per_trial(y), "lower": lower * censored, "upper": upper * censored}
    return pd.DataFrame({"date": timeline.labels(rows.last), "period": rows.last - rows.first + 1, **columns})


def draw_reports(ax: Axes, table: pd.DataFrame, scale: Scale) -> None:
    """`table` has `date` and `value`, and may have `period`, `lower`, `upper` and `is_changing`."""
    is_changing = np.asarray(table.get("is_changing", False))
    table = table.reindex(columns=["date", "value", "period", "lower", "upper"])
    x, (y, periods, lower, upper) = table["date"].to_numpy(), table.iloc[:, 1:].to_numpy(float).T
    exact = np.isnan(lower)
    if scale == "share" and (surveys := exact & (periods > 7)).any():
        day = np.timedelta64(24, "h") if x.dtype.kind == "M" else 1
        lengths = np.where(surveys, periods - 1, 0) * day
        ax.hlines(y[surveys], (x - lengths)[surveys], x[surveys], color=style.INK, label="survey's period")
        x = x - lengths / 2
    if (final := exact & ~is_changing).any():
        style.points(ax, x[final], y[final])
    is_above = np.isinf(upper) | (scale == "share") & (upper >= 1)
    is_below = ~is_above & (lower <= 0)
    for kept, height, marker, name in (
        (is_below, upper, "v", "below this"),
        (is_above, lower, "^", "above this"),
        (exact & is_changing, y, "o", "still being revised"),
    ):
        if kept.any():
            ax.plot(x[kept], height[kept], marker, color=style.INK, mfc="white", markersize=4.5, label=name)
    if (between := ~(exact | is_above | is_below)).any():
        ax.vlines(x[between], lower[between], upper[between], color=style.INK, label="within this")
        # Without its ends, a short interval would not show.
        ax.plot(np.tile(x[between], 2), np.r_[lower[between], upper[between]], "_", color=style.INK)


def use_scale(ax: Axes, scale: Scale) -> None:
    """After all is drawn."""
    if scale == "share":
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
        ax.yaxis.set_major_formatter(Percentages())
    elif scale == "log" and np.isfinite(lowest := ax.dataLim.minposy):
        marks = np.concatenate(
            [[], *(line.get_ydata() for line in ax.lines if line.get_linestyle() == "None")]
        )
        marks, highest = marks[marks > 0], ax.dataLim.ymax
        if len(marks):
            lowest, highest = max(lowest, marks.min() / _ROOM), min(highest, marks.max() * _ROOM)
        ax.set_ylim(lowest / 1.3, highest * 1.3)
        ax.set_yscale("log")
        span = highest / lowest
        ax.yaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if span < 100 else (1, 3) if span < 3000 else (1,))
        )
        style.plain_numbers(ax.yaxis)


def axis_title(name: str, scale: Scale, unit: str) -> str:
    return {"share": f"{name}, share of trials", "log": f"{name} (log scale)"}.get(scale, f"{name} {unit}")
