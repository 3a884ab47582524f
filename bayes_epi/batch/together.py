"""A batch whose groups are fitted in one posterior. Each group still gets a folder like any other batch's."""

import io
import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_epi.batch import ledger
from bayes_epi.batch.jobs import Job, digest_of, files_of
from bayes_epi.checks.assessment import assess
from bayes_epi.errors import InputError, Note
from bayes_epi.forecasting.backtest import AtOrigin, tables_of
from bayes_epi.forecasting.group_names import with_group_columns
from bayes_epi.forecasting.joint_backtest import joint_origin
from bayes_epi.inference.fitting import estimate, fitted_model
from bayes_epi.inference.joint import JointProblem, learnt_together
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.progress import progress_lines
from bayes_epi.inference.settings import Estimate, Settings
from bayes_epi.inference.weeks import weekly_problem
from bayes_epi.plain_text import folder_name
from bayes_epi.results.backtest import Backtest
from bayes_epi.results.fit import Fit
from bayes_epi.results.saving import as_json, held_as
from bayes_epi.series.calendar import format_days
from bayes_epi.series.data import option_day
from bayes_epi.workers.pool import Outcome, Outcomes

# Runs calls on the batch's workers. Its number is how many fits one call may take the time of.
Execute = Callable[[Mapping[str, Any], int], Outcomes]
_TABLES = ("quantiles", "scored", "refits", "observed")
# A joint fit may take as long as so many fits.
_FITS_AN_ORIGIN = 8


def tied_together(jobs: Mapping[str, Job]) -> dict[str, Job]:
    """Each group's result then depends on every other's model and data."""
    everything = digest_of({name: replace(job, options={}).fingerprint() for name, job in jobs.items()})
    return {name: replace(job, others=everything) for name, job in jobs.items()}


@dataclass(frozen=True)
class _GroupFit:
    """Turns one group's share of the posterior into its run."""

    problem: Problem
    found: Estimate
    method: str
    settings: Settings
    seconds: float

    def __call__(self) -> dict[str, bytes]:
        return files_of(held_as(Fit, assess(fitted_model(**vars(self)))))


def fit_together(jobs: Mapping[str, Job], seed: int, execute: Execute, progress: bool) -> Outcomes:
    began, problems = time.perf_counter(), {}
    for name, job in jobs.items():
        try:
            own = (
                weekly_problem(job.model, job.data)
                if job.options["weekly"]
                else Problem.of(job.model, job.data, learn=False)
            )
            own.check_likelihoods()
            problems[name] = own
        except InputError as error:
            yield name, Outcome("refused", str(error))
    if not problems:
        return
    job = jobs[next(iter(problems))]
    settings, method = (
        Settings.among({**job.options, "seed": seed, "progress": progress}),
        job.options["method"],
    )
    with progress_lines(job.model.name, progress):
        joint, found = estimate(JointProblem.of(learnt_together(problems)), method, settings)
    details = found.details | {"joint": {"groups": len(problems), "seed": seed}}
    found, calls = replace(found, details=details, warnings=(*found.warnings, *joint.notes)), {}
    for (name, inputs), part in zip(
        joint.split(found.inputs, settings.rng("unseen")).items(), joint.parts, strict=True
    ):
        own_settings = replace(settings, seed=jobs[name].seed, progress=False)
        # A copy of the problem leaves its solver behind.
        calls[name] = _GroupFit(
            replace(part.problem),
            replace(found, inputs=inputs),
            method,
            own_settings,
            time.perf_counter() - began,
        )
    yield from execute(calls, 1)


