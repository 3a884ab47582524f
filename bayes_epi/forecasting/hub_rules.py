"""What a forecast hub takes, read from its `tasks.json` (hubverse schemas 2 to 6)."""

import json
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from bayes_epi.decoding import decode
from bayes_epi.errors import InputError

MAX_BYTES = 20_000_000
HubSource = str | os.PathLike[str] | Mapping[str, Any]
_WHERE = "Give the file hub-config/tasks.json from the hub's repository."


class Choices(BaseModel):
    """The values of one column. Without any, the column does not apply, and holds NA."""

    required: list[str | int | float] | None = None
    optional: list[str | int | float] | None = None

    @cached_property
    def allowed(self) -> list[str]:
        return [str(each) for each in (*(self.required or ()), *(self.optional or ()))] or ["NA"]

    @field_validator("required", "optional")
    @classmethod
    def _whole_numbers(cls, values: list[Any] | None) -> list[Any] | None:
        """In JSON, 1.0 and 1 are the same number."""
        return values and [int(x) if isinstance(x, float) and x.is_integer() else x for x in values]


class Values(BaseModel):
    type: str = "double"
    minimum: float | None = None
    maximum: float | None = None


class Quantiles(BaseModel):
    output_type_id: Choices
    value: Values = Values()

    @property
    def levels(self) -> list[float]:
        return sorted(map(float, self.output_type_id.allowed))


class SampleRules(BaseModel):
    min_samples_per_task: int = 1
    max_samples_per_task: int = 100
    # The columns that are the same along one path.
    compound_taskid_set: list[str] | None = None
    # Where schema 3 has it.
    is_required: bool = False


class Samples(BaseModel):
    output_type_id_params: SampleRules
    value: Values = Values()
    is_required: bool = False


class OutputTypes(BaseModel):
    quantile: Quantiles | None = None
    sample: Samples | None = None


class Target(BaseModel):
    time_unit: str | None = None


class Task(BaseModel):
    """One of a round's `model_tasks`."""

    task_ids: dict[str, Choices] = Field(min_length=1)
    output_type: OutputTypes
    target_metadata: list[Target] = []
    # The column that names the round, if one does. It comes from the round.
    round_column: str | None = None

    @property
    def time_unit(self) -> str | None:
        return next((target.time_unit for target in self.target_metadata), None)


class _Round(BaseModel):
    model_config = ConfigDict(protected_namespaces=())

    round_id_from_variable: bool = False
    round_id: str
    model_tasks: list[Task]


class _Hub(BaseModel):
    rounds: list[_Round]


def read_hub(source: HubSource) -> list[Task]:
    """The tasks of every round that take quantiles or samples."""
    name, content = ("The hub", source) if isinstance(source, Mapping) else (source, _json_in(Path(source)))
    try:
        tasks = [
            task.model_copy(update={"round_column": each.round_id if each.round_id_from_variable else None})
            for each in _Hub.model_validate(content).rounds
            for task in each.model_tasks
            if task.output_type.sample or task.output_type.quantile
        ]
        levels = [level for task in tasks if (own := task.output_type.quantile) for level in own.levels]
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "its top level"
        raise InputError(
            f"{name}: this is no list of a hub's tasks ({place}: {fault['msg']}). {_WHERE}"
        ) from None
    except ValueError:
        levels = [-1.0]
    if not all(0 <= level <= 1 for level in levels):
        raise InputError(f"{name}: its quantile levels are not all numbers from 0 to 1. {_WHERE}")
    if not tasks:
        raise InputError(
            f"{name}: no task takes quantiles or samples, and a forecast has only those. {_WHERE}"
        )
    return tasks


def _json_in(path: Path) -> Any:
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). {_WHERE}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: a hub's tasks are limited to {MAX_BYTES:,} bytes. {_WHERE}")
    try:
        return json.loads(decode(content)[0])
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON ({error}). {_WHERE}") from None
