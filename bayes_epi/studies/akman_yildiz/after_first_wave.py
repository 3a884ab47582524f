"""Akman Yıldız, Köse and Tuncer (2021) after 31 May 2020: Rt-driven contact, futures, under-reporting, vaccination."""

from collections.abc import Mapping
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_epi.checks.goodness import metrics
from bayes_epi.classical.cori import estimate_rt
from bayes_epi.dynamics import Timeline, solve
from bayes_epi.model import Model, load_model
from bayes_epi.results.continuation import continue_from
from bayes_epi.series import Data
from bayes_epi.studies.causes import NOT_SPECIFIED, Recomputed
from bayes_epi.studies.findings import Findings
from bayes_epi.studies.panels import lines

REOPENING, LAST_RT = pd.Timestamp("2020-05-31"), pd.Timestamp("2021-01-03")
VACCINATION, END = pd.Timestamp("2021-01-13"), pd.Timestamp("2021-09-13")
SERIAL_INTERVAL = (7.0, 3.5)
BETA1_STAR = "0.1168"
CAPACITY = {"icu": 25_000, "ventilator": 17_000}
FUTURE_DAYS, DAILY_CHANGE = 182, 0.005
# The last is the figure that the paper quotes: 6.7 cases in 7.7.
UNREPORTED = (0.0, 0.25, 0.5, 6.7 / 7.7)
OMEGAS, EPSILONS = (0.001, 0.01, 0.1, 0.9), (0.3, 0.05)
# The paper's observations (3), and contact.
_CURVES = {
    "cases": "rho * p0 * E",
    "deaths": "death1 + death2 + death3",
    "icu": "I2",
    "ventilator": "I3",
    "beta1": "beta1",
}
CLAIMS = (
    LATER_WAVES := "With contact driven by Rt, the model follows the cases of the rest of 2020",
    UNDER_REPORTING := "Under-reporting changes the height of the peak, and not its date",
    RATE_MATTERS := "The rate of vaccination matters more than the vaccine's efficacy",
)
# What we take the paper's words to mean.
_FAIR_R2, _GOOD_R2, _NEAR_DAYS = 0.5, 0.9, 14


def run(findings: Findings, first_wave: Model, data: Data | None) -> None:
    findings.misprint(
        '(11c) has one beta1 for beta1*, and "30% efficacy" means 70%: epsilon is 1 - efficacy.'
    )
    findings.assume("After 31 May betaA follows q * beta1(t), and S0 / N(0) in equation (8) is 60 / 83.")
    findings.assume("Each day's Rt is the mean for the 7 days that end on it, and holds for that whole day.")
    rt = estimate_rt(data, *SERIAL_INTERVAL).series()[REOPENING:LAST_RT] if data else None
    unfitted = continue_from("turkey_icu_reopening", first_wave, keep=["S"])
    model = None if rt is None else unfitted.drive("Rt_cases", rt)
    _driven(findings, model, rt, data)
    _futures(findings, unfitted, rt, data)
    _under_reporting(findings, unfitted, data)
    _vaccination(findings, model, data)


def curves(model: Model, last: pd.Timestamp) -> pd.DataFrame:
    """The paper's four observations and beta1, by date."""
    timeline = Timeline.from_start(model, (last - pd.Timestamp(model.definition.start)).days)
    solution = solve(model, timeline).checked()
    return pd.DataFrame({name: solution[text][0] for name, text in _CURVES.items()}, timeline.dates())


