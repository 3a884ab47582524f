"""Yılmaz, Ökcü and Aydıner beyond the three waves: their prediction for autumn 2021, and R0 in three countries."""

import math

import numpy as np
import pandas as pd

from bayes_epi.classical.excess import excess_deaths
from bayes_epi.dynamics import solve
from bayes_epi.model import Model
from bayes_epi.series import Data
from bayes_epi.studies.findings import Findings
from bayes_epi.studies.panels import lines
from bayes_epi.studies.profiles import Profiles
from bayes_epi.studies.yilmaz.tables import COUNTRIES, WAVES
from bayes_epi.studies.yilmaz.waves import BASELINE, as_wave, fit_wave, istanbul_wave, wave_model

AFTER_SPRING_2021, PREDICTED_DAYS = "2021-07-01", 84
# Where each wave's peak is looked for, and how many days either side its ends are.
SEASONS = {
    "spring 2020": slice("2020-03", "2020-05"),
    "autumn 2020": slice("2020-10", "2020-12"),
    "spring 2021": slice("2021-03", "2021-05"),
}
REACH, FLOOR = 60, 0.02
# The paper uses deaths for Turkey's second wave, in which the definition of a case changed.
TURKEY_STREAMS = {"spring 2020": "cases", "autumn 2020": "deaths", "spring 2021": "positives"}
EPSILON = 3.0
PREDICTION = "The wave of autumn 2021 will be like the two before it"


def _curve_like(name: str, deaths: Data, seed: int) -> np.ndarray:
    """Daily deaths at Table 4's parameters for a wave, with the scale and I(0) of that wave."""
    wave, (_, beta, eta) = istanbul_wave(name, smoothed=True, deaths=deaths), map(float, WAVES[name].means)
    model = wave_model(wave).set(R0=beta / eta, eta=eta, epsilon=EPSILON)
    values = fit_wave(model, wave, seed, starts=1).values
    model = model.set(i0=values["i0"], fatality=values["fatality"])
    return solve(model, PREDICTED_DAYS - 1)["fatality * eta * I"][0]


def score_prediction(findings: Findings, deaths: Data | None) -> None:
    findings.assume(
        "The bounds for autumn 2021 are only drawn. We take the curves of the two waves before, at Table 4's values, "
        f"for {PREDICTED_DAYS} days from whichever start after 1 July 2021 suits them best."
    )
    items = ("autumn 2021: peak deaths a day", f"autumn 2021: deaths in {PREDICTED_DAYS} days")
    if deaths is None:
        for item in items:
            findings.needs_data(item, "between the two waves before")
        return
    real = excess_deaths(deaths, BASELINE, start=AFTER_SPRING_2021).series("smoothed")
    curves = np.array([_curve_like(name, deaths, findings.seed) for name in ("autumn 2020", "spring 2021")])
    low, high = curves.min(axis=0), curves.max(axis=0)
    windows = np.lib.stride_tricks.sliding_window_view(real.to_numpy(), PREDICTED_DAYS)
    misses = np.abs(windows - np.clip(windows, low, high))
    best = int(misses.mean(axis=1).argmin())
    dates = real.index[best : best + PREDICTED_DAYS]
    note = "Not printed: the bounds follow from Table 4. The computed value is what happened."
    predicted, happened = (curves.max(axis=1), curves.sum(axis=1)), (real.max(), windows[best].sum())
    for item, bounds, value in zip(items, predicted, happened, strict=True):
        ends = f"{bounds.min():.0f}", f"{bounds.max():.0f}"
        findings.between(item, ends, float(value), "replay", note=note)
    plateau = real["2021-08":"2021-12"]
    text = (
        f"The prediction was a wave with a peak of {curves.max(axis=1).min():.0f} to "
        f"{high.max():.0f} deaths a day; from August to December the excess stayed between {plateau.min():.0f} and "
        f"{plateau.max():.0f}. From the most favourable start, {dates[0]:%d %B}, {np.sum(misses[best] == 0)} of "
        f"{PREDICTED_DAYS} days lie within the bounds."
    )
    findings.conclude(text)
    findings.judge(PREDICTION, text, np.mean(misses[best] == 0) > 0.5, is_sure=not misses[best].any())
    bounds_drawn = {"upper bound": pd.Series(high, dates), "lower bound": pd.Series(low, dates)}
    findings.figure(
        "prediction",
        "The bounds for autumn 2021 (the paper's Figure 9), at their most favourable start, against what happened.",
        lines("Istanbul, autumn 2021", "excess deaths a day", bounds_drawn, observed=real),
    )


