"""`fit_groups` and `backtest_groups`: the same model on each region of a table."""

import numbers
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bayes_epi.batch import ledger, together
from bayes_epi.batch.cluster import run_on_cluster
from bayes_epi.batch.jobs import Job, checked_options, group_seed
from bayes_epi.batch.own_settings import OwnSettings
from bayes_epi.batch.populations import Sizes, population_of, read_populations, with_population
from bayes_epi.batch.result import Batch, gather
from bayes_epi.cores import available_cores
from bayes_epi.errors import InputError, suggest
from bayes_epi.folders import claimed
from bayes_epi.forecasting.backtest import REFIT_OPTIONS, columns_of, load_models
from bayes_epi.forecasting.ensemble import member_names
from bayes_epi.forecasting.origins import listed_origins
from bayes_epi.inference.settings import Settings, new_seed
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.model.pooling import with_pooling
from bayes_epi.plain_text import printable
from bayes_epi.report.batch_report import shown_name
from bayes_epi.series import Data, read_groups
from bayes_epi.workers.pool import LONGEST_TIMEOUT, Outcome, Outcomes, run_locally

MAX_GROUPS, MAX_WORKERS = 10_000, 256
SECONDS_A_FIT = 900


def fit_groups(
    model: Model | str,
    data: Any,
    by: str | None = None,
    *,
    reading: Mapping[str, Any] | None = None,
    population: Any = None,
    population_columns: str | None = None,
    population_parameter: str | None = None,
    set_from: Any = None,
    joint: bool = False,
    pool: Sequence[str] = (),
    share: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    progress: bool = True,
    method: str = "nuts",
    weekly: bool = False,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    target_accept: float = Settings.target_accept,
    starts: int | None = None,
    retry: bool = Settings.retry,
    weights: str | Mapping[str, float] | None = None,
    optimiser: str = Settings.optimiser,
    grid: int | None = None,
    stochastic: bool = False,
    particles: int | None = None,
) -> Batch:
    """Fit a model to each group of a table, in parallel. Groups that fail are named, and the others finish.

    Args:
        model: A model, a model file, or a built-in model's name.
        data: Anything that `read_data` reads; or, without `by`, a dictionary of `Data` by name.
        by: The column that names the groups.
        reading: The keywords of `read_data`, as a dictionary.
        population: Each group's size: a column of the data, a table, or a dictionary.
        population_columns: "KEY,VALUE", if the table's columns are not `by` and "population".
        population_parameter: The parameter that the size sets; N by default. One by group is scaled to that total.
        set_from: A table with a row for each group, whose columns give its own parameters, `start`, or dates of
            changes. It may also be a dictionary of settings by group, or a list of several.
        joint: Fit all groups in one posterior, pooled as the model says.
        pool: Names that vary among the groups about an estimated mean. It implies `joint`.
        share: Names that have one value for all groups. It implies `joint`.
        out: The folder for the results. Groups that are finished there are not done again.
            Without it, the results last as long as the returned object, whose `save` keeps them.
        force: Redo finished groups whose model, data, seed or options differ, and do not refuse them.
        seed: Each group's seed comes from this and its name. A resumed batch remembers it.
        workers: How many local processes; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        timeout: The seconds after which a group is stopped, compiling aside; by default 900.
        progress: Print a line on standard error as each group finishes.
        method: "nuts", "laplace", or "lsq" for least squares.
        weekly: Fit whole weeks, of which the last ends with the data.
        chains: The chains of each fit.
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain.
        target_accept: Nearer 1 takes shorter, safer steps.
        starts: How many times to start the optimiser.
        retry: Try again, for longer, if the chains do not converge.
        weights: For least squares, how streams are scaled: "none", "mean", "variance", or a weight for each.
        optimiser: For least squares: "trf", "l-bfgs-b", "tnc", "trust-constr" or "grid".
        grid: For the grid optimiser, the points along each parameter.
        stochastic: Whether whole people move by chance. The method is then particle MCMC.
        particles: With chance, the particles of the filter.

    Returns:
        A `Batch`, with each group's status in `groups`, all estimates in `summary()`, and a fit as `batch[name]`.
    """
    return _run("fit", locals(), fit_groups.__kwdefaults__ or {})


