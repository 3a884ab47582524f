"""Forecasts in the hubverse model-output format: a hub's task columns, then three standard ones."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_epi.errors import InputError, require_known, suggest, whole_number
from bayes_epi.forecasting.group_names import (
    Strata,
    base_of,
    group_columns,
    has_group,
    labels_of,
    with_group_columns,
)
from bayes_epi.forecasting.hub_checks import task_for
from bayes_epi.forecasting.hub_rules import HubSource, Samples, Task, Values, read_hub
from bayes_epi.forecasting.scores import LEVELS, hub_quantiles
from bayes_epi.keywords import option

DEFAULT_TASKS = {
    "reference_date": "{origin}",
    "target": "{target}",
    "horizon": "{horizon}",
    "target_end_date": "{date}",
}
_STANDARD = ("output_type", "output_type_id", "value")
_USUAL_SAMPLES, _MOST_SAMPLES = 100, 10_000
_FIELD = re.compile(r"\{(\w*)([+-]\d{1,4})?\}")


class Place(NamedTuple):
    """One location's forecast. A single fit's has no name."""

    name: str | None
    origin: pd.Timestamp | int
    samples: xr.Dataset


def hubverse_table(
    places: Sequence[Place],
    weekly: bool,
    strata: Strata,
    tasks: Mapping[str, str] | None,
    targets: Mapping[str, str] | None,
    hub: HubSource | None,
    samples: int | None,
) -> pd.DataFrame:
    """`to_hubverse` explains the arguments."""
    if not all(isinstance(place.origin, pd.Timestamp) for place in places):
        raise InputError("A hub needs dates, and these data have day numbers. Fit data with a date column.")
    rules = [] if hub is None else read_hub(hub)
    streams = list(dict.fromkeys(str(name) for place in places for name in place.samples))
    chosen = _chosen(streams, targets or {}, strata)
    rows, paths = _rows(places, chosen)
    columns = _task_columns(with_group_columns(rows, strata), weekly, strata, tasks or {}, rules)
    parts, used_ids = [], 0
    for target in rows["target"].unique() if rules else [None]:
        own = np.flatnonzero(rows["target"] == target) if rules else np.arange(len(rows))
        task = task_for(columns.iloc[own], rules, weekly) if rules else None
        names = columns.iloc[own].reindex(
            columns=list(task.task_ids) if task else columns.columns, fill_value="NA"
        )
        if not task or task.output_type.quantile:
            parts.append(_quantiles(names, [paths[i] for i in own], task))
        if count := _sample_count(samples, task):
            parts.append(_samples(names, [paths[i] for i in own], count, task, used_ids))
            used_ids = parts[-1]["output_type_id"].max()
    # Sample numbers must not gain a decimal point from the levels beside them.
    table = pd.concat(
        [part.astype({"output_type_id": object}) for part in parts] if used_ids else parts, ignore_index=True
    )
    values = table["value"]
    return table.assign(value=values.astype(np.int64) if (values % 1 == 0).all() else values)


def _rows(places: Sequence[Place], chosen: Mapping[str, str]) -> tuple[pd.DataFrame, list[pd.Series]]:
    """What is forecast, and for each row its values by path."""
    rows, paths = [], []
    for place in places:
        for stream in (name for name in map(str, place.samples) if name in chosen):
            for date, values in place.samples[stream].to_pandas().items():
                rows.append((place.name, place.origin, date, stream, chosen[stream]))
                # Hubs refuse negative values.
                paths.append(values.clip(lower=0))
    return pd.DataFrame(rows, columns=["group", "origin", "date", "stream", "target"]), paths


def _task_columns(
    rows: pd.DataFrame, weekly: bool, strata: Strata, given: Mapping[str, str], rules: Sequence[Task]
) -> pd.DataFrame:
    groups, has_places = list(group_columns(strata).values()), bool(rows["group"].notna().all())
    fields = {name: rows[name] for name in ("origin", "date", "target", *groups, *["group"] * has_places)}
    fields["horizon"] = (rows["date"] - rows["origin"]).dt.days // (7 if weekly else 1)
    texts = (
        DEFAULT_TASKS
        | {each: f"{{{each}}}" for each in groups}
        | ({"location": "{group}"} if has_places else {})
    )
    if rules:
        known = dict.fromkeys(name for task in rules for name in task.task_ids)
        for name in (name for name, text in given.items() if text != ""):
            require_known(name, known, f'{option("tasks")}: the hub has no column "{name}"')
        texts = {name: text for name, text in texts.items() if name in known}
        texts |= {task.round_column: "{origin}" for task in rules if task.round_column}
    columns = {}
    for column, text in {**texts, **given}.items():
        if column in _STANDARD:
            raise InputError(
                f'{option("tasks")}: "{column}" is one of the standard columns. Choose another name.'
            )
        if text != "":
            columns[column] = _filled(column, str(text), fields)
    table = pd.DataFrame(columns, rows.index)
    if len(table.drop_duplicates()) < len(rows) or table.empty:
        others = [*groups, *["group"] * has_places]
        raise InputError(
            f"{option('tasks')}: the columns no longer tell the rows apart. Keep one with {{target}}, and one with "
            f"{{horizon}} or {{date}}{''.join(f', and one with {{{each}}}' for each in others)}."
        )
    return table


def _long(names: pd.DataFrame, kind: str, ids: np.ndarray, values: np.ndarray, rules: Values) -> pd.DataFrame:
    """From ids and values as (row, level or path)."""
    values = values.round() if rules.type == "integer" else values
    values = values if rules.minimum is None else np.maximum(values, rules.minimum)
    if rules.maximum is not None and values.max() > rules.maximum:
        raise InputError(
            f"The hub takes values up to {rules.maximum:g}, and this forecast reaches {values.max():,.6g}. "
            f"Check that {option('targets')} pairs the stream with a target in the same unit."
        )
    table = names.iloc[np.repeat(np.arange(len(names)), values.shape[1])]
    return table.assign(
        output_type=kind, output_type_id=np.broadcast_to(ids, values.shape).ravel(), value=values.ravel()
    )


def _quantiles(names: pd.DataFrame, paths: Sequence[pd.Series], task: Task | None) -> pd.DataFrame:
    rules = task.output_type.quantile if task else None
    levels = np.array(rules.levels if rules else LEVELS)
    values = np.array([hub_quantiles(each.to_numpy(), levels) for each in paths])
    return _long(names, "quantile", levels, values, rules.value if rules else Values())


def _sample_count(asked: int | None, task: Task | None) -> int:
    if task is None:
        return whole_number("samples", asked or 0, 0, _MOST_SAMPLES)
    if not (rules := task.output_type.sample):
        if asked:
            raise InputError(f"The hub takes no samples for this target. Leave out {option('samples')}.")
        return 0
    limits = rules.output_type_id_params
    if asked == 0 and task.output_type.quantile and not (rules.is_required or limits.is_required):
        return 0
    usual = max(limits.min_samples_per_task, min(limits.max_samples_per_task, _USUAL_SAMPLES))
    count = usual if asked is None else asked
    return whole_number(
        "For this hub, samples", count, limits.min_samples_per_task, limits.max_samples_per_task
    )


def _samples(
    names: pd.DataFrame, paths: Sequence[pd.Series], count: int, task: Task | None, used_ids: int
) -> pd.DataFrame:
    """The same paths in every place, so that they add up to the total's."""
    table = pd.concat(paths, axis=1, join="inner")
    if count > len(table):
        raise InputError(
            f"{count:,} samples are needed, and there are {len(table):,} paths. Raise {option('paths')}."
        )
    values = table.to_numpy()[np.arange(count) * len(table) // count].T
    rules: Samples | None = task.output_type.sample if task else None
    # A hub may want each place's paths to have numbers of their own.
    units = [
        name for name in (rules and rules.output_type_id_params.compound_taskid_set) or () if name in names
    ]
    blocks = names.groupby(units, sort=False).ngroup().to_numpy() if units else np.zeros(len(names), int)
    ids = used_ids + count * blocks[:, None] + np.arange(1, count + 1)
    return _long(names, "sample", ids, values, rules.value if rules else Values())


def _chosen(streams: list[str], targets: Mapping[str, str], strata: Strata) -> dict[str, str]:
    """The hub's name for each stream that it gets."""
    chosen = {} if targets else {stream: base_of(stream) for stream in streams}
    for name in sorted(targets, key=has_group):
        family = [stream for stream in streams if base_of(stream) == base_of(name)]
        if family and has_group(name):
            family = [stream for stream in family if labels_of(stream, strata) == labels_of(name, strata)]
        if not family:
            require_known(name, streams, f'{option("targets")}: the forecast has no stream "{name}"')
        chosen |= dict.fromkeys(family, targets[name])
    if len({(base_of(stream), target) for stream, target in chosen.items()}) > len(set(chosen.values())):
        raise InputError(f"{option('targets')} gives two streams the same name. Give each its own.")
    return chosen


def _filled(column: str, text: str, fields: Mapping[str, pd.Series]) -> pd.Series:
    """The text for each row. `{origin+7}` is seven days after the origin, and `{horizon-1}` counts from 0."""
    filled, position = pd.Series("", fields["date"].index), 0
    for match in _FIELD.finditer(text):
        name, shift = match[1], int(match[2] or 0)
        if name not in fields or (shift and name not in ("origin", "date", "horizon")):
            raise InputError(
                f'{option("tasks")} {column}: unknown field "{match[0]}". {suggest(name, fields)}'
            )
        values = fields[name]
        if values.dtype.kind == "M":
            values = (values + pd.Timedelta(days=shift)).dt.strftime("%Y-%m-%d")
        elif shift:
            values = values + shift
        filled, position = filled + text[position : match.start()] + values.astype(str), match.end()
    return filled + text[position:]
