"""The coverage of `estimate_rt`'s intervals, and how often each of its warnings fires. Run it with `pytest -s`."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.classical.serial_intervals import serial_interval

DATA = Path(os.environ.get("BAYES_EPI_DATA", "missing"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="BAYES_EPI_DATA does not name the reference data")

DAYS = 84
DAY = np.arange(DAYS)
COURSES = {
    "level": lambda rng: np.ones(DAYS),
    "rising": lambda rng: np.full(DAYS, 1.2),
    "falling": lambda rng: np.full(DAYS, 0.9),
    "wave": lambda rng: np.exp(0.3 * np.sin(2 * np.pi * DAY / rng.uniform(60, 100))),
    "step": lambda rng: np.where(rng.integers(40, 70) > DAY, 1.2, 0.7),
}
SHORTFALLS = ["last_day_zero", "incomplete_end", "false_zero"]


def outbreak(rt, interval, level, rng):
    """Simulated daily cases from a Poisson renewal process that stood at `level`, and each day's infectiousness."""
    weights = serial_interval(*interval, 60)[:0:-1]
    cases, infectiousness = [level] * len(weights), []
    for today in rt:
        infectiousness.append(weights @ cases[-len(weights) :])
        cases.append(rng.poisson(today * infectiousness[-1]))
    return np.array(cases[len(weights) :], dtype=float), np.array(infectiousness)


def totals(cases, period):
    return cases.reshape(-1, period).sum(axis=1)


def rows(counts, period=1):
    dates = pd.Timestamp("2023-01-01") + pd.to_timedelta(period * np.arange(1, len(counts) + 1), "D")
    return be.Data.from_table(
        pd.DataFrame({"date": dates, "stream": "cases", "value": counts, "period": period})
    )


def codes(data):
    try:
        return {note.code for note in be.estimate_rt(data, 5, 2).notes}
    except be.InputError as error:
        assert "has no cases" in str(error)
        return {"refused"}


def print_rates(title, found):
    """`found` has a list of sets of codes for each kind of series."""
    counts = {kind: Counter(code for each in sets for code in each) for kind, sets in found.items()}
    sizes = pd.Series({kind: len(sets) for kind, sets in found.items()})
    table = pd.DataFrame(counts).reindex(sorted({*SHORTFALLS}.union(*counts.values()))).fillna(0) / sizes
    print(f"\n{title}, in %", (100 * table.T).round(1).assign(series=sizes).to_string(), sep="\n")
    return table


@pytest.mark.parametrize("interval", [(2.6, 1.3), (5, 2)])
@pytest.mark.parametrize("level", [20, 2000])
def test_weekly_intervals_cover_as_daily_ones_do(interval, level):
    rng, results = np.random.default_rng(1), []
    for course, rt_of in COURSES.items():
        for _ in range(60):
            rt = rt_of(rng)
            cases, infectiousness = outbreak(rt, interval, level, rng)
            weeks = totals(cases, 7)
            # The first three weeks depend on cases from before the series.
            judged = (np.arange(len(weeks)) >= 3) & (weeks >= 11)
            truth = totals(rt * infectiousness, 7)[judged] / totals(infectiousness, 7)[judged]
            dates = rows(weeks, 7).table["date"][judged]
            gappy = np.where(np.isin(np.arange(len(weeks)), [4, 8]), np.nan, weeks)
            daily, weekly, with_gaps = (
                be.estimate_rt(data, *interval).table.set_index("date").reindex(dates)
                for data in (rows(cases), rows(weeks, 7), rows(gappy, 7))
            )
            result = {
                name: ((table["lower"] < truth) & (truth < table["upper"]))
                .astype(float)
                .where(table["mean"].notna())
                for name, table in {"daily": daily, "weekly": weekly, "two weeks missing": with_gaps}.items()
            }
            error = weekly["mean"] / daily["mean"] - 1
            result |= {"within 3%": error.abs() < 0.03, "bias": error, "sd ratio": weekly["sd"] / daily["sd"]}
            results.append(pd.DataFrame(result).assign(course=course))
    every_week = pd.concat(results)
    table = every_week.groupby("course", sort=False).mean()
    table.loc["all"] = every_week.drop(columns="course").mean()
    print(f"\nSerial interval {interval}, from {level} cases a day", table.round(3).to_string(), sep="\n")
    assert table[["daily", "weekly", "two weeks missing"]].min(axis=None) > 0.88
    assert table["bias"].abs().max() < 0.03