def backtest_groups(
    model: Model | str | Sequence[Model | str],
    data: Any,
    by: str | None = None,
    *,
    origins: Iterable[Any] | str,
    days: int,
    reading: Mapping[str, Any] | None = None,
    population: Any = None,
    population_columns: str | None = None,
    population_parameter: str | None = None,
    set_from: Any = None,
    joint: bool = False,
    pool: Sequence[str] = (),
    share: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    progress: bool = True,
    method: str = "nuts",
    weekly: bool | None = None,
    aggregate: bool = True,
    score: Sequence[str] = (),
    least_squares: bool = True,
    chains: int = REFIT_OPTIONS["chains"],
    draws: int = REFIT_OPTIONS["draws"],
    tune: int = REFIT_OPTIONS["tune"],
    target_accept: float = Settings.target_accept,
    starts: int | None = REFIT_OPTIONS["starts"],
    retry: bool = Settings.retry,
    weights: str | Mapping[str, float] | None = None,
    optimiser: str = Settings.optimiser,
    grid: int | None = None,
) -> Batch:
    """Run `backtest` on each group of a table, in parallel. Groups that fail are named, and the others finish.

    Args:
        model: A model, a model file, or a built-in model's name. A list of several is an ensemble.
        data: Anything that `read_data` reads; or, without `by`, a dictionary of `Data` by name.
        by: The column that names the groups.
        origins: The last date that each refit may see, as a list or with commas between them.
        days: How many days ahead to forecast.
        reading: The keywords of `read_data`, as a dictionary.
        population: Each group's size: a column of the data, a table, or a dictionary.
        population_columns: "KEY,VALUE", if the table's columns are not `by` and "population".
        population_parameter: The parameter that the size sets; N by default. One by group is scaled to that total.
        set_from: A table with a row for each group, whose columns give its own parameters, `start`, or dates of
            changes. It may also be a dictionary of settings by group, or a list of several.
        joint: Fit all groups in one posterior, pooled as the model says.
        pool: Names that vary among the groups about an estimated mean. It implies `joint`.
        share: Names that have one value for all groups. It implies `joint`.
        out: The folder for the results. Groups that are finished there are not done again.
            Without it, the results last as long as the returned object, whose `save` keeps them.
        force: Redo finished groups whose model, data, seed or options differ, and do not refuse them.
        seed: Each group's seed comes from this and its name. A resumed batch remembers it.
        workers: How many local processes; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        timeout: The seconds after which a group is stopped, compiling aside; by default 900 for each origin.
        progress: Print a line on standard error as each group finishes.
        method: "nuts", "laplace", or "lsq" for least squares.
        weekly: Score weekly totals, or else daily values. By default, as the data are.
        aggregate: With `weekly`, fit weekly rows too.
        score: The streams to score, by default all. The others are still fitted.
        least_squares: Also score a least-squares fit.
        chains: The chains of each fit.
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain.
        target_accept: Nearer 1 takes shorter, safer steps.
        starts: How many times to start the optimiser.
        retry: Try again, for longer, if the chains do not converge.
        weights: For least squares, how streams are scaled: "none", "mean", "variance", or a weight for each.
        optimiser: For least squares: "trf", "l-bfgs-b", "tnc", "trust-constr" or "grid".
        grid: For the grid optimiser, the points along each parameter.

    Returns:
        A `Batch`, with each group's status in `groups` and all scores in `summary()`.
    """
    origins = listed_origins(origins)
    score = [score] if isinstance(score, str) else list(score) or ()
    return _run("backtest", locals(), backtest_groups.__kwdefaults__ or {})


