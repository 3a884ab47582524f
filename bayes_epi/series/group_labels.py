"""From the labels in a file to the people that they stand for, and from those to the name of a series.

Every label becomes a `Band`, so that one test of overlap serves ages, named groups and totals alike. Named
groups get numbers above any age, and labels for people of unknown group get numbers below zero.
"""

import math
import re
from collections.abc import Mapping, Sequence

from bayes_epi import bands
from bayes_epi.bands import Band
from bayes_epi.series.names import fold

EVERYONE = Band(0, math.inf)
Key = tuple[Band, ...]
"""Whom a series counts: a band for each stratum."""

_FIRST_NAMED = 1000
_KIND_OF_GROUP = "(?:groups?|grp|bands?|class|category|cat|range|bracket|name|label)?"
_AGE_COLUMN = re.compile(
    rf"(?:patient|case)?age(?:s|(?:in)?(?:years?|yrs?)|at(?:onset|diagnosis|report))?{_KIND_OF_GROUP}|alter(?:sgruppen?|sklasse)?|yas(?:grubu|araligi)?|(?:grupo(?:de)?)?edad"
    r"|(?:range|classe|fascia)(?:di|d')?eta|(?:tranche|classe|groupe)(?:d'?)?ages?|faixaetaria|idade"
)
_UNKNOWN = re.compile(
    r"(?:age)?(?:unknown|unk|missing|unassigned|unspecified|not(?:known|stated|reported|specified|available))"
    r"(?:age)?|n/?a|#n/a|nan|null|nc|\?|-+|a?unbekannt|bilinmiyor|bilinmeyen|inconnu|desconocido|nonnot[ao]|yunk"
)


def names_age(header: str) -> bool:
    return _AGE_COLUMN.fullmatch(re.sub(r"[-.()\[\]]", "", fold(header))) is not None


def is_unknown(label: str) -> bool:
    return _UNKNOWN.fullmatch(fold(label)) is not None


class Stratum:
    """One way of dividing people. Without a model it has no `groups`, and takes whatever labels it meets."""

    def __init__(self, name: str, groups: Sequence[str]) -> None:
        self.name, self.groups = name, tuple(groups)
        self.ages = bands.age_bands(groups) or ()
        self.is_age = bool(self.ages) if groups else names_age(name)
        self._named = [] if self.ages else list(groups)
        self._unknown: dict[str, Band] = {}

    def is_called(self, header: str) -> bool:
        """Whether a header is an obvious other name for this stratum."""
        if names_age(self.name) and names_age(header):
            return True
        return re.fullmatch(re.escape(fold(self.name)) + _KIND_OF_GROUP, fold(header)) is not None

    def knows(self, label: str) -> bool:
        """Whether a label is one of the groups, or an age band."""
        is_band = self.is_age and bands.read_band(label) is not None
        return is_band or bands.find_group(label, self.groups) is not None

    def read(self, labels: Sequence[str]) -> dict[str, Band | None]:
        """Whom each of one column's labels stands for, or None if it is no group."""
        # An empty cell marks a total, unless totals have a label of their own.
        has_totals = any(map(bands.is_total, labels))
        found: dict[str, Band | None] = {}
        for label, band in zip(labels, bands.read_bands(labels), strict=True):
            if (position := bands.find_group(label, self.groups)) is not None:
                found[label] = self.ages[position] if self.ages else _numbered(_FIRST_NAMED + position)
            elif bands.is_total(label) or not (label or has_totals):
                found[label] = EVERYONE
            elif not label or is_unknown(label):
                found[label] = self._unknown.setdefault(label, _numbered(-1 - len(self._unknown)))
            elif self.is_age and band:
                found[label] = band
            else:
                found[label] = None if self.groups else self._new_group(label)
        return found

    def _new_group(self, label: str) -> Band:
        label = " ".join(re.sub(r"[/,\[\]=]", " ", label).split()) or "_"
        if label not in self._named:
            self._named.append(label)
        return _numbered(_FIRST_NAMED + self._named.index(label))

    def label(self, band: Band) -> str:
        if band in self.ages:
            return self.groups[self.ages.index(band)]
        return self._named[band.first - _FIRST_NAMED] if band.first >= _FIRST_NAMED else str(band)

    def is_outside(self, band: Band) -> bool:
        """Whether the model has nobody of these ages."""
        return bool(self.ages) and band.first >= 0 and not any(map(band.overlap, self.ages))


def _numbered(number: int) -> Band:
    return Band(number, number)


class Strata(list[Stratum]):
    """The strata of one reading, in the model's order."""

    @classmethod
    def of(cls, groups: Mapping[str, Sequence[str]]) -> "Strata":
        return cls(Stratum(name, labels) for name, labels in groups.items())

    @property
    def everyone(self) -> Key:
        return (EVERYONE,) * len(self)

    def assign(self, labels: Sequence[str], place: str) -> dict[str, str]:
        """The labels in a series' name, each under the name of its stratum."""
        words = [label for label in labels if not bands.read_band(label)]
        groups = {s.name: s.groups or (["0+"] if s.is_age else words) for s in self}
        return bands.by_stratum(labels, groups, place)

    def name(self, stream: str, key: Key) -> str:
        """The series' name. Its labels name their strata only where they could be taken for another's."""
        labels = {s.name: s.label(band) for s, band in zip(self, key, strict=True) if band != EVERYONE}
        if (
            len(self) > 1
            and all(s.groups for s in self)
            and self.assign([*labels.values()], stream) != labels
        ):
            return bands.series_name(stream, [f"{name}={label}" for name, label in labels.items()])
        return bands.series_name(stream, [*labels.values()])