def _driven(findings: Findings, model: Model | None, rt: pd.Series | None, data: Data | None) -> None:
    item = "beta1* on 3 January 2021"
    if model is None or rt is None or data is None:
        return findings.needs_data(item, BETA1_STAR)
    path = curves(model, LAST_RT)[1:]
    cases, beta1 = data.series("cases")[path.index], path["beta1"].iloc[-1]
    note = (
        f"Rt is {rt.iloc[-1]:.4f}, as in EpiEstim, and the published value needs "
        f"{rt.iloc[-1] * (float(BETA1_STAR) / beta1) ** 0.5:.4f}. The paper does not give S0 / N(0) or its window."
    )
    day_before = Recomputed(NOT_SPECIFIED, "The day before", path["beta1"].iloc[-2])
    findings.number(item, BETA1_STAR, beta1, evidence=[day_before], note=note)
    r2 = metrics(cases.to_numpy(), path["cases"].to_numpy())["r2"]
    unscaled = curves(model.set(susceptible=1), LAST_RT)["cases"].max()
    text = (
        f"Driven by Rt, the model peaks at {path['cases'].max():,.0f} cases a day against {cases.max():,.0f} reported "
        f"(R² {r2:.2f}). This is not a test of the model: Rt comes from those same cases, and the constant 0.89 was "
        f"chosen to fit them. With S0 / N(0) = 1 the peak is {unscaled:,.0f}."
    )
    findings.conclude(text)
    findings.judge(LATER_WAVES, text, r2 >= _FAIR_R2, r2 >= _GOOD_R2)
    findings.figure(
        "driven",
        "Rt from cases, the contact rate that it gives, and the resulting cases (the paper's Figures 1 and 2).",
        lines("Rt and contact", "", {"Rt": rt, "beta1, per day": path["beta1"]}),
        lines("Cases", "per day", {"model": path["cases"]}, observed=cases),
    )


def future_rt(last: float, crest: float | None = None) -> dict[str, pd.Series]:
    """The three scenarios. The sine wave rises from `last` to `crest` and back: by default, evenly about 1."""
    day = np.arange(1, FUTURE_DAYS + 1)
    rise = (2 - last if crest is None else crest) - last
    paths = {
        "exponential": last * (1 + DAILY_CHANGE) ** day,
        "sawtooth": last * np.cumprod(1 + np.where((day - 1) % 90 < 60, DAILY_CHANGE, -DAILY_CHANGE)),
        "sine": last + rise * np.sin(np.pi * day / FUTURE_DAYS) ** 2,
    }
    return {name: pd.Series(path, LAST_RT + pd.to_timedelta(day, "D")) for name, path in paths.items()}


def _futures(findings: Findings, model: Model, rt: pd.Series | None, data: Data | None) -> None:
    findings.assume(
        "The sine wave of Rt, which the paper only draws, makes one cycle about 1 in the six months."
    )
    items = {name: f"Sine wave of Rt: {name} capacity of {beds:,}" for name, beds in CAPACITY.items()}
    if rt is None or data is None:
        for item in items.values():
            findings.needs_data(item, "exceeded")
        return

    def ahead(future: pd.Series) -> pd.DataFrame:
        return curves(model.drive("Rt_cases", pd.concat([rt, future])), future.index[-1])[LAST_RT:]

    futures = future_rt(rt.iloc[-1])
    paths = {name: ahead(future) for name, future in futures.items()}
    crests = {crest: ahead(future_rt(rt.iloc[-1], crest)["sine"]).max() for crest in np.arange(12, 25) / 10}
    for name, beds in CAPACITY.items():
        peak = paths["sine"][name].max()
        crest = next((crest for crest, peaks in crests.items() if peaks[name] > beds), max(crests))
        higher = Recomputed(
            NOT_SPECIFIED, f"A sine wave that reaches {crest:.1f}", _against(crests[crest][name], beds)
        )
        note = f"The paper gives no amplitude. Ours reaches {futures['sine'].max():.2f}, with a peak of {peak:,.0f}."
        findings.words(items[name], "exceeded", _against(peak, beds), evidence=[higher], note=note)
    rows = [
        {"Rt": name, "highest Rt": futures[name].max(), "days with Rt over 1": int((futures[name] > 1).sum())}
        | {f"peak {stream}": path[stream].max() for stream in ("cases", *CAPACITY)}
        for name, path in paths.items()
    ]
    caption = "The six months after 3 January 2021 under each Rt scenario."
    findings.table("futures", caption, pd.DataFrame(rows))
    span = slice(LAST_RT, futures["sine"].index[-1])
    real_rt = estimate_rt(data, *SERIAL_INTERVAL).series()[span]
    by_stream = {s: {name: path[s] for name, path in paths.items()} for s in ("cases", *CAPACITY)}
    findings.figure(
        "futures",
        "Three futures for Rt, with what was later reported, and against capacity (the paper's Figures 3 to 5).",
        lines("Rt", "", futures, observed=real_rt, dots="from later cases"),
        lines("Cases", "per day", by_stream["cases"], observed=data.series("cases")[span]),
        *(partial(_draw_capacity, name, by_stream[name]) for name in CAPACITY),
    )


