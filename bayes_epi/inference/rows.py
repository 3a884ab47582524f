"""Lays a stream's data out as rows on a timeline, with their trials and the bounds of any that are censored."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_epi.bands import series_name, split_name
from bayes_epi.dynamics import Rows
from bayes_epi.errors import InputError, whole_number
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.observation.censoring import Bounds
from bayes_epi.series import Data
from bayes_epi.series.calendar import format_days, to_days

_WEEK = 7
# On each simulated row of a share.
TRIALS = 1000


def trials_column(model: Model, stream: str) -> str | None:
    """The stream of the data that has a share's denominators."""
    trials = model.observation(stream).trials
    return series_name(trials, split_name(stream)[1]) if isinstance(trials, str) else None


def with_trials(model: Model, rows: Rows, trials: int) -> Rows:
    """For a simulation. A share has so many trials on each row, unless the model gives it a number."""
    whole_number("trials", trials, 1, 10**9)
    if not model.likelihood(rows.stream).is_share:
        return rows
    own = model.observation(rows.stream).trials
    return replace(rows, trials=np.full(len(rows), own if isinstance(own, float) else float(trials)))


class Layout:
    """`start` is the day of t = 0."""

    def __init__(self, model: Model, data: Data, start: int) -> None:
        self._model, self._data, self._start, table = model, data, start, data.fitted_table
        table.index = pd.Index(to_days(table["date"]))
        self._parts = {str(name): part for name, part in table.groupby("stream")}

    def rows(self, stream: str) -> tuple[Rows, np.ndarray]:
        """All that carry information, with their values. Some may begin before t = 0."""
        model, part = self._model, self._parts[stream]
        is_share, periods = model.likelihood(stream).is_share, part["period"].to_numpy()
        if is_share:
            # Surveys months apart did not each run for months, unless the data say so.
            reported = self._data.reported[stream]
            is_stated = np.isin(part.index, reported.days[reported.periods > 0])
            periods = np.where(is_stated | (periods <= _WEEK), periods, 1)
        rows = Rows.ending(model, stream, part.index.to_numpy() - self._start, periods)
        if "lower" in part:
            rows = replace(rows, bounds=Bounds(part["lower"].to_numpy(), part["upper"].to_numpy()))
        trials = self._trials(stream) if is_share else None
        kept = np.ones(len(rows), bool) if trials is None else trials > 0
        return replace(rows, trials=trials).take(kept), part["value"].to_numpy()[kept]

    def _fault(self, stream: str, days: pd.Index, text: str) -> InputError:
        date = format_days(days[:1], self._data.dated)[0]
        return InputError(
            f'{self._data.source}, stream "{stream}": on {date} ({len(days)} such in all) {text}'
        )

    def _trials(self, stream: str) -> np.ndarray:
        part, column = self._parts[stream], trials_column(self._model, stream)
        if kinds := self._model.kinds_of(stream):
            return self._sum_of_kinds(stream, kinds)
        if column is None:
            trials = pd.Series(self._model.observation(stream).trials, part.index)
        elif column in self._parts:
            trials = self._parts[column]["value"].reindex(part.index)
        else:
            raise InputError(
                f'{self._data.source}: "{stream}" is a share of "{column}", which the data lack. '
                f"Pair it with {option('streams', {split_name(column)[0]: 'COLUMN'})}."
            )
        if (wrong := trials.isna() | (trials % 1 != 0)).any():
            raise self._fault(
                stream,
                part.index[wrong],
                f'it has no whole number of "{column}". Give one, or leave both empty.',
            )
        least = part["lower"].fillna(part["value"]) if "lower" in part else part["value"]
        if (wrong := least > trials).any():
            raise self._fault(
                stream, part.index[wrong], "there are more positives than trials. Check the two columns."
            )
        return trials.to_numpy(float)

    def _sum_of_kinds(self, stream: str, kinds: tuple[str, ...]) -> np.ndarray:
        if stream not in kinds or len(kinds) < 2:
            raise InputError(
                f'{self._data.source}, stream "{stream}": a multinomial needs counts of two or more kinds, and no '
                "total. Give a column for each, or a column named after the stratum."
            )
        days = self._parts[stream].index
        counts = pd.DataFrame({kind: self._parts[kind]["value"].reindex(days) for kind in kinds})
        if (lacking := counts.isna()).any(axis=None):
            other = lacking.any().idxmax()
            remedy = f"If there were none, say so with {option('blank', 'zero')}."
            raise self._fault(stream, days[lacking[other]], f'"{other}" has no count. {remedy}')
        return counts.sum(axis=1).to_numpy()
