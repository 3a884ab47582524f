"""Plots of a fit. Each draws on the axes given, or on new ones, and returns them."""

from functools import reduce
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from bayes_epi.bands import split_name
from bayes_epi.drawing import style
from bayes_epi.forecasting.group_names import base_of
from bayes_epi.forecasting.group_sums import added_up, coverage, people, rows_of, strata_of, sums, weights
from bayes_epi.forecasting.measured import scale_of
from bayes_epi.forecasting.nowcast import still_changing
from bayes_epi.forecasting.peaks import Course
from bayes_epi.forecasting.projection import is_count
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.report.group_plots import numbers_by_group, plot_contacts, plot_groups, prior_of
from bayes_epi.report.stream_marks import axis_title, draw_reports, rows_table, use_scale
from bayes_epi.report.titles import parameter_behind, plain_title
from bayes_epi.series.calendar import to_days
from bayes_epi.thresholds.growth import GROWTH
from bayes_epi.thresholds.strains import BY_STRAIN

_BINS, _SMALL_TITLE = 36, 32


def joined(array: xr.DataArray) -> np.ndarray:
    """(chain, draw, ...) as (draw, ...)."""
    return array.to_numpy().reshape(-1, *array.shape[2:])


def unit_of(fit: FittedModel, stream: str) -> str:
    if not is_count(fit.model, stream):
        return "on the day"
    table = fit.data.table
    periods = set(table.loc[table["stream"].map(base_of) == base_of(stream), "period"])
    return {(1,): "per day", (7,): "per week"}.get(tuple(periods), "per reporting period")


def _reports(fit: FittedModel, stream: str) -> tuple[pd.DataFrame, np.ndarray] | None:
    """The data and the modelled reports: a stream's own, or its bands' sum on the dates that all have."""
    if not (parts := {stream: 1.0} if stream in fit.observed else sums(fit.model, [stream]).get(stream, {})):
        return None
    own = [rows for rows in fit.rows if rows.stream in parts]
    days, group = (
        reduce(np.intersect1d, [rows.last for rows in own]),
        "posterior_predictive" if fit.is_sample else "expected",
    )
    tables, draws = [], []
    for rows in own:
        name, kept = rows.stream, np.isin(rows.last, days)
        tables.append(rows_table(rows, fit.observed[name], fit.timeline)[kept].assign(stream=name))
        draws.append(parts[name] * rows.per_trial(joined(fit.trace[group].to_dataset()[name]))[:, kept])
    table = rows_of(pd.concat(tables, ignore_index=True), stream, {} if stream in parts else {stream: parts})
    modelled = np.sum(draws, axis=0)[:, np.isin(fit.timeline.labels(days), table["date"].to_numpy())]
    return (table, modelled) if len(table) else None


def _set_aside(fit: FittedModel, stream: str) -> pd.DataFrame:
    """The reports that the fit did not take as they stand."""
    parts = {} if stream in fit.observed else sums(fit.model, [stream])
    reported = rows_of(fit.data.table, stream, parts)
    fitted = rows_of(fit.data.fitted_table, stream, parts).set_index("date")["value"]
    differing = reported[reported["value"] != fitted.reindex(reported["date"]).to_numpy()]
    return differing.assign(date=fit.timeline.labels(to_days(differing["date"]) - fit.timeline.start))


def plot_stream(fit: FittedModel, stream: str, ax: Axes | None = None) -> Axes:
    """The data against what the model expects to be reported, noise included."""
    if (reports := _reports(fit, stream)) is None:
        return plot_over_time(fit, stream, ax)
    ax, (table, modelled), scale = style.axes(ax), reports, scale_of(fit.model, stream)
    dates = table["date"].to_numpy()
    if scale == "share" and (len(table) < 3 or table["period"].median() > 7):
        _draw_rounds(ax, fit, stream, table, modelled)
    else:
        style.fan(ax, dates, modelled)
    draw_reports(ax, table.assign(is_changing=still_changing(fit, stream, dates)), scale)
    if len(set_aside := _set_aside(fit, stream)):
        ax.plot(set_aside["date"], set_aside["value"], "x", color=style.INK, label="reported, and set aside")
    style.time_axis(ax, dates)
    style.label(ax, plain_title(fit.model, stream), y=axis_title(stream, scale, unit_of(fit, stream)))
    if scale != "log" and table["value"].min() >= 0 and (set_aside["value"] >= 0).all():
        ax.set_ylim(bottom=0)
    use_scale(ax, scale)
    ax.legend(loc="best")
    return ax


