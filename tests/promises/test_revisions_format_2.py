"""A run of simulated, versioned data, which every later version must open whole. Never regenerate the fixture."""

from pathlib import Path

import pandas as pd

import bayes_epi as be

FOLDER = Path(__file__).parents[1] / "fixtures/revisions_format_2"


def test_the_run_keeps_every_version_of_its_data():
    data, table = be.load_fit(FOLDER / "run").data, pd.read_csv(FOLDER / "simulated_versions.csv")
    for day in sorted(table["as_of"].unique())[-5:]:
        expected = table[table["as_of"] <= day].sort_values("as_of").groupby("date")["cases"].last()
        assert data.until(day).series("cases").tolist() == expected.tolist()


def test_the_run_keeps_its_summary_and_what_it_learnt(tmp_path):
    fit = be.load_fit(FOLDER / "run")
    stored = pd.read_csv(FOLDER / "run/summary.csv", index_col="name")
    pd.testing.assert_frame_equal(fit.summary().loc[stored.index, :"sd"], stored.loc[:, :"sd"])
    again = be.load_fit(fit.save(tmp_path / "again"))
    assert again.model == fit.model
    medians = [
        table.query("quantile == 0.5")["value"].to_numpy()
        for table in (again.nowcast().table, pd.read_csv(FOLDER / "run/nowcast.csv"))
    ]
    assert abs(medians[0] / medians[1] - 1).max() < 0.02
