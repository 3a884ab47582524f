"""`backtest`: refit at past dates, forecast from each, and score against what happened."""

import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError, Note, require_known
from bayes_epi.forecasting import projection
from bayes_epi.forecasting.ensemble import in_common, member_names, of_member
from bayes_epi.forecasting.group_names import Strata, with_group_columns
from bayes_epi.forecasting.measured import Scale, scale_of
from bayes_epi.forecasting.origins import Origin, listed_origins, prepare_origins
from bayes_epi.forecasting.scores import (
    BASELINE,
    MEDIAN,
    baseline_quantiles,
    hub_quantiles,
    long_quantiles,
    score,
    summarise,
)
from bayes_epi.inference.fitted import FAILURES
from bayes_epi.inference.fitting import METHODS, estimate
from bayes_epi.inference.lasting_errors.decision import lasting_notes
from bayes_epi.inference.settings import Estimate, Settings
from bayes_epi.inference.trace import flatten
from bayes_epi.keywords import option
from bayes_epi.model import Model, load_model
from bayes_epi.series import Data, read_data
from bayes_epi.series.calendar import to_days

MODEL, LEAST_SQUARES = "model", "least_squares"
# Smaller than a single fit's settings. The rule for convergence is the same.
REFIT_OPTIONS: dict[str, Any] = {"chains": 2, "draws": 900, "tune": 150, "starts": 3}
_LEAST_SQUARES_STARTS = 1
_FIGURES = ("max_r_hat", "min_ess_bulk", "divergences", "pareto_k")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestTables:
    """The tables of a backtest. Each is described in docs/forecasts.md."""

    model_name: str
    source: str
    method: str
    seed: int
    weekly: bool
    # forecaster, origin, date, stream, quantile, value
    quantiles: pd.DataFrame
    # One row for each forecaster and target that has an outcome.
    scored: pd.DataFrame
    # One row an origin, and in an ensemble one for each `model` there.
    refits: pd.DataFrame
    # date, stream, value and, if any row is censored, lower and upper
    observed: pd.DataFrame
    warnings: tuple[Note, ...] = ()
    files: tuple[Path, ...] = ()
    # The model's strata. Each has a column after `stream` in the tables.
    strata: Strata = field(default_factory=dict)
    # How each observation is drawn.
    scales: Mapping[str, Scale] = field(default_factory=dict)

    @property
    def forecasts(self) -> pd.DataFrame:
        """The model's own forecasts: `origin`, `date`, `stream`, `quantile` and `value`."""
        own = self.quantiles[self.quantiles["forecaster"] == MODEL]
        return own.drop(columns="forecaster").reset_index(drop=True)

    @property
    def scores(self) -> pd.DataFrame:
        """Mean scores by stream, forecaster and horizon."""
        return with_group_columns(summarise(self.scored), self.strata)

    @property
    def streams(self) -> tuple[str, ...]:
        return tuple(self.quantiles["stream"].unique())

    @property
    def trusted(self) -> bool:
        return bool(self.refits["converged"].all())

    def __repr__(self) -> str:
        converged = f"{self.refits['converged'].sum()} of {len(self.refits)} refits converged"
        return f"<Backtest of {self.model_name} on {self.source}: {converged}>"