def _draw_rounds(ax: Axes, fit: FittedModel, stream: str, table: pd.DataFrame, modelled: np.ndarray) -> None:
    """A survey's bands lie over the days of each round, on the share's daily course."""
    course = np.median(Course.of(fit, None).curves(stream)[stream], axis=0)
    ax.plot(
        fit.timeline.labels()[1:],
        course[1:],
        color=style.BLUE,
        label="median" if fit.is_sample else "best fit",
    )
    if not fit.is_sample:
        return
    day = np.timedelta64(24, "h") if fit.timeline.dated else 1
    ends = table["date"].to_numpy() + day / 2
    starts = ends - table["period"].to_numpy() * day
    for levels, alpha, name in (([0.25, 0.75], 0.3, "50%"), ([0.025, 0.975], 0.15, "95%")):
        for row, (low, high) in enumerate(np.quantile(modelled, levels, axis=0).T):
            style.band(ax, [starts[row], ends[row]], low, high, style.BLUE, alpha, None if row else name)


def plot_strains(fit: FittedModel, name: str = BY_STRAIN, ax: Axes | None = None) -> Axes:
    """Each strain's Rt from the day that it is present, or that of the one named."""
    ax, dates, labels = style.axes(ax), fit.timeline.labels(), fit.model.variables.labels(BY_STRAIN)
    style.require_plottable(name, [BY_STRAIN, *labels])
    first = min(fit.model.definition.lead, len(dates) - 2)
    values = joined(fit.posterior[BY_STRAIN]).reshape(-1, len(dates), len(labels))[:, first:]
    shown = [i for i, label in enumerate(labels) if name in (BY_STRAIN, label)]
    for i, colour in zip(shown, cycle(style.PALETTE)):
        own = ", ".join(split_name(labels[i])[1]) if name == BY_STRAIN else ""
        style.fan(ax, dates[first:], values[..., i], colour, own)
    ax.axhline(1, color=style.GREY, linewidth=1, linestyle="--")
    style.time_axis(ax, dates)
    style.label(ax, "Rt of each strain or group" if name == BY_STRAIN else name, y=style.RT_UNIT)
    ax.set_ylim(bottom=0)
    ax.legend(loc="best")
    return ax


def _course(fit: FittedModel, name: str) -> np.ndarray:
    """As (draw, day)."""
    model, (base, labels) = fit.model, split_name(name)
    if base in fit.posterior:
        values = joined(fit.posterior[base])
        if values.ndim == 2 and not labels:
            return values
        # A rate is averaged over the people of its groups.
        shares = coverage(model, name) * people(fit, strata_of(model, base))
        return added_up(values, shares / shares.sum())
    if base in fit.trajectories and base not in model.observations:
        return added_up(joined(fit.trajectories[base]), weights(model, name))
    return Course.of(fit, None).curves(name)[name]


def plot_over_time(fit: FittedModel, name: str, ax: Axes | None = None) -> Axes:
    """Rt, a parameter that varies (NAME_t), a compartment, a flow, or groups of a stream that have no data."""
    if base_of(name) == BY_STRAIN:
        return plot_strains(fit, name, ax)
    dates, values, base = fit.timeline.labels(), _course(fit, name), base_of(name)
    ax = style.axes(ax)
    # Nothing has flowed by t = 0, and the lead before the data is only assumed.
    first = max(int(is_count(fit.model, name)), min(fit.model.definition.lead, len(dates) - 2))
    style.fan(ax, dates[first:], values[:, first:])
    style.time_axis(ax, dates)
    if name == "Rt":
        style.threshold(ax, 1, style.RT_OF_1)
        ax.legend(loc="best")
    units = {"Rt": style.RT_UNIT} | dict.fromkeys(fit.model.compartments, "people")
    units |= dict.fromkeys(fit.model.flows, "people per day")
    units |= dict.fromkeys(
        fit.model.observations,
        f"expected {'per day' if is_count(fit.model, name) else 'on the day'}, with no data",
    )
    style.label(ax, plain_title(fit.model, name), y=units.get(base, parameter_behind(fit.model, name)))
    if name == "Rt" and np.isfinite(values).all() and np.median(values, axis=0).max() > 10:
        ax.set_yscale("log")
        ax.set_ylim(max(values.min(), 0.03), 1.5 * values.max())
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        style.plain_numbers(ax.yaxis)
    elif not (values < 0).any() and scale_of(fit.model, name) != "log":
        ax.set_ylim(bottom=0)
    use_scale(ax, scale_of(fit.model, name))
    return ax


