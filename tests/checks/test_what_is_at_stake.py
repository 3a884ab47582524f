"""What the data leave open is a warning only where a reported number depends on it."""

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be

QUICK = {"seed": 1, "progress": False, "chains": 2, "draws": 400, "retry": False, "starts": 3}


def messages(fit):
    return {note.code: note.message for note in fit.warnings}


def test_a_prior_that_carries_a_harmless_parameter_is_only_a_detail(sir, simulated_cases, tmp_path):
    firm = sir.set(gamma="LogNormal(mu=log(0.2), sigma=0.01)")
    fit = be.fit(firm, simulated_cases(100), method="laplace", **QUICK)
    assert fit.warnings == ()
    assert fit.details["checks"]["not_identified"] == ["gamma"]
    assert "barely moved gamma from its prior" in (fit.save(tmp_path / "run") / "report.html").read_text()


def test_an_assumed_parameter_raises_no_warning_and_changes_no_draw(sir, simulated_cases):
    plain, assumed = (
        be.fit(model, simulated_cases(25), **QUICK) for model in (sir, sir.set({"gamma.assumed": True}))
    )
    assert "gamma" in messages(plain)["not_identified"]
    assert "gamma" in messages(plain)["prior_sensitive"]
    assert "not_identified" not in messages(assumed)
    assert "gamma" not in messages(assumed).get("prior_sensitive", "")
    np.testing.assert_array_equal(plain.posterior["R0"], assumed.posterior["R0"])


def test_an_assumed_prior_can_still_conflict(sir, simulated_cases):
    wrong = sir.set({"gamma": "LogNormal(mu=log(2), sigma=0.2)", "gamma.assumed": True})
    assert (
        "gamma" in messages(be.fit(wrong, simulated_cases(100), method="laplace", **QUICK))["prior_conflict"]
    )


def test_a_product_warns_although_r0_is_well_known():
    school = be.load_model("boarding_school")
    parameters = school.to_dict()["parameters"] | {"k": "LogNormal(mu=0, sigma=0.5)"}
    model = school.replace(parameters=parameters, expressions={"force": "beta * k * I / N"})
    assert "see beta and k only as beta * k." in messages(be.fit(model, **QUICK))["not_identified"]


def test_a_final_size_of_nearly_everyone_is_not_sensitive(sir):
    fast = sir.set(R0="LogNormal(mu=log(14), sigma=0.2)")
    data = be.simulate_data(fast.set(R0=14, gamma=0.1, I0=20, cases_overdispersion=0.05), 6, seed=1)
    fit = be.fit(fast, data, **QUICK)
    assert np.quantile(fit.posterior["final_size"], 0.025) > 0.999
    assert "would change R0" in messages(fit)["prior_sensitive"]
    assert "final size" not in messages(fit)["prior_sensitive"]


def test_a_formula_of_fixed_numbers_is_not_listed_as_an_estimate():
    school = be.load_model("boarding_school")
    more = {"half": "1 / 2", "half_the_school": "N * half", "infectious_days": "1 / gamma"}
    fit = be.fit(school.replace(parameters=school.to_dict()["parameters"] | more), method="lsq", seed=1)
    assert [name for name in more if name in fit.summary().index] == ["infectious_days"]


@pytest.mark.parametrize(("level", "is_total"), [("R", True), ("N - S", True), ("I", False)])
def test_a_level_that_only_gathers_is_a_running_total(sir, level, is_total):
    """For 35 days all three rise on every day, but people leave I."""
    model = sir.replace(observations={"total": {"level": level, "likelihood": "poisson"}})
    course = be.simulate(model.set(R0=2.2, gamma=0.2, I0=200), 35)
    values = {"R": course["R"], "N - S": 1e6 - course["S"], "I": course["I"]}[level].round().to_numpy()
    fit = be.fit(model, pd.DataFrame({"day": range(1, 36), "total": values[1:]}), method="laplace", **QUICK)
    assert ("running_total" in [note.code for note in fit.failures]) == is_total
    assert ('cumulative="total"' in messages(fit).get("running_total", "")) == is_total


def test_noise_that_all_lasts_is_no_conflict_with_the_prior_on_its_share(sir):
    """The errors are a smooth wave, with nothing new on any row."""
    course = be.simulate(sir.set(R0=2.2, gamma=0.2, I0=200), 90)["I"].to_numpy()[1:]
    days = np.arange(1, 91)
    data = pd.DataFrame({"day": days, "ill": course * np.exp(0.3 * np.sin(days / 2))})
    model = sir.replace(
        observations={"ill": {"level": "I", "likelihood": "lognormal", "autocorrelation": True}}
    )
    fit = be.fit(model, data, **QUICK)
    assert fit.details["checks"]["priors"]["ill_lasting_share"]["shift"] > 2.5
    assert "lasting_share" not in messages(fit).get("prior_conflict", "")
