"""With `autocorrelation` unset, a fit lets errors last when its residuals call for it. All data here are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayes_epi as be
from bayes_epi.inference.lasting_errors.evidence import log_marginal_likelihoods

CASE = str(Path(__file__).parent / "cases/simulated_lasting_errors.csv")
QUICK = {"method": "laplace", "draws": 200, "starts": 3, "seed": 1, "progress": False}
OFF = {"cases.autocorrelation": False}


@pytest.fixture(scope="module")
def sir():
    return be.load_model("sir").set(N=1e6, gamma=0.2)


@pytest.fixture(scope="module")
def case_fit(sir):
    return be.fit(sir, CASE, seed=1, progress=False)


def codes(result):
    return [note.code for note in result.warnings]


def lasts(fit, stream="cases"):
    return fit.model.observation(stream).autocorrelation is True


def daily(**columns):
    table = pd.DataFrame(columns)
    return table.assign(date=pd.date_range("2021-01-04", periods=len(table)))


def growing(rng, correlation, days=60):
    """Counts that grow by 5% a day, with log errors of sd 0.25."""
    errors = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=days + 50))
    return rng.poisson(40 * np.exp(0.05 * np.arange(days) + 0.25 * errors[50:]))


def test_the_filter_gives_the_likelihood_of_the_full_covariance():
    rng = np.random.default_rng(1)
    days = np.array([1, 2, 3, 7, 8, 15, 16, 17, 30])
    scores = rng.normal(size=9)
    slopes = rng.normal(size=(9, 2))
    correlations, shares = np.array([0, 0.6, 0.95]), np.array([0, 0.9, 0.4])
    expected = []
    for correlation, share in zip(correlations, shares, strict=True):
        errors = share * correlation ** np.abs(days[:, None] - days) + (1 - share) * np.eye(9)
        covariance = errors + slopes @ slopes.T
        # The size of the noise is summed out by brute force, under a prior that is flat in its logarithm.
        sizes = np.geomspace(1e-3, 1e3, 400)
        densities = [stats.multivariate_normal.pdf(scores, cov=size * covariance) for size in sizes]
        expected.append(np.log(np.sum(densities)))
    computed = log_marginal_likelihoods(days, scores, slopes, correlations, shares, spare_rows=9)
    np.testing.assert_allclose(computed - computed[0], np.subtract(expected, expected[0]), atol=1e-6)


def test_a_month_of_lasting_errors_widens_the_interval_and_says_so(sir, case_fit):
    """Least squares on the logarithms gives the slope's error if rows are independent, and R0 is 1 + slope / gamma."""
    independent = be.fit(sir.set(OFF), CASE, seed=1, progress=False)
    logs = np.log(pd.read_csv(CASE)["cases"])
    naive_sd = stats.linregress(np.arange(len(logs)), logs).stderr / 0.2
    assert independent.summary().loc["R0", "sd"] == pytest.approx(naive_sd, rel=0.3)
    assert case_fit.summary().loc["R0", "sd"] > 1.8 * naive_sd
    assert case_fit.trusted and "lasting_errors" in codes(case_fit)
    assert "lasting_errors" not in codes(independent) and not lasts(independent)


def test_the_draws_are_those_of_a_model_that_asks_for_it(sir):
    model = sir.replace(observations={"cases": {"flow": "infection"}, "removed": {"flow": "recovery"}})
    rng = np.random.default_rng(1)
    data = daily(cases=growing(rng, 0.9), removed=rng.poisson(32 * np.exp(0.05 * np.arange(60))))
    decided = be.fit(model, data, **QUICK)
    asked = be.fit(model.set({"cases.autocorrelation": True}), data, **QUICK)
    assert decided.model == asked.model and not lasts(decided, "removed")
    np.testing.assert_array_equal(decided.posterior["R0"], asked.posterior["R0"])


def test_the_saved_run_carries_the_last_error_into_its_forecast(case_fit, tmp_path):
    """The last row, 339, is far below the curve."""
    reopened = be.load_fit(case_fit.save(tmp_path / "run"))
    assert lasts(reopened)
    curve_today = float(reopened.trace["expected"]["cases"][..., -1].median())
    tomorrow = be.forecast(reopened, days=1, seed=1).samples["cases"]
    assert float(tomorrow.median()) < curve_today


