"""One origin of a backtest in which all regions are fitted in one posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_epi.errors import InputError, Note
from bayes_epi.forecasting import backtest
from bayes_epi.forecasting.ensemble import member_names
from bayes_epi.forecasting.origins import Origin, prepare_origins, until_origin
from bayes_epi.inference.fitting import estimate
from bayes_epi.inference.joint import JointProblem, learnt_together, total_among
from bayes_epi.inference.settings import Settings
from bayes_epi.model import Model
from bayes_epi.series import Data

# Half as many as usual, or with dozens of regions they would take as long as the fit.
_PATHS = 2000


def adds_up(model: Model, stream: str) -> bool:
    """Whether a stream is a number of people, so that its total over regions means something."""
    likelihood = model.likelihood(stream)
    return not likelihood.is_share and (likelihood.counts or model.observation(stream).flow is not None)


def joint_origin(
    regions: Mapping[str, tuple[Sequence[Model], Data]],
    date: object,
    days: int,
    weekly: bool | None,
    aggregate: bool,
    score: Sequence[str],
    method: str,
    settings: Settings,
) -> tuple[dict[str, backtest.AtOrigin | str], pd.DataFrame]:
    """Each region's result, or why it has none at this origin; and the quantiles of the totals over them.

    A region has several models in an ensemble, and each of them is fitted to all the regions together.
    """
    results: dict[str, backtest.AtOrigin | str] = {}
    origins, notes = dict[str, list[Origin]](), dict[str, list[Note]]()
    for name, (models, data) in regions.items():
        try:
            prepared = [
                prepare_origins(each, data, [date], days, weekly, aggregate, score, learn=False)
                for each in models
            ]
            for (origin,), _ in prepared:
                origin.problem.check_likelihoods()
        except InputError as error:
            results[name] = str(error)
        else:
            origins[name] = [origin for (origin,), _ in prepared]
            notes[name] = [note for _, own in prepared for note in own]
    if not origins:
        return results, pd.DataFrame()
    first = next(iter(origins.values()))
    settings, names = (
        backtest.settings_at(settings, first[0].day),
        member_names([each.problem.model for each in first]),
    )
    members = [
        _joint_refits({name: own[index] for name, own in origins.items()}, method, settings)
        for index in range(len(names))
    ]
    totals = dict[str, list[np.ndarray]]()
    whole = total_among({name: own[0].problem for name, own in origins.items()})
    added = [whole] if whole else list(regions)
    for name, (origin, *_) in origins.items():
        refits = [member[name] for member in members]
        results[name] = backtest.at_origin(
            dict(zip(names, refits, strict=True)), {}, notes[name], _of_region(settings, name)
        )
        for stream, values in backtest.pooled_paths(refits).items() if name in added else ():
            if adds_up(origin.problem.model, stream) and np.array_equal(origin.targets, first[0].targets):
                totals.setdefault(stream, []).append(values)
    sums = {stream: np.sum(each, axis=0) for stream, each in totals.items() if len(each) == len(added)}
    table = (
        backtest.quantile_table(first[0], {backtest.MODEL: backtest.quantiles_of(sums)})
        if sums
        else pd.DataFrame()
    )
    return results, table


def _of_region(settings: Settings, name: str) -> Settings:
    return replace(settings, seed=int(settings.rng(f"region {name}").integers(2**63)))


def _joint_refits(
    origins: Mapping[str, Origin], method: str, settings: Settings
) -> dict[str, backtest.Refit]:
    clock = backtest.Clock()
    learnt = learnt_together({name: origin.problem for name, origin in origins.items()})
    problems = {
        name: until_origin(learnt[name], origin.problem.source[1], origin.day)
        for name, origin in origins.items()
        if origin.problem.source
    }
    joint, found = estimate(JointProblem.of(problems), method, settings)
    row, refits = backtest.refit_row(next(iter(origins.values())), found, clock), {}
    for (name, inputs), part in zip(
        joint.split(found.inputs, settings.rng("unseen")).items(), joint.parts, strict=True
    ):
        origin = replace(origins[name], problem=part.problem)
        paths, notes = backtest.future_paths(origin, inputs, _of_region(settings, name), _PATHS)
        refits[name] = backtest.Refit(origin, paths, row, [*joint.notes, *notes])
    return refits
