"""The tables of a model file, as immutable records. docs/model-file.md describes each key."""

import datetime
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WrapValidator,
    model_validator,
)

from bayes_epi.bands import split_name
from bayes_epi.model.observation_table import Observation
from bayes_epi.model.priors import is_prior
from bayes_epi.model.values import (
    AS_IT_IS,
    MAX_STRATA,
    Day,
    Names,
    Number,
    Numbers,
    Part,
    Setting,
    SettingByGroup,
    read_date_or_setting,
    read_names,
    read_setting_by_group,
    read_switch_or_setting,
)


class Walk(Part):
    """A random walk with knots `every` so many days. It moves its parameter on the scale of its link.

    trend = damping * trend + sd * step, and level = persistence * level + trend, from zero at t = 0.
    """

    every: int = Field(7, ge=1, le=40_000)
    sd: Setting = "HalfNormal(sigma=0.2)"
    damping: Setting = 0.0
    persistence: Setting = 1.0
    step: str = "Normal(mu=0, sigma=1)"
    # The strata whose groups each have a walk of their own. By default, those of its parameter.
    by: Names | None = None
    # The sd of a second walk like it, which the regions of a joint fit have in common.
    common_sd: Setting | None = None
    # It says how streams drift apart, so a fit to a single stream leaves it out.
    between_streams: bool = False


class Season(Part):
    """Adds amplitude * cos(2 pi (t - peak) / period) on the scale of the link."""

    amplitude: Setting = "HalfNormal(sigma=0.3)"
    peak: Annotated[float | str | datetime.date, PlainValidator(read_date_or_setting), AS_IT_IS]
    period: Setting = 365.25


class ChangePoint(Part):
    """A smooth change by the factor `scale`, over about `width` days, on an estimated day."""

    between: tuple[Day, Day]
    scale: Setting = "LogNormal(mu=0, sigma=1)"
    width: Setting = 4.0


class Change(Part):
    """From `date` (to `until`, inclusive) the parameter has a new value, is scaled, or yields an Rt."""

    date: Day
    until: Day | None = None
    value: SettingByGroup | None = None
    scale: SettingByGroup | None = None
    Rt: Setting | None = None
    # Holding Rt above 1 takes an ever higher rate as susceptibles run out. This limits the factor.
    max_scale: Number | None = None
    # Applies on top of the other changes, even later ones, as a scenario's do.
    override: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one("value", "scale", "Rt")
        if type(self.until) is type(self.date) and self.until < self.date:  # type: ignore[operator]
            raise ValueError(f"it ends on {self.until}, before it begins on {self.date}. Correct one of them")
        if self.max_scale is not None and self.Rt is None:
            raise ValueError("max_scale limits a change by Rt. Give Rt, or remove it")
        return self


class EarlierSeasons(Part):
    """What a parameter becomes if the data reach back over a whole season. Its texts may use the word `peak`."""

    # The stream to learn from. By default, the first that has a season.
    of: str | None = None
    value: Setting | None = None
    prior: str | None = None
    # It follows the usual daily growth rate for the time of year, this many days before the stream does.
    growth_lead: Setting | None = None
    # Set by a fit: the last day that it learnt from. It is not learnt again.
    until: Day | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one("value", "prior", "growth_lead")
        return self


def _in_order_of_days(series: tuple[tuple[Any, float], ...]) -> tuple[tuple[Any, float], ...]:
    days = [day for day, _ in series]
    if len(set(map(type, days))) > 1 or len(set(days)) < len(days):
        raise ValueError("it repeats a day, or mixes dates and day numbers. List each day once")
    return tuple(sorted(series, key=lambda point: point[0]))


def as_table(parameter: Any) -> Any:
    """A parameter's table, from that or from its short form: a number, a prior or a formula."""
    if isinstance(parameter, Mapping):
        return parameter
    return {"prior" if isinstance(parameter, str) and is_prior(parameter) else "value": parameter}


