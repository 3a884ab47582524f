"""Finds and reads model files."""

import os
import tomllib
from pathlib import Path
from typing import Any

from bayes_epi.decoding import decode
from bayes_epi.errors import InputError, suggest
from bayes_epi.model.description import in_words
from bayes_epi.model.inheritance import built_on
from bayes_epi.model.model import Model
from bayes_epi.model.sources import with_files_read
from bayes_epi.shipped import shipped_folder

MAX_BYTES = 5_000_000
_DEEPEST = 20


def built_in_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("models").glob("*.toml"))}


def catalogue() -> list[dict[str, str]]:
    """A line on each built-in model. None is loaded, because that may download its contact matrices."""
    files = {name: parse_toml(read_text(path), name) for name, path in built_in_models().items()}
    files |= {name: built_on(files[own["based_on"]], own) for name, own in files.items() if "based_on" in own}
    return [
        {
            "name": name,
            "streams": " ".join(tables.get("observations", ())),
            "default_data": tables.get("data", ""),
            "description": tables.get("description", ""),
        }
        for name, tables in files.items()
    ]


def load_model(source: str | os.PathLike[str] | Model) -> Model:
    """Read a model file, or a built-in model by its name (`bayes-epi models` lists them).

    Args:
        source: A path or a name. A `Model` is returned as it is.

    Returns:
        The model.

    >>> load_model("seir").set(N=83e6).compartments
    ('S', 'E', 'I', 'R')
    """
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A model is a Model, a path or a name, not {type(source).__name__}. It comes before the data."
        )
    path, name = _located(source, Path())
    model = parse_model(read_text(path), name, path.parent)
    model.files = (*_unless_built_in(path, name), *model.files)
    return model


def _located(source: str | os.PathLike[str], folder: Path) -> tuple[Path, str]:
    """A model's file and its name. The user's own file comes before a built-in model of that name."""
    built_in, path = built_in_models(), folder / os.path.expanduser(source)
    if os.path.isfile(path):
        return path, path.name
    if str(source) not in built_in:
        raise InputError(
            f'"{source}" is neither a model file nor a built-in model. {suggest(path.stem, built_in)}'
        )
    return built_in[str(source)], str(source)


def _unless_built_in(path: Path, name: str) -> list[Path]:
    return [] if built_in_models().get(name) == path else [path.resolve()]


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). Check its permissions.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path.name}: a model file is limited to {MAX_BYTES:,} bytes. Check that the model comes before the data."
        )
    try:
        return decode(content, latin_only=True)[0]
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path.name}, line {line}: the text's encoding is unknown. Save it as UTF-8."
        ) from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The tables of a model file or a scenario file. `name` opens the error message."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ").rstrip("\x1a")
    try:
        return tomllib.loads(lines)
    except (ValueError, RecursionError) as error:
        cause = "brackets are nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        raise InputError(
            f'{name}: this is not valid TOML: {cause}. Put formulas and priors in straight "quotes", '
            'quote names such as "β", write dates like 2020-11-01, and define each name once.'
        ) from None


def parse_model(text: str, name: str, folder: Path = Path()) -> Model:
    """A model from the text of a model file. `name` opens its errors, and its paths start at `folder`."""
    tables, files = _tables(text, name, folder)
    model = Model(name=name, **tables)
    model.files = tuple(files)
    return model


def _tables(text: str, name: str, folder: Path, depth: int = 0) -> tuple[dict[str, Any], list[Path]]:
    """With what it is `based_on`, and with the numbers of the files that it names; and those files."""
    tables = parse_toml(text, name)
    if "name" in tables:
        raise InputError(f'{name}: unknown key "name". A model is named after its file; use "description".')
    if "based_on" not in tables:
        return with_files_read(tables, name, folder)
    source = tables.pop("based_on")
    if not isinstance(source, str):
        raise InputError(f'{name}: based_on takes the name of a model or a path, as in based_on = "seir".')
    if depth == _DEEPEST:
        raise InputError(
            f"{name}: based_on leads through over {_DEEPEST} files. Check that none is based on itself."
        )
    try:
        path, base_name = _located(source, folder)
    except InputError as error:
        raise InputError(f"{name}, based_on: {error}") from None
    base, base_files = _tables(read_text(path), base_name, path.parent, depth + 1)
    tables, files = with_files_read(built_on(base, tables), name, folder)
    return tables, [*files, *_unless_built_in(path, base_name), *base_files]


def describe(model: Model | str, formula: bool = True) -> str:
    """The equations, the formula of R0, the priors and the streams, as plain text.

    Args:
        model: A model, the path of a model file or the name of a built-in model.
        formula: Whether to work out the formula of R0, which takes a moment.

    Returns:
        The text.
    """
    return in_words(load_model(model).equations, formula)
