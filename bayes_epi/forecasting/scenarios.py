"""`scenarios`: the same posterior draws under different futures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_epi.dynamics import prior_draws
from bayes_epi.errors import InputError, Note, SolverError, require_known
from bayes_epi.forecasting import projection
from bayes_epi.forecasting.forecast import (
    cautions,
    followed,
    outcomes_among,
    read_capacity,
    without_data,
)
from bayes_epi.forecasting.group_names import with_group_columns
from bayes_epi.forecasting.group_sums import INFECTIONS
from bayes_epi.forecasting.intervals import INTERVAL, with_interval
from bayes_epi.forecasting.interventions import Intervention, intervene
from bayes_epi.forecasting.outbreaks import MAJOR_OUTBREAK, extinction, require_chance
from bayes_epi.forecasting.projection import is_count, quantities
from bayes_epi.forecasting.scenario_file import BASELINE, Scenario, ScenarioFile
from bayes_epi.forecasting.scores import hub_quantiles, long_quantiles
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.settings import Settings
from bayes_epi.keywords import option

PATHS = 2000
# Two solutions of the same equations can differ by the solver's error.
_SAME = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioPaths:
    """`curves` holds each quantity's daily course by `scenario`, `draw` and `date`, without reporting noise.

    A draw has the same parameters and the same future drift in every scenario, so subtract before summarising.
    """

    fit: FittedModel
    curves: xr.Dataset
    descriptions: Mapping[str, str]
    capacity: Mapping[str, float]
    seed: int
    warnings: tuple[Note, ...] = ()
    stochastic: bool = False
    major_outbreak: int = MAJOR_OUTBREAK

    def quantiles(self) -> pd.DataFrame:
        """`scenario`, `date`, `stream`, `quantile` and `value`, at the hubs' 23 levels."""
        dates, parts = self.curves["date"].to_numpy(), []
        for index, scenario in enumerate(self.descriptions):
            for name, values in self.curves.items():
                part = long_quantiles(dates, str(name), hub_quantiles(values[index].to_numpy()))
                part.insert(0, "scenario", scenario)
                parts.append(part if self.fit.is_sample else part[part["quantile"] == 0.5])
        return with_group_columns(pd.concat(parts, ignore_index=True), self.fit.model.strata)

    def summary(self, against: str = BASELINE) -> pd.DataFrame:
        """Totals and peaks, and how much of each is averted, draw by draw: medians and 95% intervals.

        Args:
            against: The scenario that the others are compared with.

        Returns:
            The table.
        """
        require_known(against, self.descriptions, f'against: there is no scenario "{against}"')
        rows, reference = [], list(self.descriptions).index(against)
        for name in outcomes_among(self.fit.model, self.curves):
            values = self.curves[name].to_numpy()
            measures = {"total": values.sum(axis=2, dtype=float)} if is_count(self.fit.model, name) else {}
            for measure, outcomes in (measures | {"peak": values.max(axis=2).astype(float)}).items():
                limit = self.capacity.get(name) if measure == "peak" else None
                for scenario, outcome in zip(self.descriptions, outcomes, strict=True):
                    rows.append(
                        {"scenario": scenario, "stream": name, "measure": measure}
                        | dict(zip(("estimate", "lower", "upper"), self._interval(outcome), strict=True))
                        | with_interval("averted", self._interval(outcomes[reference] - outcome))
                        | {"over_capacity": np.nan if limit is None else np.mean(outcome > limit)}
                    )
        return with_group_columns(pd.DataFrame(rows), self.fit.model.strata)

    def outbreaks(self) -> pd.DataFrame:
        """With chance: each scenario's probability and date of extinction, and its probability of a major outbreak."""
        model, rows = self.fit.model, []
        require_chance(model, self.stochastic)
        for index, scenario in enumerate(self.descriptions):
            curves = {str(name): values[index].to_numpy() for name, values in self.curves.items()}
            row = {"scenario": scenario, **extinction(model, curves, self.curves["date"].to_numpy())}
            if INFECTIONS in curves:
                row["major_outbreak"] = np.mean(curves[INFECTIONS].sum(axis=1) >= self.major_outbreak)
            rows.append(row)
        return pd.DataFrame(rows)

    def _interval(self, values: np.ndarray) -> np.ndarray:
        return np.quantile(values, INTERVAL) if self.fit.is_sample else np.array([values[0], np.nan, np.nan])

    def __repr__(self) -> str:
        return f"<Scenarios of {self.fit.model.name}: {', '.join(self.descriptions)}>"


