"""How far rows stray from a curve, and whether in a pattern. The checks of a finished fit measure the same."""

import numpy as np
from scipy import ndimage, special

# A pattern counts if chance gives it less often than the first number, and it misplaces more than the
# second's share of the data. Long series make any flaw significant, and short ones hardly any: hence both.
PLAIN_PATTERNS = ((1e-3, 0.2), (0.02, 0.5))


def are_daily(days: np.ndarray) -> bool:
    return bool(len(days) > 1 and np.median(np.diff(days)) == 1)


def misplaced_share(days: np.ndarray, observed: np.ndarray, expected: np.ndarray) -> float:
    """The distance between data and curve, with the scatter from row to row averaged out, as a share of the data."""
    smooth = ndimage.uniform_filter1d(observed - expected, 7 if are_daily(days) else 3, mode="reflect")
    return float(np.abs(smooth).sum() / max(np.abs(observed).sum(), 1e-300))


def pattern_chance(residuals: np.ndarray) -> float:
    """The chance that independent rows change sides so seldom, or are so like their neighbours."""
    count = len(residuals)
    if count <= 2:
        return 1.0
    changes = np.count_nonzero(np.diff(residuals > 0))
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    chances = special.bdtr(changes, count - 1, 0.5), special.ndtr(-correlation * count**0.5)
    return float(min(1.0, 2 * min(chances)))
