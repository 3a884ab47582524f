"""A run with chance on simulated data, which every later version must open whole. Never regenerate the fixture."""

from pathlib import Path

import pandas as pd

import bayes_epi as be

RUN = Path(__file__).parents[1] / "fixtures/chance_format_2"


def test_the_run_keeps_its_summary_and_its_hidden_paths(tmp_path):
    fit = be.load_fit(be.load_fit(RUN).save(tmp_path / "again"))
    stored = pd.read_csv(RUN / "summary.csv", index_col="name")
    pd.testing.assert_frame_equal(fit.summary().loc[stored.index, :"sd"], stored.loc[:, :"sd"])
    assert fit.stochastic
    assert (fit.trajectories["I"].to_numpy()[..., [1, 2, 5]] == [22, 17, 9]).all()
    assert be.forecast(fit, 60, paths=100).extinction()["extinct"][0] > 0.9