def test_false_differs_from_unset_and_survives_saving(sir, tmp_path):
    (tmp_path / "off.toml").write_text(sir.set(OFF).to_toml())
    reread = be.load_model(str(tmp_path / "off.toml"))
    assert reread.observation("cases").autocorrelation is False
    assert sir.observation("cases").autocorrelation is None and reread != sir


def test_independent_errors_are_mostly_left_alone(sir):
    rng = np.random.default_rng(1)
    tables = [daily(cases=growing(rng, 0)) for _ in range(10)]
    fits = [be.fit(sir, table, **QUICK) for table in tables]
    left = [(fit, table) for fit, table in zip(fits, tables, strict=True) if not lasts(fit)]
    assert len(left) >= 8
    fit, table = left[0]
    np.testing.assert_array_equal(fit.posterior["R0"], be.fit(sir.set(OFF), table, **QUICK).posterior["R0"])


def test_weekly_rows_can_call_for_it(sir):
    rng = np.random.default_rng(1)
    days = np.arange(140)
    cases = rng.poisson(100 * np.exp(0.01 * days + 0.15 * np.sin(days / 8)))
    assert lasts(be.fit(sir, daily(cases=cases), weekly=True, **QUICK))


@pytest.mark.parametrize("weekly", [False, True])
@pytest.mark.parametrize("between_waves", [3, 100, 250])
def test_three_waves_under_constant_rates_stay_a_poor_fit(between_waves, weekly):
    days = np.arange(182)
    peaks = {30: 300, 90: 500, 150: 400}
    mean = between_waves + sum(top * np.exp(-(((days - day) / 15) ** 2)) for day, top in peaks.items())
    data = daily(cases=np.random.default_rng(1).poisson(mean))
    fit = be.fit(
        be.load_model("sir").set(N=1e6), data, weekly=weekly, **QUICK | {"method": "nuts", "chains": 2}
    )
    (message,) = [note.message for note in fit.failures if note.code == "poor_fit"]
    assert not lasts(fit) and "autocorrelation" not in message


def test_a_surge_in_the_last_rows_is_not_put_down_to_errors(sir):
    rng = np.random.default_rng(1)
    days = np.arange(80)
    cases = rng.poisson(2000 * np.exp(-0.03 * days + 0.1 * np.sin(days / 3)))
    assert lasts(be.fit(sir, daily(cases=cases), **QUICK))
    cases[-4:] = cases[-4:] * np.array([1.3, 1.7, 2.2, 2.9])
    assert not lasts(be.fit(sir, daily(cases=cases), **QUICK))


def test_a_walk_keeps_the_swings_for_itself(sir):
    assert not lasts(be.fit(sir.set({"beta.random_walk": {"every": 14, "sd": 0.01}}), CASE, **QUICK))


@pytest.mark.parametrize(
    ("changes", "method"), [({}, "lsq"), ({"cases.likelihood": "poisson"}, "laplace")], ids=["lsq", "poisson"]
)
def test_what_cannot_have_lasting_errors_is_fitted_as_written(sir, changes, method):
    assert not lasts(be.fit(sir.set(changes), CASE, method=method, starts=3, seed=1, progress=False))


def test_a_backtest_decides_at_each_origin(sir):
    data = daily(cases=growing(np.random.default_rng(1), 0.9))
    results = [
        be.backtest(model, data, "2021-02-15,2021-02-22", 3, least_squares=False, **QUICK)
        for model in (sir, sir.set({"cases.autocorrelation": True}))
    ]
    assert codes(results[0]).count("lasting_errors") == 1
    pd.testing.assert_frame_equal(results[0].quantiles, results[1].quantiles)


def test_maximum_likelihood_gets_the_same_errors(sir):
    default, off = (
        be.compare(model, CASE, methods=["ml"], bootstrap=0, seed=1) for model in (sir, sir.set(OFF))
    )
    widths = [
        each.table.query("name == 'R0' and interval == 'profile'").eval("upper - lower").item()
        for each in (default, off)
    ]
    assert widths[0] > 1.5 * widths[1] and "lasting_errors" in codes(default)


def test_a_joint_fit_decides_for_its_regions_together(sir):
    rng = np.random.default_rng(1)
    towns = {name: be.read_data(daily(cases=growing(rng, 0.9))) for name in ("a", "b", "c")}
    batch = be.fit_groups(sir, towns, pool=["R0"], workers=1, **QUICK)
    assert all(lasts(batch[name]) and "lasting_errors" in codes(batch[name]) for name in towns)
