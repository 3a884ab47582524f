"""Finds the hub's task that a forecast answers, or says why the hub would refuse it."""

from collections.abc import Iterator, Sequence

import pandas as pd

from bayes_epi.errors import InputError, suggest
from bayes_epi.forecasting.hub_rules import Task
from bayes_epi.keywords import option
from bayes_epi.series.names import listing

_END_DATE = "target_end_date"


def task_for(columns: pd.DataFrame, tasks: Sequence[Task], weekly: bool) -> Task:
    """`columns` are the task columns of one target's rows, as text. The nearest task's faults are the error."""
    faults = [list(_faults(columns, task, weekly)) for task in tasks]

    def distance(index: int) -> tuple[bool, int]:
        own = tasks[index].task_ids.get("target")
        return bool(own and not columns["target"].isin(own.allowed).all()), len(faults[index])

    nearest = min(range(len(tasks)), key=distance)
    if distance(nearest)[0]:
        target = columns["target"].iloc[0]
        known = dict.fromkeys(each for task in tasks for each in task.task_ids["target"].allowed)
        raise InputError(
            f'The hub has no target "{target}" with quantiles or samples. It has: {listing(known)}. '
            f"Give {option('targets', {'STREAM': next(iter(known))})}."
        )
    if faults[nearest]:
        raise InputError("The hub would refuse this forecast. " + " ".join(faults[nearest]))
    return tasks[nearest]


def _faults(columns: pd.DataFrame, task: Task, weekly: bool) -> Iterator[str]:
    if task.time_unit in ("week", "day") and weekly != (task.time_unit == "week"):
        yield f"It counts by the {task.time_unit}, so {'leave out' if weekly else 'add'} {option('weekly', True)}."
        return
    for name, choices in task.task_ids.items():
        if name not in columns:
            if choices.allowed != ["NA"]:
                yield f"It needs the column {name}: give {option('tasks', {name: choices.allowed[0]})}, say."
            continue
        given = list(columns[name].unique())
        if wrong := [value for value in given if value not in choices.allowed]:
            yield _not_allowed(name, wrong, choices.allowed)
        elif missing := [str(value) for value in choices.required or () if str(value) not in given]:
            yield f"It requires {name} {listing(missing, 6)} too."
    if task.round_column in columns:
        yield from _faults_of_round(columns, str(task.round_column), 7 if weekly else 1)


def _as_dates(texts: Sequence[str] | pd.Series) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(pd.Series(texts), format="%Y-%m-%d", errors="coerce"))


def _not_allowed(name: str, wrong: list[str], allowed: list[str]) -> str:
    date, dates = _as_dates(wrong)[0], _as_dates(allowed)
    if not (pd.isna(date) or dates.hasnans):
        weekdays = sorted(set(dates.day_name()))
        if date.day_name() in weekdays:
            nearest = allowed[int(abs(dates - date).argmin())]
            return f"{name} {wrong[0]} is none of its dates. The nearest is {nearest}."
        remedy = (
            f"Fit data that end on one, with {option('end')}."
            if name == _END_DATE
            else f"Move it, as in {option('tasks', {name: '{origin+2}'})}, if the weeks forecast end on the right day."
        )
        return (
            f"{name} {wrong[0]} is a {date.day_name()}, and it takes only a {' or '.join(weekdays)}. {remedy}"
        )
    if name == "horizon":
        later = f"{option('tasks', {'reference_date': '{origin+7}'})} and {option('tasks', {name: '{horizon-1}'})}"
        advice = f" If it counts from the week after the data, give {later}." * ("0" in allowed)
        return f"It has no horizon {listing(wrong, 6)}, only {listing(allowed)}. Forecast fewer days.{advice}"
    return f'It has no {name} "{listing(wrong, 6)}". {suggest(wrong[0], allowed)}'


def _faults_of_round(columns: pd.DataFrame, name: str, step: int) -> Iterator[str]:
    if len(rounds := columns[name].unique()) > 1:
        yield f"A file is for one round, and these have {name} {listing(rounds, 4)}. Fit all to the same date."
    elif {"horizon", _END_DATE} <= set(columns):
        days = (_as_dates(columns[_END_DATE]) - _as_dates(columns[name])).days
        horizons = pd.to_numeric(columns["horizon"], errors="coerce").to_numpy()
        # A hub whose rounds fall on another weekday has a rule of its own, which its tasks do not state.
        if (days % step == 0).all() and (days != step * horizons).any():
            yield f"{_END_DATE} is not `horizon` steps after {name}. Shift both with {option('tasks')}, or neither."
