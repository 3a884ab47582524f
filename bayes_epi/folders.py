"""Writes results so that a crash leaves no half-written output and a slip replaces nobody's work."""

import filecmp
import glob
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayes_epi.errors import InputError
from bayes_epi.keywords import option

LOCK = ".bayes-epi.lock"
# What `_draft_name` ends with, as a pattern.
_DRAFT = f".{'[0-9a-f]' * 8}.partial*"
# The seconds to wait for another command, which may only be saving a small result.
_PATIENCE = 2.0
_TEXT = (".csv", ".json", ".toml")


class PutAside(InputError):
    """The results were written whole, but in another folder than the one asked for."""


def _remedy(error: OSError) -> str:
    if isinstance(error, PermissionError):  # on Windows, also for a file that a program has open
        return "Close any program that has these files open, or choose another folder."
    return "Free some space or choose another folder."


def _writing_failed(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: writing failed ({error.strerror}). {_remedy(error)}")


def is_scratch(entry: Path) -> bool:
    """Whether it is a lock or a draft, which a command that was killed leaves behind."""
    return entry.name == LOCK or entry.match(f".*{_DRAFT}")


def _is_occupied(folder: Path) -> bool:
    return not all(map(is_scratch, folder.iterdir()))


def _remove(entry: Path) -> None:
    if entry.is_dir() and not entry.is_symlink():
        shutil.rmtree(entry)
    else:
        entry.unlink(missing_ok=True)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps other processes from writing a folder that exists. The system lets go of the lock if this one dies."""
    from filelock import FileLock, Timeout

    folder = path.expanduser().resolve()
    lock = FileLock(folder / LOCK, _PATIENCE, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{path}: another command is writing in this folder. Wait for it to finish, or choose another folder."
        ) from None
    except OSError as error:
        raise _writing_failed(path, error) from error
    is_outermost = lock.lock_counter == 1
    try:
        if is_outermost:
            for leftover in folder.glob(f".*{_DRAFT}"):
                _remove(leftover)
        yield
    finally:
        if is_outermost:
            with suppress(OSError):  # Windows keeps a file that is open.
                (folder / LOCK).unlink()
        lock.release()


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Makes a folder if need be, and locks it for some long work. One that is still empty afterwards goes again."""
    folder = path.expanduser()
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _writing_failed(path, error) from error
    try:
        with locked(path):
            yield
    finally:
        with suppress(OSError):
            for each in made:
                each.rmdir()


def digest(path: Path) -> str:
    """Of a file's contents. A byte-order mark or other line ends, which editors and git add, change nothing."""
    if path.suffix in _TEXT:
        return hashlib.sha256(path.read_text("utf-8-sig", "replace").encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def changed_file(folder: Path, digests: Mapping[str, str]) -> str | None:
    """The first of these files that is missing, or not as it was saved."""
    for name, saved in digests.items():
        if not (folder / name).is_file() or digest(folder / name) != saved:
            return name
    return None


def check_destination(path: Path, force: bool) -> None:
    """Refuse a folder that cannot or should not be written. Commands call this before their long work."""
    try:
        target = path.expanduser().resolve()
        existing = next(folder for folder in (target, *target.parents) if folder.exists())
        occupied = target.is_dir() and _is_occupied(target)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: this folder cannot be used ({error}). Choose another.") from None
    if not existing.is_dir():
        raise InputError(
            f"{path}: {existing.name} is a file, and results go in a folder. Choose another name."
        )
    if not os.access(existing, os.W_OK):
        raise InputError(f"{path}: there is no permission to write in {existing}. Choose another folder.")
    if (target / LOCK).exists():
        with locked(path):
            pass
    if occupied and not force:
        raise InputError(
            f"{path}: this folder is not empty. Choose another, or add {option('force', True)} to replace its results."
        )


def _draft_name(target: Path) -> str:
    return f".{target.name[:40]}.{secrets.token_hex(4)}.partial"


@contextmanager
def new_folder(
    path: Path,
    force: bool = False,
    marker: str | None = None,
    stale: Sequence[str] = (),
    inputs: Sequence[Path] = (),
) -> Iterator[Path]:
    """A scratch folder that becomes `path` if the block succeeds.

    With `force`, files of the same names are replaced and those matching a `stale` pattern are removed.
    Any other file in the folder is somebody's own, and stays. The file named `marker` says that the folder
    is whole, so it is taken away first and put back last. The `inputs`, which the results are made from, are
    never changed: the results then go in a folder of their own, and an error says where.
    """
    check_destination(path, force)
    target = path.expanduser().resolve()
    draft = (target if target.is_dir() else target.parent) / _draft_name(target)
    held = ExitStack()
    try:
        if draft.parent == target:
            held.enter_context(locked(path))
        draft.mkdir(parents=True)
        yield draft
        if draft.parent != target:
            draft.rename(target)  # fails if another process has filled it meanwhile
            for leftover in target.parent.glob(glob.escape(f".{target.name}") + _DRAFT):
                shutil.rmtree(leftover, ignore_errors=True)
            return
        if not force and _is_occupied(target):
            raise InputError(f"{path}: something else wrote to this folder meanwhile. Choose another.")
        files = [entry.relative_to(draft) for entry in draft.rglob("*") if not entry.is_dir()]
        outdated = [old for pattern in stale for old in target.glob(pattern)]
        for source in (source for source in inputs if source.is_relative_to(target) and source.is_file()):
            new = draft / source.relative_to(target)
            is_lost = not filecmp.cmp(source, new, shallow=False) if new.is_file() else source in outdated
            if is_lost:
                aside = draft.rename(target / f"results-{secrets.token_hex(4)}")
                raise PutAside(
                    f"{path}: the results would replace {source.name}, which they are made from, so they are in "
                    f"{aside} instead. Choose another folder next time."
                )
        for old in [*([target / marker] if marker else []), *outdated]:
            _remove(old)
        for name in sorted(files, key=lambda name: str(name) == marker):
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).replace(target / name)
    except OSError as error:
        raise _writing_failed(path, error) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        held.close()


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A scratch file, with the same suffix, that replaces `path` if the block succeeds."""
    draft = path.parent / (_draft_name(path) + path.suffix)
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: writing failed ({error.strerror}). Check the folder, or choose another."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
