"""What a quantity is, in words, for the title of its plot."""

import re
import textwrap

from bayes_epi.bands import split_name
from bayes_epi.drawing.numbers import title_of
from bayes_epi.model import Model

_USUAL = {
    "Rt_latest": "Rt on the latest day that the data show",
    "icu": "Patients in intensive care",
    "ventilator": "Patients on ventilators",
}


def plain_title(model: Model, name: str, width: int = 46) -> str:
    """From the model's own description, if it has one. Any groups follow in brackets."""
    base, groups = split_name(name)
    if base in model.compartments and base not in model.observations:
        text = f"People in {base}"
    else:
        text = _meaning(model, base) or _USUAL.get(base) or title_of(base)
    if text == base:
        return name
    return textwrap.fill(text, width, max_lines=2, placeholder="…") + (
        f" [{', '.join(groups)}]" if groups else ""
    )


def parameter_behind(model: Model, name: str) -> str:
    """The name in the model file of what varies in time, or else the name itself."""
    base = split_name(name)[0]
    result = model.variables.results.get(base)
    if result is None or result.role != "course":
        return base
    return next(
        (own for own in (*model.definition.parameters, *model.definition.derived) if base == f"{own}_t"), base
    )


def _meaning(model: Model, base: str) -> str:
    definition, own = model.definition, parameter_behind(model, base)
    if base in model.observations or own == "R0":
        return ""
    if own in definition.derived:
        return own.replace("_", " ").capitalize()
    item = definition.parameters.get(own) or model.variables.inputs.get(own)
    # What follows a colon or a semicolon is a remark.
    first = re.split("[;:] ", item.description if item else "")[0].replace("`", "")
    return first[:1].upper() + first[1:] if first else f"{own} over time" if own != base else ""
