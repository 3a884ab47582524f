"""What was known at each origin of a backtest, kept apart from what happened afterwards."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError, Note, require_known
from bayes_epi.forecasting.covariate_futures import without_later_values
from bayes_epi.forecasting.group_names import base_of, has_group
from bayes_epi.forecasting.group_sums import rows_of, sums, with_totals
from bayes_epi.forecasting.measured import exact_values, is_reported_weekly, is_share, measured
from bayes_epi.forecasting.projection import check_horizon, horizons, is_count
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.weeks import weekly_rows, with_start_of
from bayes_epi.keywords import option
from bayes_epi.model import Model, late_reports
from bayes_epi.series import Data
from bayes_epi.series.calendar import format_days, to_dates, to_days
from bayes_epi.series.completeness import FAR_FROM_FINAL
from bayes_epi.series.data import option_day, series_among
from bayes_epi.series.names import listing
from bayes_epi.series.past_revisions import completeness_of

MAX_ORIGINS = 1000


@dataclass(frozen=True, eq=False)
class Origin:
    """`problem` and `past` are built from the data up to `day` alone. Only scoring may read `truth`.

    Both are tables as `measured` gives them. `chosen` has the names to score, or none for all.
    """

    day: int
    days: int
    weekly: bool
    problem: Problem
    past: pd.DataFrame
    truth: pd.DataFrame
    chosen: Sequence[str]

    @property
    def targets(self) -> np.ndarray:
        return self.day + horizons(self.days, self.weekly)

    @cached_property
    def parts(self) -> dict[str, dict[str, float]]:
        """The bands that add up to each total, or to a wider band."""
        return sums(self.problem.model, with_totals(self.problem.model))

    @cached_property
    def streams(self) -> list[str]:
        """Those that are forecast: the fitted ones, and each total that has a past for the baseline to go by."""
        names = with_totals(self.problem.model)
        names = series_among(names, self.chosen) if self.chosen else names
        return sorted(filter(self._has_past, names), key=base_of)

    def _has_past(self, stream: str) -> bool:
        """A lone survey is fitted, but it has no changes for a baseline, and no outcomes."""
        past = self._rows(self.past, stream)
        return len(self._comparable(past, stream)) > 1 if self.is_share(stream) else len(past) > 0

    def is_share(self, stream: str) -> bool:
        return is_share(self.problem.model, stream)

    def _rows(self, table: pd.DataFrame, stream: str) -> pd.DataFrame:
        return rows_of(table, stream, self.parts)

    def _comparable(self, rows: pd.DataFrame, stream: str) -> pd.DataFrame:
        """Those that cover as many days as a target does."""
        has_period = is_count(self.problem.model, stream) or self.is_share(stream)
        return rows[rows["period"] == (7 if self.weekly else 1)] if has_period else rows

    def label(self, days: Any) -> Any:
        """Dates, or day numbers if the data have no dates."""
        labels = to_dates(np.atleast_1d(days)) if self.problem.timeline.dated else np.atleast_1d(days)
        return labels if np.ndim(days) else labels[0]

    def history(self, stream: str) -> pd.Series:
        """The past on the scale of the targets. A longer row of a flow stands for its average day.

        A censored row keeps its stand-in, or the baseline would repeat a value from before the series fell so low.
        """
        rows = self._rows(self.past, stream).set_index("date")
        spread = is_count(self.problem.model, stream) and not self.weekly
        return rows["value"] / rows["period"] if spread else rows["value"]

    def _outcome_rows(self, stream: str) -> pd.DataFrame:
        rows = self._comparable(self._rows(self.truth, stream), stream)
        if is_count(self.problem.model, stream):  # A negative count corrects earlier rows, and is no outcome.
            rows = rows[rows["value"] >= 0]
        return rows.set_axis(to_days(rows["date"])).reindex(self.targets)

    def outcome(self, stream: str) -> np.ndarray:
        """What was reported for each target, and NaN where nothing comparable was, or only an interval."""
        return exact_values(self._outcome_rows(stream)).to_numpy()

    def censored_outcomes(self, stream: str) -> int:
        return int(self._outcome_rows(stream)["value"].count() - np.sum(~np.isnan(self.outcome(stream))))

    def outcome_table(self) -> pd.DataFrame:
        table = self.truth
        totals = [self._rows(self.truth, name) for name in self.parts]
        table = pd.concat([table[~table["stream"].isin(self.parts)], *totals], ignore_index=True)
        table = table.drop(columns="period")
        return table.assign(date=self.label(to_days(table["date"])))

    def __str__(self) -> str:
        return format_days([self.day], self.problem.timeline.dated)[0]


def prepare_origins(
    model: Model,
    data: Data,
    origins: Iterable[Any] | str,
    days: int,
    weekly: bool | None,
    aggregate: bool,
    scored: Sequence[str] = (),
    learn: bool = True,
) -> tuple[list[Origin], list[Note]]:
    """Every origin in order. Any that cannot be used is refused here, before the first fit."""
    chosen = _origin_days(listed_origins(origins), data)
    model, completed = _with_final_figures(model, data)
    if shared := [name for base in model.observations for name in data.streams if base_of(name) == base]:
        data = data.select(series_among(data.streams, model.columns))
        model = model.reporting(shared) if model.strata or any(map(has_group, shared)) else model
    else:
        Problem.of(model, data)  # explains how to pair streams and columns
    for name in scored:
        opening = f'{option("score")}: there is no stream "{name}" with data'
        require_known(name, dict.fromkeys([*map(base_of, shared), *with_totals(model)]), opening)
    unscored = [name for name in shared if scored and not series_among([name], scored)]
    # These need no whole weeks, so they keep their rows if they have none, as when sampled on another weekday.
    spare = [name for name in unscored if not is_share(model, name)]
    whole, prepared, stale = data.as_counts(model.flow_streams), list[Origin](), list[str]()
    for day in chosen:
        (date,) = format_days([day], data.dated)
        _require_version(data, shared, day)
        known = data.until(date).as_counts(model.flow_streams)
        if not series_among(known.streams, shared):
            raise InputError(f"origin {date}: {data.source} has no values until then. Choose a later origin.")
        weekly = is_reported_weekly(model, known) if weekly is None else weekly
        check_horizon(days, weekly)
        stale += [date] if _is_stale(known, shared, day) else []
        if weekly and _versioned(known, shared) and is_reported_weekly(model, known):
            # Weekly figures come out some days after their week, and the targets are weeks all the same.
            day -= int(day - to_days(known.select(_versioned(known, shared)).table["date"]).max()) % 7
            (date,) = format_days([day], data.dated)
            if prepared and prepared[-1].day == day:
                raise InputError(
                    f"Two origins fall in the week after {date}. With weekly data, give one a week."
                )
        past, truth = (weekly_rows(model, part, date) if weekly else part for part in (known, whole))
        if not series_among(past.streams, shared):
            (last,) = format_days(to_days(known.table["date"].nlargest(1)), data.dated)
            raise InputError(
                f"origin {date}: no whole week of {data.source} ends on its weekday by then. "
                f"Choose a later origin or, for weekly data, the date of a row, such as {last}. "
                "Rows of more than a week cannot be backtested."
            )
        if weekly and (lost := set(spare) - set(past.streams)):
            past = weekly_rows(model, known, date, lost)
        fitted = past if aggregate else known.select(past.streams)
        problem = until_origin(
            Problem.of(with_start_of(model, known) if weekly else model, fitted, learn), fitted, day
        )
        # The baseline starts from the same rows as the model, or a backlog would handicap it alone.
        history = measured(model, past, as_fitted=True)
        prepared.append(Origin(day, days, weekly, problem, history, measured(model, truth), scored))
    if all(np.isnan(origin.outcome(name)).all() for origin in prepared for name in origin.streams):
        which = f" of {listing(list(scored))}" if scored else ""
        raise InputError(
            f"{data.source} has no {'whole week' if weekly else 'daily row'}{which} in the {days} days after any "
            "origin, so nothing can be scored. Choose earlier origins, or use `forecast` for the future."
        )
    left_out = _left_out(prepared, shared, unscored)
    if stale:
        message = (
            f"The data have no new version at {listing(stale)}, so the forecast is made from an older one."
        )
        completed.append(Note("old_version", message))
    completed += _open_outcomes(prepared, whole, [name for name in shared if name not in unscored])
    return prepared, [*completed, *_hindsight(prepared[0]), *left_out, *_censored(prepared), *whole.notes]


def until_origin(problem: Problem, known: Data, origin: int) -> Problem:
    """A covariate whose series is in the model, and not in the data, is cut at the origin too."""
    own = [name for name in problem.model.definition.covariates if not series_among(known.streams, [name])]
    cut = without_later_values(problem.model, problem.timeline, own, origin - problem.timeline.start)
    return replace(problem, model=cut)


def _versioned(data: Data, streams: Iterable[str]) -> list[str]:
    return [name for name in series_among(data.streams, streams) if data.reported[name].versions]


def _issued(data: Data, streams: list[str]) -> np.ndarray:
    """The days of the versions of these streams."""
    found = [versions.issued for name in streams if (versions := data.reported[name].versions)]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *found]))


def _require_version(data: Data, streams: list[str], origin: int) -> None:
    if len(issued := _issued(data, streams)) and origin < issued[0]:
        date, first = format_days([origin, issued[0]], data.dated)
        raise InputError(
            f"origin {date}: the first version of {data.source} is of {first}, so what was known before is lost. "
            "Choose a later origin."
        )


def _is_stale(known: Data, streams: list[str], origin: int) -> bool:
    """Whether a version was due by the origin, and did not come."""
    issued = _issued(known, streams)
    return len(issued) > 1 and origin - issued[-1] >= max(np.diff(issued).min(), 1)


def _with_final_figures(model: Model, data: Data) -> tuple[Model, list[Note]]:
    """Without versions, the rows before a past origin have long been complete, whatever they were at the time."""
    late = {
        f"{name}.incomplete": ()
        for name, item in model.definition.observations.items()
        if item.incomplete and not _versioned(data, [name])
    }
    message = (
        "`incomplete` is left out, since the data hold final figures. Forecasts in real time will do worse."
    )
    return (model.set(late), [Note("hindsight", message)]) if late else (model, [])


def listed_origins(origins: Iterable[Any] | str) -> list[Any]:
    if isinstance(origins, str):
        return [text.strip() for text in origins.split(",") if text.strip()]
    return list(origins) if isinstance(origins, Iterable) else [origins]


def _origin_days(listed: list[Any], data: Data) -> list[int]:
    if not 1 <= len(listed) <= MAX_ORIGINS:
        raise InputError(
            f"There are {len(listed):,} origins. Give 1 to {MAX_ORIGINS:,}, like {option('origins', '2020-10-03')}."
        )
    days = sorted({option_day(origin, data.dated) for origin in listed})
    last = max(
        (int(stream.days[-1]) for stream in data.reported.values() if len(stream.days)), default=days[-1]
    )
    if days[-1] > last:
        late, end = format_days([days[-1], last], data.dated)
        raise InputError(f"origin {late}: {data.source} ends on {end}. Choose an origin before that.")
    return days


def _left_out(prepared: list[Origin], streams: list[str], unscored: list[str]) -> list[Note]:
    notes = []
    for name in streams:
        if absent := [str(origin) for origin in prepared if name not in origin.problem.model.streams]:
            rows = "whole week that ends on the origin's weekday" if prepared[0].weekly else "row"
            message = f'"{name}" is not forecast from {listing(absent)}: it has no {rows} in the days fitted.'
            notes.append(Note("stream_left_out", message))
    scored = {*unscored, *(name for origin in prepared for name in origin.streams)}
    fitted = {name for origin in prepared for name in origin.problem.model.streams if origin.is_share(name)}
    if surveys := [name for name in streams if name in fitted - scored]:
        unit = "week" if prepared[0].weekly else "day"
        message = f"{listing(surveys)}: fitted, but not scored, for want of two earlier rows of one {unit}."
        notes.append(Note("stream_left_out", message))
    return notes


def _censored(prepared: list[Origin]) -> list[Note]:
    counts = Counter[str]()
    for origin in prepared:
        for name in origin.streams:
            counts[base_of(name)] += origin.censored_outcomes(name)
    facts = [f"{count} of {name}" for name, count in counts.items() if count]
    message = (
        f"Outcomes that are known only as an interval are not scored ({listing(facts)}). If they are the lowest ones, "
        "the scores favour a forecaster that runs high."
    )
    return [Note("censored_outcomes", message)] if facts else []


def _open_outcomes(prepared: list[Origin], data: Data, streams: list[str]) -> list[Note]:
    """The last version is the truth, though its own latest rows are not final."""
    origin, notes = prepared[-1], []
    for name in _versioned(data, streams):
        if not origin.is_share(name) and (own := completeness_of(data.reported[name])):
            days = own.last_day - own.step * np.flatnonzero(np.abs(own.share - 1) > FAR_FROM_FINAL)
            if len(days) and days.min() <= origin.targets[-1]:
                (first,) = format_days([int(days.min())], data.dated)
                message = (
                    f'The outcomes of "{base_of(name)}" from {first} are still being revised, and forecasts are '
                    "of final values, so their scores are unfair. Choose origins whose forecasts end before that date."
                )
                notes.append(Note("open_outcomes", message))
    return notes[:1]


def _hindsight(origin: Origin) -> list[Note]:
    """Dates in the model file are the one way in which the future can reach a forecast."""
    model, timeline = origin.problem.model, origin.problem.timeline
    # A covariate's series ends with what is assumed of its future.
    if covariates := model.definition.covariates:
        model = model.set(dict.fromkeys(covariates, 1))
    places = {
        place: None
        for place, day in model.variables.dated_settings()
        if timeline.start + timeline.time_of(day, place) > origin.day and not place.endswith(late_reports.KEY)
    }
    advice = (
        f"reaches past the origin {origin}. The scores flatter the model unless that was known in advance."
    )
    return [Note("hindsight", f"{place}: it {advice}") for place in places]
