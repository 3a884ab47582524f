"""Ünal and Demirci (2023): SEIRS with diagnosed and undiagnosed cases. See docs/papers/unal-demirci.md."""

import numpy as np
import pandas as pd

from bayes_epi.checks.goodness import metrics
from bayes_epi.drawing import style
from bayes_epi.dynamics import Solution, solve
from bayes_epi.inference.lasting_errors.decision import with_errors_as_written
from bayes_epi.model import Model, load_model
from bayes_epi.report.fit_plots import plot_fit
from bayes_epi.series import Data, read_data
from bayes_epi.studies.causes import NOT_IDENTIFIED, NOT_SPECIFIED, Recomputed
from bayes_epi.studies.findings import Findings, MainR0, Paper, median_and_ends
from bayes_epi.studies.panels import curves_of_each, lines, posterior_panel
from bayes_epi.studies.profiles import Profiles
from bayes_epi.studies.refits import Refit, refit
from bayes_epi.studies.rounding import Span, nudged, values_of
from bayes_epi.studies.unal_demirci.readings import Search, search
from bayes_epi.studies.unal_demirci.tables import (
    COMPARTMENTS,
    DAYS,
    POPULATION,
    RATES,
    RATIOS,
    START,
    TABLE_4,
    TABLE_5,
    columns_of,
    paper_model,
)
from bayes_epi.studies.unal_demirci.undiagnosed import IMMUNE_DAYS, IMMUNE_SHARE, LAG, undiagnosed_scenario

PAPER = Paper(
    "SEIRS with diagnosed and undiagnosed cases, Türkiye",
    "Ünal, A. and Demirci, E. (2023). Parameter estimation for a SEIRS model with COVID-19 data of Türkiye.",
    "The paper constructs three data sets around 45 days of active cases, with 1 to 3, 4 to 6 and 7 to 9 "
    "undiagnosed cases for each diagnosed one. It fits each by least squares, and concludes from the best "
    "fit that the ratio is 4 to 6.",
)
_SYMBOLS = {"omega": "r_-1"}
CLAIMS = (
    BEST_SCENARIO := "Scenario 2 fits better than the other two",
    EXPLAINED := "The model explains 72% of the variation in scenario 2",
    UNDIAGNOSED := "There were 4 to 6 undiagnosed cases for each diagnosed one",
    ISOLATION := "The fitted xi shows how much social isolation each scenario has",
)


def run(findings: Findings) -> None:
    findings.list_claims(CLAIMS)
    _state_readings(findings)
    tables = {scenario: read_data(f"unal_demirci_{scenario}") for scenario in RATIOS}
    _check_tables(findings, tables)
    readings = search(tables, findings.seed)
    findings.table("closest-readings", readings.caption, readings.table)
    findings.conclude(readings.conclusion)
    replays = {scenario: _replay(findings, scenario, data, readings) for scenario, data in tables.items()}
    best = max(replays, key=lambda scenario: replays[scenario][1]["mean"][0])
    findings.words("Best-fitting scenario", "2", str(best))
    refits = {s: _refit(findings, s, data, replays[s][1]) for s, data in tables.items()}
    _rank(findings, tables, refits)
    for scenario, data in tables.items():
        _draw(findings, scenario, data, refits[scenario].model)
    r0 = {scenario: float(solution.result("R0")[0]) for scenario, (solution, _) in replays.items()}
    refitted_r0 = float(solve(refits[2].model, 1).result("R0")[0])
    findings.main_r0 = MainR0("Ünal and Demirci, scenario 2", r0[2], refitted_r0, "scenario-2")
    _isolation(findings)
    findings.conclude(
        f"Table 4 implies R0 from {min(r0.values()):.2f} to {max(r0.values()):.2f}. That describes a falling "
        "wave under the measures of December 2020, not the virus: the herd-immunity threshold "
        "of 0 that follows holds only while those measures do."
    )
    if findings.posterior:
        for scenario in (2, 1, 3):
            _posterior(findings, scenario, tables[scenario], r0[scenario])
        _posterior_of_real_column(findings, tables[2].select(["I1"]), r0[2])