def reported(kind, rng):
    """A simulated series with no fault in it, which ends on any day of the week and at any stage."""
    rt = COURSES[rng.choice(["level", "rising", "falling", "wave"])](rng)
    if kind == "true decline":
        rt = np.interp(DAY - rng.integers(55, 80), [0, 7], [1.2, 0.5])
    if kind == "sudden true fall":
        rt = np.where(rng.integers(70, 84) > DAY, 1.2, 0.6)
    level = 2 if kind == "small counts" else rng.choice([20, 200, 2000])
    cases = outbreak(rt, (5, 2), level, rng)[0]
    weekday = (DAY + rng.integers(7)) % 7
    if kind == "low weekends":
        cases = rng.binomial(cases.astype(int), np.array([1, 0.9, 0.9, 0.8, 0.8, 0.4, 0.15])[weekday])
    if kind == "no Sunday reports":
        sundays = np.flatnonzero(weekday == 6)
        cases[sundays[sundays < DAYS - 1] + 1] += cases[sundays[sundays < DAYS - 1]]
        cases[sundays] = 0
    if kind.startswith("overdispersed"):
        size = float(kind.split()[-1])
        cases = rng.poisson(cases * rng.gamma(size, 1 / size, DAYS))
    return rows(totals(cases, 7), 7) if kind == "weekly" else rows(cases)


def test_sound_simulated_series_are_seldom_warned_of():
    rng = np.random.default_rng(2)
    kinds = ["Poisson", "small counts", "low weekends", "no Sunday reports", "overdispersed, size 10"]
    kinds += ["overdispersed, size 2", "true decline", "weekly", "sudden true fall"]
    rates = print_rates("Warned", {kind: [codes(reported(kind, rng)) for _ in range(400)] for kind in kinds})
    # A fall that is complete within a day cannot be told from late reports.
    assert rates.drop(columns="sudden true fall").loc[SHORTFALLS].max(axis=None) < 0.025


def with_fault(data, code):
    counts, period = data.series("cases").to_numpy(copy=True), data.table["period"][0]
    if code == "incomplete_end":
        shares = [0.85, 0.6, 0.35, 0.15] if period == 1 else [0.3]
        counts[-len(shares) :] = np.ceil(counts[-len(shares) :] * shares)
    else:
        counts[-1 if code == "last_day_zero" else -4] = 0
    return rows(counts, period)


def detection_rates(series_by_kind):
    rates = {
        kind: {
            code: np.mean([code in codes(with_fault(data, code)) for data in series]) for code in SHORTFALLS
        }
        for kind, series in series_by_kind.items()
    }
    table = pd.DataFrame(rates)
    print("\nFaults that were put in and found, in %", (100 * table.T).round().to_string(), sep="\n")
    return table


def test_faults_put_into_simulated_series_are_found():
    rng = np.random.default_rng(3)
    kinds = ["Poisson", "low weekends", "overdispersed, size 10", "weekly"]
    rates = detection_rates({kind: [reported(kind, rng) for _ in range(150)] for kind in kinds})
    assert rates["Poisson"].min() > 0.7


def stretches(counts, length, period=1):
    """The series cut into parts that do not overlap, as each would have been analysed on its last day."""
    counts = np.asarray(counts, dtype=float)
    parts = (counts[start : start + length] for start in range(0, len(counts) - length + 1, length))
    return [rows(part, period) for part in parts if np.nansum(part) > 0]


@pytest.fixture(scope="module")
def real_series():
    """Daily stretches are 60 days long, so that they end on every day of the week."""
    regions = pd.read_csv(DATA / "italy-dpc/dpc-covid19-ita-regioni.csv").groupby("denominazione_regione")
    countries = pd.read_csv(DATA / "datahub/countries-aggregated.csv").groupby("Country")
    deaths = pd.read_csv(DATA / "rki/COVID-19-Todesfaelle_Bundeslaender.csv")
    states = deaths[deaths["Datum"] <= "2025-W39"].groupby("Region_Name")
    italy = pd.read_csv(DATA / "italy-dpc/dpc-covid19-ita-andamento-nazionale.csv")["nuovi_positivi"]
    turkey = be.read_data("turkey_moh").series("cases")
    return {
        "Italy and Turkey": stretches(italy, 60) + stretches(turkey, 60),
        "Italian regions": [part for _, own in regions for part in stretches(own["nuovi_positivi"], 60)],
        "countries (JHU)": [
            part for _, own in countries for part in stretches(own["Confirmed"].diff()[1:], 60)
        ],
        "German states, weekly deaths": [
            part for _, own in states for part in stretches(own["Todesfaelle"], 20, 7)
        ],
    }


