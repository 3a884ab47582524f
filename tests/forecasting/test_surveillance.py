"""The built-in model, on an epidemic simulated by a renewal equation that shares no code with it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_epi as be
from bayes_epi.inference.problem import Problem
from bayes_epi.model import parse_model

DAYS, RT = 98, 1.2
QUICK = {"seed": 1, "progress": False, "chains": 2, "tune": 100, "draws": 150, "starts": 2, "retry": False}


@pytest.fixture(scope="module")
def table():
    """Rt is 1.2 throughout, with a gamma generation time of mean 6 days."""
    lags, rng = np.arange(1, 41), np.random.default_rng(1)
    generation = np.diff(stats.gamma.cdf(np.r_[0, lags + 0.5], 2, scale=3))
    infections = list(np.full(80, 100.0))
    for _ in range(DAYS):
        infections.append(RT * np.dot(generation, infections[:-41:-1]))

    def reported(share, weights):
        return rng.poisson(share * np.convolve(infections, np.r_[0, weights])[80 : 80 + DAYS])

    columns = {
        "cases": reported(0.4, stats.gamma.pdf(lags, 5, scale=1.4)),
        "deaths": reported(0.01, stats.gamma.pdf(lags, 6, scale=3.5)),
        "admissions": reported(0.03, stats.gamma.pdf(lags, 5, scale=2)),
        "icu": reported(0.01, np.exp(-lags / 10)),
        "ventilator": reported(0.005, np.exp(-lags / 10)),
    }
    return pd.DataFrame(columns, pd.date_range("2021-01-03", periods=DAYS, name="date"))


@pytest.fixture(scope="module")
def model():
    return be.load_model("surveillance").set(N=5e7)


def test_it_estimates_rt_through_a_dump_and_a_gap(model, table):
    weeks = table[["cases", "deaths"]].resample("W-SAT").sum().astype(float)
    spoilt = weeks[:-2].copy()
    spoilt.iloc[-5, 1] *= 4
    spoilt.iloc[-3, 0] = np.nan
    fit = be.fit(model, spoilt.reset_index(), **QUICK)
    assert "R0" not in fit.summary().index
    assert "ascertainment" in fit.details["checks"]["not_identified"]
    assert "not_identified" not in [note.code for note in fit.warnings]
    rt = fit.posterior["Rt"][..., -35:-14].mean("date")
    assert float(rt.median()) == pytest.approx(RT, abs=0.04)
    bands = (
        be.forecast(fit, 14).quantiles().pivot(index=["stream", "date"], columns="quantile", values="value")
    )
    truth = weeks[-2:].unstack()
    assert (bands[0.025] < truth).all() and (truth < bands[0.975]).all()
    widths = (bands[0.975] / bands[0.025])["cases"]
    assert widths.iloc[1] > 1.3 * widths.iloc[0]
    held = be.scenarios(fit, {"scenarios": {"held": {"changes": [{"Rt": 0.7}]}}}, 7, paths=100)
    assert held.curves["Rt"].sel(scenario="held").to_numpy() == pytest.approx(0.7)


@pytest.mark.parametrize("stream", ["cases", "deaths", "admissions", "icu", "ventilator"])
def test_one_stream_brings_only_its_own_severity(model, table, stream):
    ratios = {"deaths": "fatality", "admissions": "admission_ratio"}
    ratios |= {"icu": "icu_ratio", "ventilator": "ventilator_ratio"}
    problem = Problem.of(model, table[[stream]].reset_index())
    assert set(problem.priors) & set(ratios.values()) == {ratios.get(stream)} - {None}
    assert len(problem.observed[stream]) == 56


@pytest.mark.parametrize(("name", "stage"), [("surveillance", 3), ("surveillance_flu", 1.5)])
def test_growth_and_rt_obey_the_euler_lotka_equation(name, stage):
    course = be.simulate(be.load_model(name).set(N=1e12, incidence=1, growth=0.1), 40)
    assert np.log(course["onset"][40] / course["onset"][39]) == pytest.approx(0.1, rel=1e-4)
    assert course["Rt"][40] == pytest.approx((1 + 0.1 * stage) ** 2, rel=1e-4)
    assert course.loc[40, ["S", "E", "I", "Early", "Late", "R"]].sum() == pytest.approx(1e12, rel=1e-12)


def released_model(name):
    released = json.loads((Path(__file__).parents[1] / "fixtures/format_1/densities.json").read_text("utf-8"))
    return parse_model(released[name]["model"], name)


@pytest.mark.parametrize("name", ["surveillance", "surveillance_flu"])
def test_every_released_parameter_and_stream_is_still_there(name):
    then, now = released_model(name).definition, be.load_model(name).definition
    assert then.parameters.keys() <= now.parameters.keys()
    assert then.observations.keys() <= now.observations.keys()


def test_data_without_shares_or_wastewater_get_a_model_without_them(model, table):
    problem = Problem.of(model, table.reset_index())
    assert list(problem.model.observations) == list(table)
    assert {"negative_tests", "wastewater_ratio"}.isdisjoint(problem.model.names)


def test_a_ratio_drifts_only_beside_another_stream(model, table):
    alone, both = (Problem.of(model, table[names].reset_index()) for names in (["icu"], ["cases", "icu"]))
    assert "icu_ratio_walk" in both.priors and "icu_ratio_walk" not in alone.priors


def test_a_steep_fall_is_forecast_to_go_on():
    """Simulated weekly cases, which double for four weeks and then fall by 65% a week."""
    cases = np.round(1e4 * np.cumprod([1, 1.85, 1.85, 1.85, 1.85, 0.68, 0.35, 0.35]))
    table = pd.DataFrame({"date": pd.date_range("2021-01-09", periods=8, freq="7D"), "cases": cases})
    fit = be.fit(be.load_model("surveillance").set(N=1e7), table, **QUICK)
    low, median = np.quantile(be.forecast(fit, 28).samples["cases"], [0.025, 0.5], axis=0)
    assert (low < cases[-1] * 0.35 ** np.arange(1, 5)).all()
    assert (median[1:] < 0.75 * median[:-1]).all()


def test_a_steady_epidemic_gives_the_positivity_prevalence_and_wastewater_worked_out_by_hand():
    """Each day 1 in a million becomes a case, and as many again are infected and not reported."""
    steady = {"incidence": 1e6, "ascertainment": 0.5, "drift": 0, "response": 0, "N": 1e12}
    model = be.load_model("surveillance").set(steady, negative_tests=9e-6, wastewater_ratio=2e11, lead=0)
    columns = {"tests_positive": 1, "tests_total": 500, "survey_positive": 1, "survey_tested": 4e5}
    problem = Problem.of(model, pd.DataFrame({"day": [1, 2], "wastewater": 1.0, **columns}))
    found = {name: values[0, -1] for name, values in problem.solver.run().expected().items()}
    assert found == pytest.approx({"tests_positive": 50, "survey_positive": 8, "wastewater": 2e5}, rel=1e-3)