@dataclass(frozen=True)
class _Choices:
    """The arguments that concern the batch. All others are passed on to each group's fit or backtest."""

    model: Model | str | Sequence[Model | str]
    data: Any
    by: str | None
    reading: Mapping[str, Any] | None
    population: Any
    population_columns: str | None
    population_parameter: str | None
    set_from: Any
    joint: bool
    pool: Sequence[str]
    share: Sequence[str]
    out: str | os.PathLike[str] | None
    force: bool
    seed: int | None
    workers: int | None
    scheduler: str | None
    timeout: float | None
    progress: bool

    def __post_init__(self) -> None:
        workers, timeout = self.workers, self.timeout
        is_count = isinstance(workers, numbers.Integral) and 1 <= workers <= MAX_WORKERS
        if workers is not None and not is_count:
            raise InputError(
                f"{option('workers')} is {workers!r}. Give a whole number from 1 to {MAX_WORKERS}."
            )
        if workers is not None and self.scheduler is not None:
            raise InputError(
                f"{option('workers')} counts local processes, and a cluster has its own. Leave one of them out."
            )
        if timeout is not None and not (isinstance(timeout, numbers.Real) and 0 < timeout <= LONGEST_TIMEOUT):
            raise InputError(
                f"{option('timeout')} is {timeout!r}. Give seconds, above 0 and up to {LONGEST_TIMEOUT:,}."
            )
        if self.population is None and (self.population_columns or self.population_parameter):
            raise InputError(
                f"The populations' source is missing. Add {option('population', 'COLUMN')}, or a table."
            )

    @property
    def sized(self) -> str:
        """The parameter that a group's population sets."""
        return self.population_parameter or "N"

    @property
    def is_joint(self) -> bool:
        return bool(self.joint or self.pool or self.share)

    def models(self, verb: str, options: Mapping[str, Any]) -> list[Model]:
        """One, or an ensemble's, with any pooling."""
        models, method = load_models(self.model), options["method"]
        member_names(models)
        if verb == "fit" and len(models) > 1:
            raise InputError(
                "A fit takes one model. For an ensemble, fit each, and give `forecast_groups` them all."
            )
        if not self.is_joint:
            return models
        if method not in ("nuts", "laplace"):
            raise InputError(
                f'The method "{method}" cannot fit groups together. Use {option("method", "nuts")}, or fit them apart.'
            )
        if options.get("stochastic"):
            raise InputError(
                f"A joint fit cannot yet have chance. Leave out {option('stochastic', True)}, or fit each group alone."
            )
        pool, share = (
            [names] if isinstance(names, str) else list(names) for names in (self.pool, self.share)
        )
        return [with_pooling(model, pool, share) for model in models]

    def execute(self, jobs: Mapping[str, Any], fits: int) -> Outcomes:
        timeout = float(self.timeout or SECONDS_A_FIT * max(fits, 1))
        if jobs and self.scheduler is not None:
            return run_on_cluster(jobs, timeout, self.scheduler)
        return run_locally(jobs, timeout, self.workers, available_cores())

    def tell(self, line: str) -> None:
        if self.progress:
            print(printable(line), file=sys.stderr, flush=True)


def _run(verb: str, arguments: Mapping[str, Any], defaults: Mapping[str, Any]) -> Batch:
    """`arguments` are all those of the public function, by name."""
    options = dict(arguments)
    choices = _Choices(**{field.name: options.pop(field.name) for field in fields(_Choices)})
    scratch = tempfile.TemporaryDirectory(prefix="bayes-epi-batch-") if choices.out is None else None
    folder = Path(scratch.name if scratch else choices.out or "").expanduser()
    ledger.check_folder(folder, verb, choices.force)
    with claimed(folder):
        return _run_in(folder, scratch, verb, choices, options, defaults)


