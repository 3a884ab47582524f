"""The flags that every command with a DATA argument shares."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import Field, fields, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any

from bayes_epi import keywords
from bayes_epi.cli.flags import option, with_bundle
from bayes_epi.cli.terminal import tell
from bayes_epi.errors import InputError
from bayes_epi.read_keywords import ReadKeywords

if TYPE_CHECKING:
    from bayes_epi.series import Data


def _as_typed(keyword: Field[Any]) -> tuple[str, Any, Any]:
    """The name, the annotation and the default by which Typer knows a keyword's flag."""
    form, text = keyword.metadata["form"], keyword.metadata["text"]
    is_switch = keyword.default is False
    kind: Any = bool if is_switch else str | None
    if keyword.default == () or "=" in (form or ""):
        kind, text = list[str] | None, f"{text} Repeatable."
    declared = option(text, keywords.flag(keyword.name), metavar=form, panel="Data")
    return keyword.name, Annotated[kind, declared], False if is_switch else None


# `wanted` and `strata` have no flag here, since each command takes them from its model.
_Flags: Any = make_dataclass(
    "_Flags",
    [_as_typed(keyword) for keyword in fields(ReadKeywords) if keyword.name not in ("wanted", "strata")],
    frozen=True,
)


class DataOptions(_Flags):
    """The data flags as typed: one field for each of `ReadKeywords`, which is None if its flag was not given."""

    def read(
        self,
        sources: list[str],
        wanted: Sequence[str] | None = None,
        strata: Mapping[str, Sequence[str]] | None = None,
    ) -> "Data":
        """Read the data, and say on standard error what was understood."""
        from bayes_epi.series import read_data

        data = read_data(sources, wanted=wanted, strata=strata, **self.keywords())
        tell(data.describe(), data.notes)
        return data

    def keywords(self) -> dict[str, Any]:
        """The flags that were given, as keywords of `read_data`."""
        given = {name: value for name, value in vars(self).items() if value not in (None, [], ())}
        if self.streams:
            given["streams"] = {}
            for stream, column in split_pairs(self.streams, "--map", "STREAM=COLUMN", "cases=new_cases"):
                if given["streams"].setdefault(stream, column) != column:
                    raise InputError(f'--map gives "{stream}" twice. To add columns, write {stream}=a+b.')
        if self.where:
            given["where"] = {}
            for column, value in split_pairs(self.where, "--where", "COLUMN=VALUE", "Country=Italy"):
                given["where"].setdefault(f"{column}=" if column.endswith("!") else column, []).append(value)
        if self.rolling:
            given["rolling"] = dict(split_pairs(self.rolling, "--rolling", "STREAM=DAYS", "admissions=7"))
        if self.censored:
            given["censored"] = dict(split_pairs(self.censored, "--censored", "TEXT=INTERVAL", '"ND=<500"'))
        return given


def split_pairs(texts: Iterable[str], flag: str, form: str, example: str) -> Iterable[tuple[str, str]]:
    for text in texts:
        # Under an ASCII locale, Python passes on the bytes of a name like İzmir undecoded.
        text = text.encode(errors="surrogateescape").decode(errors="replace")
        # A name may itself begin with "=" or "<=", or have one in its brackets, as ICU[age=65+] has.
        bracketed = re.match(r"\w+\[[^]]*]", text)
        split = text.find("=", bracketed.end() if bracketed else 2 if text[:1] in "<>" else 1)
        if split < 0:
            raise InputError(f'{flag} takes {form}, like {flag} {example}, not "{text}".')
        yield text[:split].strip(), text[split + 1 :].strip()


# Gives a command the data flags, gathered into its parameter `options`.
with_data_options = with_bundle("options", DataOptions)
