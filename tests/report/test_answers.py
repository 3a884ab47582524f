"""The sentences with which a report opens, and the titles of its plots."""

from dataclasses import replace

import pytest

import bayes_epi as be
from bayes_epi.errors import Note
from bayes_epi.report.answers import fit_answer
from bayes_epi.report.fit_report import fit_report
from bayes_epi.report.titles import plain_title


def test_the_school_is_growing_on_its_fifth_day_and_shrinking_at_the_end(school_fit):
    early = be.fit("boarding_school", be.read_data("boarding_school", end="1978-01-26"), method="lsq", seed=1)
    assert fit_answer(early).startswith("By the best fit, the epidemic was growing on 1978-01-26")
    assert fit_answer(school_fit).startswith("On 1978-02-04 the epidemic was shrinking (chance over 99%)")
    assert fit_answer(school_fit).endswith("expect new infections to fall.")


def test_an_untrusted_fit_says_so_first(school_fit):
    untrusted = replace(school_fit, warnings=(Note("convergence", "It did not."),))
    assert fit_answer(untrusted).startswith("This fit is not trusted")


def test_a_forecast_gives_the_outlook_and_the_answer_comes_before_the_numbers_and_cautions(school_fit):
    forecast = be.forecast(school_fit, 3, capacity={"in_bed": 300}, paths=200)
    assert fit_answer(school_fit, forecast).endswith("the chance that in_bed passes 300 by then is under 1%.")
    page = fit_report(school_fit, [forecast])
    places = [page.index(f'class="{name}"') for name in ("answer", "cards", "verdict")]
    assert places == sorted(places)


@pytest.fixture(scope="module")
def assuming_fit():
    sir = be.load_model("sir").set(N=100_000)
    model = sir.set({"gamma": {"prior": "LogNormal(mu=-1.4, sigma=0.2)", "assumed": True}, "N.assumed": True})
    data = be.simulate_data(sir, 21, seed=1)
    return be.fit(model, data, method="laplace", draws=100, seed=1, progress=False)


def test_a_weekly_forecast_says_that_its_limit_is_daily(assuming_fit):
    forecast = be.forecast(assuming_fit, 7, weekly=True, capacity={"cases": 150}, paths=100)
    page = fit_report(assuming_fit, [forecast])
    assert "cases passes 150 a day by then" in page and "cases above 150 a day by" in page


def test_the_command_and_the_report_say_what_a_forecast_assumes(assuming_fit, command, tmp_path):
    run = assuming_fit.save(tmp_path / "run")
    told = command("forecast", run, "--days", 7, "--paths", 100)[2]
    for text in (told, (run / "report.html").read_text("utf-8")):
        assert "The data say little about gamma." in text
        assert "The model assumes N = 100000 (population). Fit again" in text


def test_a_fit_names_its_fixed_assumptions_beside_the_headline_numbers(assuming_fit, command, tmp_path):
    assuming_fit.data.series("cases").rename("cases").to_csv(tmp_path / "cases.csv")
    options = ["--set", "N=1e5", "--set", "N.assumed=true", "--method", "lsq", "--seed", 1]
    told = command("fit", "sir", tmp_path / "cases.csv", *options)[2]
    opening = fit_report(assuming_fit).partition("Fit against the data")[0]
    for text in (told, opening, assuming_fit._repr_html_()):
        assert "The model assumes N = 100000 (population). Fit again" in text


def test_an_ensemble_does_not_pass_off_one_members_assumptions_as_its_own(assuming_fit, tmp_path):
    ensemble = be.forecast([assuming_fit, assuming_fit], 7, paths=100)
    assert "The model assumes" not in (ensemble.save(tmp_path / "both") / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("p2_t", "Rate of going on a ventilator"),
        ("beta1_t", "Transmission rate of symptomatic people"),
        ("I2", "People in I2"),
        ("cases", "cases"),
        ("R0", "R0"),
    ],
)
def test_a_title_says_what_is_shown(name, title):
    assert plain_title(be.load_model("turkey_icu_changing"), name) == title
