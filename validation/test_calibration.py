"""Simulation-based calibration of six models, and the coverage of five kinds of interval for R0.

The designs, seeds and thresholds were fixed before the first run. `pytest -s` prints the tables of
docs/checking.md and docs/comparing.md. To resume an interrupted run, name a folder in BAYES_EPI_RESULTS.
"""

import json
import os
import time
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.checks.assessment import assess
from bayes_epi.checks.calibration import LEVEL, Calibration, Replicate, score_fit, simulate_problem
from bayes_epi.inference.fitting import estimate, fit_problem
from bayes_epi.inference.frequentist.intervals import Maximum
from bayes_epi.inference.frequentist.log_likelihoods import LikelihoodSurface
from bayes_epi.inference.lasting_errors.decision import with_errors_as_written
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.settings import Settings

WEEKS = {"sir": 12, "seir_delay": 14, "icu": 12}
# Errors that last are seen only in daily rows.
DAYS, DAILY_REPLICATES = {"sir_lasting": 70}, 100
# The models of shares, false zeros and censored values, with their weeks.
LIKELIHOODS = {"shares": 12, "counts": 16}
BY_CHANCE = "small_sir"
# The least and the most that is printed as a number.
LIMITS = {"deaths": (5, 25), "wastewater": (300, np.inf)}
REPLICATES, WRONG_REPLICATES, BOOTSTRAPS, SEED = 200, 50, 39, 2026
# Half the chains of a default fit, judged by the same rules.
SETTINGS = Settings(SEED, chains=2, starts=3)
METHODS = ("nuts", "laplace", "wald", "profile", "bootstrap")


@cache
def design(name):
    model = be.load_model(Path(__file__).parent / "calibration_models" / f"{name}.toml")
    if name == BY_CHANCE:
        return replace(Problem.of(model, be.simulate_data(model, 20, seed=0)), stochastic=True)
    days, period = (DAYS[name], 1) if name in DAYS else (7 * (WEEKS | LIKELIHOODS)[name], 7)
    return Problem.of(model, be.simulate_data(model, days, seed=0, period=period, trials=60))


def simulated(name, index):
    rng = SETTINGS.rng(f"{name} {index}")
    truth, problem = simulate_problem(design(name), rng)
    problem = replace(problem, model=with_errors_as_written(problem.model))  # as `check --calibrate` does
    return truth, problem, replace(SETTINGS, seed=int(rng.integers(2**31)))


def sound_replicate(name, index):
    truth, problem, settings = simulated(name, index)
    fit = assess(fit_problem(problem, "nuts", settings))
    _, normal = estimate(problem, "laplace", replace(settings, chains=1))
    tails = [0.5 - LEVEL / 2, 0.5 + LEVEL / 2]
    draws = {"nuts": fit.posterior["R0"], "laplace": normal.inputs["R0"]}
    ends = {method: np.quantile(values, tails).tolist() for method, values in draws.items()}
    maximum = Maximum(LikelihoodSurface(problem), settings.rng("maximum"), settings.starts)
    intervals = {
        "profile": maximum.profiles(["R0"], LEVEL)["R0"],
        "wald": maximum.wald("R0", LEVEL),
        "bootstrap": maximum.bootstrap(["R0"], LEVEL, settings.rng("bootstrap"), BOOTSTRAPS)["R0"],
    }
    ends |= {method: [interval.lower, interval.upper] for method, interval in intervals.items()}
    return {
        "replicate": asdict(score_fit(truth, fit)),
        "R0": truth["R0"],
        "ends": ends,
        "codes": [note.code for note in fit.warnings],
        "laplace_passed": not normal.warnings,
    }


def further_replicate(name, index):
    truth, problem, settings = simulated(name, REPLICATES + index)
    return {"replicate": asdict(score_fit(truth, assess(fit_problem(problem, "nuts", settings))))}


def wrong_replicate(name, index):
    """The same overdispersed data, fitted as if they were Poisson."""
    truth, problem, settings = simulated(name, index)
    wrong = replace(problem, model=problem.model.set({"cases.likelihood": "poisson"}))
    del truth["cases_overdispersion"]
    return {"replicate": asdict(score_fit(truth, assess(fit_problem(wrong, "nuts", settings))))}


def as_published(problem):
    """The data as a table in which values past their limits are hidden."""
    table = problem.data.table.pivot(index="date", columns="stream", values="value")
    cells = table.astype(object)
    for name, (least, most) in LIMITS.items():
        cells[name] = cells[name].mask(table[name] < least, f"<{least}").mask(table[name] > most, f">{most}")
    data = be.read_data(cells.reset_index(), dated_by="last", dumps="keep")
    return Problem.of(problem.model, data)


