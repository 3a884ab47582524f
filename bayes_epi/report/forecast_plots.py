"""Plots of forecasts, scenarios and backtests. Each draws on the axes given, or on new ones, and returns them."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from bayes_epi.drawing import style
from bayes_epi.drawing.numbers import short
from bayes_epi.forecasting.backtest import MODEL, BacktestTables
from bayes_epi.forecasting.forecast import ForecastPaths
from bayes_epi.forecasting.group_names import base_of
from bayes_epi.forecasting.group_sums import rows_of, sums
from bayes_epi.forecasting.measured import measured, scale_of
from bayes_epi.forecasting.nowcast import still_changing
from bayes_epi.forecasting.projection import is_count, is_series
from bayes_epi.forecasting.scenarios import ScenarioPaths
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.weeks import weekly_rows
from bayes_epi.plain_text import plot_text
from bayes_epi.report.stream_marks import axis_title, draw_reports, use_scale
from bayes_epi.report.titles import plain_title
from bayes_epi.series.calendar import to_days

_LEAST_HISTORY = 56


def _history(ax: Axes, fit: FittedModel, stream: str, weekly: bool, days: int) -> None:
    """The latest reports, on the scale of what follows them."""
    timeline, parts = fit.timeline, sums(fit.model, [stream])
    if stream not in (*fit.model.streams, *parts):
        return
    rows = rows_of(
        measured(fit.model, weekly_rows(fit.model, fit.data) if weekly else fit.data), stream, parts
    )
    if not weekly and is_count(fit.model, stream):
        rows = rows.assign(**rows.filter(["value", "lower", "upper"]).div(rows["period"], axis=0))
    times = to_days(rows["date"]) - timeline.start
    shown = times > timeline.days - max(days, _LEAST_HISTORY)
    dates = timeline.labels(times)
    rows = rows.assign(date=dates, is_changing=still_changing(fit, stream, dates))
    draw_reports(ax, rows[shown], scale_of(fit.model, stream))


def _finish(
    ax: Axes, fit: FittedModel, name: str, dates: np.ndarray, capacity: float | None, period: str
) -> Axes:
    ax.axvline(fit.timeline.labels([fit.timeline.days])[0], color=style.GREY, linewidth=0.8)
    if capacity is not None:
        style.threshold(ax, capacity, f"capacity: {short(capacity)}")
    elif name == "Rt":
        style.threshold(ax, 1)
    style.time_axis(ax, dates)
    unit = f"per {period}" if is_count(fit.model, name) else "on the day"
    scale = scale_of(fit.model, name)
    style.label(
        ax, plain_title(fit.model, name), y=style.RT_UNIT if name == "Rt" else axis_title(name, scale, unit)
    )
    if scale != "log" and ax.dataLim.ymin >= 0:
        ax.set_ylim(bottom=0)
    use_scale(ax, scale)
    ax.legend(loc="best")
    return ax


def plot_forecast(forecast: ForecastPaths, name: str, ax: Axes | None = None) -> Axes:
    """A fan chart after the latest data. The upright line is their last day."""
    style.require_plottable(name, forecast.curves)
    ax, fit, is_stream = style.axes(ax), forecast.fit, name in forecast.samples
    # The days of a model's `lead` come before any data.
    array = forecast.samples[name] if is_stream else forecast.curves[name][:, fit.model.definition.lead + 1 :]
    dates, values, weekly = array["date"].to_numpy(), array.to_numpy(), forecast.weekly and is_stream
    if len(dates) == 1:  # a band needs some width
        dates = fit.timeline.labels(forecast.curves.sizes["date"] + np.array([-2, 0]))
        values = values[:, [0, 0]]
    if (
        base_of(name) in fit.model.definition.covariates
        and not is_stream
        and not np.ptp(values, axis=0).any()
    ):
        _draw_covariate(ax, dates, values[0], dates <= fit.timeline.labels([fit.timeline.days]))
    else:
        style.fan(ax, dates, values)
    if is_stream:
        _history(ax, fit, name, weekly, 2 * (forecast.curves.sizes["date"] - fit.timeline.days))
    # A capacity is daily, so it has no place beside weekly totals.
    capacity = None if weekly and is_count(fit.model, name) else forecast.capacity.get(name)
    return _finish(ax, fit, name, dates, capacity, "week" if weekly else "day")


def _draw_covariate(ax: Axes, dates: np.ndarray, values: np.ndarray, is_past: np.ndarray) -> None:
    ahead = max(int(is_past.sum()) - 1, 0)
    ax.step(dates[is_past], values[is_past], color=style.INK, label="as fitted")
    ax.step(dates[ahead:], values[ahead:], color=style.BLUE, linestyle="--", label="assumed")


def plot_scenarios(result: ScenarioPaths, name: str, ax: Axes | None = None) -> Axes:
    """Each scenario's median and 50% band. Wider bands would hide one another; the summary has them."""
    style.require_plottable(name, result.curves)
    ax, dates = style.axes(ax), result.curves["date"].to_numpy()
    looks = [(style.GREY, "-")] + [(colour, line) for line in ("-", "--", ":") for colour in style.PALETTE]
    paths = result.curves[name].to_numpy()
    for scenario, values, (colour, line) in zip(result.descriptions, paths, looks, strict=False):
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        # Matplotlib hides a label that begins with an underscore.
        ax.plot(dates, median, color=colour, linestyle=line, label=" " + plot_text(scenario[:40]))
        style.band(ax, dates, low, high, colour, 0.18)
    style.band(ax, [], [], [], style.GREY, 0.3, "middle 50% only")
    if is_series(result.fit.model, name):
        _history(ax, result.fit, name, False, len(dates))
    return _finish(ax, result.fit, name, dates, result.capacity.get(name), "day")


