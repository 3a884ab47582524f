"""The report of a backtest: its forecasts over what happened, and their scores."""

import numpy as np
import pandas as pd

from bayes_epi.checks.evidence import listed
from bayes_epi.drawing.numbers import percent, readable
from bayes_epi.drawing.pictures import WIDE_PANEL
from bayes_epi.forecasting.backtest import LEAST_SQUARES, MODEL, BacktestTables
from bayes_epi.forecasting.group_names import Strata, has_group, without_group_columns
from bayes_epi.report.fit_report import METHOD_NAMES
from bayes_epi.report.forecast_plots import plot_backtest, plot_skill
from bayes_epi.report.forecast_sections import totals_then_groups
from bayes_epi.report.page import Block, Card, Cards, Opening, Section, Table, Verdict, render
from bayes_epi.report.small_multiples import pictures_by_group
from bayes_epi.series.names import listing

# Below this many scored targets, a ratio or a coverage is mostly luck.
_FEW_TARGETS = 40
_SCORES = (
    "The weighted interval score (WIS) is an error that also punishes bands that are too wide or too narrow; "
    "lower is better. On the natural scale the largest counts weigh most, and on the log scale relative errors "
    "do. The baseline repeats the last value, with bands from past changes. Least squares gives one curve, so "
    "its score is its absolute error. Bias runs from -1 (always too low) to 1 (always too high)."
)


def score_table(scores: pd.DataFrame, strata: Strata) -> pd.DataFrame:
    """Rows of `Backtest.scores` with headings and numbers for reading."""
    table = without_group_columns(scores, strata).assign(
        forecaster=scores["forecaster"].replace(LEAST_SQUARES, "least squares")
    )
    for name in ("relative_wis", "relative_log_wis", "bias"):
        table[name] = table[name].map("{:z.2f}".format, na_action="ignore")
    for name in ("coverage_50", "coverage_95"):
        table[name] = table[name].map(percent)
    headings = {"n": "targets", "wis": "WIS", "log_wis": "log WIS", "relative_wis": "relative WIS"}
    headings |= {"relative_log_wis": "relative log WIS", "coverage_50": "in 50%", "coverage_95": "in 95%"}
    return table.rename(columns=headings)


def verdict(result: BacktestTables) -> Verdict:
    overall = _overall(result)
    worse = overall.loc[~(overall[["relative_wis", "relative_log_wis"]] < 1).all(axis=1), "stream"].tolist()
    narrow = overall.loc[overall["coverage_95"] < 0.8, "stream"].tolist()
    headline = f"No better than the baseline for {listing(worse, 6)}" if worse else "Better than the baseline"
    text = "The baseline repeats the last value. Better means a lower score on both the natural and the log scale."
    if narrow:
        text += f" Its bands are too narrow for {listing(narrow, 6)}."
    if overall["n"].min() < _FEW_TARGETS:
        text += " With so few forecasts, much of this is luck: use a dozen origins or more."
    return Verdict(not (worse or narrow), headline, text, result.warnings)


def _overall(result: BacktestTables) -> pd.DataFrame:
    scores = result.scores
    return scores[(scores["forecaster"] == MODEL) & (scores["horizon"] == "all")]


def _answer(result: BacktestTables) -> str:
    overall = _overall(result).dropna(subset="relative_wis")
    if overall.empty:
        return ""
    shown = overall.sort_values("stream", key=lambda names: names.map(has_group), kind="stable").head(4)
    errors = [f"{readable(row.relative_wis, 2)} for {row.stream}" for row in shown.itertuples()]
    held = np.average(overall["coverage_95"], weights=overall["n"])
    return (
        f"Where a forecast of no change has an error of 1, this model had {listed(errors)}. "
        f"Its 95% bands held {percent(held)} of the {overall['n'].sum():,} outcomes."
    )


def backtest_report(result: BacktestTables) -> str:
    scores, strata, unit = result.scores, result.strata, "weeks" if result.weekly else "days"

    def tables(rows: pd.DataFrame) -> list[Block]:
        return totals_then_groups(score_table(rows, strata), rows["stream"], "Scores by group")

    cards = [
        Card(
            f"{row['stream']}: error against the baseline's",
            readable(row["relative_wis"], 2),
            f"{readable(row['relative_log_wis'], 2)} on the log scale",
            f"Below 1 is better. The 95% band held {percent(row['coverage_95'])} of {row['n']} outcomes",
        )
        for row in _overall(result).to_dict("records")
        if not has_group(row["stream"])
    ]
    fans = pictures_by_group(plot_backtest, result, result.streams, strata, "{}: forecasts", WIDE_PANEL)
    skill = pictures_by_group(plot_skill, result, result.streams, strata, "{}: score by horizon")
    overall = scores["horizon"] == "all"
    by_horizon = scores[~overall].rename(columns={"horizon": f"{unit} ahead"})
    refits = result.refits.assign(converged=result.refits["converged"].map({True: "yes", False: "NO"}))
    if "max_r_hat" in refits:
        refits["max_r_hat"] = refits["max_r_hat"].map("{:.3f}".format)
    headings = {"max_r_hat": "worst R-hat", "min_ess_bulk": "fewest effective draws", "pareto_k": "Pareto k"}
    text = "Each fan saw only the data before it. The colours alternate to tell neighbours apart."
    sections = [
        Section("Forecasts against what happened", [text, *fans]),
        Section("Scores", [_SCORES, *tables(scores[overall].drop(columns="horizon"))]),
        Section("By horizon", [*skill, *tables(by_horizon)]),
        Section("Refits", [Table(refits.drop(columns=["cpu_seconds", "message"]).rename(columns=headings))]),
    ]
    count = refits["origin"].nunique()
    about = f"{METHOD_NAMES[result.method]} at {count} past {'dates' if count > 1 else 'date'}. Seed {result.seed}."
    opening = Opening(_answer(result), [Cards(cards)])
    return render(
        f"Backtest of {result.model_name} on {result.source}", about, verdict(result), sections, opening
    )
