"""`bayes-epi new`: a model file to start from."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_epi.cli.terminal import tell
from bayes_epi.errors import InputError
from bayes_epi.folders import new_file


def new(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to write.")] = Path("model.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented model file to start from.

    Example: bayes-epi new measles.toml
    """
    if path.is_dir() or (path.exists() and not force):
        raise InputError(f"{path} exists. Choose another name, or add --force to replace a file.")
    with new_file(path) as draft:
        draft.write_bytes(Path(__file__).with_name("new_model.toml").read_bytes())
    tell(f"Wrote {path}. Edit it, then see how it reads with: bayes-epi describe {path}")


COMMANDS = (new,)