def backtest(
    model: Model | str | Sequence[Model | str],
    data: Data | pd.DataFrame | str,
    origins: Iterable[Any] | str,
    days: int,
    *,
    weekly: bool | None = None,
    aggregate: bool = True,
    score: Sequence[str] = (),
    method: str = "nuts",
    least_squares: bool = True,
    seed: int | None = None,
    progress: bool = True,
    chains: int = REFIT_OPTIONS["chains"],
    draws: int = REFIT_OPTIONS["draws"],
    tune: int = REFIT_OPTIONS["tune"],
    target_accept: float = Settings.target_accept,
    starts: int | None = REFIT_OPTIONS["starts"],
    retry: bool = True,
    weights: str | Mapping[str, float] | None = None,
    optimiser: str = Settings.optimiser,
    grid: int | None = None,
) -> BacktestTables:
    """Refit at each origin, forecast `days` ahead, and score beside a baseline and a least-squares fit.

    Args:
        model: A model, the path of a model file or the name of a built-in model. A list of several is an
            ensemble, which pools their paths equally. Each is also scored alone.
        data: `Data`, or anything that `read_data` reads.
        origins: The last date that each fit may see, as a list or as text with commas.
        days: How many days ahead.
        weekly: Whether to score weeks that end on the origin's weekday. By default, weekly data are scored so.
        aggregate: Whether the fits then take weekly rows too.
        score: The streams to score, by default all. The others are still fitted.
        method: "nuts", "laplace" or "lsq".
        least_squares: Whether also to score a least-squares fit.
        seed: The same seed gives the same result. One that is not given is drawn, and kept in the result.
        progress: Whether to show progress.
        chains: How many chains to run.
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain.
        target_accept: Nearer 1, NUTS takes shorter and safer steps.
        starts: How many times to start the optimiser.
        retry: Whether to try again, for longer, if the chains do not converge.
        weights: For least squares, how streams are scaled: "none", "mean", "variance", or a weight for each.
        optimiser: For least squares: "trf", "l-bfgs-b", "tnc", "trust-constr" or "grid".
        grid: For the optimiser "grid", the points along each parameter.

    Returns:
        The backtest, with `scores`, `forecasts`, `warnings` and `save`.
    """
    models = load_models(model)
    names, first = member_names(models), models[0]
    data = data if isinstance(data, Data) else read_data(data, wanted=columns_of(models), strata=first.strata)
    settings = replace(Settings.among(locals()), progress=False)
    require_known(method, METHODS, f'unknown method "{method}"')
    settings.require_used([method, "lsq"] if least_squares else [method], REFIT_OPTIONS)
    chosen = [score] if isinstance(score, str) else list(score)
    if len(models) > 1 and method == "lsq":
        raise InputError(
            f"An ensemble pools paths, and least squares has only one. Use {option('method', 'nuts')}."
        )
    origins, by_member, notes, results = listed_origins(origins), [], list[Note](), []
    for each in models:
        prepared, own_notes = prepare_origins(each, data, origins, days, weekly, aggregate, chosen)
        by_member.append(prepared)
        notes, weekly = notes + own_notes, prepared[0].weekly
    in_common([each[-1].streams for each in by_member], names)
    for count, alike in enumerate(zip(*by_member, strict=True), 1):
        origin = alike[0]
        own = settings_at(settings, origin.day)
        refits = {name: _refit(each, method, own) for name, each in zip(names, alike, strict=True)}
        others, failures = _least_squares(origin, own) if least_squares and method != "lsq" else ({}, [])
        results.append(at_origin(refits, others, failures, own))
        if progress:
            state = "converged" if results[-1].refits["converged"].all() else "NOT converged"
            print(f"origin {origin} ({count} of {len(by_member[0])}): {state}", file=sys.stderr)
    return tables_of(models, data, method, settings.seed, results, notes)


def load_models(given: Model | str | Sequence[Model | str]) -> list[Model]:
    sources: Any = given if isinstance(given, list | tuple) else [given]
    return [load_model(each) for each in sources]


def columns_of(models: Sequence[Model]) -> list[str]:
    return list(dict.fromkeys(name for model in models for name in model.columns))


Paths = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Refit:
    """One model at one origin: its paths as `future_paths` gives them, and its row of refits.csv."""

    origin: Origin
    paths: Paths
    row: Mapping[str, Any]
    notes: Sequence[Note]


def _refit(origin: Origin, method: str, settings: Settings) -> Refit:
    clock = Clock()
    problem, found = estimate(origin.problem, method, settings)
    paths, notes = future_paths(replace(origin, problem=problem), found.inputs, settings)
    return Refit(origin, paths, refit_row(origin, found, clock), notes)


