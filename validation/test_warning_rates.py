"""How often each warning fires on data simulated from the model that is fitted.

`pytest -s` prints the rates of docs/warnings.md. The three weekly models' rates are in test_calibration.py.
"""

from dataclasses import replace

import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.checks.assessment import assess
from bayes_epi.checks.calibration import simulate_problem
from bayes_epi.inference.fitting import fit_problem
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.settings import Settings

# With admissions alone, NUTS takes up to a minute on some of the epidemics that the flu model's priors allow.
METHOD_AND_REPLICATES, USUAL = {"surveillance_flu": ("laplace", 20)}, ("nuts", 40)
SETTINGS = Settings(2026, starts=3)
# The model, its changes, the streams, and the days in all and in a row.
DESIGNS = {
    "sir": ("sir", {"N": 1e6}, ["cases"], 100, 1),
    "sir with autocorrelation": ("sir", {"N": 1e6, "cases.autocorrelation": True}, ["cases"], 100, 1),
    "surveillance": ("surveillance", {"N": 5e7}, ["cases", "deaths"], 98, 7),
    "surveillance_flu": ("surveillance_flu", {"N": 5e6}, ["admissions"], 98, 7),
}


def codes_of_one_fit(name, method, index):
    built_in, changes, streams, days, period = DESIGNS[name]
    model, rng = be.load_model(built_in).set(changes), SETTINGS.rng(f"{name} {index}")
    layout = be.simulate_data(model, days, seed=0, period=period).select(streams)
    _, problem = simulate_problem(Problem.of(model, layout), rng)
    fit = assess(fit_problem(problem, method, replace(SETTINGS, seed=int(rng.integers(2**31)))))
    return {note.code: True for note in fit.warnings} | {
        "none": not fit.warnings,
        "untrusted": not fit.trusted,
    }


@pytest.mark.parametrize("name", DESIGNS)
def test_sound_fits_raise_few_false_alarms(name):
    method, count = METHOD_AND_REPLICATES.get(name, USUAL)
    rates = pd.DataFrame([codes_of_one_fit(name, method, index) for index in range(count)]).eq(True).mean()
    print(f"\n{name}, {count} simulated data sets, {method}: {rates.round(3).to_dict()}")
    if method == "nuts":
        assert rates["untrusted"] <= 0.1
    # An epidemic that never takes off does leave R0 open, so `not_identified` may be right about sir.
    unfounded = [
        "poor_fit",
        "imperfect_fit",
        "running_total",
        "multimodal",
        "prior_conflict",
        "incomplete_end",
    ]
    assert (rates.filter(unfounded + ["not_identified"] * name.startswith("surveillance")) <= 0.1).all()
