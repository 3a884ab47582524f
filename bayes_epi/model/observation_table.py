"""An [observations.NAME] table of a model file, as an immutable record."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    create_model,
    model_validator,
)

from bayes_epi.model.values import (
    AS_IT_IS,
    Day,
    Names,
    Number,
    Numbers,
    Part,
    Setting,
    read_switch_or_setting,
)
from bayes_epi.observation.lasting_errors import AUTOCORRELATION, LASTING_SHARE, with_lasting_errors
from bayes_epi.observation.likelihood import Likelihood
from bayes_epi.observation.likelihoods import LIKELIHOODS


class Delay(Part):
    """The days from an event to its report: a named distribution, or a probability for each day from 0."""

    distribution: Literal["gamma", "lognormal"] = "gamma"
    mean: Setting | None = None
    sd: Setting | None = None
    max: int | None = Field(None, ge=1, le=365)
    probabilities: tuple[Number, ...] | None = Field(None, min_length=1, max_length=366)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one("mean", "probabilities")
        self._require_one("sd", "probabilities")
        if self.probabilities and (min(self.probabilities) < 0 or abs(sum(self.probabilities) - 1) > 0.02):
            raise ValueError(
                f"the probabilities sum to {sum(self.probabilities):.3g}. Make them non-negative, with sum 1"
            )
        return self


class Revisions(Part):
    """How complete the latest rows are. A fit learns it from the data's versions, and writes it into its model.

    Each list has an entry for the last row, the one before it, and so on. An entry may be a list by group.
    """

    # The day on which the last row ends, and the days from one row to the next.
    last: Day
    step: int = Field(ge=1)
    # The part of its final value that the row has.
    share: Numbers
    # The sd of that share's logarithm: the part that all rows have in common, and each row's own.
    common: Numbers
    own: Numbers
    # Whether a count may be revised down.
    falls: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        lists = np.array([self.share, self.common, self.own], dtype=object)
        if (
            lists.ndim not in (2, 3)
            or not lists.size
            or not all(isinstance(x, float) and x >= 0 for x in lists.flat)
        ):
            raise ValueError("share, common and own are lists of the same length, of numbers from 0")
        return self


def read_revisions(value: Any) -> Any:
    if isinstance(value, bool | Revisions):
        return value
    if not isinstance(value, Mapping):
        raise ValueError("give true to learn them from the data's versions, or false")
    return Revisions(**value)


def read_likelihood(value: Any) -> str:
    spellings = {name.replace("_", ""): name for name in LIKELIHOODS}
    name = spellings.get("".join(filter(str.isalnum, str(value).lower())))
    if name is None:
        raise ValueError(f"unknown likelihood {str(value)[:40]!r}. Choose from: {', '.join(LIKELIHOODS)}")
    return name


class _Source(Part):
    level: str | None = None
    flow: str | None = None
    likelihood: Annotated[str, PlainValidator(read_likelihood), AS_IT_IS] = "negative_binomial"


# Every likelihood's parameters are keys of an observation. They come in the middle, as saved models have them.
NOISE_KEYS: dict[str, Any] = {
    noise.name: (Setting | None, None) for likelihood in LIKELIHOODS.values() for noise in likelihood.noise
}
_SourceAndNoise: Any = create_model("_SourceAndNoise", __base__=_Source, **NOISE_KEYS)


def noise_defaults(likelihood: str) -> dict[str, Any]:
    return {noise.name: noise.default for noise in LIKELIHOODS[likelihood].noise}


class Observation(_SourceAndNoise):
    """How one stream of data arises from the model."""

    # The groups or bands that it is reported by, such as "0-4" or "total". A fit takes them from its data.
    groups: Names = ()
    # The column that has each row's trials, or their number.
    trials: Setting | None = None
    sensitivity: Setting | None = None
    specificity: Setting | None = None
    # The stratum whose groups are the kinds of a multinomial, if the stream has several.
    among: str | None = None
    reporting: Setting | None = None
    scale: Setting | None = None
    delay: Delay | None = None
    # Another name for the delay of a level.
    shedding: Delay | None = None
    weekday: bool | tuple[Number, ...] = False
    # Left unset, errors are independent unless a fit finds that they last, and then writes `true` into its model.
    autocorrelation: (
        Annotated[bool | float | str, PlainValidator(read_switch_or_setting), AS_IT_IS] | None
    ) = None
    lasting_share: Setting | None = None
    incomplete: tuple[Setting, ...] = Field((), max_length=60)
    revisions: Annotated[bool | Revisions, BeforeValidator(read_revisions)] = True
    assumed: bool = False
    description: str = ""

    @model_validator(mode="before")
    @classmethod
    def _allow_overdispersion(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.get("overdispersion") is None or "likelihood" not in given:
            return given
        wider = LIKELIHOODS[read_likelihood(given["likelihood"])].overdispersed
        return {**given, "likelihood": wider} if wider else given

    def _check_shares(self) -> None:
        likelihood = LIKELIHOODS[self.likelihood]
        is_binomial = likelihood.is_share and not likelihood.is_composition
        needs = {"trials": likelihood.is_share, "sensitivity": is_binomial, "specificity": is_binomial}
        for key, is_met in (needs | {"among": likelihood.is_composition}).items():
            if getattr(self, key) is not None and not is_met:
                taker = "multinomial" if key == "among" else "binomial or beta_binomial"
                raise ValueError(f"{self.likelihood} has no {key}. Remove it, or use the likelihood {taker}")
        if is_binomial and (self.trials is None or self.level is None):
            raise ValueError(
                f'{self.likelihood} needs a share and its denominator, as in level = "I / N" and trials = "tested"'
            )
        if isinstance(self.trials, float) and (self.trials < 1 or self.trials % 1):
            raise ValueError("trials is the name of a column of the data, or a whole number from 1")
        if likelihood.is_composition and isinstance(self.trials, str):
            raise ValueError("the trials of a multinomial are the sum of its kinds. Remove `trials`")
        if likelihood.is_share and self.incomplete:
            raise ValueError("late reports leave a share as it is. Remove `incomplete`")
        if likelihood.is_share and self.learnt:
            raise ValueError("late reports leave a share as it is. Remove `revisions`")
        if self.shedding and (self.delay or self.flow):
            raise ValueError(
                'shedding takes the place of a delay, and needs a level, as in level = "infection / N"'
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one("level", "flow")
        self._check_shares()
        own = noise_defaults(self.likelihood)
        for key in NOISE_KEYS:
            if getattr(self, key) is not None and key not in own:
                takers = " or ".join(name for name in LIKELIHOODS if key in noise_defaults(name))
                raise ValueError(f"{self.likelihood} has no {key}. Remove it, or use the likelihood {takers}")
            if key in own and own[key] is None and getattr(self, key) is None:
                raise ValueError(
                    f"{self.likelihood} needs {key}, in the units of the data: a number or a prior"
                )
        if isinstance(self.weekday, tuple) and (len(self.weekday) != 7 or min(self.weekday) <= 0):
            raise ValueError("weekday is true, or seven positive weights from Monday to Sunday")
        if self.lasting_share is not None and not self.autocorrelation:
            raise ValueError("lasting_share needs autocorrelation. Add autocorrelation = true, or remove it")
        if self.autocorrelation and not LIKELIHOODS[self.likelihood].can_last:
            takers = ", ".join(name for name, likelihood in LIKELIHOODS.items() if likelihood.can_last)
            raise ValueError(
                f"{self.likelihood} has no error that could last. For autocorrelation, use one of: {takers}"
            )
        if isinstance(self.autocorrelation, float) and self.autocorrelation == 1:
            raise ValueError(
                "an autocorrelation of 1 is an error that never changes. Give less, or true to estimate it"
            )
        return self

    @property
    def learnt(self) -> Revisions | None:
        return self.revisions if isinstance(self.revisions, Revisions) else None

    @property
    def lag(self) -> Delay | None:
        return self.delay or self.shedding

    @property
    def noise(self) -> dict[str, float | str]:
        """The likelihood's parameters in order, with defaults filled in."""
        defaults = noise_defaults(self.likelihood)
        if self.autocorrelation is True:
            defaults |= {"autocorrelation": AUTOCORRELATION, "lasting_share": LASTING_SHARE}
        elif self.autocorrelation:
            defaults |= {"autocorrelation": None, "lasting_share": 1.0}
        given = {key: getattr(self, key) for key in defaults}
        return {
            key: defaults[key] if value is None or value is True else value for key, value in given.items()
        }

    @property
    def distribution(self) -> Likelihood:
        """Its likelihood, with the errors that last if it has any."""
        plain = LIKELIHOODS[self.likelihood]
        return with_lasting_errors(plain) if self.autocorrelation else plain
