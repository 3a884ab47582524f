"""Searches the readings of Yılmaz, Ökcü and Aydıner's text for one that gives their counts, and their "Error %"."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bayes_epi.classical.excess import excess_deaths
from bayes_epi.dynamics import solve
from bayes_epi.model import Model, load_model
from bayes_epi.series import Data
from bayes_epi.studies.causes import ClosestReading
from bayes_epi.studies.rows import rounds_to
from bayes_epi.studies.yilmaz.tables import WAVES, PrintedFit
from bayes_epi.studies.yilmaz.waves import BASELINE, ISTANBUL_WAVES

Reading = tuple[str | int, ...]
_SMOOTHINGS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "none": lambda daily: daily,
    "7 days to the date": lambda daily: daily.rolling("7D").mean(),
    "7 days about the date": lambda daily: daily.rolling("7D", center=True).mean(),
}
# Whether the day on which a wave "started", and the one on which it "ended", count.
_FIRST_DAYS, _EXTRA_DAYS = (0, 1), (0, 1)
_OF_DATA = ("smoothing", "first day left out", "days added at the end")
_OF_MODEL = ("epsilon is", "initial state", "scale", "curve", "error")
_SHARES_AT_START = np.geomspace(1e-4, 0.2, 120)
_TINY_SEED, _LONGEST_WAIT, _STEPS_A_DAY = 1e-6, 240, 2
_ERRORS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "root of squares": lambda misses, data: np.linalg.norm(misses, axis=-1) / np.linalg.norm(data),
    "absolute": lambda misses, data: np.abs(misses).sum(axis=-1) / np.abs(data).sum(),
    "root of squares over the highest": lambda misses, data: np.sqrt((misses**2).mean(axis=-1)) / data.max(),
}
_GAP, _SHOWN = "typical gap, %", 10


@dataclass(frozen=True)
class Search:
    count: int
    # The closest readings, the closest first.
    table: pd.DataFrame
    # What the closest gives, by wave.
    values: dict[str, np.ndarray]
    published: dict[str, list[str]]

    def evidence(self, wave: str, position: int) -> ClosestReading:
        pairs = [
            pair for name, own in self.values.items() for pair in zip(self.published[name], own, strict=True)
        ]
        agreeing = sum(rounds_to(text, value) for text, value in pairs)
        return ClosestReading(self.count, self.values[wave][position], agreeing, len(pairs))

    def conclusion(self, what: str) -> str:
        *choices, (_, gap) = self.table.iloc[0].items()
        return (
            f"We tried {self.count:,} readings of the paper for {what}. The closest is typically {gap:.2g}% from the "
            f"published values ({'; '.join(f'{name}: {choice}' for name, choice in choices)})."
        )


def counts(deaths: pd.Series, name: str) -> np.ndarray:
    """The days of rise and of fall, the deaths up to the paper's peak day and after it, and all deaths."""
    rise, split = int(deaths.argmax()), int(WAVES[name].days_rising) + 1
    return np.array([rise, len(deaths) - rise, deaths[:split].sum(), deaths[split:].sum(), deaths.sum()])


def search_counts(deaths: Data) -> Search:
    found = {name: {reading: counts(wave, name) for reading, wave in _waves(deaths, name)} for name in WAVES}
    return _closest(found, {name: list(paper.counts.values()) for name, paper in WAVES.items()}, _OF_DATA)


def search_errors(deaths: Data) -> Search:
    found = {name: dict(_errors(deaths, name)) for name in WAVES}
    published = {name: [row.error for row in paper.fits] for name, paper in WAVES.items()}
    return _closest(found, published, (*_OF_DATA, *_OF_MODEL))


def _closest(
    found: dict[str, dict[Reading, np.ndarray]], published: dict[str, list[str]], choices: tuple[str, ...]
) -> Search:
    """One reading must serve all three waves."""
    theirs = np.array(list(published.values()), float)
    gaps = {
        reading: 100 * np.expm1(np.abs(np.log([own[reading] for own in found.values()] / theirs)).mean())
        for reading in next(iter(found.values()))
    }
    closest = sorted(gaps, key=gaps.__getitem__)[:_SHOWN]
    table = pd.DataFrame([[*reading, gaps[reading]] for reading in closest], columns=[*choices, _GAP])
    return Search(len(gaps), table, {name: own[closest[0]] for name, own in found.items()}, published)


def _waves(deaths: Data, name: str) -> Iterator[tuple[Reading, pd.Series]]:
    daily, (first, days) = excess_deaths(deaths, BASELINE).series(), ISTANBUL_WAVES[name]
    for smoothing, skipped, added in product(_SMOOTHINGS, _FIRST_DAYS, _EXTRA_DAYS):
        yield (smoothing, skipped, added), _SMOOTHINGS[smoothing](daily)[first:].iloc[skipped : days + added]


def _errors(deaths: Data, name: str) -> Iterator[tuple[Reading, np.ndarray]]:
    """Each printed row's error, from whichever initial state makes that error least."""
    days, waves = ISTANBUL_WAVES[name][1] + max(_EXTRA_DAYS), dict(_waves(deaths, name))
    model = load_model("istanbul_wave")
    for epsilon, start in product(("a rate", "days"), ("infectious people alone", "a tiny seed, earlier")):
        infectious = np.array([_infectious(model, row, epsilon, start, days) for row in WAVES[name].fits])
        for reading, wave in waves.items():
            daily = infectious[..., : len(wave)], wave.to_numpy()
            for kind, (curves, data) in {"daily": daily, "total": [x.cumsum(axis=-1) for x in daily]}.items():
                scales = {
                    "least squares": curves @ data / (curves**2).sum(axis=-1),
                    "the wave's deaths": wave.sum() / daily[0].sum(axis=-1),
                }
                for scale, factor in scales.items():
                    misses = factor[..., None] * curves - data
                    for error, measure in _ERRORS.items():
                        yield (
                            (*reading, epsilon, start, scale, kind, error),
                            100 * measure(misses, data).min(axis=-1),
                        )


def _infectious(model: Model, row: PrintedFit, epsilon: str, start: str, days: int) -> np.ndarray:
    """I by day, for each of many initial states."""
    beta, eta, rate = (
        float(row.beta),
        float(row.eta),
        float(row.epsilon) ** (1 if epsilon == "a rate" else -1),
    )
    values = {"R0": beta / eta, "eta": eta, "epsilon": rate}
    seeds = _SHARES_AT_START if start == "infectious people alone" else np.array([_TINY_SEED])
    draws = {name: np.full(len(seeds), value) for name, value in values.items()} | {"i0": seeds}
    if len(seeds) > 1:
        return solve(model, days - 1, draws)["I"]
    course = np.log(solve(model, _LONGEST_WAIT + days, draws)["I"][0])
    # The wave's first day lies before the model's peak, by up to two thirds of the wave.
    waits = np.arange(course.argmax() - days * 2 // 3, course.argmax(), 1 / _STEPS_A_DAY)
    return np.exp(np.interp(waits[:, None] + np.arange(days), np.arange(len(course)), course))
