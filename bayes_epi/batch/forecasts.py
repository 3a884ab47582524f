"""`forecast_groups`: a forecast of every group in a batch, and of their total."""

import os
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_epi.batch import ledger
from bayes_epi.batch.groups import MAX_WORKERS, SECONDS_A_FIT
from bayes_epi.batch.jobs import group_seed
from bayes_epi.batch.result import Batch
from bayes_epi.cores import available_cores
from bayes_epi.errors import InputError, Note, whole_number
from bayes_epi.folders import claimed
from bayes_epi.forecasting import projection
from bayes_epi.forecasting.ensemble import member_names
from bayes_epi.forecasting.measured import is_reported_weekly
from bayes_epi.forecasting.regions import TOTAL, RegionForecasts, RegionPaths, total_of
from bayes_epi.keywords import option
from bayes_epi.plain_text import folder_name, printable
from bayes_epi.report.batch_report import shown_name
from bayes_epi.report.regions_report import regions_report
from bayes_epi.report.remarks import fixed_assumptions
from bayes_epi.results.fit import load_fit
from bayes_epi.results.forecast import Ensemble, forecast
from bayes_epi.results.saving import check_report_destination, save_folder
from bayes_epi.series.names import listing
from bayes_epi.workers.pool import run_locally

BatchSource = Batch | str | os.PathLike[str]
_QUANTILES, _REPORT, _HUBVERSE = ledger.FORECAST_FILES


@dataclass(frozen=True, eq=False, repr=False)
class GroupForecasts(RegionForecasts):
    # Where it is saved. An ensemble without `out` is not.
    folder: Path | None = None

    def save_hubverse(self, table: pd.DataFrame) -> Path:
        """Write forecast_hubverse.csv beside the forecast.

        Args:
            table: What `to_hubverse` gave.

        Returns:
            The file.
        """
        if self.folder is None:
            raise InputError(
                f"This forecast has no folder. Make it with {option('out')}, or use the table's `to_csv`."
            )
        return save_folder(self.folder, {_HUBVERSE: table}, force=True) / _HUBVERSE


@dataclass(frozen=True)
class _GroupForecast:
    runs: list[Path]
    destination: Path | None
    keywords: Mapping[str, Any]

    def __call__(self) -> RegionPaths:
        result = forecast(self.runs, **self.keywords)
        if self.destination and isinstance(result, Ensemble):
            result.save(self.destination, force=True)
        elif self.destination:
            result.save(self.destination)
        return RegionPaths.of(result)


