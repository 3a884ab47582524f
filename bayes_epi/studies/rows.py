"""A published number beside ours: one row of results.csv."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayes_epi.studies.rounding import Span, printed

Level = Literal["replay", "refit", "posterior"]
STATUSES = (
    REPRODUCED := "reproduced",
    COMPATIBLE := "compatible",
    IMPROVED := "improved",
    DIFFERS := "differs",
    NEEDS_DATA := "needs data",
)
# Rounding in binary must not decide a comparison that is exact in decimals.
SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Row:
    """`lower` and `upper` are a posterior's 95% interval, or what the printed parameters' rounding allows."""

    item: str
    published: str
    computed: float | str | None
    status: str
    note: str
    level: Level
    lower: float | str | None = None
    upper: float | str | None = None
    # Only for a row that differs.
    cause: str = ""
    evidence: str = ""


def rounds_to(published: str, computed: float | Span, cut: bool = False) -> bool:
    """`cut` is for a paper that drops digits instead of rounding them."""
    value, half_unit = printed(published)
    low, high = (computed.low, computed.high) if isinstance(computed, Span) else (computed, computed)
    middle = value + np.copysign(half_unit, value) if cut else value
    return bool(low - half_unit * SLACK <= middle <= high + half_unit * SLACK)


def gap_in_words(published: float, computed: float) -> str:
    if not published or not np.isfinite(computed):
        return ""
    ratio = computed / published
    if not 0.5 < ratio < 2:
        return f"{ratio:.3g} times the published value."
    return f"{100 * abs(ratio - 1):.2g}% {'above' if computed > published else 'below'} the published value."


def tally(rows: Sequence[Row]) -> str:
    counts = {status: sum(row.status == status for row in rows) for status in STATUSES}
    return ", ".join(f"{count} {status}" for status, count in counts.items() if count) or "no rows"