def censored_replicate(name, index):
    truth, problem, settings = simulated(name, index)
    problem = as_published(problem)
    hidden = {rows.stream: len(rows.bounds.rows) / len(rows) for rows in problem.rows if rows.bounds}
    fit = assess(fit_problem(problem, "nuts", settings))
    return {"replicate": asdict(score_fit(truth, fit)), "hidden": hidden}


@cache
def records(run, name, count):
    folder = os.environ.get("BAYES_EPI_RESULTS")
    path = Path(folder) / f"{run.__name__}_{name}.jsonl" if folder else None
    done = [json.loads(line) for line in path.read_text().splitlines()] if path and path.exists() else []
    for index in range(len(done), count):
        began = time.process_time()
        done.append(run(name, index) | {"seconds": time.process_time() - began})
        if path:
            with path.open("a") as file:
                print(json.dumps(done[-1]), file=file)
    return done[:count]


def calibration(run, name, count):
    return Calibration([Replicate(**record["replicate"]) for record in records(run, name, count)])


@pytest.mark.parametrize("name", WEEKS)
def test_ranks_are_uniform(name):
    result = calibration(sound_replicate, name, REPLICATES)
    seconds = sum(record["seconds"] for record in records(sound_replicate, name, REPLICATES))
    print(f"\n{name}, {seconds:.0f} s of CPU\n{result.summary().round(3)}")
    assert result.passed


def test_ranks_are_uniform_in_800_further_replicates_of_the_seir_model():
    """Four times as many replicates show a fault half as large."""
    result = calibration(further_replicate, "seir_delay", 4 * REPLICATES)
    print(f"\nseir_delay, further replicates\n{result.summary().round(3)}")
    assert result.passed


def test_ranks_are_uniform_for_a_small_outbreak_by_chance():
    result = calibration(further_replicate, BY_CHANCE, DAILY_REPLICATES)
    print(f"\n{BY_CHANCE}, {result.untrusted:.0%} untrusted\n{result.summary().round(3)}")
    assert result.passed
    assert result.untrusted <= 0.1


def test_ranks_are_uniform_with_autocorrelation():
    result = calibration(further_replicate, "sir_lasting", DAILY_REPLICATES)
    print(f"\nsir_lasting, {result.untrusted:.0%} untrusted\n{result.summary().round(3)}")
    assert result.passed
    assert result.untrusted <= 0.1


@pytest.mark.parametrize(("run", "name"), [(further_replicate, "shares"), (censored_replicate, "counts")])
def test_ranks_are_uniform_for_shares_false_zeros_and_censored_values(run, name):
    result, found = calibration(run, name, REPLICATES), records(run, name, REPLICATES)
    hidden = pd.DataFrame([record.get("hidden", {}) for record in found]).fillna(0).mean().round(2).to_dict()
    print(f"\n{name}, {result.untrusted:.1%} untrusted, censored {hidden}\n{result.summary().round(3)}")
    assert result.passed
    assert result.untrusted <= 0.1


@pytest.mark.parametrize("name", WEEKS)
def test_90_percent_intervals_cover_85_to_95_percent(name):
    coverage = calibration(sound_replicate, name, REPLICATES).summary()["coverage"]
    assert coverage.between(0.85, 0.95).all(), coverage


@pytest.mark.parametrize("name", WEEKS)
def test_at_most_a_tenth_of_sound_fits_are_untrusted(name):
    result = calibration(sound_replicate, name, REPLICATES)
    codes = pd.Series([code for r in records(sound_replicate, name, REPLICATES) for code in r["codes"]])
    print(f"\n{name}: {result.untrusted:.1%} untrusted; warnings {codes.value_counts().to_dict()}")
    assert result.untrusted <= 0.1


def test_a_wrong_likelihood_fails_the_same_check():
    result = calibration(wrong_replicate, "sir", WRONG_REPLICATES)
    print(f"\nPoisson fits to overdispersed data, {result.untrusted:.0%} untrusted\n{result.summary()}")
    assert not result.passed
    assert result.summary().loc["R0", "coverage"] < 0.85


@pytest.mark.parametrize("name", WEEKS)
def test_coverage_of_r0_by_method(name):
    """Only NUTS has to be exact. The others are approximations, and fail here only if they are broken."""
    found = records(sound_replicate, name, REPLICATES)
    truth, table = np.array([record["R0"] for record in found]), {}
    for method in METHODS:
        lower, upper = np.array([record["ends"][method] for record in found]).T
        table[method] = {
            "coverage": np.mean((lower <= truth) & (truth <= upper)),
            "median_width": np.median(upper - lower),
            "unbounded": np.mean(np.isinf(upper)),
        }
    table = pd.DataFrame(table).T
    passed = np.mean([record["laplace_passed"] for record in found])
    print(f"\n{name}; Laplace passed its own check in {passed:.1%}\n{table.round(3)}")
    assert 0.85 <= table.loc["nuts", "coverage"] <= 0.95
    assert table["coverage"].between(0.7, 0.98).all()
