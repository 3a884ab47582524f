"""What a sensitivity analysis varies, and what it measures."""

import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.dynamics import Solution
from bayes_epi.errors import InputError, require_known, suggest
from bayes_epi.formulas.expression import Node
from bayes_epi.formulas.syntax import NAME
from bayes_epi.inference.elements import Element, elements_of
from bayes_epi.inference.quantities import signals_at_start
from bayes_epi.inference.r0_notes import withheld
from bayes_epi.keywords import option
from bayes_epi.model import Model, Prior
from bayes_epi.model.priors import is_prior
from bayes_epi.model.variables import Draws, Variable
from bayes_epi.thresholds.headlines import BY_INFECTION, FINAL_SIZES, HEADLINES, HOST_R0
from bayes_epi.thresholds.no_r0 import DAYS
from bayes_epi.thresholds.remarks import remarks

# Names, or for each name a (low, high) range, a prior, or None for the default.
Vary = Mapping[str, tuple[float, float] | str | None] | Iterable[str]
DEFAULT_FACTOR = 2.0
AS_FACTOR = ", as a factor on every group"
_SUMMARY = re.compile(r"(total|peak|peak_day)\s*\((.*)\)", re.DOTALL)
_REPRODUCTION = (*HEADLINES, HOST_R0, BY_INFECTION, "Rt")


@dataclass(frozen=True)
class Outcome:
    """A quantity by day, or its `total`, `peak` or `peak_day` up to each day."""

    text: str
    summary: str
    quantity: str

    @classmethod
    def read(cls, text: str, model: Model) -> Self:
        match = _SUMMARY.fullmatch(text.strip())
        outcome = cls(text, *((match[1], match[2].strip()) if match else ("", text.strip())))
        if outcome.whole in _REPRODUCTION and not model.variables.has_rt:
            raise InputError(f"{model.name}: {outcome.quantity} needs new infections. Fill in `infected`.")
        outcome.nodes(model)  # an unknown name is refused before anything is solved
        return outcome

    @property
    def whole(self) -> str:
        """The quantity without its groups, if it is a name such as `ICU[65+]`."""
        name = split_name(self.quantity)[0]
        return name if NAME.fullmatch(name) else self.quantity

    def is_stream(self, model: Model) -> bool:
        return self.whole in model.observations

    def nodes(self, model: Model) -> list[Node]:
        """The formulas that it depends on, beside the flows."""
        if self.whole in _REPRODUCTION and not self.is_stream(model):
            return []
        return model.variables.formulas(self.whole, f"{model.name}, output")

    def values(self, solution: Solution, times: np.ndarray) -> np.ndarray:
        """As (draws, times). The solution has a row for every day of each stream that is an outcome."""
        name, shape = self.quantity, (len(solution), solution.timeline.days + 1)
        if self.is_stream(solution.model):
            reported = solution.expected()[name]
            daily = np.pad(reported, ((0, 0), (shape[1] - reported.shape[1], 0)))  # no flow by t = 0
        elif self.whole in _REPRODUCTION:
            if name != "Rt":
                _require_r0(solution, name)
            daily = np.broadcast_to(_result(solution, name).reshape(len(solution), -1), shape)
        else:
            daily = solution[name]
        summaries = {
            "": lambda part: part[:, -1],
            "total": lambda part: part[:, 1:].sum(axis=1),
            "peak": lambda part: part.max(axis=1),
            "peak_day": lambda part: part.argmax(axis=1),
        }
        values = np.column_stack([summaries[self.summary](daily[:, : t + 1]) for t in times])
        return np.where(solution.solved[:, None], values, np.nan)


def _result(solution: Solution, name: str) -> np.ndarray:
    model = solution.model
    if name in model.variables.results:
        return solution.result(name)
    if name in _REPRODUCTION:
        remark = remarks(model.variables.headlines).get(name, "")
        raise InputError(f'{model.name}, output "{name}": this model has no such result. {remark}'.strip())
    by_group = elements_of(model, model.variables.results.keys() & {FINAL_SIZES})
    require_known(name, [*_REPRODUCTION, *by_group], f'{model.name}: unknown output "{name}"')
    return by_group[name].of({FINAL_SIZES: solution.result(FINAL_SIZES)})


def _require_r0(solution: Solution, name: str) -> None:
    model, timeline = solution.model, solution.timeline
    if reason := model.variables.why_no_r0(signals_at_start(model, timeline), max(timeline.days, DAYS)):
        raise InputError(f'{model.name}, output "{name}": {reason}')
    if cause := withheld(model, timeline, {}).get(name):
        raise InputError(f'{model.name}, output "{name}": it is withheld. {cause}')


def usual_outcomes(model: Model) -> list[str]:
    """The total of each stream that counts events and the level of the others; or else every compartment."""
    streams = [f"total({name})" if model.observation(name).flow else name for name in model.observations]
    return streams or list(model.compartments)


