"""Gives each name in a model its meaning, and collects the numbers and daily series that formulas need."""

import datetime
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from bayes_epi.errors import InputError, suggest
from bayes_epi.formulas.dimensions import Dimensions, joined, shape_of
from bayes_epi.formulas.expression import TIME, Node, evaluate, number, symbol, symbols_in
from bayes_epi.formulas.group_syntax import in_words
from bayes_epi.formulas.syntax import Formula
from bayes_epi.model.definition import SECTIONS, Definition
from bayes_epi.model.dependent_priors import dependent_prior
from bayes_epi.model.priors import Prior, fixed_prior, is_prior, parse_prior
from bayes_epi.model.strata import Strata, is_by_group
from bayes_epi.model.values import Day
from bayes_epi.model.variables import Variable

MAX_CHAIN = 60
# Names of results. A user's parameter with such a name is stored as NAME_parameter.
RESULT_NAMES = (
    *(
        "R0",
        "Rt",
        "herd_immunity_threshold",
        "herd_immunity_by_infection",
        "final_size",
        "final_size_by_group",
    ),
    *("chain", "draw", "date", "weekday"),
)
ANY, POSITIVE, FRACTION = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


@dataclass(frozen=True)
class Place:
    """Somewhere in a model file: in words for messages, and as the keys that lead there."""

    words: str
    path: tuple[str | int, ...]

    def at(self, *keys: str | int, words: str = "") -> "Place":
        return Place(f"{self.words}, {words or keys[0]}", (*self.path, *keys))

    def __str__(self) -> str:
        return self.words


class WalkControls(NamedTuple):
    """The names of the inputs that shape a walk."""

    sd: str
    damping: str
    persistence: str


@dataclass(frozen=True)
class WalkSignal:
    """A random walk or spline. How many steps it has depends on the days solved."""

    every: int
    smooth: bool
    steps: Variable
    controls: WalkControls
    dims: Dimensions = ()
    # For one that groups with other dates share: the day on which it begins, and one on which it has a knot.
    span: tuple[Day, Day] | None = None


@dataclass(frozen=True)
class CalendarSignal:
    """A daily series that is known once the dates are. `dynamics/signals.py` defines the kinds."""

    kind: Literal["between", "series", "day_of", "weekday", "days_before_last", "days_ahead", "confirmed"]
    place: str
    days: tuple[Day | None, ...] = ()
    # One for each of the days: a number, or an array with one for each group.
    values: tuple[Any, ...] = ()
    interpolate: bool = False
    dims: Dimensions = ()

    def interpolated(self, t: Any, times: Any) -> np.ndarray:
        """Its values at `t`, on straight lines between those at `times`, with any groups last."""
        return np.apply_along_axis(lambda values: np.interp(t, times, values), 0, np.array(self.values))


