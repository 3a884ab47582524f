"""A saved run: a folder of plain files, described in docs/saved-runs.md. Released formats must keep opening."""

import io
import json
import os
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_epi.dynamics import Timeline
from bayes_epi.errors import InputError, Note
from bayes_epi.folders import PutAside, changed_file, check_destination, locked, new_file
from bayes_epi.forecasting.forecast import ForecastPaths
from bayes_epi.forecasting.scenarios import ScenarioPaths
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.keywords import uses_flags
from bayes_epi.model import built_in_models
from bayes_epi.results import migrations
from bayes_epi.results.nowcast_files import NOWCAST_FILES, nowcast_files
from bayes_epi.results.saving import DIGESTS, Files, Sealing, as_json, rescue, save_folder
from bayes_epi.series import Data

# What later commands add to a run. It describes the fit that was there, so it goes when that is replaced.
DERIVED_FILES = (
    *NOWCAST_FILES,
    *(
        f"forecast{part}"
        for part in (".csv", "_peaks.csv", "_capacity.csv", "_chances.csv", "_hubverse.csv", ".nc")
    ),
    *(f"scenarios{part}" for part in (".csv", "_summary.csv", "_chances.csv", ".nc")),
)
_ADDITIONS = {"forecast.nc": ForecastPaths, "scenarios.nc": ScenarioPaths}
_NO_REPORT = (
    "<!doctype html><title>No report</title><p>The fit is saved here, but its report was not made.</p>"
)
_OWN_KEYS = ("format", "trusted", "warnings", "method", "seed", "model", "timeline", "seasonal_r0", DIGESTS)
# What a run is opened from. Its draws mean nothing beside another model or other data.
_SEALED = ("posterior.nc", "model.toml", "data.csv", "data.csv.json")


def is_run(source: str | os.PathLike[str]) -> bool:
    """Whether a name means a saved run. A folder that only shares a built-in model's name does not."""
    path = Path(os.path.expanduser(source))
    return os.path.isdir(path) and (str(source) not in built_in_models() or (path / "run.json").exists())


def check_run_destination(path: Path, force: bool) -> bool:
    """Refuse a folder that a run may not be written to, and otherwise say whether it holds one now."""
    check_destination(path, force)
    holds_a_run = any((path.expanduser() / name).is_file() for name in ("run.json", "data.csv.json"))
    for name in () if holds_a_run else ("model.toml", "data.csv"):
        if (path.expanduser() / name).exists():
            raise InputError(
                f"{path}: its {name} is not from a run, and may be your original, so it is never replaced. "
                "Choose another folder."
            )
    return holds_a_run


def _report(fit: FittedModel) -> str:
    from bayes_epi.report.fit_report import fit_report

    return fit_report(fit)


def run_files(fit: FittedModel) -> Files:
    return {
        name: content() if name == "summary.csv" else content
        for name, content in _files(fit, _report(fit)).items()
    }


def _files(fit: FittedModel, report: str) -> Files:
    """The trace comes first, since it is the one that takes long to make again."""
    record = {
        "format": migrations.LATEST,
        "trusted": fit.trusted,
        "warnings": fit.warnings,
        "method": fit.method,
        "seed": fit.seed,
        "model": fit.model.name,
        "timeline": fit.timeline,
        **fit.details,
    }
    return {
        "posterior.nc": fit.trace,
        "model.toml": fit.model.to_toml(),
        "data.csv": fit.data,
        "summary.csv": lambda: fit.summary().reset_index(),
        **nowcast_files(fit),
        "report.html": report,
        "run.json": Sealing(record, _SEALED),
    }


def save_run(fit: FittedModel, path: Path, force: bool) -> Path:
    """The run is whole before its report is drawn, so that nothing that goes wrong there can lose it."""
    stale, files = DERIVED_FILES if check_run_destination(path, force) else (), _files(fit, _NO_REPORT)
    try:
        save_folder(path, files, force, stale, (*fit.model.files, *fit.data.files))
    except PutAside:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{path}: writing failed ({error!r})."
        raise InputError(f"{cause} {_rescued(fit, files)}") from error
    try:
        with locked(path), new_file(path.expanduser() / "report.html") as draft:
            draft.write_text(_report(fit), encoding="utf-8", errors="replace")
    except Exception as error:
        warnings.warn(
            f"The fit is saved in {path}, but its report could not be made ({error!r}).", stacklevel=3
        )
    return path


