"""A batch's folder: which groups are finished, and from what.

batch.json holds the seed. A group's folder appears whole or not at all, with a group.json that holds its
job's fingerprint. No list of finished groups is kept, so no crash can leave one out of step.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from bayes_epi.errors import InputError
from bayes_epi.folders import changed_file, check_destination, is_scratch
from bayes_epi.keywords import option
from bayes_epi.plain_text import folder_name, original_text
from bayes_epi.results import migrations
from bayes_epi.results.runs import DERIVED_FILES, check_run_destination
from bayes_epi.results.saving import DIGESTS, Sealing, save_folder

BATCH_FILE, GROUP_FILE = "batch.json", "group.json"
_REPORT = "report.html"
# Joined from the groups' folders at the end of every run. `Batch.summary` gives the first.
JOINED_FILES = {"fit": ("summary.csv",), "backtest": ("scores.csv", "forecasts.csv")}
# What `forecast_groups` adds beside the groups' folders.
FORECAST_FILES = ("forecast.csv", "forecast.html", "forecast_hubverse.csv")
# Of a joint backtest: each origin's results, and the forecasts of the totals. No group's folder has such a name.
ORIGINS_FOLDER, TOTALS_FILE = "_origins", "_origins/totals.csv"


class Job(Protocol):
    @property
    def inputs(self) -> tuple[Path, ...]: ...

    def fingerprint(self) -> dict[str, str]: ...


def _record(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def check_folder(folder: Path, verb: str, force: bool) -> int | None:
    """Refuse a folder that cannot take this batch. If it holds an earlier one, return that one's seed."""
    check_destination(folder, force=True)
    record = _record(folder / BATCH_FILE)
    if not isinstance(record.get("seed"), int):
        if (folder / "run.json").is_file():
            raise InputError(f"{folder}: this folder holds a single fit. Choose another for many regions.")
        check_destination(folder, force)
        return None
    if not migrations.is_known(record.get("format")):
        raise InputError(
            f"{folder}: this batch was made by another version. Upgrade, or choose another folder."
        )
    if (earlier := record.get("command")) != verb:
        raise InputError(f"{folder}: this folder holds a {earlier}, not a {verb}. Choose another.")
    return record["seed"]


def fitted_groups(folder: Path) -> dict[str, bool]:
    """The groups that a batch of fits was last run for, and whether each has a result."""
    record = _record(folder / BATCH_FILE)
    if record.get("command") != "fit" or not migrations.is_known(record.get("format")):
        raise InputError(
            f"{folder}: this is no batch of fits that this version reads. Give the folder of a fit with {option('by')}."
        )
    try:
        table = pd.read_csv(folder / "groups.csv", dtype=str, keep_default_na=False)
        return dict(zip(table["group"].map(original_text), table["status"] == "done", strict=True))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{folder}: groups.csv is missing or damaged. Run the fit again, which keeps finished groups."
        ) from error


def is_finished(folder: Path, group: str, job: Job, force: bool) -> bool:
    """Whether this very job has been done. Other results in its place are refused without `force`."""
    place = folder / folder_name(group)
    record = _record(place / GROUP_FILE)
    earlier, digests = record.get("fingerprint"), record.get(DIGESTS)
    if not isinstance(earlier, dict):
        check_run_destination(place, force)
        return False
    if not isinstance(digests, dict):
        if force:
            return False
        raise InputError(
            f'{folder}: "{group}" was finished by an earlier version, whose defaults differ. You can still open and '
            f"forecast it. To go on with this batch, add {option('force', True)}, which redoes such groups."
        )
    changed = [name for name, digest in job.fingerprint().items() if earlier.get(name) != digest]
    if changed and not force:
        raise InputError(
            f'{folder}: "{group}" is finished here, but with a difference in the {" and ".join(changed)}. '
            f"Choose another folder, or add {option('force', True)} to redo the groups that differ."
        )
    return (
        not changed
        and (place / _REPORT).is_file() == record.get("has_report")
        and not changed_file(place, digests)
    )


def begin(folder: Path, verb: str, seed: int, inputs: Sequence[Path]) -> None:
    """Record the seed, and take away any overview, which is about to be out of date."""
    record = {"format": migrations.LATEST, "command": verb, "seed": seed}
    stale = (_REPORT, "groups.csv", *JOINED_FILES[verb]) if (folder / BATCH_FILE).is_file() else ()
    save_folder(folder, {BATCH_FILE: record}, True, stale, inputs)


def _derived_files(place: Path) -> tuple[str, ...]:
    """What was made from the run in a group's folder, and must go when that run is replaced."""
    return DERIVED_FILES if (place / "run.json").is_file() else ()


def copy(folder: Path, target: Path, verb: str, force: bool) -> None:
    if target.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{target}: the batch is already in {folder}. Choose a folder outside that one.")
    check_folder(target, verb, force)
    places = [target / record.parent.name for record in folder.glob(f"*/{GROUP_FILE}")]
    for place in places:
        check_run_destination(place, force)
    stale = tuple(f"{place.name}/{name}" for place in places for name in _derived_files(place))
    stale += FORECAST_FILES if (target / BATCH_FILE).is_file() else ()
    kept = (path for path in folder.rglob("*") if path.is_file() and not is_scratch(path))
    names = sorted(kept, key=lambda path: path.name == BATCH_FILE)
    save_folder(target, {path.relative_to(folder).as_posix(): path for path in names}, force, stale)


def keep(folder: Path, group: str, job: Job, files: Mapping[str, bytes]) -> None:
    """Any forecast of the whole batch goes, since it no longer fits this group."""
    files = {Path(name).name: content for name, content in files.items()}
    record = {"group": group, "fingerprint": job.fingerprint(), "has_report": _REPORT in files}
    # A forecast rewrites the report.
    sealing = Sealing(record, sorted(files.keys() - {_REPORT}))
    place = folder / folder_name(group)
    for name in FORECAST_FILES:
        (folder / name).unlink(missing_ok=True)
    save_folder(place, {**files, GROUP_FILE: sealing}, True, _derived_files(place), job.inputs)


def keep_totals(folder: Path, table: pd.DataFrame | None) -> None:
    (folder / TOTALS_FILE).unlink(missing_ok=True)
    if table is not None:
        save_folder(folder / ORIGINS_FOLDER, {Path(TOTALS_FILE).name: table}, True)
