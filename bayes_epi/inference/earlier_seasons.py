"""Learns how high a season usually peaks, and how fast it grows at each time of year, from the whole ones in the data.

A season is a year that begins at the time of year when the series is usually lowest. Regions are learnt together:
their sum gives the timing and the peak, and each takes the share of that peak that it had of the season.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_epi.errors import Note
from bayes_epi.model import Model
from bayes_epi.model.definition import EarlierSeasons, as_table
from bayes_epi.series import Data
from bayes_epi.series.calendar import format_days, to_days

Key = TypeVar("Key")
YEAR = 365.25
# A season counts if this share of its weeks have data, and a region's share of it if it has so many events.
_COMPLETE, _FEWEST_EVENTS = 0.75, 20
# The sds, in days, of the smoothing over the time of year.
_FOR_TROUGH, _FOR_GROWTH = 28, 7


@dataclass(frozen=True)
class Seasons:
    """What the earlier seasons of one stream had in common. Days count from 1970."""

    count: int
    until: int
    # The geometric mean of the highest weeks, for a day. It is empty unless some region has enough data.
    peaks: Mapping[Any, float]
    growth_days: np.ndarray
    growth: np.ndarray

    def usual_growth(self, days: np.ndarray) -> np.ndarray:
        return _by_time_of_year(days, self.growth_days, self.growth, _FOR_GROWTH)


def _by_time_of_year(wanted: np.ndarray, days: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
    apart = (wanted[:, None] - days + YEAR / 2) % YEAR - YEAR / 2
    weights = np.exp(-0.5 * (apart / width) ** 2)
    # Where no season has data, it tends to 0.
    return weights @ values / (weights.sum(axis=1) + 1e-6)


def _by_week(groups: Mapping[Any, Data], stream: str, is_count: bool) -> pd.DataFrame:
    """Each region's mean for a day, by the middle day of each week up to the last."""
    rows = {
        key: table[table["stream"] == stream]
        for key, data in groups.items()
        if stream in data.streams
        for table in [data.fitted_table]
    }
    last = max(int(to_days(own["date"]).max()) for own in rows.values())
    columns = {}
    for key, own in rows.items():
        by_day = own["value"].clip(lower=0) / (own["period"] if is_count else 1)
        middle = to_days(own["date"]) - (own["period"].to_numpy() - 1) // 2 * is_count
        columns[key] = by_day.groupby(last - 3 - (last - middle) // 7 * 7).mean()
    table = pd.DataFrame(dict(enumerate(columns.values()))).set_axis(pd.Index(columns, dtype=object), axis=1)
    return table.reindex(range(table.index.min(), last, 7))


def seasons_of(groups: Mapping[Any, Data], stream: str, is_count: bool) -> Seasons | None:
    if not any(stream in data.streams for data in groups.values()):
        return None
    weeks = _by_week(groups, stream, is_count)
    if len(weeks) < 52:
        return None
    # A region that misses a week is taken to have had its usual share of it.
    shares = weeks.mean() / (weeks.mean().sum() or 1)
    seen = weeks.notna().mul(shares).sum(axis=1)
    total = (weeks.sum(axis=1) / seen.where(seen > 0.5)).dropna()
    # Half an event a week keeps the logarithm of a quiet week finite.
    logs = np.log(total + (0.5 / 7 if is_count else 1e-3 * total.max() + 1e-300))
    days, year = logs.index.to_numpy(), weeks.index[-1] + 3 - np.arange(0, 365, 7)
    trough = year[np.argmin(_by_time_of_year(year, days, logs.to_numpy() - logs.max(), _FOR_TROUGH))]
    season = pd.Series((days - trough) // YEAR, days)
    sizes = season[season < 0].value_counts()
    whole = season[season.isin(sizes.index[sizes >= _COMPLETE * 52])]
    if whole.empty:
        return None
    own, sums = weeks.loc[whole.index], weeks.loc[whole.index].notna().mul(total[whole.index], axis=0)
    events = own.groupby(whole).sum()
    is_known = (
        (own.groupby(whole).count() >= _COMPLETE * 52)
        & (7 * events >= _FEWEST_EVENTS * is_count)
        & (events > 0)
    )
    peaks = (events / sums.groupby(whole).sum()).where(is_known).mul(total.groupby(whole).max(), axis=0)
    changes = logs[whole.index].reindex(weeks.index).diff().dropna() / 7
    usual = _with_newcomers(np.exp(np.log(peaks).mean()).dropna(), weeks, is_count)
    return Seasons(
        whole.nunique(), int(whole.index[-1]) + 3, usual, changes.index.to_numpy() - 3.5, changes.to_numpy()
    )


def _with_newcomers(peaks: pd.Series, weeks: pd.DataFrame, is_count: bool) -> dict[Any, float]:
    """A region without a season of its own takes the others' peak, scaled by its size in the weeks that they share."""
    found, known = peaks.to_dict(), weeks.loc[:, peaks.index]
    for position, key in enumerate(weeks.columns):
        own = weeks.iloc[:, position].dropna()
        # Each known region's weeks, as a share of its peak.
        progress = (known.loc[own.index] / peaks).mean(axis=1).dropna()
        if key not in found and progress.sum() > 0:
            found[key] = (own[progress.index].sum() + 0.5 / 7 * is_count) / progress.sum()
    return found


def with_earlier_seasons(given: Mapping[Key, tuple[Model, Data]]) -> dict[Key, tuple[Model, list[Note]]]:
    """Each region's model with what it can learn, and a note of that. Data are cut at any origin before they come."""
    found: dict[str, Seasons | None] = {}

    def seasons(model: Model, stream: str) -> Seasons | None:
        if stream not in found:
            counts = {
                key: data.as_counts(model.flow_streams) for key, (_, data) in given.items() if data.dated
            }
            found[stream] = seasons_of(counts, stream, stream in model.flow_observations)
        return found[stream]

    results = {}
    for key, (model, data) in given.items():
        tables, used = {}, dict[str, Seasons]()
        for name, parameter in model.definition.parameters.items():
            if (rule := parameter.earlier_seasons) and rule.until is None:
                for stream in _candidates(model, rule, data):
                    if (own := seasons(model, stream)) and key in own.peaks:
                        tables[name], used[stream] = (
                            _learnt(model, name, rule, own, own.peaks[key], data),
                            own,
                        )
                        break
        notes = [
            _what_was_learnt(stream, own, own.peaks[key], stream in model.flow_observations)
            for stream, own in used.items()
        ]
        results[key] = model.set(tables) if tables else model, notes
    return results


def _candidates(model: Model, rule: EarlierSeasons, data: Data) -> list[str]:
    streams = [each for each in model.observations if not model.likelihood(each).is_share]
    return [each for each in streams if rule.of in (None, each) and each in data.streams]


def _learnt(
    model: Model, name: str, rule: EarlierSeasons, seasons: Seasons, peak: float, data: Data
) -> dict[str, Any]:
    table = dict(as_table(model.to_dict()["parameters"][name]))
    table["earlier_seasons"] = table["earlier_seasons"] | {"until": format_days([seasons.until], True)[0]}
    if rule.growth_lead is None:
        key, text = ("value", rule.value) if rule.prior is None else ("prior", rule.prior)
        text = re.sub(r"\bpeak\b", f"{peak:.6g}", text) if isinstance(text, str) else text
        return {k: v for k, v in table.items() if k not in ("value", "prior", "bounds")} | {key: text}
    lead = model.fixed_number(rule.growth_lead, f'{model.name}, parameter "{name}", growth_lead')
    days = to_days(data.table["date"])
    first = days.max() - model.definition.window if model.definition.window else days.min()
    days = np.arange(first - model.definition.lead - 7, days.max() + 372, 7)
    rates = seasons.usual_growth(days + lead).round(5).tolist()
    return table | {"series": list(zip(format_days(days, True), rates, strict=True)), "interpolate": True}


def _what_was_learnt(stream: str, seasons: Seasons, peak: float, is_count: bool) -> Note:
    size = f"{7 * peak:,.0f} a week" if is_count else f"{peak:,.3g}"
    count = "one earlier season" if seasons.count == 1 else f"{seasons.count} earlier seasons"
    return Note(
        "earlier_seasons",
        f'The priors were learnt from {count} of "{stream}", with a usual peak of {size}. Growth is expected to '
        "slow as the series nears that. If reporting has changed since, leave the earlier rows out.",
    )
