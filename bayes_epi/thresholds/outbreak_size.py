"""The share of each group that an unchecked epidemic infects, for many draws at once.

With N people in each group, and K[a, b] new infections in group a from one case in group b, the shares z solve
z[a] = 1 - exp(-sum over b of K[a, b] N[b] z[b] / N[a]). How long each stage lasts does not matter.
"""

import numpy as np

from bayes_epi.formulas.radius import dominant

_TOLERANCE = 1e-11
_MOST_STEPS = 60
_CERTAIN_INFECTION = 1e12
_THRESHOLD_TOLERANCE = 1e-8


def shares_infected(matrices: np.ndarray, sizes: np.ndarray, above: np.ndarray | None = None) -> np.ndarray:
    """The largest root z, as (draw, group), from K as (draw, group, group) and N as (draw, group).

    Newton's method falls to it steadily from z = 1, or from shares `above` it, as the right-hand side is concave.
    """
    with np.errstate(all="ignore"):
        hazards = np.where(sizes[:, :, None] == 0, 0, matrices * sizes[:, None, :] / sizes[:, :, None])
    hazards = np.clip(hazards, 0, _CERTAIN_INFECTION)
    left = np.flatnonzero(np.isfinite(hazards).all(axis=(1, 2)))
    shares, identity = np.full(sizes.shape, np.nan), np.eye(sizes.shape[1])
    shares[left] = 1.0 if above is None else above[left]
    for _ in range(_MOST_STEPS):
        if not len(left):
            break
        hazard = hazards[left]
        infected = -np.expm1(-hazard @ shares[left, :, None])
        # The margin keeps the matrix regular at the threshold itself.
        slopes = (1 + 1e-14) * identity - (1 - infected) * hazard
        step = np.linalg.solve(slopes, shares[left, :, None] - infected)[..., 0]
        shares[left] -= step
        left = left[np.abs(step).max(axis=1) > _TOLERANCE]
    return np.where(shares < 10 * _TOLERANCE, 0, shares)


def shares_for_herd_immunity(matrices: np.ndarray, sizes: np.ndarray, unchecked: np.ndarray) -> np.ndarray:
    """The shares infected by the mildest epidemic that leaves R at 1 once contact is restored (Britton et al. 2020).

    That epidemic has all contact scaled by one factor. `unchecked` are the shares with the factor 1.
    """
    r0, vectors = dominant(matrices)
    shares, left = unchecked.copy(), np.flatnonzero((r0 > 1) & np.isfinite(r0) & (unchecked > 0).any(axis=1))

    def log_r_after(draws: np.ndarray, infected: np.ndarray) -> np.ndarray:
        radii, vectors[draws] = dominant(matrices[draws] * (1 - infected)[:, :, None], vectors[draws] + 1e-9)
        return np.log(np.maximum(radii, 1e-300))

    # The log of the factor, and of the R that it leaves, at the two ends of a bracket. This is the Illinois method.
    low, at_low, high, at_high = (np.zeros(len(r0)) for _ in range(4))
    low[left], at_low[left], at_high[left] = (
        -np.log(r0[left]),
        np.log(r0[left]),
        log_r_after(left, shares[left]),
    )
    above, was_enough = unchecked.copy(), np.full(len(r0), -1)
    for _ in range(_MOST_STEPS):
        if not len(left):
            break
        guess = low[left] + (high - low)[left] * at_low[left] / (at_low - at_high)[left]
        shares[left] = shares_infected(
            matrices[left] * np.exp(guess)[:, None, None], sizes[left], above[left]
        )
        found = log_r_after(left, shares[left])
        is_enough = found < 0
        enough, short, again = left[is_enough], left[~is_enough], was_enough[left] == is_enough
        at_low[left[again & is_enough]] /= 2
        at_high[left[again & ~is_enough]] /= 2
        high[enough], at_high[enough], above[enough] = guess[is_enough], found[is_enough], shares[enough]
        low[short], at_low[short], was_enough[left] = guess[~is_enough], found[~is_enough], is_enough
        left = left[np.abs(found) > _THRESHOLD_TOLERANCE]
    return shares