def influential(model: Model, outcomes: Iterable[Outcome]) -> list[str]:
    """The parameters of the system and of the outcomes. Those of the noise alone are not among them."""
    behind = model.variables.inputs_behind_dynamics()
    behind |= model.variables.inputs_behind(node for outcome in outcomes for node in outcome.nodes(model))
    return [name for name in model.variables.parameters if name in behind]


def chosen(model: Model, vary: Vary) -> dict[str, Any]:
    """`vary` as a dictionary, with every name checked."""
    names = (
        dict(vary) if isinstance(vary, Mapping) else dict.fromkeys([vary] if isinstance(vary, str) else vary)
    )
    known = list(model.variables.parameters)
    for label in (label for label in names if split_name(label)[0] in known and label not in known):
        groups = model.variables.labels(split_name(label)[0])
        require_known(label, groups, f'{model.name}: unknown group in "{label}"')
    for name in (split_name(label)[0] for label in names):
        if name in model.variables.inputs and name not in model.variables.walks:
            continue
        if name in model.definition.parameters:
            raise InputError(
                f'{model.name}: "{name}" is computed from other parameters. Vary those ({", ".join(known[:12])}), '
                f"or make it a number first, with {option('set', {name: 'VALUE'})}."
            )
        raise InputError(f'{model.name}: unknown parameter "{name}". {suggest(name, known)}')
    return names


@dataclass(frozen=True)
class Varied:
    """One input of the analysis: a number, one group's number, or a factor on all the groups of a parameter."""

    name: str
    index: tuple[int, ...]
    prior: Prior
    is_factor: bool = False

    def __str__(self) -> str:
        return f"{self.prior}{AS_FACTOR * self.is_factor}"


def as_draws(model: Model, varied: Mapping[str, Varied], columns: Mapping[str, np.ndarray]) -> Draws:
    """The parameters that these values of the inputs give. A factor applies to a group that is varied, too."""
    draws: dict[str, np.ndarray] = {}
    for label, each in sorted(varied.items(), key=lambda item: item[1].is_factor):
        value, column = np.asarray(model.variables.inputs[each.name].value, float), columns[label]
        own = draws.setdefault(each.name, np.repeat(value[None], len(column), axis=0))
        if each.is_factor:
            own *= column.reshape(-1, *[1] * value.ndim)
        else:
            Element(each.name, each.index, None).of(draws)[:] = column
    return draws


def is_matrix(model: Model, name: str) -> bool:
    parameter = model.definition.parameters.get(name)
    return bool(parameter and parameter.contacts)


def distributions(
    model: Model, outcomes: Iterable[Outcome], vary: Vary | None, factor: float | None
) -> dict[str, Varied]:
    """What is varied, and what each is drawn from.

    A parameter with a prior for each group is varied group by group. Any other by group is scaled as a whole.
    """
    if factor is not None and not (isinstance(factor, numbers.Real) and 1 < factor <= 1e6):
        raise InputError(
            f"factor is {factor!r}. Give a number above 1: 2 means from half to twice each value."
        )
    inputs = model.variables.inputs
    if vary:
        names = chosen(model, vary)
    else:
        candidates = influential(model, outcomes)
        estimated = [name for name in candidates if inputs[name].prior]
        names = dict.fromkeys(estimated or [name for name in candidates if np.any(inputs[name].value)])
    if not names:
        raise InputError(f"{model.name}: there is no parameter to vary. Name the rates in [parameters].")
    found = {}
    for label, given in names.items():
        item = inputs[split_name(label)[0]]
        has_own_priors = given is None and factor is None and item.prior and not is_matrix(model, item.name)
        if label == item.name and item.dimensions and not has_own_priors:
            prior = _distribution(model, replace(item, value=1.0, prior=None), given, factor)
            if given is None and item.prior and not item.bounds and np.max(item.value) > 0:
                # A share stays a share.
                upper = min(prior.support[1], item.prior.support[1] / np.max(item.value))
                prior = Prior("Uniform", {"lower": prior.support[0], "upper": float(upper)})
            found[label] = Varied(item.name, (), prior, is_factor=True)
            continue
        for own, element in elements_of(model, [item.name]).items():
            if label in (own, item.name):
                one = replace(
                    item, name=own, value=float(element.of({item.name: item.value})), prior=element.prior
                )
                found[own] = Varied(item.name, element.index, _distribution(model, one, given, factor))
    return found


def _distribution(model: Model, item: Variable, given: Any, factor: float | None) -> Prior:
    place = f'{model.name}, range of "{item.name}"'
    if isinstance(given, str) and is_prior(given):
        return model.read_prior(given, place)
    if given is None and item.prior and factor is None:
        return item.prior
    if given is None:
        factor = factor or DEFAULT_FACTOR
        given = sorted([item.value / factor, item.value * factor])
        if item.prior and item.bounds is None:  # a share stays a share
            given = np.clip(given, *item.prior.support).tolist()
    try:
        low, high = map(float, () if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"{place}: {given!r} is not a range. Give LOW:HIGH, or a prior.") from None
    if not -np.inf < low < high < np.inf:
        raise InputError(f"{place}: {low:g} to {high:g} is not a range. Give a low end below a high one.")
    return Prior("Uniform", {"lower": low, "upper": high})
