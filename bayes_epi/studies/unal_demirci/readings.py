"""Searches the readings of Ünal and Demirci's text for one in which Table 4 gives Table 5."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bayes_epi.checks.goodness import metrics
from bayes_epi.dynamics import solve
from bayes_epi.model import Model
from bayes_epi.series import Data
from bayes_epi.studies.causes import ClosestReading
from bayes_epi.studies.refits import refit
from bayes_epi.studies.rounding import values_of
from bayes_epi.studies.rows import rounds_to
from bayes_epi.studies.unal_demirci.tables import (
    COMPARTMENTS,
    DAYS,
    TABLE_4,
    TABLE_5,
    columns_of,
    paper_model,
)

_RECOVERY_DAYS = (7, 10, 14)
# The text has both xi and its square root.
_POWERS_OF_XI = {"xi": 1.0, "square root of xi": 0.5, "xi squared": 2.0}
# The rows of the table, and the model's days that are set against them.
_WINDOWS = {
    "all 45 days": (slice(None), slice(0, DAYS + 1)),
    "without the first day": (slice(1, None), slice(1, DAYS + 1)),
    "days counted from 1": (slice(None), slice(1, DAYS + 2)),
}
_MEASURES: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {
    "1 - residual / total": lambda observed, curve: float(metrics(observed, curve)["r2"]),
    "squared correlation": lambda observed, curve: np.corrcoef(observed, curve)[0, 1] ** 2,
}
_SMOOTHING_DAYS = (1, 7)
_CHOICES = (
    "initial state",
    "days to recover, I1",
    "days to recover, I2",
    "contact",
    "window",
    "days smoothed",
    "R²",
)
_GAP, _SHOWN = "mean gap from Table 5", 10


@dataclass(frozen=True)
class Search:
    count: int
    # The closest readings, the closest first.
    table: pd.DataFrame
    # Table 5 under the closest, by scenario and compartment.
    r2: dict[int, dict[str, float]]

    def evidence(self, scenario: int, name: str) -> ClosestReading:
        agree = [
            rounds_to(TABLE_5[s][each], value) for s, own in self.r2.items() for each, value in own.items()
        ]
        return ClosestReading(self.count, self.r2[scenario][name], sum(agree), len(agree))

    @property
    def caption(self) -> str:
        return f"The {_SHOWN} readings, of {self.count} tried, in which Table 4 comes closest to Table 5."

    @property
    def conclusion(self) -> str:
        best = self.table.iloc[0]
        return (
            f"We tried {self.count} readings of the paper. In the closest, the R² that Table 4 gives are "
            f"{best[_GAP]:.3f} from Table 5 on average ({'; '.join(f'{name}: {best[name]}' for name in _CHOICES)})."
        )


def search(tables: Mapping[int, Data], seed: int) -> Search:
    """One reading must serve all three scenarios."""
    found = {scenario: dict(_scores(scenario, data, seed)) for scenario, data in tables.items()}
    published = np.array([[float(TABLE_5[s][name]) for name in COMPARTMENTS] for s in tables])
    gaps = {
        reading: np.abs([own[reading] for own in found.values()] - published).mean()
        for reading in next(iter(found.values()))
    }
    closest = sorted(gaps, key=gaps.__getitem__)[:_SHOWN]
    table = pd.DataFrame([[*reading, gaps[reading]] for reading in closest], columns=[*_CHOICES, _GAP])
    r2 = {
        scenario: dict(zip(COMPARTMENTS, own[closest[0]], strict=True))
        | {"mean": float(np.mean(own[closest[0]]))}
        for scenario, own in found.items()
    }
    return Search(len(gaps), table, r2)


def _scores(scenario: int, data: Data, seed: int) -> Iterator[tuple[tuple[object, ...], list[float]]]:
    table, rates = columns_of(data), values_of(TABLE_4[scenario])
    smoothed = {days: table.rolling(days, center=True, min_periods=1).mean() for days in _SMOOTHING_DAYS}
    for diagnosed, undiagnosed, contact in product(_RECOVERY_DAYS, _RECOVERY_DAYS, _POWERS_OF_XI):
        values = rates | {
            "r1": 1 / diagnosed,
            "r2": 1 / undiagnosed,
            "xi": rates["xi"] ** _POWERS_OF_XI[contact],
        }
        for start, model in _initial_states(paper_model(data).set(values), data, seed).items():
            solution = solve(model, DAYS + 1)
            curves = {name: solution[name][0] for name in COMPARTMENTS}
            for window, days, measure in product(_WINDOWS, _SMOOTHING_DAYS, _MEASURES):
                rows, times = _WINDOWS[window]
                r2 = [
                    _MEASURES[measure](smoothed[days][n].to_numpy()[rows], c[times])
                    for n, c in curves.items()
                ]
                yield (start, diagnosed, undiagnosed, contact, window, days, measure), r2


def _initial_states(model: Model, data: Data, seed: int) -> dict[str, Model]:
    table = columns_of(data)
    unknown = {name: f"Uniform(lower=0, upper={2 * people})" for name, people in table.iloc[0].items()}
    return {
        "first row": model,
        "mean of the first week": model.set(table.iloc[:7].mean().to_dict()),
        "fitted": refit(model.set(unknown), data, seed, weights="variance", starts=1).model,
    }
