"""The examples in the README, the docs and each command's help run as written."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import bayes_epi as be
from bayes_epi.cli.main import app, main
from bayes_epi.model import parse_model

ROOT = Path(__file__).parents[1]
REFERENCE_DATA = os.environ.get("BAYES_EPI_DATA")
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_PAGES = ("chance", "many-regions", "pooling", "questions", "recipes", "scenarios")
BLOCK = re.compile(r"(<!-- not run -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
# One command, with its here-document if it has one.
COMMAND = re.compile(r"^[^#\n].*<<-?'?(\w+)'?\n(?:.*\n)*?\1$|^[^#\n].*", re.MULTILINE)


def run_command(text):
    """`bayes-epi` runs in this process, to save its start-up, and anything else in a shell."""
    words = shlex.split(text, comments=True) if text.startswith("bayes-epi") else []
    if not words or {"|", "&&"} & set(words):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(["bash", "-eo", "pipefail", "-c", text], check=True, env={**os.environ, "PATH": path})
        return
    words, output = (words[:-2], words[-1]) if ">" in words else (words, os.devnull)
    with open(output, "w") as file, contextlib.redirect_stdout(file), pytest.raises(SystemExit) as ended:
        main(words[1:])
    assert not ended.value.code, text


@pytest.fixture(autouse=True)
def offline_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BAYES_EPI_DATA", raising=False)
    yield
    pyplot.close("all")


def slow_if(is_slow, value):
    return pytest.param(value, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize(
    "page",
    [slow_if(page.stem in SLOW_PAGES, page) for page in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_page(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for skipped, language, code in BLOCK.findall(text):
        if language == "python":
            compiled = compile(code, page.name, "exec")
            if not skipped:
                exec(compiled, names)
        elif language == "sh" and not skipped:
            for command in COMMAND.finditer(code.replace("\\\n", " ")):
                run_command(command[0])
        elif language == "toml" and code.startswith("format"):
            parse_model(code, page.name)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "function",
    [slow_if(command.callback.__name__ == "demo", command.callback) for command in app.registered_commands],
    ids=lambda f: f.__name__,
)
def test_the_example_in_the_help(function, monkeypatch):
    (example,) = re.findall(r"Example: (bayes-epi .*(?:\n *\S.*)*)", function.__doc__)
    if "istanbul_deaths" in example:
        monkeypatch.setenv("BAYES_EPI_DATA", REFERENCE_DATA or pytest.skip("it needs a download"))
    for part in " ".join(example.split()).split(" && "):
        run_command(part)


def test_the_api_page_lists_exactly_the_public_names():
    page = (ROOT / "docs/python-api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+)[(`]", page.split("## Results")[0], re.MULTILINE)) == set(be.__all__)
    assert all(getattr(be, name).__doc__ for name in be.__all__)
