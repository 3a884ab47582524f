"""A hook for MkDocs, which `make docs` runs. It generates the reference of commands and functions from the code.

The site has the layout of the repository, so that one link works in both.
"""

import inspect
import re
from pathlib import Path
from typing import Any

import typer
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import bayes_epi as be
from bayes_epi.cli.main import app

ROOT = Path(__file__).resolve().parents[2]
_PUBLISHED = (
    "*.md",
    "CITATION.cff",
    "data/*.md",
    "docs/**/*.md",
    "docs/**/*.png",
    "models/*.toml",
    "notebooks/*.*",
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
    for path in sorted(path for pattern in _PUBLISHED for path in ROOT.glob(pattern)):
        files.append(
            File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, use_directory_urls=False)
        )
    files.append(File.generated(config, "commands.md", content=commands_page()))
    files.append(File.generated(config, "functions.md", content=functions_page()))
    return files


def functions_page() -> str:
    """mkdocstrings fills in each name from its docstring."""
    members = [getattr(be, name) for name in sorted(be.__all__, key=str.lower)]
    entries = [f"::: {member.__module__}.{member.__name__}" for member in members]
    return "\n\n".join(["# Functions and classes", "All are in `import bayes_epi as be`.", *entries])


def commands_page() -> str:
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    parts = ["# Commands", "`bayes-epi COMMAND --help` prints the same."]
    for name, command in sorted(commands.items()):
        about, _, example = inspect.cleandoc(command.help).partition("Example: ")
        rows = [_row(parameter) for parameter in command.params if not getattr(parameter, "hidden", False)]
        table = "\n".join(["| Argument or option | Meaning | Default |", "| --- | --- | --- |", *rows])
        parts += [
            f"## {name}",
            about.strip(),
            f"```sh\n{' '.join(example.split())}\n```",
            table if rows else "",
        ]
    return "\n\n".join(parts)


def _row(parameter: Any) -> str:
    is_option = parameter.param_type_name == "option"
    words = [*parameter.opts, *parameter.secondary_opts] if is_option else []
    value = "" if getattr(parameter, "is_flag", False) else parameter.metavar or parameter.name.upper()
    default = (
        "required" if parameter.required else "" if parameter.default in (None, False) else parameter.default
    )
    meaning = re.sub(r"([|<\[])", r"\\\1", " ".join((parameter.help or "").split())).replace("\\<", "&lt;")
    return f"| `{' '.join(filter(None, [' / '.join(words), value]))}` | {meaning} | {default} |"