@needs_data
def test_real_series_that_were_reported_regularly_are_seldom_warned_of(real_series):
    rates = print_rates("Warned", {kind: list(map(codes, series)) for kind, series in real_series.items()})
    # Many countries in JHU's file did skip reports, so a warning there need not be a false alarm.
    assert rates.drop(columns="countries (JHU)").loc[SHORTFALLS].max(axis=None) < 0.05


@needs_data
def test_faults_put_into_real_series_are_found(real_series):
    rates = detection_rates({kind: real_series[kind] for kind in ("Italy and Turkey", "Italian regions")})
    assert rates["Italy and Turkey"].min() > 0.7


@needs_data
def test_italys_weeks_give_the_rt_of_its_days():
    data = be.read_data(
        DATA / "italy-dpc/dpc-covid19-ita-andamento-nazionale.csv", streams={"cases": "nuovi_positivi"}
    )
    weekly, daily = (be.estimate_rt(each, 5, 2).series() for each in (data.weekly("2020-03-01"), data))
    error = (weekly / daily - 1).dropna().iloc[2:]
    print(f"\n{len(error)} weeks, {(error.abs() < 0.03).mean():.0%} within 3%", error.describe(), sep="\n")
    assert error.abs().median() < 0.03


def holds(table, truth):
    return float(table["lower"].iloc[-1] < truth < table["upper"].iloc[-1])


@pytest.mark.parametrize("level", [20, 2000])
@pytest.mark.parametrize("size", [None, 50, 10, 2])
def test_intervals_cover_with_noisy_reports(level, size):
    """Simulated reports have low weekends, and are Poisson or negative binomial around a steady Rt."""
    rng, found = np.random.default_rng(4), []
    weekdays = np.array([1.3, 1.2, 1.2, 1.1, 1.1, 0.7, 0.4])
    for _ in range(200):
        growth = rng.uniform(-0.03, 0.03)
        truth = 1 / (serial_interval(5, 2, DAYS) @ np.exp(-growth * DAY))
        means = level * np.exp(growth * (DAY - DAYS)) * weekdays[(DAY + rng.integers(7)) % 7]
        data = rows(rng.poisson(means * rng.gamma(size, 1 / size, DAYS) if size else means))
        default, plain = (be.estimate_rt(data, 5, 2, plain=plain).table for plain in (False, True))
        found.append(
            (holds(default, truth), holds(plain, truth), default["sd"].iloc[-1] / plain["sd"].iloc[-1])
        )
    covered, plain_covered, _ = np.mean(found, axis=0)
    widened = np.mean(np.array(found)[:, 2] > 1)
    print(f"\n{level} a day, size {size}: {covered:.1%}, plain {plain_covered:.1%}, widened in {widened:.1%}")
    assert covered >= 0.88
    assert size or widened < 0.03


def test_an_incomplete_end_is_seldom_called_shrinking():
    """The true Rt is 1.2, and the last four days have 85%, 60%, 35% and 15% of their cases."""
    rng, found = np.random.default_rng(5), []
    for _ in range(200):
        cases = outbreak(np.full(DAYS, 1.2), (5, 2), rng.choice([2, 20, 200]), rng)[0]
        if cases[-1] >= 20:
            data = with_fault(rows(cases), "incomplete_end")
            found.append(
                [
                    be.estimate_rt(data, 5, 2, plain=plain).table["upper"].iloc[-1] < 1
                    for plain in (False, True)
                ]
            )
    shrinking, plain_shrinking = np.mean(found, axis=0)
    print(f"\nOf {len(found)}, {shrinking:.0%} are called shrinking, and {plain_shrinking:.0%} with plain")
    assert shrinking < 0.05


@needs_data
def test_real_series_are_still_given_a_direction(real_series):
    for kind in ("Italy and Turkey", "Italian regions"):
        clear = []
        for plain in (False, True):
            last = pd.DataFrame(
                be.estimate_rt(data, 5, 2, plain=plain).table.iloc[-1] for data in real_series[kind]
            )
            clear.append(((last["lower"] > 1) | (last["upper"] < 1)).mean())
        print(f"\n{kind}: the last interval excludes 1 in {clear[0]:.0%}, and in {clear[1]:.0%} with plain")