def scenario_paths(
    fit: FittedModel,
    plan: ScenarioFile,
    label: str,
    days: int | None,
    paths: int,
    seed: int | None,
    stochastic: bool = False,
) -> ScenarioPaths:
    """The public `scenarios` explains the arguments. `label` names the plan in messages."""
    days = plan.days if days is None else days
    projection.check_horizon(days, weekly=False)
    model, timeline = fit.model, fit.timeline.extended(days)
    projection.check_paths(paths, timeline)
    limits, thresholds = read_capacity(model, plan.capacity), model.variables.thresholds
    deaths = [name for name in model.flows if "death" in name.lower() and "deaths" not in model.observations]
    infections = [INFECTIONS] if INFECTIONS in quantities(model) and thresholds.knows_people else []
    settings = Settings(fit.seed if seed is None else seed)
    chance = projection.chance_after(fit, stochastic, settings.seed)
    if not chance and any(each.imports for each in plan.scenarios.values()):
        raise InputError(
            f"{label}: what follows an import is a matter of chance. Add {option('stochastic', True)}."
        )
    names = followed(
        model, [*infections, *deaths, *limits, *plan.show, *(thresholds.carriers if chance else ())]
    )
    every = {BASELINE: Scenario(description="No change"), **plan.scenarios}
    places = {name: f'{label}, scenario "{name}"' for name in every}
    futures = {name: intervene(fit, item, days, places[name]) for name, item in every.items()}

    first = min(future.first for future in futures.values())
    paths, fewer = projection.paths_that_fit(fit, paths, len(names) * len(futures), timeline.days + 1 - first)
    shared = projection.continue_draws(model, timeline, fit.draws(), paths, settings.rng("forecast"))
    for name, parameter in model.definition.parameters.items():
        if parameter.in_scenarios is not None:
            shape = [len(model.variables.groups[each]) for each in model.variables[name].dimensions]
            shared[name] = np.full((paths if fit.is_sample else 1, *shape), parameter.in_scenarios)
    notes = [*cautions(fit), *without_data(model, names), *fewer]
    curves, solved = {}, True
    for name, future in futures.items():
        # An effect given as a prior is drawn for each path.
        own = prior_draws(future.model, timeline, paths, settings.rng("effects")) if fit.is_sample else {}
        # A change in the past replaces what happened since, in every scenario alike.
        by_chance = chance and replace(chance, since=first - 1, arrivals=future.arrivals)
        batches, solved_here = [], []
        try:
            for batch in projection.in_batches(future.model, timeline, own | shared, names, chance=by_chance):
                batches.append({key: batch.curves[key][:, first:].astype(np.float32) for key in names})
                solved_here.append(batch.solved)
        except SolverError as error:
            raise InputError(f"{places[name]}: {error}") from None
        curves[name], solved = projection.stacked(batches), solved & np.concatenate(solved_here)
        if name != BASELINE:
            notes += _doubts(future, curves[name], curves[BASELINE], first, places[name])
    stacked = {
        key: (("scenario", "draw", "date"), np.stack([each.pop(key)[solved] for each in curves.values()]))
        for key in names
    }
    labels = {"scenario": list(futures), "date": timeline.labels()[first:]}
    descriptions = {name: item.description for name, item in every.items()}
    warnings = (*notes, *projection.unsolved_notes(np.asarray(solved)))
    return ScenarioPaths(
        fit,
        xr.Dataset(stacked, labels),
        descriptions,
        limits,
        settings.seed,
        warnings,
        bool(chance),
        plan.major_outbreak,
    )


def _doubts(
    future: Intervention,
    curves: dict[str, np.ndarray],
    baseline: dict[str, np.ndarray],
    first: int,
    place: str,
) -> list[Note]:
    """`curves` begin at t = `first`."""
    if all(np.allclose(curves[key], baseline[key], rtol=_SAME, equal_nan=True) for key in curves):
        message = f"{place} changes nothing. Check its dates, and that its parameter acts after t = 0."
        return [Note("no_effect", message)]
    wanted = future.rt[first:]
    short = np.mean((curves["Rt"] < 0.99 * wanted).any(axis=1)) if np.isfinite(wanted).any() else 0
    message = (
        f"{place}: on {short:.0%} of paths too few susceptibles are left to keep up the prescribed Rt, "
        "which then falls. Lower it, or end it with `until`."
    )
    return [Note("rt_out_of_reach", message)] if short >= 0.01 else []
