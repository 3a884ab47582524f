"""Coordinates in which the posterior is close to a standard normal, so that NUTS takes few steps.

Two exact changes of variables are composed. A linear one removes scales and correlations. Before it, each
random walk is untangled from its sd. The usual choice between centred and non-centred steps suits only
strong or only weak data, and a walk has both: slow wiggles that the data pin down and fast ones that they
do not. So the steps are rotated to the axes of their posterior, and each axis is moved and scaled as a
Gaussian posterior would be when the sd changes. With `share` the ratio of posterior to prior variance on
an axis at the reference sd, and r = (reference sd / sd)², that posterior shrinks by 1 + share * (r - 1).
Parameters that make up for the walk, such as R0 and the first infections, are moved along with it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_epi.compiler.cache import MachineCode, machine_code, source_digest
from bayes_epi.compiler.intrinsics import (
    add_multiple,
    at,
    call,
    clear,
    dot,
    floats,
    heap,
    integers,
    kernel,
    record_reader,
    records,
    release,
)
from bayes_epi.formulas.dimensions import filled
from bayes_epi.inference.density.compiled import CompiledDensity, Density
from bayes_epi.inference.density.kernel import SIGNATURE
from bayes_epi.inference.problem import Problem


class _Table(NamedTuple):
    """What the kernel reads. All but the count are addresses."""

    density: int
    density_table: int
    centre: int
    factor: int
    walks: int
    n_walks: int


class _Walk(NamedTuple):
    """`WalkAxes` for the kernel, with addresses in place of its arrays."""

    first: int
    n_steps: int
    sd: int
    log_sd: float
    axes: int
    share: int
    mean: int
    pull: int
    others: int
    n_others: int


_table_at, _walk_at = record_reader(_Table), record_reader(_Walk)


@dataclass(frozen=True)
class WalkAxes:
    steps: slice
    sd: int
    log_sd: float
    # One axis a row, with its share and the steps' mean along it.
    axes: np.ndarray
    share: np.ndarray
    mean: np.ndarray
    # For each axis, how far the parameters at the places `others` follow it. They belong to no walk.
    pull: np.ndarray
    others: np.ndarray

    def record(self) -> _Walk:
        arrays = (self.axes, self.share, self.mean, self.pull, self.others)
        axes, share, mean, pull, others = (array.ctypes.data for array in arrays)
        return _Walk(
            self.steps.start,
            len(self.share),
            self.sd,
            self.log_sd,
            axes,
            share,
            mean,
            pull,
            others,
            len(self.others),
        )

    def factors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        root = np.exp(self.log_sd - points[..., [self.sd]])
        return root, 1 + self.share * (root**2 - 1)


def estimated_walks(problem: Problem) -> list[tuple[slice, int]]:
    """Where the steps and the sd are in the free vector, for each walk whose sd is estimated, group by group."""
    free, found = problem.free, []
    for name, walk in problem.model.variables.walks.items():
        if name in free.slots and walk.controls.sd in free.slots:
            by = free.variables[walk.controls.sd].dimensions
            sds = filled(free.slots[walk.controls.sd], tuple(d for d in walk.dims if d.name in by), walk.dims)
            steps = free.slots[name].reshape(sds.size, -1)
            found += [(slice(own[0], own[-1] + 1), int(sd)) for own, sd in zip(steps, sds.flat, strict=True)]
    return found


def walk_axes(density: Density, point: np.ndarray, covariance: np.ndarray) -> list[WalkAxes]:
    """The axes of each walk, from the covariance at a point with the walks' sds held fixed."""
    found, walks = estimated_walks(density.parts[0].problem), []
    every_step = np.r_[tuple(steps for steps, _ in found)]
    others = np.setdiff1d(np.arange(density.size), [*every_step, *(sd for _, sd in found)])
    slopes = np.zeros((density.size, len(others)))
    slopes[every_step] = np.linalg.solve(
        covariance[np.ix_(every_step, every_step)], covariance[np.ix_(every_step, others)]
    )
    for steps, sd in found:
        share, columns = np.linalg.eigh(covariance[steps, steps])
        axes = columns.T.copy()
        mean, pull = axes @ point[steps], axes @ slopes[steps]
        walks.append(WalkAxes(steps, sd, point[sd], axes, np.clip(share, 0, 1), mean, pull, others))
    return walks