@dataclass(frozen=True)
class _OriginJob:
    """Its files are kept in the batch's folder, so that a long backtest can be resumed."""

    jobs: Mapping[str, Job]
    date: str
    seed: int
    inputs: tuple[Path, ...] = ()

    @property
    def _first(self) -> Job:
        return next(iter(self.jobs.values()))

    def fingerprint(self) -> dict[str, str]:
        options = {key: value for key, value in self._first.options.items() if key != "origins"}
        return replace(self._first, options=options).fingerprint()

    def __call__(self) -> dict[str, bytes]:
        options = self._first.options
        results, totals = joint_origin(
            {name: (job.models, job.data) for name, job in self.jobs.items()},
            self.date,
            options["days"],
            options["weekly"],
            options["aggregate"],
            options.get("score", ()),
            options["method"],
            Settings.among({**options, "seed": self.seed}),
        )
        done = {name: result for name, result in results.items() if isinstance(result, AtOrigin)}
        record = {
            name: {"weekly": r.weekly, "notes": r.notes} if isinstance(r, AtOrigin) else r
            for name, r in results.items()
        }
        files = {"groups.json": as_json(record).encode(), "totals.parquet": totals.to_parquet()}
        for table in _TABLES if done else ():
            parts = [getattr(result, table).assign(group=name) for name, result in done.items()]
            files[f"{table}.parquet"] = pd.concat(parts, ignore_index=True).to_parquet()
        return files


def _read_origin(place: Path) -> Iterator[tuple[str, AtOrigin | str]]:
    record = json.loads((place / "groups.json").read_text(encoding="utf-8"))
    is_done = any(isinstance(own, dict) for own in record.values())
    tables = [
        pd.read_parquet(io.BytesIO((place / f"{name}.parquet").read_bytes())) for name in _TABLES if is_done
    ]
    for name, own in record.items():
        if isinstance(own, dict):
            quantiles, scored, refits, observed = (
                t[t["group"] == name].drop(columns="group") for t in tables
            )
            own = AtOrigin(
                own["weekly"], quantiles, scored, refits, observed, [Note(**note) for note in own["notes"]]
            )
        yield name, own


@dataclass(frozen=True)
class _GroupBacktest:
    job: Job
    origins: list[AtOrigin]
    notes: list[Note]

    def __call__(self) -> dict[str, bytes]:
        job = self.job
        return files_of(
            held_as(
                Backtest,
                tables_of(job.models, job.data, job.options["method"], job.seed, self.origins, self.notes),
            )
        )


def backtest_together(
    jobs: Mapping[str, Job],
    seed: int,
    execute: Execute,
    folder: Path,
    force: bool,
    tell: Callable[[str], None],
) -> Outcomes:
    """The origins are the jobs that run side by side."""
    first, store = next(iter(jobs.values())), folder / ledger.ORIGINS_FOLDER
    days = sorted({option_day(origin, first.data.dated) for origin in first.options["origins"]})
    origins = {date: _OriginJob(jobs, date, seed) for date in format_days(days, first.data.dated)}
    waiting = {date: job for date, job in origins.items() if not ledger.is_finished(store, date, job, force)}
    with closing(execute(waiting, _FITS_AN_ORIGIN)) as finished:
        for count, (date, outcome) in enumerate(finished, len(origins) - len(waiting) + 1):
            if outcome.status != "done":
                raise InputError(f"origin {date}: {outcome.value} Finished origins are kept.")
            ledger.keep(store, date, origins[date], outcome.value)
            tell(f"origin {date} ({count} of {len(origins)}): done")
    calls, totals = {name: _GroupBacktest(job, [], []) for name, job in jobs.items()}, []
    for date in origins:
        totals.append(
            pd.read_parquet(io.BytesIO((store / folder_name(date) / "totals.parquet").read_bytes()))
        )
        for name, own in _read_origin(store / folder_name(date)):
            if isinstance(own, AtOrigin):
                calls[name].origins.append(own)
            else:
                calls[name].notes.append(Note("origin_left_out", own))
    totals = [table.drop(columns="forecaster") for table in totals if len(table)]
    ledger.keep_totals(folder, with_group_columns(pd.concat(totals), first.model.strata) if totals else None)
    for name in [name for name, call in calls.items() if not any(len(each.scored) for each in call.origins)]:
        reasons = [note.message for note in calls.pop(name).notes]
        yield name, Outcome("refused", next(iter(reasons), "Nothing could be scored."))
    yield from execute(calls, 1)
