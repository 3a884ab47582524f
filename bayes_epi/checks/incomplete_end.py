"""`incomplete_end`: the last counts are so low that reports are probably still to come."""

from bayes_epi.bands import split_name
from bayes_epi.errors import Note
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.keywords import option
from bayes_epi.series import Data
from bayes_epi.series.case_rows import case_rows
from bayes_epi.series.names import listing
from bayes_epi.series.shortfalls import shortfall_notes


def incomplete_end(fit: FittedModel) -> list[Note]:
    """The groups of an observation are added up, so that many bands raise no more false alarms than one."""
    model, short = fit.model, []
    fitted = fit.data.fitted_table
    for name in model.flow_observations:
        table = model.definition.observations[name]
        series = [stream for stream in model.streams if split_name(stream)[0] == name]
        if table.learnt or table.incomplete or not table.distribution.counts or table.distribution.is_share:
            continue
        rows = fitted[fitted["stream"].isin([name] if name in series else series)]
        by_date = rows.groupby(["date", "period"])["value"]
        totals = (
            by_date.sum()[by_date.size() == rows["stream"].nunique()].reset_index().drop_duplicates("date")
        )
        if totals["value"].sum() > 0 and (totals["value"] >= 0).all():
            data = Data.from_table(totals.assign(stream=name), fit.data.dated)
            codes = {note.code for note in shortfall_notes(case_rows(data, name, None)[0])}
            short += [name] if codes & {"incomplete_end", "last_day_zero"} else []
    if not short:
        return []
    message = (
        f"The last count of {listing(short)} is far below what the days before it suggest. If reports for the last "
        f"dates are still to come, the fit sees a fall that is not real. Stop before those dates with {option('end')}, "
        f"or name the column with the dates of report in {option('as_of')}."
    )
    return [Note("incomplete_end", message)]
