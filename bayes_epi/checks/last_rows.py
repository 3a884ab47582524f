"""`last_rows_high`: the latest rows lie far above the fitted curve, as they do when a surge begins."""

import numpy as np
import xarray as xr

from bayes_epi.checks.evidence import MIN_DRAWS, by_name, figure
from bayes_epi.errors import Note
from bayes_epi.inference.fitted import FittedModel

# So many last rows are added up, in turn.
_SPANS = (1, 2, 3, 7)
# They are far above if they are this many times the curve, and chance gives as much less often than this.
# The second pair is for a surge that the fit has passed off as noise, by finding all rows noisier.
_FAR_ABOVE = ((1.5, 0.001), (3.0, 0.02))
# A last row under so many times the curve disagrees with any high rows before it.
_STILL_HIGH = 1.25
# Fewer cases than this are no surge.
_FEWEST = 10


def _by_date(fit: FittedModel, group: str, streams: list[str]) -> np.ndarray:
    """As (draw, row), added up over the groups that have a row on each date. Censored rows are left out."""
    parts = []
    for rows in (rows for rows in fit.rows if rows.stream in streams):
        values = fit.trace[group][rows.stream].to_numpy().reshape(-1, len(rows))
        is_exact = np.isnan(rows.bounds.lower) if rows.bounds else np.ones(len(rows), bool)
        parts.append(xr.DataArray(values[:, is_exact], {"day": rows.last[is_exact]}, ("draw", "day")))
    return np.sum(xr.align(*parts, join="outer", fill_value=0), axis=0)


def _excess(fit: FittedModel, name: str, streams: list[str]) -> str | None:
    """The evidence in words, if there is any."""
    (observed,) = _by_date(fit, "observed_data", streams)
    if not len(observed):
        return None
    expected = _by_date(fit, "expected", streams)
    replicates = _by_date(fit, "posterior_predictive", streams) if len(expected) >= MIN_DRAWS else None
    if observed[-1] < _STILL_HIGH * np.median(expected[:, -1]):
        return None
    for span in (span for span in _SPANS if 2 * span <= len(observed)):
        # The upper quartile, since half of the draws may follow a rise that the others take for a backlog.
        seen, curve = observed[-span:].sum(), np.quantile(expected[:, -span:].sum(axis=1), 0.75)
        if seen <= 0 or (fit.model.likelihood(name).counts and seen < _FEWEST):
            continue
        if replicates is None:
            # With no noise to go by, the rows must also be a rise on all of the week before them.
            before = observed[-span - 7 : -span].max()
            is_far = seen > _FAR_ABOVE[-1][0] * max(curve, span * before)
        else:
            rarity = np.mean(replicates[:, -span:].sum(axis=1) >= seen)
            is_far = any(seen > times * curve and rarity < chance for times, chance in _FAR_ABOVE)
        if is_far:
            rows = "row of {} is" if span == 1 else f"{span} rows of {{}} add up to"
            return f"The last {rows.format(name)} {figure(seen)}, where the fitted curve has {figure(curve)}."
    return None


def last_rows_high(fit: FittedModel) -> list[Note]:
    groups = by_name(fit.model.streams).items()
    # The kinds of a multinomial add up to its trials.
    found = [_excess(fit, name, own) for name, own in groups if not fit.model.likelihood(name).is_composition]
    if not any(found):
        return []
    message = (
        f"{' '.join(filter(None, found))} That may be a backlog or the start of a surge, and only later rows can "
        "tell. The fit does not follow it, so its growth and its forecasts may be far too low."
    )
    return [Note("last_rows_high", message)]
