"""A program written against a release keeps working: its names, arguments, commands and flags are still there.

fixtures/format_1/interface.json lists those of commit ac1f56c. Never regenerate it. A later release adds its own.
"""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
import typer

import bayes_epi as be
from bayes_epi.cli.main import app

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/format_1/interface.json").read_text("utf-8"))
# Their keywords are the names and keys of the user's own model.
TAKE_ANY_NAME = ("Model.set", "Model.replace")
# The release took these as any other keyword, and refused a model without them.
NEEDED_BY_A_MODEL = ("compartments", "flows")
INTERNAL = ("quantile",)


def public(path):
    """The object that a user reaches by a name like `bayes_epi.series:Data.weekly`."""
    module, names = path.split(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def check_call(function, released):
    """Each released argument keeps its place and its default, and any new one is optional."""
    signature = inspect.signature(function)
    now = signature.parameters
    positional = [name for name, p in now.items() if p.kind <= p.POSITIONAL_OR_KEYWORD and name != "self"]
    assert positional[: len(released["positional"])] == released["positional"]
    for name, default in released["defaults"].items():
        assert repr(now[name].default) == default, name
    required = [n for n, p in now.items() if p.default is p.empty and p.kind not in (p.VAR_KEYWORD,)]
    assert set(required) - {"self"} <= {*released["required"], *NEEDED_BY_A_MODEL}
    signature.bind_partial(**dict.fromkeys(released["keywords"]))


def check_documented(function):
    """Its arguments are real ones, and its help explains each of them and what it returns."""
    text, parameters = inspect.getdoc(function) or "", inspect.signature(function).parameters
    for name, parameter in parameters.items():
        assert parameter.kind != parameter.VAR_KEYWORD or function.__qualname__ in TAKE_ANY_NAME, name
        assert re.search(rf"^ +\**{name}:", text, re.MULTILINE), f"{function.__qualname__}: {name}"
    assert "Returns:" in text or not parameters or inspect.isclass(function), function.__qualname__


@pytest.mark.parametrize("path", RELEASED["calls"])
def test_a_released_call_still_works(path):
    check_call(public(path), RELEASED["calls"][path])
    check_documented(public(path))


def test_the_released_errors_are_still_caught_in_the_same_ways():
    assert issubclass(be.SolverError, be.InputError) and issubclass(be.InputError, ValueError)
    assert issubclass(be.series.DataUnavailable, be.InputError)


@pytest.fixture(scope="module")
def results(school_fit):
    school, plan = "boarding_school", {"scenarios": {"calm": {"Rt": {"1978-01-27": 0.8}}}}
    cases = be.simulate_data(be.load_model("sir").set(start="2020-01-01"), 400, seed=1)
    quick = {"seed": 1, "progress": False}
    return {
        "Model": lambda: school_fit.model,
        "Data": lambda: school_fit.data,
        "Fit": lambda: school_fit,
        "Prior": lambda: school_fit.model.priors["beta"],
        "Note": lambda: be.forecast(school_fit, 3, paths=100).warnings[0],
        "Forecast": lambda: be.forecast(school_fit, 3, paths=100),
        "Scenarios": lambda: be.scenarios(school_fit, plan, 3, paths=100),
        "Backtest": lambda: be.backtest(school, school, "1978-01-30", 2, method="lsq", **quick),
        "PriorCheck": lambda: be.check(school, **quick),
        "MethodComparison": lambda: be.compare(school_fit, methods=["nuts"], **quick),
        "ModelComparison": lambda: be.compare([school_fit, school_fit], **quick),
        "Sensitivity": lambda: be.sensitivity(school_fit, "R0", samples=100, seed=1),
        "Sweep": lambda: be.sweep(school, "gamma", [0.5], 5),
        "RtEstimate": lambda: be.estimate_rt(cases, 5, 2),
        "Excess": lambda: be.excess_deaths(cases, [2020], stream="cases"),
        "Batch": lambda: be.fit_groups(school, {"one": school_fit.data}, method="lsq", **quick),
    }


@pytest.mark.parametrize("kind", RELEASED["members"])
def test_a_result_keeps_its_released_members(kind, results):
    result = results[kind]()
    assert type(result).__name__ == kind
    for name, call in RELEASED["members"][kind].items():
        member = getattr(result, name)
        if call:
            check_call(member, call)
            if name not in INTERNAL:
                check_documented(member)


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(name):
    parameters = typer.main.get_command(app).commands[name].params
    arguments = [p for p in parameters if p.param_type_name == "argument"]
    flags = {text: p for p in parameters if p not in arguments for text in (*p.opts, *p.secondary_opts)}
    released = RELEASED["commands"][name]
    for argument, (count, is_required) in zip(arguments, released["arguments"], strict=True):
        # The last one may come to take several values.
        assert argument.nargs == count or (argument is arguments[-1] and argument.nargs == -1)
        assert argument.required == is_required
    for text, (is_switch, is_repeatable) in released["flags"].items():
        assert (flags[text].is_flag, flags[text].multiple) == (is_switch, is_repeatable), text
    assert {text for text, p in flags.items() if p.required} <= set(released["required"])
