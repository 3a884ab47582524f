"""From a command's arguments to the model, the run and the data that they name."""

import math
import os
import re
import tomllib
from dataclasses import replace
from typing import Any

import bayes_epi as be
from bayes_epi.cli.data_options import DataOptions
from bayes_epi.cli.flags import Texts
from bayes_epi.cli.terminal import tell
from bayes_epi.errors import InputError


def model_from(source: str, assignments: Texts, drives: Texts = None) -> "be.Model":
    model = be.load_model(source)
    if assignments:
        model = model.set(dict(_for_groups(model, *_assignment(text)) for text in assignments))
    for text in drives or ():
        model = _driven(model, text)
    return model


def models_from(sources: list[str], assignments: Texts) -> "list[be.Model]":
    """The models of an ensemble. Each takes the assignments whose names it has, and some model must take each."""
    if len(sources) == 1:
        return [model_from(sources[0], assignments)]
    models = [be.load_model(source) for source in sources]
    takers = {
        text: [model for model in models if model.can_set(_assignment(text)[0])] or models
        for text in assignments or ()
    }
    return [
        model_from(source, [text for text, own in takers.items() if any(model is each for each in own)])
        for source, model in zip(sources, models, strict=True)
    ]


def model_or_run(source: str, assignments: Texts, drives: Texts = None) -> "be.Model | be.Fit":
    from bayes_epi.results.runs import is_run

    if not is_run(source):
        return model_from(source, assignments, drives)
    if assignments or drives:
        flag = "--set" if assignments else "--drive"
        raise InputError(
            f"{source} is a run, and {flag} applies to a model. Fit again with it, or leave it out."
        )
    fit = be.load_fit(source)
    if not fit.trusted:
        codes = ", ".join(note.code for note in fit.failures)
        tell(f"{source} is NOT TRUSTED ({codes}), and neither is what follows from it. See its report.")
    return fit


def _assignment(text: str) -> tuple[str, Any]:
    # The name may have an equals sign of its own, as in x[age=40+].
    found = re.fullmatch(r"\s*((?:[^=\[]|\[[^\]]*\])+?)\s*=\s*(\S.*?)\s*", text, re.DOTALL)
    if not found:
        raise InputError(f'--set takes NAME=VALUE, like --set N=83e6, not "{text}".')
    name, value = found.groups()
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):  # a prior or a formula, without quotes of its own
        return name, value


def _for_groups(model: "be.Model", name: str, value: Any) -> tuple[str, Any]:
    """For a parameter by group, what people type that is neither a formula nor a parameter's table."""
    parameter = model.definition.parameters.get(name)
    if not (parameter and (parameter.by or parameter.contacts or parameter.population)):
        return name, value
    if isinstance(value, str) and value.lower().endswith((".csv", ".xlsx")):
        return f"{name}.file", value
    if isinstance(value, str) and re.fullmatch(r"[-+.\deE\s]+(,[-+.\deE\s]+)+", value):
        return name, numbers(value, f"--set {name}")
    if isinstance(value, dict) and value.keys().isdisjoint(type(parameter).model_fields):
        raise InputError(
            f"--set {name}: a table replaces the whole parameter. For its values, use --set {name}.value=..."
        )
    return name, value


def _driven(model: "be.Model", text: str) -> "be.Model":
    """The model with one --drive applied. Without a column, the parameter's namesake or the only one is taken."""
    from bayes_epi.series.calendar import to_days

    name, equals, source = (part.strip() for part in text.partition("="))
    if not (name and equals and source):
        raise InputError(f'--drive takes NAME=DATA:COLUMN, like --drive Rt_cases=rt.csv:mean, not "{text}".')
    column = ""
    if ":" in source[2:] and not os.path.isfile(source):  # a colon may also follow a drive letter
        source, _, column = source.rpartition(":")
    data = be.read_data(source, streams={name: column} if column else None)
    if name not in data.streams and len(data.streams) > 1:
        raise InputError(
            f"{source} has the columns {', '.join(data.streams[:12])}. "
            f"Say which one drives {name}, as in --drive {name}={source}:{data.streams[0]}."
        )
    stream = name if name in data.streams else data.streams[0]
    series = data.series(stream)
    if name in model.definition.covariates:
        # As in a fit, a covariate's row holds over the days that it covers, and not from the last of them.
        series.index -= data.select([stream]).table["period"].sub(1).to_numpy().astype("timedelta64[D]")
    if not data.dated:
        series.index = to_days(series.index).tolist()
    parameter = model.definition.parameters.get(name)
    model = model.drive(name, series, interpolate=bool(parameter and parameter.interpolate))
    tell(f"{name} follows {data.select([stream]).describe()}. Its last value holds afterwards.", data.notes)
    return model


def data_sources(model: "be.Model", sources: Texts, options: DataOptions) -> tuple[list[str], DataOptions]:
    """The sources given or, without any, the model's own data set over the model's own dates."""
    if sources:
        return sources, options
    own_dates = (model.definition.data_from, model.definition.data_to)
    first, last = (None if day is None else str(day) for day in own_dates)
    return [model.default_data], replace(options, start=options.start or first, end=options.end or last)


def data_for(models: "list[be.Model]", sources: Texts, options: DataOptions) -> "be.Data":
    """Read the streams of all these models, by default from the first one's own data set."""
    sources, options = data_sources(models[0], sources, options)
    wanted = list(dict.fromkeys(name for model in models for name in model.columns))
    strata = next((model.strata for model in models if model.strata), {})
    return options.read(sources, wanted, strata)


def names_data(sources: Texts, options: DataOptions) -> bool:
    """Whether the user gave a file or any of the data flags."""
    return bool(sources) or options.keywords() != DataOptions().keywords()


def numbers(text: str, place: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f'{place} takes numbers with commas between them, like 4,6, not "{text[:60]}".')
    return values
