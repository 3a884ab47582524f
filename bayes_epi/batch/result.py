"""The result of a batch, and its combined files. Both are built from the groups' own folders."""

import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_epi.bands import split_name
from bayes_epi.batch import ledger
from bayes_epi.errors import InputError, Note, require_known
from bayes_epi.forecasting.backtest import remedy_for
from bayes_epi.forecasting.group_names import with_group_columns
from bayes_epi.forecasting.scores import summarise
from bayes_epi.inference.fitted import FAILURES
from bayes_epi.model import Model
from bayes_epi.plain_text import folder_name
from bayes_epi.report.batch_report import batch_report, shown_name, tally
from bayes_epi.results.fit import Fit, load_fit
from bayes_epi.results.saving import save_folder
from bayes_epi.thresholds.growth import GROWTH
from bayes_epi.workers.pool import Outcome

_FIGURES = {
    "fit": ("date", "Rt", "Rt_lower", "Rt_upper", "probability_growing"),
    "backtest": ("refits", "converged"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """`groups` has a row a group, as in groups.csv. `batch["Lazio"]` opens one group's fit."""

    verb: str
    model_name: str
    seed: int
    folder: Path
    groups: pd.DataFrame
    _summary: pd.DataFrame
    # Keeps a temporary folder from being removed.
    _scratch: Any = None

    def summary(self) -> pd.DataFrame:
        """Every group's summary, or for a backtest its scores, with a `group` column.

        In a joint batch, that column is empty for what belongs to all groups.
        """
        return self._summary.copy()

    @property
    def trusted(self) -> bool:
        """Whether every group finished and is trusted."""
        return bool(self.groups["trusted"].all())

    @property
    def warnings(self) -> tuple[Note, ...]:
        """One for each group that has no result or is not trusted."""
        rows = self.groups[~self.groups["trusted"]]
        rows = rows.replace({"status": {"done": "not_trusted"}})
        return tuple(Note(row.status, f"{shown_name(row.group)}: {row.message}") for row in rows.itertuples())

    def save(self, path: str | os.PathLike[str], force: bool = False) -> Path:
        """Copy the batch's folder. That keeps a batch made without `out`, and the copy can be resumed.

        Args:
            path: The folder to write.
            force: Replace the results that are in it.

        Returns:
            The folder.
        """
        ledger.copy(self.folder, Path(path).expanduser(), self.verb, force)
        return Path(path)

    def __getitem__(self, group: str) -> Fit:
        rows = self.groups.set_index("group")
        require_known(group, rows.index, f'There is no group "{group}"')
        if rows.loc[group, "status"] != "done":
            raise InputError(f'"{group}" has no result: {rows.loc[group, "message"]}')
        place = self.folder / folder_name(group)
        if self.verb != "fit":
            raise InputError(f"A backtest keeps no fits. Its tables are in {place}.")
        return load_fit(place)

    def __repr__(self) -> str:
        return f"<Batch of {self.model_name}: {tally(self.groups)}>"


def gather(
    verb: str,
    model: Model,
    by: str,
    seed: int,
    folder: Path,
    outcomes: Mapping[str, Outcome],
    scratch: Any,
    inputs: Sequence[Path],
    is_joint: bool,
) -> Batch:
    """Write the combined tables and the overview report."""
    rows, parts = [], {file: list[pd.DataFrame]() for file in ledger.JOINED_FILES[verb]}
    for name, outcome in outcomes.items():
        row = {"group": name, "status": outcome.status, "trusted": False, "message": outcome.value}
        if outcome.status == "done":
            place = folder / folder_name(name)
            try:
                tables = {file: _read(place / file) for file in parts}
                row |= _fit_figures(place) if verb == "fit" else _backtest_figures(place)
            except (OSError, ValueError, KeyError, TypeError) as error:
                message = f"Its files are damaged ({type(error).__name__}). Delete {place}, and run again."
                row |= {"status": "error", "message": message}
            else:
                row["folder"] = place.name
                for file, table in tables.items():
                    parts[file].append(table.assign(group=name)[["group", *table.columns]])
        rows.append(row)
    columns = ["group", "status", "trusted", *_FIGURES[verb], "warnings", "message", "folder"]
    groups = pd.DataFrame(rows, columns=columns)
    if verb == "fit":
        groups = groups.sort_values("Rt", ascending=False, kind="stable", ignore_index=True)
    else:
        groups = groups.astype(dict.fromkeys(_FIGURES[verb], "Int64"))
    joined = {file: pd.concat(tables, ignore_index=True) for file, tables in parts.items() if tables}
    if is_joint and joined:
        places = [folder / name for name in groups["folder"].dropna()]
        joined = (
            _with_shared(joined, places) if verb == "fit" else _with_totals(joined, folder, places, model)
        )
    summary = joined.get(ledger.JOINED_FILES[verb][0], pd.DataFrame(columns=["group"]))
    report = batch_report(model, by, seed, groups, summary, is_joint)
    save_folder(folder, {**joined, "report.html": report, "groups.csv": groups}, True, inputs=inputs)
    return Batch(verb, model.name, seed, folder, groups, summary, scratch)


def _with_shared(joined: dict[str, pd.DataFrame], places: Sequence[Path]) -> dict[str, pd.DataFrame]:
    """What all groups share is listed once, with an empty group."""
    table, shared = joined["summary.csv"], set[str]()
    for place in places:
        shared.update(tomllib.loads((place / "model.toml").read_text(encoding="utf-8-sig")).get("shared", ()))
    is_shared = table["name"].map(
        lambda label: not shared.isdisjoint([split_name(label)[0], f"{label}_parameter"])
    )
    common = table[is_shared].drop_duplicates("name").assign(group="")
    return {"summary.csv": pd.concat([common, table[~is_shared]], ignore_index=True)}


def _with_totals(
    joined: dict[str, pd.DataFrame], folder: Path, places: Sequence[Path], model: Model
) -> dict[str, pd.DataFrame]:
    """With an empty group: the scores over every group's targets, and the forecasts of the totals."""
    scored = pd.concat([_read(place / "scored.csv") for place in places], ignore_index=True)
    common = {"scores.csv": with_group_columns(summarise(scored), model.strata)}
    if (folder / ledger.TOTALS_FILE).is_file():
        common["forecasts.csv"] = _read(folder / ledger.TOTALS_FILE)
    return joined | {
        file: pd.concat([table.assign(group=""), joined[file]], ignore_index=True)[joined[file].columns]
        for file, table in common.items()
    }


def _read(path: Path) -> pd.DataFrame:
    """A parameter may be called NA, and only Python's own float() is sure to restore every digit."""
    table = pd.read_csv(path, keep_default_na=False, na_values=[""])
    texts = pd.read_csv(path, keep_default_na=False, na_values=[""], dtype=str)
    return table.assign(**{name: texts[name].map(float) for name in table.select_dtypes(float)})


def _fit_figures(place: Path) -> dict[str, Any]:
    record = json.loads((place / "run.json").read_text(encoding="utf-8-sig"))
    figures = {
        "trusted": bool(record["trusted"]),
        "warnings": " ".join(dict.fromkeys(note["code"] for note in record["warnings"])),
        "message": " ".join(note["message"] for note in record["warnings"] if note["code"] in FAILURES),
    }
    rows = _read(place / "summary.csv").set_index("name")
    if "Rt_latest" in rows.index:
        rt = rows.loc["Rt_latest"]
        figures |= {"Rt": rt["estimate"], "Rt_lower": rt["lower"], "Rt_upper": rt["upper"]}
        with xr.open_dataset(place / "posterior.nc", group="posterior", engine="h5netcdf") as posterior:
            # A group that was saved in format 1 or 2 has only Rt.
            rising = posterior[GROWTH] > 0 if GROWTH in posterior else posterior["Rt"] > 1
            latest = rising.isel(date=record.get("latest_day", -1)).load()
        day = latest["date"].to_numpy()
        figures["date"] = str(day.astype("datetime64[D]") if day.dtype.kind == "M" else day)
        if latest.size > 1:
            figures["probability_growing"] = float(latest.mean())
    return figures


def _backtest_figures(place: Path) -> dict[str, Any]:
    refits = _read(place / "refits.csv")
    converged, method = refits["converged"], "nuts" if "max_r_hat" in refits else "other"
    failed = int((~converged).sum())
    message = f"{failed} of {len(converged)} refits did not converge. {remedy_for(method)}"
    return {
        "trusted": not failed,
        "refits": len(converged),
        "converged": len(converged) - failed,
        "warnings": "convergence" if failed else "",
        "message": message if failed else "",
    }
