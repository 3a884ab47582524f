"""The nowcast in a fit's report, and its plot."""

import numpy as np
from matplotlib.axes import Axes

from bayes_epi.drawing import style
from bayes_epi.drawing.numbers import readable
from bayes_epi.forecasting.group_names import leading
from bayes_epi.forecasting.nowcast import FinalValues, Nowcast, nowcast, revised
from bayes_epi.forecasting.scores import hub_quantiles
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.report.fit_plots import unit_of
from bayes_epi.report.page import Section
from bayes_epi.report.small_multiples import pictures_by_group
from bayes_epi.series.calendar import format_days

_SETTLED_ROWS = 14


def plot_nowcast(result: Nowcast, name: str, ax: Axes | None = None) -> Axes:
    """The rows as reported, and what they will become. Daily counts are shown as 7-day sums."""
    style.require_plottable(name, list(result.rows))
    ax, own = style.axes(ax), result.weeks.get(name) or result.rows[name]
    dates = result.fit.timeline.labels(own.last)
    style.fan(ax, dates, own.paths)
    history, shown = result.history[name], len(dates) + _SETTLED_ROWS
    style.points(
        ax, result.fit.timeline.labels(history.last[-shown:]), history.reported[-shown:], "reported so far"
    )
    style.time_axis(ax, dates)
    unit = "in the last 7 days" if name in result.weeks else unit_of(result.fit, name)
    style.label(ax, f"{name}, once revised", y=unit)
    if own.paths.min() >= 0:
        ax.set_ylim(bottom=0)
    ax.legend(loc="best")
    return ax


def nowcast_section(fit: FittedModel) -> Section:
    """It is empty for a fit that has learnt no revisions."""
    title = "What the latest rows will become"
    if not revised(fit.model):
        return Section(title, [])
    result = nowcast(fit)
    text = (
        "The latest rows are still being revised. The fit allows for that, going by the past revisions, and "
        "forecasts are of final values. A holiday or a change in reporting can make this version unlike the others."
    )
    pictures = pictures_by_group(plot_nowcast, result, list(result.rows), fit.model.strata, "{}: nowcast")
    return Section(title, [text, *sentences(result), *pictures])


def sentences(result: Nowcast) -> list[str]:
    """What each leading stream's last row will become."""
    found = []
    for name in leading(result.rows, result.fit.model.strata):
        found.append(_sentence(result.fit, f"{name}: the figure for", result.rows[name]))
        if name in result.weeks:
            found[-1] += " " + _sentence(result.fit, "The sum of the 7 days to", result.weeks[name])
    return found


def _sentence(fit: FittedModel, opening: str, own: FinalValues) -> str:
    (date,) = format_days(own.last[-1:] + fit.timeline.start, fit.timeline.dated)
    quantiles = hub_quantiles(own.paths, np.array([0.025, 0.5, 0.975]))[-1]
    lower, median, upper = (_number(x, own) for x in quantiles)
    interval = f" (95%: {lower} to {upper})" if fit.is_sample else ""
    return (
        f"{opening} {'' if fit.timeline.dated else 'day '}{date} stands at {_number(own.reported[-1], own)}, "
        f"and is expected to end at {median}{interval}."
    )


def _number(value: float, own: FinalValues) -> str:
    return readable(value) if (own.reported % 1).any() else f"{value:,.0f}"
