"""Akman Yıldız, Köse and Tuncer (2021): the four-stream fit to Turkey's first wave, and its sensitivity."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi.dynamics import solve
from bayes_epi.inference.least_squares.objective import LeastSquares
from bayes_epi.inference.problem import Problem
from bayes_epi.model import Model, load_model
from bayes_epi.report.fit_plots import joined, plot_over_time, plot_stream
from bayes_epi.report.sensitivity_plots import plot_sensitivity
from bayes_epi.results.fit import Fit, fit
from bayes_epi.sensitivity_analysis.ranking import sensitivity
from bayes_epi.series import Data
from bayes_epi.studies.akman_yildiz import after_first_wave
from bayes_epi.studies.causes import Objectives
from bayes_epi.studies.findings import Findings, MainR0, Paper, median_and_ends
from bayes_epi.studies.panels import lines
from bayes_epi.studies.profiles import Profiles
from bayes_epi.studies.rounding import Span, nudged, values_of

PAPER = Paper(
    "Intensive care, Rt-driven contact and vaccination in Turkey",
    "Tuğba Akman Yıldız, Emek Köse and Necibe Tuncer (2021), Assessment of vaccination and underreporting on "
    "COVID-19 infections in Turkey based on effective reproduction number. Preprint.",
    "A seven-compartment model is fitted to cases, deaths, intensive care and ventilation up to 31 May 2020. "
    "It then runs on with contact driven by Cori's Rt, and from January 2021 with vaccination.",
)
TABLE_2 = {
    "gammaA": "0.108457",
    "gamma1": "0.0953836",
    "gamma2": "0.231285",
    "gamma3": "0.239209",
    "p1": "0.0298359",
    "p2": "0.138963",
    "mu1": "8.09449e-06",
    "mu2": "0.0605032",
    "mu3": "0.000293138",
    "betaA": "1.01051",
    "beta1": "2.09096",
    "p0": "0.0728926",
    "rho": "0.28735",
    "c": "0.207711",
}
INITIAL = {"E": "437", "IA": "490", "I1": "88", "I2": "9", "I3": "6"}
R0_A, R0_B = "11.4377", "3.3820"
FIRST_DAYS = {"cases": "2020-03-11", "deaths": "2020-03-17", "icu": "2020-03-27", "ventilator": "2020-03-27"}
LAST_DAY = "2020-05-31"
PRCC_DAYS = (30, 37, 43, 50)
_STARTS = 6
HIGH_R0 = "R0 in Turkey's first wave was 11.44"


def run(findings: Findings) -> None:
    findings.list_claims([HIGH_R0, *after_first_wave.CLAIMS])
    findings.misprint("The text has I3 leaving at mu1 and gamma1; the equations have mu3 and gamma3.")
    findings.misprint("Table 2 describes gammaA as the recovery rate of I1; it is that of IA.")
    findings.misprint("Formula (b) for R0 is the square root of (a). Only (a) belongs in 1 - 1/R0.")
    findings.assume("N is the running sum of the seven compartments, so people in quarantine leave it.")
    findings.assume("t = 0 is 11 March 2020, the fit ends on 31 May, and cases are the ministry's patients.")
    findings.assume("The paper gives no upper bound for the betas, p1, p2 and c. Ours are 5, 1, 1 and 1.")
    model = load_model("turkey_icu_published").set({f"{n}.value": v for n, v in values_of(TABLE_2).items()})
    everything = findings.read("turkey_moh", wanted=list(FIRST_DAYS))
    data = first_wave(everything) if everything else None
    _reproduction_numbers(findings, model)
    _refit(findings, model, data)
    _sensitivity(findings, model)
    after_first_wave.run(findings, model, everything)
    _posteriors(findings, everything.until(LAST_DAY) if everything else None)


def first_wave(data: Data) -> Data:
    """Each stream over the days that the paper fits."""
    table = data.until(LAST_DAY).table
    kept = table["date"] >= pd.to_datetime(table["stream"].map(FIRST_DAYS))
    return Data.from_table(table[kept], source=data.source)


def _reproduction_numbers(findings: Findings, model: Model) -> None:
    # Table 1 has the factor S0 / N(0), which makes it our Rt at t = 0.
    solution = solve(model, 1, nudged(TABLE_2))
    note = f"With the factor S0 / N(0) of Table 1. With everyone susceptible it is {solution.result('R0')[0]:.4f}."
    findings.number("R0, formula (a)", R0_A, Span.of(solution.rt()[:, 0]), note=note)
    findings.number("R0, formula (b)", R0_B, Span.of(np.sqrt(solution.rt()[:, 0])))


def _refit(findings: Findings, model: Model, data: Data | None) -> None:
    def refit(model: Model) -> Fit | None:
        options: dict[str, Any] = {"seed": findings.seed, "starts": _STARTS, "progress": False}
        return fit(model, data, method="lsq", weights="mean", **options) if data else None

    best, freed = refit(model), refit(model.set(dict.fromkeys(INITIAL, "Uniform(lower=0, upper=10000)")))
    task = LeastSquares(Problem.of(model, data), "mean") if data else None
    theirs = Span.of(task.objectives(nudged(TABLE_2))) if task else None
    findings.number("Days of data", "82", len(data.series("cases")) if data else None)
    for item, result in {"Objective (5)": best, "Objective (5), initial state free": freed}.items():
        findings.objective(item, theirs, result.details["objective"] if result else None)
    found = best.summary()["estimate"] if best else {}
    at_table_2 = (
        [Objectives(lambda: theirs.value, best.details["objective"], "At Table 2")] if best and theirs else []
    )
    findings.number("R0, formula (a)", R0_A, found.get("R0"), "refit", evidence=at_table_2)
    findings.number(
        "R0, formula (b)", R0_B, found["R0"] ** 0.5 if best else None, "refit", evidence=at_table_2
    )
    findings.main_r0 = MainR0("Akman Yıldız and others", float(R0_A), found.get("R0"), "constant", "changing")
    bounded = [name for name in TABLE_2 if best and _is_on_a_bound(model, name, found[name])]
    profiles = _profiles(best, TABLE_2) if best else None
    for name, text in TABLE_2.items():
        note, evidence = "On a bound." if name in bounded else "", [profiles.of(name)] if profiles else []
        findings.number(f"Table 2: {name}", text, found.get(name), "refit", evidence=evidence, note=note)
    profiles = (
        _profiles(freed, TABLE_2 | {f"{name}_initial": text for name, text in INITIAL.items()})
        if freed
        else None
    )
    for name, text in INITIAL.items():
        value = freed.summary().loc[f"{name}_initial", "estimate"] if freed else None
        note = "From the refit with the initial state free between 0 and 10,000."
        evidence = [profiles.of(f"{name}_initial")] if profiles else []
        findings.number(f"Initial state: {name}", text, value, "refit", evidence=evidence, note=note)
    if not (best and freed and task and theirs):
        return
    findings.conclude(
        f"The published values are not the best fit. Objective (5) is {theirs.value:.3f} at Table 2, where R0 is "
        f"{R0_A}, and {best.details['objective']:.4f} at a refit with R0 = {found['R0']:.2f}. That is no better an "
        f"estimate: {len(bounded)} of its {len(TABLE_2)} parameters are on a bound. With the initial state free too, "
        f"the objective is {freed.details['objective']:.4f} and R0 is {freed.summary().loc['R0', 'estimate']:.2f}."
    )
    published = {name: values[0] for name, values in task.solver.run().expected().items()}
    panels = []
    for name in FIRST_DAYS:
        observed, unit = best.data.series(name), "patients" if name in ("icu", "ventilator") else "per day"
        curves = {"Table 2": published[name], "refit": joined(best.trace["expected"].dataset[name])[0]}
        dated = {label: pd.Series(values, observed.index) for label, values in curves.items()}
        panels.append(lines(name, unit, dated, observed))
    caption = "The four streams, with Table 2 and with the refit (the paper's Figure 6)."
    findings.figure("fit", caption, *panels)


def _profiles(best: Fit, published: dict[str, str]) -> Profiles:
    return Profiles(best.model, best.data, best.summary()["estimate"].to_dict(), values_of(published), "mean")


def _is_on_a_bound(model: Model, name: str, value: float) -> bool:
    return any(abs(value - bound) <= 1e-6 for bound in model.definition.parameters[name].bounds or ())


def _sensitivity(findings: Findings, model: Model) -> None:
    icu, ventilator, cases = outputs = ["I2", "I3", "total(onset)"]
    vary = dict.fromkeys(TABLE_2) | {"rho": (0.0, 1.0)}
    result = sensitivity(
        model, outputs, days=PRCC_DAYS, vary=vary, factor=2, samples=1000, seed=findings.seed
    )
    table = result.table.set_index(["output", "parameter"]).sort_index(kind="stable")
    days = "On days " + ", ".join(map(str, PRCC_DAYS))
    for output, name, effect in (
        (icu, "gamma1", "lowers"),
        (icu, "gamma2", "lowers"),
        (icu, "rho", "raises"),
        (ventilator, "gamma1", "lowers"),
        (ventilator, "gamma3", "lowers"),
        (ventilator, "p2", "raises"),
        (cases, "betaA", "raises"),
        (cases, "c", "lowers"),
    ):
        rows = table.loc[[(output, name)]]
        sign = "raises" if (rows["lower"] > 0).all() else "lowers" if (rows["upper"] < 0).all() else "unclear"
        note = f"{days}: " + ", ".join(f"{value:.2f}" for value in rows["prcc"]) + "."
        outcome = "cumulative cases" if output == cases else output
        findings.words(f"PRCC: {name} on {outcome}", effect, sign, note=note)
    note = "The paper picks out the recovery rates in words, and prints no values. See the table of PRCCs."
    for item, output, count, published in (
        ("the strongest brake on cumulative cases", cases, 1, "c"),
        ("the two strongest brakes on I2", icu, 2, "gamma1, gamma2"),
        ("the two strongest brakes on I3", ventilator, 2, "gamma1, gamma3"),
    ):
        by_day = [", ".join(sorted(result.ranking(output, day).nsmallest(count).index)) for day in PRCC_DAYS]
        findings.words(f"PRCC: {item}", published, " or ".join(dict.fromkeys(by_day)), note=note)
    findings.table("prcc", "PRCCs from 1,000 Latin-hypercube samples over the paper's ranges.", result.table)
    caption = "PRCCs for intensive care, ventilation and cumulative cases (the paper's Figure 7)."
    findings.figure("prcc", caption, *(partial(plot_sensitivity, result, name) for name in outputs))


def _posteriors(findings: Findings, data: Data | None) -> None:
    constant = findings.sample("constant", load_model("turkey_icu"), data)
    changing = findings.sample("changing", load_model("turkey_icu_changing"), data)
    distorted = "Constant rates distort this posterior: see the fit with changing rates."
    as_refitted = findings.as_refitted("R0, formula (a)")
    findings.headlines(
        "Constant rates", constant, {"R0": R0_A}, evidence=as_refitted, note=distorted, has_final_size=False
    )
    findings.headlines(
        "Changing rates",
        changing,
        {"R0": R0_A},
        evidence=as_refitted,
        papers_system=constant,
        has_final_size=False,
    )
    for name, text in TABLE_2.items():
        item, quantity = f"Table 2: {name}", _beta_a if name == "betaA" else name
        findings.interval(item, text, constant, quantity, evidence=findings.as_refitted(item))
    if not (constant and changing and findings.main_r0):
        return
    findings.assume(
        "The posteriors use every report up to 31 May, as daily totals with negative-binomial noise. "
        "With changing rates, the errors in the two counts of beds may last for days."
    )
    findings.conclude(
        "Constant rates distort R0. "
        f"With priors, the paper's system gives R0 = {_r0(constant)}, and {_strain(constant)}. "
        "The system can only end the wave by emptying S into quarantine, so it needs a burst of early infections "
        "and a long latent period to spread them out. Do not quote this R0."
    )
    _, lower, upper = median_and_ends(changing, "R0")
    evidence = (
        f"The data do not fix R0. A better least-squares fit has {findings.main_r0.least_squares:.2f}, the posterior "
        f"has {_r0(constant)}, and with rates that change it has {_r0(changing)}."
    )
    findings.judge(HIGH_R0, evidence, lower <= float(R0_A) <= upper, is_sure=False)
    rt = changing.posterior["Rt"]
    below = rt["date"].to_numpy()[np.median(joined(rt), axis=0) < 1]
    findings.conclude(
        f"With transmission, testing and ventilation free to change (turkey_icu_changing), R0 is {_r0(changing)}, "
        f"and {_strain(changing)}. "
        + (f"Rt falls below 1 on {pd.Timestamp(below[0]):%d %B %Y}. " if len(below) else "")
        + "This R0 takes the generation time to be the paper's serial interval of 7 days. It belongs to days with "
        "few tests and fewer deaths, so it still leans on its prior."
    )
    for name, posterior in (("constant", constant), ("changing", changing)):
        panels = [partial(plot_stream, posterior, stream) for stream in FIRST_DAYS]
        caption = f"The posterior with {name} rates: what it expects to be reported, and its Rt."
        findings.figure(f"posterior-{name}", caption, *panels, partial(plot_over_time, posterior, "Rt"))


def _beta_a(posterior: Fit) -> np.ndarray:
    return joined(posterior.posterior["q"] * posterior.posterior["beta1"])


def _r0(posterior: Fit) -> str:
    return "{:.1f} (95%: {:.1f} to {:.1f})".format(*median_and_ends(posterior, "R0"))


def _strain(posterior: Fit) -> str:
    """The three parameters that lie furthest from their log-normal priors."""
    medians, priors = posterior.summary()["estimate"], posterior.model.priors
    distances = {
        name: abs(np.log(medians[name]) - prior.arguments["mu"]) / prior.arguments["sigma"]
        for name, prior in priors.items()
        if prior.family == "LogNormal"
    }
    furthest = pd.Series(distances).nlargest(3)
    listed = ", ".join(f"{name} ({distance:.1f})" for name, distance in furthest.items())
    return f"the parameters furthest from their priors, in prior standard deviations, are {listed}"
