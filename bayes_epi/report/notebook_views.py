"""How fits and forecasts display in Jupyter."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from bayes_epi.drawing.numbers import day_text, readable
from bayes_epi.errors import Note
from bayes_epi.forecasting.forecast import ForecastPaths
from bayes_epi.forecasting.group_names import has_group
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.report.answers import fit_answer
from bayes_epi.report.fit_report import verdict
from bayes_epi.report.group_plots import numbers_by_group
from bayes_epi.report.group_sections import herd_immunity_in_words
from bayes_epi.report.page import MOST_ROWS_SHOWN
from bayes_epi.report.remarks import fixed_assumptions, remarks


def _notes(notes: Sequence[Note]) -> str:
    items = "".join(f"<li>{escape(n.message)} <code>{escape(n.code)}</code></li>" for n in notes)
    return f"<ul>{items}</ul>"


def _table(frame: pd.DataFrame) -> str:
    return frame.to_html(float_format=readable, na_rep="", border=0)


def _folded(title: str, frame: pd.DataFrame) -> str:
    return f"<details><summary>{escape(title)} ({len(frame)} rows)</summary>{_table(frame)}</details>"


def _summary(fit: FittedModel, table: pd.DataFrame) -> str:
    long = {name: rows for name, rows in numbers_by_group(fit).items() if len(rows) > MOST_ROWS_SHOWN}
    folded = "".join(_folded(f"{name} by group", table.loc[rows]) for name, rows in long.items())
    difference = herd_immunity_in_words(fit)
    shown = _table(table.drop(index=[row for rows in long.values() for row in rows]))
    return shown + folded + (f"<p>{escape(difference)}</p>" if difference else "")


def fit_html(fit: FittedModel) -> str:
    said, table = verdict(fit), fit.summary().drop(columns=["mean", "sd"]).dropna(axis="columns", how="all")
    what = escape(f"{fit.model.name} fitted to {fit.data.source} by {fit.method}")
    below = "".join(f"<p><code>{name}</code>: {escape(remark)}</p>" for name, remark in remarks(fit).items())
    below += "".join(f"<p>{escape(remark)}</p>" for remark in fixed_assumptions(fit.model))
    opening = f"<p><b>{said.headline}.</b> {what}.</p><p>{escape(fit_answer(fit))}</p>"
    return opening + _notes(said.notes) + _summary(fit, table) + below


def forecast_html(forecast: ForecastPaths) -> str:
    step = 1 if forecast.weekly else 7
    samples = forecast.samples.isel(date=slice(None, None, -step)).sortby("date")
    levels = {"median": 0.5, "2.5%": 0.025, "97.5%": 0.975} if forecast.fit.is_sample else {"best fit": 0.5}
    groups = [name for name in map(str, samples) if has_group(name)]
    columns = {
        (str(name), title): samples[name].quantile(q, "draw").to_series()
        for name in samples
        if name not in groups
        for title, q in levels.items()
    }
    tables = _table(pd.DataFrame(columns)) if columns else ""
    if groups:
        last = samples[groups].isel(date=-1).to_dataarray("stream")
        table = pd.DataFrame({title: last.quantile(q, "draw").to_series() for title, q in levels.items()})
        when = f"By group, {'in the week ending' if forecast.weekly else 'on'} {day_text(samples.indexes['date'][-1])}"
        tables += _folded(when, table) if len(table) > MOST_ROWS_SHOWN else f"<p>{when}:</p>{_table(table)}"
    title = escape(repr(forecast).strip("<>"))
    return f"<p><b>{title}</b></p>" + _notes(forecast.warnings) + tables
