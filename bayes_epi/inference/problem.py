"""A model and data put together and checked: the timeline, the rows, and what is to be estimated."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_epi.bands import by_stratum, oldest_band_note, split_name, split_note
from bayes_epi.dynamics import Rows, Timeline
from bayes_epi.dynamics.needed import Solved, worth_solving
from bayes_epi.dynamics.ode.solver import TOLERANCE, Solver
from bayes_epi.dynamics.signals import packing_of
from bayes_epi.errors import InputError, Note
from bayes_epi.inference.covariates import with_covariates
from bayes_epi.inference.earlier_seasons import with_earlier_seasons
from bayes_epi.inference.r0_notes import with_meaningful_r0
from bayes_epi.inference.revisions import with_revisions
from bayes_epi.inference.rows import Layout, trials_column
from bayes_epi.inference.unconfirmed import unconfirmed_days
from bayes_epi.keywords import option
from bayes_epi.model import Model, Prior, load_model
from bayes_epi.model.absent_streams import without_absent_streams, without_idle_walks
from bayes_epi.model.variables import Packing
from bayes_epi.observation.censoring import MOST_COUNTS, Bounds
from bayes_epi.observation.likelihood import Likelihood
from bayes_epi.series import Data, read_data
from bayes_epi.series.calendar import format_days, to_day, to_days
from bayes_epi.series.streams import misspelt_streams

# Days from a model's start to its first row past which the start was probably meant for other data.
_LONG_WAIT = 180


def prior_group(prior: Prior) -> tuple[str, bool, bool]:
    """Priors with the same family and the same kind of support can be one vector in PyMC."""
    lower, upper = prior.support
    return prior.family, bool(np.isfinite(lower)), bool(np.isfinite(upper))


@dataclass(frozen=True, eq=False)
class Problem:
    """Build one with `Problem.of`. The model keeps only the streams that have data, and the reverse."""

    model: Model
    data: Data
    timeline: Timeline
    # In the solver's order, which keeps streams with the same likelihood together.
    rows: tuple[Rows, ...]
    observed: dict[str, np.ndarray]
    notes: tuple[Note, ...] = ()
    tolerance: float = TOLERANCE
    # What it was made from, which a joint fit needs to learn from all regions' past together.
    source: tuple[Model, Data] | None = None
    # Whether whole people move by chance, so that the likelihood comes from a particle filter.
    stochastic: bool = False

    @classmethod
    def of(
        cls, model: Model | str, data: Data | pd.DataFrame | str | None = None, learn: bool = True
    ) -> Self:
        """Without `learn`, earlier seasons and past revisions are left for a joint fit to learn from."""
        model = load_model(model)
        _require_settings(model)
        data = data_for(model, data)
        shared = [s for name in model.observations for s in data.streams if split_name(s)[0] == name]
        if not shared:
            raise InputError(
                f"{data.source}: no values for any stream of {model.name} ({', '.join(model.observations)}); "
                f"the data have {', '.join(data.streams) or 'none'}. "
                f"Pair them with {option('streams', {'STREAM': 'COLUMN'})}."
            )
        if not model.strata and (by_group := [name for name in shared if split_name(name)[1]]):
            raise InputError(
                f'{data.source}: "{by_group[0]}" is for one group, and {model.name} has no strata. '
                "Fit the totals, or split the model too."
            )
        whole, misspelt = data, _misspelt(model, data)
        model = without_idle_walks(without_absent_streams(model, shared).reporting(shared), shared)
        source = model, data
        model, learnt = with_earlier_seasons({"": source})[""] if learn else (model, [])
        trials = [column for name in shared if (column := trials_column(model, name)) in data.streams]
        data = data.select([*shared, *filter(None, trials)]).as_counts(model.flow_streams)
        if count := model.definition.from_count:
            data = _from_count(model, data, count)
        if window := model.definition.window:
            data = data.between(_label(int(to_days(data.table["date"]).max()) - window + 1, data.dated), None)
        problem = cls._lay_out(model, data)
        first_fitted = min(int(rows.first.min()) for rows in problem.rows)
        model, filled = with_covariates(problem.model, whole, problem.timeline, first_fitted)
        model, doubts = with_meaningful_r0(model, problem.timeline)
        model, revised = with_revisions(model, problem.data) if learn else (model, [])
        notes = (*misspelt, *learnt, *_split_bands(model), *filled, *doubts, *revised, *problem.notes)
        return replace(problem, model=model, notes=notes, source=source)

    @classmethod
    def _lay_out(cls, model: Model, data: Data) -> Self:
        with_rows = set(data.fitted_table["stream"])
        streams = [name for name in model.streams if name in with_rows]
        if not streams:
            raise InputError(
                f"{data.source}: no usable row is left for {model.name}. Check the values and the dates."
            )
        model, table = model.reporting(streams), data.select(streams).fitted_table
        table["day"] = to_days(table["date"])
        start, day_zero = _start(model, data, table)
        layout, rows, observed, notes, early = Layout(model, data, start), [], {}, [], []
        for name in sorted(streams, key=lambda name: model.likelihood(name).name):
            every, values = layout.rows(name)
            kept = every.first >= int(model.observation(name).flow is not None)
            if not kept.all():
                early.append(f"{np.sum(~kept)} of {name}")
            if kept.any():
                rows.append(every.take(kept))
                observed[name] = values[kept]
        if early:
            message = (
                f"Rows that count days up to the model's start, {_label(start, data.dated)}, are left out "
            )
            message += f"({', '.join(early)}). An earlier start would use them."
            notes.append(Note("before_start", message))
        if not rows:
            raise InputError(
                f"{data.source}: no row is later than the start of {model.name}, {_label(start, data.dated)}. "
                f"Give an earlier one with {_set_start()}, or check {option('start')} and {option('end')}."
            )
        unseen = min(int(part.first.min()) for part in rows) - model.definition.lead
        if unseen > _LONG_WAIT:
            message = f"The data begin {unseen:,} days after the model's start, {_label(start, data.dated)}. "
            notes.append(Note("long_after_start", f"{message}If that is wrong, use {_set_start()}."))
        last_seen = {part.stream: int(part.last.max()) for part in rows}
        unconfirmed = unconfirmed_days(model, rows, observed)
        timeline = Timeline(start, max(1, *last_seen.values()), data.dated, last_seen, day_zero, unconfirmed)
        model = model.reporting(name for name in model.streams if name in observed)
        # Day-of-week effects cancel over whole weeks, so such rows would only give them back their prior.
        uneven = {split_name(r.stream)[0] for r in rows if np.any((r.last - r.first + 1) % 7)}
        idle = [
            name
            for name in model.observations
            if model.observation(name).weekday is True and name not in uneven
        ]
        model = model.set({f"{name}.weekday": False for name in idle}) if idle else model
        trials = (column for name in observed if (column := trials_column(model, name)))
        return cls(model, data.select([*observed, *trials]), timeline, tuple(rows), observed, tuple(notes))

    def with_observed(self, observed: dict[str, np.ndarray]) -> Self:
        """The same rows with other values, such as simulated ones. A censored row stays so if its new value allows."""
        rows, observed = list(self.rows), dict(observed)
        for i, part in enumerate(self.rows):
            if part.bounds:
                y = observed[part.stream]
                inside = (part.bounds.lower <= y) & (y <= part.bounds.upper)
                rows[i] = replace(
                    part, bounds=Bounds(*np.where(inside, part.bounds, np.nan)) if inside.any() else None
                )
                observed[part.stream] = np.where(inside, self.observed[part.stream], y)
        return replace(
            self,
            rows=tuple(rows),
            observed=observed,
            data=data_of(self.model, self.timeline, rows, observed, "simulated"),
        )

    def with_likelihoods_of(self, model: Model) -> Self:
        """The same rows under a model that differs only in its noise, in the order that `of` would give them."""
        by_name = {rows.stream: rows for rows in self.rows}
        names = sorted(model.streams, key=lambda name: model.likelihood(name).name)
        observed = {name: self.observed[name] for name in names}
        return replace(self, model=model, rows=tuple(by_name[name] for name in names), observed=observed)

    def check_likelihoods(self) -> None:
        """Refuse values to which a stream's likelihood gives no probability."""
        for rows in self.rows:
            name, y, likelihood = rows.stream, self.observed[rows.stream], self.model.likelihood(rows.stream)
            if likelihood.needs_chance and not self.stochastic:
                raise InputError(
                    f'{self.model.name}, stream "{name}": it is counted without error, which smooth equations '
                    f"cannot match. Use {option('stochastic', True)}, or a likelihood with noise, such as poisson."
                )
            faults = list(likelihood.impossible(y, name))
            if rows.bounds:
                faults = [
                    (wrong & np.isnan(rows.bounds.lower), fault, remedy) for wrong, fault, remedy in faults
                ]
                faults += _faults_of_bounds(likelihood, rows.bounds)
            for wrong, fault, remedy in faults:
                if wrong.any():
                    date = _label(self.timeline.start + rows.last[wrong][0], self.timeline.dated)
                    raise InputError(
                        f'{self.data.source}, stream "{name}": {y[wrong][0]:.10g} on {date} {fault} '
                        f"({wrong.sum()} such in all), which the {likelihood.name} likelihood cannot give. {remedy}"
                    )

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The inputs that the data bear on, in the order of the free vector."""
        behind = self.model.variables.inputs_behind_streams(chance=self.stochastic)
        priors = [(name, prior) for name, prior in self.model.variables.priors.items() if name in behind]
        if not priors:
            raise InputError(
                f"{self.model.name}: nothing that affects {', '.join(self.observed)} is left to estimate. "
                f"Give a parameter a prior, as in {option('set', {'I0': 'LogNormal(2, 2)'})}, or use `simulate`."
            )
        return dict(sorted(priors, key=lambda item: prior_group(item[1])))

    @property
    def drifts(self) -> bool:
        """Whether a walk that the data bear on moves the epidemic itself."""
        variables = self.model.variables
        return bool(variables.walks.keys() & variables.inputs_behind_dynamics() & self.priors.keys())

    @cached_property
    def solver(self) -> Solver:
        return self.solver_for(list(self.priors), self.tolerance)

    @cached_property
    def lean_solver(self) -> Solver:
        """For the density, which needs only what the data depend on."""
        return (
            self.solver_for(list(self.priors), self.tolerance, is_lean=True) if self._needed else self.solver
        )

    @cached_property
    def _needed(self) -> Solved | None:
        return worth_solving(self.model)

    def solver_for(
        self, free: Sequence[str], tolerance: float, max_step: float = 1.0, is_lean: bool = False
    ) -> Solver:
        """A solver of these rows, with derivatives by the `free` inputs."""
        return Solver(
            self.model, self.timeline, self.rows, free, tolerance, max_step, self._needed if is_lean else None
        )

    @cached_property
    def free(self) -> Packing:
        """The same inputs as `priors`, as one vector."""
        return packing_of(self.model, self.timeline).select(self.priors)


def _faults_of_bounds(likelihood: Likelihood, bounds: Bounds) -> list[tuple[np.ndarray, str, str]]:
    lower, upper = bounds
    if not likelihood.can_be_censored:
        return [
            (
                ~np.isnan(lower),
                "stands for an interval",
                f"Give a number, or skip it with {option('missing')}.",
            )
        ]
    if not likelihood.counts:
        return [(lower >= upper, "stands for an empty interval", "Correct its bounds.")]
    is_wide = np.where(upper == np.inf, lower, upper - np.maximum(lower, 0)) > MOST_COUNTS
    return [
        (
            np.ceil(np.maximum(lower, 0)) > upper,
            "stands for an interval without a count",
            "Correct its bounds.",
        ),
        (
            is_wide,
            f"stands for an interval of over {MOST_COUNTS:,} counts",
            "Use lognormal, or leave it empty.",
        ),
    ]


def data_of(
    model: Model, timeline: Timeline, rows: Sequence[Rows], values: dict[str, np.ndarray], source: str
) -> Data:
    frames = {}
    for part in rows:
        columns = {"date": timeline.dates(part.last), "period": part.last - part.first + 1}
        frames[part.stream] = pd.DataFrame(columns).assign(stream=part.stream, value=values[part.stream])
        if part.bounds:
            frames[part.stream] = frames[part.stream].assign(**part.bounds._asdict())
        if column := trials_column(model, part.stream):
            frames[column] = pd.DataFrame(columns).assign(stream=column, value=part.trials)
    return Data.from_table(pd.concat(frames.values()), timeline.dated, source)


def data_for(model: Model, data: Data | pd.DataFrame | str | None) -> Data:
    if data is None:
        first, last = model.definition.data_from, model.definition.data_to
        return read_data(model.default_data, wanted=model.columns, strata=model.strata, start=first, end=last)
    return data if isinstance(data, Data) else read_data(data, wanted=model.columns, strata=model.strata)


def _from_count(model: Model, data: Data, count: int) -> Data:
    name = next((name for name in model.flow_streams if name in data.streams), None)
    totals = data.series(name).cumsum() if name else pd.Series([0])
    if totals.max() < count:
        raise InputError(
            f"{data.source}: {model.name} begins when {name or 'a count'} adds up to {count:,}, and it reaches "
            f"{totals.max():,.0f}. Lower that with {option('set', {'from_count': 'COUNT'})}."
        )
    return data.between(_label(int(to_days(totals.index[totals >= count])[0]), data.dated), None)


def _misspelt(model: Model, data: Data) -> list[Note]:
    """Warnings and not errors, because a fit's own model has lost the streams that its data lacked."""
    notes = [
        Note("unused_stream", f'"{name}" in the data is not used. If it is "{near}", rename it.')
        for name, near in misspelt_streams(data.streams, model.columns).items()
    ]
    rules = (item.earlier_seasons for item in model.definition.parameters.values())
    learnt_from = [rule.of for rule in rules if rule and rule.of]
    return notes + [
        Note(
            "unused_stream",
            f'`earlier_seasons` names "{name}", which is no stream. If it is "{near}", correct it.',
        )
        for name, near in misspelt_streams(learnt_from, model.observations).items()
    ]