def plot_parameter(fit: FittedModel, name: str, ax: Axes | None = None) -> Axes:
    """The posterior of one number and, if it has one, its prior, each scaled to the same height."""
    ax, draws, prior = style.axes(ax, (3.5, 2.4)), fit.numbers[name].ravel(), prior_of(fit.model, name)
    draws = draws[np.isfinite(draws)]
    levels = np.linspace(0.01, 0.99, 197)
    curve = prior.quantile(levels) if prior else np.zeros(0)
    ends = np.quantile(draws, [0.001, 0.999]) if len(draws) else np.ones(2)
    span = np.concatenate([ends, curve])
    logarithmic = span.min() > 0 and span.max() > 150 * span.min()
    scale, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    if prior:
        density = np.gradient(levels, scale(curve))
        heights = density / density.max()
        ax.fill_between(curve, heights, color=style.GREY, alpha=0.35, linewidth=0, label="prior")
    if np.ptp(ends) > 1e-9 * np.abs(ends).max():
        counts, edges = np.histogram(scale(np.clip(draws, *ends)), _BINS)
        heights = counts / counts.max()
        ax.stairs(heights, back(edges), fill=True, color=style.BLUE, alpha=0.85, label="posterior")
    else:
        ax.axvline(ends[0], color=style.BLUE, label="estimate")
    style.number_axis(ax, ticker.LogLocator(numticks=4) if logarithmic else ticker.MaxNLocator(4))
    ax.set(yticks=[], ylim=(0, 1.05))
    ax.spines["left"].set_visible(False)
    title = plain_title(fit.model, name, _SMALL_TITLE)
    style.label(ax, title, x=name if title != name else "", is_small=True)
    return ax


def over_time(fit: FittedModel) -> list[str]:
    """Rt and the parameters that vary, with a name for each of their groups. A few strains share one."""
    courses = [
        str(name)
        for name, array in fit.posterior.data_vars.items()
        if "date" in array.dims and name != GROWTH
    ]
    labels = {name: fit.model.variables.labels(name) for name in courses}
    if 0 < len(labels.get(BY_STRAIN, ())) <= len(style.PALETTE):
        labels[BY_STRAIN] = [BY_STRAIN]
    return [label for own in labels.values() for label in own]


def plot_fit(fit: FittedModel, what: str, ax: Axes | None = None) -> Axes:
    """One stream, Rt, compartment, flow, parameter or contact matrix, by name."""
    model, (base, labels), by_group = fit.model, split_name(what), numbers_by_group(fit)
    if base in model.observations:
        coverage(model, what)
        return plot_stream(fit, what, ax)
    if what in fit.numbers:
        ax = plot_parameter(fit, what, ax)
        ax.legend()
        return ax
    if base in by_group:
        if model.strata.keys() >= set(labels):
            return plot_groups(fit, base, ax)
        style.require_plottable(what, by_group[base])
    matrices = model.variables.contacts_at_start() if model.strata and base not in fit.trajectories else {}
    if what in matrices:
        return plot_contacts(matrices[what][0], what, ax)
    courses = [
        *map(base_of, over_time(fit)),
        *[GROWTH] * (GROWTH in fit.posterior),
        *map(str, fit.trajectories),
    ]
    if base not in courses:
        style.require_plottable(what, [*model.observations, *fit.numbers, *by_group, *courses, *matrices])
    return plot_over_time(fit, what, ax)
