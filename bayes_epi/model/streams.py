"""The observation process of each stream, as formulas.

The expected report for a day is (`signal`, spread over later days by the delay) times `factor`.
A row of a flow is the sum of those over its period, and a row of a level is the one on its date.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_epi.errors import InputError, suggest
from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.calculus import pullback
from bayes_epi.formulas.dimensions import Dimensions, is_matrix, joined, without
from bayes_epi.formulas.expression import (
    ONE,
    ZERO,
    Node,
    apply,
    evaluate,
    symbols_in,
    total,
)
from bayes_epi.formulas.syntax import Formula
from bayes_epi.model.late_reports import late_reports
from bayes_epi.model.observation_table import Delay, Observation
from bayes_epi.model.priors import Prior
from bayes_epi.model.scope import ANY, FRACTION, POSITIVE, CalendarSignal, Place, Scope
from bayes_epi.model.transfers import moved_compartments
from bayes_epi.model.variables import Variable
from bayes_epi.observation.delays import delay_coefficients, delay_reach

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# Wide enough for a Sunday with a quarter of the usual reports.
_WEEKDAY_PRIOR = Prior("Normal", {"mu": 0.0, "sigma": 0.7})
_MAX_DELAY = 365


@dataclass(frozen=True)
class Stream:
    observation: Observation
    signal: Node
    factor: Node
    # The part of the factor that comes from the day of the week and from late reports.
    calendar: Node
    # The likelihood's parameters, in its own order.
    noise: tuple[Node, ...]
    delay_coefficients: tuple[Node, Node]
    longest_delay: int
    # At the model's own values.
    mean_delay: float
    weekday_effects: tuple[Node, ...]
    # Inputs of its expected value that are only noise, so that least squares leaves them alone.
    nuisances: tuple[str, ...] = ()

    @property
    def expected(self) -> list[Node]:
        """The formulas that its expected value depends on."""
        return [self.signal, self.factor, *self.delay_coefficients]

    @property
    def dims(self) -> Dimensions:
        return joined(*(node.dims for node in self.expected))


def build_stream(scope: Scope, name: str, observation: Observation, totals: Mapping[str, Node]) -> Stream:
    place = scope.place("observations", name)
    signal = (
        _flow_total(scope, observation.flow, place, totals)
        if observation.flow
        else scope.formula(observation.level or "", place)
    )
    if is_matrix(signal.dims):
        scope.require_within(signal, joined(scope.strata.dimensions.values()), place, "a stream")
    if observation.reporting is not None:
        signal *= scope.setting(
            observation.reporting, f"{name}_reporting", place.at("reporting"), FRACTION, "share reported"
        )
    if observation.sensitivity is not None or observation.specificity is not None:
        signal = _as_tested(scope, name, observation, place, signal)
    effects = _weekday_effects(scope, name, observation, place)
    factor = (
        _pick(scope.signal("weekday", CalendarSignal("weekday", str(place))), effects) if effects else ONE
    )
    if observation.incomplete:
        shares = [
            scope.setting(
                share, f"{name}_incomplete_{age}", place.at("incomplete", age), FRACTION, "share already in"
            )
            for age, share in enumerate(observation.incomplete)
        ]
        age = scope.signal(f"{name}_age", CalendarSignal("days_before_last", name))
        factor *= _pick(age, tuple(shares))
    noise = []
    for parameter in observation.distribution.noise:
        key, value = parameter.name, observation.noise[parameter.name]
        if value == 0 and parameter.kind == "positive":
            raise InputError(f"{place}: {key} is 0. Make it positive, or use a likelihood without it.")
        allowed = {"positive": POSITIVE, "share": FRACTION, "signed": ANY}[parameter.kind]
        noise.append(
            scope.setting(value, f"{name}_{key}", place.at(key), allowed, f"{parameter.meaning} in {name}")
        )
    nuisances, keys = [], [parameter.name for parameter in observation.distribution.noise]
    if "outliers" in keys:
        noise[keys.index("outliers")] *= scope.signal(
            f"{name}_row_is_confirmed", CalendarSignal("confirmed", name)
        )
    if observation.learnt:
        is_overdispersed = "overdispersion" in keys
        late = late_reports(scope, name, observation.learnt, place, signal.dims, is_overdispersed)
        factor *= late.factor
        nuisances.append(late.input)
        if is_overdispersed:
            noise[keys.index("overdispersion")] += late.variance
    calendar = factor
    if observation.scale is not None:
        factor *= scope.setting(
            observation.scale, f"{name}_scale", place.at("scale"), POSITIVE, f"scale of {name}"
        )
    key = "shedding" if observation.shedding else "delay"
    coefficients, longest, mean = _delay(scope, f"{name}_{key}", observation.lag, place.at(key))
    for node in (factor, *noise, *coefficients):
        scope.require_within(node, signal.dims, place, "what the stream measures")
    if observation.distribution.is_composition:
        _check_kinds(signal.dims, observation.among, place)
    return Stream(
        observation,
        signal,
        factor,
        calendar,
        tuple(noise),
        coefficients,
        longest,
        mean,
        effects,
        tuple(nuisances),
    )


def _as_tested(scope: Scope, name: str, observation: Observation, place: Place, share: Node) -> Node:
    """The share that tests positive, rightly or wrongly."""
    sensitivity, specificity = (
        ONE
        if given is None
        else scope.setting(given, f"{name}_{key}", place.at(key), FRACTION, f"{key} of the test")
        for key, given in (("sensitivity", observation.sensitivity), ("specificity", observation.specificity))
    )
    return sensitivity * share + (1 - specificity) * (1 - share)


def _check_kinds(dims: Dimensions, among: str | None, place: Place) -> None:
    strata = [dimension.stratum for dimension in dims]
    if not strata:
        raise InputError(
            f"{place}: a multinomial needs a level or flow by a stratum, such as strain. For two kinds without one, "
            'use binomial, as in level = "I2 / (I1 + I2)".'
        )
    if among not in strata and (among or len(strata) > 1):
        raise InputError(
            f'{place}: say which of {", ".join(strata)} has the kinds, as in among = "{strata[-1]}".'
        )


def _flow_total(scope: Scope, text: str, place: Place, flows: Mapping[str, Node]) -> Node:
    formula = Formula(text, str(place))

    def resolve(name: str) -> Node:
        if name in flows:
            return flows[name]
        if name in scope.definition.moves:
            parts = [flows[each] for each in moved_compartments(scope.definition, name)]
            common = [
                dimension for dimension in parts[0].dims if all(dimension in part.dims for part in parts)
            ]
            return total(sum_over(part, without(part.dims, common)) for part in parts)
        if name in scope.definers:
            return scope.node(name)
        raise formula.error(f'unknown flow "{name}"', suggest(name, flows))

    node = formula.build(resolve)
    if not symbols_in([node], "total"):
        raise formula.error(
            "no flow is named",
            f"Use `level` for a compartment or a rate, or name a flow: {', '.join(flows)}.",
        )
    slopes = pullback([node], [ONE])
    if symbols_in([slopes.get(flow, ZERO) for flow in symbols_in([node], "total")], "total"):
        raise formula.error(
            "it is no weighted sum of flows, so it has no total over days", "Use `level` for a ratio."
        )
    return node


def _pick(index: Node, options: tuple[Node, ...]) -> Node:
    """options[index], and 1 for any other index."""
    node = ONE
    for position, option in enumerate(options):
        node = apply("where", apply("equal", index, position), option, node)
    return node


def _weekday_effects(scope: Scope, name: str, observation: Observation, place: Place) -> tuple[Node, ...]:
    """Seven factors with mean 1, so that they move reports within a week without adding any."""
    if observation.weekday is False:
        return ()
    weights = []
    for position, day in enumerate(WEEKDAYS):
        item = Variable(f"{name}_log_weight_{day}", "effect", prior=_WEEKDAY_PRIOR)
        if observation.weekday is not True:
            item = Variable(item.name, "internal", value=math.log(observation.weekday[position]))
        weights.append(apply("exp", scope.add(item, place)))
    return tuple(weight * (7 / total(weights)) for weight in weights)


def _delay(
    scope: Scope, name: str, delay: Delay | None, place: Place
) -> tuple[tuple[Node, Node], int, float]:
    """Its coefficients, its longest lag and its mean."""
    if delay is None or delay.mean is None or delay.sd is None:
        chances = delay.probabilities if delay and delay.probabilities else [1.0]
        return (ZERO, ZERO), len(chances) - 1, float(np.average(range(len(chances)), weights=chances))
    mean = scope.setting(delay.mean, f"{name}_mean", place.at("mean"), POSITIVE, "mean delay, days")
    sd = scope.setting(delay.sd, f"{name}_sd", place.at("sd"), POSITIVE, "sd of the delay, days")
    if symbols_in([mean, sd], "state", "time", "signal", "unknown"):
        raise InputError(f"{place}: the delay changes in time. Use constant parameters for its mean and sd.")
    means, sds = np.ravel(scope.value(mean)), np.ravel(scope.value(sd))
    if not (np.all((means > 0) & (means <= _MAX_DELAY)) and np.all((sds >= 0.2) & (sds <= _MAX_DELAY))):
        raise InputError(
            f"{place}: the mean must be from 0 to 365 days, and sd from 0.2. For an exact delay "
            "give a probability for each day, as in probabilities = [0, 0, 1]."
        )

    def high(leaf: Node) -> np.ndarray:
        item = scope.inputs[leaf.name]
        return np.maximum(item.prior.quantile(0.975), item.value) if item.prior else item.value

    high_mean, high_sd = (float(each.max()) for each in evaluate([mean, sd], high))
    reach = max(delay_reach(delay.distribution, centre, high_sd) for centre in (means.min(), high_mean))
    longest = delay.max or math.ceil(min(max(reach, 1), _MAX_DELAY))
    return delay_coefficients(delay.distribution, mean, sd), longest, float(means.mean())
