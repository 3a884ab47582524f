"""Hasanli (2021): SEIRD with decaying rates for Italy, Turkey and Spain. See docs/papers/hasanli.md."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_epi.checks.goodness import goodness_of_fit
from bayes_epi.drawing import style
from bayes_epi.forecasting.peaks import Course, first_below
from bayes_epi.results.fit import Fit
from bayes_epi.studies.causes import LowerSum, Objectives
from bayes_epi.studies.figures import Panel
from bayes_epi.studies.findings import Findings, MainR0, Paper
from bayes_epi.studies.hasanli import claims, constant_rates
from bayes_epi.studies.hasanli.replay import FORMULAS, LONG_RUN, Case, replay
from bayes_epi.studies.hasanli.tables import COUNTRIES, ITALY, SERIES, TABLE_5_1
from bayes_epi.studies.panels import curves_of, curves_of_each, lines, posterior_panel
from bayes_epi.studies.profiles import Profiles
from bayes_epi.studies.refits import Refit, refit
from bayes_epi.studies.rounding import values_of

PAPER = Paper(
    "SEIRD with decaying rates: Italy, Turkey and Spain",
    "Hasanli, R. (2021). A data driven epidemic model to analyze and forecast the dynamics of COVID-19. "
    "MSc thesis, Middle East Technical University.",
    "The thesis shows that a classical SEIR model fails on Turkey's first month, lets every rate decay "
    "exponentially, fits the first wave of three countries by least squares, and predicts 10 or 20 days ahead.",
)
# Each optimiser gets the same starts.
SHARED_STARTS = 6
_DAILY = ("cases", "recoveries", "deaths")


def run(findings: Findings) -> None:
    findings.list_claims(claims.CLAIMS)
    _state_readings(findings)
    cases = {country.name: Case.of(findings, country) for country in COUNTRIES}
    constant_rates.run(findings, cases["Turkey"])
    for case in cases.values():
        replay(findings, case)
    windows = _optimisers(findings, cases["Italy"])
    refits = {name: _refit(findings, case, windows.get(ITALY.fitted)) for name, case in cases.items()}
    if found := {name: best for name, best in refits.items() if best}:
        claims.judge_replays(findings, cases)
        _predictions(findings, cases, found)
        _draw_windows(findings, cases["Italy"], windows)
    _draw_rates(findings, cases, found)
    fits = {name: _posterior(findings, case) for name, case in cases.items() if findings.posterior}
    if sampled := {name: fit for name, fit in fits.items() if fit}:
        claims.judge_posteriors(findings)
        _judge_posteriors(findings, cases, sampled)


def _state_readings(findings: Findings) -> None:
    findings.misprint("In (4.10), gamma + theta should be gamma + delta.")
    findings.misprint("Table 3.1 swaps the weights of the fourth and the fifth order.")
    findings.assume("Italy has 60 million people and Spain 47 million. The thesis gives only Turkey's.")
    findings.assume(
        "The thesis bounds only the initial rates. We also keep the decay rates in [0, 1] and q at most 20, "
        "which holds every printed value. For the classical SEIR model, q is at most 10,000."
    )
    findings.assume(
        'It does not define "% Error". We read it as the error on the last day, which Table 5.2 bears out.'
    )
    findings.assume(
        "It drops last digits instead of rounding them: Table 5.2 gives 8.557%, printed as 8.55, and rates at "
        "their bound of 1 are printed as 0.999. So a printed value stands for one unit upwards, and not for half "
        "a unit either way."
    )
    findings.assume(
        "The posteriors fit daily cases, recoveries and deaths with negative binomial errors that may last "
        "for days. Running totals would repeat every earlier error. Negative counts and backlog dumps are left out."
    )


def _sum_of_squares(rmse: dict[str, str], days: int) -> str:
    return f"{days * sum(value**2 for name, value in values_of(rmse).items() if name != 'C'):.4e}"


_FROM_RMSE = "Not printed: the thesis's value follows from its three RMSEs."


def _optimisers(findings: Findings, italy: Case) -> dict[int, Refit]:
    """Table 5.1, and the best fit of each window."""
    best: dict[int, Refit] = {}
    table = []
    for days, printed in TABLE_5_1.items():
        data = italy.fitted("IRD", days)
        for optimiser, rmse in printed.items():
            options = {"weights": "none", "optimiser": optimiser, "starts": SHARED_STARTS}
            found = refit(italy.model, data, findings.seed, **options) if data else None
            label, theirs = f"Table 5.1, {days} days, {optimiser}", _sum_of_squares(rmse, days)
            total = found.objective if found else None
            findings.objective(f"{label}: sum of squares", theirs, total, note=_FROM_RMSE)
            ours = goodness_of_fit(found.model, data).set_index("stream")["rmse"] if found else {}
            whole = [LowerSum(float(theirs), found.objective)] if found else []
            for name, published in rmse.items():
                findings.objective(
                    f"{label}: RMSE of {SERIES[name]}", published, ours.get(name), evidence=whole
                )
            if found:
                best[days] = min(found, best.get(days, found), key=lambda each: each.objective)
                table.append((days, optimiser, float(theirs), found.objective, found.evaluations))
    if table:
        caption = f"Sums of squares for Italy. Each optimiser has the same {SHARED_STARTS} starts."
        columns = ["days", "optimiser", "thesis", "refit", "evaluations"]
        findings.table("optimisers", caption, pd.DataFrame(table, columns=columns))
    return best


def _refit(findings: Findings, case: Case, of_italy: Refit | None) -> Refit | None:
    country, data = case.country, case.fitted("IRD")
    found = of_italy
    if data and country is not ITALY:
        found = refit(case.model, data, findings.seed, weights="none")
    theirs = _sum_of_squares(country.fit["rmse"], country.fitted)
    ours, values = (found.objective, found.values) if found else (None, {})
    findings.objective(f"{country.name}: objective (4.8)", theirs, ours, note=_FROM_RMSE)
    profiles = Profiles(case.model, data, values, values_of(country.parameters), "none") if data else None
    for name, published in country.parameters.items():
        item, evidence = (
            f"Table {country.tables[0]}, {country.name}: {name}",
            [profiles.of(name)] if profiles else [],
        )
        findings.number(item, published, values.get(name), "refit", evidence=evidence, cut=True)
    rd = curves_of(found.model, 1, "Rd")["Rd"].iloc[0] if found else None
    at_printed = (
        [Objectives(lambda: float(theirs), found.objective, "At the printed parameters")] if found else []
    )
    findings.number(f"{country.name}: Rd(0)", country.rd_at_start, rd, "refit", evidence=at_printed, cut=True)
    if country is ITALY:
        findings.main_r0 = MainR0("Hasanli, Italy", float(country.rd_at_start), rd, "italy")
    return found


def _predictions(findings: Findings, cases: dict[str, Case], refits: dict[str, Refit]) -> None:
    scores = []
    for name, case in cases.items():
        assert case.data is not None
        models = {"printed": case.published, "refit": refits[name].model}
        last = case.country.date(case.country.fitted)
        for label, model in models.items():
            score = goodness_of_fit(model, case.data.select(list("IRD")), split=last)
            scores.append(score[["stream", "sample", "rmse"]].assign(country=name, parameters=label))
        names = {**FORMULAS, "cases": "cases", "deaths": "deaths"}
        curves = curves_of_each(models, case.country.days, *names.values())
        panels = []
        for stream, formula in names.items():
            title = f"{name}: {SERIES.get(stream, f'daily {stream}')}"
            unit = "people" if stream in SERIES else "people per day"
            panels.append(lines(title, unit, curves[formula], case.data.series(stream), fitted_until=last))
        caption = (
            "the printed parameters and the refit, fitted up to the vertical line and predicted after it."
        )
        findings.figure(name.lower(), f"{name}: {caption}", *panels)
    table = pd.concat(scores).pivot(
        index=["country", "sample", "parameters"], columns="stream", values="rmse"
    )
    table = table[list("IRD")].rename(columns=SERIES).rename_axis(columns=None)
    findings.table("predictions", "RMSE in and out of sample.", table.reset_index())
    ahead = (table.xs("out", level="sample") ** 2).sum(axis=1).unstack()
    worse = ahead.index[ahead["refit"] > ahead["printed"]]
    listed = f": {', '.join(worse)}" if len(worse) else ""
    findings.conclude(
        "Eleven parameters are more than three running totals can identify, and the refits land far from the "
        "printed values. A better fit need not predict better: by the same sum of squares, the refit predicts "
        f"worse in {len(worse)} of the {len(ahead)} countries{listed}."
    )


def _draw_windows(findings: Findings, italy: Case, windows: dict[int, Refit]) -> None:
    assert italy.data is not None
    names = {"C": FORMULAS["C"], "I": "I", "D": "D"}
    models = {f"{days} days": found.model for days, found in windows.items()}
    curves = curves_of_each(models, ITALY.days, *names.values())
    panels = [lines(f"Italy: {SERIES[n]}", "people", curves[names[n]], italy.data.series(n)) for n in names]
    findings.figure("italy-windows", "Figure 5.2. Italy refitted to its first 30, 40 and 50 days.", *panels)


def _draw_rates(findings: Findings, cases: dict[str, Case], refits: dict[str, Refit]) -> None:
    rates, panels = {"beta": "transmission rate", "delta": "death rate", "Rd": "Rd"}, []
    for name, case in cases.items():
        models = {"printed": case.published} | ({"refit": refits[name].model} if refits else {})
        for rate, curves in curves_of_each(models, case.country.days, *rates).items():
            unit = "Rd" if rate == "Rd" else "per day"
            panels.append(lines(f"{name}: {rates[rate]}", unit, curves, threshold=rate == "Rd"))
    findings.figure(
        "rates",
        "Figures 5.3, 5.4, 5.8, 5.9, 5.12 and 5.13. The rates over time. Do not take a refit's Rd at face value: "
        "a refit can explain falling cases by ever slower onset, and Rd then grows. The death rates agree.",
        *panels,
    )


def _posterior(findings: Findings, case: Case) -> Fit | None:
    country = case.country
    # The first day's count is in the initial state.
    data = case.data and case.data.select(_DAILY).between(country.date(2), country.date(country.fitted))
    fit = findings.sample_with_lasting_errors(country.name.lower(), case.model, data)
    by_objective = findings.as_refitted(f"{country.name}: Rd(0)")
    note = "R0 is the thesis's Rd(0). It counts a case as infectious until reported recovered or dead."
    findings.headlines(country.name, fit, {"R0": country.rd_at_start}, evidence=by_objective, note=note)
    findings.interval(
        f"{country.name}: first day with Rd below 1",
        country.days_to_rd_below_1,
        fit,
        lambda fit: np.minimum(first_below(Course.of(fit, LONG_RUN).curves("Rd")["Rd"], 1), LONG_RUN),
        evidence=by_objective,
    )
    for name, published in country.parameters.items():
        note = "The prior keeps it above 0." if float(published) < 1e-4 else ""
        item = f"Table {country.tables[0]}, {country.name}: {name}"
        findings.interval(item, published, fit, name, evidence=findings.as_refitted(item), note=note)
    return fit


def _judge_posteriors(findings: Findings, cases: dict[str, Case], fits: dict[str, Fit]) -> None:
    facts = []
    for name, fit in fits.items():
        days = float((1 / (fit.posterior["gamma0"] + fit.posterior["delta0"])).median())
        facts.append(f"{name}, {days:.0f} days and R0 {fit.summary().loc['R0', 'estimate']:.0f}")
    findings.conclude(
        "This model's R0 is not comparable with the usual one. It keeps a case infectious until a recovery or "
        f"death is reported, and R0 grows with that time. Posterior medians: {'; '.join(facts)}. "
        "The herd-immunity threshold and the final size inherit the distortion."
    )
    findings.figure(
        "posterior",
        "Posterior predictive bands for daily cases, and the posterior of Rd beside the printed parameters'.",
        *(posterior_panel(fit, "cases", f"{name}: daily cases") for name, fit in fits.items()),
        *(_rd_panel(cases[name], fit) for name, fit in fits.items()),
    )


def _rd_panel(case: Case, fit: Fit) -> Panel:
    days = case.country.days
    course, printed = Course.of(fit, days), {"printed": curves_of(case.published, days, "Rd")["Rd"]}

    def draw(ax: Axes) -> None:
        style.fan(ax, course.timeline.labels(), course.curves("Rd")["Rd"], name="posterior")
        lines(f"{case.country.name}: Rd", "Rd", printed, threshold=True)(ax)

    return draw
