"""Yılmaz, Ökcü and Aydıner: an SEIR model for each wave of Istanbul's excess deaths."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_epi.drawing import style
from bayes_epi.model import final_size, herd_immunity_threshold
from bayes_epi.report.classical_plots import EXCESS_PANELS, plot_excess
from bayes_epi.report.fit_plots import plot_parameter
from bayes_epi.results.classical import Excess, excess_deaths
from bayes_epi.results.fit import Fit
from bayes_epi.series import Data
from bayes_epi.studies.causes import Corrected, Evidence, Objectives, OddOneOut
from bayes_epi.studies.findings import Findings, MainR0, Paper, median_and_ends
from bayes_epi.studies.panels import lines, posterior_panel
from bayes_epi.studies.profiles import Profiles
from bayes_epi.studies.rounding import span, values_of
from bayes_epi.studies.rows import rounds_to
from bayes_epi.studies.yilmaz import prediction_and_countries, readings
from bayes_epi.studies.yilmaz.tables import WAVES, PrintedFit, PrintedWave
from bayes_epi.studies.yilmaz.waves import (
    BASELINE,
    ISTANBUL_WAVES,
    WaveFit,
    fit_wave,
    istanbul_wave,
    wave_model,
)

PAPER = Paper(
    "Istanbul's excess deaths, wave by wave",
    "Erkan Yılmaz, Özgür Ökcü and Ekrem Aydıner, COVID-19 mortality prediction: A case study for İstanbul. Preprint.",
    "An SEIR model is fitted to each of three waves of excess deaths. The last two give bounds for the next, "
    "and R0 is compared with Turkey, Germany and Italy.",
)
PROFILE = np.round([*np.arange(1.1, 2, 0.1), *np.arange(2, 6.1, 0.25)], 2)
CLAIMS = (
    DESCRIBES := "An SEIR model describes each of the three waves of excess deaths",
    R0_FELL := "R0 was higher in the first wave than in the two later ones",
    prediction_and_countries.PREDICTION,
    HERD_IMMUNITY := "In the first wave, herd immunity needed 89% to 99% of the city to be infected",
)
_GOOD_R2 = 0.9


def run(findings: Findings) -> None:
    findings.list_claims(CLAIMS)
    findings.misprint(
        "What the paper calls herd immunity, R_f, is the final size, not the threshold 1 - 1/R0."
    )
    findings.misprint("The spring 2021 peak is given as 20 April, but its 44 days of rise end on 24 April.")
    findings.assume("epsilon is a rate per day, as in system (2), and not a number of days.")
    findings.assume("Daily deaths are proportional to I. The factor and I(0) are fitted, and E(0) is 0.")
    findings.assume("A refit minimises the sum of squares of the daily 7-day means, at the printed epsilon.")
    findings.assume('"Error %" is not defined. We take the relative distance between the cumulative curves.')
    findings.assume("A posterior takes daily values, not 7-day means, with normal errors that may last.")
    deaths = findings.read("istanbul_deaths")
    _baseline(findings, excess_deaths(deaths, BASELINE) if deaths else None)
    of_counts = (
        _searched(findings, "counts", "its counts of days and deaths", readings.search_counts(deaths))
        if deaths
        else None
    )
    of_errors = (
        _searched(findings, "errors", 'its "Error %"', readings.search_errors(deaths)) if deaths else None
    )
    replays, refits, profiles = {}, {}, {}
    for name in WAVES:
        wave = istanbul_wave(name, smoothed=True, deaths=deaths) if deaths else None
        _counts(findings, name, wave, of_counts)
        _arithmetic(findings, name)
        replay = _replay(findings, name, wave, of_errors)
        refit = _refit(findings, name, wave, replay)
        if wave and replay and refit:
            replays[name], refits[name], profiles[name] = replay, refit, _profile(name, wave, findings.seed)
    note = "The paper does not give the grid that it searched."
    findings.needs_data("spring 2020: fits with an error under 5%", "over 10,000", note=note)
    _final_sizes(findings)
    if replays:
        _compare(findings, replays, refits, profiles)
    _posteriors(findings, deaths)
    prediction_and_countries.score_prediction(findings, deaths)
    prediction_and_countries.countries(findings)


def _baseline(findings: Findings, excess: Excess | None) -> None:
    mean = float(excess.series("expected")[:"2020"].mean()) if excess else None
    findings.between("Expected deaths a day, on average", ("200", "250"), mean)
    if excess:
        caption = (
            "Istanbul's deaths against the weighted baseline, and the excess (the paper's Figures 1 and 2)."
        )
        findings.figure("excess", caption, *(partial(plot_excess, excess, what) for what in EXCESS_PANELS))


def _searched(findings: Findings, name: str, what: str, search: readings.Search) -> readings.Search:
    findings.table(f"closest-{name}", f"The readings of the paper that come closest to {what}.", search.table)
    findings.conclude(search.conclusion(what))
    return search


def _closest(search: readings.Search | None, name: str, position: int) -> list[Evidence]:
    return [search.evidence(name, position)] if search else []


def _counts(findings: Findings, name: str, wave: Data | None, search: readings.Search | None) -> None:
    paper, deaths = WAVES[name], wave.series("excess") if wave else None
    peak = None if deaths is None else deaths.idxmax()
    implied = pd.Timestamp(ISTANBUL_WAVES[name][0]) + pd.Timedelta(days=int(paper.days_rising))
    own_rise = Corrected("The paper's own number of days of rise", str(implied)[:10], str(peak)[:10])
    findings.date(f"{name}: peak", paper.peak, peak, evidence=[own_rise])
    for position, (item, text) in enumerate(paper.counts.items()):
        value = None if deaths is None else readings.counts(deaths, name)[position]
        findings.number(f"{name}: {item}", text, value, evidence=_closest(search, name, position))


def _arithmetic(findings: Findings, name: str) -> None:
    """The published numbers that follow from other published numbers."""
    paper = WAVES[name]
    for number, row in enumerate(paper.fits, start=1):
        r0 = span(lambda beta, eta: beta / eta, beta=row.beta, eta=row.eta)
        findings.number(f"{paper.table}, row {number}: R0", row.r0, r0)
    means = {name: _means(own) for name, own in WAVES.items()}
    agreeing = [rounds_to(*pair) for own in WAVES for pair in zip(WAVES[own].means, means[own], strict=True)]
    for label, text, mean in zip(("R0", "beta", "eta"), paper.means, means[name], strict=True):
        findings.number(
            f"Table 4, {name}: mean {label}", text, mean, evidence=[OddOneOut(sum(agreeing), len(agreeing))]
        )


def _means(paper: PrintedWave) -> list[float]:
    return np.array([(row.r0, row.beta, row.eta) for row in paper.fits], float).mean(axis=0).tolist()


def _at_printed(wave: Data, row: PrintedFit, seed: int) -> WaveFit:
    beta, eta = float(row.beta), float(row.eta)
    model = wave_model(wave).set(R0=beta / eta, eta=eta, epsilon=float(row.epsilon))
    return fit_wave(model, wave, seed, starts=1)


def _replay(
    findings: Findings, name: str, wave: Data | None, search: readings.Search | None
) -> WaveFit | None:
    """Every printed row through the solver. Returns the one that the paper draws."""
    paper = WAVES[name]
    fits = [_at_printed(wave, row, findings.seed) if wave else None for row in paper.fits]
    for number, (row, fit) in enumerate(zip(paper.fits, fits, strict=True), start=1):
        note = f"R² {fit.r2:.3f}, with I(0) = {fit.values['i0']:.1%}." if fit else ""
        item = f"{paper.table}, row {number}: Error %"
        findings.number(
            item,
            row.error,
            fit.error if fit else None,
            evidence=_closest(search, name, number - 1),
            note=note,
        )
    return fits[paper.drawn - 1]


def _epsilon(name: str) -> float:
    return float(WAVES[name].fits[WAVES[name].drawn - 1].epsilon)


def _refit(findings: Findings, name: str, wave: Data | None, replay: WaveFit | None) -> WaveFit | None:
    best, evidence = None, dict[str, list[Evidence]]()
    published = dict(zip(("R0", "beta", "eta"), WAVES[name].means, strict=True))
    if wave and replay:
        model = wave_model(wave).set(epsilon=_epsilon(name))
        best = fit_wave(model, wave, findings.seed)
        profiles = Profiles(
            model, wave, best.values, replay.values | values_of(published), is_the_papers_objective=False
        )
        evidence = {label: [profiles.of(label)] for label in ("R0", "eta")}
        evidence["beta"] = [
            Objectives(lambda: 1 - replay.r2, 1 - best.r2, "At the printed parameters", False)
        ]
    note = "Not printed: the paper's value is that of the row that it draws."
    theirs = f"{replay.r2:.4f}" if replay else None
    findings.objective(f"{name}: R²", theirs, best.r2 if best else None, larger_is_better=True, note=note)
    for label, text in published.items():
        value = best.values[label] if best else None
        findings.number(f"{name}: {label}", text, value, "refit", evidence=evidence.get(label, []))
    if name == "spring 2020":
        least_squares = best.values["R0"] if best else None
        findings.main_r0 = MainR0(
            "Yılmaz and others, spring 2020", float(published["R0"]), least_squares, "spring-2020"
        )
    return best


def _profile(name: str, wave: Data, seed: int) -> pd.DataFrame:
    """The best fit at each R0. Each search starts from the last one's end."""
    model, rows = wave_model(wave).set(epsilon=_epsilon(name)), []
    start: dict[str, float] = {}
    for r0 in PROFILE[::-1]:
        fit = fit_wave(model.set(start, R0=r0), wave, seed, starts=1 if start else 4)
        start = {f"{key}.value": fit.values[key] for key in ("eta", "i0", "fatality")}
        shown = {key: fit.values[key] for key in ("R0", "beta", "eta", "epsilon", "i0")}
        rows.append({"wave": name, **shown, "R²": fit.r2, "Error %": fit.error})
    return pd.DataFrame(rows)


