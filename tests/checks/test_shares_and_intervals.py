"""Shares, censored rows, false zeros and derived quantities in least squares, the checks, comparisons and plots."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import bayes_epi as be
from bayes_epi.checks.assessment import assess
from bayes_epi.checks.calibration import simulate_problem
from bayes_epi.checks.model_comparison import compare_fits
from bayes_epi.checks.residuals import check_stream
from bayes_epi.inference.frequentist.log_likelihoods import SquaresSurface
from bayes_epi.inference.least_squares.objective import LeastSquares
from bayes_epi.inference.problem import Problem

LAPLACE = {"method": "laplace", "draws": 200, "starts": 2, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def data(agency_table):
    return be.Data.from_table(agency_table)


@pytest.fixture(scope="module")
def variants_fit(variants):
    return be.fit(variants, be.simulate_data(variants, 42, seed=1, period=7), **LAPLACE)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def codes(result):
    return [note.code for note in result.warnings]


def test_least_squares_weights_shares_by_trials_and_measures_from_intervals(agencies, data):
    problem = Problem.of(agencies.set(beta={"prior": "Uniform(0.1, 1)", "value": 0.33}), data)
    task = LeastSquares(problem, "none")
    point, ends = task.point_of(task.free.defaults), np.cumsum([len(rows) for rows in problem.rows])
    found = dict(zip(problem.observed, np.split(task.residuals(point), ends), strict=False))
    infected = be.simulate(problem.model, 56)["I"].to_numpy()[1:]
    tested, copies = data.series("tested").to_numpy(), data.series("copies").to_numpy()
    misses = infected / 1e5 - data.series("positive").to_numpy() / tested
    np.testing.assert_allclose(found["positive"], misses * np.sqrt(tested / tested.mean()), atol=1e-6)
    is_censored = copies < 400
    assert 0 < np.sum(infected[is_censored] < 400) < is_censored.sum()
    np.testing.assert_allclose(
        found["copies"], np.where(is_censored, np.maximum(infected - 400, 0), infected - copies), atol=0.01
    )
    steps = 1e-6 * np.eye(len(point))
    slopes = [(task.residuals(point + step) - task.residuals(point - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(task.jacobian(point), np.transpose(slopes), rtol=1e-3, atol=1e-4)


def test_frequentist_intervals_work_and_say_why_there_is_no_bootstrap(agencies, data, agency_table):
    options = {"methods": ["lsq", "ml"], "level": 0.9, "bootstrap": 19, "starts": 2, "seed": 1}
    model = agencies.set({"cases.reporting": 0.3})
    exact = be.Data.from_table(agency_table[agency_table["lower"].isna()])
    for given, kinds, notes in ((data, 2, ["no_bootstrap"]), (exact, 3, [])):
        result = be.compare(model, given, **options)
        beta = result.table[result.table["name"] == "beta"]
        assert len(beta) == 2 * kinds and codes(result) == notes and (beta["lower"] < beta["upper"]).all()
        np.testing.assert_allclose(beta[["lower", "upper"]], 0.3, atol=0.01)


def test_two_kinds_tell_least_squares_no_more_than_one_does(variants_fit):
    surface = SquaresSurface(Problem.of(variants_fit.model, variants_fit.data))
    squares = surface.objective(surface.point_of(surface.constrain(surface.middle)))
    assert surface(surface.middle)[0] == pytest.approx(-(6 + 6) / 2 * np.log(squares))


def test_false_zeros_mislead_neither_least_squares_nor_the_warnings(agencies, agency_table):
    table = agency_table[agency_table["stream"].isin(["cases", "mobility"])].copy()
    table.loc[np.flatnonzero(np.random.default_rng(1).random(56) < 0.4), "value"] = 0
    model, zeros = agencies.set({"cases.likelihood": "zero_inflated_poisson"}), be.Data.from_table(table)
    for method in ("lsq", "laplace"):
        fit = be.fit(model, zeros, method=method, seed=1, progress=False)
        assert fit.summary().loc["cases_reporting", "estimate"] == pytest.approx(0.3, abs=0.03)
        assert not {"poor_fit", "imperfect_fit"} & set(codes(fit))


def test_a_residual_check_goes_by_a_censored_rows_interval():
    rng, mean = np.random.default_rng(0), np.full(200, 2.0)
    replicates = rng.poisson(mean, (400, 200))
    below, above = (
        check_stream(np.arange(200), np.outer(limits, np.ones(200)), mean, replicates, rng)
        for limits in ([0, 49], [10, 49])
    )
    assert (below.misplaced, below.coverage, below.is_poor) == (0, 1, False)
    assert above.is_poor and above.misplaced == pytest.approx(0.8)


def test_sound_fits_with_a_lone_survey_non_detects_or_kinds_have_no_warning(agency_fit, variants_fit):
    assert codes(agency_fit) == codes(variants_fit) == []
    assert agency_fit.details["checks"]["streams"]["antibodies"]["rows"] == 1
    rows = be.goodness_of_fit(agency_fit).set_index("stream")
    assert rows.loc["copies", "rows"] == np.sum(agency_fit.observed["copies"] > 400)
    assert rows.loc["positive", "rmse"] < 0.02


def test_a_share_that_only_rises_is_no_running_total(known_fit, agencies):
    model = agencies.set(mobility=0)
    simulated = be.simulate_data(model, 56, seed=1, period=2, trials=10**6).select(["antibodies", "surveyed"])
    assert "running_total" not in codes(assess(known_fit(model, simulated)))


def test_a_derived_quantity_is_left_out_with_a_stream_that_has_no_data(agencies):
    model = agencies.replace(derived={"a": "total(cases)", "b": "2 * a", "c": "total(infection)"})
    assert list(model.reporting(["copies"]).definition.derived) == ["c"]


def test_a_derived_quantity_that_rests_on_its_prior_is_named(agencies, data):
    parameters = agencies.to_dict()["parameters"] | {"fatality": "Beta(2, 200)"}
    model = agencies.replace(parameters=parameters, derived={"dead": "fatality * total(recovery)"})
    (note,) = (note for note in be.fit(model, data, **LAPLACE).warnings if note.code == "not_identified")
    assert "barely moved fatality" in note.message and "the priors largely decide dead" in note.message


def test_check_without_data_states_its_trials(agencies):
    result = be.check(agencies.set(mobility=0), days=5, trials=50_000, seed=1)
    assert "50,000 trials a day" in next(n.message for n in result.warnings if n.code == "assumed_trials")
    assert np.median(result.predictive["positive"][:, 0]) == pytest.approx(100 * np.exp(0.1), rel=0.05)
    assert result.summary().loc["per_case", "estimate"] == pytest.approx(
        1 / stats.beta(3, 7).median(), rel=0.1
    )


def test_check_does_not_hold_a_stand_in_against_the_priors(agencies, agency_table):
    table = agency_table.copy()
    table.loc[table["stream"] == "copies", ["value", "lower", "upper"]] = np.nan, 0, 1e9
    assert "outside_prior" not in codes(be.check(agencies, be.Data.from_table(table), seed=1))


def test_calibration_censors_a_simulated_value_that_falls_in_its_rows_interval(agencies, data):
    problem = Problem.of(agencies, data)
    _, simulated = simulate_problem(problem, np.random.default_rng(1))
    for each in (simulated, Problem.of(simulated.model, simulated.data)):
        rows = {part.stream: part for part in each.rows}
        was_censored, y = problem.observed["copies"] < 400, each.observed["copies"]
        assert rows["copies"].bounds.rows.tolist() == np.flatnonzero(was_censored & (y < 400)).tolist() != []
        assert rows["positive"].trials.tolist() == data.series("tested").tolist()
        assert (rows["antibodies"].first.tolist(), rows["antibodies"].last.tolist()) == ([15], [28])


@pytest.mark.parametrize("period", [1, 14])
def test_simulated_shares_are_read_back_with_their_trials_and_days(command, tmp_path, agencies, period):
    model, path = agencies.set(mobility=0), tmp_path / "model.toml"
    path.write_text(model.to_toml())
    status, out, _ = command("simulate", path, "--days", 42, "--noise", "--trials", 250, "--period", period)
    (tmp_path / "data.csv").write_text(out)
    (rows,) = (r for r in Problem.of(model, str(tmp_path / "data.csv")).rows if r.stream == "positive")
    assert not status and set(rows.trials) == {250} and set(rows.last - rows.first + 1) == {period}


def test_compare_leaves_out_a_multinomials_date_whole(variants_fit):
    fit = replace(variants_fit, method="nuts")
    ranking = compare_fits([fit, fit])
    assert ranking.table["rows"].tolist() == [6 + 6] * 2 and "different_rows" not in codes(ranking)


def test_to_pymc_scores_and_draws_shares_and_non_detects(agencies, data):
    import pymc as pm
    from pytensor.compile.mode import Mode

    model, mode = agencies.set({"cases.reporting": 0.3}), Mode("py", None)
    built, chosen = be.to_pymc(model, data), ["positive", "copies"]
    infected = be.simulate(Problem.of(model, data).model, 56)["I"].to_numpy()[1:]
    found = built.compile_logp([built[name] for name in chosen], sum=False, mode=mode)(
        {"beta_log__": np.log(0.3)}
    )
    copies, noise = data.series("copies"), stats.lognorm(0.2, scale=infected)
    binomial = stats.binom(data.series("tested"), infected / 1e5)
    np.testing.assert_allclose(found[0], binomial.logpmf(data.series("positive")), atol=0.01)
    np.testing.assert_allclose(
        found[1], np.where(copies < 400, noise.logcdf(400), noise.logpdf(copies)), atol=0.01
    )
    assert (pm.draw(built["positive"], random_seed=1, mode=mode) <= data.series("tested")).all()


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_plots_show_shares_periods_non_detects_and_strains(agency_fit, variants_fit, data):
    survey, copies = be.plot(agency_fit, ["antibodies", "copies"])
    assert lines(survey)["reported"].get_ydata().tolist() == [data.series("antibodies").item() / 5000]
    (bar,) = next(each for each in survey.collections if each.get_label() == "survey's period").get_segments()
    assert pd.to_datetime(bar[:, 0], unit="D").strftime("%m-%d").tolist() == ["03-15", "03-28"]
    assert copies.get_yscale() == "log" and set(lines(copies)["below this"].get_ydata()) == {400}
    assert lines(copies)["reported"].get_ydata().min() > 400
    assert [ax.get_title("left") for ax in be.plot(variants_fit, "lineage")] == [
        "lineage[old]",
        "lineage[new]",
    ]
    strains = lines(be.plot(variants_fit, "Rt_by_group"))
    assert [strains[name].get_ydata()[0] for name in ("old", "new")] == pytest.approx([1.1, 1.8], abs=0.05)


def test_the_report_has_the_derived_quantities_and_the_forecasts_assumptions(agency_fit, tmp_path):
    page = (be.forecast(agency_fit, 7, paths=100).save(tmp_path / "run") / "report.html").read_text("utf-8")
    assert "total(infection) / total(cases), on 2021-04-25" in page and "stays at -0.25" in page
    assert 'alt="mobility: forecast"' in page and "positive that day" in page
