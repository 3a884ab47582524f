"""This package with its default settings, as it is now or as it was first released."""

import time
from importlib import import_module
from pathlib import Path

import numpy as np
from cases import CASES
from numba.core import event

from bayes_epi.inference.fitting import estimate
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.settings import Settings
from systems import Sample, seconds_each

try:
    from bayes_epi.inference.density.compiled import Density
except ImportError:
    from bayes_epi.inference.density import Density


def gradient_seconds(density: Density, points: np.ndarray, seconds: float) -> float:
    """The compiled function that the sampler calls. About 1 µs of each call from Python is charged to it."""
    points, out = np.ascontiguousarray(points), np.empty(density.size + 1)
    call, rest = density.code.call, (out[1:].ctypes.data, out.ctypes.data, density.table.ctypes.data)
    return seconds_each(
        lambda at: call(density.size, at, *rest), [row.ctypes.data for row in points], seconds
    )


class System:
    def __init__(self, folder: Path, cores: int) -> None:
        self.problem = Problem.of(*CASES[folder.name]())
        self.compiled = Density(self.problem)

    def density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self.compiled(point)

    def gradient_seconds(self, points: np.ndarray, values: np.ndarray, seconds: float) -> float:
        return gradient_seconds(self.compiled, points, seconds)

    def sample(self, chains: int, draws: int, seed: int) -> Sample:
        """The time covers the search for starts, the warm-up, any second attempt and the checks."""
        for name in ("nutpie", "pyarrow", "arviz_stats.base"):
            import_module(name)
        settings = Settings(seed, chains=chains, draws=draws, tune=min(draws, Settings.tune))
        began, compiling = time.perf_counter(), []
        with event.install_timer("numba:compiler_lock", compiling.append):
            _, found = estimate(self.problem, "nuts", settings)
        seconds = time.perf_counter() - began - sum(compiling)
        values = np.concatenate([np.atleast_3d(found.inputs[name]) for name in self.problem.priors], axis=2)
        return Sample(values, seconds, found.details["gradients"], found.details["divergences"])
