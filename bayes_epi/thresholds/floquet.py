"""R0 when rates repeat in time (Bacaër and Guernaoui 2006; Wang and Zhao 2008), for many draws at once.

With few infected, x' = (F(t) - V(t)) x. R0 is the number by which F must be divided for x neither to grow nor to
shrink from one period to the next. The period is cut into cells, and each is crossed by two matrix exponentials
(a Magnus method of order 4), so that fast rates need no shorter steps.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayes_epi.thresholds.next_generation import largest_eigenvalue

_MAGNUS_WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_TOLERANCE = 1e-8
_MOST_STEPS = 60
# Up to this size, `einsum` along the draws beats a call to BLAS for each matrix.
_SMALL = 4


def periodic_r0(entries: Sequence[np.ndarray], lengths: np.ndarray) -> np.ndarray:
    """From the entries of F and then V at each cell's two Gauss points, and the cells' lengths as (draw, cell)."""
    size, (draws, cells) = round((len(entries) / 2) ** 0.5), lengths.shape
    at_points = np.stack([np.broadcast_to(entry, (draws, 2 * cells)) for entry in entries])
    with np.errstate(all="ignore"):
        exponents = _exponents(at_points.reshape(2, size, size, draws, 2 * cells), lengths)
        infections, transitions = exponents
        # That of the mean rates is the answer for one compartment, and where it is 0, infinite or undefined.
        r0 = _next_generation_radius(infections.sum(axis=-1), transitions.sum(axis=-1))
        if size > 1:
            usable = np.flatnonzero(
                (r0 > 0) & (r0 < math.inf) & np.isfinite(exponents).all(axis=(0, 1, 2, 4))
            )
            scaled = infections.take(usable, axis=2) / r0[usable, None]
            r0[usable] /= np.exp(_balancing_shift(scaled, transitions.take(usable, axis=2)))
    return r0


def grows_over_cycle(jacobians: np.ndarray, lengths: np.ndarray) -> bool:
    """Whether x' = J(t) x does, from J as (to, from, point) and the lengths of the cells."""
    return bool(_growth(_exponents(jacobians[:, :, None], lengths[None])).item() > 0)


def _exponents(at_points: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    mixed = at_points.reshape(-1, 2) @ _MAGNUS_WEIGHTS
    return mixed.reshape(at_points.shape) * np.repeat(lengths, 2, axis=1)


def _next_generation_radius(infections: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """From F and V as (to, from, draw), the layout of all arrays here. It is infinite if some never recover."""
    size = len(infections)
    new, moves = (np.moveaxis(each, -1, 0) for each in (infections, transitions))
    never_leaves = np.linalg.slogdet(moves).sign == 0
    moves = np.where(never_leaves[:, None, None], np.eye(size), moves)
    radius = largest_eigenvalue(list(np.linalg.solve(moves, new).reshape(-1, size * size).T))
    return np.where(never_leaves, np.inf, radius)


def _balancing_shift(infections: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """The log of the factor on F that gives no growth. Growth rises with it, so secants are kept in a bracket."""
    count = infections.shape[2]
    found, left = np.full(count, np.nan), np.arange(count)
    shift, last_shift, last_growth = np.zeros(count), np.zeros(count), np.full(count, np.nan)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    for step in range(_MOST_STEPS):
        if not len(left):
            break
        growth = _growth(
            infections.take(left, axis=2) * np.exp(shift)[:, None] - transitions.take(left, axis=2)
        )
        low, high = np.where(growth <= 0, shift, low), np.where(growth >= 0, shift, high)
        secant = shift - np.clip(growth * (shift - last_shift) / (growth - last_growth), -1, 1)
        search = shift - np.sign(growth) * (0.5 if step else 0.01)
        fallback = np.where(np.isfinite(high - low), (low + high) / 2, search)
        following = np.where((low <= secant) & (secant <= high), secant, fallback)
        is_open = np.abs(following - shift) > _TOLERANCE
        found[left[~is_open]] = following[~is_open]
        last_shift, last_growth = shift[is_open], growth[is_open]
        left, shift, low, high = left[is_open], following[is_open], low[is_open], high[is_open]
    return found


def _growth(exponents: np.ndarray) -> np.ndarray:
    """The log of the largest Floquet multiplier: the spectral radius of the product of the cells' exponentials."""
    matrices, logs = _exponentials(exponents)
    while (cells := matrices.shape[-1]) > 1:
        paired = cells - cells % 2
        products, sizes = _rescaled(_product(matrices[..., 1:paired:2], matrices[..., 0:paired:2]))
        matrices, logs = (
            np.concatenate([products, matrices[..., paired:]], axis=-1),
            logs + sizes.sum(axis=-1),
        )
    monodromy = np.nan_to_num(np.moveaxis(matrices[..., 0], -1, 0))
    return logs + np.log(np.abs(np.linalg.eigvals(monodromy)).max(axis=-1))


def _exponentials(exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By scaling and squaring. Factors are taken out against overflow, and the log of their product is given too.

    SciPy's `expm` loops over the matrices in Python, and a fit has 250,000 of them.
    """
    norm = np.abs(exponents).sum(axis=0).max()
    squarings = int(np.clip(np.ceil(np.log2(4 * norm)), 0, 60))
    small, identity = exponents / 2.0**squarings, np.eye(len(exponents))[..., None, None]
    matrices = identity + small / 6
    for order in range(5, 0, -1):
        matrices = _product(small, matrices)
        matrices /= order
        matrices += identity
    logs = np.zeros(exponents.shape[2])
    for _ in range(squarings):
        matrices, logs = _product(matrices, matrices), 2 * logs
        if norm > 100:
            matrices, sizes = _rescaled(matrices)
            logs += sizes.sum(axis=-1)
    return matrices, logs


def _rescaled(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.abs(matrices).max(axis=(0, 1))
    return matrices / sizes, np.log(sizes)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if len(left) <= _SMALL:
        return np.einsum("ij...,jk...->ik...", left, right)
    stacks = (np.ascontiguousarray(np.moveaxis(each, (0, 1), (-2, -1))) for each in (left, right))
    return np.moveaxis(np.matmul(*stacks), (-2, -1), (0, 1))
