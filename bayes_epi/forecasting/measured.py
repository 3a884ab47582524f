"""Data on the scale on which they are forecast, scored and drawn: a share as a share, and not as its positives."""

from typing import Literal

import numpy as np
import pandas as pd

from bayes_epi.forecasting.group_names import base_of
from bayes_epi.inference.rows import Layout
from bayes_epi.inference.weeks import is_weekly
from bayes_epi.model import Model
from bayes_epi.series import Data
from bayes_epi.series.calendar import to_dates

Scale = Literal["linear", "log", "share"]


def is_share(model: Model, name: str) -> bool:
    return base_of(name) in model.observations and model.likelihood(name).is_share


def scale_of(model: Model, name: str) -> Scale:
    """Concentrations, as in wastewater, have errors in proportion and span orders of magnitude."""
    if base_of(name) not in model.observations:
        return "linear"
    table = model.observation(name)
    is_concentration = table.likelihood == "lognormal" and (table.shedding or table.scale is not None)
    return "share" if is_share(model, name) else "log" if is_concentration else "linear"


def measured(model: Model, data: Data, as_fitted: bool = False) -> pd.DataFrame:
    """The data's table for the model's streams alone, with each share and its limits divided by the row's trials."""
    table = data.fitted_table if as_fitted else data.table
    layout, parts = Layout(model, data, 0), []
    for name in (name for name in data.streams if name in model.streams):
        part = table[table["stream"] == name]
        if is_share(model, name):
            rows, _ = layout.rows(name)
            part = part[part["date"].isin(to_dates(rows.last))].assign(period=rows.last - rows.first + 1)
            numbers = part.filter(["value", "lower", "upper"]).div(rows.trials, axis=0).clip(upper=1)
            part = part.assign(**numbers)
        parts.append(part)
    return pd.concat(parts or [table.iloc[:0]], ignore_index=True)


def exact_values(rows: pd.DataFrame) -> pd.Series:
    """With NaN in place of the stand-in on each censored row."""
    return rows["value"].where(rows["lower"].isna()) if "lower" in rows else rows["value"]


def is_reported_weekly(model: Model, data: Data) -> bool:
    """Covariates have no say in it, and nor has a survey of one or two rounds."""
    streams = [name for name in data.streams if base_of(name) in model.observations]
    counts = data.table["stream"].value_counts()
    regular = [name for name in streams if counts[name] > 2 or base_of(name) in model.flow_observations]
    return is_weekly(data.select(regular or streams))


def recent_median(values: pd.Series | np.ndarray, rows: int) -> int:
    return int(np.quantile(np.asarray(values)[-rows:], 0.5, method="higher"))
