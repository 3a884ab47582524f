"""What the first release saved, on simulated data, which every later version must open whole.

Never regenerate the fixtures. Their reports are left out, since nothing reads a report back.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.dynamics.simulation import solve

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = FIXTURES / "format_1"
WITH_FORECAST, WITH_SCENARIOS = FIXTURES / "run_format_1", SAVED / "nuts_with_scenarios"
LEAST_SQUARES = SAVED / "least_squares_with_forecast"
RUNS = pytest.mark.parametrize(
    "run", [WITH_FORECAST, WITH_SCENARIOS, LEAST_SQUARES, SAVED / "batch/north"], ids=lambda run: run.name
)
HALF = {"description": "Half the contact", "changes": [{"parameter": "beta", "scale": 0.5}]}


def same_table(path, expected):
    pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(expected), check_dtype=False, rtol=1e-4)


def test_the_values_of_a_run_are_those_that_were_saved():
    fit = be.load_fit(WITH_FORECAST)
    assert (fit.method, fit.seed, fit.trusted, fit.failures[0].code) == ("nuts", 1, False, "convergence")
    assert (fit.model.values["N"], fit.data.series("cases").sum()) == (5000, 2290)
    assert str(fit.posterior["date"].to_numpy()[-1])[:10] == "2020-03-22"


@RUNS
def test_a_run_opens_whole_and_can_be_saved_again(run, tmp_path):
    fit = be.load_fit(run)
    stored = pd.read_csv(run / "summary.csv", index_col="name")
    pd.testing.assert_frame_equal(fit.summary().loc[stored.index, :"sd"], stored.loc[:, :"sd"])
    fit.save(tmp_path / "again")
    for name in ("model.toml", "data.csv"):
        assert (tmp_path / "again" / name).read_text("utf-8") == (run / name).read_text("utf-8")
    before, after = (json.loads((each / "run.json").read_text("utf-8")) for each in (run, tmp_path / "again"))
    del after["digests"]
    assert after == before | {"format": 3, "timeline": before["timeline"] | {"unconfirmed": {}}}
    assert be.load_fit(tmp_path / "again").trace.identical(fit.trace)


@RUNS
def test_its_draws_still_mean_the_same_epidemics(run):
    fit = be.load_fit(run)
    solved = solve(fit.model, fit.timeline, fit.draws())
    for found, saved in ((solved["I"], fit.trajectories["I"]), (solved.rt(), fit.posterior["Rt"])):
        np.testing.assert_allclose(found, saved.to_numpy().reshape(found.shape), rtol=1e-4)


@pytest.mark.parametrize("saved", [WITH_FORECAST, LEAST_SQUARES], ids=lambda run: run.name)
def test_a_forecast_is_kept_when_scenarios_are_added(saved, tmp_path):
    run = shutil.copytree(saved, tmp_path / "run")
    be.scenarios(run, {"scenarios": {"half": HALF}}, days=3, paths=100).save(run)
    assert "<h2>Forecast" in (run / "report.html").read_text(encoding="utf-8")


def test_scenarios_are_kept_when_a_forecast_is_added(tmp_path):
    run = shutil.copytree(WITH_SCENARIOS, tmp_path / "run")
    be.forecast(run, days=3, paths=100).save(run)
    assert "Half the contact" in (run / "report.html").read_text(encoding="utf-8")


def test_a_saved_optimum_gives_the_forecast_that_it_gave(tmp_path):
    be.forecast(LEAST_SQUARES, 14, capacity={"I": 100}).save(tmp_path / "forecast")
    for name in ("forecast.csv", "forecast_peaks.csv", "forecast_capacity.csv"):
        same_table(tmp_path / "forecast" / name, LEAST_SQUARES / name)


def test_a_batch_can_be_forecast_from(tmp_path):
    folder = shutil.copytree(SAVED / "batch", tmp_path / "batch")
    assert len(be.forecast_groups(folder, 3, progress=False).samples) == 3


@pytest.mark.parametrize(
    ("name", "verb", "table", "extra"),
    [
        ("batch", "fit_groups", "summary.csv", {}),
        ("backtest_batch", "backtest_groups", "scores.csv", {"origins": "2020-03-18", "days": 2}),
    ],
)
def test_a_batch_is_redone_only_when_asked_and_then_agrees(name, verb, table, extra, tmp_path):
    folder = shutil.copytree(SAVED / name, tmp_path / name)
    model, data = SAVED / "regions.toml", SAVED / "simulated_regions.csv"
    options = {"by": "region", "out": folder, "method": "lsq", "starts": 2, **extra}
    with pytest.raises(be.InputError, match="finished by an earlier version"):
        getattr(be, verb)(model, data, **options)
    before = pd.read_csv(folder / table)
    assert getattr(be, verb)(model, data, force=True, **options).seed == 1
    keys, number = (
        (["group", "name"], "estimate") if name == "batch" else (["group", "forecaster", "horizon"], "wis")
    )
    both = before.merge(pd.read_csv(folder / table), on=keys)
    assert len(both) == len(before)
    np.testing.assert_allclose(both[f"{number}_x"], both[f"{number}_y"], rtol=1e-3)


def test_the_noise_that_a_built_in_model_had_fixed_can_still_be_set_by_its_name():
    model = be.load_model("turkey_icu_changing").set(icu_overdispersion=0.01, ventilator_overdispersion=0.02)
    assert [model.definition.observations[name].overdispersion for name in ("icu", "ventilator")] == [
        0.01,
        0.02,
    ]
