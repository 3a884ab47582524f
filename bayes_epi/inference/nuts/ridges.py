"""Straightens curved ridges, which are what makes NUTS slow on a model with more parameters than data can fix.

Data often pin down a sum or a ratio of parameters to 1% while each part stays uncertain by a factor of two.
The posterior is then a thin, bent sheet, and no mass matrix can follow it. Here the axes of the Laplace
approximation are split into loose and tight ones, and the tight ones are shifted by a function of the loose:

    tight + outer @ (1, loose, sqrt(1 + (inner @ (1, loose))²))

A shift has Jacobian 1, so the posterior is exact whatever the function; a good one only makes it faster.
The function is fitted to points found by climbing onto the ridge. Its hyperbolas are quadratic nearby and
linear far away, like the log of a sum, and unlike a polynomial they do not run away in the tails.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from bayes_epi.compiler.cache import machine_code, source_digest
from bayes_epi.compiler.intrinsics import (
    add_multiple,
    at,
    call,
    clear,
    copy,
    dot,
    floats,
    heap,
    record_reader,
    records,
    release,
)
from bayes_epi.inference.density.compiled import CompiledDensity
from bayes_epi.inference.density.kernel import SIGNATURE
from bayes_epi.inference.laplace.coordinates import Reshaped

# An axis is tight if its posterior sd is under this share of the prior's.
TIGHT = 0.1
# A ridge is worth straightening if a draw from the approximation is typically this many sds off it.
BENT = 0.6
_MOST_UNITS = 48


class _Table(NamedTuple):
    """What the kernel reads. All but the counts are addresses."""

    shape: int
    shape_table: int
    inner: int
    outer: int
    n_loose: int
    n_units: int


_table_at = record_reader(_Table)


class Straightened(CompiledDensity):
    """`shape`, whose first `loose` coordinates are the loose ones, with its ridge made flat."""

    def __init__(self, shape: Reshaped, inner: np.ndarray, outer: np.ndarray) -> None:
        self.shape, self.density, self.size = shape, shape.density, shape.size
        self.inner, self.outer = np.ascontiguousarray(inner), np.ascontiguousarray(outer)
        self.loose = inner.shape[1] - 1
        arrays = (array.ctypes.data for array in (shape.table, self.inner, self.outer))
        self.table = records(_Table, [(shape.code.address, *arrays, self.loose, len(inner))])
        self.code = machine_code(source_digest("inference/nuts/ridges.py"), SIGNATURE, lambda: _straightened)

    def shifted(self, u: np.ndarray, sign: float = 1.0) -> np.ndarray:
        """The point in the coordinates of `shape` or, with a negative sign, back from them."""
        point = np.array(u)
        point[..., self.loose :] += sign * _features(u[..., : self.loose], self.inner) @ self.outer.T
        return point

    def to_density(self, u: np.ndarray) -> np.ndarray:
        return self.shape.to_density(self.shifted(u))

    def from_density(self, points: np.ndarray) -> np.ndarray:
        return self.shifted(self.shape.from_density(points), -1)


Shape = Reshaped | Straightened


def _features(loose: np.ndarray, inner: np.ndarray) -> np.ndarray:
    linear = np.concatenate([np.ones((*loose.shape[:-1], 1)), loose], axis=-1)
    return np.concatenate([linear, np.sqrt(1 + (linear @ inner.T) ** 2)], axis=-1)


def _straightened(size: int, u: Any, gradient: Any, logp: Any, address: int) -> int:
    table = _table_at(address, 0)
    inner, outer, loose, units = floats(table.inner), floats(table.outer), table.n_loose, table.n_units
    width = 1 + loose + units
    point = heap(size + 2 * width + units)
    features, d_features, slopes = at(point, size), at(point, size + width), at(point, size + 2 * width)
    features[0] = 1.0
    clear(d_features, width)
    copy(at(features, 1), u, loose)
    for j in range(units):
        along = dot(at(inner, j * (1 + loose)), features, 1 + loose)
        features[1 + loose + j] = math.sqrt(1 + along * along)
        slopes[j] = along / features[1 + loose + j]
    copy(point, u, size)
    for i in range(size - loose):
        point[loose + i] += dot(at(outer, i * width), features, width)
    status = call(table.shape, (size, point, gradient, logp, table.shape_table))
    for i in range(size - loose):
        add_multiple(d_features, gradient[loose + i], at(outer, i * width), width)
    for j in range(units):
        add_multiple(d_features, d_features[1 + loose + j] * slopes[j], at(inner, j * (1 + loose)), 1 + loose)
    add_multiple(gradient, 1.0, at(d_features, 1), loose)
    release(point)
    return status


def _climb_onto_ridge(
    shape: Reshaped, starts: np.ndarray, loose: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each start, the best tight coordinates for its loose ones, the log density there, and the slope left.

    The coordinates are whitened, so the gradient is nearly Newton's step; Barzilai and Borwein's rule scales it.
    """
    points, rates = starts.copy(), np.full(len(starts), 0.8)
    logps, gradients = shape.at_each(points)
    slopes = gradients[:, loose:]
    for _ in range(10):
        (moving,) = np.nonzero((np.sum(slopes**2, axis=1) >= 0.1) & np.isfinite(logps))
        trials, slope = points[moving], slopes[moving]
        trials[:, loose:] += rates[moving, None] * slope
        new_logps, new_gradients = shape.at_each(trials)
        is_higher, new_slope = new_logps > logps[moving], new_gradients[:, loose:]
        scaling = np.sum(slope**2, axis=1) / np.maximum(np.sum(slope * (slope - new_slope), axis=1), 1e-12)
        rates[moving] *= np.where(is_higher, np.minimum(scaling, 4.0), 0.25)
        for kept, new in ((points, trials), (logps, new_logps), (slopes, new_slope)):
            kept[moving[is_higher]] = new[is_higher]
    return points, logps, np.linalg.norm(slopes, axis=1)


