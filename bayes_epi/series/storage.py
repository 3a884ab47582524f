"""The saved form of `Data`: a CSV file of the table, and a JSON file beside it.

The CSV holds the values as used, and loading takes them from there, so a saved run does not change when
a later version cleans differently. The JSON holds the notes and the values as reported, for `until`.
Format 2 adds the limits of censored values, and versions. Format 3 adds the rows that a fit sets aside, which the
earlier ones left out of the table. Data are written in the first format that holds them.
"""

import json
import math
import os
from collections.abc import Container, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi.bands import split_name
from bayes_epi.errors import InputError, Note
from bayes_epi.plain_text import original_text, write_csv
from bayes_epi.series.calendar import format_dates, to_days
from bayes_epi.series.completeness import Completeness
from bayes_epi.series.corrections import Policies
from bayes_epi.series.reported import Reported, from_rows, long_table
from bayes_epi.series.set_aside import SetAside
from bayes_epi.series.versions import Versions

FORMAT = 3
SetAsideRows = dict[str, tuple[SetAside, ...]]


def save(
    path: str | os.PathLike[str],
    fields: Mapping[str, Any],
    table: pd.DataFrame,
    notes: Iterable[Note],
    set_aside: SetAsideRows,
) -> None:
    """Write the fields of a `Data`, given by name, with what it derived from them."""
    write_csv(table.assign(date=format_dates(table["date"], fields["dated"])), path)
    is_censored = any(stream.bounds is not None for stream in fields["reported"].values())
    is_by_group, versions = (
        any(split_name(n)[1] for n in fields["reported"]),
        saved_versions(fields["reported"]),
    )
    later_parts = {
        "versions": versions,
        "set_aside": set_aside,
        "by_event": sorted(fields["by_event"]),
        "judged": fields["judged"],
    }
    details = {
        "format": 3 if set_aside else 2 if is_censored or is_by_group or versions else 1,
        "dated": fields["dated"],
        "source": fields["source"],
        "notes": [asdict(note) for note in notes],
        "reading_notes": [asdict(note) for note in fields["reading_notes"]],
        "policies": asdict(fields["policies"]),
        "flows": sorted(fields["flows"]),
        "first_day": fields["first_day"],
        "reported": {
            name: {
                "kind": stream.kind,
                "days": stream.days.tolist(),
                "values": _listed(stream.values),
                "periods": stream.periods.tolist(),
                **_saved_bounds(stream.bounds),
            }
            for name, stream in fields["reported"].items()
        },
        **{key: part for key, part in later_parts.items() if part},
    }
    Path(f"{path}.json").write_text(json.dumps(details) + "\n", encoding="utf-8")


def _listed(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _saved_bounds(bounds: np.ndarray | None) -> dict[str, list[float | None]]:
    """JSON has no infinity, so an open interval is one with a lower limit only."""
    return {} if bounds is None else {"lower": _listed(bounds[:, 0]), "upper": _listed(bounds[:, 1])}


def _loaded_bounds(stream: Mapping[str, Any]) -> np.ndarray | None:
    if "lower" not in stream:
        return None
    lower, upper = np.array([stream["lower"], stream["upper"]], dtype=float).reshape(2, len(stream["days"]))
    return np.column_stack([lower, np.where(np.isnan(upper) & ~np.isnan(lower), np.inf, upper)])


def saved_versions(reported: Mapping[str, Reported]) -> dict[str, dict[str, Any]]:
    """The versions of each stream that has any, as plain lists."""
    saved = {}
    for name, stream in reported.items():
        if versions := stream.versions:
            saved[name] = {key: getattr(versions, key).tolist() for key in ("issued", "days", "since")}
            changes = Reported.within(versions.days, versions.limits, versions.days)
            saved[name] |= {"values": _listed(changes.values), **_saved_bounds(changes.bounds)}
            if versions.pooled:
                saved[name]["pooled"] = {k: np.asarray(v).tolist() for k, v in vars(versions.pooled).items()}
    return saved


def _loaded_versions(saved: Mapping[str, Any] | None) -> Versions | None:
    if saved is None:
        return None
    issued, days, since = (np.array(saved[key], dtype=np.int64) for key in ("issued", "days", "since"))
    limits = Reported(days, np.array(saved["values"], dtype=float), days, "", _loaded_bounds(saved)).limits
    pooled: Any = {k: np.array(v) if isinstance(v, list) else v for k, v in saved.get("pooled", {}).items()}
    return Versions(issued, days, since, limits, Completeness(**pooled) if pooled else None)


def _loaded_set_aside(saved: Mapping[str, Any]) -> SetAsideRows:
    return {name: tuple(SetAside(*row) for row in rows) for name, rows in saved.items()}


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Any], pd.DataFrame, tuple[Note, ...], SetAsideRows]:
    """All that `save` was given."""
    try:
        details = json.loads(Path(f"{path}.json").read_text(encoding="utf-8"))
        if details["format"] not in range(1, FORMAT + 1):
            raise InputError(f"{path} has data format {details['format']}. Upgrade bayes-epi to open it.")
        reported = {
            name: Reported(
                np.array(stream["days"], dtype=np.int64),
                np.array(stream["values"], dtype=float),
                np.array(stream["periods"], dtype=np.int64),
                stream["kind"],
                _loaded_bounds(stream),
                _loaded_versions(details.get("versions", {}).get(name)),
            )
            for name, stream in details["reported"].items()
        }
        fields = {
            "reported": reported,
            "dated": details["dated"],
            "source": details["source"],
            "reading_notes": tuple(Note(**note) for note in details["reading_notes"]),
            "policies": Policies(**details["policies"]),
            "flows": frozenset(details["flows"]),
            "first_day": details["first_day"],
            "by_event": frozenset(details.get("by_event", ())),
            "judged": _loaded_set_aside(details.get("judged", {})),
        }
        notes = tuple(Note(**note) for note in details["notes"])
        set_aside = _loaded_set_aside(details.get("set_aside", {}))
        return fields, _read_table(path, reported, details["dated"]), notes, set_aside
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing. For a CSV file on its own, use read_data.") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} or its .json file is damaged ({error!r}). Save the data again.") from None


def _read_table(path: str | os.PathLike[str], streams: Container[str], dated: bool) -> pd.DataFrame:
    # Python's own float() restores every bit, which not every version of pandas' parser does.
    types = {"date": str, "stream": str, "period": np.int64}
    limits = dict.fromkeys(("lower", "upper"), lambda text: float(text or "nan"))
    frame = pd.read_csv(path, dtype=types, converters={"value": float, **limits}, na_filter=False)
    parts = {}
    for name, rows in frame.groupby("stream", sort=False):
        if original_text(name) not in streams:
            raise KeyError(name)
        days = to_days(rows["date"]) if dated else rows["date"].astype(np.int64).to_numpy()
        parts[original_text(name)] = from_rows(rows, days)
    return long_table(parts)
