"""Şahinbaş and Çatak (2022): SEIR by grid search on Turkey's deaths. See docs/papers/sahinbas-catak.md."""

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from bayes_epi.checks.goodness import goodness_of_fit
from bayes_epi.model import Model, load_model
from bayes_epi.series import Data
from bayes_epi.studies.findings import Findings, MainR0, Paper, median_and_ends
from bayes_epi.studies.panels import curves_of, curves_of_each, lines, posterior_panel
from bayes_epi.studies.profiles import Profiles
from bayes_epi.studies.refits import Refit, refit
from bayes_epi.studies.rounding import Span, nudged, values_of

PAPER = Paper(
    "SEIR fitted to Turkey's deaths by grid search",
    "Şahinbaş, K. and Çatak, F. Ö. (2022). SEIR based epidemic modeling of COVID-19 in Turkey. European "
    "Journal of Science and Technology 33, 306-310. doi:10.31590/ejosat.842560.",
    "The paper searches a grid for the R0, gamma and sigma that minimise the mean squared error against "
    "Turkey's total deaths from February to October 2020, and concludes that the model is too simple.",
)
TABLE_2 = {"R0": "1.03", "gamma": "0.753", "sigma": "0.391"}
START, END, DAYS, POPULATION = "2020-02-01", "2020-10-31", 273, 83e6
FIRST_CASE = "2020-03-11"
GRID_POINTS = 40
_PATTERN = "Figure 4: waves of deaths in the model and in the data"
CLAIMS = (
    R0_NEAR_1 := "R0 of COVID-19 in Turkey was 1.03",
    SAME_PATTERN := "The fitted model has a similar pattern to the reported deaths",
    TOO_SIMPLE := "A plain SEIR model is too simple for these data",
)
_TURKEY = {"where": {"Country": "Turkey"}, "end": END}


def run(findings: Findings) -> None:
    findings.list_claims(CLAIMS)
    _state_readings(findings)
    model = load_model("sahinbas_catak").set(N=POPULATION, start=START)
    totals = findings.read("datahub", streams={"D": "total_deaths"}, start=START, **_TURKEY)
    if totals is None:
        findings.needs_data(_PATTERN, "the same")
        findings.needs_data("Mean squared error of total deaths", "", "refit")
        for name, published in TABLE_2.items():
            findings.needs_data(f"Table 2: {name}, by grid search", published, "refit")
            findings.needs_data(f"Table 2: {name}, by trf", published, "refit")
    else:
        _least_squares(findings, model, totals)
    _posteriors(findings, model)


def _state_readings(findings: Findings) -> None:
    findings.misprint("In (2), alpha S should be alpha I S.")
    findings.misprint(
        "Table 2's R0, gamma and sigma are not symbols of (1) to (4). sigma is read as beta, and gamma as "
        "delta + mu_i."
    )
    findings.assume(
        "The paper names no data set. We use DataHub's deaths from 1 February to 31 October 2020."
    )
    findings.assume(
        "The population is 83 million, with no births, other deaths or vaccination. It gives none."
    )
    findings.assume(
        "It gives no initial state or fatality ratio either. The replay fits those two, with Table 2 held."
    )
    findings.assume(
        f"It gives no grid. Ours has {GRID_POINTS} points each for R0 in [0.5, 5] and the two rates in [0.01, 1], "
        "with the replay's seed and fatality ratio. Those two are then fitted again at the best point."
    )
    findings.assume(
        "The posteriors fit daily deaths with negative binomial errors, from the first confirmed case on "
        "11 March. The errors of a running total are not independent. The second lets transmission follow a "
        "random walk, with steps of sd 0.5 on the log scale every 14 days. It holds the latent period at "
        "3 days and the infectious period at 6, the medians of their priors, because deaths do not identify them."
    )


def _least_squares(findings: Findings, model: Model, totals: Data) -> None:
    replay = refit(model.set(values_of(TABLE_2)), totals, findings.seed, starts=4)
    point = refit(model.set(replay.values), totals, findings.seed, optimiser="grid", grid=GRID_POINTS).values
    grid = refit(model.set(point), totals, findings.seed, starts=4)
    free = refit(model, totals, findings.seed)
    fits = {"Table 2": replay, "grid search": grid, "trf": free}
    fits["Table 2, with births and other deaths at 1 / 78 years"] = refit(
        model.set(values_of(TABLE_2), mu=1 / (78 * 365.25)), totals, findings.seed, starts=4
    )
    for r0 in (1.2, 2.5):
        fits[f"trf with R0 held at {r0}"] = refit(model.set(R0=r0), totals, findings.seed, starts=6)
    table = pd.DataFrame([_summary(name, found, totals) for name, found in fits.items()])
    findings.table("fits", "Very different values fit the total deaths about equally well.", table)
    r2 = table.set_index("fit")["R²"]

    observed = totals.series("D").to_numpy()
    # The seed and the scale make up for the rounding of Table 2, so they are fitted again at each end of it.
    draws = nudged(TABLE_2)
    nearby = [model.set({name: column[i] for name, column in draws.items()}) for i in range(len(draws["R0"]))]
    at_table_2 = np.array([refit(each, totals, findings.seed, starts=2).objective for each in nearby])
    findings.objective(
        "Mean squared error of total deaths",
        Span.of(at_table_2 / len(observed)),
        free.objective / len(observed),
        note=f"R² is {r2['Table 2']:.3f} at Table 2 and {r2['trf']:.3f} refitted.",
    )
    _replay(findings, replay, totals, r2["Table 2"])
    profiles = Profiles(model, totals, free.values, replay.values | values_of(TABLE_2))
    for method in ("grid search", "trf"):
        values = fits[method].model.values
        for name, published in TABLE_2.items():
            item, note = f"Table 2: {name}, by {method}", f"R² is {r2[method]:.3f}."
            findings.number(item, published, values[name], "refit", evidence=[profiles.of(name)], note=note)
    findings.main_r0 = MainR0(
        "Şahinbaş and Çatak", float(TABLE_2["R0"]), free.values["R0"], "constant", "varying"
    )
    findings.conclude(
        f"Total deaths do not identify Table 2. Its values give R² {r2['Table 2']:.3f}, and R0 = "
        f"{free.values['R0']:.2g} gives {r2['trf']:.3f}. A running total hides the misfit: the daily deaths have "
        "two waves, and constant rates can make only one."
    )
    _draw(findings, totals, {"Table 2": replay.model, "refit": free.model})


