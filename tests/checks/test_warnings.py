import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_epi as be
from bayes_epi.checks.assessment import assess
from bayes_epi.checks.prior_influence import power_sensitivity
from bayes_epi.checks.residuals import check_stream
from bayes_epi.checks.slopes import Slopes
from bayes_epi.inference.laplace.approximation import importance_check
from bayes_epi.keywords import worded_as_flags
from bayes_epi.model import Prior

QUICK = {"seed": 1, "progress": False, "chains": 2, "draws": 400, "retry": False, "starts": 3}


def messages(fit):
    return {note.code: note.message for note in fit.warnings}


def two_waves():
    t = np.arange(1, 141)
    mean = 3 + 300 * np.exp(-(((t - 35) / 12) ** 2)) + 500 * np.exp(-(((t - 105) / 12) ** 2))
    cases = np.random.default_rng(1).poisson(mean)
    return pd.DataFrame({"date": pd.date_range("2021-01-01", periods=len(t)), "cases": cases})


def test_a_sound_fit_has_no_warnings(school_fit):
    assert school_fit.trusted
    assert school_fit.warnings == ()


def test_a_whole_simulated_wave_is_trusted(sir, simulated_cases):
    fit = be.fit(sir, simulated_cases(100), seed=1, progress=False, chains=2)
    assert fit.warnings == ()


@pytest.mark.parametrize("method", ["laplace", "lsq"])
def test_constant_rates_on_two_waves_are_a_poor_fit(sir, method):
    options = {"seed": 1, "progress": False, "starts": 3} if method == "lsq" else QUICK
    fit = be.fit(sir, two_waves(), method=method, **options)
    assert "poor_fit" in [note.code for note in fit.failures]
    assert "random_walk" in messages(fit)["poor_fit"]


def test_warnings_reach_the_terminal_the_record_and_the_report(command, tmp_path):
    two_waves().to_csv(tmp_path / "waves.csv", index=False)
    run = tmp_path / "run"
    arguments = ["--set", "N=1e6", "--method", "lsq", "--starts", 3, "--out", run, "--strict", "--seed", 1]
    status, _, error = command("fit", "sir", tmp_path / "waves.csv", *arguments)
    record = json.loads((run / "run.json").read_text())
    assert status == 3
    assert "warning (poor_fit): The model does not describe cases" in error
    assert (record["trusted"], record["warnings"][0]["code"]) == (False, "poor_fit")
    assert "poor_fit" in (run / "report.html").read_text().split("<h2>")[0]
    reopened = be.load_fit(run)
    with worded_as_flags():
        assert assess(reopened).warnings == reopened.warnings


def test_early_growth_leaves_r0_to_the_priors(sir, simulated_cases):
    found = messages(be.fit(sir, simulated_cases(25), **QUICK))
    assert "R0 and gamma only in combination" in found["not_identified"]
    assert "R0, the herd-immunity threshold" in found["prior_sensitive"]
    assert "gamma" in found["prior_sensitive"]


def test_a_firm_wrong_prior_is_a_conflict(sir, simulated_cases):
    wrong = sir.set(R0="LogNormal(mu=log(1.3), sigma=0.05)")
    fit = be.fit(wrong, simulated_cases(100), method="laplace", **QUICK)
    assert "prior on R0" in messages(fit)["prior_conflict"]
    assert "above a prior of 1.18 to 1.43" in messages(fit)["prior_conflict"]


def test_less_noise_than_expected_is_no_conflict(sir):
    data = be.simulate_data(
        sir.set({"R0": 2.2, "gamma": 0.2, "I0": 20, "cases.likelihood": "poisson"}), 100, 1
    )
    fit = be.fit(sir, data, **QUICK)
    assert fit.details["checks"]["priors"]["cases_overdispersion"]["shift"] < -3
    assert "prior_conflict" not in messages(fit)


@pytest.mark.parametrize(("lower", "upper", "conflict"), [(0, 5000, False), (0.1, 1.2, True)])
def test_a_flat_prior_conflicts_only_when_the_posterior_presses_on_its_limit(lower, upper, conflict):
    flat = f"TruncatedNormal(mu=0, sigma=1e4, lower={lower}, upper={upper})"
    beta = {"prior": flat, "value": 1.1}
    model = be.load_model("boarding_school").set(beta=beta, gamma=0.45, in_bed_overdispersion=0.001)
    assert ("prior_conflict" in messages(be.fit(model, **QUICK))) == conflict