def _run_in(
    folder: Path,
    scratch: Any,
    verb: str,
    choices: _Choices,
    options: dict[str, Any],
    defaults: Mapping[str, Any],
) -> Batch:
    seeds = (choices.seed, ledger.check_folder(folder, verb, choices.force), new_seed())
    seed = next(seed for seed in seeds if seed is not None)
    options = checked_options(seed, options, defaults)
    models, pooled = choices.models(verb, options), choices.is_joint
    model, options = models[0], options | ({"joint": True} if pooled else {})
    groups = _groups(models, choices)
    settings = [OwnSettings(choices.set_from, each, choices.by, choices.tell) for each in models]
    for each, given in zip(models, settings, strict=True):
        _require_values(each, choices, given.names)
    sizes = _sizes(choices)

    jobs, outcomes = {}, {}
    for name, series in groups.items():
        try:
            if isinstance(series, InputError):
                raise series
            if pooled and not name:
                raise InputError(
                    "In a joint fit, an empty name stands for all groups. Give these rows a name."
                )
            own = [given.applied(each, name) for each, given in zip(models, settings, strict=True)]
            if sizes is not None:
                own = [
                    with_population(each, choices.sized, population_of(name, series, sizes)) for each in own
                ]
            jobs[name] = Job(verb, own[0], series, group_seed(seed, name), options, partners=tuple(own[1:]))
        except InputError as error:
            outcomes[name] = Outcome("refused", str(error))
    _require_some(bool(jobs), outcomes)
    jobs = together.tied_together(jobs) if pooled else jobs
    # More origins leave a joint backtest's earlier ones as they are, and those have their own fingerprints.
    may_differ = choices.force or (
        pooled and verb == "backtest" and (folder / ledger.ORIGINS_FOLDER).is_dir()
    )
    kept = [name for name, job in jobs.items() if ledger.is_finished(folder, name, job, may_differ)]
    if not pooled or len(kept) == len(jobs):
        outcomes |= dict.fromkeys(kept, Outcome("done", None))
    waiting = {name: job for name, job in jobs.items() if name not in outcomes}
    choices.tell(f"{len(groups)} groups; the first is {next(iter(jobs.values())).data.describe()}")
    if len(waiting) < len(jobs):
        choices.tell(f"Resuming: {len(kept)} finished earlier, {len(waiting)} to do.")

    inputs = list({*settings[0].files, *(path for job in jobs.values() for path in job.inputs)})
    if isinstance(choices.population, str | os.PathLike):
        inputs.append(Path(choices.population).expanduser().resolve())
    ledger.begin(folder, verb, int(seed), inputs)
    if not (pooled and waiting):
        running = choices.execute(waiting, len(options.get("origins", [None])) * len(models))
    elif verb == "fit":
        running = together.fit_together(jobs, int(seed), choices.execute, choices.progress)
    else:
        running = together.backtest_together(
            jobs, int(seed), choices.execute, folder, choices.force, choices.tell
        )
    try:
        with closing(running) as finished:
            for name, outcome in finished:
                if outcome.status == "done":
                    ledger.keep(folder, name, jobs[name], outcome.value)
                    outcome = Outcome("done", None)
                outcomes[name] = outcome
                choices.tell(f"{len(outcomes)} of {len(groups)}: {shown_name(name)}: {outcome.status}")
    finally:
        # An interrupted batch gets its overview too.
        pending = Outcome("pending", "The batch was interrupted. Run it again to resume.")
        ordered = {name: outcomes.get(name, pending) for name in groups}
        batch = gather(
            verb, model, choices.by or "group", int(seed), folder, ordered, scratch, inputs, pooled
        )
    _require_some(any(outcome.status == "done" for outcome in ordered.values()), ordered)
    return batch


def _require_some(some: bool, outcomes: Mapping[str, Outcome]) -> None:
    if not some:
        name, first = next(iter(outcomes.items()))
        raise InputError(f'None of the {len(outcomes)} groups has a result. For "{name}": {first.value}')


def _groups(models: Sequence[Model], choices: _Choices) -> Mapping[str, Data | InputError]:
    data, by = choices.data, choices.by
    is_by_name = isinstance(data, Mapping) and all(isinstance(v, Data | InputError) for v in data.values())
    if by is not None and not isinstance(data, Mapping):
        of_model = {"wanted": columns_of(models), "strata": models[0].strata}
        groups = read_groups(data, by, **{**of_model, **(choices.reading or {})})
    elif by is None and is_by_name:
        groups = {str(name): series for name, series in data.items()}
    else:
        raise InputError(f"Give a table with {option('by', 'COLUMN')}, or only a dictionary of Data by name.")
    if not 1 <= len(groups) <= MAX_GROUPS:
        raise InputError(
            f"There are {len(groups):,} groups, and a batch takes 1 to {MAX_GROUPS:,}. "
            f"Check {option('by')}, or choose some with {option('where')}."
        )
    return groups


def _require_values(model: Model, choices: _Choices, set_by_group: set[str]) -> None:
    """Refuse a model that would still lack a value."""
    parameters, has_sizes = model.definition.parameters, choices.population is not None
    if has_sizes and choices.sized not in parameters:
        raise InputError(
            f'{model.name} has no parameter "{choices.sized}" for the population. '
            f"Name one with {option('population_parameter')}. {suggest(choices.sized, parameters)}"
        )
    for name, parameter in parameters.items():
        if parameter.required and name not in set_by_group and not (has_sizes and name == choices.sized):
            each = f"each group's with {option('population', 'COLUMN')} or TABLE, or "
            raise InputError(
                f'{model.name}, parameter "{name}": a fit needs your {parameter.description or "value"}. '
                f"Give {each if name == choices.sized else ''}one for all with {option('set', {name: '...'})}"
            )


def _sizes(choices: _Choices) -> Sizes | None:
    if choices.population is None:
        return None
    return read_populations(
        choices.population, choices.population_columns, choices.data, choices.by, choices.reading or {}
    )