def forecast_groups(
    batch: BatchSource | Sequence[BatchSource],
    days: int = 28,
    *,
    weekly: bool | None = None,
    capacity: Mapping[str, float] | None = None,
    show: Sequence[str] = (),
    paths: int = projection.PATHS,
    seed: int | None = None,
    stochastic: bool = False,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> GroupForecasts:
    """Forecast every group of a batch of fits, and their total. The forecasts are saved in the batch's folder.

    Args:
        batch: What `fit_groups` gave, or its folder. A list of several is an ensemble, group by group.
        days: How many days ahead.
        weekly: Whether to forecast weeks. By default, as the first group's data are.
        capacity: A limit for any stream, compartment or expression, the same in every group.
        show: More compartments, flows or expressions to follow in each group's own forecast.
        paths: How many futures to simulate.
        seed: Each group's seed comes from this and its name. By default, each has its fit's.
        stochastic: Whether whole people move by chance after the data.
        out: For an ensemble, the folder to write.
        force: Whether results that are in `out` may be replaced.
        workers: How many local processes; by default one for each core.
        progress: Print a line on standard error as each group finishes.

    Returns:
        The forecasts, with `quantiles()`, `samples`, `to_hubverse` and `warnings`.
    """
    sources = [batch] if isinstance(batch, Batch | str | os.PathLike) else list(batch)
    folders = [each.folder if isinstance(each, Batch) else Path(each).expanduser() for each in sources]
    runs, failures = _runs_in(folders)
    folder = _destination(folders, out, force)
    workers = None if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
    firsts = [load_fit(place) for place in next(iter(runs.values()))]
    names, first = member_names([fit.model for fit in firsts]), firsts[0]
    weekly = is_reported_weekly(first.model, first.data) if weekly is None else weekly
    projection.check_horizon(days, weekly)
    projection.check_paths(paths, first.timeline.extended(days))
    # A report takes the room of two values of a curve.
    rows = 2 * len(projection.horizons(days, weekly))
    paths, notes = projection.paths_that_fit(first, paths, len(first.model.streams), rows, len(runs))
    keywords = {
        "days": days,
        "weekly": weekly,
        "capacity": capacity,
        "show": show,
        "paths": paths,
        "stochastic": stochastic,
    }
    calls = {
        name: _GroupForecast(
            places,
            folder and folder / folder_name(name),
            keywords | {"seed": None if seed is None else group_seed(seed, name)},
        )
        for name, places in runs.items()
    }
    with claimed(folder) if folder else nullcontext():
        done = _run(calls, failures, workers, progress)
        regions = {name or shown_name(name): done[name] for name in sorted(done)}
        is_joint = all("joint" in fit.details for fit in firsts)
        total, about_total = total_of(regions, list(map(shown_name, failures)), is_joint)
        notes += about_total
        notes += [Note("no_forecast", f"{shown_name(name)}: {why}") for name, why in failures.items()]
        everything = ({TOTAL: total} if total else {}) | regions
        result = GroupForecasts(" + ".join(names), everything, (*notes, *_common_notes(regions)), folder)
        if folder:
            links = {name or shown_name(name): f"{folder_name(name)}/report.html" for name in done}
            assumptions = fixed_assumptions(first.model, with_values=False) if len(firsts) == 1 else []
            files = {_QUANTILES: result.quantiles(), _REPORT: regions_report(result, links, assumptions)}
            save_folder(folder, files, force=True, stale=[_HUBVERSE])
    return result


def _run(
    calls: Mapping[str, _GroupForecast], failures: dict[str, str], workers: int | None, progress: bool
) -> dict[str, RegionPaths]:
    """The forecasts that succeed. The others' causes are added to `failures`."""
    done = dict[str, RegionPaths]()
    with closing(run_locally(calls, SECONDS_A_FIT, workers, available_cores())) as finished:
        for count, (name, outcome) in enumerate(finished, 1):
            if outcome.status == "done":
                done[name] = outcome.value
            else:
                failures[name] = outcome.value
            if progress:
                print(
                    printable(f"{count} of {len(calls)}: {shown_name(name)}: {outcome.status}"),
                    file=sys.stderr,
                )
    if not done:
        name = next(iter(calls))
        raise InputError(f'None of the {len(calls)} groups has a forecast. For "{name}": {failures[name]}')
    return done


def _destination(batches: Sequence[Path], out: str | os.PathLike[str] | None, force: bool) -> Path | None:
    if len(batches) == 1:
        if out is not None:
            raise InputError(f"A batch's forecast is saved in its own folder. Leave out {option('out')}.")
        return batches[0]
    if out is not None:
        check_report_destination(Path(out), force)
    return None if out is None else Path(out).expanduser()


def _runs_in(batches: Sequence[Path]) -> tuple[dict[str, list[Path]], dict[str, str]]:
    """Each group's run in every batch, and why the other groups have none."""
    tables = [ledger.fitted_groups(folder) for folder in batches]
    runs, failures = {}, {}
    for name in dict.fromkeys(name for table in tables for name in table):
        if lacking := [folder for folder, table in zip(batches, tables, strict=True) if not table.get(name)]:
            failures[name] = f"It has no fit in {lacking[0]}."
        else:
            runs[name] = [folder / folder_name(name) for folder in batches]
    if not runs:
        raise InputError(
            f"No group has a fit in {' and '.join(map(str, batches))}. Give a batch that `fit` has finished."
        )
    return runs, failures


def _common_notes(regions: Mapping[str, RegionPaths]) -> list[Note]:
    """One note of each kind, since many groups have the same."""
    by_code = defaultdict[str, dict[str, str]](dict)
    for name, region in regions.items():
        for note in region.warnings:
            by_code[note.code].setdefault(name, note.message)
    notes = []
    for code, messages in by_code.items():
        first, *others = messages
        where = "every group" if len(messages) == len(regions) else listing(others, 6)
        notes.append(
            Note(code, f"{first}: {messages[first]}" + f" The same holds for {where}." * bool(others))
        )
    return notes