def _against(peak: float, beds: int) -> str:
    return "exceeded" if peak > beds else "not exceeded"


def _draw_capacity(name: str, paths: Mapping[str, pd.Series], ax: Axes) -> None:
    ax.axhline(CAPACITY[name], color="black", linewidth=1, linestyle="--", label="capacity")
    lines({"icu": "Intensive care", "ventilator": "Ventilators"}[name], "patients", paths)(ax)


def _under_reporting(findings: Findings, model: Model, data: Data | None) -> None:
    findings.assume("Under-reporting scales up both the cases behind Rt and the people infected by 31 May.")
    items = {
        "Under-reporting: Rt": "unchanged",
        "Under-reporting: height of the peak": "higher",
        "Under-reporting: date of the peak": "unchanged",
    }
    if data is None:
        for item, published in items.items():
            findings.needs_data(item, published)
        return
    table, state = data.select(["cases"]).table, model.definition.compartments
    rts, cases = {}, {}
    for share in UNREPORTED:
        label, scaled = f"{share:.0%} unreported", table.assign(value=table["value"] / (1 - share))
        rts[label] = estimate_rt(Data.from_table(scaled), *SERIAL_INTERVAL).series()[REOPENING:LAST_RT]
        infected = {name: float(people) / (1 - share) for name, people in state.items() if name != "S"}
        cases[label] = curves(model.set(infected).drive("Rt_cases", rts[label]), LAST_RT)["cases"]
    frame = pd.DataFrame(cases)
    peaks, dates, gap = frame.max(), frame.idxmax(), np.ptp(pd.DataFrame(rts).to_numpy(), axis=1).max()
    moved = (dates.max() - dates.min()).days
    verdicts = (
        "unchanged" if gap < 0.005 else "changed",
        "higher" if peaks.is_monotonic_increasing else "not higher",
        _moved(dates),
    )
    notes = (
        f"It moves by {gap:.4f}; under 0.005 counts as unchanged.",
        f"From {peaks.min():,.0f} to {peaks.max():,.0f}.",
        "Peaks: " + ", ".join(f"{d:%d %B}" for d in dates) + ".",
    )
    mild = _moved(dates.iloc[:2])
    evidence: list[list[Recomputed]] = [
        [],
        [],
        [Recomputed(NOT_SPECIFIED, f"At most {UNREPORTED[1]:.0%} unreported", mild)],
    ]
    for (item, published), computed, note, tests in zip(
        items.items(), verdicts, notes, evidence, strict=True
    ):
        findings.words(item, published, computed, evidence=tests, note=note)
    text = (
        f"As the unreported share goes from 0 to {UNREPORTED[-1]:.0%}, the peak goes from {peaks.min():,.0f} to "
        f"{peaks.max():,.0f} cases a day, and moves by {moved} days."
    )
    findings.judge(UNDER_REPORTING, text, peaks.is_monotonic_increasing and moved <= _NEAR_DAYS, not moved)
    findings.figure(
        "under-reporting",
        "A constant share of unreported cases changes their number and not Rt (the paper's Figures 8 and 9).",
        lines("Cases, reported or not", "per day", cases),
        lines("Rt: the lines coincide", "", rts),
    )


def _moved(dates: pd.Series) -> str:
    days = (dates.max() - dates.min()).days
    return f"moves by {days} days" if days else "unchanged"


def vaccination_model(reopening: Model) -> Model:
    """Model (11) on 13 January 2021, after ten days at the published beta1* without vaccine."""
    model = load_model("turkey_icu_vaccination").set({"beta1.value": float(BETA1_STAR)})
    waiting = continue_from(model.set(omega=0, eta=1), reopening, on=LAST_RT)
    return continue_from(model, waiting, on=VACCINATION, keep=["S"])