def _compare(
    findings: Findings,
    replays: dict[str, WaveFit],
    refits: dict[str, WaveFit],
    profiles: dict[str, pd.DataFrame],
) -> None:
    best = pd.concat([profile.nlargest(10, "R²") for profile in profiles.values()], ignore_index=True)
    caption = "Our ten best fits to each wave, from a grid of R0 with all else refitted."
    findings.table("ten-best", caption, best)
    r2 = [fit.r2 for fit in replays.values()]
    evidence = (
        f"At the printed parameters, R² of the 7-day means is {', '.join(f'{each:.2f}' for each in r2)}."
    )
    findings.judge(DESCRIBES, evidence, np.median(r2) >= _GOOD_R2, min(r2) >= _GOOD_R2)
    first = profiles["spring 2020"].set_index("R0")["R²"]
    findings.conclude(
        "One wave does not determine R0. "
        f"In spring 2020, R² is {first[1.1]:.2f} at R0 = 1.1 and {first[4.5]:.2f} at 4.5. "
        + " ".join(
            f"In {name} the best fit has R0 = {fit.values['R0']:.2f} (published {WAVES[name].means[0]}) and an "
            f"infectious period of {1 / fit.values['eta']:.1f} days."
            for name, fit in refits.items()
        )
        + " The paper's ten best fits are close neighbours, so their spread is no measure of uncertainty."
    )
    infected = [f"{final_size(fit.values['R0']):.0%}" for fit in replays.values()]
    findings.conclude(
        "The model can only end a wave by running out of susceptible people, and starts each with everyone "
        f"susceptible. The published values infect {', '.join(infected)} of the city in turn, "
        f"and need {replays['spring 2020'].values['i0']:.1%} of it to be infectious on 15 March 2020. If restrictions "
        "ended the waves, these are shapes of curves and not the R0 of a virus."
    )
    daily, totals = [], []
    for name, replay in replays.items():
        curves = {"published": replay.curve, "refit": refits[name].curve}
        daily.append(lines(name, "excess deaths a day", curves, replay.observed))
        summed = {label: curve.cumsum() for label, curve in curves.items()}
        totals.append(lines(f"{name}, in total", "deaths", summed, replay.observed.cumsum()))
    caption = "The three waves as 7-day means (the paper's Figures 3, 5 and 7)."
    findings.figure("waves", caption, *daily, *totals)
    caption = "The best fit at each R0 (for the paper's Figures 4, 6, 8 and 10), and what R0 implies (its Figure 11)."
    findings.figure("profile", caption, partial(_draw_profiles, profiles), _draw_final_size)


