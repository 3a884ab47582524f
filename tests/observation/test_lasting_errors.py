"""Errors that last, against multivariate normals, a filter on a grid, and the moments of an AR(1) process."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import bayes_epi as be
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.problem import Problem
from bayes_epi.observation.lasting_errors import with_lasting_errors
from bayes_epi.observation.likelihoods import LIKELIHOODS

INTERPRETED = pytensor.compile.mode.Mode("py", "fast_compile")
DAYS = np.array([1.0, 2, 3, 7, 14, 15])
EXPECTED, Y = np.array([10.0, 14, 20, 45, 90, 80]), np.array([13.0, 20, 24, 41, 60, 63])
NOISE = {
    "negative_binomial": {"overdispersion": 0.09},
    "robust_negative_binomial": {"overdispersion": 0.09, "outliers": 0.02},
    "normal": {"sigma": 6.0},
    "lognormal": {"sigma": 0.3},
    "student_t": {"sigma": 6.0, "nu": 5.0},
}


def lasting(name):
    return with_lasting_errors(LIKELIHOODS[name])


def log_density(name, y, expected, autocorrelation, share, days=DAYS, noise=None):
    noise = (noise or NOISE[name]).values()
    return lasting(name).log_density(y, expected, *noise, autocorrelation, share, days).sum(axis=-1)


def correlations(autocorrelation, share):
    return share * autocorrelation ** np.abs(DAYS[:, None] - DAYS) + (1 - share) * np.eye(len(DAYS))


@pytest.mark.parametrize("share", [1.0, 0.4, 0.0])
def test_normal_and_lognormal_errors_are_a_multivariate_normal_across_gaps(share):
    normal = stats.multivariate_normal(EXPECTED, 36 * correlations(0.85, share))
    assert log_density("normal", Y, EXPECTED, 0.85, share) == pytest.approx(normal.logpdf(Y))
    of_logs = stats.multivariate_normal(np.log(EXPECTED), 0.09 * correlations(0.85, share))
    exact = of_logs.logpdf(np.log(Y)) - np.log(Y).sum()
    assert log_density("lognormal", Y, EXPECTED, 0.85, share) == pytest.approx(exact)
    nearly_normal = log_density("student_t", Y, EXPECTED, 0.85, share, noise={"sigma": 6, "nu": 1e8})
    assert nearly_normal == pytest.approx(normal.logpdf(Y), rel=1e-5)


@pytest.mark.parametrize("name", NOISE)
@pytest.mark.parametrize(("autocorrelation", "share"), [(0.0, 0.7), (0.9, 0.0)])
def test_with_nothing_that_lasts_it_is_the_plain_likelihood(name, autocorrelation, share):
    plain = LIKELIHOODS[name].log_density(Y, EXPECTED, *NOISE[name].values()).sum()
    assert log_density(name, Y, EXPECTED, autocorrelation, share) == pytest.approx(plain, rel=1e-5)


def test_counts_are_close_to_a_poisson_with_a_hidden_log_normal_error():
    """That model's likelihood, by a filter on a fine grid. Independent rows are 2 lower."""
    grid, sd = np.linspace(-6, 6, 1201), np.sqrt(np.log(1.09))
    belief, exact = stats.norm.pdf(grid) * 0.01, 0.0
    for gap, y, expected in zip(np.diff(DAYS, prepend=-1e3), Y, EXPECTED, strict=True):
        kept = 0.85**gap
        belief = stats.norm.pdf(grid[:, None], kept * grid, np.sqrt(1 - kept**2)) @ belief * 0.01
        belief *= stats.poisson.pmf(y, expected * np.exp(sd * grid - sd**2 / 2))
        exact, belief = exact + np.log(belief.sum()), belief / belief.sum()
    assert log_density("negative_binomial", Y, EXPECTED, 0.85, 1.0) == pytest.approx(exact, abs=0.1)
    assert log_density("negative_binomial", Y, EXPECTED, 0.0, 1.0) < exact - 0.5


def test_the_probabilities_of_all_counts_add_up_to_one():
    every = np.array(list(itertools.product(range(45), repeat=3)), float)
    found = log_density("negative_binomial", every, np.tile([2.0, 3, 1], (len(every), 1)), 0.8, 0.7, DAYS[:3])
    assert special.logsumexp(found) == pytest.approx(0, abs=1e-8)