def wave_of(counts: pd.Series, season: slice) -> pd.Series:
    """The 7-day means around a season's peak, out to the lowest point on each side or to 2% of the peak."""
    means = counts.rolling("7D").mean()
    peak, reach = means[season].idxmax(), pd.Timedelta(days=REACH)
    floored = means.clip(lower=FLOOR * means[peak])
    return means[floored[peak - reach : peak][::-1].idxmin() : floored[peak : peak + reach].idxmin()]


def _scaled(wave: Data) -> Model:
    """The model for counts of any size. N is the wave's total, so the scale is near 1."""
    values = wave.series("excess")
    noise = f"LogNormal(mu={math.log(values.mean() / 5):.3f}, sigma=1)"
    settings = {"N": values.sum(), "fatality": "LogNormal(mu=0, sigma=1.5)", "excess.sigma": noise}
    return wave_model(wave).set(settings)


def countries(findings: Findings) -> None:
    findings.assume(
        f"The countries' waves are not dated. Each runs from the lowest 7-day mean in the {REACH} days before its peak "
        f"to the lowest in the {REACH} after, or to {FLOOR:.0%} of the peak. Germany and Italy are from DataHub."
    )
    panels = []
    for country, ranges in COUNTRIES.items():
        source = ("turkey_moh", None) if country == "Turkey" else ("datahub", {"Country": country})
        data = findings.read(source[0], where=source[1])
        for name, ends in ranges.items():
            item, stream = f"{country}, {name}: R0", TURKEY_STREAMS[name] if country == "Turkey" else "cases"
            best = posterior = None
            note, evidence = "", []
            if data:
                rows = data.select([stream]).as_counts([stream]).fitted_table
                counts = rows.set_index("date")["value"].rename(stream)
                means, title = wave_of(counts, SEASONS[name]), f"{country}, {name}"
                wave, daily = as_wave(means, title), as_wave(counts[means.index], title)
                model = _scaled(wave).set(epsilon=EPSILON)
                best = fit_wave(model, wave, findings.seed)
                nearest = {"R0": float(np.clip(best.values["R0"], float(ends[0]), float(ends[1])))}
                evidence = [
                    Profiles(model, wave, best.values, nearest, is_the_papers_objective=False).of("R0")
                ]
                short_name = f"{country.lower()}-{name.replace(' ', '-')}"
                posterior = findings.sample_with_lasting_errors(short_name, _scaled(daily), daily)
                note = f"Fitted to {stream} from {means.index[0]:%Y-%m-%d} to {means.index[-1]:%Y-%m-%d}."
                title += f": R0 {best.values['R0']:.2f}"
                panels.append(lines(title, f"{stream} a day", {"refit": best.curve}, observed=means))
            quality = f" R² {best.r2:.3f}." if best else ""
            findings.between(
                item,
                ends,
                best.values["R0"] if best else None,
                "refit",
                evidence=evidence,
                note=note + quality,
            )
            if findings.posterior:
                findings.between(
                    item, ends, posterior, "posterior", evidence=findings.as_refitted(item), note=note
                )
    if panels:
        caption = "The same model on three countries' waves (the paper's Tables 5 to 7)."
        findings.figure("countries", caption, *panels)