def _draw_profiles(profiles: dict[str, pd.DataFrame], ax: Axes) -> None:
    for (name, profile), colour in zip(profiles.items(), style.PALETTE, strict=False):
        style.axes(ax).plot(profile["R0"], profile["R²"], color=colour, label=name)
        published = float(WAVES[name].means[0])
        ax.plot(published, np.interp(published, profile["R0"][::-1], profile["R²"][::-1]), "o", color=colour)
    style.label(ax, "Fit against R0 (dots: published)", "R0", "R²")
    ax.legend()


def _draw_final_size(ax: Axes) -> None:
    r0 = np.linspace(1, 7, 121)
    style.axes(ax).plot(r0, 100 * final_size(r0), color=style.BLUE, label="final size (the paper's R_f)")
    ax.plot(r0, 100 * herd_immunity_threshold(r0), color=style.ORANGE, label="herd-immunity threshold")
    style.label(ax, "Final size is not herd immunity", "R0", "% of people")
    ax.legend()


def _final_sizes(findings: Findings) -> None:
    # R0 is the table's argument, so it is exact.
    table = [
        (name, float(r0), text) for name, paper in WAVES.items() for r0, text in paper.final_sizes.items()
    ]
    others = OddOneOut(sum(rounds_to(text, float(final_size(r0))) for _, r0, text in table), len(table))
    for name, r0, text in table:
        item, note = (
            f"Table 8, {name}: final size at R0 = {r0}",
            f"The herd-immunity threshold is {herd_immunity_threshold(r0):.1%}.",
        )
        findings.number(item, text, float(final_size(r0)), evidence=[others], note=note)
    ends = {r0: text for name, r0, text in table if name == "spring 2020"}
    thresholds = herd_immunity_threshold(np.array(list(ends)))
    evidence = (
        "Those are the final sizes of an unchecked epidemic. At the paper's own R0 of {} to {}, infections stop "
        "rising when {:.0%} to {:.0%} are immune.".format(*ends, *thresholds)
    )
    findings.judge(HERD_IMMUNITY, evidence, thresholds.max() >= min(values_of(ends).values()))