def _state_readings(findings: Findings) -> None:
    findings.misprint("theta is 0.489011e-3 a day, not 0.489011e+3.")
    findings.misprint("In (1d), r1 should be r2. r1 and r2 are recovery rates, and r_-1 is the waning rate.")
    findings.misprint("The objective mixes up data and their mean. It is read as the sum of 1 - R².")
    findings.assume("The initial state is each table's first row. The paper gives none.")
    findings.assume("Rates lie in [0.0001, 1] and xi is at most 0.99, as the extremes of Table 4 suggest.")
    findings.assume(
        "The posteriors have negative binomial errors and estimate the initial state. They leave out S, which "
        "is only N less the other columns, and fix xi at 1, so their beta1 and beta2 are the paper's times xi. "
        "The errors may last for days, except in the fit to I1 alone."
    )


def _check_tables(findings: Findings, tables: dict[int, Data]) -> None:
    """Whether Tables 1 to 3 follow the paper's own recipe."""
    ministry = findings.read("turkey_moh", wanted=["active", "recoveries"], start=START, end="2021-01-31")
    for scenario, data in tables.items():
        table, (low, high), label = columns_of(data), RATIOS[scenario], f"Table {scenario}"
        ratio, later = table["I2"] / table["I1"], (table["I1"] + table["I2"]).shift(-LAG).dropna()
        totals = table.sum(axis=1)
        findings.number(f"{label}: N", POPULATION, totals.iloc[(totals - totals.median()).abs().argmax()])
        findings.words(f"{label}: I2 / I1 from {low} to {high}", "every day", _days(ratio.between(low, high)))
        agrees = later == table["E"][later.index]
        findings.words(f"{label}: E is I1 + I2 six days on", "every day", _days(agrees))
        item = f"{label}: R follows (2) with a factor from {low} to {high}"
        if ministry is None:
            findings.needs_data(item, "every day")
            continue
        newly = table["R"] / (1 - 1 / IMMUNE_DAYS) - table["R"].shift()
        factor = (newly / IMMUNE_SHARE / ministry.series("recoveries") - 1).dropna()
        note = (
            f"With the ministry's recoveries, the factor runs from {factor.min():.1f} to {factor.max():.1f} "
            f"and averages {factor.mean():.1f}."
        )
        # R is printed in whole people, which moves the factor by under 0.001.
        findings.words(item, "every day", _days(factor.round(3).between(low, high)), note=note)
    diagnosed, third = tables[1].series("I1"), columns_of(tables[3]).iloc[0]
    same = _days(diagnosed == ministry.series("active")[diagnosed.index]) if ministry else None
    findings.words("Tables 1 to 3: I1 is the ministry's active cases", "every day", same)
    findings.number("Table 3: I2 / I1 on the first day", "8", third["I2"] / third["I1"])
    if ministry is not None:
        _draw_recipe(findings, tables, ministry)


def _draw_recipe(findings: Findings, tables: dict[int, Data], ministry: Data) -> None:
    panels = []
    for scenario, data in tables.items():
        fresh = undiagnosed_scenario(ministry, RATIOS[scenario], seed=findings.seed)
        title, curves = f"Scenario {scenario}: I2", {"simulated afresh": fresh.series("I2")}
        panels.append(lines(title, "people", curves, data.series("I2"), dots="the paper's draw"))
    caption = (
        "Figure 2. The paper's undiagnosed cases are random multiples of the diagnosed ones. The lines are "
        "fresh draws by the same recipe."
    )
    findings.figure("scenarios", caption, *panels)


def _days(holds: pd.Series) -> str:
    return "every day" if holds.all() else f"{holds.sum()} of {len(holds)} days"


def _replay(
    findings: Findings, scenario: int, data: Data, readings: Search
) -> tuple[Solution, dict[str, np.ndarray]]:
    model = paper_model(data)
    solution = solve(model, DAYS, nudged(TABLE_4[scenario]), tolerance=1e-9)
    r2 = {name: metrics(data.series(name).to_numpy(), solution[name])["r2"] for name in COMPARTMENTS}
    r2["mean"] = np.mean(list(r2.values()), axis=0)
    for name, published in TABLE_5[scenario].items():
        item = "mean R²" if name == "mean" else f"R² of {name}"
        closest = readings.evidence(scenario, name)
        findings.number(
            f"Table 5, scenario {scenario}: {item}", published, Span.of(r2[name]), evidence=[closest]
        )
    return solution, r2


