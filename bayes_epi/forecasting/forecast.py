"""`forecast`: what a fit expects to be reported next."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_epi.errors import InputError, Note, require_known
from bayes_epi.forecasting import outbreaks, projection
from bayes_epi.forecasting.covariate_futures import future_notes
from bayes_epi.forecasting.group_names import base_of, in_order, leading, with_group_columns
from bayes_epi.forecasting.group_sums import sums, with_totals
from bayes_epi.forecasting.hub_rules import HubSource
from bayes_epi.forecasting.hubverse import Place, hubverse_table
from bayes_epi.forecasting.intervals import INTERVAL, date_interval, with_interval
from bayes_epi.forecasting.measured import is_reported_weekly
from bayes_epi.forecasting.projection import is_count, is_series, named
from bayes_epi.forecasting.scores import hub_quantiles, long_quantiles
from bayes_epi.forecasting.shares import sampling_notes
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.settings import Settings
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.series.names import listing

_NO_SUCH_CURVE = 'capacity: there is no "{}" in this forecast'


@dataclass(frozen=True, eq=False, repr=False)
class ForecastPaths:
    """`samples` holds each stream's future reports by `draw` and `date`, observation noise included.
    A share is given as a share, from 0 to 1.

    `curves` holds the daily course behind them from t = 0 on, free of noise and weekday effects,
    along with Rt, the covariates and whatever `show` and `capacity` named.
    """

    fit: FittedModel
    samples: xr.Dataset
    curves: xr.Dataset
    weekly: bool
    seed: int
    capacity: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[Note, ...] = ()
    stochastic: bool = False

    @property
    def origin(self) -> pd.Timestamp | int:
        """The last date of the data."""
        return self.curves.indexes["date"][self.fit.timeline.days]

    def quantiles(self) -> pd.DataFrame:
        """`date`, `stream`, `quantile` and `value` at the hubs' 23 levels. Least squares has only 0.5.

        With strata, this and the other tables also have `quantity` and a column for each stratum.
        """
        return with_group_columns(quantile_rows(self.samples), self.fit.model.strata)

    def peaks(self) -> pd.DataFrame:
        """The date and daily size of each curve's peak, as a median and a 95% interval.

        A path's peak is its highest day from the origin on or, if it never tops the origin, the crest that
        it is coming down from. `still_rising` is the share of paths that are highest on the last day.
        """
        dates, now, rows = self.curves["date"].to_numpy(), self.fit.timeline.days, []
        for name in outcomes_among(self.fit.model, self.curves):
            values = self.curves[name].to_numpy()
            day = peak_days(values, now)
            size = values[np.arange(len(day)), day]
            rows.append(
                {"stream": name}
                | date_interval(dates, day)
                | with_interval("size", np.quantile(size, INTERVAL))
                | {"passed": np.mean(day <= now), "still_rising": np.mean(day == len(dates) - 1)}
            )
        return with_group_columns(pd.DataFrame(rows), self.fit.model.strata)

    def exceedance(self, name: str, capacity: float) -> pd.Series:
        """For each future date, the probability that a curve has been above `capacity` by then.

        Args:
            name: One of the `curves`.
            capacity: The limit.

        Returns:
            The probabilities by date.
        """
        require_known(name, self.curves, _NO_SUCH_CURVE.format(name))
        _check_limit(name, capacity)
        future = self.curves[name].isel(date=slice(self.fit.timeline.days + 1, None))
        passed = np.maximum.accumulate(future.to_numpy() > capacity, axis=1)
        return pd.Series(passed.mean(axis=0), future.indexes["date"], name=name)

    def capacities(self) -> pd.DataFrame:
        """The probability of passing each capacity within the forecast and, if it is passed, the date."""
        rows = []
        for name, capacity in self.capacity.items():
            by_date = self.exceedance(name, capacity)
            row = {"stream": name, "capacity": capacity, "probability": by_date.iloc[-1]}
            if by_date.iloc[-1] > 0:
                row |= with_interval(
                    "date", by_date.index[(by_date / by_date.iloc[-1]).searchsorted(INTERVAL)]
                )
            rows.append(row)
        columns = ["stream", "capacity", "probability", "date", "date_lower", "date_upper"]
        return with_group_columns(pd.DataFrame(rows, columns=columns), self.fit.model.strata)

    def extinction(self) -> pd.DataFrame:
        """With chance: the probability that nobody is infected by the last day and, if so, since which date."""
        model = self.fit.model
        outbreaks.require_chance(model, self.stochastic)
        curves = {name: self.curves[name].to_numpy() for name in model.variables.thresholds.carriers}
        return pd.DataFrame([outbreaks.extinction(model, curves, self.curves["date"].to_numpy())])

    def to_hubverse(
        self,
        tasks: Mapping[str, str] | None = None,
        targets: Mapping[str, str] | None = None,
        *,
        hub: HubSource | None = None,
        samples: int | None = None,
    ) -> pd.DataFrame:
        """The forecast in the hubverse model-output format. docs/hubs.md has examples.

        Args:
            tasks: Task columns to add, to replace or, with an empty text, to drop.
            targets: The streams to export, each with the hub's name for it.
            hub: The hub's tasks.json. The table then has its columns and levels, and is checked against it.
            samples: How many sample paths to add. By default none, or with `hub` as many as it takes.

        Returns:
            The table.
        """
        require_sample(self.fit, "A hub")
        place = Place(None, self.origin, self.samples)
        return hubverse_table([place], self.weekly, self.fit.model.strata, tasks, targets, hub, samples)

    def __repr__(self) -> str:
        rows = f"{self.samples.sizes['date']} {'weeks' if self.weekly else 'days'}"
        return f"<Forecast of {listing(leading(self.samples, self.fit.model.strata))} by {self.fit.model.name}: {rows}>"


def forecast_paths(
    fit: FittedModel,
    days: int,
    weekly: bool | None,
    capacity: Mapping[str, float] | None,
    show: Sequence[str],
    paths: int,
    seed: int | None,
    stochastic: bool = False,
) -> ForecastPaths:
    """The public `forecast` explains the arguments."""
    model, now, periods = fit.model, fit.timeline.days, projection.reporting_periods(fit)
    weekly = is_reported_weekly(model, fit.data) if weekly is None else weekly
    projection.check_horizon(days, weekly)
    limits = read_capacity(model, capacity or {})
    settings = Settings(fit.seed if seed is None else seed)
    chance = projection.chance_after(fit, stochastic, settings.seed)
    shown = [show] if isinstance(show, str) else show
    names = followed(model, [*limits, *shown, *(model.variables.thresholds.carriers if chance else ())])
    rng, timeline = settings.rng("forecast"), fit.timeline.extended(projection.days_to_solve(days, periods))
    projection.check_paths(paths, timeline)
    series = [name for name in names if is_series(model, name)]
    # A report takes the room of two values of a curve.
    kept = timeline.days + 2 * days * len(series) // len(names)
    paths, fewer = projection.paths_that_fit(fit, paths, len(names), kept)

    draws = projection.continue_draws(model, timeline, fit.draws(), paths, rng)
    ends, parts = now + projection.horizons(days, weekly), sums(model, series)
    report_batches, curve_batches, solved = [], [], []
    for batch in projection.in_batches(model, timeline, draws, names, weekly, chance):
        future = projection.future_reports(fit, batch, now, days, weekly, parts, rng)
        report_batches.append({name: future[name] for name in series})
        curve_batches.append(
            {n: batch.curves[n][batch.solved, : ends[-1] + 1].astype(np.float32) for n in names}
        )
        solved.append(batch.solved)
    reports, curves = projection.stacked(report_batches), projection.stacked(curve_batches)
    notes = [
        *cautions(fit),
        *without_data(model, series),
        *(
            sampling_notes(model, fit.rows, [n for n in series if n not in parts], weekly)
            if fit.is_sample
            else ()
        ),
        *fewer,
        *projection.unsolved_notes(np.concatenate(solved)),
    ]
    if weekly and days % 7:
        notes.append(
            Note("part_week", f"The last {days % 7} of the {days} days are no whole week, and are left out.")
        )
    coarse = [
        name for name in series if is_count(model, name) and periods.get(name, 0) > (7 if weekly else 1)
    ]
    if coarse:
        message = (
            f"{listing(coarse)}: the data come in longer periods than this forecast, so its bands leave out "
            f"the variation within a period, such as weekends. Use {option('weekly', True)} where that suits."
        )
        notes.append(Note("finer_than_data", message))
    # Paths keep their numbers when others are left out, so that those of a joint fit's regions still match.
    numbers_kept = np.flatnonzero(np.concatenate(solved))
    samples = _by_path(reports, numbers_kept, timeline.labels(ends))
    courses = _by_path(curves, numbers_kept, timeline.labels()[: ends[-1] + 1])
    return ForecastPaths(fit, samples, courses, weekly, settings.seed, limits, tuple(notes), bool(chance))


def quantile_rows(samples: xr.Dataset) -> pd.DataFrame:
    """A single path is an optimum, and has only a median."""
    dates = samples["date"].to_numpy()
    parts = [long_quantiles(dates, str(n), hub_quantiles(v.to_numpy())) for n, v in samples.items()]
    table = pd.concat(parts, ignore_index=True)
    return table if samples.sizes["draw"] > 1 else table[table["quantile"] == 0.5].reset_index(drop=True)


def require_sample(fit: FittedModel, who: str) -> None:
    if not fit.is_sample:
        raise InputError(
            f"{who} takes quantiles, and a least-squares fit has none. Fit with {option('method', 'nuts')}."
        )


def followed(model: Model, names: Sequence[str]) -> list[str]:
    """The streams with their totals, then these names, checked, the covariates, and Rt if the model has one."""
    names = [*names, *model.definition.covariates]
    asked = [each for name in names for each in named(model, name, f'{model.name} has no "{name}" to follow')]
    return in_order([*with_totals(model), *asked, *(["Rt"] if model.variables.has_rt else [])], model.strata)


def outcomes_among(model: Model, curves: Iterable[object]) -> list[str]:
    """The curves whose peaks and totals mean something."""
    drivers = {"Rt", *model.definition.covariates} - set(model.observations)
    return [name for name in map(str, curves) if base_of(name) not in drivers]


def without_data(model: Model, names: Sequence[str]) -> list[Note]:
    """A caution for the series that were neither fitted nor are sums of fitted bands."""
    tested = {*model.streams, *sums(model, names)}
    untested = [name for name in names if is_series(model, name) and name not in tested]
    message = (
        f"{listing(untested, 6)}: the data do not have these groups, so their share rests on the model's "
        "assumptions about them. The bands carry only the doubt that the priors state."
    )
    return [Note("groups_without_data", message)] if untested else []


def cautions(fit: FittedModel) -> list[Note]:
    """What about a fit limits any look ahead from it."""
    notes = []
    if not fit.trusted:
        codes = ", ".join(note.code for note in fit.failures)
        message = f"The fit is not trusted ({codes}), so neither is this. Put the fit right first."
        notes.append(Note("untrusted_fit", message))
    if not fit.is_sample:
        message = f"Least squares gives one curve and no uncertainty. For intervals, use {option('method', 'nuts')}."
        notes.append(Note("no_uncertainty", message))
    elif not fit.model.variables.walks:
        message = (
            "No rate in this model drifts, so the bands assume that nothing unforeseen changes, and real "
            "outcomes often fall outside them. Give transmission a random_walk, or use the model surveillance."
        )
        notes.append(Note("constant_rates", message))
    return notes + future_notes(fit.model, fit.timeline)


def peak_days(values: np.ndarray, now: int) -> np.ndarray:
    """For each path of (path, day), the day of the peak as `ForecastPaths.peaks` defines it."""
    ahead = now + values[:, now:].argmax(axis=1)
    falling = np.diff(values[:, : now + 1], axis=1)[:, ::-1] < 0
    return np.where(ahead > now, ahead, now - np.cumprod(falling, axis=1).sum(axis=1))


def read_capacity(model: Model, capacity: Mapping[str, float]) -> dict[str, float]:
    """Each curve's limit. That of `ICU[age]` is for each group."""
    if not isinstance(capacity, Mapping):
        raise InputError('capacity must be a dictionary, like {"icu": 500}.')
    limits: dict[str, float] = {}
    for name, limit in capacity.items():
        names = named(model, str(name), _NO_SUCH_CURVE.format(name))
        _check_limit(name, limit)
        limits |= dict.fromkeys(names, float(limit))
    return limits


def _check_limit(name: str, limit: float) -> None:
    if not isinstance(limit, numbers.Real) or not 0 <= float(limit) < math.inf:
        raise InputError(f'capacity: "{name}" has the limit {limit!r}. Give a number from 0 up.')


def _by_path(arrays: Mapping[str, np.ndarray], draws: np.ndarray, dates: np.ndarray) -> xr.Dataset:
    return xr.Dataset(
        {name: (("draw", "date"), values) for name, values in arrays.items()}, {"draw": draws, "date": dates}
    )
