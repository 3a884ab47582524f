"""The `Model`: an immutable, validated model file, and the ways to derive a new one from it."""

import datetime
import inspect
import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from html import escape
from typing import Any, Self

import numpy as np
import tomli_w

from bayes_epi.bands import by_stratum, is_total, series_name, split_name
from bayes_epi.errors import InputError, require_known
from bayes_epi.formulas.dimensions import Dimensions, is_matrix
from bayes_epi.formulas.expression import symbols_in
from bayes_epi.model.assignments import assign, path_of, transmission_rate, with_group_set
from bayes_epi.model.definition import Definition, as_table
from bayes_epi.model.description import in_words
from bayes_epi.model.equations import Equations
from bayes_epi.model.intervals import durations_in, resolve_intervals
from bayes_epi.model.observation_table import Observation
from bayes_epi.model.priors import Prior
from bayes_epi.model.sources import with_files_read
from bayes_epi.model.stratify import stratified
from bayes_epi.model.validation import FORMAT, validate
from bayes_epi.model.variable_table import VariableTable
from bayes_epi.observation.likelihood import Likelihood

_DEFAULTS = {
    key: inspect.Parameter.empty if field.is_required() else field.default
    for key, field in Definition.model_fields.items()
}

_FLAT_LIST = re.compile(r"\[\n((?: +[^\[\]{}\n]+,\n)+) *\]")