def _least_squares(origin: Origin, settings: Settings) -> tuple[dict[str, Paths], list[Note]]:
    try:
        return {
            LEAST_SQUARES: _refit(origin, "lsq", replace(settings, starts=_LEAST_SQUARES_STARTS)).paths
        }, []
    except InputError as error:
        return {}, [Note("no_least_squares", f"Origin {origin} has no least-squares forecast. {error}")]


def settings_at(settings: Settings, day: int) -> Settings:
    """An origin's result does not depend on which others are run."""
    return replace(settings, seed=int(settings.rng(f"origin {day}").integers(2**63)))


@dataclass(frozen=True)
class Clock:
    began: float = field(default_factory=time.perf_counter)
    began_cpu: float = field(default_factory=time.process_time)


def refit_row(origin: Origin, found: Estimate, clock: Clock) -> dict[str, Any]:
    failures = [note.message for note in found.warnings if note.code in FAILURES]
    return (
        {"origin": origin.label(origin.day), "converged": not failures}
        | {"seconds": time.perf_counter() - clock.began, "cpu_seconds": time.process_time() - clock.began_cpu}
        | {name: found.details[name] for name in _FIGURES if name in found.details}
        | {"message": " ".join(failures)}
    )


def future_paths(
    origin: Origin, inputs: Mapping[str, np.ndarray], settings: Settings, count: int = projection.PATHS
) -> tuple[dict[str, np.ndarray], list[Note]]:
    """Each stream's reports as (path, row), with NaN for a path that was not solved, and notes on how they arose."""
    problem, rng = origin.problem, settings.rng("forecast")
    model, periods = problem.model, projection.reporting_periods(problem)
    # The data may stop short of the origin.
    now = origin.day - problem.timeline.start
    timeline = replace(problem.timeline, days=now + projection.days_to_solve(origin.days, periods))
    draws = projection.continue_draws(model, timeline, flatten(dict(inputs)), count, rng)
    batches, solved = [], []
    for batch in projection.in_batches(model, timeline, draws, weekly=origin.weekly):
        batches.append(
            projection.future_reports(problem, batch, now, origin.days, origin.weekly, origin.parts, rng)
        )
        solved.append(batch.solved)
    reports, is_solved = projection.stacked(batches), np.concatenate(solved)
    paths = {name: np.full((len(is_solved), len(origin.targets)), np.nan) for name in origin.streams}
    for name, values in paths.items():
        values[is_solved] = reports[name]
    notes = projection.unsolved_notes(is_solved)
    notes = [Note(note.code, f"Origin {origin}: {note.message}") for note in notes]
    return paths, [*notes, *lasting_notes(problem.notes, "At one origin or more")]


def quantiles_of(paths: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: hub_quantiles(values[~np.isnan(values).all(axis=1)]) for name, values in paths.items()}


@dataclass(frozen=True, eq=False)
class AtOrigin:
    """One origin's rows of the tables."""

    weekly: bool
    quantiles: pd.DataFrame
    scored: pd.DataFrame
    refits: pd.DataFrame
    observed: pd.DataFrame
    notes: Sequence[Note]


def pooled_paths(members: Sequence[Refit]) -> dict[str, np.ndarray]:
    """Of the streams that all have. Every member has equally many paths."""
    names = [name for name in members[0].paths if all(name in each.paths for each in members)]
    return {name: np.concatenate([each.paths[name] for each in members]) for name in names}


def at_origin(
    members: Mapping[str, Refit], others: Mapping[str, Paths], notes: Sequence[Note], settings: Settings
) -> AtOrigin:
    """From the refit of each model, by its name, and the paths of other forecasters. The baseline is added."""
    refits = list(members.values())
    origin, rows, own_notes = refits[0].origin, [refits[0].row], refits[0].notes
    if len(members) > 1:
        streams, left_out = in_common([each.paths for each in refits], list(members))
        origin = replace(origin, chosen=streams)
        others = {f"{name} alone": each.paths for name, each in members.items()} | dict(others)
        rows = [{"origin": each.row["origin"], "model": name, **each.row} for name, each in members.items()]
        own_notes = [
            *left_out,
            *(note for name, each in members.items() for note in of_member(name, each.notes)),
        ]
    found = {MODEL: quantiles_of(pooled_paths(refits)), BASELINE: _baseline(origin, settings)}
    found |= {name: quantiles_of({n: paths[n] for n in origin.streams}) for name, paths in others.items()}
    tables = (
        (quantile_table(origin, found), _scored(origin, found)) if origin.streams else 2 * (pd.DataFrame(),)
    )
    return AtOrigin(
        origin.weekly, tables[0], tables[1], pd.DataFrame(rows), origin.outcome_table(), [*own_notes, *notes]
    )