def _mean_r2(found: Refit) -> float:
    return 1 - found.objective / len(COMPARTMENTS)


def _variants(findings: Findings, data: Data) -> dict[str, float]:
    """The best mean R² under other readings of what the paper leaves out."""
    model, first_row = paper_model(data), columns_of(data).iloc[0]
    unknown = {name: f"Uniform(lower=0, upper={2 * people})" for name, people in first_row.items()}
    readings = {
        "initial state estimated": model.set(unknown),
        "recovery at 1/14": model.set(r1=1 / 14, r2=1 / 14),
    }
    return {
        name: _mean_r2(refit(variant, data, findings.seed, weights="variance", starts=8))
        for name, variant in readings.items()
    }


def _refit(findings: Findings, scenario: int, data: Data, replayed: dict[str, np.ndarray]) -> Refit:
    found = refit(paper_model(data), data, findings.seed, weights="variance")
    at_table_4 = Span.of(len(COMPARTMENTS) * (1 - replayed["mean"]))
    findings.objective(f"Scenario {scenario}: objective S", at_table_4, found.objective)
    profiles = Profiles(paper_model(data), data, found.values, values_of(TABLE_4[scenario]), "variance")
    for name, published in TABLE_4[scenario].items():
        findings.number(
            _item(scenario, name), published, found.values[name], "refit", evidence=[profiles.of(name)]
        )
    return found


def _item(scenario: int, name: str) -> str:
    return f"Table 4, scenario {scenario}: {_SYMBOLS.get(name, name)}"


def _isolation(findings: Findings) -> None:
    rows = [row for row in findings.rows if row.item in [_item(scenario, "xi") for scenario in RATIOS]]
    flat = sum(row.cause == NOT_IDENTIFIED for row in rows)
    evidence = (
        f"The refits put xi at {', '.join(f'{row.computed:.2f}' for row in rows)}. In {flat} of the {len(rows)} "
        "scenarios the published value fits as well, because only beta1 xi and beta2 xi enter the equations."
    )
    findings.judge(ISOLATION, evidence, is_supported=not flat)


def _rank(findings: Findings, tables: dict[int, Data], refits: dict[int, Refit]) -> None:
    scores = {
        s: {"as stated": _mean_r2(refits[s]), **_variants(findings, data)} for s, data in tables.items()
    }
    for scenario, score in scores.items():
        others = [Recomputed(NOT_SPECIFIED, f"The {name}", value) for name, value in list(score.items())[1:]]
        findings.objective(
            f"Table 5, scenario {scenario}: mean R²",
            TABLE_5[scenario]["mean"],
            score["as stated"],
            larger_is_better=True,
            evidence=others,
        )
    table = pd.DataFrame(scores).rename(columns="scenario {}".format).rename_axis("reading").reset_index()
    findings.table("readings", "The refits' mean R² under three readings of the paper.", table)
    best, second, _ = sorted(refits, key=lambda scenario: refits[scenario].objective)
    findings.words("Best-fitting scenario", "2", str(best), "refit")
    winners = table.set_index("reading").idxmax(axis=1)
    evidence = (
        f"Refitted, the mean R² is {', '.join(f'{_mean_r2(found):.3f}' for found in refits.values())}. Scenario 2 "
        f"is best under {(winners == 'scenario 2').sum()} of {len(winners)} readings of the paper."
    )
    findings.judge(BEST_SCENARIO, evidence, best == 2, (winners == "scenario 2").all())
    explained = _mean_r2(refits[2])
    evidence = f"A refit reaches {explained:.1%}. Only one of the five columns is real data."
    findings.judge(EXPLAINED, evidence, round(explained, 2) >= float(TABLE_5[2]["mean"]))
    findings.conclude(
        f"Refitted, scenario {best} fits best with a mean R² of {_mean_r2(refits[best]):.3f}, against "
        f"{_mean_r2(refits[second]):.3f} for scenario {second}. The ranking is no evidence about undiagnosed "
        "cases: four of the five columns were generated from the assumed ratio, and each R² depends on how "
        "much random noise the recipe adds."
    )


