"""The formats of saved runs, and what is done to an earlier one as it is opened."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_epi.dynamics import Solution, simulator
from bayes_epi.errors import InputError, Note
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.quantities import Quantities
from bayes_epi.inference.r0_notes import verified
from bayes_epi.model import Model
from bayes_epi.thresholds.growth import GROWTH
from bayes_epi.thresholds.headlines import BY_INFECTION, FINAL_SIZES, HEADLINES, MEAN_R0
from bayes_epi.thresholds.strains import BY_STRAIN

LATEST = 3
_THRESHOLDS = (*HEADLINES, BY_INFECTION, FINAL_SIZES, MEAN_R0, "Rt", BY_STRAIN)
# Solved again, a course differs from the stored one by the solver's error.
_SAME = 1e-4


def is_known(version: object) -> bool:
    return version in range(1, LATEST + 1)


def model_of(tables: dict[str, Any], record: dict[str, Any], trace: xr.DataTree) -> Model:
    """A run's model, such that its draws give the epidemics that they gave."""
    if record["format"] == LATEST:
        return Model(name=record["model"], **tables)
    parameters = tables.get("parameters", {})
    set_by_r0 = [name for name, table in parameters.items() if isinstance(table, dict) and "R0" in table]
    try:
        model = Model(name=record["model"], **tables)
    except InputError:
        if not set_by_r0:
            raise
        return _with_own_rate(tables, record["model"], set_by_r0[0], trace)
    if model.variables.has_seasonal_r0 and "seasonal_r0" not in record:
        # Format 1 took R0 at t = 0, and its draws give the same epidemics only with that meaning.
        model = model.replace(r0_at_start=True)
    return model


def _with_own_rate(tables: dict[str, Any], source: str, name: str, trace: xr.DataTree) -> Model:
    """R0 set this rate by a formula that left out relapse or births. The rate's stored draws become inputs."""
    rates = trace["posterior"][name]
    median, table = float(rates.median()), tables["parameters"][name]
    kept = {key: value for key, value in table.items() if key not in ("R0", "bounds")}
    own = kept | {"value": median}
    if np.ptp(rates.to_numpy()) or "R0" in trace["inputs"]:
        own["prior"] = f"LogNormal(mu=log({median:.6g}), sigma=1)"
    model = Model(name=source, **tables | {"parameters": tables["parameters"] | {name: own}})
    for group in trace.children.keys() & {"inputs", "log_prior"}:
        trace[group] = xr.DataTree(trace[group].to_dataset().drop_vars("R0", errors="ignore"))
    trace["inputs"][name] = rates
    return model


def upgraded(fit: FittedModel) -> FittedModel:
    """A run of format 1 or 2, with the same draws of its rates and today's thresholds."""
    fit = _with_same_changes(_with_same_rate(fit))
    stored, fresh = fit.posterior, _thresholds(fit)
    changed = [
        name
        for name in _THRESHOLDS
        if name in stored
        and not (name in fresh and np.allclose(stored[name], fresh[name], _SAME, _SAME, equal_nan=True))
    ]
    added = {name: array for name, array in fresh.items() if name in changed or name not in stored}
    groups = {name: list(labels) for name, labels in fit.model.variables.groups.items()}
    posterior = stored.drop_vars([name for name in changed if name not in fresh]).assign(added)
    posterior = posterior.assign_coords(
        {name: labels for name, labels in groups.items() if name in posterior.dims}
    )
    fit.trace["posterior"] = xr.DataTree(posterior)
    notes = verified(fit.model, fit.timeline, fit.trace, fit.draws())
    if changed:
        message = (
            f"This run was saved with other values of {', '.join(changed)}, which did not agree with its model. They "
            "are corrected here, from the same draws of its rates. Its old report and summary.csv are not. "
            "If R0 had a prior, that was a prior on the old number, so fit again."
        )
        notes.append(Note("thresholds_corrected", message))
    return replace(fit, warnings=(*fit.warnings, *notes))


def _with_same_rate(fit: FittedModel) -> FittedModel:
    for name, parameter in fit.model.definition.parameters.items():
        if parameter.R0 is not None and name in fit.posterior:
            rates = Quantities(fit.model, fit.timeline)(name, fit.draws())
            if not np.allclose(rates, fit.posterior[name].to_numpy().ravel(), rtol=1e-9, atol=0):
                return replace(
                    fit, model=_with_own_rate(fit.model.to_dict(), fit.model.name, name, fit.trace)
                )
    return fit


def _solutions(fit: FittedModel) -> Iterator[Solution]:
    return simulator(fit.model, fit.timeline, chance=fit.hidden_paths()).run_in_chunks(fit.draws())


def _with_same_changes(fit: FittedModel) -> FittedModel:
    """Where a dated change gives an Rt, that number is rescaled so that it gives the rate which was stored."""
    changes = [
        (fit.timeline.time_of(change.date, name), name, f"{name}_change_{count}")
        for name, parameter in fit.model.definition.parameters.items()
        for count, change in enumerate(parameter.changes, 1)
        if change.Rt is not None and f"{name}_t" in fit.posterior
    ]
    for day, name, setting in sorted(changes):
        if day > fit.timeline.days or setting not in fit.model.variables.inputs:
            continue
        stored = fit.posterior[f"{name}_t"].isel(date=max(day, 0), drop=True)
        rates = np.concatenate([solution[name][:, max(day, 0)] for solution in _solutions(fit)])
        factors = stored / rates.reshape(stored.shape)
        if not np.allclose(factors, 1, rtol=_SAME):
            given = fit.trace["inputs"].to_dataset().get(setting, fit.model.variables.inputs[setting].value)
            fit.trace["inputs"][setting] = factors * given
    return fit


def _thresholds(fit: FittedModel) -> dict[str, xr.DataArray]:
    variables, sizes = fit.model.variables, fit.posterior.sizes
    wanted = [
        item
        for name, item in variables.results.items()
        if item.role == "headline" or name in ("Rt", BY_STRAIN, GROWTH)
    ]
    parts: dict[str, list[np.ndarray]] = {item.name: [] for item in wanted}
    for solution in _solutions(fit):
        for name, own in parts.items():
            own.append(solution.result(name))
    found = {}
    for item in wanted:
        values = np.concatenate(parts[item.name])
        values = values.reshape(sizes["chain"], sizes["draw"], *values.shape[1:])
        dates = {"date": fit.timeline.labels()} if "date" in item.dimensions else {}
        found[item.name] = xr.DataArray(values, dates, ("chain", "draw", *item.dimensions))
    return found