class Scope:
    """Resolves names on demand. `definers` says how to build each, and `given` overrides some."""

    def __init__(
        self,
        definition: Definition,
        source: str,
        given: Mapping[str, Node] | None = None,
        given_values: Mapping[str, Any] | None = None,
    ) -> None:
        self.definition, self.source = definition, source
        self.strata = Strata(definition, source)
        self.inputs: dict[str, Variable] = {}
        # The symbol of each input, and of each compartment.
        self.input_symbols: dict[str, Node] = {}
        self.states = {
            name: symbol(
                "state",
                name,
                joined(self.strata.named(definition.strata_of(name), self.place("compartments", name))),
            )
            for name in definition.compartments
        }
        self.signals: dict[str, WalkSignal | CalendarSignal] = {}
        self.definers: dict[str, Callable[[], Node]] = {}
        self.given = dict(given or {})
        # The numbers of any inputs that are only given.
        self._given_values = dict(given_values or {})
        self._resolved = dict(self.given)
        self._resolving: list[str] = []
        # Where each input is written.
        self.owners: dict[str, Place] = {}

    def place(self, section: str, name: str) -> Place:
        return Place(f'{self.source}, {SECTIONS[section]} "{name[:64]}"', (section, name))

    @contextmanager
    def resolving(self, name: str) -> Iterator[None]:
        if name in self._resolving:
            cycle = " -> ".join([*self._resolving[self._resolving.index(name) :], name])
            raise InputError(
                f'{self.source}, "{name}": the definitions form a cycle ({cycle}). '
                "Define one of them without the others."
            )
        if len(self._resolving) > MAX_CHAIN:
            raise self.too_long_a_chain(name)
        self._resolving.append(name)
        try:
            yield
        finally:
            self._resolving.pop()

    def too_long_a_chain(self, name: str) -> InputError:
        return InputError(
            f'{self.source}, "{name}": definitions are nested past the limit of {MAX_CHAIN} levels. '
            "List each one after those that it uses, or merge some."
        )

    def node(self, name: str) -> Node:
        if name not in self._resolved:
            with self.resolving(name):
                self._resolved[name] = self.definers[name]()
        return self._resolved[name]

    def lookup(self, formula: Formula, name: str) -> Node:
        if name == "t":
            return TIME
        if name in self.definers or name in self.given:
            return self.node(name)
        if name == "pi":
            return number(math.pi)
        if name == "days_ahead":
            return self.signal(name, CalendarSignal("days_ahead", formula.place))
        remedy = suggest(name, self.definers)
        if not remedy.startswith("Did"):
            remedy = f"Add it to [parameters]. {remedy.replace('Choose', 'Or choose')}"
        raise formula.error(f'unknown name "{name}"', remedy)

    def formula(self, text: float | str, place: Place | str) -> Node:
        if not isinstance(text, str):
            return number(text)
        formula = Formula(text, str(place))
        return formula.build(lambda name: self.lookup(formula, name))

    def _constant(self, formula: Formula, name: str) -> Node:
        node = self.lookup(formula, name)
        if any(leaf.kind != "input" for leaf in symbols_in([node])):
            raise formula.error(
                f'"{name}" is not a fixed number or a constant parameter',
                'A prior cannot change in time. Put the dependence in [expressions], as in "mean + sd * z".',
            )
        return node

    def value(self, node: Node) -> Any:
        """The value of a formula of inputs alone, and nan for any other. One by group is an array."""
        if any(leaf.kind != "input" for leaf in symbols_in([node])):
            return math.nan
        (found,) = evaluate([node], lambda leaf: self.inputs[leaf.name].value)
        return found if node.dims else float(found)

    def usual(self, leaf: Node) -> Any:
        """An input's own value, or a signal's at t = 0. Without a `start`, t = 0 comes before every date."""
        if leaf.kind == "input":
            return self.inputs[leaf.name].value if leaf.name in self.inputs else self._given_values[leaf.name]
        if leaf.kind in ("unknown", "state"):  # a rate that R0 is about to set, or one person
            return 1.0
        if leaf is TIME:
            return 0.0
        signal = self.signals[leaf.name]
        if not isinstance(signal, CalendarSignal):
            return 0.0
        times = [np.inf if day is None else self._time_of(day) for day in signal.days]
        if signal.kind == "series":
            return signal.interpolated(0, times)
        return float(times[0] <= 0 <= times[1]) if signal.kind == "between" else float(sum(times))

    def _time_of(self, day: Day) -> int:
        start = self.definition.start
        if isinstance(day, int):
            return day - start if isinstance(start, int) else day
        return (day - start).days if isinstance(start, datetime.date) else day.toordinal()

    def prior(self, text: str, place: Place | str, dims: Dimensions = (), may_depend: bool = True) -> Prior:
        written = parse_prior(text, str(place), self._constant)
        at_values, leaves = fixed_prior(written, self.value, dims), symbols_in(written.arguments.values())
        estimated = {leaf: prior for leaf in leaves if (prior := self.inputs[leaf.name].prior)}
        if estimated and not may_depend:
            raise written.formula.error(
                f'"{next(iter(estimated)).name}" is not a fixed number',
                "Here a prior takes only fixed numbers.",
            )
        return dependent_prior(written, at_values, estimated, self.value, dims) if estimated else at_values

    def require_within(self, node: Node, dims: Dimensions, place: object, what: str) -> None:
        """Refuse a formula that has more dimensions than what it is written for."""
        if extra := [dimension for dimension in node.dims if dimension not in dims]:
            remedy = f'Add it up, as in "sum(x, {extra[0].stratum})", or pick a group, as in "x[{extra[0].groups[0]}]".'
            if any(dimension.copy for dimension in extra):
                remedy = 'Multiply the matrix with @, as in "C @ (I / N)".'
            raise InputError(
                f"{place}: the formula is {in_words(node.dims)}, but {what} is {in_words(dims)}. {remedy}"
            )

    def add(self, item: Variable, place: Place, dims: Dimensions = ()) -> Node:
        if self.owners.setdefault(item.name, place) != place:
            raise InputError(
                f'{place}: it needs the name "{item.name}", which is in use. Rename one of the two.'
            )
        if dims:
            value = np.broadcast_to(item.value, shape_of(dims))
            item = replace(item, dimensions=tuple(dimension.name for dimension in dims), value=value)
        self.inputs[item.name], self.input_symbols[item.name] = item, symbol("input", item.name, dims)
        return self.input_symbols[item.name]

    def setting(
        self,
        value: Any,
        name: str,
        place: Place,
        allowed: tuple[float, float] = ANY,
        description: str = "",
        by: Dimensions = (),
    ) -> Node:
        """A number, prior or formula written in place. Numbers become inputs, so changing one compiles nothing.

        A prior is drawn, and a list has an entry, for each of the groups in `by`.
        """
        if isinstance(value, str) and not is_prior(value):
            node = self.formula(value, place)
            # An initial state is checked as a whole, with a better message.
            values = np.ravel(self.value(node)) if place.path[0] != "compartments" else ()
            if outside := [x for x in values if x < allowed[0] or x > allowed[1]]:
                raise InputError(
                    f'{place}: "{value}" is {outside[0]:g}, outside {allowed[0]:g} to {allowed[1]:g}. Correct it.'
                )
            return node
        while name in self.definers or name in RESULT_NAMES:
            name += "_"
        dims = joined(by) if isinstance(value, str) or is_by_group(value) else ()
        prior = self.prior(value, place, dims) if isinstance(value, str) else None
        if is_by_group(value):
            value = self.strata.numbers(value, by, place, counts=place.path[0] == "compartments")
        lowest, highest = prior.support if prior else (np.min(value), np.max(value))
        if lowest < allowed[0] or highest > allowed[1]:
            limits = "at least 0" if allowed == POSITIVE else f"between {allowed[0]:g} and {allowed[1]:g}"
            remedy = (
                "Use a prior that keeps to that range, such as LogNormal or Beta." if prior else "Correct it."
            )
            found = (
                f"its prior {prior} goes outside that"
                if prior
                else f"it is {lowest if lowest < allowed[0] else highest:g}"
            )
            if lowest < 0 and not prior:
                found += ", a negative number"
            raise InputError(f"{place}: it must be {limits}, but {found}. {remedy}")
        item = Variable(name, "parameter" if prior else "internal", (), description, place.path, value)
        return self.add(replace(item, value=prior.median, prior=prior) if prior else item, place, dims)

    def signal(self, name: str, signal: WalkSignal | CalendarSignal) -> Node:
        self.signals[name] = signal
        return symbol("signal", name, signal.dims)