def _split_bands(model: Model) -> list[Note]:
    labels = [by_stratum(split_name(name)[1], model.strata, name) for name in model.streams]
    populations = model.variables.totals.populations
    found = []
    for stratum, groups in model.strata.items():
        own, people = [each[stratum] for each in labels if stratum in each], populations.get(stratum)
        found += [split_note(own, groups, people), oldest_band_note([*groups, *own], people)]
    return [Note("split_bands", " ".join(filter(None, found)))] if any(found) else []


def _require_settings(model: Model) -> None:
    if not model.streams:
        raise InputError(
            f"{model.name}: there is nothing to fit to. Add an [observations.NAME] table with a `level` or a `flow`."
        )
    for name, parameter in model.definition.parameters.items():
        if parameter.required:
            raise InputError(
                f'{model.name}, parameter "{name}": a fit needs your {parameter.description or "value"}. '
                f"Give it with {option('set', {name: 'VALUE'})}."
            )


def _set_start() -> str:
    return option("set", {"start": "DATE"})


def _label(day: int, dated: bool) -> str:
    return format_days([day], dated)[0]


def _start(model: Model, data: Data, table: pd.DataFrame) -> tuple[int, int | None]:
    """The day of t = 0 and, for undated data, the date that the model gives to day 0."""
    start = model.definition.start
    if isinstance(start, datetime.date):
        return (to_day(start), None) if data.dated else (0, to_day(start))
    if start is not None and not data.dated:
        return start, None
    if start is not None:
        raise InputError(
            f"{model.name}, start: {start} is a day number, but the data have dates. Give a date."
        )
    # A row numbered 0 is t = 0 itself, as in the output of `simulate`.
    first = 0 if not data.dated and table["day"].min() == 0 else int((table["day"] - table["period"]).min())
    return first - model.definition.lead, None