def test_a_product_is_named():
    school = be.load_model("boarding_school")
    parameters = school.to_dict()["parameters"] | {"xi": {"bounds": [0.1, 1]}}
    model = school.replace(parameters=parameters, expressions={"force": "beta * xi * I / N"})
    found = messages(be.fit(model, method="lsq", seed=1))
    assert "see beta and xi only as beta * xi." in found["not_identified"]
    assert "R0" not in found["not_identified"]
    assert "multimodal" not in found


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (lambda a, b, c, t: np.exp(-a * c * t) + b * c * t, ["a * c", "b * c"]),
        (lambda a, b, c, t: np.exp(-a / b * t) + c * t, ["a / b"]),
        (lambda a, b, c, t: np.exp(-(a + b) * t) + c * t, ["a + b"]),
        (lambda a, b, c, t: np.exp(-a * b * c * t), ["a * c * b"]),
        (lambda a, b, c, t: np.exp(-a * t) + b * t + c, []),
    ],
)
def test_combinations_are_read_from_the_slopes(formula, expected):
    values, t = np.array([0.3, 0.7, 1.9]), np.linspace(0, 3, 20)
    slopes = np.column_stack([formula(*(values * (1 + 1e-20j * e)), t).imag * 1e20 for e in np.eye(3)])
    tangles = Slopes(list("abc"), values, values, slopes, np.zeros(3), 1.0, 0.1).tangles()
    assert [formula for tangle in tangles for formula in tangle.formulas] == expected


def test_a_rival_mode_counts_only_if_it_is_nearly_as_high(school_fit):
    best = school_fit.details["modes"][0]

    def with_rival(deficit):
        rival = {"logp": best["logp"] - deficit, "values": best["values"] | {"beta": 4.0}}
        return messages(assess(replace(school_fit, details={**school_fit.details, "modes": [best, rival]})))

    assert "beta = 4 (not 1.7" in with_rival(1.0)["multimodal"]
    assert with_rival(20.0) == {}


def test_chains_in_different_modes(school_fit):
    trace = school_fit.trace.copy(deep=True)
    trace["inputs"]["beta"].data[0] += 1
    assert "medians of beta" in messages(assess(replace(school_fit, trace=trace)))["multimodal"]


@pytest.mark.parametrize("method", ["lsq", "laplace"])
def test_two_exact_answers_are_found(method):
    """With beta written as a square, each answer has a mirror image."""
    school = be.load_model("boarding_school")
    model = school.set(beta="TruncatedNormal(mu=2, sigma=1, lower=0)", force="(beta - 2)**2 * I / N")
    size = {} if method == "lsq" else {"chains": 1}
    fit = be.fit(model, method=method, seed=1, starts=16, **size)
    assert "beta = " in messages(fit)["multimodal"]
    assert "multimodal" in [note.code for note in fit.failures]


def stream_check(observed, mean, rng):
    return check_stream(np.arange(len(mean)), observed, mean, rng.poisson(mean, (400, len(mean))), rng)


def test_sound_counts_raise_no_alarm_even_when_most_are_zero():
    rng, mean = np.random.default_rng(0), 50 * np.exp(-np.arange(120) / 8)
    checks = [stream_check(rng.poisson(mean), mean, rng) for _ in range(100)]
    assert not any(check.is_poor for check in checks)
    assert np.mean([check.pattern_p < 0.05 for check in checks]) <= 0.1


def test_too_little_noise_and_a_weekly_rhythm_are_told_apart():
    rng, mean = np.random.default_rng(0), np.full(140, 100.0)
    noisy = stream_check(rng.negative_binomial(5, 5 / 105, 140), mean, rng)
    assert (noisy.is_poor, noisy.is_patterned, noisy.by_weekday) == (True, False, False)
    weekly = stream_check(rng.poisson(mean * np.resize([1.06] * 5 + [0.85] * 2, 140)), mean, rng)
    assert (weekly.is_poor, weekly.by_weekday) == (False, True)


def test_sensitivity_goes_to_whichever_of_prior_and_likelihood_is_the_sharper():
    """Normal posteriors, of which the prior supplies 1% or 99% of the precision."""
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    slight, strong = (power_sensitivity(draws, -0.5 * share * draws**2) for share in (0.01, 0.99))
    assert strong > 0.05
    assert slight / strong == pytest.approx(1 / 99, rel=0.05)


def test_normal_scores_agree_with_scipy():
    values = np.array([0.01, 0.5, 3.0, 12.0])
    expected = stats.norm.ppf(stats.gamma.cdf(values, 2, scale=1 / 1.5))
    assert Prior("Gamma", {"alpha": 2, "beta": 1.5}).normal_score(values) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("sd", "heavy"), [(0.8, False), (4.0, True)])
def test_importance_weights_have_a_heavy_tail_when_the_posterior_is_wider(sd, heavy):
    """From a standard normal to one with this sd, the weights have k = 1 - 1 / sd²."""
    points = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    pareto_k, efficiency = importance_check(0.5 * points**2 * (1 - sd**-2))
    assert (pareto_k > 0.7) == heavy
    if not heavy:
        assert efficiency == pytest.approx(sd * (2 - sd**2) ** 0.5, rel=0.01)
