"""`surveillance` at its defaults in simulated surges and at real origins. `pytest -s` prints the manual's figures.

The simulators share no code with the model. No seed, country or origin here was used to choose the model's
structure or priors.
"""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.report.answers import LIKELY, fit_answer
from bayes_epi.series import read_groups

# Those of test_forecast_skill.py.
COUNTRIES = {"Czechia": 10.7e6, "France": 67e6, "Germany": 83e6, "Italy": 60e6}
COUNTRIES |= {"Poland": 38e6, "Spain": 47e6, "Turkey": 84e6, "United Kingdom": 67e6}
# Mean days from infection to being infectious, and from then to a report, as the model has them.
LATENT, INFECTIOUS, TO_REPORT = 3, 3, 4


DAYS, PEOPLE = 56, 2e7


def _reported(rng, expected, is_weekly):
    """The table up to the last day, and the totals of the four weeks after it."""
    size = 1 / np.exp(rng.uniform(np.log(0.002), np.log(0.05)))
    counts = rng.negative_binomial(size, size / (size + expected))
    dates = pd.date_range("2030-01-06", periods=DAYS)
    table = pd.DataFrame({"date": dates, "cases": counts[:DAYS]})
    table = table.resample("W-SAT", on="date").sum().reset_index() if is_weekly else table
    return table, counts[DAYS:].reshape(-1, 7).sum(axis=1)


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _background(rng):
    """5 to 500 cases a day, which change by up to 15% a week either way."""
    days = np.arange(DAYS + 28) - (DAYS - 1)
    return days, _log_uniform(rng, 5, 500) * np.exp(rng.uniform(-0.02, 0.02) * days)


def surge(seed):
    """A new strain that doubles every 0.8 to 7 days, and has 2 to 30 times the old one's cases in the last row.

    Every fourth has weekly rows, and doubles in 2.3 days or more. The new strain runs out at a fifth of the people.
    """
    rng, is_weekly = np.random.default_rng([1, seed]), seed % 4 == 0
    days, background = _background(rng)
    growth = _log_uniform(rng, 0.1, 0.3 if is_weekly else 0.87)
    new = np.exp(growth * days)
    last = slice(DAYS - (7 if is_weekly else 1), DAYS)
    new *= _log_uniform(rng, 2, 30) * background[last].sum() / new[last].sum()
    new /= (1 + new / (growth * 0.2 * PEOPLE)) ** 2
    return _reported(rng, background + new, is_weekly)


def old_backlog(seed):
    """One row, 4 days to 5 weeks before the last, holds 3 to 20 times its usual count."""
    rng, is_weekly = np.random.default_rng([2, seed]), seed % 4 == 0
    _, background = _background(rng)
    table, later = _reported(rng, background, is_weekly)
    row = len(table) - 1 - (rng.integers(1, 6) if is_weekly else rng.integers(4, 36))
    table.loc[row, "cases"] *= rng.integers(3, 21)
    return table, later


def steady_growth(seed):
    """20 to 60% a week. It gives the daily growth rate too."""
    rng = np.random.default_rng([3, seed])
    growth = np.log(rng.uniform(1.2, 1.6)) / 7
    expected = _log_uniform(rng, 50, 3000) * np.exp(growth * (np.arange(DAYS + 28) - (DAYS - 1)))
    return (*_reported(rng, expected, seed % 2 == 0), growth)


def weeks_ahead(table, people=PEOPLE, **options):
    """The fit, and its paths as (path, week) for four weeks."""
    fit = be.fit(be.load_model("surveillance").set(N=people), table, seed=1, progress=False, **options)
    return fit, be.forecast(fit, 28, weekly=True).samples["cases"].to_numpy()


def chance_of_growth(fit):
    return float(np.mean(fit.numbers["growth_rate_latest"] > 0))


def test_no_surge_is_called_shrinking_and_the_next_week_is_in_the_band():
    rows = []
    for seed in range(40):
        table, later = surge(seed)
        fit, paths = weeks_ahead(table)
        low, high = np.quantile(paths[:, 0], [0.025, 0.975])
        answer = fit_answer(fit)
        rows.append(
            {
                "shrinking": "shrinking" in answer,
                "growing": "epidemic was growing (" in answer,
                "held": low <= later[0] <= high,
                "above": later[0] > high,
                "trusted": fit.trusted,
            }
        )
    counts = pd.DataFrame(rows).sum()
    print(f"\nOf 40 surges:\n{counts.to_string()}")
    assert counts["shrinking"] == 0 and counts["held"] >= 34


