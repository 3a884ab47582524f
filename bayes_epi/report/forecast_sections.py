"""The sections of a fit's report for the forecast and the scenarios that its folder holds."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from bayes_epi.drawing.numbers import amount, chance, day_text, share_text
from bayes_epi.forecasting.ensemble import EnsemblePaths
from bayes_epi.forecasting.forecast import ForecastPaths
from bayes_epi.forecasting.group_names import families, has_group
from bayes_epi.forecasting.measured import is_share
from bayes_epi.forecasting.outbreaks import can_die_out
from bayes_epi.forecasting.projection import is_count
from bayes_epi.forecasting.scenario_file import BASELINE
from bayes_epi.forecasting.scenarios import ScenarioPaths
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.report.answers import forecast_answer, limit_text
from bayes_epi.report.forecast_plots import plot_forecast, plot_scenarios
from bayes_epi.report.page import Block, Card, Cards, Opening, Section, Table, render
from bayes_epi.report.remarks import assumed_priors, fixed_assumptions
from bayes_epi.report.small_multiples import pictures_by_group
from bayes_epi.series.names import listing

_DATES_ACROSS, _MOST_CARDS = 4, 8


def _ranges(
    table: pd.DataFrame, columns: Sequence[str], show: Callable[[Any], str], sample: bool
) -> list[str]:
    rows = table[list(columns)].itertuples(index=False)
    return [f"{show(a)} ({show(b)} to {show(c)})" if sample else show(a) for a, b, c in rows]


def _amounts(
    fit: FittedModel, table: pd.DataFrame, columns: Sequence[str], names: Iterable[str]
) -> list[str]:
    """Each row in the unit of the stream that it is of."""
    people, shares = (_ranges(table, columns, show, fit.is_sample) for show in (amount, share_text))
    return [b if is_share(fit.model, name) else a for name, a, b in zip(names, people, shares, strict=True)]


def _with_ends(name: str) -> tuple[str, str, str]:
    return name, f"{name}_lower", f"{name}_upper"


def totals_then_groups(table: pd.DataFrame, names: pd.Series, title: str) -> list[Block]:
    parts = Table(table[~names.map(has_group)]), Table(table[names.map(has_group)], title)
    return [part for part in parts if len(part.frame)]


def capacity_cards(forecast: ForecastPaths) -> list[Card]:
    cards, last = [], day_text(forecast.samples.indexes["date"][-1])
    for row in forecast.capacities().to_dict("records"):
        probability, when = row["probability"], ""
        if probability >= 0.01:
            median, lower, upper = (day_text(row[key]) for key in _with_ends("date"))
            ends = f" (95%: {lower} to {upper})" if forecast.fit.is_sample else ""
            when = f"If so, first around {median}{ends}"
        value = chance(probability) if forecast.fit.is_sample else "yes" if probability else "no"
        limit = limit_text(forecast, row["stream"])
        cards.append(Card(f"{row['stream']} above {limit} by {last}", value, meaning=when))
    return cards


def extinction_cards(forecast: ForecastPaths) -> list[Card]:
    if not can_die_out(forecast.fit.model, forecast.stochastic):
        return []
    row, last = forecast.extinction().iloc[0], day_text(forecast.curves.indexes["date"][-1])
    when = f"If so, since about {_since(row)}" if row["extinct"] >= 0.01 else ""
    return [Card(f"Nobody is infected by {last}", chance(row["extinct"]), meaning=when)]


def _since(row: pd.Series) -> str:
    median, lower, upper = (day_text(row[key]) for key in _with_ends("date"))
    return f"{median} (95%: {lower} to {upper})"


def outbreaks_in_words(result: ScenarioPaths) -> pd.DataFrame:
    rows = result.outbreaks()
    columns = {
        "scenario": rows["scenario"],
        "dies out": rows["extinct"].map(chance),
        "if so, on": [_since(row) if row["extinct"] >= 0.01 else "" for _, row in rows.iterrows()],
    }
    if "major_outbreak" in rows:
        columns[f"{result.major_outbreak:,} or more infections"] = rows["major_outbreak"].map(chance)
    return pd.DataFrame(columns)


def assumptions(forecast: ForecastPaths) -> list[str]:
    """Sentences on what the model marks as assumed. An ensemble has none, since its members' differ."""
    if isinstance(forecast, EnsemblePaths):
        return []
    fit, said = forecast.fit, []
    if fit.is_sample and (priors := assumed_priors(fit)):
        said.append(
            f"The data say little about {listing(priors, 6)}. See whether other priors change the forecast."
        )
    return said + fixed_assumptions(fit.model)


def ensemble_report(ensemble: EnsemblePaths) -> str:
    about = f"Each of these models has an equal share of the paths: {', '.join(ensemble.members)}."
    return render(
        f"Ensemble forecast of {ensemble.fit.data.source}",
        about,
        None,
        [forecast_section(ensemble)],
        Opening(forecast_answer(ensemble)),
    )


