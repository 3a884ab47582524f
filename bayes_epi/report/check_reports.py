"""The reports of `check` and `compare`."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_epi.bands import split_name
from bayes_epi.checks.calibration import Calibration
from bayes_epi.checks.method_comparison import MethodIntervals
from bayes_epi.checks.model_comparison import FORECASTING, ModelRanking
from bayes_epi.checks.prior_check import PriorSimulation
from bayes_epi.drawing.numbers import INTERVAL_HEADINGS, percent, result_text, title_of
from bayes_epi.drawing.pictures import SMALL_PANEL
from bayes_epi.inference.elements import priors_by_label
from bayes_epi.report.check_plots import (
    method_label,
    plot_check,
    plot_forest,
    plot_ranks,
    plot_scores,
    some_streams,
)
from bayes_epi.report.fit_report import MOST_PANELS, equations, fitted_streams
from bayes_epi.report.page import Block, Pictures, Section, Table, Verdict, render

_METHODS_EXPLAINED = (
    "Least squares assumes the same noise on every row, and maximum likelihood uses the model's own. Neither uses "
    "the priors. Of their intervals, Wald's is the quickest and assumes a bell shape; the profile holds every value "
    "that the data do not reject, and is the one to believe; the bootstrap refits simulated data. Laplace and NUTS "
    "add the priors, and Laplace is a quick approximation to NUTS."
)


def check_verdict(result: PriorSimulation) -> Verdict:
    codes = {note.code for note in result.warnings}
    if "calibration" in codes:
        headline = "Calibration failed"
        text = "Fits of this model do not recover known values as they should."
    elif "outside_prior" in codes:
        headline, text = "The data fall outside the priors", "Put this right before fitting."
    elif result.has_data:
        headline = "The priors allow data like these"
        text = "This does not yet show that the model fits them."
    else:
        headline, text = "No data to check against", "Judge whether the simulated epidemics are plausible."
    if result.calibration and result.calibration.passed:
        text += f" Calibration passed on {len(result.calibration.replicates)} simulated data sets."
    return Verdict(not codes & {"calibration", "outside_prior"}, headline, text, result.warnings)


def check_report(result: PriorSimulation) -> str:
    model, summary = result.problem.model, result.summary()
    shown = summary.apply(
        lambda column: [result_text(split_name(name)[0], value) for name, value in column.items()]
    )
    shown.insert(0, "name", summary.index.map(title_of))
    priors = priors_by_label(model)
    shown["prior"] = [str(priors.get(name, "follows from the others")) for name in summary.index]
    streams = Pictures.of(plot_check, result, some_streams(result), "{}: prior predictive")
    implied: list[Block] = [Table(shown.rename(columns={"estimate": "median", **INTERVAL_HEADINGS}))]
    if "R0" in result.values:
        implied.insert(0, Pictures.of(plot_check, result, ["R0"], "The prior on {}"))
    text = (
        "The bands hold the epidemics that the model and its priors think possible, before seeing any data. "
        "They should be wider than the data and contain them, without allowing the absurd."
    )
    if len(streams.pictures) < len(result.predictive):
        text += f" All {len(result.predictive)} series were checked, and {len(streams.pictures)} are shown."
    about = [f"Data: {result.problem.data.describe()}"] if result.has_data else []
    sections = [
        Section("What the priors expect", [text, streams]),
        Section("What the priors say of each number", implied),
        *([_calibration(result.calibration)] if result.calibration else []),
        Section("What was checked", [*about, f"Seed {result.seed}.", equations(model)]),
    ]
    return render(f"Check of {model.name}", "Before fitting.", check_verdict(result), sections)


def _calibration(result: Calibration) -> Section:
    summary = result.summary()
    text = (
        f"{len(result.replicates)} data sets were simulated from the priors and fitted; {result.untrusted:.0%} of "
        "those fits were not trusted. The bars show where the true value fell among each fit's draws, and should "
        "end within the grey band. A U means intervals that are too narrow, and a slope means bias. This tests "
        "the computation, and not whether the model suits real data."
    )
    ranks = Pictures.of(plot_ranks, result, summary.index[:MOST_PANELS], "{}: ranks", SMALL_PANEL)
    table = pd.DataFrame(
        {
            "90% intervals that held the truth": summary["coverage"].map(percent),
            "p, if 90% is right": summary["coverage_p"],
            "p, if ranks are uniform": summary["uniform_p"],
            "result": np.where(summary["passed"], "passed", "FAILED"),
        }
    )
    return Section("Calibration", [text, ranks, Table(table.reset_index())])


def readable_comparison(result: MethodIntervals) -> pd.DataFrame:
    """The table in words, in which an open end says so."""

    def end(row: dict[Any, Any], side: str) -> str:
        text = result_text(row["name"], row[side])
        return f"unbounded ({text})" if row[f"{side}_open"] and np.isfinite(row[side]) else text

    rows = [
        (
            title_of(row["name"]),
            method_label(row["method"], row["interval"]),
            result_text(row["name"], row["estimate"]),
            end(row, "lower"),
            end(row, "upper"),
        )
        for row in result.table.to_dict("records")
    ]
    tails = (f"{100 * (0.5 + side * result.level / 2):.4g}%" for side in (-1, 1))
    table = pd.DataFrame(rows, columns=["quantity", "method", "estimate", *tails])
    table.loc[table["quantity"].duplicated(), "quantity"] = ""
    return table


def methods_report(result: MethodIntervals) -> str:
    problem, level = result.problem, f"{100 * result.level:.4g}%"
    height = 0.9 + 0.24 * result.table["name"].value_counts().max()
    forests = Pictures.of(plot_forest, result, result.names[:MOST_PANELS], "{} by each method", (5.2, height))
    legend = (
        f"Dots are estimates and lines are {level} intervals. A filled arrow is an end that the data leave "
        "unbounded, and a hollow one lies off the scale."
    )
    facts = [f"Data: {problem.data.describe()}", f"Seed {result.seed}."]
    if laplace := result.fits.get("laplace"):
        facts.append(
            f"Laplace's importance-sampling check: Pareto k {laplace.details['pareto_k'] or 0:.2f}, efficiency "
            f"{laplace.details.get('importance_efficiency', np.nan):.0%}."
        )
    sections = [
        Section("Estimates by each method", [_METHODS_EXPLAINED, legend, forests]),
        Section("The same in numbers", [Table(readable_comparison(result), is_in_order=True)]),
        Section("What was fitted", [*facts, equations(problem.model)]),
    ]
    subtitle = "One model and one data set, fitted in several ways."
    return render(f"{problem.model.name}: methods compared", subtitle, _methods_verdict(result), sections)


def _methods_verdict(result: MethodIntervals) -> Verdict:
    fits, notes = list(result.fits.values()), result.warnings
    if fits and not fits[-1].trusted:
        return Verdict(False, "The Bayesian fit is not trusted", "Do not quote these numbers yet.", notes)
    if any(note.code in ("unbounded", "disagreement") for note in notes):
        return Verdict(False, "The answer depends on the method", "Say which one you quote, and why.", notes)
    text = "The data bound R0 without the priors, and the methods do not contradict each other on it."
    compared = "profile" in result.table["interval"].to_numpy() and "R0" in result.names
    return Verdict(True, "No conflict found", text if compared else "See the intervals below.", notes)


def models_report(result: ModelRanking) -> str:
    table = result.table.copy()
    is_sound = bool(table["reliable"].all() and table["trusted"].all())
    table["trusted"] = np.where(table["trusted"], "yes", "NO")
    table["unreliable_rows"] = table["unreliable_rows"].astype(str) + " of " + table["rows"].astype(str)
    table = table.drop(columns=["rows", "reliable"])
    headings = {
        "elpd": "score (elpd)",
        "se": "its error",
        "difference": "behind the best",
        "difference_se": "error of that",
        "p_loo": "effective parameters",
        "unreliable_rows": "unreliable rows",
    }
    text = "Each row of data is predicted from all the others. A line that reaches the dashes is no clear difference."
    scores = Pictures.of(plot_scores, result, ["elpd"], "Scores of the models", (7.0, 1.3 + 0.5 * len(table)))
    sections = [Section("Scores", [text, scores, Table(table.rename(columns=headings))])]
    for name in table["model"]:
        sections.append(Section(f"{name} against the data", fitted_streams(result.fits[name])))
    verdict = Verdict(is_sound, result.conclusion, FORECASTING.replace("`", ""), result.warnings)
    return render("Models compared", "Leave-one-out cross-validation on the same data.", verdict, sections)
