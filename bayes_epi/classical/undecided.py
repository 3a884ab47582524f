"""A change in the latest rows that only later reports can show to be real."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Undecided:
    """`first_window` is the first that holds the `change`, which may be `real` or may be a `fault` of reporting."""

    first_window: int
    change: str
    real: str
    fault: str

    def estimate_before(self, table: pd.DataFrame) -> pd.Series | None:
        earlier = table.iloc[: self.first_window].dropna()
        return earlier.iloc[-1] if len(earlier) else None

    def with_both_readings(self, table: pd.DataFrame) -> pd.DataFrame:
        """If the change is a fault, Rt is as it was. So each interval since then also holds the one before."""
        before = self.estimate_before(table)
        if before is None:
            return table
        is_since = np.arange(len(table)) >= self.first_window
        return table.assign(
            lower=table["lower"].mask(is_since, table["lower"].clip(upper=before["lower"])),
            upper=table["upper"].mask(is_since, table["upper"].clip(lower=before["upper"])),
        )


def first_undecided(last_days: np.ndarray, jump_day: int | None, fall_day: int | None) -> Undecided | None:
    """The earlier of a jump and a fall, if there is either. `last_days` are those of the windows."""
    changes = []
    if jump_day is not None:
        changes.append(Undecided(int(np.searchsorted(last_days, jump_day)), "jump", "a surge", "a backlog"))
    if fall_day is not None:
        changes.append(
            Undecided(int(np.searchsorted(last_days, fall_day)), "fall", "real", "missing reports")
        )
    return min(changes, key=lambda change: change.first_window, default=None)
