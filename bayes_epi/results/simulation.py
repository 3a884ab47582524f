"""Runs a model forwards at its own values: the exact curves, their headline numbers, or noisy data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_epi.bands import split_name
from bayes_epi.dynamics import Chance, Rows, Timeline, prior_draws, simulator
from bayes_epi.errors import InputError, require_known, whole_number
from bayes_epi.inference.elements import by_label
from bayes_epi.inference.problem import data_of
from bayes_epi.inference.quantities import Quantities
from bayes_epi.inference.r0_notes import unsolved, with_meaningful_r0, withheld
from bayes_epi.inference.rows import TRIALS, with_trials
from bayes_epi.inference.settings import Settings
from bayes_epi.keywords import option
from bayes_epi.model import Model, load_model
from bayes_epi.series import Data
from bayes_epi.thresholds.headlines import BY_INFECTION, FINAL_SIZES, HOST_R0, MEAN_R0
from bayes_epi.thresholds.no_r0 import DAYS
from bayes_epi.thresholds.remarks import remarks as threshold_remarks

SIMULATION_TOLERANCE = 1e-9
# Paths times days times columns.
MAX_SIMULATED = 50_000_000
_HEADLINES = ("R0", "herd_immunity_threshold", BY_INFECTION, "final_size")


def simulate(
    model: Model | str, days: int, *, stochastic: bool = False, paths: int = 1, seed: int | None = None
) -> pd.DataFrame:
    """Run a model forwards, without noise.

    An estimated parameter takes its `value`, or else its prior's median, and random walks stay flat.

    Args:
        model: A model, the path of a model file or the name of a built-in model.
        days: How many days to run for.
        stochastic: Whether whole people move by chance. The table then begins with the column `path`.
        paths: With chance, how many times to run it.
        seed: With chance, the same seed gives the same paths.

    Returns:
        Columns `t`, each compartment, each flow (its total over the day that ends at t) and `Rt`.
        With strata these are totals, and each group has a column too, such as `I[40+]`.

    >>> simulate("boarding_school", days=14).columns.tolist()
    ['t', 'S', 'I', 'R', 'infection', 'recovery', 'Rt']
    """
    model = load_model(model)
    if paths != 1 and not stochastic:
        raise InputError(f"Without chance, all paths are the same. Add {option('stochastic', True)}.")
    names, variables = (*model.compartments, *model.flows), model.variables
    labels = {name: variables.labels(name, by) for name in names if (by := variables.dimensions_of(name))}
    timeline, width = Timeline.from_start(model, days), len(names) + sum(map(len, labels.values()))
    paths = whole_number("paths", paths, 1, max(MAX_SIMULATED // (width * (days + 1)), 1))
    chance = Chance(Settings.among({"seed": seed}).seed, paths) if stochastic else None
    solution = simulator(model, timeline, (), SIMULATION_TOLERANCE, chance).run().checked()
    columns = {name: solution[name].ravel() for name in names}
    for name, own in labels.items():
        columns |= zip(own, solution.by_group(name).reshape(paths * (days + 1), -1).T, strict=True)
    table = pd.DataFrame({"t": np.tile(np.arange(days + 1), paths), **columns, "Rt": solution.rt().ravel()})
    if stochastic:
        if "path" in table:
            raise InputError(
                f'{model.name}: "path" is needed for the number of each path. Rename it in the model.'
            )
        table.insert(0, "path", np.repeat(np.arange(1, paths + 1), days + 1))
    return table


def simulate_summary(model: Model | str) -> pd.DataFrame:
    """R0, the two herd-immunity levels and the final size, at the values that `simulate` uses.

    Args:
        model: A model, the path of a model file or the name of a built-in model.

    Returns:
        A row for each, with its `estimate` and any `remark`. With strata the final size has a row for each
        group too, and with vectors there is `R0_host`. For a number that the model lacks, or that fails its test
        on the equations, the estimate is NaN and the remark says why.

    >>> simulate_summary(load_model("sir").set(R0=2))["estimate"].round(3).tolist()
    [2.0, 0.5, 0.5, 0.797]
    """
    given = load_model(model)
    timeline = Timeline.from_start(given, DAYS)
    model, notes = with_meaningful_r0(given, timeline)
    values, remarks = dict.fromkeys(_HEADLINES, np.nan), dict[str, str]()
    if model.variables.has_r0:
        values, remarks = _headlines(model, timeline)
    elif not given.definition.infected:
        remarks["R0"] = "There is none until `infected` lists the compartments of infected people."
    elif not notes:
        remarks["R0"] = (
            "There is none, since the model starts after the outset of the epidemic. To take it with the rates "
            f"at t = 0 and everyone susceptible, use {option('set', {'outset': True})}."
        )
    remarks["R0"] = " ".join([remarks.get("R0", ""), *(note.message for note in notes)]).strip()
    table = pd.DataFrame({"estimate": values}).rename_axis("name")
    return table.assign(remark=[remarks.get(name, "") for name in values])


def _headlines(model: Model, timeline: Timeline) -> tuple[dict[str, float], dict[str, str]]:
    """Their values and remarks. One that the model lacks, or that fails its test, is NaN."""
    quantities, results = Quantities(model, timeline), model.variables.results
    shown = ["R0", *[HOST_R0] * (HOST_R0 in model.variables.headlines.results), *_HEADLINES[1:]]
    found = {name: quantities.result(name, {}) for name in (*shown, FINAL_SIZES, MEAN_R0) if name in results}
    causes = unsolved(found) | withheld(model, timeline, {})
    kept = by_label(model, {name: values[0] for name, values in found.items() if name not in causes})
    remarks = threshold_remarks(model.variables.headlines, lambda name: quantities.result(name, {}).item())
    values = dict.fromkeys(shown, np.nan) | {label: float(value) for label, value in kept.items()}
    return values, remarks | {name: f"Withheld. {cause}" for name, cause in causes.items()}


def simulate_data(
    model: Model | str,
    days: int,
    seed: int | None = None,
    period: int | Mapping[str, int] = 1,
    trials: int = TRIALS,
    *,
    stochastic: bool = False,
) -> Data:
    """Simulated reports of each stream, through the same observation process that `fit` uses.

    Parameters take the values that they have in `simulate`. Random walks and estimated day-of-week effects
    are drawn from their priors.

    Args:
        model: A model, the path of a model file or the name of a built-in model.
        days: How many days to run for.
        seed: The same seed gives the same reports.
        period: The days between rows: one number for all streams, or one for each.
        trials: How many are tested on each row of a share, where the model gives no number.
        stochastic: Whether the epidemic behind the reports is one path by chance.

    Returns:
        The simulated data.

    >>> simulate_data("seir", days=70, seed=1, period=7).series("cases").size
    10
    """
    model = load_model(model)
    if not model.streams:
        raise InputError(f"{model.name}: there is nothing to report. Add an [observations.NAME] table.")
    given = dict(period) if isinstance(period, Mapping) else dict.fromkeys(model.observations, period)
    periods = {name: given.get(name, given.get(split_name(name)[0], 1)) for name in model.streams}
    timeline = Timeline.from_start(model, days)
    for name, length in given.items():
        require_known(
            name,
            dict.fromkeys([*model.observations, *model.streams]),
            f'{model.name}: unknown stream "{name}"',
        )
        if not 1 <= length <= days:
            raise InputError(f"The period of {name} is {length} days. Give one from 1 to {days}.")
    if seed is not None and seed < 0:
        raise InputError(f"seed is {seed}. Give a whole number from 0 up.")
    rows = [
        Rows.ending(model, name, np.arange(length, days + 1, length), length)
        for name, length in periods.items()
    ]
    rows = [with_trials(model, part, trials) for part in rows]
    timeline = replace(timeline, last_seen={part.stream: int(part.last[-1]) for part in rows})
    rng = np.random.default_rng(seed)
    drawn = prior_draws(model, timeline, 1, rng)
    hidden = {
        name: values for name, values in drawn.items() if model.variables[name].role in ("effect", "steps")
    }
    chance = Chance(int(rng.integers(2**63))) if stochastic else None
    solution = simulator(model, timeline, rows, SIMULATION_TOLERANCE, chance).run(hidden).checked()
    values = {name: noisy[0] for name, noisy in solution.draw_reports(rng).items()}
    return data_of(model, timeline, rows, values, f"simulated from {model.name}")
