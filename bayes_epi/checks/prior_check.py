"""`check`: what the priors say before any fit, and whether the data could have come from them."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_epi.checks.calibration import MAX_REPLICATES, Calibration
from bayes_epi.checks.calibration import calibrate as run_calibration
from bayes_epi.checks.evidence import by_name, figure, listed, varies
from bayes_epi.dynamics import Rows, Timeline, prior_draws, simulator
from bayes_epi.errors import InputError, Note, whole_number
from bayes_epi.inference.elements import by_label
from bayes_epi.inference.problem import Problem, data_of
from bayes_epi.inference.r0_notes import with_meaningful_r0
from bayes_epi.inference.rows import TRIALS, with_trials
from bayes_epi.inference.settings import Settings
from bayes_epi.keywords import option
from bayes_epi.model import Model, load_model
from bayes_epi.series import Data
from bayes_epi.thresholds.headlines import HEADLINES

SIMULATIONS, DAYS, REPLICATES = 2000, 100, 100
# The data are outside the priors if their total or peak, or this share of their rows, is outside the 99% range.
MAX_ROWS_OUTSIDE = 0.1
# Priors that put more than a tenth of their weight above this R0 are more likely a slip than a belief.
HIGH_R0 = 20.0
MAX_UNSOLVED = 0.05
_TAIL, _SMALLEST_TAIL = 0.005, 0.1 / SIMULATIONS


@dataclass(frozen=True, eq=False, repr=False)
class PriorSimulation:
    """`values` are draws of each number, and `predictive` of each stream as (draw, row). All could be solved."""

    problem: Problem
    has_data: bool
    values: Mapping[str, np.ndarray]
    predictive: Mapping[str, np.ndarray]
    seed: int
    warnings: tuple[Note, ...]
    calibration: Calibration | None = None

    def summary(self) -> pd.DataFrame:
        """The median and 95% interval that the priors give to R0, the herd-immunity figures and each parameter."""
        rows = {name: np.nanquantile(draws, [0.5, 0.025, 0.975]) for name, draws in self.values.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"]).rename_axis(
            "name"
        )

    def __repr__(self) -> str:
        codes = ", ".join(dict.fromkeys(note.code for note in self.warnings)) or "no warnings"
        return f"<PriorCheck of {self.problem.model.name}: {codes}>"


def check(
    model: Model | str,
    data: Data | pd.DataFrame | str | None = None,
    *,
    days: int | None = None,
    trials: int | None = None,
    calibrate: bool = False,
    replicates: int = REPLICATES,
    seed: int | None = None,
    progress: bool = True,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    target_accept: float = Settings.target_accept,
    starts: int | None = None,
    retry: bool = True,
    weights: str | Mapping[str, float] | None = None,
    optimiser: str = Settings.optimiser,
    grid: int | None = None,
) -> PriorSimulation:
    """Simulate epidemics from the priors, and set them against the data. Nothing is fitted to the data.

    Args:
        model: A model, the path of a model file or the name of a built-in model.
        data: `Data`, or anything that `read_data` reads. By default, the model's own data set.
        days: Without data, the days for which every stream is simulated. By default, 100.
        trials: Without data, the trials on each row of a share for which the model gives no number. By default, 1,000.
        calibrate: Whether also to fit simulated data sets, and test that their intervals hold the true values as
            often as they claim. The arguments from `chains` on apply to those fits.
        replicates: How many data sets to fit.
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
        The simulations, with `summary()`, `warnings`, `calibration` and `save`.

    >>> check("boarding_school", seed=1).summary().index[:2].tolist()
    ['R0', 'herd_immunity_threshold']
    """
    model = load_model(model)
    settings = Settings.among(locals())
    whole_number("replicates", replicates, 20, MAX_REPLICATES)
    if calibrate and settings.chains * settings.draws < 200:
        raise InputError(f"Ranks need at least 200 draws of each fit in all. Raise {option('draws')}.")
    if days is not None and data is not None:
        raise InputError(
            f"The data already say which days to simulate. Leave out either the data or {option('days')}."
        )
    has_data = days is None and (data is not None or model.definition.data is not None)
    if has_data and trials is not None:
        raise InputError(
            f"The data already have their trials. Leave out either the data or {option('trials')}."
        )
    days, trials = DAYS if days is None else days, TRIALS if trials is None else trials
    problem = Problem.of(model, data) if has_data else _without_data(model, days, trials)
    values, predictive = _simulate(problem, settings.rng("priors"))
    notes = [*_outside(problem, predictive)] if has_data else []
    notes += _implausible(values, len(next(iter(predictive.values()))))
    calibration = _calibrate(problem, replicates, settings, progress) if calibrate else None
    notes += [*(calibration.warnings if calibration else ()), *problem.notes, *problem.data.notes]
    return PriorSimulation(problem, has_data, values, predictive, settings.seed, tuple(notes), calibration)


def _without_data(model: Model, days: int, trials: int) -> Problem:
    if not model.streams:
        raise InputError(f"{model.name}: there is nothing to simulate. Add an [observations.NAME] table.")
    Timeline.from_start(model, days)  # refuses too many
    lead = model.definition.lead
    bare = Timeline.from_start(model, lead + days)
    names = sorted(model.streams, key=lambda name: model.likelihood(name).name)
    rows = tuple(
        with_trials(model, Rows.ending(model, name, lead + np.arange(1, days + 1)), trials) for name in names
    )
    timeline = Timeline(bare.start, bare.days, bare.dated, dict.fromkeys(names, bare.days))
    blank = {name: np.zeros(days) for name in names}
    model, notes = with_meaningful_r0(model, timeline)
    shares = by_name(part.stream for part in rows if part.trials is not None)
    if assumed := [name for name in shares if not isinstance(model.observation(name).trials, float)]:
        message = f"{listed(assumed)}: simulated with {trials:,} trials a day. To change that, use {option('trials')}."
        notes = [*notes, Note("assumed_trials", message)]
    return Problem(
        model, data_of(model, timeline, rows, blank, "no data"), timeline, rows, blank, tuple(notes)
    )


def _simulate(
    problem: Problem, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    model, pieces = problem.model, []
    computed = [
        name for name, item in model.variables.results.items() if item.role in ("derived", "headline")
    ]
    dated = [item.name for item in model.variables.named_results if item.latest]
    draws = prior_draws(model, problem.timeline, SIMULATIONS, rng)
    if not draws:
        raise InputError(f"{model.name}: no parameter has a prior. Give one a prior, or use `simulate`.")
    # A picture needs less accuracy than a fit, and wide priors give some very stiff epidemics.
    for solution in simulator(model, problem.timeline, problem.rows, tolerance=1e-4).run_in_chunks(draws):
        results = {name: solution.result(name) for name in computed}
        results |= {name: solution.result(name)[:, -1] for name in dated}
        pieces.append((solution.solved, results, solution.draw_reports(rng)))
    solved = np.concatenate([piece[0] for piece in pieces])
    if not solved.any():
        solution.checked()
    derived, streams = (
        {name: np.concatenate([piece[part][name] for piece in pieces])[solved] for name in pieces[0][part]}
        for part in (1, 2)
    )
    headlines = {name: derived[name] for name in HEADLINES if name in derived}
    given = by_label(model, {name: draws[name][solved] for name in model.priors})
    found = by_label(model, {name: derived[name] for name in computed})
    for item in (model.variables[name] for name in dated):
        labels = model.variables.labels(item.latest or item.name, item.dimensions)
        found |= zip(labels, derived[item.name].reshape(-1, len(labels)).T, strict=True)
    return headlines | given | {name: values for name, values in found.items() if varies(values)}, streams


def _outside(problem: Problem, predictive: Mapping[str, np.ndarray]) -> list[Note]:
    """One note for an observation, however many groups it has."""
    notes, rows = [], {part.stream: part for part in problem.rows}
    for streams in by_name(rows).values():
        found = {name: _ruled_out(problem, rows[name], predictive[name], len(streams)) for name in streams}
        if names := [name for name in streams if found[name]]:
            example = f"in {names[0]}, " * (len(names) > 1) + "; ".join(found[names[0]])
            advice = "Check the population, the start, the share reported and the units, and then widen the priors."
            message = f"The priors all but rule out the data on {listed(names)}: {example}. {advice}"
            notes.append(Note("outside_prior", message))
    return notes


def _ruled_out(problem: Problem, rows: Rows, simulated: np.ndarray, groups: int) -> list[str]:
    """The ways in which one series is outside the priors. The groups of an observation share the 1%."""
    (least, most), facts = rows.per_trial(rows.limits(problem.observed[rows.stream])), list[str]()
    simulated = rows.per_trial(simulated)
    tail = max(_TAIL / groups, _SMALLEST_TAIL)
    ends, share = (tail, 1 - tail), f"{100 * (1 - 2 * tail):.4g}%"
    for word, statistic in (("peak", np.max), ("average", np.mean)):
        lowest, highest = np.quantile(statistic(simulated, axis=1), ends)
        nearest = np.clip(lowest, statistic(least), statistic(most))
        if not facts and not lowest <= nearest <= highest:
            facts.append(
                f"the {word} is {figure(nearest)}, and {share} of simulations have one of "
                f"{figure(lowest)} to {figure(highest)}"
            )
    lowest, highest = np.quantile(simulated, ends, axis=0)
    for side, beyond in (("above", least > highest), ("below", most < lowest)):
        if beyond.mean() > MAX_ROWS_OUTSIDE:
            first = problem.timeline.labels(rows.last[beyond][:1])
            when = first.astype("datetime64[D]")[0] if problem.timeline.dated else f"day {first[0]}"
            facts.append(f"{beyond.sum()} of {len(beyond)} rows are {side} the {share} band, first on {when}")
    return facts


def _implausible(values: Mapping[str, np.ndarray], solved: int) -> list[Note]:
    notes = []
    if (unsolved := 1 - solved / SIMULATIONS) > MAX_UNSOLVED:
        message = (
            f"{unsolved:.0%} of draws from the priors cannot be solved (a compartment is negative, or the equations "
            "blow up) and are left out. Narrow the priors on rates and initial values."
        )
        notes.append(Note("unsolved_prior", message))
    r0 = values.get("R0", np.ones(1))
    advice = f"Put the prior on R0 itself, as in {option('set', {'R0': '95% between 1.5 and 5'})}."
    if (high := np.mean(r0 > HIGH_R0)) > 0.1:
        notes.append(
            Note("implied_r0", f"The priors give R0 a {high:.0%} chance of being over {HIGH_R0:g}. {advice}")
        )
    elif (low := np.mean(r0 < 1)) > 0.5:
        notes.append(
            Note("implied_r0", f"The priors give a {low:.0%} chance of no epidemic (R0 below 1). {advice}")
        )
    return notes


def _calibrate(problem: Problem, count: int, settings: Settings, progress: bool) -> Calibration:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, disable=not (progress and sys.stderr.isatty())
    ) as bar:
        task = bar.add_task("Fitting simulated data", total=count)
        return run_calibration(problem, count, settings, lambda: bar.advance(task))