def test_drawn_counts_keep_their_mean_and_variance_and_have_the_correlation():
    expected = np.full((40_000, len(DAYS)), 1e4)
    draws = lasting("negative_binomial").draw(np.random.default_rng(0), expected, 0.04, 0.85, 0.75, DAYS)
    np.testing.assert_allclose(draws.mean(axis=0), 1e4, rtol=0.005)
    np.testing.assert_allclose(draws.var(axis=0), 1e4 + 0.04 * 1e8, rtol=0.05)
    np.testing.assert_allclose(np.corrcoef(draws.T), correlations(0.85, 0.75), atol=0.02)


@pytest.mark.parametrize(("name", "wild"), [("robust_negative_binomial", 9000), ("student_t", 9000)])
def test_one_wild_row_does_not_drag_the_next(name, wild):
    y, flat = np.array([100.0, wild, 100]), np.full(3, 100.0)
    expected, *_ = lasting(name).given_earlier_rows(y, flat, *NOISE[name].values(), 0.9, 1.0, DAYS[:3])
    assert expected[2] == pytest.approx(100, rel=0.05)


def model_and_data(names):
    """Two streams for each likelihood, so that one must not carry its errors into the next."""
    shared = {"level": "level + t", "autocorrelation": "rho", "lasting_share": "share"}
    observations = {
        f"{name}_{copy}": {
            **shared,
            "likelihood": name,
            **{k: f"{v} * scale" for k, v in NOISE[name].items()},
        }
        for name in names
        for copy in "ab"
    }
    model = be.load_model("boarding_school").to_dict() | {"observations": observations, "start": 0}
    model["parameters"] |= {"beta": 1, "gamma": 1, "level": "Normal(30, 1)", "scale": "Normal(1, 1)"}
    model["parameters"] |= {"rho": "Normal(0.85, 1)", "share": "Normal(0.6, 1)"}
    return be.Model(**model), pd.DataFrame({"day": DAYS.astype(int), **dict.fromkeys(observations, Y)})


def test_the_compiled_density_and_its_gradient_are_right_for_every_likelihood():
    density, point = Density(Problem.of(*model_and_data(NOISE))), np.array([30, 1, 0.85, 0.6])
    rows = sum(log_density(name, Y, 30 + DAYS, 0.85, 0.6) for name in NOISE)
    assert density(point)[0] == pytest.approx(4 * stats.norm.logpdf(0) + 2 * rows, rel=1e-9)
    slopes = [(density(point + h)[0] - density(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-5)


def test_to_pymc_has_the_same_density_and_can_be_drawn_from():
    plain = be.to_pymc(*model_and_data(["normal"]))
    point = {"level": 30.0, "scale": 1.0, "rho": 0.85, "share": 0.6}
    exact = 2 * stats.multivariate_normal(30 + DAYS, 36 * correlations(0.85, 0.6)).logpdf(Y)
    assert plain.compile_logp(mode=INTERPRETED)(point) == pytest.approx(exact + 4 * stats.norm.logpdf(0))
    drawn = pm.draw(pm.do(plain, point)["normal_a"], 400, mode=INTERPRETED, random_seed=1)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(0.85 * 0.6, abs=0.12)
    assert pickle.loads(pickle.dumps(lasting("normal"))).name == "normal with autocorrelation"


def test_true_estimates_both_numbers_and_a_number_lets_all_the_noise_last():
    sir = be.load_model("sir")
    both = sir.set({"cases.autocorrelation": True})
    assert both.priors.keys() - sir.priors.keys() == {"cases_autocorrelation", "cases_lasting_share"}
    fixed = sir.set({"cases.autocorrelation": 0.85})
    assert fixed.priors == sir.priors and fixed.variables["cases_lasting_share"].value == 1
    assert sir.set({"cases.autocorrelation": 0}) == sir.set({"cases.autocorrelation": False})
    assert all(be.Model(**model.to_dict()) == model != sir for model in (both, fixed))
    assert "errors that last" in be.describe(both, formula=False)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cases.autocorrelation": 1}, "never changes"),
        ({"cases.autocorrelation": -0.2}, "between 0 and 1"),
        ({"cases.autocorrelation": "Normal(0.5, 1)"}, "between 0 and 1"),
        ({"cases.lasting_share": 0.5}, "needs autocorrelation"),
        ({"cases.likelihood": "poisson", "cases.autocorrelation": True}, "use one of: .*negative_binomial"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(be.InputError, match=message):
        be.load_model("sir").set(settings)
