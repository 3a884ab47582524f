"""Global sensitivity analysis: which parameters move an outcome, over ranges, priors or a posterior."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayes_epi.bands import split_name
from bayes_epi.dynamics import Rows, Timeline, simulator
from bayes_epi.errors import InputError, Note, SolverError, require_known, whole_number
from bayes_epi.inference.elements import elements_of
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.settings import Settings
from bayes_epi.keywords import option
from bayes_epi.model import Model, load_model
from bayes_epi.model.variables import Draws
from bayes_epi.sensitivity_analysis import indices
from bayes_epi.sensitivity_analysis.inputs import (
    Outcome,
    Vary,
    as_draws,
    chosen,
    distributions,
    influential,
    is_matrix,
    usual_outcomes,
)
from bayes_epi.series import parse_date
from bayes_epi.series.calendar import is_day_number

METHODS = ("prcc", "sobol")
MAX_RUNS = 1_000_000
MAX_VALUES = 50_000_000
# Below this share of the outcome's ranks explained, PRCCs miss much of what moves it.
MONOTONE = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityIndices:
    """`table` has a row for each `output`, `day` and `parameter`, with the method's indices.

    `inputs` has the parameters of each run, and `outcomes` its results, with columns (output, day).
    `ranges` says in words what each parameter was drawn from.
    """

    table: pd.DataFrame
    inputs: pd.DataFrame
    outcomes: pd.DataFrame
    ranges: dict[str, str]
    seed: int
    notes: tuple[Note, ...] = ()

    @property
    def index(self) -> str:
        """The column by which parameters are ranked."""
        return next(name for name in ("prcc", "total", "first_order") if name in self.table)

    def ranking(self, output: str, day: int | None = None) -> pd.Series:
        """The index of each parameter, largest in size first.

        Args:
            output: One of the outputs.
            day: One of the days. By default, the last.

        Returns:
            The indices by parameter.
        """
        require_known(output, self.table["output"].unique(), f'There is no output "{output}"')
        rows = self.table[self.table["output"] == output]
        if day is not None and day not in set(rows["day"]):
            raise InputError(
                f"There is no day {day}. Choose from: {', '.join(map(str, rows['day'].unique()))}."
            )
        rows = rows[rows["day"] == (rows["day"].max() if day is None else day)]
        return rows.set_index("parameter")[self.index].sort_values(key=abs, ascending=False)

    def __repr__(self) -> str:
        outputs = ", ".join(self.table["output"].unique())
        return f"<Sensitivity of {outputs} to {len(self.ranges)} parameters: {self.index}, {len(self.inputs):,} runs>"


def sensitivity(
    source: Model | FittedModel | str | os.PathLike[str],
    outputs: str | Sequence[str] | None = None,
    *,
    days: Any = None,
    vary: Vary | None = None,
    factor: float | None = None,
    method: str = "prcc",
    samples: int = 1000,
    seed: int | None = None,
) -> SensitivityIndices:
    """How strongly each parameter moves each output on the `days` given (day numbers or dates).

    Args:
        source: A model, or a fit, whose posterior draws are then used.
        outputs: Each is a stream, compartment, flow, formula, "Rt" or "R0", or `total(...)`, `peak(...)` or
            `peak_day(...)` of one.
        days: Day numbers or dates. For a fit, by default its last day.
        vary: The parameters to vary, each with an optional range or prior. By default, the estimated ones.
            For a parameter by group, the range is that of a factor on all its groups; `name[40+]` varies one.
        factor: Draw uniformly from value / factor to value * factor, and not from the priors.
        method: "prcc" or "sobol".
        samples: How many runs; for "sobol", how many for each parameter.
        seed: The same seed gives the same result.

    Returns:
        The indices, with `table`, `ranking` and `save`.

    >>> result = sensitivity("sir", "peak(I)", days=200, vary={"R0": (1.5, 3), "gamma": (0.1, 0.3)}, seed=1)
    >>> result.ranking("peak(I)").index[0]
    'R0'
    """
    require_known(method, METHODS, f'unknown method "{method}"')
    whole_number("samples", samples, 16, MAX_RUNS)
    seed = Settings.among({"seed": seed}).seed
    fit = source if isinstance(source, FittedModel) else None
    model = source.model if isinstance(source, FittedModel) else load_model(source)
    texts = [outputs] if isinstance(outputs, str) else outputs or usual_outcomes(model)
    outcomes = [Outcome.read(text, model) for text in dict.fromkeys(texts)]
    timeline, times = _times(model, fit, days)
    if fit:
        draws, columns, notes = _posterior(fit, outcomes, vary, factor, int(samples), timeline)
        ranges = {n: "posterior" + ", by the mean of its entries" * is_matrix(model, n) for n in columns}
    else:
        varied, notes = distributions(model, outcomes, vary, factor), []
        points = _design(len(varied), method, int(samples), seed)
        columns = {name: each.prior.quantile(points[:, i]) for i, (name, each) in enumerate(varied.items())}
        draws, ranges = as_draws(model, varied, columns), {name: str(each) for name, each in varied.items()}
    inputs = pd.DataFrame(columns)
    results = _solve(model, timeline, draws, outcomes, times)
    table = _table(inputs, results, "draws" if fit and method == "sobol" else method, seed, notes)
    return SensitivityIndices(table, inputs, results, ranges, seed, tuple(notes))


def _times(model: Model, fit: FittedModel | None, days: Any) -> tuple[Timeline, np.ndarray]:
    if days is None and fit is None:
        raise InputError(f"Say on which days to measure the outputs, as in {option('days', [30, 60])}.")
    timeline = fit.timeline if fit else Timeline.from_start(model, 1)
    if days is None:
        return timeline, np.array([timeline.days])
    asked = list(days) if isinstance(days, Iterable) and not isinstance(days, str) else [days]
    # A number counts from t = 0, as in `simulate`.
    times = np.unique(
        [int(float(d)) if is_day_number(d) else timeline.time_of(parse_date(d), "days") for d in asked]
    )
    if not len(times) or times[0] < 0:
        raise InputError(
            f"Give one or more days, none before the model's start, as in {option('days', [30, 60])}."
        )
    return replace(timeline, days=max(timeline.days, int(times[-1]))), times


def _design(size: int, method: str, samples: int, seed: int) -> np.ndarray:
    if method == "prcc":
        points = qmc.LatinHypercube(size, seed=seed).random(samples)
    else:
        samples = 1 << (samples - 1).bit_length()
        if (runs := samples * (size + 2)) > MAX_RUNS:
            raise InputError(
                f"Sobol indices would take {runs:,} runs, and the limit is {MAX_RUNS:,}. "
                f"Lower {option('samples')}, or name fewer parameters with {option('vary')}."
            )
        points = indices.saltelli_design(size, samples, seed)
    return np.clip(points, 1e-12, 1 - 1e-12)


def _posterior(
    fit: FittedModel,
    outcomes: list[Outcome],
    vary: Vary | None,
    factor: float | None,
    samples: int,
    timeline: Timeline,
) -> tuple[Draws, dict[str, np.ndarray], list[Note]]:
    if not fit.is_sample:
        raise InputError("This fit is one optimum, with no draws. Fit by nuts or laplace, or give its model.")
    if fit.stochastic:
        raise InputError(
            "This fit has chance, and a sensitivity analysis solves the equations without it. Give its model instead."
        )
    if factor is not None or (
        isinstance(vary, Mapping) and any(given is not None for given in vary.values())
    ):
        raise InputError(
            f"A posterior has its own ranges. Give only names with {option('vary')}, or give a model instead."
        )
    draws = fit.draws(samples)
    names = (
        list(chosen(fit.model, vary)) if vary else [n for n in influential(fit.model, outcomes) if n in draws]
    )
    columns, fixed = {}, [name for name in names if split_name(name)[0] not in draws]
    for name in (name for name in names if name not in fixed):
        if is_matrix(fit.model, name):
            columns[name] = draws[name].mean(axis=(1, 2))
            continue
        elements = elements_of(fit.model, [split_name(name)[0]])
        columns |= {own: each.of(draws) for own, each in elements.items() if name in (own, each.name)}
    fixed += [name for name, column in columns.items() if not np.ptp(column)]
    if fixed or not names:
        raise InputError(
            f"{', '.join(fixed) or 'Every parameter'}: not estimated in this fit. Vary it in the model."
        )
    notes = list(fit.failures)
    if fit.model.variables.walks.keys() & draws.keys():
        message = "The steps of the random walks vary from draw to draw too, and have no index of their own."
        notes.append(
            Note("walk", message + " They are flat after the data." * (timeline.days > fit.timeline.days))
        )
    return draws, columns, notes


def _solve(
    model: Model, timeline: Timeline, draws: Draws, outcomes: list[Outcome], times: np.ndarray
) -> pd.DataFrame:
    if (size := len(next(iter(draws.values()))) * len(outcomes) * len(times)) > MAX_VALUES:
        raise InputError(
            f"That is {size:,} results, and the limit is {MAX_VALUES:,}. Ask for fewer days or samples."
        )
    rows = [
        Rows.ending(model, name, np.arange(int(bool(model.observation(name).flow)), timeline.days + 1))
        for name in dict.fromkeys(outcome.quantity for outcome in outcomes if outcome.is_stream(model))
    ]
    parts = []
    for solution in simulator(model, timeline, rows).run_in_chunks(draws):
        if not solution.solved.any():
            solution.checked()
        with np.errstate(all="ignore"):
            parts.append(np.hstack([outcome.values(solution, times) for outcome in outcomes]))
    columns = pd.MultiIndex.from_product([[o.text for o in outcomes], times], names=["output", "day"])
    return pd.DataFrame(np.vstack(parts), columns=columns)


def _table(
    inputs: pd.DataFrame, results: pd.DataFrame, method: str, seed: int, notes: list[Note]
) -> pd.DataFrame:
    """The indices of every output and day. What qualifies them is added to `notes`."""
    frames, constant, curved, size = [], [], [], inputs.shape[1]
    for (output, day), column in results.items():
        usable = np.isfinite(column.to_numpy())
        x, y = inputs.to_numpy()[usable], column.to_numpy()[usable]
        if not usable.all() and (method == "sobol" or usable.mean() < 0.5):
            raise SolverError(
                f"{output} could not be computed in {np.sum(~usable):,} of {len(usable):,} runs. "
                "Narrow the ranges, keeping shares between 0 and 1 and compartments from going negative."
            )
        if len(y) < size + 4:
            raise InputError(
                f"{size} parameters need well over {size + 4} runs, not {len(y)}. Raise {option('samples')}."
            )
        found: indices.Columns = {}
        if np.ptp(y) <= 1e-10 * np.abs(y).max():
            constant.append(f"{output} on day {day}")
        elif method == "prcc":
            found, explained = indices.partial_rank_correlation(x, y)
            curved += [f"{output} on day {day} ({explained:.0%})"] * (explained < MONOTONE)
        else:
            found = (
                indices.sobol_indices(size, y, seed)
                if method == "sobol"
                else indices.first_order_from_draws(x, y)
            )
        frames.append(pd.DataFrame({"output": output, "day": day, "parameter": inputs.columns, **found}))
    if len(constant) == len(frames):
        raise InputError(
            f"{', '.join(constant[:4])}: the same in every run. Choose other outputs or parameters."
        )
    if failed := int((~np.isfinite(results)).any(axis=1).sum()):
        message = (
            f"{failed:,} of {len(results):,} runs failed and are left out. Narrow the ranges to avoid a bias."
        )
        notes.append(Note("failed_runs", message))
    if constant:
        notes.append(
            Note("constant_output", f"The same in every run, so without indices: {', '.join(constant[:8])}.")
        )
    if curved:
        message = f"PRCCs explain little of {', '.join(curved[:8])}, as when an effect rises and then falls."
        notes.append(Note("not_monotone", f"{message} Use {option('method', 'sobol')}."))
    if method == "draws":
        message = (
            "Parameters are correlated in a posterior, so only first-order indices are given. Each is the share "
            "of the variance that knowing the parameter would remove, and they can add to more than 1."
        )
        notes.append(Note("correlated", message))
    return pd.concat(frames, ignore_index=True)
