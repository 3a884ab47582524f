"""Runs that version 0.2 saved, on simulated data, whose thresholds were wrong. Never regenerate the fixtures."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayes_epi as be
from bayes_epi.dynamics import solve

RUNS = Path(__file__).parents[1] / "fixtures/corrected_thresholds"


def stored(name):
    return xr.load_dataset(RUNS / name / "posterior.nc", group="posterior", engine="h5netcdf")


@pytest.mark.parametrize("name", sorted(path.name for path in RUNS.iterdir()))
def test_the_same_draws_give_the_same_epidemics_and_can_be_saved_again(name, tmp_path):
    fit = be.load_fit(RUNS / name)
    assert "thresholds_corrected" in [note.code for note in fit.warnings]
    again = be.load_fit(fit.save(tmp_path / "again"))
    assert again.warnings == fit.warnings and again.model == fit.model
    for each in (fit, again):
        found = solve(each.model, each.timeline, each.draws())["infection"]
        np.testing.assert_allclose(found, fit.trajectories["infection"][0], rtol=1e-3, atol=1e-6)
    assert np.isfinite(be.forecast(fit, 7, paths=100, seed=1).quantiles()["value"]).all()


@pytest.mark.parametrize("name", ["relapse", "relapse_set_by_r0", "relapse_with_a_change_by_rt"])
def test_r0_with_relapse_is_corrected_from_the_stored_rate(name):
    fit, beta = be.load_fit(RUNS / name), stored(name)["beta"]
    assert fit.posterior["beta"].equals(beta) and "final_size" not in fit.posterior
    np.testing.assert_allclose(fit.posterior["R0"], beta * 0.025 / (0.005 * 0.125))
    np.testing.assert_allclose(fit.posterior["herd_immunity_threshold"], 1 - 1 / fit.posterior["R0"])
    assert (fit.numbers["growth_rate_latest"] > 0).all() and (fit.numbers["Rt_latest"] > 1).all()


def test_an_r0_that_turns_out_to_be_infinite_does_not_stop_the_run_from_opening():
    assert np.isinf(be.load_fit(RUNS / "relapse_without_deaths").posterior["R0"]).all()


def test_a_vectors_threshold_is_corrected():
    fit, before = be.load_fit(RUNS / "vector"), stored("vector")
    assert fit.posterior[["a", "R0"]].equals(before[["a", "R0"]])
    np.testing.assert_allclose(fit.posterior["herd_immunity_threshold"], 1 - 1 / before["R0"] ** 2)
    assert fit.summary().loc["final_size", "estimate"] == pytest.approx(0.964, abs=0.005)
