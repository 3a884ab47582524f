"""What the latest rows of a fit's data will be once all their revisions are in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_epi.dynamics import Rows, Solution, simulator
from bayes_epi.errors import InputError
from bayes_epi.forecasting.group_names import base_of, with_group_columns
from bayes_epi.forecasting.group_sums import sums, with_totals
from bayes_epi.forecasting.projection import is_count
from bayes_epi.forecasting.scores import hub_quantiles, long_quantiles
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.model.observation_table import Revisions
from bayes_epi.series.completeness import FAR_FROM_FINAL

PATHS, WEEK = 2000, 7


@dataclass(frozen=True)
class FinalValues:
    """Some rows of one stream. `last` has their times, and `paths` is as (path, row)."""

    last: np.ndarray
    reported: np.ndarray
    paths: np.ndarray

    def take(self, kept: np.ndarray) -> "FinalValues":
        return FinalValues(self.last[kept], self.reported[kept], self.paths[:, kept])

    def over_seven_days(self) -> "FinalValues":
        """The sums of daily rows, path by path, where none of the seven is missing."""
        ends = np.flatnonzero(self.last[WEEK - 1 :] - self.last[: 1 - WEEK] == WEEK - 1) + WEEK - 1
        rows = ends[:, None] - np.arange(WEEK)
        return FinalValues(
            self.last[ends], self.reported[rows].sum(axis=-1), self.paths[:, rows].sum(axis=-1)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Nowcast:
    """What `Fit.nowcast` returns. `rows` has each stream's open rows, and `weeks` the 7-day sums of daily counts."""

    fit: FittedModel
    rows: dict[str, FinalValues]
    weeks: dict[str, FinalValues]
    # The settled rows too, for plots: as 7-day sums where there are any.
    history: dict[str, FinalValues]

    @property
    def table(self) -> pd.DataFrame:
        """Quantiles of each open row's final value: `date`, `stream`, `reported`, `quantile` and `value`."""
        return self._table(self.rows)

    @property
    def seven_day_sums(self) -> pd.DataFrame:
        """The same for the seven days that end on each date. It is empty unless a stream is of daily counts."""
        return self._table(self.weeks)

    def _table(self, streams: dict[str, FinalValues]) -> pd.DataFrame:
        columns, parts = ["date", "stream", "reported", "quantile", "value"], []
        for name, own in streams.items():
            dates = self.fit.timeline.labels(own.last)
            part = long_quantiles(dates, name, hub_quantiles(own.paths))
            parts.append(part.assign(reported=part["date"].map(pd.Series(own.reported, dates))))
        if not parts:
            return pd.DataFrame(columns=columns)
        table = pd.concat(parts, ignore_index=True)[columns]
        table = table if self.fit.is_sample else table[table["quantile"] == 0.5].reset_index(drop=True)
        return with_group_columns(table, self.fit.model.strata)

    def __repr__(self) -> str:
        return f"<Nowcast of {', '.join(self.rows)} in {self.fit.data.source}>"


def revised(model: Model) -> dict[str, Revisions]:
    """The observations whose revisions a fit has learnt."""
    return {name: table.learnt for name, table in model.definition.observations.items() if table.learnt}


def still_changing(fit: FittedModel, stream: str, dates: np.ndarray) -> np.ndarray:
    """Which of the rows that end on these dates are far from final, in any of the stream's groups."""
    if table := revised(fit.model).get(base_of(stream)):
        ages = np.nonzero(np.abs(np.array(table.share) - 1) > FAR_FROM_FINAL)[0]
        if len(ages):
            return dates >= fit.timeline.labels(fit.timeline.time_of(table.last) - table.step * ages.max())
    return np.zeros(len(dates), bool)


