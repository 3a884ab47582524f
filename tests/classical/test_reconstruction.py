"""Rt from rows that cover several days. All counts are simulated."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.classical.serial_intervals import serial_interval

FILES = Path(__file__).parent / "files"

# One outbreak by week and twice a week, and Rt in each week from the second. EpiEstim 2.2-4 has no estimate_R_agg,
# so these come from the steps of its source (recon_opt = "match"), run around that version's estimate_R:
#   ends <- cumsum(dt); days <- rep(totals / dt, dt); lags <- 0:sum(dt); grid <- seq(-1, 1, 0.001)
#   config <- make_config(mean_si = 4, std_si = 2, t_start = (ends - dt + 1)[-1], t_end = ends[-1])
#   implied <- sapply(grid, function(r) 1 / sum(discr_si(lags, 4, 2) * exp(-r * lags)))
#   for (i in 1:10) {
#     R <- estimate_R(days, "parametric_si", config = config)$R$`Mean(R)`
#     r <- grid[sapply(R, function(x) which.min(abs(implied - x)))]
#     days <- unlist(Map(function(n, g, d) n * proportions(exp(g * 1:d)), totals, c(r[1], r), dt))
#   }
#   config$t_end <- seq(14, sum(dt), 7); config$t_start <- config$t_end - 6
#   estimate_R(days, "parametric_si", config = config)
WEEKLY = [56, 81, 223, 677, 1473, 2232, 2104, 1205, 455, 185, 91, 69]
WEEKLY_RT = [1.2572, 1.7979, 1.8042, 1.4879, 1.2263, 0.9302, 0.6873, 0.5292, 0.5819, 0.6692, 0.8938]
TWICE_WEEKLY = [32, 24, 44, 37, 90, 133, 304, 373, 700, 773, 1250, 982]
TWICE_WEEKLY += [1273, 831, 813, 392, 312, 143, 125, 60, 64, 27, 39, 30]
TWICE_WEEKLY_RT = [1.2682, 1.8810, 1.7568, 1.5041, 1.1938, 0.9385, 0.6883, 0.5434, 0.5809, 0.6550, 0.9435]


def rows(totals, periods):
    """With day numbers, so that the first row begins on day 1."""
    table = pd.DataFrame({"date": np.cumsum(periods), "stream": "cases", "value": totals, "period": periods})
    return be.Data.from_table(table, dated=False)


def summed(cases, periods):
    return np.add.reduceat(cases[: sum(periods)], np.cumsum(periods) - periods)


def renewal(rt, interval):
    """Daily cases without noise, after a long time at a level high enough to outweigh the prior."""
    weights = serial_interval(*interval, 80)[:0:-1]
    cases = [1e12] * len(weights)
    for today in rt:
        cases.append(today * weights @ cases[-len(weights) :])
    return np.array(cases[len(weights) :])


@pytest.mark.parametrize(
    ("name", "truth"), [("rt_weekly_R2", 2), ("rt_daily_R2", 2), ("rt_weekly_R1.3", 1.3)]
)
def test_the_command_finds_the_rt_of_steady_growth(command, name, truth):
    _, out, err = command("rt", FILES / f"{name}.csv", "--si-mean", 2.6, "--si-sd", 1.3)
    table = pd.read_csv(io.StringIO(out))
    assert f"Rt {truth:.2f} " in err
    # The first windows of the daily file lack the cases that came before it.
    estimated = table.iloc[3:] if "daily" in name else table
    assert ((estimated["lower"] < truth) & (truth < estimated["upper"])).all()


@pytest.mark.parametrize(
    ("totals", "periods", "expected"),
    [(WEEKLY, [7] * 12, WEEKLY_RT), (TWICE_WEEKLY, [4, 3] * 12, TWICE_WEEKLY_RT)],
)
def test_the_means_are_those_of_epiestims_algorithm(totals, periods, expected):
    found = be.estimate_rt(rows(totals, periods), 4, 2).series()[np.arange(14, 85, 7)].to_numpy()
    # The first two rows take their growth from their totals here, and from the second row's Rt there.
    assert found[:2] == pytest.approx(expected[:2], rel=0.03)
    assert found[2:] == pytest.approx(expected[2:], rel=0.003)


@pytest.mark.parametrize("interval", [(2.6, 1.3), (5, 2), (12, 4)])
@pytest.mark.parametrize("rt", [0.7, 1.3, 2])
@pytest.mark.parametrize(
    "periods",
    [[7] * 16, [14] * 8, [31, 28, 31, 30], [2, 2, 3] * 16, [1] * 56 + [7] * 8, [7] * 14 + [1] * 14],
    ids=["weeks", "fortnights", "months", "thrice a week", "days then weeks", "weeks then days"],
)
def test_any_periods_give_the_steady_rt_rising_or_falling(interval, rt, periods):
    cases = renewal([rt] * 180, interval)[60:]
    cases *= 1e6 / cases.min()
    found = be.estimate_rt(rows(summed(cases, periods), periods), *interval).series()
    assert found.loc[62:].to_numpy() == pytest.approx(rt, rel=0.005)


@pytest.mark.parametrize("interval", [(2.6, 1.3), (5, 2), (12, 4)])
def test_weeks_agree_with_days_through_a_wave(interval):
    cases = renewal(np.exp(0.6 * np.sin(2 * np.pi * np.arange(112) / 90)), interval)
    weekly = be.estimate_rt(rows(summed(cases, [7] * 16), [7] * 16), *interval, plain=True).series().loc[21:]
    daily = be.estimate_rt(rows(cases, [1] * 112), *interval, plain=True).series()[weekly.index]
    assert weekly.to_numpy() == pytest.approx(daily.to_numpy(), rel=0.03)


@pytest.mark.parametrize("rt", [0.7, 2])
@pytest.mark.parametrize(("period", "missing"), [(7, [5]), (7, [4, 5]), (1, range(40, 50))])
def test_a_gap_does_not_bias_the_rows_after_it(rt, period, missing):
    periods = [period] * (56 // period)
    totals = summed(renewal([rt] * 116, (2.6, 1.3))[60:], periods) * 1e3
    totals[list(missing)] = np.nan
    found = be.estimate_rt(rows(totals, periods), 2.6, 1.3).series()
    assert found.loc[28:].to_numpy() == pytest.approx(rt, rel=0.005)


def test_weekly_intervals_hold_the_truth_as_often_as_they_claim():
    rng, weights, held = np.random.default_rng(0), serial_interval(2.6, 1.3, 30)[:0:-1], []
    for _ in range(20):
        cases = [500] * len(weights)
        for _ in range(7 * 40):
            cases.append(rng.poisson(weights @ cases[-len(weights) :]))
        totals = summed(np.array(cases[len(weights) :]), [7] * 40)
        table = be.estimate_rt(rows(totals, [7] * 40), 2.6, 1.3).table[1:].dropna()
        held += list((table["lower"] < 1) & (table["upper"] > 1))
    assert 0.93 < np.mean(held) < 0.99


def test_a_window_takes_whole_rows():
    short, long, whole = (be.estimate_rt(rows(WEEKLY, [7] * 12), 4, 2, window=days) for days in (3, 10, 14))
    assert short.series().dropna().equals(be.estimate_rt(rows(WEEKLY, [7] * 12), 4, 2).series())
    assert long.series().dropna().equals(whole.series())


def test_the_week_in_which_an_outbreak_opens_has_no_estimate():
    found = be.estimate_rt(rows([0, 0, 40, 80, 160, 320], [7] * 6), 2.6, 1.3).series()
    doubling_weekly = 1 / (serial_interval(2.6, 1.3, 60) @ 2 ** (-np.arange(60) / 7))
    assert found.loc[:21].isna().all()
    assert found.loc[28:].to_numpy() == pytest.approx(doubling_weekly, rel=0.03)


def test_weekly_rows_take_imported_cases_and_an_uncertain_interval():
    table = pd.DataFrame(
        {"date": pd.date_range("2023-01-01", periods=12, freq="7D"), "cases": 7000, "imported": 2800}
    )
    last = be.estimate_rt(table, 5, 2, imported="imported", si_mean_sd=1).table.iloc[-1]
    assert last["mean"] == pytest.approx(0.6, rel=1e-3)
