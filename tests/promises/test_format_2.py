"""A run with strata, on simulated data, which every later version must open whole. Never regenerate the fixture."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_epi as be
from bayes_epi.dynamics import solve

RUN = Path(__file__).parents[1] / "fixtures/format_2/run"


def formats_in(run):
    return [json.loads((run / name).read_text("utf-8"))["format"] for name in ("run.json", "data.csv.json")]


def test_a_run_opens_whole_and_can_be_saved_again(tmp_path):
    fit = be.load_fit(RUN)
    stored = pd.read_csv(RUN / "summary.csv", index_col="name")
    pd.testing.assert_frame_equal(fit.summary().loc[stored.index, :"sd"], stored.loc[:, :"sd"])
    assert fit.model.streams == ("cases[0-39]", "cases[40+]")
    assert fit.posterior["reported"].dims == ("chain", "draw", "age")
    assert fit.trajectories["age"].to_numpy().tolist() == ["0-19", "20-39", "40+"]
    again = be.load_fit(fit.save(tmp_path / "again"))
    assert again.model == fit.model and again.trace.identical(fit.trace)
    assert formats_in(tmp_path / "again") == [3, 2]


def test_its_draws_still_mean_the_same_epidemics():
    fit = be.load_fit(RUN)
    found = solve(fit.model, fit.timeline, fit.draws()).by_group("I")
    np.testing.assert_allclose(found, fit.trajectories["I"].to_numpy().reshape(found.shape), rtol=1e-4)


def test_a_run_needs_none_of_the_files_that_its_model_named(tmp_path):
    saved, own = be.load_fit(RUN), tmp_path / "own"
    own.mkdir()
    (own / "contacts.csv").write_text("5,1,1\n1,5,1\n1,1,5\n")
    (own / "people.csv").write_text("age,people\n0-19,3e4\n20-39,3e4\n40-64,3e4\n65+,1e4\n")
    model = saved.model.set({"C.file": own / "contacts.csv", "N.file": own / "people.csv"})
    fit = be.fit(model, saved.data, method="lsq", starts=1, seed=1)
    fit.save(tmp_path / "run")
    shutil.rmtree(own)
    loaded = be.load_fit(tmp_path / "run")
    assert loaded.model.to_dict()["parameters"]["C"]["value"] == [[5, 1, 1], [1, 5, 1], [1, 1, 5]]
    before, after = (be.forecast(each, 7, seed=1).quantiles() for each in (fit, loaded))
    pd.testing.assert_frame_equal(before, after)


def test_a_batch_with_strata_resumes(tmp_path, capsys):
    saved = be.load_fit(RUN)
    options = {"population": {"north": 2e5}, "out": tmp_path, "method": "lsq", "starts": 1, "workers": 1}
    for _ in range(2):
        batch = be.fit_groups(saved.model, {"north": saved.data}, **options)
    assert "1 finished earlier" in capsys.readouterr().err
    assert json.loads((tmp_path / "batch.json").read_text("utf-8"))["format"] == 3
    assert batch["north"].model.values["N[40+]"] == 8e4
