"""Compiles functions to machine code with Numba, and keeps the result on disk.

Numba's own cache was rejected: it needs a source file for each function, misses changes in callees,
and loads a damaged file without a check. Here an entry is named after everything that went into it,
carries a checksum, and appears atomically. Its code is run, so it is used only if nobody else could
have written it. Any trouble with the folder only costs a compilation.
"""

import contextlib
import ctypes
import hashlib
import itertools
import os
import pickle
import secrets
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core import bytecode, serialize
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from bayes_epi.compiler.lanes import lanes_pointer
from bayes_epi.compiler.pipeline import EntryCompiler, GroupsCompiler

# A signature is a string of these letters. Every function returns an integer.
_NUMBA_TYPES = {"i": types.int64, "f": types.float64, "p": types.CPointer(types.float64), "v": lanes_pointer}
_C_TYPES: dict[str, Any] = {
    "i": ctypes.c_int64,
    "f": ctypes.c_double,
    "p": ctypes.c_void_p,
    "v": ctypes.c_void_p,
}
_IN_ALL_CODE = ("cache", "elementary", "intrinsics", "lanes", "pipeline")
_LONGEST_WAIT = 30
_loaded: dict[tuple[str, str], "MachineCode"] = {}
_lock = threading.RLock()
compilations = 0


@dataclass(frozen=True)
class MachineCode:
    address: int
    # Calls it from Python without the interpreter lock. Pointers are passed as `array.ctypes.data`.
    call: Callable[..., int]
    _keep_alive: Any


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@cache
def source_digest(*files: str) -> str:
    """Stands for the code in these files of the package, which may be patterns, and in the compiler itself."""
    package = Path(__file__).parents[1]
    found = [
        sorted(package.glob(pattern))
        for pattern in (*(f"compiler/{name}.py" for name in _IN_ALL_CODE), *files)
    ]
    if not all(found):
        raise FileNotFoundError(f"One of {files} is not in the package.")
    return digest(*(path.read_bytes() for paths in found for path in paths))


def cache_folder() -> Path | None:
    """BAYES_EPI_CACHE, or else the user's cache folder."""
    try:
        if chosen := os.environ.get("BAYES_EPI_CACHE"):
            return Path(chosen).expanduser() / "compiled"
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
        return Path(base).expanduser() / "bayes_epi" / "compiled"
    except RuntimeError:  # no home at all
        return None


def _is_private(status: os.stat_result) -> bool:
    """Windows keeps its permissions elsewhere, and a user's own cache folder is private there."""
    return not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _private_folder() -> Path | None:
    folder = cache_folder()
    if folder is None:
        return None
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if _is_private(folder.stat()):
            return folder
    except OSError:
        return None
    warnings.warn(
        f"Compiled code is not kept in {folder}, because other users can write there, so every start is slow. "
        "Delete that folder, or set BAYES_EPI_CACHE to one of your own.",
        stacklevel=1,
    )
    return None


def for_lanes(signature: str, has_lanes: bool) -> str:
    return signature.replace("p", "v") if has_lanes else signature


def machine_code(
    key: str, signature: str, build: Callable[[], Callable[..., int]], has_groups: bool = False
) -> MachineCode:
    """The function that `build` returns, compiled. `key` must change whenever that function would.

    With `has_groups`, more is done to use vector instructions, and the order of additions may change.
    """
    with _lock:
        if (key, signature) not in _loaded:
            with global_compiler_lock:
                result = _load_or_compile(digest(key, signature, _platform()), signature, build, has_groups)
                address = result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)
            prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *(_C_TYPES[letter] for letter in signature))
            _loaded[key, signature] = MachineCode(address, prototype(address), result)
        return _loaded[key, signature]


def is_yet_to_be_kept(key: str, signature: str) -> bool:
    """Whether it still has to be compiled, and can then be kept for other processes."""
    if (key, signature) in _loaded or (folder := _private_folder()) is None:
        return False
    return not (folder / digest(key, signature, _platform())).exists()


@cache
def _platform() -> tuple[Any, ...]:
    processor = cpu_target.target_context.codegen().magic_tuple()
    return sys.version, numba.__version__, llvmlite.__version__, np.__version__, processor


def _load_or_compile(
    name: str, signature: str, build: Callable[[], Callable[..., int]], has_groups: bool
) -> CompileResult:
    folder = _private_folder()
    if folder is None:
        return _compile(signature, build, has_groups)
    if result := _read(folder / name):
        return result
    with _one_at_a_time(folder / f"{name}.lock"):
        if result := _read(folder / name):
            return result
        result = _compile(signature, build, has_groups)
        if not result.library.has_dynamic_globals:
            # The callees' Python environments go unused, and loading them would import PyTensor.
            _write(folder / name, serialize.dumps((*result._reduce()[:-1], ())))
    return result


@contextlib.contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """Wait for a process that is compiling the same entry. Without the lock, the work is only done twice."""
    from filelock import FileLock

    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(path).acquire(timeout=_LONGEST_WAIT))
        yield
    with contextlib.suppress(OSError):
        path.unlink()


def _compile(signature: str, build: Callable[[], Callable[..., int]], has_groups: bool) -> CompileResult:
    global compilations
    if not compilations:
        # Numba numbers its symbols from 1 in each process, so code from two processes could share names.
        bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))
    compilations += 1
    arguments = tuple(_NUMBA_TYPES[letter] for letter in signature)
    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc"} if has_groups else {"contract"}}
    compiler = GroupsCompiler if has_groups else EntryCompiler
    function = CFunc(build(), (arguments, types.int64), locals={}, options=options, pipeline_class=compiler)
    return function._compile_uncached()


def _read(path: Path) -> CompileResult | None:
    try:
        with path.open("rb") as file:
            # The open file is asked, since the folder could have been swapped for another meanwhile.
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
        if hashlib.sha256(path.name.encode() + stored[32:]).digest() != stored[:32]:
            return None
        rtsys.initialize(cpu_target.target_context)
        return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(stored[32:]))
    except Exception:  # whatever is wrong with an entry, compiling again mends it
        return None


def _write(path: Path, payload: bytes) -> None:
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / "entry"
        draft.touch(mode=0o600)
        draft.write_bytes(hashlib.sha256(path.name.encode() + payload).digest() + payload)
        draft.replace(path)
