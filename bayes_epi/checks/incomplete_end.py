"""`incomplete_end`: the last counts are so low that reports are probably missing."""

import pandas as pd

from bayes_epi.bands import split_name
from bayes_epi.errors import Note
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.keywords import option
from bayes_epi.observation.likelihoods.robust_negative_binomial import RobustNegativeBinomial
from bayes_epi.observation.zero_inflation import ZeroInflated
from bayes_epi.series import Data
from bayes_epi.series.case_rows import case_rows
from bayes_epi.series.names import listing
from bayes_epi.series.shortfalls import find_shortfalls, keeps_zeros

# A missed report that is older has enough rows after it to set the latest growth.
_LATEST_DAYS = 7


def incomplete_end(fit: FittedModel) -> list[Note]:
    short = [name for name in fit.model.flow_observations if _ends_short(fit, name)]
    if not short:
        return []
    message = (
        f"One of the last counts of {listing(short)} is far below what the days before it suggest. If reports are "
        f"missing, the fit sees a fall that is not real. Stop before those dates with {option('end')}, "
        f"or name the column with the dates of report in {option('as_of')}. "
        f"If you know that the counts are final, set {short[0]}.incomplete to [1]."
    )
    return [Note("incomplete_end", message)]


def _ends_short(fit: FittedModel, name: str) -> bool:
    table = fit.model.definition.observations[name]
    if table.learnt or table.incomplete or not table.distribution.counts or table.distribution.is_share:
        return False
    totals = _totals(fit, name)
    if isinstance(table.distribution, ZeroInflated):  # It allows for false zeros itself.
        totals = totals[totals["value"] != 0]
    if totals["value"].sum() <= 0 or (totals["value"] < 0).any():
        return False
    rows, _ = case_rows(Data.from_table(totals.assign(stream=name), fit.data.dated), name, None)
    shortfalls = find_shortfalls(rows, keep_zeros=keeps_zeros(fit.data, name))
    if shortfalls.incomplete_from is not None:
        return True
    # Later rows show a missed report to be an outlier, which this likelihood passes over.
    if fit.is_sample and isinstance(table.distribution, RobustNegativeBinomial):
        return False
    return any(day >= rows.day_count - _LATEST_DAYS for day in shortfalls.missed_days)


def _totals(fit: FittedModel, name: str) -> pd.DataFrame:
    """The groups of an observation are added up, so that many bands raise no more false alarms than one."""
    fitted = fit.data.fitted_table
    series = [stream for stream in fit.model.streams if split_name(stream)[0] == name]
    rows = fitted[fitted["stream"].isin([name] if name in series else series)]
    by_date = rows.groupby(["date", "period"])["value"]
    return by_date.sum()[by_date.size() == rows["stream"].nunique()].reset_index().drop_duplicates("date")
