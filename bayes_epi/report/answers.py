"""The two or three sentences with which a report opens: the direction, the size, and what to expect."""

from collections.abc import Callable, Iterable

import numpy as np

from bayes_epi.checks.evidence import listed
from bayes_epi.drawing.numbers import amount, chance, day_text, pace, share_text, weekly_change
from bayes_epi.forecasting.forecast import ForecastPaths
from bayes_epi.forecasting.group_names import has_group, leading
from bayes_epi.forecasting.group_sums import with_totals
from bayes_epi.forecasting.intervals import INTERVAL
from bayes_epi.forecasting.measured import is_share
from bayes_epi.forecasting.peaks import Course
from bayes_epi.forecasting.projection import is_count
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.thresholds.growth import GROWTH, LATEST_GROWTH

# An epidemic counts as growing, or as shrinking, when that has at least the first of these chances.
LIKELY, _PROBABLE = 0.9, 0.7
_MOST_STREAMS = 4


def fit_answer(fit: FittedModel, forecast: ForecastPaths | None = None) -> str:
    if any(note.code == "incomplete_end" for note in fit.warnings):
        # Missing reports can only hide growth, so growth that shows in spite of them stands.
        if (growth := _latest_growth(fit)) is not None and np.mean(growth > 0) >= LIKELY:
            return f"This fit is not trusted: the last reports look incomplete. {_direction(fit)} That may be too low."
        return (
            "This fit is not trusted: the last reports look incomplete. Nobody can yet tell that from a real "
            "fall, so the data cannot tell whether the epidemic is growing."
        )
    warning = "" if fit.trusted else "This fit is not trusted, so what follows may be wrong."
    ahead = forecast_answer(forecast) if forecast else _outlook(fit)
    return " ".join(filter(None, [warning, _direction(fit), _projection(fit), _size(fit), ahead]))


def forecast_answer(forecast: ForecastPaths) -> str:
    model, samples = forecast.fit.model, forecast.samples.isel(date=-1)
    when, unit = day_text(forecast.samples.indexes["date"][-1]), " a week" if forecast.weekly else " a day"
    names = _chosen(leading(samples, model.strata))
    if forecast.capacity:
        row = forecast.capacities().sort_values("probability", kind="stable").iloc[-1]
        names = [row["stream"]] if row["stream"] in samples else names[:1]
    expected = [
        f"{name} at {with_interval(samples[name].to_numpy(), _shown(forecast.fit, name), unit * is_count(model, name))}"
        for name in names[:2]
    ]
    is_rigid = any(note.code == "constant_rates" for note in forecast.warnings)
    text = f"{'If nothing changes, expect' if is_rigid else 'Expect'} {listed(expected)} by {when}"
    if not (forecast.capacity and forecast.fit.is_sample):
        return f"{text}."
    limit = f"{row['stream']} passes {limit_text(forecast, row['stream'])}"
    return f"{text}; the chance that {limit} by then is {chance(row['probability'])}."


def limit_text(forecast: ForecastPaths, name: str) -> str:
    """A limit on counts is daily, in a weekly forecast too."""
    return f"{forecast.capacity[name]:,.10g}" + " a day" * is_count(forecast.fit.model, name)


def with_interval(draws: np.ndarray, show: Callable[[float], str], unit: str = "") -> str:
    median, lower, upper = map(show, np.quantile(draws, INTERVAL))
    return f"{median}{unit}" + (f" (95%: {lower} to {upper})" if lower != upper else "")


def _latest_growth(fit: FittedModel) -> np.ndarray | None:
    growth = fit.numbers.get(LATEST_GROWTH) if fit.model.definition.infected else None
    return growth.ravel() if growth is not None and np.isfinite(growth).all() else None


def _spread(fit: FittedModel, growth: np.ndarray) -> str:
    """How fast, and by how many for each case."""
    words = f"new infections changed by {with_interval(growth, weekly_change, ' a week')}, {pace(np.median(growth))}"
    rt = fit.numbers.get("Rt_latest")
    if rt is None or not np.isfinite(rt).all():
        return words
    if fit.model.variables.thresholds.has_other_hosts:
        return f"{words}, and Rt was {with_interval(rt, '{:.2f}'.format)}"
    return f"{words}, and each case infected {with_interval(rt, '{:.2f}'.format, ' others')}"


def _last_day(fit: FittedModel) -> str:
    return day_text(fit.timeline.labels([fit.timeline.days])[0])


def shown_day(fit: FittedModel) -> str:
    return day_text(fit.timeline.labels([fit.latest_day])[0])


def _has_unexplained_rise(fit: FittedModel) -> bool:
    return any(note.code in ("last_rows_high", "surge_or_backlog") for note in fit.warnings)


def _direction(fit: FittedModel) -> str:
    if _has_unexplained_rise(fit):
        return (
            "The latest reports are far higher than expected. Nobody can yet tell whether they are a backlog or "
            "the start of a surge, so plan for both until more come in."
        )
    if (growth := _latest_growth(fit)) is None:
        return ""
    growing, spread, when = float(np.mean(growth > 0)), _spread(fit, growth), shown_day(fit)
    way, surely = ("growing", growing) if growing > 0.5 else ("shrinking", 1 - growing)
    if not fit.is_sample:
        return f"By the best fit, the epidemic was {way} on {when}: {spread}."
    if surely < _PROBABLE:
        return f"The data cannot tell whether the epidemic was growing on {when} (chance {chance(growing)}): {spread}."
    way = way if surely >= LIKELY else f"probably {way}"
    return f"On {when} the epidemic was {way} (chance {chance(surely)}): {spread}."


def _last_growth(fit: FittedModel) -> np.ndarray | None:
    """On the last day of data, which the reports may not show yet."""
    if _latest_growth(fit) is None or _has_unexplained_rise(fit):
        return None
    return fit.posterior[GROWTH].isel(date=-1).to_numpy().ravel()


def _projection(fit: FittedModel) -> str:
    if (growth := _last_growth(fit)) is None or fit.latest_day == fit.timeline.days:
        return ""
    change = with_interval(growth, weekly_change, " a week")
    return f"Later infections are mostly still to be reported; projected to {_last_day(fit)}, the change is {change}."


def _size(fit: FittedModel) -> str:
    names = _chosen(leading(with_totals(fit.model), fit.model.strata))
    curves = Course.of(fit, None).curves(names)
    levels = [
        f"{name} at about {_shown(fit, name)(np.median(curves[name][:, -1]))}{' a day' * is_count(fit.model, name)}"
        for name in names
    ]
    when = "that day" if _last_growth(fit) is not None else _last_day(fit)
    return f"On {when} the fitted curve has {listed(levels)}."


def _outlook(fit: FittedModel) -> str:
    growth = _last_growth(fit)
    if growth is None or 1 - LIKELY < (growing := np.mean(growth > 0)) < LIKELY:
        return "For what to expect next, make a forecast from this run."
    return f"If transmission stays as it is, expect new infections to {'rise' if growing > 0.5 else 'fall'}."


def _chosen(names: Iterable[str]) -> list[str]:
    return sorted(names, key=has_group)[:_MOST_STREAMS]


def _shown(fit: FittedModel, name: str) -> Callable[[float], str]:
    return share_text if is_share(fit.model, name) else amount
