import json
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import bayes_epi as be


@pytest.fixture
def quick_report(monkeypatch):
    monkeypatch.setattr("bayes_epi.report.fit_report.fit_report", lambda fit: "report")


def test_a_run_reloads_whole_in_a_new_process(school_fit, tmp_path, quick_report):
    school_fit.save(tmp_path / "run")
    loaded = be.load_fit(tmp_path / "run")
    xr.testing.assert_equal(loaded.trace, school_fit.trace)
    for name in ("model", "data", "timeline", "method", "seed", "warnings", "details"):
        assert getattr(loaded, name) == getattr(school_fit, name), name
    program = "import sys, bayes_epi; print(bayes_epi.load_fit(sys.argv[1]).summary().loc['R0', 'mean'])"
    printed = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "run"], capture_output=True, check=True
    )
    assert float(printed.stdout) == pytest.approx(school_fit.summary().loc["R0", "mean"])
    assert pd.read_csv(tmp_path / "run/summary.csv").columns.tolist() == [
        "name",
        "estimate",
        "lower",
        "upper",
        "mean",
        "sd",
        "ess_bulk",
        "r_hat",
    ]
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert (record["format"], record["trusted"], record["seed"]) == (3, True, 1)
    assert {"warnings", "divergences", "seconds", "versions"} <= record.keys()


def test_nothing_is_replaced_without_force_and_force_spares_other_files(school_fit, tmp_path, quick_report):
    school_fit.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "forecast.csv").write_text("from the old fit")
    with pytest.raises(be.InputError, match="force=True"):
        school_fit.save(tmp_path)
    school_fit.save(tmp_path, force=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "forecast.csv").exists()
    with pytest.raises(be.InputError, match="is a file"):
        school_fit.save(tmp_path / "notes.txt", force=True)


def test_a_failed_write_leaves_things_as_they_were(school_fit, tmp_path, quick_report, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    school_fit.save(tmp_path / "old")
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*") if path.is_file()}
    monkeypatch.setattr("xarray.DataTree.to_netcdf", full_disk)
    for name in ("old", "new"):
        with pytest.raises(be.InputError, match="No space left"):
            school_fit.save(tmp_path / name, force=True)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*") if path.is_file()} == before
    assert [path.name for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", '{"format": 99}', "Upgrade bayes-epi"),
        ("run.json", "[", "run.json is missing or damaged"),
        ("posterior.nc", "x", "posterior.nc is missing, damaged or has been changed"),
    ],
)
def test_a_damaged_run_is_named(school_fit, tmp_path, quick_report, name, content, message):
    (school_fit.save(tmp_path) / name).write_text(content)
    with pytest.raises(be.InputError, match=message):
        be.load_fit(tmp_path)


def test_force_does_not_replace_the_users_own_inputs(school_fit, tmp_path):
    (tmp_path / "data.csv").write_text("the only copy")
    with pytest.raises(be.InputError, match="may be your original"):
        school_fit.save(tmp_path, force=True)
    assert (tmp_path / "data.csv").read_text() == "the only copy"
