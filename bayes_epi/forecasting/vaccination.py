"""Adds a campaign's flows to a model. `rollout.py` says who is vaccinated when."""

from typing import Any

import numpy as np

from bayes_epi.errors import InputError, require_known
from bayes_epi.forecasting.group_names import base_of, labels_of
from bayes_epi.forecasting.rollout import roll_out
from bayes_epi.forecasting.scenario_file import Vaccination
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.model import Model

_HAZARD = (
    "where(t > {begin} and t < {end}, "
    "{efficacy} * {pace} / max(1 - {efficacy} * {pace} * (t - {begin}), 1e-6), 0)"
)


def vaccinate(
    fit: FittedModel, model: Model, plan: Vaccination, first: int, last: int | None, place: str
) -> Model:
    """One dose each, which protects fully with probability `efficacy` and else not at all.

    With a share c of a group dosed, 1 - efficacy * c of it is still unprotected. Its susceptibles therefore leave
    at the rate efficacy * c' / (1 - efficacy * c) per person, and no number of doses can take more than there are.
    """
    tables, definition = model.to_dict(), model.definition
    thresholds = model.variables.thresholds

    def unused(name: str) -> str:
        taken = (*model.names, *model.flows, *model.observations, *model.strata)
        return unused(f"{name}_") if name in taken else name

    sources, target = _susceptible(model, plan, place), plan.target or unused("Protected")
    rollout = roll_out(fit, plan, sources, 1e9 if last is None else last - first + 1, place)
    if not plan.target:
        kept = [
            stratum
            for stratum in model.strata
            if all(
                stratum in definition.strata_of(base_of(name))
                and stratum not in labels_of(name, model.strata)
                for name in sources
            )
        ]
        tables["compartments"][target] = {"by": kept, "value": 0} if model.strata else 0
    begin = first - 1 + plan.delay + rollout.wait
    numbers: dict[str, Any] = {"efficacy": rollout.efficacy, "pace": rollout.pace}
    numbers |= {"begin": begin, "end": begin + rollout.length}
    names = {key: unused(f"vaccine_{key}") for key in numbers}
    for key, value in numbers.items():
        by_group = {"by": list(rollout.strata), "value": np.asarray(value).tolist()}
        tables.setdefault("parameters", {})[names[key]] = by_group if np.ndim(value) else by_group["value"]
    for count, source in enumerate(sources):
        name = base_of(source)
        flow = {"from": source, "to": target, "rate": f"{name} * {_HAZARD.format(**names)}"}
        tables["flows"][unused(f"vaccination_{name}" + f"_{count}" * (name != source))] = flow
    # The new flows must not change who the people are, what R0 means, or the rate that it sets.
    tables["people"] = list(thresholds.people)
    if homes := thresholds.homes:
        tables["susceptible"] = [
            name for name in model.compartments if name not in (*homes, *thresholds.carriers)
        ]
    try:
        vaccinated = Model(name=model.name, **tables)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    _check(model, vaccinated, names["efficacy"], place)
    counted = model.variables.compartments_behind_flows(thresholds.roles.infections) & set(thresholds.people)
    others = counted - {*map(base_of, sources), *thresholds.carriers}
    if others and plan.target is None and not plan.source:
        raise InputError(
            f"{place}: infection depends on {', '.join(sorted(others))}, so a new compartment would fall out of "
            f'the population. Say where the protected go, as in to = "{min(others)}".'
        )
    return vaccinated


def _check(model: Model, vaccinated: Model, efficacy_name: str, place: str) -> None:
    after = vaccinated.values
    for name, value in model.values.items():
        if not np.isclose(after.get(name, value), value, rtol=1e-9, atol=0):
            raise InputError(
                f'{place}: these flows would change the fitted {name}. Choose another "to", or leave it out.'
            )
    efficacy = vaccinated.variables.inputs.get(efficacy_name)
    if efficacy and efficacy.prior and not 0 <= efficacy.prior.support[0] < efficacy.prior.support[1] <= 1:
        raise InputError(f"{place}: the prior of efficacy goes outside 0 to 1. Use a Beta.")


def _susceptible(model: Model, plan: Vaccination, place: str) -> list[str]:
    at_risk = model.variables.thresholds.at_risk
    given = [plan.source] if isinstance(plan.source, str) else list(plan.source)
    for name in map(base_of, (*given, *([plan.target] if plan.target else []))):
        require_known(name, model.compartments, f'{place}: unknown compartment "{name}"')
    sources = [name for name in dict.fromkeys(given or at_risk) if name != plan.target]
    if not sources:
        raise InputError(
            f'{place}: it is not clear who is vaccinated. Name the compartment, as in from = "S".'
        )
    if not given and plan.target and base_of(plan.target) != plan.target:
        raise InputError(
            f'{place}: "to" names a group, so "from" must name the one that people leave, as in from = "S[none]".'
        )
    return sources
