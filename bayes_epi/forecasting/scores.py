"""Quantile forecasts at the hubs' levels, the hubs' baseline, and their scores."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_epi.forecasting.group_names import base_of

# Whole thousandths divided once, so that each level prints exactly: 0.15, not 0.15000000000000002.
LEVELS = np.array([10, 25, *range(50, 951, 50), 975, 990]) / 1000
MEDIAN = len(LEVELS) // 2
BASELINE = "baseline"
_BASELINE_PATHS = 10_000
# On the log scale a share is counted per so many, or adding 1 would hide all its changes.
SHARES_PER = 1000


def hub_quantiles(paths: np.ndarray, levels: np.ndarray = LEVELS) -> np.ndarray:
    """From (path, row) to (row, level). Each quantile is one of the values, so counts stay whole."""
    return np.quantile(paths, levels, axis=0, method="inverted_cdf").T


def baseline_quantiles(
    days: np.ndarray, values: np.ndarray, targets: np.ndarray, step: int, rng: np.random.Generator
) -> np.ndarray:
    """The last value plus a sum of past changes over `step` days, each with a random sign, as (row, level).

    The median is the last value. A series that has never been negative is cut off at zero.
    """
    changes = np.diff(values)[np.diff(days) == step]
    steps = -((days[-1] - targets) // step)
    walks = rng.choice(np.r_[changes, -changes] if len(changes) else [0.0], (_BASELINE_PATHS, steps.max()))
    moves = walks.cumsum(axis=1)[:, steps - 1]
    quantiles = values[-1] + np.quantile(np.concatenate([moves, -moves]), LEVELS, axis=0).T
    return np.maximum(quantiles, 0) if values.min() >= 0 else quantiles


def weighted_interval_score(observed: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """One score a row. Over a median and central intervals it is twice the mean quantile score."""
    errors = observed[:, None] - quantiles
    return 2 * np.mean(np.maximum(LEVELS * errors, (LEVELS - 1) * errors), axis=1)


def bias(observed: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """From -1 (every quantile too low) to 1 (every one too high), by the level nearest the outcome."""
    y, median = observed[:, None], quantiles[:, MEDIAN]
    below = np.where(quantiles <= y, LEVELS, 0).max(axis=1)
    above = np.where(quantiles >= y, LEVELS, 1).min(axis=1)
    return np.select([observed < median, observed > median], [1 - 2 * below, 1 - 2 * above], 0.0)


def score(observed: np.ndarray, quantiles: np.ndarray, is_share: bool = False) -> pd.DataFrame:
    """Every measure, for each row of (row, level)."""

    def covered(lower: float, upper: float) -> np.ndarray:
        low, high = quantiles[:, np.searchsorted(LEVELS, [lower, upper])].T
        return ((low <= observed) & (observed <= high)).astype(float)

    logs = (
        np.log1p(np.maximum(values, 0) * (SHARES_PER if is_share else 1)) for values in (observed, quantiles)
    )
    return pd.DataFrame(
        {
            "wis": weighted_interval_score(observed, quantiles),
            "log_wis": weighted_interval_score(*logs),
            "coverage_50": covered(0.25, 0.75),
            "coverage_95": covered(0.025, 0.975),
            "bias": bias(observed, quantiles),
        }
    )


def summarise(scored: pd.DataFrame, by: Sequence[str] = ("stream",)) -> pd.DataFrame:
    """Mean scores for each forecaster at each horizon and at "all", from one or many backtests' `scored`.

    A relative score is the forecaster's mean over the baseline's mean on the same targets.
    """
    measures = ["wis", "log_wis", "coverage_50", "coverage_95", "bias", "baseline_wis", "baseline_log_wis"]
    ordered = scored.sort_values("horizon", kind="stable")
    every = pd.concat([ordered.astype({"horizon": str}), ordered.assign(horizon="all")])
    groups = every.groupby([*by, "forecaster", "horizon"], sort=False)
    table = groups[measures].mean()
    table.insert(0, "n", groups.size())
    for position, name in enumerate(("wis", "log_wis"), 3):
        reference = table.pop(f"baseline_{name}")
        table.insert(position, f"relative_{name}", table[name] / reference.where(reference > 0))
    table = table.reset_index()
    # Streams go by name, and the groups of one stream stay in their order.
    orders = {
        "forecaster": scored["forecaster"].unique(),
        "stream": sorted(scored["stream"].unique(), key=base_of),
    }
    places = {column: {name: place for place, name in enumerate(names)} for column, names in orders.items()}
    return table.sort_values(
        [*by, "forecaster"],
        key=lambda column: column.map(places[str(column.name)]) if column.name in places else column,
        kind="stable",
        ignore_index=True,
    )


def long_quantiles(dates: np.ndarray, stream: str, quantiles: np.ndarray) -> pd.DataFrame:
    """Columns `date`, `stream`, `quantile` and `value`, from (row, level)."""
    return pd.DataFrame(
        {
            "date": np.repeat(dates, len(LEVELS)),
            "stream": stream,
            "quantile": np.tile(LEVELS, len(dates)),
            "value": quantiles.ravel(),
        }
    )