def forecast_section(forecast: ForecastPaths) -> Section:
    fit, sample = forecast.fit, forecast.fit.is_sample
    text = f"From the data up to {day_text(forecast.origin)}, marked by the upright line."
    if sample:
        text += " If the model is right, half of the reports will fall in the dark band and 19 in 20 in the light one."
        text += " The checks above are of the fit. To test the forecast itself, run a backtest."
    text = " ".join([text, *assumptions(forecast)])
    blocks: list[Block] = [text, *(f"Caution: {note.message}" for note in forecast.warnings)]
    if cards := extinction_cards(forecast):
        blocks.append(Cards(cards))
    if forecast.capacity:
        cards = capacity_cards(forecast)
        rows = pd.DataFrame(
            [(c.title, c.value, c.meaning) for c in cards], columns=["limit", "chance", "when"]
        )
        blocks.append(Cards(cards) if len(cards) <= _MOST_CARDS else Table(rows, "Capacities"))
    blocks += pictures_by_group(plot_forecast, forecast, forecast.curves, fit.model.strata, "{}: forecast")

    levels = forecast.quantiles().pivot(index=["stream", "date"], columns="quantile", values="value")
    dates = forecast.samples.indexes["date"]
    step = 1 if forecast.weekly or len(dates) < 7 else 7
    shown = dates[::-step].sort_values()[:12]

    def figures(name: str, days: pd.Index) -> list[str]:
        rows = levels.loc[name].loc[days].reindex(columns=[0.5, 0.025, 0.975])
        return _amounts(fit, rows, rows.columns, [name] * len(rows))

    def heading(name: str) -> str:
        has_period = is_count(fit.model, name) or is_share(fit.model, name)
        return name + (" in the week" if forecast.weekly else " that day") * has_period

    if sample:
        blocks.append("Each figure is the median, with its 95% interval.")
    if totals := {
        heading(name): figures(name, shown) for name in map(str, forecast.samples) if not has_group(name)
    }:
        blocks.append(
            Table(pd.DataFrame({"week ending" if forecast.weekly else "date": map(day_text, shown)} | totals))
        )
    # Groups go down the page, with a few of the dates across it.
    few = shown[:: -math.ceil(len(shown) / _DATES_ACROSS)].sort_values()
    for base, names in families(
        (name for name in forecast.samples if has_group(str(name))), fit.model.strata
    ).items():
        table = pd.DataFrame(
            [[name, *figures(name, few)] for name in names], columns=[heading(base), *map(day_text, few)]
        )
        blocks.append(Table(table, f"{base} by group"))

    peaks = forecast.peaks()

    def peak_day(day: Any) -> str:
        return day_text(day) + " or later" * (day_text(day) == day_text(forecast.curves.indexes["date"][-1]))

    columns = {
        "peak of": peaks["stream"],
        "date": _ranges(peaks, _with_ends("date"), peak_day, sample),
        "size that day": _amounts(fit, peaks, _with_ends("size"), peaks["stream"]),
    }
    if sample:
        columns["already past"] = peaks["passed"].map(chance)
        columns["still to come"] = peaks["still_rising"].map(chance)
    text = (
        "Peaks and capacities are judged on the underlying course, without day-to-day noise. "
        '"Still to come" is the chance that the curve is still rising on the last day of the forecast. '
        "The true peak is then later and higher than this table can show."
    )
    return Section(
        "Forecast",
        [*blocks, text, *totals_then_groups(pd.DataFrame(columns), peaks["stream"], "Peaks by group")],
    )


def scenarios_section(result: ScenarioPaths) -> Section:
    sample, dates, summary = result.fit.is_sample, result.curves.indexes["date"], result.summary()
    text = (
        f"What the model expects from {day_text(dates[0])} to {day_text(dates[-1])} if each change works as "
        "stated. The data do not test those effects, so compare the scenarios and do not read one as a forecast."
    )
    if sample:
        text += " Plots show the median and the 50% band, and tables the median and the 95% interval."
    blocks: list[Block] = [text, *(f"Caution: {note.message}" for note in result.warnings)]
    blocks.append(Table(pd.DataFrame(result.descriptions.items(), columns=["scenario", "description"])))
    if can_die_out(result.fit.model, result.stochastic):
        blocks.append(Table(outbreaks_in_words(result), "What chance decides"))
    blocks += pictures_by_group(
        plot_scenarios, result, result.curves, result.fit.model.strata, "{} by scenario"
    )
    counted = summary["stream"].map(partial(is_count, result.fit.model))
    rows = summary[(summary["measure"] == "total") | ~counted | summary["over_capacity"].notna()]
    averted = pd.Series(_amounts(result.fit, rows, _with_ends("averted"), rows["stream"]), rows.index)
    columns = {
        "outcome": rows["measure"] + " " + rows["stream"],
        "scenario": rows["scenario"],
        "expected": _amounts(result.fit, rows, ("estimate", "lower", "upper"), rows["stream"]),
        "averted": averted.where(rows["scenario"] != BASELINE, ""),
    }
    if result.capacity and sample:
        columns["chance of passing capacity"] = rows["over_capacity"].map(chance, na_action="ignore")
    text = "Averted is the baseline less the scenario, draw by draw. A negative number is an increase."
    return Section(
        "Scenarios",
        [*blocks, *totals_then_groups(pd.DataFrame(columns), rows["stream"], "Outcomes by group"), text],
    )
