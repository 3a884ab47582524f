"""A finished fit survives the user's own settings, and whatever fails after the sampling."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import arviz
import matplotlib as mpl
import numpy as np
import pytest
from scipy import stats

import bayes_epi as be
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.problem import Problem


def fail(*_, **__):
    raise RuntimeError("broken")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_a_report_is_drawn_whatever_the_users_matplotlib_settings(school_fit, tmp_path):
    with mpl.rc_context({"text.usetex": True, "font.family": "no such font", "axes.facecolor": "#123456"}):
        school_fit.save(tmp_path / "run")
        assert mpl.rcParams["text.usetex"]
    assert "<img" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_a_report_that_fails_leaves_the_run(school_fit, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_epi.report.fit_report.fit_report", fail)
    with pytest.warns(UserWarning, match="The fit is saved in .*run, but its report could not be made"):
        school_fit.save(tmp_path / "run")
    assert be.load_fit(tmp_path / "run").summary().equals(school_fit.summary())


def test_a_folder_that_cannot_be_written_leaves_the_run_elsewhere(
    school_fit, tmp_path, monkeypatch, temporary
):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "rename", refuse)
    with pytest.raises(be.InputError, match="Close any program") as raised:
        school_fit.save(tmp_path / "run")
    assert be.load_fit(re.search("kept whole in (.*): move", str(raised.value))[1]).seed == school_fit.seed


def test_a_writer_that_fails_leaves_the_draws(school_fit, tmp_path, monkeypatch, temporary):
    monkeypatch.setattr("xarray.DataTree.to_netcdf", fail)
    with pytest.raises(be.InputError, match=r"What could be written is in .*draws.npz.*summary.csv"):
        school_fit.save(tmp_path / "run")
    (kept,) = tmp_path.glob("*/draws.npz")
    np.testing.assert_array_equal(np.load(kept)["beta"], school_fit.draws()["beta"])


def test_a_check_that_fails_leaves_the_fit_untrusted(monkeypatch):
    monkeypatch.setattr("bayes_epi.checks.assessment.poor_fit", fail)
    fit = be.fit("boarding_school", method="laplace", draws=50, seed=1, progress=False)
    assert "not_checked" in [note.code for note in fit.failures] and len(fit.summary())


def test_pytensor_in_single_precision_changes_nothing():
    program = """
import numpy as np, pytensor, bayes_epi as be
from bayes_epi.formulas.expression import slots
from bayes_epi.formulas.expression import evaluate
from bayes_epi.observation.likelihoods import LIKELIHOODS
from bayes_epi.observation.stream_terms import _from_pymc
model, mode = be.to_pymc("boarding_school"), pytensor.compile.mode.Mode("py", "fast_compile")
point = {variable.name: np.float64(-0.5) for variable in model.value_vars}
normal = _from_pymc(LIKELIHOODS["normal"], slots("y", [(), ()]), slots("k", [()]))
print(model.compile_logp(mode=mode)(point), model.compile_dlogp(mode=mode)(point)[0])
print(evaluate([normal], lambda _: 2)[0])
"""
    environment = os.environ | {"PYTENSOR_FLAGS": "floatX=float32"}
    printed = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, check=True
    )
    logp, gradient = Density(Problem.of("boarding_school"))(np.full(3, -0.5))
    assert list(map(float, printed.stdout.split())) == pytest.approx(
        [logp, gradient[0], stats.norm(2, 2).logpdf(2)], rel=1e-9
    )


ELPD = "elpd" if hasattr(arviz, "psense") else "elpd_loo"  # Before 1.0, ArviZ has no `psense` either.


def test_arviz_can_scale_the_prior_and_leave_out_rows_of_several_streams():
    school = be.load_model("boarding_school").set(beta="LogNormal(0.5, 0.4)", gamma="Beta(3, 3)")
    tables = school.to_dict()["observations"]
    model = school.replace(observations=tables | {"again": tables["in_bed"]})
    fit = be.fit(
        model, be.simulate_data(model, 14, seed=1), draws=200, tune=200, seed=1, progress=False, retry=False
    )
    priors, draws = fit.trace["log_prior"], fit.posterior
    np.testing.assert_allclose(
        priors["gamma"], stats.beta(3, 3).logpdf(draws["gamma"]), rtol=1e-9, atol=1e-10
    )
    np.testing.assert_allclose(priors["beta"], stats.lognorm(0.4, scale=np.exp(0.5)).logpdf(draws["beta"]))
    joint = fit.to_arviz(joint=True)
    apart = sum(arviz.loo(fit.to_arviz(), var_name=name, reff=1)[ELPD] for name in model.streams)
    assert arviz.loo(joint, reff=1)[ELPD] == pytest.approx(apart)
    if not hasattr(arviz, "psense"):
        return
    both = [
        arviz.psense(each, var_names=["beta"], group="likelihood")["beta"] for each in (joint, fit.to_arviz())
    ]
    assert float(both[0]) == pytest.approx(float(both[1]))
    assert 0 < float(arviz.psense(joint, var_names=["beta"])["beta"]) < float(both[0])
