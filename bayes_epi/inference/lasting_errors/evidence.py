"""The Bayes factor for errors that last, in a normal model of the residuals that is linear in the parameters.

A test of the residuals' own correlation would miss much. A fitted curve bends to follow slow errors, and so hides
just those that mislead it. Here the parameters are integrated out, so such a bend is no evidence either way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bayes_epi.inference.lasting_errors.residuals import Residuals
from bayes_epi.observation.lasting_errors import AUTOCORRELATION_SHAPES, LASTING_SHARE_SHAPES

# In quantiles of each prior. The cells narrow towards 1, or a smooth misfit would pass for a shorter error.
_CELL_EDGES = (0, 0.1, 0.22, 0.35, 0.48, 0.6, 0.7, 0.79, 0.86, 0.92, 0.96, 0.985, 0.996, 1)
# With fewer rows than this beyond what the curve uses up, nothing can be told.
_FEWEST_SPARE_ROWS = 3
# Beyond so many rows, the Bayes factor that is needed grows in proportion to them.
_FEW_ROWS = 15
# Rows that tell nothing give a log Bayes factor of 0, to within this.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class LastingEvidence:
    """At each point of a grid over the priors, the log likelihood less that of independent errors."""

    gains: np.ndarray
    rows: int

    @classmethod
    def of(cls, series: Sequence[Residuals]) -> Self:
        """For series whose errors last alike, such as the age bands of one observation."""
        return cls.joined([cls(_gains(residuals), int(residuals.is_telling.sum())) for residuals in series])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        gains = np.sum([part.gains for part in parts], axis=0)
        return cls(gains, sum(part.rows for part in parts))

    @property
    def log_bayes_factor(self) -> float:
        return float(special.logsumexp(self.gains + _grid().log_priors))

    @property
    def is_enough(self) -> bool:
        """A few rows can give no strong evidence, so for them more likely than not must do.

        Many rows show plainly any errors that matter. Weak evidence is then chance, and not worth a slower fit.
        """
        needed = max(self.rows / _FEW_ROWS, 1)
        return self.log_bayes_factor > np.log(needed) + _ROUNDING

    def chance_of_correlation_above(self, limit: float) -> float:
        """Given that the errors last. The correlation is of errors one day apart."""
        grid = _grid()
        return float(special.softmax(self.gains + grid.log_priors)[grid.correlations > limit].sum())


class _Grid(NamedTuple):
    correlations: np.ndarray
    shares: np.ndarray
    log_priors: np.ndarray


@cache
def _grid() -> _Grid:
    """Pairs of a correlation and a share, each with its chance under the priors of `autocorrelation = true`."""
    edges = np.array(_CELL_EDGES)
    middles = (edges[1:] + edges[:-1]) / 2
    log_widths = np.log(np.diff(edges))
    correlations, shares = np.meshgrid(
        special.betaincinv(*AUTOCORRELATION_SHAPES, middles),
        special.betaincinv(*LASTING_SHARE_SHAPES, middles),
    )
    return _Grid(correlations.ravel(), shares.ravel(), np.add.outer(log_widths, log_widths).ravel())


def _gains(residuals: Residuals) -> np.ndarray:
    correlations, shares, _ = _grid()
    kept = residuals.is_telling
    slopes = residuals.slopes[kept]
    directions, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
    spare_rows = kept.sum() - np.sum(strengths**2 / (1 + strengths**2))
    if spare_rows < _FEWEST_SPARE_ROWS or not residuals.scores[kept].any():
        return np.zeros(len(shares))
    log_likelihoods = log_marginal_likelihoods(
        residuals.days[kept],
        residuals.scores[kept],
        directions * strengths,
        np.append(correlations, 0),
        np.append(shares, 0),
        spare_rows,
    )
    return log_likelihoods[:-1] - log_likelihoods[-1]


def log_marginal_likelihoods(
    days: np.ndarray,
    scores: np.ndarray,
    slopes: np.ndarray,
    correlations: np.ndarray,
    shares: np.ndarray,
    spare_rows: float,
) -> np.ndarray:
    """For each correlation and share, but for a constant. The size of the noise is integrated out too.

    The scores' covariance is that of the errors, plus `slopes @ slopes.T` from the parameters.
    """
    products, log_determinants = _whitened_products(
        days, np.column_stack([slopes, scores]), correlations, shares
    )
    parameters = np.arange(slopes.shape[1])
    products[:, parameters, parameters] += 1
    # The last pivot is what is left of the scores' sum of squares once the parameters have taken their part.
    log_pivots = np.log(np.abs(np.diagonal(np.linalg.cholesky(products), axis1=1, axis2=2)))
    return -log_determinants / 2 - log_pivots[:, :-1].sum(axis=1) - spare_rows * log_pivots[:, -1]


def _whitened_products(
    days: np.ndarray, columns: np.ndarray, correlations: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`columns.T @ inv(C) @ columns` and log det C for each covariance C of the errors, by Kalman's filter."""
    hidden = np.zeros((len(shares), columns.shape[1]))
    doubt = shares
    whitened = np.empty((len(days), *hidden.shape))
    variances = np.empty((len(days), len(shares)))
    for row, gap in enumerate(np.diff(days, prepend=days[0])):
        kept = correlations**gap
        hidden = hidden * kept[:, None]
        doubt = shares + kept**2 * (doubt - shares)
        variances[row] = doubt + 1 - shares
        surprise = columns[row] - hidden
        whitened[row] = surprise / np.sqrt(variances[row])[:, None]
        gain = doubt / variances[row]
        hidden = hidden + gain[:, None] * surprise
        doubt = doubt * (1 - gain)
    return whitened.transpose(1, 2, 0) @ whitened.transpose(1, 0, 2), np.log(variances).sum(axis=0)