def tables_of(
    models: Sequence[Model],
    data: Data,
    method: str,
    seed: int,
    origins: Sequence[AtOrigin],
    notes: Sequence[Note],
) -> BacktestTables:
    model = models[0]
    quantiles, scored, refits = (
        pd.concat([table for each in origins if len(table := getattr(each, name))], ignore_index=True)
        for name in ("quantiles", "scored", "refits")
    )
    notes = list(dict.fromkeys([*notes, *(note for each in origins for note in each.notes)]))
    if failed := [str(day)[:10] for day in refits.loc[~refits["converged"], "origin"]]:
        message = (
            f"{len(failed)} of {len(refits)} refits did not converge ({', '.join(failed[:8])}). They are scored "
            f"with the rest, and refits.csv gives the reasons. {remedy_for(method)}"
        )
        notes.insert(0, Note("convergence", message))
    return BacktestTables(
        " + ".join(member_names(models)),
        data.source,
        method,
        seed,
        origins[0].weekly,
        with_group_columns(quantiles, model.strata),
        with_group_columns(scored, model.strata),
        refits,
        origins[-1].observed,
        tuple(notes),
        (*(file for each in models for file in each.files), *data.files),
        model.strata,
        {name: scale_of(model, name) for name in model.observations},
    )


def remedy_for(method: str) -> str:
    """For refits that did not converge."""
    return f"Raise {option('draws')}." if method == "nuts" else f"Use {option('method', 'nuts')}."


def _baseline(origin: Origin, settings: Settings) -> dict[str, np.ndarray]:
    quantiles = {}
    for name in origin.streams:
        past = origin.history(name)
        days, rng = to_days(past.index), settings.rng(f"baseline {name}")
        step = 7 if origin.weekly else int(np.diff(days).min()) if len(days) > 1 else 1
        found = baseline_quantiles(days, past.to_numpy(), origin.targets, step, rng)
        quantiles[name] = np.minimum(found, 1) if origin.is_share(name) else found
    return quantiles


def quantile_table(origin: Origin, forecasters: dict[str, dict[str, np.ndarray]]) -> pd.DataFrame:
    parts = [
        long_quantiles(origin.label(origin.targets), name, quantiles).assign(forecaster=forecaster)
        for forecaster, streams in forecasters.items()
        for name, quantiles in streams.items()
    ]
    table = pd.concat(parts).assign(origin=origin.label(origin.day))
    return table[["forecaster", "origin", "date", "stream", "quantile", "value"]]


def _scored(origin: Origin, forecasters: dict[str, dict[str, np.ndarray]]) -> pd.DataFrame:
    parts = []
    for name in origin.streams:
        outcome = origin.outcome(name)
        known = ~np.isnan(outcome)
        scores = {
            key: score(outcome[known], streams[name][known], origin.is_share(name))
            for key, streams in forecasters.items()
        }
        reference = scores[BASELINE][["wis", "log_wis"]].add_prefix("baseline_")
        for forecaster, measures in scores.items():
            targets = {
                "forecaster": forecaster,
                "origin": origin.label(origin.day),
                "date": origin.label(origin.targets[known]),
                "stream": name,
                "horizon": np.flatnonzero(known) + 1,
                "observed": outcome[known],
                "median": forecasters[forecaster][name][known, MEDIAN],
            }
            parts.append(pd.concat([pd.DataFrame(targets), measures, reference], axis=1))
    return pd.concat(parts)
