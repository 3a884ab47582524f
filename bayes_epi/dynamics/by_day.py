"""Evaluates formulas for every draw and day in compiled code. NumPy would hold a matrix for each of them at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayes_epi.compiler.cache import machine_code, source_digest
from bayes_epi.compiler.codegen import Stage
from bayes_epi.compiler.intrinsics import at, call
from bayes_epi.cores import available_cores
from bayes_epi.dynamics.stages import signal_symbols
from bayes_epi.formulas.dimensions import shape_of, size_of
from bayes_epi.formulas.expression import Node, evaluate, substitute
from bayes_epi.formulas.hoisting import hoisted, in_slots, without_division
from bayes_epi.model.equations import Equations

_VERSION = source_digest("dynamics/by_day.py")


def compiled_by_day(
    equations: Equations,
    nodes: Sequence[Node],
    value_of: Callable[[Node], Any],
    trajectory: np.ndarray,
    signals: np.ndarray,
) -> list[np.ndarray]:
    """The last two are as (draw, day, column). `value_of` gives the inputs, with an axis for draws and one for days."""
    roots = without_division(nodes)
    constants, solved = hoisted(roots), [*equations.states.values(), *equations.totals.values()]
    places = in_slots("k", constants) | in_slots("y", solved) | in_slots("c", signal_symbols(equations))
    stage = Stage(substitute(roots, places), [node.dims for node in nodes])
    function, run = stage.address("value"), machine_code(_VERSION, "iiiiipppp", lambda: _one_draw).call
    count, days = trajectory.shape[:2]
    values = zip(constants, evaluate(constants, value_of), strict=True)
    columns = [np.reshape(value, (-1, size_of(node.dims))) for node, value in values]
    results = np.empty((count, days, stage.size))

    def run_share(share: np.ndarray) -> None:
        for draw in share:
            k = np.concatenate([np.zeros(0), *(column[min(draw, len(column) - 1)] for column in columns)])
            arrays = np.maximum(trajectory[draw], 0), k, np.ascontiguousarray(signals[draw]), results[draw]
            sizes = trajectory.shape[2], signals.shape[2], stage.size
            run(function, days, *sizes, *(array.ctypes.data for array in arrays))

    with ThreadPoolExecutor(available_cores()) as threads:
        list(threads.map(run_share, np.array_split(np.arange(count), available_cores())))
    parts = np.split(results, np.cumsum([size_of(node.dims) for node in nodes]), axis=2)
    return [part.reshape(count, days, *shape_of(node.dims)) for node, part in zip(nodes, parts, strict=False)]


def _one_draw(
    function: int, days: int, n_y: int, n_c: int, n_out: int, y: Any, k: Any, c: Any, out: Any
) -> int:
    for day in range(days):
        call(function, (float(day), at(y, day * n_y), k, at(c, day * n_c), at(out, day * n_out)))
    return 0