class Model:
    """A compartmental model. Apart from `name`, the arguments are the keys of a model file (docs/model-file.md).

    Args:
        name: What messages and reports call it.
        format: The version of the model file's format.
        description: A sentence about it.
        data: The data set that it fits when it is given no other.
        data_from: The first date of that data set to use.
        data_to: The last date of that data set to use.
        start: The date or day number of t = 0. By default, the day before the data.
        lead: Without a `start`, how many days earlier still t = 0 is.
        window: Fit only the last so many days.
        from_count: Fit only from the row on which the first stream's running total reaches this.
        outset: Whether t = 0 is the beginning of the epidemic, so that there is an R0.
        r0_at_start: Whether R0 takes a season as it is at t = 0, and not over its whole cycle.
        step: With chance, the days in one Euler-multinomial step. By default, time is continuous.
        infected: The compartments of infected people.
        susceptible: The compartments that R0 leaves as they are.
        people: The compartments that are people, where there are also vectors or animals and that is not clear.
        covariates: The columns of the data that formulas may use.
        shared: In a joint fit, the names that have one value for all regions.
        pooled: In a joint fit, the names that vary among regions about an estimated mean.
        joint_span: Set by a joint fit: the first and last day of all its regions, which shared walks follow.
        strata: The groups of each stratum, such as age.
        compartments: Each compartment's initial value.
        parameters: Each parameter's value, prior or table.
        expressions: Named formulas.
        flows: Each flow's "from", "to" and "rate".
        moves: How people change group.
        observations: How each stream of data arises.
        derived: Formulas that every fit reports.

    >>> sir = Model(
    ...     compartments={"S": "N - 1", "I": 1, "R": 0},
    ...     parameters={"N": 763, "beta": "LogNormal(mu=0.5, sigma=0.5)", "gamma": 0.5},
    ...     flows={
    ...         "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N"},
    ...         "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    ...     },
    ...     infected=["I"],
    ...     observations={"cases": {"flow": "infection"}},
    ... )
    >>> sir.set(beta=1.5).values["beta"]
    1.5
    """

    # The keys are checked as a file's are, so that a misspelt one gets the same message.
    __signature__ = inspect.Signature(
        [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=default)
            for key, default in {"name": "model", **_DEFAULTS}.items()
        ]
    )

    def __init__(self, /, *, name: str = "model", **tables: Any) -> None:
        self._name = name
        tables, files = with_files_read(tables, name)
        self._definition = validate(resolve_intervals(tables, name), name)
        self._equations = Equations(self._definition, name)
        self.variables = VariableTable(self._equations)
        # The user's files that it was read from, which saving a result must not replace.
        self.files = tuple(files)
        self._check_initial_state()
        for name in (name for name, item in self._definition.observations.items() if item.groups):
            for stream in (stream for stream in self.streams if split_name(stream)[0] == name):
                self.variables.totals.of_stream(stream)
        for parameter, text in durations_in(tables).items():
            if self._equations.is_rate(parameter):
                bracketed = text if text.endswith(")") else f"({text})"
                raise InputError(
                    f'{name}, parameter "{parameter}": it is a rate per day, and "{text}" is a duration. '
                    f'Write "1 / {bracketed}".'
                )

    @property
    def name(self) -> str:
        return self._name

    @property
    def definition(self) -> Definition:
        return self._definition

    @property
    def equations(self) -> Equations:
        """For the code that compiles and runs a model. All other code reads `variables`."""
        return self._equations

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self._definition.compartments)

    @property
    def flows(self) -> tuple[str, ...]:
        """With one for each compartment of each move."""
        return tuple(self._equations.flows)

    @property
    def strata(self) -> dict[str, tuple[str, ...]]:
        """The groups of each stratum."""
        return dict(self._definition.strata)

    @property
    def observations(self) -> tuple[str, ...]:
        return tuple(self._definition.observations)

    @cached_property
    def streams(self) -> tuple[str, ...]:
        """The series of data that it predicts. An observation by group has several, such as `deaths[80+]`."""
        found = []
        for name, item in self._definition.observations.items():
            listed = [name if is_total(group) else series_name(name, [group]) for group in item.groups]
            found += listed or self.variables.labels(name, self.variables.dimensions_of(name))
        return tuple(found)

    @property
    def flow_observations(self) -> tuple[str, ...]:
        """Those that count events over a period. The others are levels on a day, or shares."""
        tables = self._definition.observations
        return tuple(name for name, item in tables.items() if item.flow and not item.distribution.is_share)

    @property
    def flow_streams(self) -> tuple[str, ...]:
        """Their streams."""
        flows = self.flow_observations
        return tuple(name for name in self.streams if split_name(name)[0] in flows)

    @property
    def columns(self) -> tuple[str, ...]:
        """What it reads from data: its observations, their trials and its covariates."""
        trials = (
            item.trials for item in self._definition.observations.values() if isinstance(item.trials, str)
        )
        return tuple(dict.fromkeys([*self.observations, *trials, *self._definition.covariates]))

    @property
    def counted(self) -> tuple[str, ...]:
        """The columns whose rows add up over days: flows, and the positives and trials of shares."""
        found = []
        for name, item in self._definition.observations.items():
            found += [name] if item.flow or item.distribution.is_share else []
            found += [item.trials] if isinstance(item.trials, str) else []
        return tuple(dict.fromkeys(found))

    def kinds_of(self, stream: str) -> tuple[str, ...]:
        """For a multinomial, the streams that share their trials with this one, and it too. Otherwise none."""
        name, table = split_name(stream)[0], self.observation(stream)
        if not table.distribution.is_composition:
            return ()
        among = table.among or self.variables.dimensions_of(name)[0]

        def groups(series: str) -> dict[str, str]:
            return by_stratum(split_name(series)[1], self.strata, series)

        kinds = [each for each in self.streams if split_name(each)[0] == name and among in groups(each)]
        return tuple(each for each in kinds if groups(each) | {among: ""} == groups(stream) | {among: ""})

    def observation(self, stream: str) -> Observation:
        """The table that describes a stream, whichever groups its name has."""
        return self._definition.observations[split_name(stream)[0]]

    def reporting(self, streams: Iterable[str]) -> Self:
        """A copy with only these streams. They may be any groups or bands of its observations, or their totals.

        Args:
            streams: Names such as "cases", "deaths[65+]" or "deaths[0-4, north]".

        Returns:
            The new model, or this one if nothing changes.
        """
        groups: dict[str, list[str]] = {}
        for name, labels in map(split_name, streams):
            require_known(name, self.observations, f'{self._name}: unknown stream "{name}"')
            groups.setdefault(name, []).append(", ".join(labels) or "total")
        tables = self.to_dict().get("observations", {})
        kept = {name: dict(table) for name, table in tables.items() if name in groups}
        for name, table in kept.items():
            if self.variables.dimensions_of(name) or groups[name] != ["total"]:
                table["groups"] = groups[name]
        # A derived quantity goes with any stream that it is derived from.
        gone, derived = tables.keys() - kept - {*self.names, *self.flows}, {}
        for name, text in self._definition.derived.items():
            if gone.isdisjoint(re.findall(r"\w+", text)):
                derived[name] = text
            else:
                gone.add(name)
        return self if kept == tables else self.replace(observations=kept, derived=derived)

    @property
    def names(self) -> tuple[str, ...]:
        """Every name that a formula may use."""
        return tuple(self._equations.definers)

    def likelihood(self, stream: str) -> Likelihood:
        return self.observation(stream).distribution

    def read_prior(self, text: str, place: str) -> Prior:
        """A prior whose arguments may use the model's fixed parameters."""
        return self._equations.prior(text, place, may_depend=False)

    def fixed_number(self, text: float | str, place: str) -> float:
        """The value of a formula of the model's constant parameters."""
        value = self._equations.value(self._equations.formula(text, place))
        if np.ndim(value) or not math.isfinite(value):
            raise InputError(f'{place}: "{text}" is not one constant number. Give a number.')
        return float(value)

    @property
    def default_data(self) -> str:
        """The name of the data set that the model fits when it is given no other."""
        if self._definition.data is None:
            raise InputError(
                f"{self._name} has no data of its own. Name a file or a data set after the model."
            )
        return self._definition.data

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each estimated parameter."""
        return {name: item.prior for name, item in self.variables.parameters.items() if item.prior}

    @property
    def values(self) -> dict[str, float]:
        """The value that a simulation uses for each constant parameter, with a name such as `N[0-19]` for a group's."""
        equations = self._equations
        given = {name: item.value for name, item in self.variables.parameters.items()}
        derived = {name: equations.value(*item.formulas) for name, item in equations.derived.items()}
        return {
            label: value
            for name, values in (given | derived).items()
            if not (np.isnan(values).any() or is_matrix(self._dims_of(name)))
            for label, value in zip(self.variables.labels(name), np.ravel(values).tolist(), strict=True)
        }

    def _dims_of(self, name: str) -> Dimensions:
        leaf = self._equations.input_symbols.get(name)
        return leaf.dims if leaf else ()

    def _check_initial_state(self) -> None:
        equations = self._equations
        for name, node in equations.initial.items():
            if symbols_in([node], "first_signal"):
                continue  # known only with the dates; the solver checks it
            values = np.ravel(equations.value(node))
            if wrong := [i for i, value in enumerate(values) if not 0 <= value < math.inf]:
                value, scalars = values[wrong[0]], [leaf for leaf in symbols_in([node]) if not leaf.dims]
                behind = [f"{leaf.name} = {equations.inputs[leaf.name].value:g}" for leaf in scalars]
                if node.dims:
                    behind.insert(0, self.variables.labels(name, [each.name for each in node.dims])[wrong[0]])
                raise InputError(
                    f"{equations.place('compartments', name)}: the initial value "
                    f'"{self._definition.initial_value(name)}" is {value:g}{" at " * bool(behind)}{", ".join(behind)}, '
                    "and a population cannot be negative or undefined. Correct the formula or those values."
                )

    def to_dict(self) -> dict[str, Any]:
        """The model file's contents, as a fresh dictionary that can be edited and given to `Model`."""
        tables = _plain(self._definition.model_dump(by_alias=True, exclude_defaults=True))
        for name, parameter in tables.get("parameters", {}).items():
            if list(parameter) in (["value"], ["prior"]):
                (tables["parameters"][name],) = parameter.values()
        tables.pop("format", None)
        if "covariates" in tables and not any(tables["covariates"].values()):
            tables["covariates"] = list(tables["covariates"])
        if "pooled" in tables and all(sd is True for sd in tables["pooled"].values()):
            tables["pooled"] = list(tables["pooled"])
        return {"format": FORMAT if self._definition.strata else 1, **tables}

    def to_toml(self) -> str:
        tables, after_a_table = self.to_dict(), False
        # TOML puts plain values before tables. That would reorder the parameters, and so change a seed's draws.
        for name, parameter in tables.get("parameters", {}).items():
            after_a_table |= isinstance(parameter, dict)
            tables["parameters"][name] = as_table(parameter) if after_a_table else parameter
        text = tomli_w.dumps(tables)
        # Each row of a matrix on one line. Other models keep the text that batches know them by.
        return _FLAT_LIST.sub(lambda found: f"[{_on_one_line(found[1])}]", text) if self.strata else text

    def replace(self, **tables: Any) -> Self:
        """A copy with whole keys of the model file replaced, such as `observations` or `start`.

        Args:
            **tables: Any arguments of `Model`.

        Returns:
            The new model.
        """
        return self._copy(self.to_dict() | tables)

    def _copy(self, tables: dict[str, Any]) -> Self:
        copy = type(self)(**{"name": self._name, **tables})
        copy.files = tuple(dict.fromkeys([*self.files, *copy.files]))
        return copy

    def set(self, settings: Mapping[str, Any] | None = None, /, **values: Any) -> Self:
        """A copy in which names have new values.

        A number fixes a parameter, a prior frees it, and a dictionary replaces its whole table.
        The name may also be R0, a compartment (its initial value), an expression, `start`, or a
        dotted path into the file such as `cases.likelihood` or `beta.random_walk.every`.
        A date given to a parameter that has one change is the date of that change.
        With strata, a list gives each group's value, and `susceptibility[40+]` names one group.

        Args:
            settings: Names and their new values. A dotted path can only be given here.
            **values: More of them, as keywords.

        Returns:
            The new model.
        """
        tables = self.to_dict()
        for name, value in {**(settings or {}), **values}.items():
            whole, groups = split_name(name)
            value = (
                with_group_set(self._copy(tables).equations, tables, whole, groups, value)
                if groups
                else value
            )
            assign(tables, path_of(self.variables, self._equations, whole), value, self._name)
        return self._copy(tables)

    def change(
        self,
        name: str,
        date: datetime.date | int | str,
        *,
        value: float | str | None = None,
        scale: float | str | None = None,
        Rt: float | str | None = None,
        until: datetime.date | int | str | None = None,
        max_scale: float | None = None,
        override: bool = False,
    ) -> Self:
        """A copy in which a parameter changes from a date. Give one of `value`, `scale` and `Rt`.

        Args:
            name: The parameter.
            date: The first day of the change.
            value: Its new value, as a number, a prior or a formula.
            scale: The factor by which it is multiplied.
            Rt: The reproduction number that it is set to give.
            until: The last day of the change.
            max_scale: With `Rt`, the most by which the parameter may be multiplied.
            override: Whether the change applies on top of all others, even later ones.

        Returns:
            The new model.
        """
        change = dict(
            date=date, until=until, value=value, scale=scale, Rt=Rt, max_scale=max_scale, override=override
        )
        table = self._parameter_table(name)
        return self.set({name: {**table, "changes": [*table.get("changes", ()), change]}})

    def drive(self, name: str, series: Any, interpolate: bool = False) -> Self:
        """A copy in which a parameter follows a pandas Series or a dictionary, keyed by date or day.

        Args:
            name: The parameter.
            series: Its values. The last one holds afterwards.
            interpolate: Whether it moves in a straight line between them, and not in steps.

        Returns:
            The new model.
        """
        points = [[day, value] for day, value in series.items() if not math.isnan(value)]
        return self.set({name: {**self._parameter_table(name), "series": points, "interpolate": interpolate}})

    def stratify(
        self,
        name: str,
        groups: Iterable[str],
        *,
        population: Any = None,
        contacts: Any = None,
        compartments: Iterable[str] | None = None,
        parameters: Iterable[str] | Mapping[str, Any] = (),
    ) -> Self:
        """A copy that is split by one more stratum. While the groups are alike, its totals are this model's.

        Args:
            name: The stratum, such as "age".
            groups: Its groups.
            population: Their sizes, as a list, a table by group or band, or a file. Only the shares count, and
                the total stays the model's own. By default, they are equal.
            contacts: A matrix, in any form that `read_contacts` reads, or a dictionary of them by setting.
                It is divided by its largest eigenvalue, so a transmission rate keeps its meaning and its R0.
                By default, people mix at random.
            compartments: Those to split. By default, all.
            parameters: Those that differ among the groups: names, or names with their values or a prior.

        Returns:
            The new model.
        """
        tables, files = stratified(
            self._equations, self.to_dict(), name, groups, population, contacts, compartments, parameters
        )
        model = self._copy(tables).set(parameters if isinstance(parameters, Mapping) else {})
        model.files = (*model.files, *files)
        return model

    def can_set(self, name: str) -> bool:
        """Whether `set` knows the name."""
        try:
            return bool(path_of(self.variables, self._equations, split_name(name)[0]))
        except InputError:
            return False

    def _parameter_table(self, name: str) -> dict[str, Any]:
        parameters = self._definition.parameters
        if name in self._definition.unset_covariates:
            return {}
        require_known(name, parameters, f'{self._name}: unknown parameter "{name}"')
        return as_table(self.to_dict()["parameters"][name])

    def transmission_rate(self) -> str:
        return transmission_rate(self._equations)

    def _repr_html_(self) -> str:
        from bayes_epi.model.diagram import diagram_picture

        text, diagram = f"<pre>{escape(in_words(self._equations))}</pre>", diagram_picture(self._definition)
        return f'<img alt="{diagram.alt}" src="{diagram.uri}">{text}' if diagram else text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._name, self.to_dict())

    def __repr__(self) -> str:
        return (
            f"<Model {self._name}: compartments {', '.join(self.compartments)}; "
            f"estimates {', '.join(self.priors) or 'nothing'}; streams {', '.join(self.streams) or 'none'}>"
        )


def _on_one_line(entries: str) -> str:
    return " ".join(line.strip() for line in entries.split("\n")).removesuffix(", ")


def _rebuild(name: str, tables: dict[str, Any]) -> Model:
    return Model(name=name, **tables)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
