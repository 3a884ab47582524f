"""Models by age against published answers, and against a model written out by hand."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.problem import Problem

CASES = Path(__file__).parents[1] / "tests/model/cases"
SIR = """
format = 2
infected = ["I"]

[strata]
age = {groups}

[compartments]
S = "N - I"
I = "1e-7 * N"
R = 0

[parameters]
N = {{ population = "age", file = '{path}', column = "population" }}
C = {{ contacts = "age", file = '{path}' }}
susceptibility = {{ by = "age", value = {susceptibility} }}
beta = {{ R0 = {r0} }}

[flows]
infection = {{ from = "S", to = "I", rate = "beta * susceptibility * S * (C @ ({infectious}))" }}
recovery = {{ from = "I", to = "R", rate = "I / 5" }}
"""


def command(*arguments):
    ended = subprocess.run([sys.executable, "-m", "bayes_epi", *arguments], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def summary_of(folder, matrix, **blanks):
    """What `bayes-epi simulate --summary` prints for an SIR with this matrix from the reference data."""
    path = Path(os.environ.get("BAYES_EPI_DATA", ""), "contacts", matrix)
    if not path.is_file():
        pytest.skip(f"BAYES_EPI_DATA has no contacts/{matrix}")
    groups = pd.read_csv(path)["group"].tolist()
    (folder / "sir.toml").write_text(SIR.format(groups=groups, path=path, **blanks), encoding="utf-8")
    printed = command("simulate", folder / "sir.toml", "--summary")
    return {row["name"]: float(row["estimate"]) for row in csv.DictReader(io.StringIO(printed))}


def test_the_final_sizes_of_the_finalsize_package(tmp_path):
    # Its matrix is already divided by the size of the group that is met.
    found = summary_of(
        tmp_path, "polymod_uk_scaled.csv", susceptibility=[1, 0.5, 0.5], r0=1.171758, infectious="I"
    )
    sizes = [found[f"final_size[{age}]"] for age in ("0-19", "20-39", "40+")]
    print(sizes)
    assert sizes == pytest.approx([0.328500, 0.105325, 0.069952], abs=1e-5)


@pytest.mark.parametrize(("r0", "published"), [(2, 46.0), (2.5, 55.8), (3, 62.5)])
def test_britton_et_als_herd_immunity_by_age(tmp_path, r0, published):
    found = summary_of(tmp_path, "britton2020.csv", susceptibility=1, r0=r0, infectious="I / N")
    print(found["herd_immunity_by_infection"])
    assert 100 * found["herd_immunity_by_infection"] == pytest.approx(published, abs=0.1)


def test_strata_give_the_posterior_of_the_model_written_out_by_hand():
    names = {"R0": "Rzero", "seed": "seed", "cases_reporting": "rho", "cases_overdispersion": "od"}
    table = pd.read_csv(CASES / "age16_simulated.csv")
    numbered = table.set_axis(["day", *(f"cases{group}" for group in range(16))], axis=1)
    fit = be.fit(CASES / "age16.toml", table, seed=1, progress=False)
    assert fit.trusted
    short = Problem.of(CASES / "age16.toml", table)
    by_hand = Problem.of(CASES / "age16_by_hand.toml", numbered)
    assert [names[name] for name in short.priors] == list(by_hand.priors)
    density, other = Density(short), Density(by_hand)
    posterior = np.column_stack([fit.draws(200)[name] for name in short.priors])
    prior = density.prior_quantile(np.random.default_rng(1).uniform(0.01, 0.99, (50, 4)))
    # A difference of 0.01 in the log density changes a draw's weight by 1%.
    for points, tolerance in (
        (density.unconstrain(posterior), {"atol": 0.01, "rtol": 0}),
        (prior, {"rtol": 1e-4}),
    ):
        found, expected = (np.array([each(point)[0] for point in points]) for each in (density, other))
        print(np.abs(found - expected).max(), np.abs(found / expected - 1).max())
        np.testing.assert_allclose(found, expected, **tolerance)


def test_seir_age_finds_the_values_behind_its_own_simulated_data(tmp_path, monkeypatch):
    monkeypatch.delenv("BAYES_EPI_DATA", raising=False)
    monkeypatch.setenv("BAYES_EPI_OFFLINE", "1")
    # Away from the priors' medians, so that a fit that ignored the data would fail.
    truth = be.load_model("seir_age").set(R0=1.8, reporting=[0.1, 0.4, 0.8])
    fit = be.fit("seir_age", be.simulate_data(truth, 210, seed=1, period=7), seed=1, progress=False)
    summary = fit.summary()
    assert fit.trusted
    for name, value in {
        "R0": 1.8,
        "reporting[0-19]": 0.1,
        "reporting[20-59]": 0.4,
        "reporting[60+]": 0.8,
    }.items():
        assert abs(summary.loc[name, "mean"] - value) < 3 * summary.loc[name, "sd"] < 0.5 * value, name