def nowcast(fit: FittedModel) -> Nowcast:
    model, rng = fit.model, np.random.default_rng([fit.seed, *b"nowcast"])
    if not (tables := revised(model)):
        raise InputError(
            f"{fit.data.source}: the fit has learnt no revisions, so there is nothing to nowcast. "
            f"It needs data that are read with {option('as_of', 'COLUMN')}, and whose latest rows change "
            "from version to version."
        )
    draws = {name: np.resize(values, (PATHS, *values.shape[1:])) for name, values in fit.draws(PATHS).items()}
    # The same formulas with nothing left to revise, so that nothing is compiled.
    settled = model.set(
        {
            f"{name}.revisions.{key}": np.full(np.shape(table.share), value).tolist()
            for name, table in tables.items()
            for key, value in (("share", 1), ("common", 0), ("own", 0))
        }
    )
    now, final = (_predicted(each, fit, draws) for each in (model, settled))
    every, oldest = {}, {}
    for rows in fit.rows:
        if table := model.observation(rows.stream).learnt:
            name, last = rows.stream, fit.timeline.time_of(table.last)
            ages = np.round((last - rows.last) / table.step).astype(int)
            every[name] = _final_values(fit, rows, ages, now[name][0], final[name], rng)
            oldest[name] = last - (len(table.share) - 0.5) * table.step
    for name, parts in sums(model, with_totals(model)).items():
        if name not in every and parts.keys() <= every.keys():
            every[name], oldest[name] = _total(every, parts), oldest[next(iter(parts))]
    daily = {name for name in every if is_count(model, name) and tables[base_of(name)].step == 1}
    weeks = {
        name: own.over_seven_days() for name, own in every.items() if name in daily and len(own.last) >= WEEK
    }

    def still_open(streams: dict[str, FinalValues]) -> dict[str, FinalValues]:
        found = {name: own.take(own.last > oldest[name]) for name, own in streams.items()}
        return {name: own for name, own in found.items() if len(own.last)}

    return Nowcast(fit, still_open(every), still_open(weeks), every | weeks)


def _predicted(model: Model, fit: FittedModel, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    pieces = list(map(Solution.predicted, simulator(model, fit.timeline, fit.rows).run_in_chunks(draws)))
    return {name: np.concatenate([piece[name] for piece in pieces], axis=1) for name in pieces[0]}


def _final_values(
    fit: FittedModel,
    rows: Rows,
    ages: np.ndarray,
    now: np.ndarray,
    final: np.ndarray,
    rng: np.random.Generator,
) -> FinalValues:
    """Each draw weighs what the model expects of a row against what is in already, by their variances.

    With Poisson counts that only arrive late, that is the reported value plus a Poisson count of the rest.
    """
    y, likelihood = fit.observed[rows.stream], fit.model.likelihood(rows.stream)
    table = fit.model.observation(rows.stream).learnt
    assert table is not None
    own = np.array(table.own)
    own = own if own.ndim == 1 else own @ fit.model.variables.totals.of_stream(rows.stream)[1]
    is_open = (ages >= 0) & (ages < len(own))
    own, expected = own[np.where(is_open, ages, 0)] * is_open, np.maximum(final[0], 1e-9)
    share = np.where(final[0] > 1e-9, now / expected, 1)
    # From quantiles, since outliers have no variance.
    low, high = np.nanquantile(likelihood.draw(rng, *final) - expected, [0.1, 0.9], axis=0)
    of_model = np.maximum(((high - low) / 2.563) ** 2, expected * likelihood.counts) + 1e-300
    of_row = (own * now) ** 2 + np.minimum(share, 1) * np.abs(1 - share) * expected * likelihood.counts
    precision = 1 / (share**2 * of_model + of_row)
    change = np.nan_to_num(expected + share * of_model * precision * (y - now) - y)
    variance = np.nan_to_num(of_model * of_row * precision)
    if not fit.is_sample:
        change = change[:1]
    elif likelihood.counts:
        rest = rng.normal(0, np.sqrt(np.maximum(variance - np.abs(change), 0)))
        change = np.sign(change) * rng.poisson(np.abs(change)) + np.round(rest)
    else:
        change = rng.normal(change, np.sqrt(variance))
    floor = np.where(y < 0, -np.inf, 0) if table.falls else y
    # What a censored row holds is not known, so neither is what it will become.
    return FinalValues(rows.last, y, np.maximum(y + change * is_open, floor)).take(np.equal(*rows.limits(y)))


def _total(streams: dict[str, FinalValues], parts: dict[str, float]) -> FinalValues:
    """On the days that all the parts have."""
    last = np.array(sorted(set.intersection(*(set(streams[name].last) for name in parts))), dtype=np.int64)
    own = {name: streams[name].take(np.isin(streams[name].last, last)) for name in parts}
    reported = np.sum([factor * own[name].reported for name, factor in parts.items()], axis=0)
    return FinalValues(
        last, reported, np.sum([factor * own[name].paths for name, factor in parts.items()], axis=0)
    )
