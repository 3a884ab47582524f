"""`based_on`: a model file gives only what differs from another's."""

from collections.abc import Mapping
from typing import Any

from bayes_epi.model.definition import as_table

# Their entries are replaced one by one. Any other key is replaced whole.
_BY_ENTRY = ("compartments", "parameters", "expressions", "flows", "observations", "derived")


def built_on(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of a model. `false` takes away what the base has, unless that is itself true or false."""
    tables = _replaced(base, own)
    for key in _BY_ENTRY:
        if isinstance(base.get(key), Mapping) and isinstance(own.get(key), Mapping):
            tables[key] = _replaced(base[key], own[key])
    return tables


def _replaced(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for name, value in own.items():
        if value is False and name in base and not isinstance(base[name], bool):
            del merged[name]
        else:
            merged[name] = _with_description(value, base.get(name))
    return merged


def _with_description(value: Any, replaced: Any) -> Any:
    """A parameter still means what it meant."""
    if not (isinstance(replaced, Mapping) and "description" in replaced):
        return value
    return {"description": replaced["description"], **as_table(value)}
