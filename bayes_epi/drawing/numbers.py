"""Numbers as people read them, the same on screen, in plots and in reports."""

import math
from typing import Any

import numpy as np
import pandas as pd

# The results that are shares of the population, with their titles.
SHARES = {
    "herd_immunity_threshold": "Herd-immunity threshold",
    "herd_immunity_by_infection": "Herd immunity by infection",
    "final_size": "Final size",
}
INTERVAL_HEADINGS = {"lower": "2.5%", "upper": "97.5%"}


def title_of(name: str) -> str:
    return "R0 from person to person" if name == "R0_host" else SHARES.get(name, name)


def readable(value: float, digits: int = 3) -> str:
    """So many significant digits, but every digit before the point, with thousands separated."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "unbounded"
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def short(value: float) -> str:
    """For a tick label."""
    for size, suffix in ((1e9, "bn"), (1e6, "M")):
        if 1e12 > abs(value) >= size:
            return f"{value / size:.6g}{suffix}"
    return f"{value:,.6g}"


def percent(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.1%}" if 0.99 < value < 0.9995 or 0 < value < 0.01 else f"{value:.0%}"


def result_text(name: str, value: float) -> str:
    return percent(value) if name in SHARES else readable(value)


def chance(probability: float) -> str:
    """A few thousand paths cannot show that anything is certain."""
    return "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else percent(probability)


def reproduction_number(value: float) -> str:
    """Once an epidemic is over Rt can be 1e-23, which is noise."""
    return "under 0.001" if 0 < value < 0.001 else readable(value)


def weekly_change(growth: float) -> str:
    """From a growth rate per day."""
    if math.isnan(growth):
        return ""
    factor = math.exp(min(7 * growth, 700))
    return f"×{readable(factor, 2)}" if factor >= 10 else f"{factor - 1:+z.0%}"


def pace(growth: float) -> str:
    """The same as a doubling or a halving time."""
    if abs(growth) < math.log(2) / 3650:
        return "all but level"
    return f"{'doubling' if growth > 0 else 'halving'} every {readable(math.log(2) / abs(growth), 2)} days"


def day_text(day: Any) -> str:
    return (
        f"{pd.Timestamp(day):%Y-%m-%d}"
        if isinstance(day, pd.Timestamp | np.datetime64)
        else f"day {int(day)}"
    )


def amount(value: float) -> str:
    """People, without false precision."""
    if abs(value) < 0.005:
        return "0"
    return f"{float(f'{value:.3g}'):,.0f}" if value % 1 == 0 or abs(value) >= 10 else readable(value, 2)


def share_text(value: float) -> str:
    return "0%" if abs(value) < 1e-6 else f"{readable(100 * value)}%"


def summary_text(summary: pd.DataFrame) -> str:
    """A fit's summary as aligned lines."""
    table = summary[["estimate", "lower", "upper"]].dropna(axis="columns", how="all").map(readable)
    return table.rename(columns=INTERVAL_HEADINGS).rename_axis(None).to_string()