def plot_backtest(result: BacktestTables, name: str, ax: Axes | None = None) -> Axes:
    """The model's forecast from every origin, over what happened."""
    style.require_plottable(name, result.streams)
    ax, forecasts = style.axes(ax), result.forecasts
    forecasts = forecasts[forecasts["stream"] == name]
    colours = cycle((style.BLUE, style.GREEN))
    for count, (_, rows) in enumerate(forecasts.groupby("origin")):
        levels, colour = rows.pivot(index="date", columns="quantile", values="value"), next(colours)
        median, inner, outer = ("median", "50%", "95%") if count == 0 else (None, None, None)
        ax.plot(levels.index, levels[0.5], color=colour, marker="." if len(levels) == 1 else "", label=median)
        style.band(ax, levels.index, levels[0.25], levels[0.75], colour, 0.3, inner)
        style.band(ax, levels.index, levels[0.025], levels[0.975], colour, 0.15, outer)
    observed = result.observed[result.observed["stream"] == name]
    margin = 4 * (forecasts["date"].min() - forecasts["origin"].min()) * (1 if result.weekly else 7)
    observed = observed[observed["date"].between(forecasts["origin"].min() - margin, forecasts["date"].max())]
    scale = result.scales.get(base_of(name), "linear")
    draw_reports(ax, observed, scale)
    style.time_axis(ax, forecasts["date"].to_numpy())
    style.label(
        ax, name, y=f"{axis_title(name, scale, '').strip()}, {'weekly' if result.weekly else 'daily'}"
    )
    # One runaway band should not flatten the rest.
    highest = max(observed["value"].max(), forecasts.loc[forecasts["quantile"] == 0.5, "value"].max())
    if scale != "log":
        highest = max(highest, 1e-6 if scale == "share" else 1)
        ax.set_ylim(min(0, observed["value"].min()), min(ax.get_ylim()[1], 2 * highest))
    use_scale(ax, scale)
    ax.legend(loc="best")
    return ax


def plot_skill(result: BacktestTables, name: str, ax: Axes | None = None) -> Axes:
    """The score relative to the baseline at each horizon. Below 1 is better."""
    ax, scores = style.axes(ax), result.scores
    rows = scores[(scores["stream"] == name) & (scores["forecaster"] == MODEL) & (scores["horizon"] != "all")]
    horizons = rows["horizon"].astype(int)
    ax.plot(horizons, rows["relative_wis"], "o-", color=style.BLUE, label="natural scale")
    ax.plot(horizons, rows["relative_log_wis"], "s-", color=style.ORANGE, label="log scale")
    ax.axhline(1, color=style.GREY, linestyle="--", linewidth=1, label="baseline")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set_ylim(bottom=0)
    style.label(ax, name, f"{'weeks' if result.weekly else 'days'} ahead", "error relative to the baseline")
    ax.legend(loc="best")
    return ax
