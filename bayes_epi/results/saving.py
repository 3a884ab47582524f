"""Writes every kind of result. A result only says which files it is made of."""

import io
import json
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

from bayes_epi.errors import InputError
from bayes_epi.folders import check_destination, digest, new_folder
from bayes_epi.plain_text import write_csv
from bayes_epi.series import Data

Destination = str | os.PathLike[str]
# By name: a table or `Data` for .csv, plain values for .json, a tree for .nc, bytes, a file to copy, or else text.
# A function stands for what it returns, and is called when its turn comes.
Files = Mapping[str, Any]
DIGESTS = "digests"
Arguments = ParamSpec("Arguments")
Held = TypeVar("Held")


@dataclass(frozen=True)
class Sealing:
    """A record that also holds the digests of some files beside it, which are written first."""

    record: Mapping[str, Any]
    names: Sequence[str]


def save_folder(
    path: Destination, files: Files, force: bool, stale: Sequence[str] = (), inputs: Sequence[Path] = ()
) -> Path:
    """Write the files whole or not at all, as `new_folder` does. The last one marks the folder as whole."""
    with new_folder(Path(path), force, list(files)[-1], stale, inputs) as draft:
        for name, content in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            _write(draft / name, content)
    return Path(path)


def rescue(files: Files) -> tuple[Path, list[str]]:
    """Write what can be written into a new temporary folder. It gives the folder, and the files that are in it."""
    folder, written = Path(tempfile.mkdtemp(prefix="bayes-epi-rescued-")), []
    for name, content in files.items():
        try:
            _write(folder / name, content)
            written.append(name)
        except Exception:
            (folder / name).unlink(missing_ok=True)
    return folder, written


def _write(path: Path, content: Any) -> None:
    content = content() if isinstance(content, FunctionType) else content
    if isinstance(content, Sealing):
        content = {**content.record, DIGESTS: {name: digest(path.parent / name) for name in content.names}}
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif isinstance(content, Path):
        shutil.copyfile(content, path)
    elif isinstance(content, Data):
        content.save(path)
    elif path.suffix == ".csv":
        write_csv(content, path)
    elif path.suffix == ".nc":
        # HDF5 crashes the process when its own write fails, as on a full disk.
        in_memory = io.BytesIO()
        content.to_netcdf(in_memory, engine="h5netcdf")
        path.write_bytes(in_memory.getbuffer())
    else:
        text = as_json(content, indent=1) + "\n" if path.suffix == ".json" else content
        path.write_text(text, encoding="utf-8", errors="replace")


def as_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(_plain(value), indent=indent)


def _plain(value: Any) -> Any:
    """Records become dictionaries. JSON has no NaN or infinity, so they become null."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_report_destination(path: Path, force: bool) -> None:
    """As `check_destination`, but a run's folder is refused even with `force`, as its report would be lost."""
    if any((path.expanduser() / name).is_file() for name in ("run.json", "batch.json")):
        raise InputError(f"{path}: this folder holds a fit, whose report would be replaced. Choose another.")
    check_destination(path, force)


class SavedWithReport:
    """A result that is saved in a folder of its own."""

    # The user's files that it was made from.
    files: tuple[Path, ...]

    def _contents(self) -> Files:
        raise NotImplementedError

    def _outdated(self, folder: Path) -> Sequence[str]:
        """The files of an earlier result in the folder that would mislead beside this one."""
        return ()

    def save(self, path: Destination, force: bool = False) -> Path:
        """Write the tables and report.html as a folder, whole or not at all.

        Args:
            path: The folder.
            force: Whether results that are in it may be replaced.

        Returns:
            The folder.
        """
        check_report_destination(Path(path), force)
        return save_folder(path, self._contents(), force, self._outdated(Path(path).expanduser()), self.files)


def held_as(kind: Callable[..., Held], record: Any) -> Held:
    """An earlier layer's record as its subclass here, which can also be saved and shown."""
    return kind(**{item.name: getattr(record, item.name) for item in fields(record)})


def returning(kind: type[Held], function: Callable[Arguments, Any]) -> Callable[Arguments, Held]:
    """An earlier layer's function with its arguments and its help, whose result is `held_as` this kind."""

    @wraps(function)
    def public(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Held:
        return held_as(kind, function(*arguments, **keywords))

    public.__module__ = kind.__module__  # where pickle will look for it
    return public
