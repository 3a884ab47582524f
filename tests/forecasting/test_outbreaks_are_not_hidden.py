"""Fits and backtests of simulated data with backlogs, skipped weekends and late reports."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.forecasting.origins import prepare_origins
from bayes_epi.inference.problem import Problem

CASES = Path(__file__).parents[1] / "series/cases"
QUICK = {"method": "laplace", "draws": 300, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def model(sir):
    return sir.reporting(["cases"]).replace(start=None)


def surveillance_fit(name, people, weekly=False, **options):
    data = be.read_data(CASES / f"{name}.csv", count="cases=onset", **options)
    return be.fit(be.load_model("surveillance").set(N=people), data, weekly=weekly, **QUICK)


def latest_rt(fit):
    return fit.summary().loc["Rt_latest"]


def test_an_outbreak_week_is_scored_and_each_origin_judges_it_by_what_was_known(model):
    data = be.read_data(CASES / "weekly_outbreak.csv")
    before, during, after = prepare_origins(model, data, "2024-03-18,2024-03-25,2024-04-15", 7, None, True)[0]
    assert before.outcome("cases").tolist() == [240]
    assert during.problem.observed["cases"][-1] == 240
    assert 240 not in after.problem.observed["cases"] and 240 not in after.history("cases").tolist()


def test_a_negative_count_is_no_outcome(model):
    data = be.read_data(CASES / "total_corrected.csv", cumulative="cases")
    (origin,), _ = prepare_origins(model, data, "2024-01-09", 3, False, True)
    np.testing.assert_array_equal(origin.outcome("cases"), [100, np.nan, 100])


def test_a_run_keeps_and_draws_the_row_that_it_set_aside(model, known_fit, tmp_path):
    fit = known_fit(model, be.read_data(CASES / "weekly_outbreak.csv"))
    fit.data.save(tmp_path / "data.csv")
    assert pd.read_csv(tmp_path / "data.csv")["value"].sum() == 517
    assert fit.rows[0].last.tolist() == [7 * week for week in range(1, 21) if week != 13]
    assert any(list(line.get_ydata()) == [240] for line in be.plot(fit, "cases").lines)


def test_a_fit_takes_monday_as_three_days(model):
    problem = Problem.of(model, be.read_data(CASES / "monday_includes_weekend.csv"))
    (rows,) = problem.rows
    assert (problem.observed["cases"] / (rows.last - rows.first + 1) == 100).all()


def test_a_growing_list_by_onset_is_not_called_shrinking():
    assert latest_rt(surveillance_fit("late_reports_linelist", 5e6, weekly=True))["estimate"] > 1


def test_a_mistyped_onset_leaves_a_flat_epidemic_flat():
    mistyped, control = (
        latest_rt(surveillance_fit(name, 1e6, as_of="reported"))
        for name in ("onset_after_report", "onset_after_report_control")
    )
    assert mistyped["lower"] < 1 < mistyped["upper"]
    assert mistyped["estimate"] == pytest.approx(control["estimate"], abs=0.1)


def test_the_nowcast_holds_the_truth_when_reporting_speeds_up():
    fit = surveillance_fit("reporting_speeds_up", 5e6, as_of="reported", end="2030-01-28")
    sums = fit.nowcast().seven_day_sums.set_index(["date", "quantile"])["value"]["2030-01-27"]
    assert sums[0.025] <= 56 <= sums[0.975]
