"""The built-in models at their defaults, on simulated surges and steady growth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.inference.problem import Problem
from bayes_epi.report.answers import fit_answer

CASES = Path(__file__).parents[1] / "series/cases"
QUICK = {"seed": 1, "progress": False, "chains": 2, "tune": 150, "draws": 200, "retry": False}
BOTH = pytest.mark.parametrize("model", ["surveillance", "surveillance_flu"])


def fitted(case, people=1e6, model="surveillance", **options):
    return be.fit(be.load_model(model).set(N=people), CASES / f"{case}.csv", **QUICK, **options)


def codes(fit):
    return {note.code for note in fit.warnings}


def daily(counts):
    return pd.DataFrame({"date": pd.date_range("2030-01-01", periods=len(counts)), "cases": counts})


@pytest.mark.parametrize(
    ("model", "weekly"), [("surveillance", False), ("surveillance", True), ("surveillance_flu", False)]
)
def test_four_days_of_a_surge_are_forecast_to_go_on(model, weekly):
    """The last rows are 30, 70, 160 and 380."""
    fit = fitted("surge_4day", model=model, weekly=weekly)
    assert "the epidemic was growing" in fit_answer(fit)
    ahead = be.forecast(fit, 7, weekly=False, capacity={"cases": 100})
    assert ahead.capacities()["probability"].item() >= 0.8
    assert np.quantile(ahead.samples["cases"][:, 0], 0.975) > 380


def test_a_slower_surge_has_a_next_week_above_its_last():
    fit = fitted("surge_10day")
    assert "the epidemic was growing" in fit_answer(fit)
    next_week = be.forecast(fit, 7).samples["cases"].sum("date")
    assert next_week.median() > pd.read_csv(CASES / "surge_10day.csv")["cases"][-7:].sum()


def test_one_high_last_day_is_read_both_ways():
    fit = fitted("surge_last_day")
    assert fit.observed["cases"][-1] == 260 and "surge_or_backlog" in codes(fit)
    assert "Nobody can yet tell" in fit_answer(fit) and "shrinking" not in fit_answer(fit)
    usual = pd.read_csv(CASES / "surge_last_day.csv")["cases"][-8:-1].mean()
    low, high = np.quantile(be.forecast(fit, 7).samples["cases"][:, -1], [0.25, 0.9])
    assert low < 1.5 * usual and high > 260


def test_a_high_row_is_an_outlier_only_once_later_rows_disagree():
    model = be.load_model("surveillance").set(N=1e6)

    def may_be_an_outlier(later):
        data = be.read_data(daily([20] * 30 + [200] + later), dumps="keep")
        problem = Problem.of(model, data)
        return problem.timeline.days - len(later) not in problem.timeline.unconfirmed["cases"]

    assert may_be_an_outlier([20, 20, 20])
    assert not any(map(may_be_an_outlier, ([], [20], [20, 20], [250, 300, 400])))


@pytest.mark.parametrize("method", ["laplace", "lsq"])
@pytest.mark.parametrize(("last", "is_high"), [([60, 140, 320], True), ([24, 19, 25], False)])
def test_no_model_is_trusted_whose_curve_is_far_below_the_last_rows(method, last, is_high):
    constant = be.Model(
        compartments={"C": 0},
        parameters={"rate": "LogNormal(mu=3, sigma=1)"},
        flows={"arrival": {"to": "C", "rate": "rate"}},
        observations={"cases": {"flow": "arrival", "likelihood": "robust_negative_binomial"}},
    )
    counts = [*np.random.default_rng(1).poisson(20, 60), *last]
    fit = be.fit(constant, daily(counts), method=method, seed=1, progress=False)
    assert ("last_rows_high" in {note.code for note in fit.failures}) == is_high


@pytest.fixture(scope="module")
def steady():
    return fitted("steady_35pct_growth", 10e6)


def test_steady_growth_is_reported_as_it_is(steady):
    growth, estimates = np.log(1.35) / 7, steady.summary()["estimate"]
    assert np.exp(7 * estimates["growth_rate_latest"]) == pytest.approx(1.35, abs=0.03)
    assert estimates["doubling_time_latest"] == pytest.approx(np.log(2) / growth, abs=1.5)
    assert estimates["Rt_latest"] == pytest.approx((1 + 3 * growth) ** 2, abs=0.03)
    assert steady.summary().loc["Rt_latest", "lower"] > 1


def test_the_headline_is_for_a_day_that_reports_have_reached_and_the_rest_is_a_projection(steady):
    # An infection takes 3 days to become infectious, and 4 more to be reported.
    assert 7 <= steady.timeline.days - steady.latest_day <= 14
    day = steady.timeline.labels([steady.latest_day])[0]
    assert steady.numbers["Rt_latest"] == pytest.approx(steady.posterior["Rt"].sel(date=day).to_numpy())
    assert "the epidemic was growing" in fit_answer(steady) and "projected to" in fit_answer(steady)


def test_a_scenario_of_no_change_has_no_response(steady):
    """Only immunity lowers Rt, in proportion to the susceptible who are left."""
    plan = {"show": ["S"], "scenarios": {"no change": {"changes": []}}}
    curves = be.scenarios(steady, plan, 21, paths=400).curves.sel(scenario="no change")
    without_immunity = (curves["Rt"] / curves["S"] * curves["S"].isel(date=0)).median("draw")
    assert float(without_immunity[-1]) == pytest.approx((1 + 3 * np.log(1.35) / 7) ** 2, abs=0.07)


@BOTH
def test_the_response_leaves_the_fitted_days_alone(model):
    table = pd.read_csv(CASES / "steady_35pct_growth.csv")
    problems = [Problem.of(be.load_model(model).set(N=1e7, response=size), table) for size in (0, 30)]
    without, strong = (problem.solver.run().expected()["cases"] for problem in problems)
    np.testing.assert_allclose(without, strong, rtol=1e-9)


def test_the_beds_that_run_out_in_the_readme_get_a_fair_chance():
    assert be.read_data("simulated_icu", end="2020-06-24").series("icu").max() > 3000
    data = be.read_data("simulated_icu", end="2020-05-27")
    fit = be.fit(be.load_model("surveillance").set(N=5e6), data, weekly=True, **QUICK | {"draws": 600})
    assert be.forecast(fit, 28, capacity={"icu": 3000}).capacities()["probability"].item() >= 0.35


def test_days_ahead_counts_from_the_last_row():
    model = be.Model(
        compartments={"C": 0},
        parameters={"rate": "LogNormal(mu=3, sigma=1)"},
        flows={"arrival": {"to": "C", "rate": "rate + 100 * days_ahead"}},
        observations={"cases": {"flow": "arrival"}},
    )
    fit = be.fit(model, daily([20] * 10), method="lsq", progress=False)
    assert be.forecast(fit, 3).samples["cases"].to_numpy()[0] == pytest.approx([120, 220, 320], abs=0.5)


def test_a_computed_parameter_cannot_have_a_value_in_scenarios(sir):
    with pytest.raises(be.InputError, match="in_scenarios replaces a number or a prior"):
        sir.replace(parameters=sir.to_dict()["parameters"] | {"twice": {"value": "2 * 3", "in_scenarios": 0}})
