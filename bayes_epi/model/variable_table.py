"""The table of a model's variables: the inputs that it takes, the results that it gives, and what depends on what.

The layers after `dynamics/` know a model by this table and by its definition, and never by its equations.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.contacts import Contacts
from bayes_epi.formulas.dimensions import OTHER, OWN, filled, shape_of
from bayes_epi.formulas.expression import Node, evaluate, symbols_in
from bayes_epi.model.derived import Derived
from bayes_epi.model.equations import Equations
from bayes_epi.model.priors import Prior
from bayes_epi.model.scope import CalendarSignal, WalkSignal
from bayes_epi.model.strata_description import contacts_at_start
from bayes_epi.model.streams import WEEKDAYS
from bayes_epi.model.switches import held_rates
from bayes_epi.model.totals import Totals
from bayes_epi.model.values import NEVER, Day
from bayes_epi.model.variables import Role, Variable, element_labels
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.growth import GROWTH, LATEST_DOUBLING, LATEST_GROWTH, growth_result
from bayes_epi.thresholds.headlines import Headlines
from bayes_epi.thresholds.lag import days_to_reach
from bayes_epi.thresholds.no_r0 import DAYS
from bayes_epi.thresholds.results import Result
from bayes_epi.thresholds.strains import FIRST_COMPARTMENT, Strains


def _variable(result: Result, role: Role) -> Variable:
    return Variable(role=role, **result._asdict())


class VariableTable:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self.signals = equations.signals
        self.walks = {name: s for name, s in equations.signals.items() if isinstance(s, WalkSignal)}
        self.inputs = equations.inputs | {name: walk.steps for name, walk in self.walks.items()}
        self.totals, self._derived = Totals(equations), Derived(equations)

    @cached_property
    def input_groups(self) -> dict[str, tuple[str, ...]]:
        """The groups along each dimension that an input may have, other than those that depend on the dates."""
        strata = self._equations.strata.dimensions.values()
        return {"weekday": WEEKDAYS} | {
            d.as_copy(copy).name: d.groups for d in strata for copy in (OWN, OTHER)
        }

    @cached_property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The same for results too."""
        return self.input_groups | self._strains.groups

    @cached_property
    def _strains(self) -> Strains:
        return Strains(self.thresholds.linearised)

    @cached_property
    def results(self) -> dict[str, Variable]:
        """What is computed from the inputs, in the order of a trace. R0 is here even when it is an input too."""
        equations, found = self._equations, list(self._equations.derived.values())
        if self.has_rt:
            for name, result in self.headlines.results.items():
                found.append(
                    _variable(
                        result, "headline" if self.has_r0 and self.headlines.is_shown(name) else "internal"
                    )
                )
            found += [_variable(result, "course") for result in self._strains.results()]
        growth = growth_result(self.thresholds)
        if growth and self._names.isdisjoint([GROWTH, LATEST_GROWTH, LATEST_DOUBLING]):
            found.append(_variable(growth, "course"))
        found += self._derived.variables
        found += equations.varying.values()
        for name, stream in equations.streams.items():
            if stream.observation.weekday is True:
                effects, stack = stream.weekday_effects, partial(np.stack, axis=-1)
                found.append(
                    Variable(f"{name}_weekday", "detail", ("weekday",), formulas=effects, combine=stack)
                )
        return {variable.name: variable for variable in found}

    @property
    def named_results(self) -> list[Variable]:
        """The results that the model names under [derived]."""
        return self._derived.variables

    @property
    def thresholds(self) -> Analysis:
        """Who carries infection, and who the people are."""
        return self._equations.thresholds

    @cached_property
    def headlines(self) -> Headlines:
        return Headlines(self.thresholds, self.inputs, self._names)

    @property
    def _names(self) -> set[str]:
        """A model that has a result's name for something of its own keeps it."""
        return {*self.inputs, *self._equations.derived, *self._equations.definition.derived}

    def days_to_report(self, stream: str) -> float:
        """The mean days from an infection until it shows in a stream, at the model's own values."""
        name, equations = split_name(stream)[0], self._equations
        measured = self.thresholds.system.observed[list(equations.streams).index(name)]
        return days_to_reach(self.thresholds, measured) + equations.streams[name].mean_delay

    def dimensions_of(self, name: str) -> tuple[str, ...]:
        """The strata of a compartment, a flow or a stream."""
        equations = self._equations
        found = equations.states.get(name) or equations.totals.get(name) or equations.streams[name]
        return tuple(dimension.name for dimension in found.dims)

    def labels(self, name: str, dimensions: Iterable[str] | None = None) -> list[str]:
        """What tables call each number of a variable, or of anything else with these dimensions."""
        if dimensions is None:
            name, dimensions = self[name].label or name, self[name].dimensions
        known = self.groups if FIRST_COMPARTMENT in (dimensions := list(dimensions)) else self.input_groups
        return element_labels(name, [known[each] for each in dimensions if each in known])

    def contacts_at_start(self) -> dict[str, tuple[Contacts, float | None]]:
        """The matrices that infection depends on, each with the share of its contacts that are not returned."""
        return contacts_at_start(self._equations)

    def __getitem__(self, name: str) -> Variable:
        return self.inputs.get(name) or self.results[name]

    @property
    def has_rt(self) -> bool:
        return bool(self.thresholds.matrix)

    @property
    def has_r0(self) -> bool:
        return self.has_rt and self._equations.definition.outset

    @property
    def has_seasonal_r0(self) -> bool:
        return self.thresholds.outset.is_periodic

    @property
    def has_moving_switch(self) -> bool:
        """Whether a rate switches at a moment that depends on the state or on an estimated input."""
        levels = [switch.level for switch in held_rates(self._equations)[1]]
        return bool(self.compartments_behind(levels) or self.inputs_behind(levels) & self.priors.keys())

    def why_no_r0(self, signals: Mapping[str, Any] | None = None, days: int = DAYS) -> str | None:
        """Why R0 has no meaning, given the signals at t = 0. It is an error if R0 sets a rate."""
        if error := self._equations.r0_cannot_set(signals, days):
            raise error
        return self._equations.why_no_r0(signals, days)

    @property
    def parameters(self) -> dict[str, Variable]:
        """The inputs that have a meaning of their own."""
        return {name: item for name, item in self.inputs.items() if item.role == "parameter"}

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of every input that has one, whatever its role."""
        return {name: item.prior for name, item in self.inputs.items() if item.prior}

    @cached_property
    def nuisances(self) -> set[str]:
        """The inputs that only say how noisy the data, a flow or a walk are, or what another's prior is."""
        controls = {name for walk in self.walks.values() for name in walk.controls}
        controls |= {name for stream in self._equations.streams.values() for name in stream.nuisances}
        return controls | (self.inputs_behind_streams(chance=True) - self.inputs_behind_streams(noise=False))

    def is_estimate(self, name: str) -> bool:
        """Whether a summary lists it. A formula of fixed numbers, such as "1 / 3", is no estimate."""
        variable = self[name]
        if variable.role == "derived" and name not in self._equations.definition.derived:
            return not self.inputs_behind(variable.formulas).isdisjoint(self.priors)
        return variable.role in ("parameter", "headline", "derived")

    @cached_property
    def assumed(self) -> set[str]:
        """The inputs that are written in a table with `assumed = true`."""
        definition = self._equations.definition
        tables = {("parameters", name) for name, item in definition.parameters.items() if item.assumed}
        tables |= {("observations", name) for name, item in definition.observations.items() if item.assumed}
        return {name for name, item in self.inputs.items() if item.path[:2] in tables}

    def dated_settings(self) -> list[tuple[str, Day]]:
        """Each day that a dated change or a series names, with its place in the model file.

        A series from earlier seasons lies in the future, so the last day that it was learnt from stands for it.
        """
        equations, parameters = self._equations, self._equations.definition.parameters
        learnt = {
            str(equations.place("parameters", name)): item.earlier_seasons.until
            for name, item in parameters.items()
            if item.earlier_seasons and item.earlier_seasons.until
        }
        dated = (
            s for s in equations.signals.values() if isinstance(s, CalendarSignal) and s.place not in learnt
        )
        days = [(s.place, d) for s in dated if s.kind in ("between", "series") for d in s.days]
        return [(place, day) for place, day in (*learnt.items(), *days) if day not in (None, NEVER)]

    def formulas(self, text: str, place: str = "") -> list[Node]:
        """Those behind a stream's expected value, or else the text read as a formula."""
        equations = self._equations
        if (stream := split_name(text)[0]) in equations.streams:
            return equations.streams[stream].expected
        return [equations.formula(text, place or equations.source)]

    def compartments_behind(self, roots: Iterable[Node]) -> set[str]:
        return {leaf.name for leaf in symbols_in(roots, "state")}

    def compartments_behind_flows(self, flows: Iterable[str]) -> set[str]:
        return self.compartments_behind(self._equations.rates[name] for name in flows)

    def _at_first(self, compartments: Iterable[str]) -> np.ndarray:
        def own_value(leaf: Node) -> np.ndarray:
            value = self.inputs[leaf.name].value if leaf.kind == "input" else np.nan
            return np.broadcast_to(value, shape_of(leaf.dims))

        initial, states = (
            {name: self._equations.initial[name] for name in compartments},
            self._equations.states,
        )
        found = zip(initial.items(), evaluate(list(initial.values()), own_value), strict=True)
        return np.concatenate([filled(v, node.dims, states[name].dims).ravel() for (name, node), v in found])

    @property
    def counts_shares(self) -> bool:
        """Whether the people are shares of a population of 1, and not counted in heads."""
        people = self._at_first(filter(self.thresholds.populations.may_be_people, self._equations.initial))
        return bool(abs(people.sum() - 1) < 0.01 and people.max() < 1)

    def inputs_behind_dynamics(self) -> set[str]:
        return self.inputs_behind([*self._equations.rates.values(), *self._equations.initial.values()])

    def inputs_behind_streams(self, noise: bool = True, chance: bool = False) -> set[str]:
        """The inputs that the data can say anything about, through any chain of compartments.

        Without `noise`, only those that an expected value depends on. With `chance`, those of the flows' noise too.
        """
        equations = self._equations
        roots = [node for stream in equations.streams.values() for node in stream.expected]
        roots += [node for stream in equations.streams.values() for node in stream.noise if noise]
        reached: set[Node] = set()
        while new := set(symbols_in(roots, "state", "total")) - reached:
            reached |= new
            for leaf in new:
                if leaf.kind == "state":
                    roots += [equations.initial[leaf.name], equations.derivatives[leaf.name]]
                else:
                    roots.append(equations.rates[leaf.name])
        roots += equations.flow_noise.values() if chance else ()
        return self.with_parents(self.inputs_behind(roots)) if noise else self.inputs_behind(roots)

    def with_parents(self, names: Iterable[str]) -> set[str]:
        """Some inputs, with all those that their priors depend on."""
        found = set(names)
        while new := {parent for name in found for parent in self.inputs[name].parents} - found:
            found |= new
        return found

    @cached_property
    def hyperparameters(self) -> set[str]:
        """The inputs that only priors depend on."""
        equations = self._equations
        roots = [node for stream in equations.streams.values() for node in (*stream.expected, *stream.noise)]
        parents = {parent for item in self.inputs.values() for parent in item.parents}
        return parents - self.inputs_behind_dynamics() - self.inputs_behind(roots)

    def written_in(self, name: str) -> list[str]:
        """The inputs that a name means: all in the parameter, observation or compartment so called, or else itself."""
        paths = {key: place.path for key, place in self._equations.owners.items()}
        paths |= {key: walk.steps.path for key, walk in self.walks.items()}
        inside = [key for key, path in paths.items() if path[1:2] == (name,)]
        return inside or [name] * (name in self.inputs)

    def inputs_behind(self, roots: Iterable[Node]) -> set[str]:
        """The inputs that stand in some formulas, such as a result's."""
        leaves = symbols_in(roots, "input", "signal", "first_signal")
        walks = [leaf.name for leaf in leaves if leaf.kind != "input" and leaf.name in self.walks]
        names = [leaf.name for leaf in leaves if leaf.kind == "input"]
        return {*names, *walks, *(name for walk in walks for name in self.walks[walk].controls)}