class Parameter(Part):
    """A fixed or estimated quantity, and the ways in which it varies in time."""

    by: Names = ()
    # The stratum that it is the contact matrix of, or the population of.
    contacts: str | None = None
    population: str | None = None
    # A matrix's own groups, if they are not the stratum's.
    groups: Names = ()
    balance: bool = False
    # What a population is scaled to add up to.
    total: Annotated[Number, Field(gt=0)] | None = None
    value: SettingByGroup | None = None
    prior: str | None = None
    R0: Setting | None = None
    bounds: tuple[Number, Number] | None = None
    description: str = ""
    required: bool = False
    # The data are not expected to tell it, so no warning says that they do not.
    assumed: bool = False
    # Its value in scenarios, if it stands for a change that forecasts expect and that scenarios must state.
    in_scenarios: Number | None = None
    link: Literal["log", "logit", "identity"] = "log"
    random_walk: Walk | None = None
    spline: Walk | None = None
    season: Season | None = None
    change_point: ChangePoint | None = None
    series: Annotated[tuple[tuple[Day, Numbers], ...], AfterValidator(_in_order_of_days)] = ()
    interpolate: bool = False
    changes: tuple[Change, ...] = ()
    earlier_seasons: EarlierSeasons | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_short_form(cls, given: Any) -> Any:
        return given if isinstance(given, Parameter) else as_table(given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.value is None and self.prior is None and self.R0 is None and not (self.bounds or self.series):
            raise ValueError("give a value, a prior, bounds, an R0 or a series")
        if self.R0 is not None and (self.prior is not None or self.value is not None):
            raise ValueError("it has an R0, which sets it, and also a prior or a value. Keep one")
        if self.in_scenarios is not None and (self.R0 is not None or isinstance(self.value, str)):
            raise ValueError("in_scenarios replaces a number or a prior, and this is computed. Remove it")
        if self.bounds and not self.bounds[0] < self.bounds[1]:
            raise ValueError("the lower bound is not below the upper. Write bounds = [lower, upper]")
        if sum(map(bool, (self.by, self.contacts, self.population))) > 1:
            raise ValueError("give only one of by, contacts and population")
        for key, needed in (("groups", "contacts"), ("balance", "contacts")):
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f'{key} needs {needed} = "STRATUM". Add that, or remove it')
        if self.total and not (self.population or self.by):
            raise ValueError('total needs population = "STRATUM". Add that, or remove it')
        if self.R0 is not None and (self.by or self.contacts or self.population):
            raise ValueError(
                "R0 sets one number for all groups. Multiply it by another parameter that has `by`"
            )
        return self


class Compartment(Part):
    """The long form of a compartment: its initial value, and the strata that split it. By default, all do."""

    by: Names | None = None
    value: SettingByGroup


def _read_compartment(given: Any, table: Callable[[Any], Compartment]) -> Any:
    return table(given) if isinstance(given, Mapping | Compartment) else read_setting_by_group(given)


def _write_compartment(given: Any) -> Any:
    return given.model_dump(exclude_defaults=True) if isinstance(given, Compartment) else given


# A `Compartment`, or only its value.
if TYPE_CHECKING:
    Initial = Any
else:
    Initial = Annotated[Compartment, WrapValidator(_read_compartment), PlainSerializer(_write_compartment)]


class Flow(Part):
    """People moving at `rate` a day. Without a source they arrive; without a target they leave."""

    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    from_group: Names = ()
    to_group: Names = ()
    rate: Setting
    # A matrix, or a formula of one. The rate for each person of the source is then averaged over their contacts.
    mixing: str | None = None
    # With chance, the sd of gamma white noise on the rate, in days to the power 1/2.
    noise: Setting | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_groups_from_ends(cls, given: Any) -> Any:
        """`to = "S[0-4]"` is short for `to = "S"` and `to_group = "0-4"`."""
        for end in ("from", "to") if isinstance(given, Mapping) else ():
            name, groups = split_name(str(given.get(end)))
            given = {**given, end: name, f"{end}_group": groups} if groups else given
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.source == self.target and self.from_group == self.to_group:
            raise ValueError('give "from", "to", or both with two different compartments')
        if (self.source is None and (self.from_group or self.mixing)) or (
            self.target is None and self.to_group
        ):
            raise ValueError('from_group and mixing need "from", and to_group needs "to". Add it')
        return self


