"""Names an option in a message as its reader would type it: a keyword in Python, and a flag on the command line."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

# The flags that are not simply their keyword with hyphens.
_FLAGS = {
    "streams": "--map",
    "start": "--from",
    "end": "--to",
    "sum_rows": "--sum",
    "tasks": "--task",
    "targets": "--target",
    "outputs": "--output",
}
# What a shell passes on unchanged. A bare "." or "," is quoted too, or it would read as punctuation.
_NEEDS_NO_QUOTES = re.compile(r"(?![.,]$)[\w=/.,:+@%-]+")
# For the whole process and not for one thread, since a batch words its messages in many.
_as_flags = [False]


def uses_flags() -> bool:
    return _as_flags[-1]


@contextmanager
def worded_as_flags(as_flags: bool = True) -> Iterator[None]:
    """The command runs inside this, and so do the workers of its batch."""
    _as_flags.append(as_flags)
    try:
        yield
    finally:
        _as_flags.pop()


def flag(keyword: str) -> str:
    return _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))


def option(keyword: str, value: object = None) -> str:
    """An option, with or without an example of its value. The keyword "set" stands for `Model.set`.

    >>> option("target_accept"), option("method", "nuts"), option("set", {"N": 5e6})
    ('`target_accept`', 'method="nuts"', 'model.set({"N": 5000000.0})')
    >>> option("set", {"cases.weekday": True})
    'model.set({"cases.weekday": True})'
    >>> with worded_as_flags():
    ...     option("target_accept"), option("force", True), option("streams", {"cases": "new cases"})
    ('--target-accept', '--force', '--map "cases=new cases"')
    """
    if not uses_flags():
        if value is None:
            return "`model.set`" if keyword == "set" else f"`{keyword}`"
        text = _as_python(value)
        return f"model.set({text})" if keyword == "set" else f"{keyword}={text}"
    if value is None or value is True:
        return flag(keyword)
    if isinstance(value, Mapping):
        value = [f"{name}={'true' if item is True else item}" for name, item in value.items()]
    typed = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return f"{flag(keyword)} {typed}" if _NEEDS_NO_QUOTES.fullmatch(typed) else f'{flag(keyword)} "{typed}"'


def _as_python(value: object) -> str:
    if isinstance(value, Mapping):
        return (
            "{" + ", ".join(f"{_as_python(name)}: {_as_python(item)}" for name, item in value.items()) + "}"
        )
    return str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False, default=str)
