"""Carries posterior draws past the last day of data. Forecasts, scenarios and backtests all start here."""

import numbers
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bayes_epi.bands import series_name, split_name
from bayes_epi.dynamics import Chance, Rows, Solution, Timeline, prior_draws, simulator
from bayes_epi.errors import InputError, Note, require_known, whole_number
from bayes_epi.forecasting.group_names import base_of, has_group, in_order, labels_of
from bayes_epi.forecasting.group_sums import (
    INFECTIONS,
    added_up,
    coverage,
    means_all_infections,
    spelt_out,
    weights,
)
from bayes_epi.forecasting.measured import is_share, measured, recent_median
from bayes_epi.forecasting.shares import sampled_shares
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.problem import Problem
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.model.variables import Draws
from bayes_epi.observation.likelihood import Likelihood
from bayes_epi.series.names import listing

PATHS = 4000
MAX_HORIZON = 3650
# Paths times days. Each stream takes about 50 bytes for one.
MAX_CELLS = 20_000_000
# With strata: paths times days times curves, as they are kept at 4 bytes each, and as they are worked on at once.
MAX_KEPT, _BATCH = 60_000_000, 3_000_000
FEWEST_PATHS = 100
MAX_UNSOLVED_SHARE = 0.05


@dataclass(frozen=True)
class Projection:
    """Arrays by path and by day from t = 0. A path that could not be solved is NaN throughout."""

    solved: np.ndarray
    # Each stream's expected report and then each noise parameter, as (that, path, day).
    predicted: dict[str, np.ndarray]
    # Each stream without weekday effects or late reports, and whatever else was asked for.
    curves: dict[str, np.ndarray]
    # For each share, the same as `predicted` over the seven days that end on each day, if that was asked for.
    by_week: dict[str, np.ndarray]
    # Whether the paths are draws, and not the one curve of an optimum.
    is_sample: bool


def check_horizon(days: int, weekly: bool) -> None:
    whole_number("days", days, 1, MAX_HORIZON)
    if weekly and days < 7:
        raise InputError(f"days is {days}, which is less than one week. Give 7 or more, or forecast by day.")


def check_paths(paths: int, timeline: Timeline) -> None:
    most = MAX_CELLS // timeline.days
    if not isinstance(paths, numbers.Integral) or not FEWEST_PATHS <= int(paths) <= most:
        raise InputError(
            f"paths is {paths!r}. Over these {timeline.days:,} days, "
            f"give a whole number from {FEWEST_PATHS} to {most:,}."
        )


def paths_that_fit(
    fit: FittedModel, paths: int, curves: int, days: int, regions: int = 1
) -> tuple[int, list[Note]]:
    """Many groups or regions get fewer paths, so that they all fit in memory."""
    curves *= regions
    most = MAX_KEPT // (curves * days) if (fit.model.strata or regions > 1) and fit.is_sample else paths
    what, remedy = f"{curves:,} curves over {days:,} days", "Follow fewer groups, or fewer days."
    if most < FEWEST_PATHS:
        raise InputError(f"{what} leave room for {most} paths, and {FEWEST_PATHS} are needed. {remedy}")
    message = f"{what} leave room for only {most:,} paths, so the intervals are rougher. {remedy}"
    return min(paths, most), [Note("fewer_paths", message)] if most < paths else []


def reporting_periods(fitted: FittedModel | Problem) -> dict[str, int]:
    """The days that a row of each stream has lately covered. A share's noise does not depend on them."""
    periods = measured(fitted.model, fitted.data).groupby("stream")["period"]
    return {
        str(name): 1 if is_share(fitted.model, str(name)) else recent_median(rows, 5)
        for name, rows in periods
    }


