"""A run of `surveillance` on a simulated surge, which every later version must open whole. Never regenerate it."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_epi as be
from bayes_epi.dynamics import solve

RUN = Path(__file__).parents[1] / "fixtures/format_3"


def test_a_run_opens_whole_and_can_be_saved_again(tmp_path):
    fit = be.load_fit(RUN)
    stored = pd.read_csv(RUN / "summary.csv", index_col="name")
    pd.testing.assert_frame_equal(fit.summary().loc[stored.index, :"sd"], stored.loc[:, :"sd"])
    assert fit.timeline.days in fit.timeline.unconfirmed["cases"]
    again = be.load_fit(fit.save(tmp_path / "again"))
    assert (again.model, again.timeline, again.latest_day) == (fit.model, fit.timeline, fit.latest_day)
    assert again.trace.identical(fit.trace)


def test_its_draws_still_mean_the_same_epidemics():
    fit = be.load_fit(RUN)
    found = solve(fit.model, fit.timeline, fit.draws())["I"]
    np.testing.assert_allclose(found, fit.trajectories["I"].to_numpy().reshape(found.shape), rtol=1e-3)
    assert be.forecast(fit, 7, paths=100).samples["cases"].median() > fit.observed["cases"][-1]