def _posteriors(findings: Findings, deaths: Data | None) -> None:
    fits: dict[str, Fit] = {}
    for name, paper in WAVES.items():
        wave = istanbul_wave(name, deaths=deaths) if deaths else None
        fit = (
            findings.sample_with_lasting_errors(name.replace(" ", "-"), wave_model(wave), wave)
            if wave
            else None
        )
        findings.headlines(name, fit, {"R0": paper.means[0]}, evidence=findings.as_refitted(f"{name}: R0"))
        for label, text in zip(("beta", "eta"), paper.means[1:], strict=True):
            findings.interval(
                f"{name}: {label}", text, fit, label, evidence=findings.as_refitted(f"{name}: {label}")
            )
        fits |= {name: fit} if fit else {}
    if not fits:
        return
    intervals = {name: median_and_ends(fit, "R0") for name, fit in fits.items()}
    ranges = [f"{lower:.1f} to {upper:.1f} in {name}" for name, (_, lower, upper) in intervals.items()]
    first, *later = (fit.numbers["R0"].ravel() for fit in fits.values())
    probability = np.mean(first > np.max(later, axis=0))
    evidence = f"The chance of that is {probability:.0%}. The 95% interval of R0 is {', '.join(ranges)}."
    findings.judge(R0_FELL, evidence, probability > 0.5, probability > 0.95)
    findings.conclude(
        f"With a prior of 3 to 19 days on the infectious period, the 95% interval of R0 is {', '.join(ranges)}. "
        "That prior, and not the data, is what keeps R0 away from 1 in the later waves."
    )
    excess = [posterior_panel(fit, "excess", name, "excess deaths a day") for name, fit in fits.items()]
    r0 = [partial(_draw_r0, fit, name) for name, fit in fits.items()]
    caption = "Each wave's posterior: the daily excess, and R0 against its prior."
    findings.figure("posterior", caption, *excess, *r0)


def _draw_r0(fit: Fit, name: str, ax: Axes) -> None:
    plot_parameter(fit, "R0", ax).axvline(float(WAVES[name].means[0]), color=style.ORANGE, label="published")
    ax.legend()
    style.label(ax, f"R0, {name}")
