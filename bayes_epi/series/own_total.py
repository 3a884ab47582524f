"""Finds a table's own total among its regions, such as `US` beside the states."""

from collections.abc import Mapping

import pandas as pd

# Row by row, a total may differ from the sum of its parts by this share.
_TOLERANCE = 0.01


def own_total(regions: Mapping[str, pd.Series]) -> str | None:
    """The region whose values, by date, are the sum of those of two or more others."""
    if len(regions) < 3:
        return None
    table = pd.concat(
        [values.groupby(level=0).sum(min_count=1) for values in regions.values()], axis=1
    ).dropna()
    largest = int(table.sum().argmax())
    whole = table.iloc[:, largest]
    parts = table.sum(axis=1) - whole
    is_total = (whole - parts).abs().sum() < _TOLERANCE * whole.sum()
    return list(regions)[largest] if is_total else None
