"""Whether least squares can tell a published value from our estimate, once everything else is fitted again."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayes_epi.inference.least_squares.objective import LeastSquares
from bayes_epi.inference.least_squares.optimisers import minimise
from bayes_epi.inference.problem import Problem
from bayes_epi.model import Model
from bayes_epi.series import Data
from bayes_epi.studies.causes import FLAT, Objectives

_EVALUATIONS, _SETTLED = 60, 1e-4


@dataclass(frozen=True)
class Profiles:
    """`ours` and `published` are values by name. What the paper does not print is taken from ours."""

    model: Model
    data: Data
    ours: Mapping[str, float]
    published: Mapping[str, float]
    weights: str | None = None
    is_the_papers_objective: bool = True

    def of(self, name: str) -> Objectives:
        where = "On the profile from our value to the published one"
        return Objectives(partial(self._highest, name), self._least, where, self.is_the_papers_objective)

    @cached_property
    def _task(self) -> LeastSquares:
        return LeastSquares(Problem.of(self.model, self.data), self.weights)

    @cached_property
    def _ends(self) -> np.ndarray:
        """The published point and ours."""
        task = self._task
        values = [
            [each[name] for name in task.labels] for each in ({**self.ours, **self.published}, self.ours)
        ]
        return np.clip(task.point_of(np.array(values)), task.lower, task.upper)

    @cached_property
    def _least(self) -> float:
        return self._task.objective(self._ends[1])

    def _highest(self, name: str) -> float:
        """At the published value and, if it is flat there, half way too."""
        position = self._task.labels.index(name)
        at_published = self._held_at(position, self._ends[0, position])
        if at_published > (1 + FLAT) * self._least:
            return at_published
        return max(at_published, self._held_at(position, self._ends[:, position].mean()))

    def _held_at(self, position: int, value: float) -> float:
        held, lowest = _OneHeld(self._task, position, value), np.inf
        for start in np.delete(self._ends[::-1], position, axis=1):
            if lowest > (1 + FLAT) * self._least and np.isfinite(held.objective(start)):
                lowest = min(lowest, minimise(held, start, "trf", _EVALUATIONS, _SETTLED).objective)
        return lowest


class _OneHeld:
    """An objective over all parameters but one."""

    def __init__(self, task: LeastSquares, position: int, value: float) -> None:
        self._task, self._position, self._value = task, position, value
        self.lower, self.upper = np.delete(task.lower, position), np.delete(task.upper, position)

    def _whole(self, point: np.ndarray) -> np.ndarray:
        return np.insert(point, self._position, self._value)

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return self._task.residuals(self._whole(point))

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return np.delete(self._task.jacobian(self._whole(point)), self._position, axis=1)

    def gradient(self, point: np.ndarray) -> np.ndarray:
        return np.delete(self._task.gradient(self._whole(point)), self._position)

    def objective(self, point: np.ndarray) -> float:
        return self._task.objective(self._whole(point))
