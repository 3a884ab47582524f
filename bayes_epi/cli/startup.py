"""Spares a command the work of starting that can take longer than a small fit."""

import atexit
import contextlib
import gc
import sys
from types import ModuleType
from typing import Any


def collect_garbage_rarely() -> None:
    """This affects the whole process, so it is for the command's own and never for a user's."""
    # Imports make many objects and no garbage, so frequent collections only cost time.
    gc.set_threshold(200_000)
    # The last collections would take half a second, to free what exit frees anyway.
    atexit.register(gc.freeze)


def import_arviz_without_jax() -> None:
    """ArviZ leaves a lazy stand-in for an installed JAX, and Matplotlib's first look at that imports it all."""
    if "jax" in sys.modules:
        return
    sys.modules["jax"] = None  # type: ignore[assignment]  # Python then takes it for not installed
    try:
        with contextlib.suppress(Exception):
            import arviz_base  # noqa: F401
    finally:
        del sys.modules["jax"]


def import_nutpie_without_arviz() -> None:
    """nutpie imports ArviZ, and with it Matplotlib, only to wrap a trace that is read raw here.

    So nutpie alone is given a stand-in, which passes any later use on to the real ArviZ. If some version of nutpie
    needs more while it is imported, nothing is kept, and the fit imports it in the plain way.
    `importlib.util.LazyLoader` was rejected: nutpie's `import arviz` is already enough to make it load the module.
    """
    if "arviz" in sys.modules:
        return
    stand_in = sys.modules["arviz"] = ModuleType("arviz")
    vars(stand_in)["InferenceData"] = object  # nutpie 0.16.8 names it in annotations
    try:
        with contextlib.suppress(Exception):
            import nutpie  # noqa: F401
    finally:
        del sys.modules["arviz"], vars(stand_in)["InferenceData"]
        vars(stand_in)["__getattr__"] = _from_arviz


def _from_arviz(name: str) -> Any:
    import arviz

    return getattr(arviz, name)
