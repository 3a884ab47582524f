"""Writes into a model what the data's versions say of its streams' latest rows."""

from typing import Any

import numpy as np

from bayes_epi.errors import Note
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.series import Data
from bayes_epi.series.calendar import format_days
from bayes_epi.series.completeness import Completeness, few_revisions
from bayes_epi.series.data import series_among
from bayes_epi.series.past_revisions import completeness_of
from bayes_epi.series.pooled_revisions import shrunk

# On the log scale: a row that is expected to move less than this, and every older one, is final.
_SETTLED = 0.003


def with_revisions(model: Model, data: Data) -> tuple[Model, list[Note]]:
    """What was learnt from other data is dropped, since it was about other rows."""
    changes: dict[str, Any] = {}
    notes = []
    for name, table in model.definition.observations.items():
        if table.revisions is False or table.distribution.is_share:
            continue
        every = {
            series: completeness_of(data.reported[series]) for series in series_among(model.streams, [name])
        }
        found = {series: own for series, own in every.items() if own}
        evidence = max((own.evidence for own in found.values()), default=0)
        learnt = _table(model, found, data.dated) if evidence else None
        if learnt or table.learnt:
            changes[f"{name}.revisions"] = learnt or True
        if learnt and table.incomplete:
            changes[f"{name}.incomplete"] = ()
            message = (
                f'"{name}": `incomplete` is replaced by what the past revisions show. '
                f"To keep it, give {option('set', {f'{name}.revisions': False})}."
            )
            notes.append(Note("incomplete_replaced", message))
        if found:
            notes += few_revisions(name, evidence)
    return model.set(changes) if changes else model, notes


def _table(model: Model, found: dict[str, Completeness], dated: bool) -> dict[str, Any] | None:
    """None if every row is final."""
    newest = max(found.values(), key=lambda own: own.last_day)
    found = {series: own for series, own in found.items() if own.step == newest.step}
    by_series = np.array([_by_age(own, newest) for own in shrunk(list(found.values()))])
    lists = by_series[0]
    if len(found) > 1:
        # Each of the model's groups is revised like the series that count it, or else like their average.
        weights = np.array([model.variables.totals.of_stream(series)[0] for series in found]) + 1e-9
        lists = np.tensordot(by_series, weights / weights.sum(axis=0), (0, 0))
    movement = np.abs(np.log(lists[0])) + np.hypot(lists[1], lists[2])
    rows = 1 + np.nonzero(movement > _SETTLED)[0].max(initial=-1)
    if not rows:
        return None
    return {
        "last": format_days([newest.last_day], dated)[0],
        "step": newest.step,
        **dict(zip(("share", "common", "own"), lists[:, :rows].round(5).tolist(), strict=True)),
        "falls": any(own.falls for own in found.values()),
    }


def _by_age(own: Completeness, newest: Completeness) -> np.ndarray:
    """The share and its two spreads, counted back from the newest row of any group."""
    lists = np.array([own.share, own.common_spread, own.own_spread])
    behind = round((newest.last_day - own.last_day) / own.step)
    return lists[:, np.maximum(np.arange(len(own.share)) - behind, 0)]