def _rescued(fit: FittedModel, files: Files) -> str:
    def draws() -> bytes:
        buffer, arrays = io.BytesIO(), dict[str, Any](fit.draws())
        np.savez(buffer, **arrays)
        return buffer.getvalue()

    try:
        folder, written = rescue({"draws.npz": draws, **files})
    except OSError:
        return "Nothing could be kept in the temporary folder either."
    if written[1:] == list(files):
        return f"The fit is kept whole in {folder}: move that folder to where you want it."
    return f"What could be written is in {folder}: {', '.join(written) or 'nothing'}."


def read_run(path: Path) -> FittedModel:
    path, reading = Path(os.path.expanduser(path)), "run.json"
    if (path / "batch.json").is_file():
        whole = "" if uses_flags() else " To forecast them all, use `forecast_groups`."
        raise InputError(
            f"{path}: this is a batch of many runs. Give the folder of one of its groups.{whole}"
        )
    if not (path / reading).is_file():
        raise InputError(
            f"{path}: this is not a saved run, as it has no run.json. Give the folder that a fit was saved in."
        )
    try:
        record = json.loads((path / reading).read_text(encoding="utf-8-sig"))
        if not migrations.is_known(record["format"]):
            raise InputError(
                f"{path}: the run has format {record['format']!r}, and this version reads formats up to "
                f"{migrations.LATEST}. Upgrade bayes-epi."
            )
        if changed := changed_file(path, record.get(DIGESTS, {})):
            raise InputError(
                f"{path}: {changed} is missing, damaged or has been changed since the fit. "
                "Restore it from a copy, or fit again."
            )
        fields = {
            "timeline": Timeline(**record["timeline"]),
            "method": record["method"],
            "seed": record["seed"],
            "warnings": tuple(Note(**note) for note in record["warnings"]),
            "details": {key: value for key, value in record.items() if key not in _OWN_KEYS},
        }
        reading = "data.csv"
        fields["data"] = Data.load(path / reading)
        reading = "posterior.nc"
        with xr.open_datatree(path / reading, engine="h5netcdf") as trace:
            fields["trace"] = trace.load()
        reading = "model.toml"
        tables = tomllib.loads((path / reading).read_text(encoding="utf-8-sig"))
        fields["model"] = migrations.model_of(tables, record, fields["trace"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: {reading} is missing or damaged ({type(error).__name__}). Restore it from a copy, or fit again."
        ) from error
    fit = FittedModel(**fields)
    return fit if record["format"] == migrations.LATEST else migrations.upgraded(fit)


def add_to_run(
    addition: ForecastPaths | ScenarioPaths, run: Path, tables: Mapping[str, pd.DataFrame | None]
) -> Path:
    """Write a forecast or scenarios into their fit's folder, and rewrite its report. A table of None is removed.

    A folder that holds no run gets the fit first.
    """
    is_new = not (run.expanduser() / "run.json").is_file()
    if is_new:
        save_run(addition.fit, run, force=False)
    with locked(run):
        if not (is_new or _same(read_run(run), addition.fit)):
            raise InputError(f"{run}: this folder holds another fit. Choose a new folder, or that fit's own.")
        return _add(addition, run, tables)


def _add(
    addition: ForecastPaths | ScenarioPaths, run: Path, tables: Mapping[str, pd.DataFrame | None]
) -> Path:
    from bayes_epi.report.fit_report import fit_report

    fit, folder = addition.fit, run.expanduser()
    files, shown = {name: table for name, table in tables.items() if table is not None}, []
    for name, kind in _ADDITIONS.items():
        if isinstance(addition, kind):
            files[name] = as_tree(addition)
            shown.append(addition)
        elif (folder / name).is_file():
            shown.append(kind(fit, **_read_addition(folder / name)))
    files["report.html"] = fit_report(fit, shown)
    return save_folder(run, files, force=True, stale=list(tables.keys() - files.keys()))


def _same(saved: FittedModel, fit: FittedModel) -> bool:
    inputs = (each.trace["inputs"].to_dataset() for each in (saved, fit))
    return saved.timeline == fit.timeline and saved.model == fit.model and xr.Dataset.equals(*inputs)


def as_tree(addition: ForecastPaths | ScenarioPaths) -> xr.DataTree:
    """Its arrays as groups, and its other fields as the attribute `record`."""
    arrays = {name: value for name, value in vars(addition).items() if isinstance(value, xr.Dataset)}
    tree = xr.DataTree.from_dict(arrays)
    tree.attrs["record"] = as_json({n: v for n, v in vars(addition).items() if n not in ("fit", *arrays)})
    return tree


def _read_addition(path: Path) -> dict[str, Any]:
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            fields = json.loads(tree.attrs["record"])
            fields["warnings"] = tuple(Note(**note) for note in fields["warnings"])
            return fields | {name: group.to_dataset().load() for name, group in tree.children.items()}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({type(error).__name__}). Delete it, and run `{path.stem}` again."
        ) from error