def _draw(findings: Findings, scenario: int, data: Data, refitted: Model) -> None:
    models = {"Table 4": paper_model(data).set(values_of(TABLE_4[scenario])), "refit": refitted}
    panels = []
    for name, curves in curves_of_each(models, DAYS, *COMPARTMENTS).items():
        dots = "reported" if name == "I1" else "constructed"
        panels.append(lines(f"{name}: {COMPARTMENTS[name]}", "people", curves, data.series(name), dots=dots))
    caption = f"Scenario {scenario} at Table 4's values and refitted. Only I1 is real."
    findings.figure(f"scenario-{scenario}", f"Figures {scenario + 2} and 6. {caption}", *panels)


def _posterior(findings: Findings, scenario: int, data: Data, r0: float) -> None:
    model = load_model("unal_demirci").set(start=START)
    fit = findings.sample_with_lasting_errors(
        f"scenario-{scenario}", model, data.select(["E", "I1", "I2", "R"])
    )
    theirs = values_of(TABLE_4[scenario])
    whole = findings.as_refitted(f"Scenario {scenario}: objective S")
    findings.headlines(f"Scenario {scenario}", fit, {"R0": r0}, evidence=whole, has_final_size=False)
    for name in ("beta1", "beta2"):
        findings.interval(
            f"Scenario {scenario}: {name} xi", theirs[name] * theirs["xi"], fit, name, evidence=whole
        )
    for name in RATES[3:]:
        item = _item(scenario, name)
        findings.interval(item, TABLE_4[scenario][name], fit, name, evidence=findings.as_refitted(item))


def _posterior_of_real_column(findings: Findings, diagnosed: Data, r0: float) -> None:
    # One unknown then sets both the initial ratio and the split of new cases.
    model = load_model("unal_demirci").set(start=START, gamma1="gamma2 / ratio")
    # With errors that last, this posterior has two modes, and the chains do not mix between them.
    fit = findings.sample("diagnosed-only", with_errors_as_written(model), diagnosed)
    assert fit is not None
    findings.headlines(
        "I1 alone",
        fit,
        {"R0": r0},
        note="It is set beside scenario 2, the paper's choice.",
        has_final_size=False,
    )
    after = "{:.2g} to {:.2g}".format(*fit.summary().loc["ratio", ["lower", "upper"]])
    before = "{:.2g} to {:.2g}".format(*model.priors["ratio"].quantile(np.array([0.025, 0.975])))
    text = f"Fitted to the real column alone, the ratio's 95% interval is {after}. The prior's was {before}."
    item = "I1 alone: undiagnosed cases for each diagnosed one"
    findings.between(item, ("4", "6"), fit, "posterior", quantity="ratio")
    median, lower, upper = median_and_ends(fit, "ratio")
    evidence = (
        f"The data cannot tell. {text} The ranking of the scenarios rests on columns made from the ratio."
    )
    findings.judge(UNDIAGNOSED, evidence, 4 <= median <= 6, lower >= 4 and upper <= 6)
    exposed = float((1 / (fit.posterior["gamma1"] + fit.posterior["gamma2"])).median())
    findings.conclude(
        f"{text} Do not read the shift as evidence: to follow the fall and the plateau after it, the fit "
        f"keeps people exposed for {exposed:.0f} days, against the paper's incubation of 7. Diagnosed cases "
        "cannot say how many go undiagnosed; that takes a survey, which a model can fit beside them "
        "as a binomial stream (docs/recipes.md)."
    )
    findings.figure(
        "posterior",
        "Posterior predictive bands. Alone, I1 is followed more closely, but at implausible rates.",
        posterior_panel(fit, "I1", "I1, fitted alone"),
        posterior_panel(findings.fits["scenario-2"], "I1", "I1, fitted with scenario 2"),
        lambda ax: style.label(plot_fit(fit, "ratio", ax), "Undiagnosed for each diagnosed, from I1 alone"),
    )