def _fit(
    loose: np.ndarray, tight: np.ndarray, inner: np.ndarray, iterations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Least squares. The outer weights are solved exactly for any inner ones (variable projection)."""
    count, width = len(loose), inner.shape[1]
    # One row a feature, so that the hyperbolas can be rewritten in place.
    features = np.ascontiguousarray(_features(loose, inner).T)
    linear, hyperbolas = features[:width], features[width:]

    def solve(inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along = inner @ linear
        np.sqrt(1 + along * along, out=hyperbolas)
        return along, np.linalg.solve(features @ features.T + 1e-3 * np.eye(len(features)), features @ tight)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        along, outer = solve(flat.reshape(-1, width))
        miss = outer.T @ features - tight.T
        along /= hyperbolas
        along *= outer[width:] @ miss
        value = np.sum(miss**2) + 1e-3 * np.sum(outer**2) + flat @ flat
        return value / count, 2 * ((along @ linear.T).ravel() + flat) / count

    best = optimize.minimize(
        loss, inner.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": iterations}
    )
    inner = best.x.reshape(inner.shape)
    return inner, solve(inner)[1].T


def _refit(shape: Straightened, starts: np.ndarray, iterations: int) -> Straightened:
    """Fit the ridge to where climbs end from these points, which are in the coordinates of `shape.shape`."""
    loose, top = shape.loose, shape.shape(np.zeros(shape.size))[0]
    ends, logps, slopes = _climb_onto_ridge(shape.shape, starts, loose)
    # Points that the sampler would never visit would only spend the function's freedom.
    found = ends[(slopes < 1.5) & (logps > top - loose - 12)]
    if len(found) < 3 * len(shape.inner):
        return shape
    return Straightened(shape.shape, *_fit(found[:, :loose], found[:, loose:], shape.inner, iterations))


def _unshifted(shape: Reshaped, rng: np.random.Generator) -> Straightened:
    """The approximation turned to its axes, loosest first, with no shift yet."""
    _, spread, axes = np.linalg.svd(shape.factor / shape.density.prior_sd[:, None])
    loose = int(np.clip(np.sum(spread > TIGHT), shape.size // 2, shape.size - 1))
    inner = rng.normal(size=(min(_MOST_UNITS, 4 * loose + 4), 1 + loose)) * 0.5 / max(loose, 1) ** 0.5
    turned = Reshaped(shape.density, shape.walks, shape.centre, shape.factor @ axes.T)
    return Straightened(turned, inner, np.zeros((shape.size - loose, 1 + loose + len(inner))))


def _loose_draws(shape: Straightened, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(count, shape.size)) * (np.arange(shape.size) < shape.loose)


def bend(shape: Straightened, rng: np.random.Generator) -> float:
    """How many sds off the ridge a draw typically is."""
    return float(np.abs(shape.at_each(_loose_draws(shape, 60, rng))[1][:, shape.loose :]).max(axis=1).mean())


def straighten(shape: Reshaped, rng: np.random.Generator) -> Shape:
    """A first straightening, from draws of the approximation alone, or `shape` itself if there is no need."""
    result = _unshifted(shape, rng)
    if not result.loose or bend(result, rng) < BENT:
        return shape
    for points_a_unit, reach in ((8, 0.6), (20, 1.1)):
        draws = reach * _loose_draws(result, points_a_unit * len(result.inner) + 50, rng)
        result = _refit(result, result.shifted(draws), 100)
    return result


def straighten_from_draws(shape: Shape, draws: np.ndarray, rng: np.random.Generator) -> Straightened:
    """A better one, from the sampler's draws (in the density's coordinates), which know the long tails."""
    shape = shape if isinstance(shape, Straightened) else _unshifted(shape, rng)
    if shape.loose == 0:
        return shape
    u, count = shape.from_density(draws), 40 * len(shape.inner) + 50
    # Points scattered around the draws reach into tails that a short run has missed.
    around = u[rng.choice(len(u), count)]
    around[:, : shape.loose] += 0.7 * rng.normal(size=(count, shape.loose))
    return _refit(shape, shape.shifted(np.vstack([u[rng.permutation(len(u))[:count]], around])), 150)