class Reshaped(CompiledDensity):
    """The density over u, where the untangled point is `centre + factor @ u`."""

    def __init__(
        self,
        density: Density,
        walks: Sequence[WalkAxes] = (),
        centre: np.ndarray | None = None,
        factor: np.ndarray | None = None,
    ) -> None:
        self.density, self.walks, self.size = density, walks, density.size
        self.centre = np.zeros(self.size) if centre is None else np.array(centre, float)
        self.factor = np.ascontiguousarray(np.eye(self.size) if factor is None else factor)
        self._walks = records(_Walk, [walk.record() for walk in walks])
        addresses = (array.ctypes.data for array in (density.table, self.centre, self.factor, self._walks))
        self.table = records(_Table, [(density.code.address, *addresses, len(walks))])
        self.code = compiled_reshaping()

    def to_density(self, u: np.ndarray) -> np.ndarray:
        points = self.centre + u @ self.factor.T
        for walk in self.walks:
            root, shrink = walk.factors(points)
            along = walk.mean / shrink + points[..., walk.steps] / shrink**0.5
            points[..., walk.steps] = root * along @ walk.axes
            points[..., walk.others] += (along - walk.mean) @ walk.pull
        return points

    def from_density(self, points: np.ndarray) -> np.ndarray:
        points = np.array(points, float)
        for walk in self.walks:
            root, shrink = walk.factors(points)
            along = points[..., walk.steps] @ walk.axes.T / root
            points[..., walk.steps] = (along - walk.mean / shrink) * shrink**0.5
            points[..., walk.others] -= (along - walk.mean) @ walk.pull
        return np.linalg.solve(self.factor, (points - self.centre).T).T

    def whitened(self, centre: np.ndarray, covariance: np.ndarray) -> "Reshaped":
        """Coordinates in which a normal with this centre and covariance (in the present ones) is standard."""
        variances, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(variances) @ axes.T
        return Reshaped(self.density, self.walks, self.centre + self.factor @ centre, self.factor @ root)


@kernel
def _tangle(walk: Any, untangled: Any, point: Any) -> float:
    """Set the walk's steps, move the other parameters, and return the log of the Jacobian."""
    steps, share, mean = at(point, walk.first), floats(walk.share), floats(walk.mean)
    log_root = walk.log_sd - untangled[walk.sd]
    root, log_jacobian = math.exp(log_root), walk.n_steps * log_root
    clear(steps, walk.n_steps)
    for i in range(walk.n_steps):
        shrink = 1 + share[i] * (root * root - 1)
        along = mean[i] / shrink + untangled[walk.first + i] / math.sqrt(shrink)
        add_multiple(steps, root * along, at(floats(walk.axes), i * walk.n_steps), walk.n_steps)
        for j in range(walk.n_others):
            point[integers(walk.others)[j]] += (along - mean[i]) * floats(walk.pull)[i * walk.n_others + j]
        log_jacobian -= 0.5 * math.log(shrink)
    return log_jacobian


@kernel
def _tangle_reverse(walk: Any, untangled: Any, point: Any, d_point: Any, d_untangled: Any) -> None:
    d_steps, share, mean = at(d_point, walk.first), floats(walk.share), floats(walk.mean)
    root = math.exp(walk.log_sd - untangled[walk.sd])
    d_log_root = walk.n_steps + dot(d_steps, at(point, walk.first), walk.n_steps)
    for i in range(walk.n_steps):
        shrink = 1 + share[i] * (root * root - 1)
        d_along = root * dot(d_steps, at(floats(walk.axes), i * walk.n_steps), walk.n_steps)
        for j in range(walk.n_others):
            d_along += d_point[integers(walk.others)[j]] * floats(walk.pull)[i * walk.n_others + j]
        d_untangled[walk.first + i] = d_along / math.sqrt(shrink)
        moved = mean[i] / shrink + untangled[walk.first + i] / (2 * math.sqrt(shrink))
        d_log_root -= (d_along * moved + 0.5) / shrink * 2 * share[i] * root * root
    d_untangled[walk.sd] -= d_log_root


def _reshaped(size: int, u: Any, gradient: Any, logp: Any, address: int) -> int:
    table, untangled = _table_at(address, 0), heap(4 * size)
    point, d_point, d_untangled = at(untangled, size), at(untangled, 2 * size), at(untangled, 3 * size)
    factor, log_jacobian = floats(table.factor), 0.0
    for i in range(size):
        point[i] = untangled[i] = floats(table.centre)[i] + dot(at(factor, i * size), u, size)
    for index in range(table.n_walks):
        log_jacobian += _tangle(_walk_at(table.walks, index), untangled, point)
    status = call(table.density, (size, point, d_point, logp, table.density_table))
    logp[0] += log_jacobian
    for i in range(size):
        d_untangled[i], gradient[i] = d_point[i], 0.0
    for index in range(table.n_walks):
        _tangle_reverse(_walk_at(table.walks, index), untangled, point, d_point, d_untangled)
    for i in range(size):
        add_multiple(gradient, d_untangled[i], at(factor, i * size), size)
    release(untangled)
    return status if math.isfinite(logp[0]) else 3


def compiled_reshaping() -> MachineCode:
    return machine_code(source_digest("inference/laplace/coordinates.py"), SIGNATURE, lambda: _reshaped)
