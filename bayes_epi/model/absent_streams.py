"""A model may offer shares and wastewater. To data without them, it is the model that never had them.

So offering one more changes no seeded result, and no batch has to start again.
Likewise, a walk between streams is left out for data that have only one.
"""

import re
from collections.abc import Iterable

from bayes_epi.bands import split_name
from bayes_epi.model.model import Model


def _words(*tables: object) -> set[str]:
    return set(re.findall(r"\w+", repr(tables)))


def without_absent_streams(model: Model, streams: Iterable[str]) -> Model:
    """Without the shares and wastewater that are not among `streams`, and the parameters that only they use."""
    present = {split_name(name)[0] for name in streams}
    absent = [
        name
        for name, item in model.definition.observations.items()
        if name not in present and (item.distribution.is_share or item.shedding)
    ]
    tables = model.to_dict()
    if not absent or _words(tables.get("derived")).intersection(absent):
        return model
    observations, parameters = tables.pop("observations"), tables.pop("parameters", {})
    theirs = _words([observations.pop(name) for name in absent])
    others = _words(tables, observations, list(parameters.values()))
    kept = {name: table for name, table in parameters.items() if name in others or name not in theirs}
    return model.replace(observations=observations, parameters=kept)


def without_idle_walks(model: Model, streams: Iterable[str]) -> Model:
    """With one stream, a drift in its ratio to the others looks just like a drift in transmission."""
    parameters = model.definition.parameters
    idle = [
        name for name, item in parameters.items() if item.random_walk and item.random_walk.between_streams
    ]
    if not idle or len({split_name(name)[0] for name in streams}) > 1:
        return model
    tables = model.to_dict()["parameters"]
    for name in idle:
        del tables[name]["random_walk"]
    return model.replace(parameters=tables)