def continue_draws(
    model: Model, timeline: Timeline, fitted: Draws, paths: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The fitted draws, each used about equally often, with fresh steps for every walk's future.

    A single draw is an optimum. It stays one path, and its walks take no further steps.
    """
    count = len(next(iter(fitted.values())))
    if count == 1:
        return dict(fitted)
    chosen, draws = np.arange(paths) * count // paths, prior_draws(model, timeline, paths, rng)
    for name, values in fitted.items():
        if (
            name in model.definition.shared
            and (prior := model.variables[name].prior)
            and name in model.variables.walks
        ):
            # The regions of a joint fit have the same draws of it, and so get the same future, however long.
            common = np.random.default_rng(zlib.crc32(np.ascontiguousarray(values)))
            draws[name] = prior.draw(common, draws[name].shape[::-1]).T
        draws.setdefault(name, np.empty((paths, *values.shape[1:])))
        draws[name][:, *map(slice, values.shape[1:])] = values[chosen]
    return draws


def chance_after(fit: FittedModel, stochastic: bool, seed: int) -> Chance | None:
    """Chance from the last day of data on, if that is asked for or if the fit had it. Each path keeps its past."""
    if hidden := fit.hidden_paths():
        return replace(hidden, seed=seed)
    if stochastic and not fit.is_sample:
        raise InputError(
            "Paths by chance need a posterior, and least squares gives one point. "
            f"Fit with {option('method', 'laplace')}, or run the fitted values with `simulate`."
        )
    return Chance(seed, since=fit.timeline.days) if stochastic else None


def in_batches(
    model: Model,
    timeline: Timeline,
    draws: Draws,
    others: Sequence[str] = (),
    weekly: bool = False,
    chance: Chance | None = None,
) -> Iterator[Projection]:
    """Solve every path, a few at a time if the model has strata. `others` may be any of `quantities`, by group too."""
    days, count = np.arange(timeline.days + 1), max(map(len, draws.values()), default=1)
    streams = list(dict.fromkeys([*model.streams, *(n for n in others if is_series(model, n))]))
    rest = _Courses(model, [name for name in others if name not in streams])
    size = _BATCH // (len(days) * (len(streams) + len(others) or 1)) if model.strata else count
    pieces, failure, unsolved, done = list[Projection](), None, 0, 0
    # The share of a week is not the mean of its days' shares, so it has rows of its own, after the days.
    pooled = [name for name in streams if weekly and is_share(model, name)]
    both = np.r_[days, np.maximum(days - 6, 0)], np.r_[days, days]
    rows = [Rows(name, *(both if name in pooled else (days, days))) for name in streams]
    for solution in simulator(model, timeline, rows, chance=chance).run_in_chunks(draws):
        found = solution.predicted()
        predicted = {name: values[..., : len(days)] for name, values in found.items()}
        by_week = {name: found[name][..., len(days) :] for name in pooled}
        with np.errstate(all="ignore"):
            # The calendar cancels among the kinds of a multinomial.
            calendars = {
                n: 1 if model.likelihood(n).is_composition else solution.calendar_factor(n) for n in streams
            }
            curves = {n: predicted[n][0] / calendars[n] for n in streams} | rest.of(solution)
        pieces.append(Projection(solution.solved, predicted, curves, by_week, count > 1))
        failure = failure if solution.solved.all() else solution
        unsolved, done = unsolved + int(np.sum(~solution.solved)), done + len(solution)
        if failure is not None and unsolved > MAX_UNSOLVED_SHARE * count:
            failure.checked()
        if done == count or sum(len(piece.solved) for piece in pieces) >= size:
            yield _joined(pieces)
            pieces.clear()


def _joined(pieces: Sequence[Projection]) -> Projection:
    first = pieces[0]
    if len(pieces) == 1:
        return first
    return Projection(
        np.concatenate([piece.solved for piece in pieces]),
        {n: np.concatenate([piece.predicted[n] for piece in pieces], axis=1) for n in first.predicted},
        {n: np.concatenate([piece.curves[n] for piece in pieces]) for n in first.curves},
        {n: np.concatenate([piece.by_week[n] for piece in pieces], axis=1) for n in first.by_week},
        first.is_sample,
    )


def stacked(batches: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The batches' paths one after another. It empties them as it goes, so that no path is held twice."""
    return {name: np.concatenate([batch.pop(name) for batch in batches]) for name in list(batches[0])}


class _Courses:
    """Takes curves from solutions. A quantity is evaluated once, however many of its groups are wanted."""

    def __init__(self, model: Model, names: Iterable[str]) -> None:
        # Each curve is a sum of formulas, and each of those has weights on its groups or is taken whole.
        self._terms: dict[str, list[tuple[str, np.ndarray | None]]] = {}
        for name in names:
            base, labels = split_name(name)
            if means_all_infections(model, base):
                texts = [series_name(flow, labels) for flow in model.variables.thresholds.infections]
            else:
                texts = [name]
            self._terms[name] = [
                (base_of(text), weights(model, text))
                if has_group(text) and base_of(text) in (*model.names, *model.flows)
                else (text, None)
                for text in texts
            ]

    def of(self, solution: Solution) -> dict[str, np.ndarray]:
        by_group = cache(solution.by_group)

        def term(text: str, factors: np.ndarray | None) -> np.ndarray:
            if factors is not None:
                return added_up(by_group(text), factors)
            return solution.rt() if text == "Rt" else solution[text]

        return {name: np.sum([term(*each) for each in terms], axis=0) for name, terms in self._terms.items()}


def quantities(model: Model) -> list[str]:
    """The names that have a course over time, without their groups."""
    own = [*model.observations, *model.names, *model.flows]
    return list(dict.fromkeys([*own, *([INFECTIONS, "Rt"] if model.variables.has_rt else [])]))


def named(model: Model, name: str, opening: str) -> list[str]:
    """The curves that a name means: itself, or one for each group, as with `ICU[age]`. An error has this opening."""
    require_known(base_of(name), quantities(model), opening)
    names = spelt_out(model, name)
    for each in names:
        coverage(model, each)
    return [kind for each in names for kind in kinds_meant(model, each)]


def kinds_meant(model: Model, name: str) -> list[str]:
    """The shares of a multinomial have no total, so its own name means each of them. Any other name stays."""
    if name in model.streams or not (is_series(model, name) and model.likelihood(name).is_composition):
        return [name]
    fitted = in_order((each for each in model.streams if base_of(each) == base_of(name)), model.strata)
    wanted = labels_of(name, model.strata).items()
    if found := [each for each in fitted if labels_of(each, model.strata).items() >= wanted]:
        return found
    raise InputError(f'{model.name}: "{name}" is no kind that was fitted. Choose from: {listing(fitted)}.')


def is_series(model: Model, name: str) -> bool:
    """Whether a name is an observation, for any of its groups, so that it has reports."""
    return base_of(name) in model.observations


def is_count(model: Model, name: str) -> bool:
    """Whether a quantity is new people each day, so that its total means something."""
    if is_series(model, name):
        return base_of(name) in model.flow_observations
    return base_of(name) in model.flows or means_all_infections(model, base_of(name))


def unsolved_notes(solved: np.ndarray) -> list[Note]:
    message = (
        f"The equations could not be solved on {np.sum(~solved)} of {len(solved):,} paths, which are left out. "
        "The outer quantiles may be too narrow. Try fewer days."
    )
    return [] if solved.all() else [Note("unsolved_paths", message)]


def days_to_solve(days: int, periods: Mapping[str, int]) -> int:
    """Noise belongs to whole reporting periods, so the last one is solved to its end."""
    return max(-(-days // period) * period for period in periods.values())


def horizons(days: int, weekly: bool) -> np.ndarray:
    """The days after the origin on which forecast rows end."""
    return np.arange(7, days + 1, 7) if weekly else np.arange(1, days + 1)


def future_reports(
    fitted: FittedModel | Problem,
    projection: Projection,
    origin: int,
    days: int,
    weekly: bool,
    parts: Mapping[str, Mapping[str, float]],
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """What each stream would report after t = `origin`, as (solved path, row). An optimum gets no noise.

    A share is given as a share. A series in `parts`, which `sums` gives, gets the sum of its bands' paths.
    """
    ends, periods = horizons(days, weekly), reporting_periods(fitted)
    model, past_rows = fitted.model, {rows.stream: rows for rows in fitted.rows}
    shares = {
        name: values[:, projection.solved][..., origin + ends]
        for name, values in (projection.by_week if weekly else projection.predicted).items()
        if is_share(model, name) and name not in parts
    }
    reports = {name: values[0] for name, values in shares.items()}
    reports |= sampled_shares(model, fitted.rows, shares, weekly, rng) if projection.is_sample else {}
    for name, by_day in projection.predicted.items():
        if name in parts or name in shares:
            continue
        is_flow, predicted = is_count(model, name), by_day[:, projection.solved]
        future = predicted[:, :, origin + 1 :]
        daily = future[0]
        if projection.is_sample:
            rows = past_rows.get(name, Rows(name, np.zeros(0, int), np.zeros(0, int)))
            values = fitted.observed.get(name, np.zeros(0))
            past = rows.bounds.hiding(values) if rows.bounds else values, _for_rows(predicted, rows)
            period = period_of(name, periods) if is_flow else 1
            daily = _with_noise(future, past, model.likelihood(name), period, rng)
        if weekly and is_flow:
            reports[name] = daily[:, : ends[-1]].reshape(len(daily), len(ends), 7).sum(axis=2)
        else:
            reports[name] = daily[:, ends - 1]

    def report(name: str) -> np.ndarray:
        if name in reports:
            return reports[name]
        return np.sum([factor * report(part) for part, factor in parts[name].items()], axis=0)

    return {name: report(name) for name in dict.fromkeys([*projection.predicted, *parts])}


def period_of(name: str, periods: Mapping[str, int]) -> int:
    """A series without data of its own is reported as often as the rest of its observation."""
    return periods.get(name) or max(
        days for other, days in periods.items() if base_of(other) == base_of(name)
    )


def _for_rows(predicted: np.ndarray, rows: Rows) -> np.ndarray:
    """From predictions by day. A row's expected value is the sum over its days, and its noise is its last day's."""
    found = predicted[:, :, rows.last]
    for row in np.flatnonzero(rows.first < rows.last):
        found[0, :, row] = predicted[0, :, rows.first[row] : rows.last[row] + 1].sum(axis=1)
    return found


def _with_noise(
    predicted: np.ndarray,
    past: tuple[np.ndarray, np.ndarray],
    likelihood: Likelihood,
    period: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Noise is drawn for rows as long as the fitted ones, and each row is then shared among its days.

    Seven daily draws with a weekly row's overdispersion would add up to a seventh of its extra variance.
    `past` has the fitted rows' values and predictions, since their errors may last into the future.
    """
    if period == 1:
        return likelihood.draw_after(rng, *past, predicted)
    whole = predicted.shape[2] // period * period
    expected, last_days = (
        predicted[0, :, :whole].reshape(predicted.shape[1], whole // period, period),
        np.arange(period - 1, whole, period),
    )
    totals = likelihood.draw_after(
        rng, *past, _for_rows(predicted, Rows("", last_days - period + 1, last_days))
    )
    shares = np.maximum(expected, 0) + 1e-300
    shares /= shares.sum(axis=2, keepdims=True)
    daily = likelihood.share_out(rng, totals, shares)
    return daily.reshape(len(daily), whole).astype(float)
