"""A model's definition, checked and resolved into formulas of inputs, signals, states and time."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_epi.errors import InputError, suggest
from bayes_epi.formulas.across_groups import spread
from bayes_epi.formulas.dimensions import is_matrix, joined, size_of
from bayes_epi.formulas.expression import ONE, ZERO, Node, in_order, substitute, symbol, symbols_in
from bayes_epi.formulas.group_syntax import in_words
from bayes_epi.formulas.proportion import degree
from bayes_epi.formulas.syntax import KEYWORDS, NAME
from bayes_epi.formulas.transfers import Transfer
from bayes_epi.model.definition import SECTIONS, Definition, Flow, Parameter
from bayes_epi.model.priors import Prior, is_prior
from bayes_epi.model.scope import ANY, POSITIVE, RESULT_NAMES, CalendarSignal, Place, Scope, WalkSignal
from bayes_epi.model.strata import is_by_group
from bayes_epi.model.streams import build_stream
from bayes_epi.model.transfers import flow_rate, flow_transfer, move_transfers, moved_compartments
from bayes_epi.model.variables import Variable
from bayes_epi.model.variation import change_point_day, vary
from bayes_epi.thresholds import next_generation, no_r0
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.cycles import at_start
from bayes_epi.thresholds.system import System

MAX_OPERATIONS = 20_000
# Each group of each compartment and of each flow is one number to solve for.
MAX_SOLVED = 8000
MAX_IN_ONE_FORMULA = 1_000_000


class Equations(Scope):
    """Everything that the solver and the reports need to know of a model, and no numbers of days."""

    def __init__(
        self,
        definition: Definition,
        source: str,
        given: Mapping[str, Node] | None = None,
        given_values: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(definition, source, given, given_values)
        self._check_names()
        self._check_size(sum(size_of(state.dims) for state in self.states.values()), "compartments")
        self._initial: dict[str, Node] = {}
        # Parameters that are reported although they are computed, such as a beta that comes from R0.
        self.derived: dict[str, Variable] = {}
        # Parameters that vary in time, as NAME_t.
        self.varying: dict[str, Variable] = {}
        # If R0 sets a rate, the same equations with that rate left unknown.
        self._before_r0: Equations | None = None
        for name in definition.compartments:
            self.definers[name] = partial(self.states.__getitem__, name)
        for name, parameter in definition.parameters.items():
            self.definers[name] = partial(self._parameter, name, parameter)
        for name in definition.unset_covariates:
            self.definers[name] = partial(self._placeholder, name)
        for name, text in definition.expressions.items():
            place = self.place("expressions", name)
            self.definers[name] = partial(self._formula_or_number, text, f"{name}_value", place, ANY)
        for name, flow in definition.flows.items():
            self.definers[name] = partial(self._rate, name, flow)
        try:
            self._build()
        except RecursionError:
            raise self.too_long_a_chain("expressions") from None

    def _build(self) -> None:
        for name in self.definers:
            self.node(name)
        self.initial = {name: self._initial_value(name) for name in self.definition.compartments}
        self.flows = {name: flow_transfer(self, name, flow) for name, flow in self.definition.flows.items()}
        self.flows |= self._moves()
        self.rates = {name: flow.rate for name, flow in self.flows.items()}
        self.totals = {name: symbol("total", name, flow.dims) for name, flow in self.flows.items()}
        self.flow_noise = {
            name: self._flow_noise(name, flow.noise)
            for name, flow in self.definition.flows.items()
            if flow.noise is not None
        }
        solved = [*self.states.values(), *self.totals.values()]
        self._check_size(sum(size_of(each.dims) for each in solved), "compartments and flows")
        self.streams = {
            name: build_stream(self, name, o, self.totals) for name, o in self.definition.observations.items()
        }
        for name in self.definition.derived.keys() & self.inputs:
            raise InputError(f"{self.place('derived', name)}: a setting has this name. Choose another.")
        for name, signal in self.signals.items():
            if isinstance(signal, WalkSignal) and name in self.inputs:
                raise InputError(
                    f"{self.place('parameters', name)}: a walk's steps have this name. Choose another."
                )
        if self.definition.susceptible and not self.thresholds.roles.naive:
            raise self._wrongly_susceptible()
        if missing := self.thresholds.roles.unlisted_infectious():
            raise InputError(
                f'{self.place("flows", missing[0])}: "{missing[1]}" drives infection, and R0 would leave it out. '
                "Add it to `infected`."
            )
        operations = in_order(self.rates.values())
        largest = max((node.dims for node in operations), key=size_of)
        if size_of(largest) > MAX_IN_ONE_FORMULA:
            raise InputError(
                f"{self.source}: a formula that is {in_words(largest)} has {size_of(largest):,} terms, and the limit "
                f"is {MAX_IN_ONE_FORMULA:,}. Apply one matrix at a time, as in C @ (D @ x), or merge groups."
            )
        if (size := len(operations)) > MAX_OPERATIONS:
            raise InputError(
                f"{self.source}: the flows take {size:,} operations and the limit is {MAX_OPERATIONS:,}. "
                "Merge compartments or simplify the rates."
            )

    def _check_size(self, size: int, what: str) -> None:
        if size > MAX_SOLVED:
            raise InputError(
                f"{self.source}: its {what} have {size:,} groups in all, and the limit is {MAX_SOLVED:,}. "
                "Merge groups, or split some compartments by fewer strata, as in R = { by = [], value = 0 }."
            )

    def _check_names(self) -> None:
        definition, kinds = self.definition, dict[str, str]()
        for section, kind in SECTIONS.items():
            for name in (
                *getattr(definition, section),
                *definition.unset_covariates * (section == "parameters"),
            ):
                place = self.place(section, name)
                if not NAME.fullmatch(name) or len(name) > 64:
                    raise InputError(
                        f"{place}: this is not a name. Use up to 64 letters, digits and _, not starting with a digit."
                    )
                if name in ("t", *KEYWORDS) or (kind != "parameter" and name in ("date", "chain", "draw")):
                    raise InputError(f"{place}: the name is reserved. Choose another.")
                if name == "Rt" and kind in ("compartment", "flow"):
                    raise InputError(
                        f"{place}: the name is reserved for the reproduction number. Choose another."
                    )
                if section == "derived" and name in RESULT_NAMES:
                    raise InputError(f"{place}: every fit has a result of this name. Choose another.")
                if kind != "observation" and kinds.setdefault(name, kind) != kind:
                    raise InputError(f"{place}: a {kinds[name]} has the same name. Rename one of the two.")
        ends = [
            (str(self.place("flows", n)), end)
            for n, f in definition.flows.items()
            for end in (f.source, f.target)
        ]
        listed = [
            (f"{self.source}, {k}", name)
            for k in ("infected", "susceptible", "people")
            for name in getattr(definition, k)
        ]
        for where, end in [*ends, *listed]:
            if end is not None and end not in definition.compartments:
                raise InputError(
                    f'{where}: unknown compartment "{end}". {suggest(end, definition.compartments)}'
                )
        if set(definition.susceptible) & set(definition.infected):
            raise self._wrongly_susceptible()
        if len(set(definition.infected)) < len(definition.infected):
            raise InputError(f"{self.source}, infected: a compartment is repeated. List each once.")
        if sum(parameter.R0 is not None for parameter in definition.parameters.values()) > 1:
            raise InputError(
                f"{self.source}, [parameters]: two parameters are set by R0. "
                "Keep one, and write the other as a multiple of it in [expressions]."
            )

    def _wrongly_susceptible(self) -> InputError:
        return InputError(
            f"{self.source}, susceptible: list compartments that can be infected, and none that is."
        )

    def _formula_or_number(
        self, text: float | str, name: str, place: Place, allowed: tuple[float, float]
    ) -> Node:
        return (
            self.formula(text, place) if isinstance(text, str) else self.setting(text, name, place, allowed)
        )

    def _placeholder(self, name: str) -> Node:
        """For a covariate, until a fit gives it values."""
        return self.add(Variable(name, "internal", value=1.0), self.place("parameters", name))

    def _rate(self, name: str, flow: Flow) -> Node:
        place = replace(self.place("flows", name), path=("flows", name, "rate"))
        return flow_rate(
            self, flow, self._formula_or_number(flow.rate, f"{name}_rate", place, POSITIVE), place
        )

    def _flow_noise(self, name: str, sd: float | str) -> Node:
        place = self.place("flows", name).at("noise")
        node = self.setting(sd, f"{name}_noise", place, POSITIVE, f"white noise on {name}")
        self.require_within(node, self.flows[name].dims, place, "the flow")
        return node

    def _moves(self) -> dict[str, Transfer]:
        found: dict[str, Transfer] = {}
        for name, move in self.definition.moves.items():
            place = replace(self.place("moves", name), path=("moves", name, "per_person"))
            for flow in moved_compartments(self.definition, name):
                if flow in self.definers or flow in found:
                    raise InputError(
                        f'{place}: it needs the name "{flow}", which is in use. Rename one of the two.'
                    )
            per_person = self.setting(move.per_person, f"{name}_per_person", place, POSITIVE)
            found |= move_transfers(self, name, move, per_person)
        return found

    def _initial_value(self, name: str) -> Node:
        """In an initial value, a compartment's name means its own initial value, and t is 0."""
        if name not in self._initial:
            with self.resolving(f"{name}(0)"):
                text, place = self.definition.initial_value(name), self.place("compartments", name)
                if text is not self.definition.compartments[name]:
                    place = replace(place, path=(*place.path, "value"))
                by = self.strata.named(self.definition.strata_of(name), place)
                node = self.setting(text, f"{name}_initial", place, POSITIVE, f"{name} at t = 0", by)
                self.require_within(node, by, place, name)
                others = {state: self._initial_value(state.name) for state in symbols_in([node], "state")}
                (self._initial[name],) = substitute([node], {**others, **at_start([node])})
        return self._initial[name]

    def _parameter(self, name: str, parameter: Parameter) -> Node:
        place = self.place("parameters", name)
        label = f"{name}_parameter" if name in RESULT_NAMES else name
        reported = Variable(label, "derived", (), parameter.description, place.path)
        if f"{name} base" in self.given:
            base = self.given[f"{name} base"]
            parameter = parameter.model_copy(update={"series": (), "changes": ()})
        elif parameter.R0 is not None:
            as_r0 = parameter.model_copy(update={"description": "basic reproduction number"})
            r0 = self._input("R0", parameter.R0, None, as_r0, replace(place, path=(*place.path, "R0")))
            base = r0 / self._reproduction_number_at_one(name, at_outset=True)
            self.derived[label] = replace(reported, formulas=(base,))
        else:
            base = self._input(label, parameter.value, parameter.prior, parameter, place)
            if base.kind != "input" and not symbols_in([base], "state", "time", "signal"):
                self._report(self.derived, reported, base)
        node = vary(
            self, label, place, base, parameter, lambda rt: rt / self._reproduction_number_at_one(name)
        )
        if node is not base:
            self._report(
                self.varying, replace(reported, name=f"{label}_t", role="course", dimensions=("date",)), node
            )
        if parameter.change_point:
            prefix = f"{label}_change_point"
            day = change_point_day(self, prefix, parameter.change_point, place.at("change_point"))
            self.derived[f"{prefix}_day"] = Variable(f"{prefix}_day", "derived", formulas=(day,))
        return node

    @staticmethod
    def _report(results: dict[str, Variable], result: Variable, node: Node) -> None:
        """A matrix for every draw would be too much to keep."""
        if not is_matrix(node.dims):
            dimensions = (*result.dimensions, *(dimension.name for dimension in node.dims))
            results[result.name] = replace(result, dimensions=dimensions, formulas=(node,))

    def _input(self, name: str, value: Any, text: str | None, parameter: Parameter, place: Place) -> Node:
        dims = joined(self.strata.of_parameter(parameter, place))
        if isinstance(value, str) and text is None and is_prior(value):
            value, text = None, value
        if isinstance(value, str):
            if text is not None or parameter.bounds:
                raise InputError(
                    f"{place}: the value of an estimated parameter must be a number. Correct it."
                )
            node = self.formula(value, place)
            self.require_within(node, dims or node.dims, place, name)
            return spread(node, dims)
        bounds = parameter.bounds
        prior = self.prior(text, place, dims) if text is not None else None
        if prior is None and bounds:
            prior = Prior("Uniform", {"lower": bounds[0], "upper": bounds[1]})
        is_given = value is not None
        if not is_given:
            value = prior.median if prior else parameter.series[0][1]
        if is_by_group(value) or (parameter.total and not prior):
            value = self.strata.values_of(name, parameter, value, place)
        if bounds and not is_given:
            value = np.where((bounds[0] <= value) & (value <= bounds[1]), value, sum(bounds) / 2)[()]
        for limits, what in ((prior.support if text and prior else None, "prior"), (bounds, "bounds")):
            if limits and (outside := [x for x in np.ravel(value) if not limits[0] <= x <= limits[1]]):
                raise InputError(
                    f"{place}: the value {outside[0]:g} is outside its {what}, {limits[0]:g} to {limits[1]:g}. "
                    f"Change the value or the {what}."
                )
        value = value if dims else float(value)
        item = Variable(name, "parameter", (), parameter.description, place.path, value, prior, bounds)
        return self.add(item, place, dims)

    def _matrix_at_one(self, name: str, at_outset: bool) -> tuple["Equations", next_generation.Matrix | None]:
        """The next-generation matrix with a parameter at 1, or None unless it is proportional to that one."""
        unknown = symbol("unknown", name)
        trial = Equations(
            self.definition, self.source, {**self.given, f"{name} base" if at_outset else name: unknown}
        )
        matrix = trial.thresholds.outset.matrix if at_outset else trial.thresholds.matrix
        proportional = degree([entry for row in matrix for entry in row], {unknown}) == 1
        return trial, next_generation.at_state(matrix, {unknown: ONE}) if proportional else None

    def is_rate(self, name: str) -> bool:
        """Whether some flow is proportional to an input, as recovery is to a recovery rate."""
        return name in self.input_symbols and any(
            degree([rate], {self.input_symbols[name]}) == 1 for rate in self.rates.values()
        )

    def scales_r0(self, name: str) -> bool:
        """Whether R0 is proportional to a parameter, as it is to a transmission rate."""
        if self.node(name).dims:
            return False
        try:
            return self._matrix_at_one(name, at_outset=True)[1] is not None
        except InputError:  # a prior or a delay needs its number
            return False

    def _reproduction_number_at_one(self, name: str, at_outset: bool = False) -> Node:
        """The divisor that turns a wanted R0 or Rt into the parameter's value."""
        place = self.place("parameters", name)
        if self.strata.of_parameter(self.definition.parameters[name], place):
            raise InputError(
                f"{place}: Rt sets one number for all groups. Change a parameter that has no strata."
            )
        trial, matrix = self._matrix_at_one(name, at_outset)
        if at_outset:
            self._before_r0 = trial
        if matrix is None:
            raise (at_outset and self.r0_cannot_set()) or InputError(
                f"{place}: R0 is not proportional to it, so R0 cannot set it. Check `infected`, and choose a "
                f"rate that multiplies every route of infection (write the other routes as multiples of {name})."
            )
        radius = next_generation.spectral_radius(matrix)
        if radius is None:
            raise InputError(
                f"{place}: infections begin in {len(matrix)} compartments, and R0 can set a rate for at most "
                f"{next_generation.MAX_TYPES_IN_FORMULA}. Write the groups as [strata], which have no such limit."
            )
        for leaf in symbols_in([radius], "input"):
            self.inputs.setdefault(leaf.name, trial.inputs[leaf.name])
            self.input_symbols.setdefault(leaf.name, leaf)
        if at_outset and (self.value(radius) <= 0 or self.value(radius) > 1e200):
            raise self.r0_cannot_set() or InputError(
                f"{place}: R0 is 0 or infinite whatever its value, so R0 cannot set it. Check that infection is "
                f"proportional to the infected and that they recover, or give {name} itself a value or a prior."
            )
        return radius

    @cached_property
    def derivatives(self) -> dict[str, Node]:
        """The right-hand side: each compartment's inflows less its outflows."""
        derivatives = dict.fromkeys(self.initial, ZERO)
        for flow in self.flows.values():
            if flow.target:
                derivatives[flow.target] += flow.arriving
        for flow in self.flows.values():
            if flow.source:
                derivatives[flow.source] -= flow.leaving
        return derivatives

    @cached_property
    def thresholds(self) -> Analysis:
        """Who carries infection, who the people are, and the next-generation matrix."""
        definition = self.definition
        by_rate = {leaf: self.rates[name] for name, leaf in self.totals.items()}
        system = System(
            source=self.source,
            states=self.states,
            initial=self.initial,
            flows=self.flows,
            infected=definition.infected,
            susceptible=definition.susceptible,
            people=definition.people,
            observed=tuple(substitute([stream.signal for stream in self.streams.values()], by_rate)),
            r0_at_start=definition.r0_at_start,
            usual=self.usual,
            quantiles={
                self.input_symbols[n]: item.prior.quantile for n, item in self.inputs.items() if item.prior
            },
            later={
                symbol("signal", name, signal.dims): np.max(signal.values or [1.0], axis=0)
                for name, signal in self.signals.items()
                if isinstance(signal, CalendarSignal) and signal.kind in ("between", "series")
            },
        )
        return Analysis(system)

    @property
    def r0_needs_dates(self) -> bool:
        """Whether R0 depends on the day that a fit takes for t = 0. It does not on when a lone season peaks."""
        outset = self.thresholds.outset
        signals = [self.signals[leaf.name] for leaf in symbols_in(outset.formulas, "first_signal")]
        dated = [signal for signal in signals if isinstance(signal, CalendarSignal)]
        if any(signal.kind != "day_of" for signal in dated):
            return True
        by_date = sum(isinstance(signal.days[0], datetime.date) for signal in dated)
        has_start = isinstance(self.definition.start, datetime.date)
        return not has_start and 0 < by_date < max(outset.cycles.count, len(dated))

    def why_no_r0(self, signals: Mapping[str, Any] | None = None, days: int = no_r0.DAYS) -> str | None:
        """Why R0 has no meaning, if it has none. A rate that R0 sets would then be infinite, so it is left at 1."""
        analysis = (self._before_r0 or self).thresholds
        return no_r0.why_no_r0(analysis.roles, analysis.outset, signals, days) if analysis.matrix else None

    def r0_cannot_set(
        self, signals: Mapping[str, Any] | None = None, days: int = no_r0.DAYS
    ) -> InputError | None:
        """The error for a rate that is set by an R0 without meaning."""
        for name, parameter in self.definition.parameters.items():
            if parameter.R0 is not None and self._before_r0 and (reason := self.why_no_r0(signals, days)):
                return InputError(
                    f"{self.place('parameters', name)}: R0 cannot set it. {reason} "
                    f"Or give {name} itself a value or a prior."
                )
        return None