def test_old_backlogs_seldom_raise_a_false_alarm():
    """An alarm is a warning of a surge, or a next week that is expected to be half as high again as it is."""
    alarms = 0
    for seed in range(40):
        table, later = old_backlog(seed)
        fit, paths = weeks_ahead(table)
        warns = any(note.code in ("last_rows_high", "surge_or_backlog") for note in fit.warnings)
        alarms += warns or np.median(paths[:, 0]) > 1.5 * later[0]
    print(f"\n{alarms} of 40 old backlogs raised an alarm")
    assert alarms <= 2


@pytest.fixture(scope="module")
def steady():
    rows = []
    for seed in range(20):
        table, later, growth = steady_growth(seed)
        fit, paths = weeks_ahead(table)
        true_rt = (1 + growth * LATENT) * (1 + growth * INFECTIOUS)
        rows.append(
            {
                "error": abs(np.median(fit.numbers["Rt_latest"]) - true_rt),
                "growing": bool(re.search("epidemic was (probably )?growing \\(", fit_answer(fit))),
                "surely": chance_of_growth(fit) >= LIKELY,
                "fourth_week_below_90": np.mean(paths[:, 3] < later[3]) < 0.9,
            }
        )
    means = pd.DataFrame(rows).mean()
    print(f"\nMeans of 20:\n{means.round(3).to_string()}")
    return means


def test_steady_growth_has_the_right_rt_and_is_called_growing(steady):
    assert steady["error"] < 0.1 and steady["growing"] == 1


def test_steady_growth_may_go_on(steady):
    assert steady["fourth_week_below_90"] == 1


@pytest.mark.xfail(reason="one of the 20 is only probably growing; see docs/surveillance.md")
def test_steady_growth_is_always_sure(steady):
    assert steady["surely"] == 1


@pytest.fixture(scope="module")
def real_origins():
    """A row for each country and origin, with the weeks that followed."""
    if not Path(os.environ.get("BAYES_EPI_DATA", "unset")).is_dir() and os.environ.get("BAYES_EPI_OFFLINE"):
        pytest.skip("the data can be neither found nor downloaded")
    rows = []
    for name, people in COUNTRIES.items():
        final = read_groups("datahub", "Country", wanted=["cases"])[name].as_counts(["cases"]).series("cases")
        week_to = final.asfreq("D").fillna(0).rolling(7).sum()
        for origin in pd.date_range("2020-08-29", "2021-07-03", freq="14D"):
            known = final[:origin].rename("cases").rename_axis("date").reset_index()
            fit, paths = weeks_ahead(known, people, weekly=True)
            weeks = week_to[origin + pd.to_timedelta(np.arange(-21, 29, 7), "D")].to_numpy()
            # The reports of the infections of the headline's day, as the weeks on either side of them.
            reported = fit.timeline.labels([fit.latest_day])[0] + pd.Timedelta(days=LATENT + TO_REPORT)
            rows.append(
                {
                    "had_risen": (np.diff(weeks[:4]) > 0).all(),
                    "above": np.mean(weeks[4:] > np.quantile(paths, 0.95, axis=0)),
                    "chance": chance_of_growth(fit),
                    "grew": week_to[reported + pd.Timedelta(days=7)] > week_to[reported],
                    "next_week_rose": weeks[4] > weeks[3],
                }
            )
    return pd.DataFrame(rows)


def test_after_three_weeks_of_rises_outcomes_seldom_pass_the_95_percent_quantile(real_origins):
    above = real_origins.query("had_risen")["above"]
    print(f"\n{above.mean():.1%} of the weeks after {len(above)} origins were above it")
    assert above.mean() <= 0.08


def test_a_direction_is_mostly_given_and_borne_out(real_origins):
    said = real_origins[(real_origins["chance"] - 0.5).abs() >= LIKELY - 0.5]
    right = said[["grew", "next_week_rose"]].eq(said["chance"] > 0.5, axis=0).mean()
    print(f"\nSaid at {len(said)} of {len(real_origins)} origins. Borne out:\n{right.round(3).to_string()}")
    assert len(said) >= len(real_origins) / 2 and right["grew"] >= 0.9
