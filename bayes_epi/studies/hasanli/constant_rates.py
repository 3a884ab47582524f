"""Hasanli's constant-rate models on Turkey's first month: SEIR (sections 4.2 and 4.3), SIR and SIRD."""

import numpy as np
import pandas as pd

from bayes_epi.checks.goodness import goodness_of_fit
from bayes_epi.dynamics import solve
from bayes_epi.inference.least_squares.objective import LeastSquares
from bayes_epi.inference.problem import Problem
from bayes_epi.model import Model, load_model
from bayes_epi.series import Data
from bayes_epi.studies.causes import NOT_SPECIFIED, Recomputed
from bayes_epi.studies.findings import Findings
from bayes_epi.studies.hasanli.claims import CLASSICAL, LONGEST_INCUBATION
from bayes_epi.studies.hasanli.replay import Case
from bayes_epi.studies.hasanli.tables import FIGURE_4_1, SECTION_4_3, SERIES, TURKEY
from bayes_epi.studies.panels import curves_of, curves_of_each, lines
from bayes_epi.studies.profiles import Profiles
from bayes_epi.studies.refits import refit
from bayes_epi.studies.rounding import Span, nudged, values_of

DAYS_FITTED, ACTIVE = 30, 355
SECTION_4_2 = {"beta": 3 / 14, "alpha": 1 / 3, "gamma": 1 / 14, "q": 20}
_TO_OCTOBER = (pd.Timestamp("2020-10-01") - pd.Timestamp(TURKEY.start)).days


def run(findings: Findings, turkey: Case) -> None:
    model = load_model("hasanli_seir").set(N=TURKEY.population, I0=ACTIVE, start=TURKEY.start)
    active = turkey.data.series("I") if turkey.data else {}
    for date, published in {pd.Timestamp(TURKEY.start): str(ACTIVE), **FIGURE_4_1}.items():
        findings.number(f"Section 4.1: Turkey's active cases on {date:%Y-%m-%d}", published, active.get(date))
    _forecast(findings, model)
    data = turkey.fitted("CIR", DAYS_FITTED)
    found = refit(model, data, findings.seed, weights="none", starts=8) if data else None
    task = LeastSquares(Problem.of(model, data), "none") if data else None
    at_printed = Span.of(task.objectives(nudged(SECTION_4_3, cut=True))) if task else None
    findings.objective("Section 4.3: objective (4.1)", at_printed, found.objective if found else None)
    profiles = Profiles(model, data, found.values, values_of(SECTION_4_3), "none") if data and found else None
    for name, published in SECTION_4_3.items():
        value, evidence = (found.values[name], [profiles.of(name)]) if found and profiles else (None, [])
        findings.number(f"Section 4.3: {name}", published, value, "refit", evidence=evidence, cut=True)
    if data and found:
        days = 1 / found.values["alpha"]
        findings.judge(
            CLASSICAL, f"Its best fit needs an incubation of {days:.0f} days.", days > LONGEST_INCUBATION
        )
        models = {"historical": model.set(SECTION_4_2), "printed": model.set(values_of(SECTION_4_3))}
        _draw(findings, data, models)
        _compare_models(findings, turkey, {**models, "refitted": found.model})


def _forecast(findings: Findings, model: Model) -> None:
    draws = nudged(SECTION_4_3, cut=True)
    findings.number("Section 4.3: E0", "148745", Span.of(draws["q"] * ACTIVE))
    findings.number("Section 4.3: 1 / alpha, days", "115", Span.of(1 / draws["alpha"]), cut=True)
    solution = solve(model, 2 * _TO_OCTOBER, draws)
    confirmed, ever = (solution[text][:, _TO_OCTOBER] / TURKEY.population for text in ("I + R", "E + I + R"))
    with_exposed = Recomputed(NOT_SPECIFIED, "Counting the exposed too", Span.of(ever))
    findings.number(
        "Section 4.3: share infected by October", "97%", Span.of(confirmed), evidence=[with_exposed]
    )
    peak_days = [np.argmax(solution[name][0]) for name in "IE"]
    infected, exposed = pd.to_datetime(solution.timeline.dates(peak_days))
    of_exposed = Recomputed(NOT_SPECIFIED, "Taking the exposed for the infected", exposed.month_name())
    item = "Section 4.3: month in which the infected peak"
    findings.words(item, "July", infected.month_name(), evidence=[of_exposed])


def _draw(findings: Findings, data: Data, models: dict[str, Model]) -> None:
    month = curves_of_each(models, DAYS_FITTED - 1, "C", "R")
    ahead = curves_of(models["printed"], _TO_OCTOBER, "C", "I")
    findings.figure(
        "classical",
        "Figures 4.2 to 4.4. The classical SEIR model on Turkey's first month, at the historical and the printed "
        "values, and what the printed values then predict.",
        *(lines(f"Turkey: {SERIES[name]}", "people", month[name], data.series(name)) for name in month),
        lines("Its prediction to October", "people", {SERIES[name]: ahead[name] for name in "CI"}),
    )


def _compare_models(findings: Findings, turkey: Case, seir: dict[str, Model]) -> None:
    """The thesis describes SIR and SIRD but prints no fit of them."""
    levels = {"sir": {"C": "I + R", "I": "I", "R": "R"}, "sird": {"I": "I", "R": "R", "D": "D"}}
    models = {f"SEIR, {name}": model for name, model in seir.items()}
    for name, streams in levels.items():
        model = load_model(name).set(N=TURKEY.population, I0=ACTIVE, start=TURKEY.start)
        model = model.replace(observations={stream: {"level": text} for stream, text in streams.items()})
        data = turkey.fitted(tuple(streams), DAYS_FITTED)
        assert data is not None
        found = refit(model, data, findings.seed, weights="none", starts=4)
        models[f"{name.upper()}, refitted"] = found.model
    models["SEIRD with decaying rates, printed"] = turkey.published
    data, rows = turkey.fitted("IR", DAYS_FITTED), []
    for name, model in models.items():
        rmse, r2 = goodness_of_fit(model, data).set_index("stream").loc["I", ["rmse", "r2"]]
        r0 = solve(model, 1).result("R0")[0]
        rows.append({"model": name, "R0": r0, "RMSE of infected": rmse, "R² of infected": r2})
    findings.table("models", "Each model of the thesis on Turkey's first 30 days.", pd.DataFrame(rows))