def _replay(findings: Findings, replay: Refit, totals: Data, r2: float) -> None:
    """Table 2 is all input, so a replay can test only what the paper says of its Figure 4: the same pattern."""
    reported = totals.series("D").diff().rolling(14, center=True).mean().dropna()
    modelled = curves_of(replay.model, DAYS, "deaths")["deaths"][FIRST_CASE:]
    early = curves_of(replay.model, DAYS, "D")["D"][FIRST_CASE]
    waves = _same_waves(reported, modelled)
    note = 'The paper says that they show a "similar pattern"; counting waves is our test of that.'
    findings.words(_PATTERN, "the same", waves, note=note)
    evidence = (
        f"Waves of daily deaths in the model and in the data: {waves}. R² of the running total is {r2:.3f}, yet "
        f"the model has {early:,.0f} deaths by the day of the first case."
    )
    findings.judge(SAME_PATTERN, evidence, waves == "the same")


def _same_waves(reported: pd.Series, modelled: pd.Series) -> str:
    """A wave stands out by a third of the highest count. One that is still rising at the end counts."""
    theirs, ours = (len(find_peaks([0, *y, 0], prominence=y.max() / 3)[0]) for y in (reported, modelled))
    return "the same" if theirs == ours else f"{ours} against {theirs}"


def _summary(name: str, found: Refit, totals: Data) -> dict[str, object]:
    values = {key: found.model.values[key] for key in (*TABLE_2, "I0", "fatality")}
    (score,) = goodness_of_fit(found.model, totals).to_dict("records")
    return {"fit": name, **values, "RMSE": score["rmse"], "R²": score["r2"]}


def _draw(findings: Findings, totals: Data, models: dict[str, Model]) -> None:
    curves = curves_of_each(models, DAYS, "D", "deaths")
    observed = totals.series("D")
    findings.figure(
        "deaths",
        "Figures 3 and 4. The same two curves against total deaths, which were fitted, and against daily deaths.",
        lines("Total deaths", "deaths", curves["D"], observed),
        lines("Daily deaths", "deaths per day", curves["deaths"], observed.diff()),
    )


def _posteriors(findings: Findings, model: Model) -> None:
    if not findings.posterior:
        return
    daily = findings.read("datahub", wanted=["deaths"], start=FIRST_CASE, **_TURKEY)
    constant = model.set(start="2020-03-10")
    varying = constant.set({"alpha.random_walk": {"every": 14, "sd": 0.5}}, sigma=1 / 3, gamma=1 / 6)
    fits = {
        "Constant rates": findings.sample("constant", constant, daily),
        # Where so few infections are fatal that susceptibles run short, the usual steps diverge.
        "Varying transmission": findings.sample("varying", varying, daily, target_accept=0.998),
    }
    constant_fit, varying_fit = fits.values()
    as_refitted = findings.as_refitted("Table 2: R0, by trf")
    findings.headlines("Constant rates", constant_fit, {"R0": TABLE_2["R0"]}, evidence=as_refitted)
    note = "This is R0 in March. The paper's value averages growth and decline over nine months."
    findings.headlines(
        "Varying transmission", varying_fit, {"R0": TABLE_2["R0"]}, papers_system=constant_fit, note=note
    )
    for name in ("gamma", "sigma"):
        evidence = findings.as_refitted(f"Table 2: {name}, by trf")
        findings.interval(f"Constant rates: {name}", TABLE_2[name], constant_fit, name, evidence=evidence)
    if sampled := {label: fit for label, fit in fits.items() if fit is not None}:
        r0 = ["{:.2f} ({:.2f} to {:.2f})".format(*median_and_ends(fit, "R0")) for fit in sampled.values()]
        text = (
            f"Constant rates distort R0. With them its posterior is {r0[0]}. When transmission may change "
            f"every two weeks, R0 in March is {r0[1]}."
        )
        findings.conclude(text)
        _, lower, upper = median_and_ends(sampled["Varying transmission"], "R0")
        findings.judge(R0_NEAR_1, text, lower <= float(TABLE_2["R0"]) <= upper)
        is_poor = [any(note.code == "poor_fit" for note in fit.warnings) for fit in sampled.values()]
        checks = ["fails" if each else "passes" for each in is_poor]
        text = (
            f"With constant rates the model {checks[0]} the check of its fit to daily deaths. "
            f"With transmission that changes, it {checks[1]}."
        )
        findings.judge(TOO_SIMPLE, text, is_poor[0], not is_poor[1])
        panels = (posterior_panel(fit, "deaths", label) for label, fit in sampled.items())
        findings.figure("posterior", "Posterior predictive bands for daily deaths.", *panels)