def _vaccination(findings: Findings, reopening: Model | None, data: Data | None) -> None:
    # The model file's own initial state is that of the chain, so this part needs no data.
    model = vaccination_model(reopening) if reopening else load_model("turkey_icu_vaccination")
    plans = pd.DataFrame(
        [(0.0, 1.0, 1.0), *((omega, epsilon, 0.5) for omega, epsilon in product(OMEGAS, EPSILONS))],
        columns=["omega", "epsilon", "eta"],
    )
    timeline = Timeline.from_start(model, (END - VACCINATION).days)
    solution = solve(model, timeline, {name: plans[name].to_numpy() for name in plans}).checked()
    plans["cases"] = solution["onset"].sum(axis=1)
    plans["deaths"] = np.sum([solution[name] for name in ("death1", "death2", "death3")], axis=(0, 2))
    findings.table("vaccination", "Cases and deaths from 13 January to 13 September 2021, by plan.", plans)
    findings.number("Vaccinated a day at omega = 0.001", "6e4", solution["vaccination"][1, 1])
    cases = plans[1:].pivot(index="omega", columns="epsilon", values="cases")
    by_efficacy = (cases[max(EPSILONS)] - cases[min(EPSILONS)]).to_numpy()
    by_rate = -np.diff(cases[min(EPSILONS)])
    saved = f"Cases saved: {by_efficacy.max():,.0f} at most by efficacy, {by_rate.sum():,.0f} by the rate."
    slowest = plans[plans["omega"] == min(OMEGAS)]
    for name in ("cases", "deaths"):
        item, without = f"Vaccination: {name} at omega = {min(OMEGAS)} against none", plans[name][0]
        note = f"{slowest[name].min():,.0f} to {slowest[name].max():,.0f}, against {without:,.0f}."
        findings.words(item, "fewer", _fewer(without - slowest[name].to_numpy()), note=note)
    findings.words("Vaccination: cases at 95% against 70% efficacy", "fewer", _fewer(by_efficacy))
    findings.words("Vaccination: cases at each higher rate", "fewer", _fewer(by_rate))
    more = "rate" if by_rate.sum() > by_efficacy.max() else "efficacy"
    findings.words("Vaccination: what matters more", "rate", more, note=saved)
    findings.judge(RATE_MATTERS, saved, more == "rate")
    real = data.series("deaths")[VACCINATION + pd.Timedelta(days=1) : END].sum() if data else None
    findings.conclude(
        f"The vaccination runs say little about vaccines. At beta1*, Rt is {solution.rt()[0, 0]:.2f}, so the epidemic "
        f"ends without any, after {plans['deaths'][0]:,.0f} more deaths"
        + (f"; {real:,.0f} were reported by 13 September 2021" if real else "")
        + ". And eta halves everyone's death rates on the first day, however few are vaccinated."
    )
    quantities = {
        ("Deaths", "per day"): solution[_CURVES["deaths"]],
        ("Cases", "per day"): solution[_CURVES["cases"]],
        ("Cases since 13 January", "people"): solution["onset"].cumsum(axis=1),
    }
    faster = plans[(plans["omega"] > min(OMEGAS)) & (plans["epsilon"] == min(EPSILONS))]
    efficacies = {plan: f"{1 - epsilon:.0%} efficacy" for plan, epsilon in slowest["epsilon"].items()}
    rates = {plan: f"{omega:.0%} a day" for plan, omega in faster["omega"].items()}
    panels = []
    for labels in ({0: "none"} | efficacies, {0: "none"} | rates):
        for titles, values in quantities.items():
            shown = {label: pd.Series(values[plan], timeline.dates()) for plan, label in labels.items()}
            panels.append(lines(*titles, shown))
    caption = "Vaccination of 0.1% a day, and then faster at 95% efficacy (the paper's Figures 10 and 11)."
    findings.figure("vaccination", caption, *panels)


def _fewer(savings: np.ndarray) -> str:
    return "fewer" if (savings > 0).all() else "more" if (savings < 0).all() else "mixed"