class Move(Part):
    """People who change group and keep their compartment, at `per_person` a day each.

    They go `from` one group `to` another; or from row to column, if the rate is a matrix; or else to the next group.
    """

    along: str
    source: Names = Field((), alias="from", max_length=1)
    target: Names = Field((), alias="to", max_length=1)
    per_person: Setting
    # By default, all that the stratum splits.
    compartments: Names = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.source) != bool(self.target) or (self.source and self.source == self.target):
            raise ValueError('give "from" and "to" with two different groups, or neither')
        return self


class Covariate(Part):
    """A column of the data that formulas may use: how days without a value are filled, and what follows the last."""

    gaps: Literal["error", "previous", "interpolate"] = "error"
    future: Literal["last", "last week"] | Number = "last"


def _as_tables(names: Any) -> Any:
    return {name: {} for name in read_names(names)} if isinstance(names, str | list | tuple) else names


def _with_usual_sds(names: Any) -> Any:
    return dict.fromkeys(read_names(names), True) if isinstance(names, str | list | tuple) else names


# How far the regions differ: an sd, its prior, or true for the usual prior.
Spread = Annotated[bool | float | str, PlainValidator(read_switch_or_setting), AS_IT_IS]

# The tables of named things, and what one entry of each is called.
SECTIONS = {
    "compartments": "compartment",
    "parameters": "parameter",
    "expressions": "expression",
    "flows": "flow",
    "moves": "move",
    "observations": "observation",
    "derived": "derived quantity",
}


class Definition(Part):
    """A whole model file."""

    format: int = 1
    description: str = ""
    data: str | None = None
    data_from: Day | None = None
    data_to: Day | None = None
    start: Day | None = None
    lead: int = Field(0, ge=0, le=365)
    window: int | None = Field(None, ge=1)
    from_count: int | None = Field(None, ge=1)
    outset: bool = True
    r0_at_start: bool = False
    # With chance, the days in one Euler-multinomial step. Without it, time is continuous.
    step: Annotated[Number, Field(ge=0.001, le=1)] | None = None
    infected: tuple[str, ...] = ()
    susceptible: tuple[str, ...] = ()
    people: tuple[str, ...] = ()
    covariates: Annotated[Mapping[str, Covariate], BeforeValidator(_as_tables)] = Field({}, max_length=100)
    shared: Names = ()
    pooled: Annotated[Mapping[str, Spread], BeforeValidator(_with_usual_sds)] = Field({}, max_length=200)
    joint_span: tuple[Day, Day] | None = None
    strata: Mapping[str, Names] = Field({}, max_length=MAX_STRATA)
    compartments: Mapping[str, Initial] = Field(min_length=1, max_length=500)
    parameters: Mapping[str, Parameter] = Field({}, max_length=2000)
    expressions: Mapping[str, Setting] = Field({}, max_length=2000)
    flows: Mapping[str, Flow] = Field(min_length=1, max_length=2000)
    moves: Mapping[str, Move] = Field({}, max_length=100)
    observations: Mapping[str, Observation] = Field({}, max_length=2500)
    derived: Mapping[str, str] = Field({}, max_length=200)

    @property
    def unset_covariates(self) -> list[str]:
        """A covariate is a parameter whose series a fit takes from its data. These have no values yet."""
        return [name for name in self.covariates if name not in self.parameters]

    def initial_value(self, compartment: str) -> Any:
        given = self.compartments[compartment]
        return given.value if isinstance(given, Compartment) else given

    def strata_of(self, compartment: str) -> tuple[str, ...]:
        given = self.compartments[compartment]
        return given.by if isinstance(given, Compartment) and given.by is not None else tuple(self.strata)
