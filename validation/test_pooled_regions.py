"""Pooled fits of eight simulated regions, whose R0 come from the model's own layers of priors.

The epidemics are solved by SciPy. `pytest -s` prints the figures of docs/pooling.md.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bayes_epi as be
from bayes_epi.inference.fitting import estimate
from bayes_epi.inference.joint import JointProblem
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.settings import Settings
from bayes_epi.model.pooling import with_pooling

REPLICATES, REGIONS, DAYS, PEOPLE, SEEDS = 100, 8, 21, 1e6, 10
# The share of infections that is reported, which gives a typical region about 10 cases in all, or 1,000.
REPORTED = {"few": 0.01, "many": 1.0}
MEAN_SD, BETWEEN_SD = 0.1, 0.15


def sir(reported, r0_sd):
    return be.Model(
        start=0,
        infected=["I"],
        compartments={"S": PEOPLE - SEEDS, "I": SEEDS, "R": 0},
        parameters={"beta": {"R0": f"LogNormal(mu=log(1.8), sigma={r0_sd})"}},
        flows={
            "infection": {"from": "S", "to": "I", "rate": f"beta * S * I / {PEOPLE}"},
            "recovery": {"from": "I", "to": "R", "rate": "I / 4"},
        },
        observations={"cases": {"flow": f"{reported} * infection", "likelihood": "poisson"}},
    )


def infections(r0):
    def slopes(_, y):
        return np.array([-1, 1]) * r0 / 4 * y[0] * y[1] / PEOPLE - [0, y[1] / 4]

    days = np.arange(DAYS + 1)
    return -np.diff(solve_ivp(slopes, (0, DAYS), [PEOPLE - SEEDS, SEEDS], t_eval=days, rtol=1e-10).y[0])


def replicate(design, index):
    rng, reported = np.random.default_rng([index, len(design)]), REPORTED[design]
    truth = {"R0_mean": 1.8 * np.exp(MEAN_SD * rng.normal()), "R0_sd": BETWEEN_SD * abs(rng.normal())}
    tables = {}
    for region in map(str, range(REGIONS)):
        truth[f"R0 in {region}"] = r0 = truth["R0_mean"] * np.exp(truth["R0_sd"] * rng.normal())
        tables[region] = pd.DataFrame(
            {"day": range(1, DAYS + 1), "cases": rng.poisson(reported * infections(r0))}
        )
    settings = Settings(index, chains=2, draws=700, tune=200, starts=1, progress=False)
    model = with_pooling(sir(reported, MEAN_SD).replace(pooled={"R0": f"HalfNormal(sigma={BETWEEN_SD})"}))
    together = estimate(
        JointProblem.of({name: Problem.of(model, t) for name, t in tables.items()}), "nuts", settings
    )[1]
    # Alone, a region has a prior as wide as the layers give it, so it lacks only the others' data.
    model = sir(reported, np.hypot(MEAN_SD, BETWEEN_SD))
    apart = {
        f"R0 in {name}": estimate(Problem.of(model, t), "nuts", settings)[1].inputs["R0"]
        for name, t in tables.items()
    }
    return [
        {"how": how, "name": name.split()[0], "index": index, "divergences": together.details["divergences"]}
        | {"converged": not together.warnings, "error": np.median(draws) - truth[name]}
        | {
            "covered": 0.05 <= np.mean(draws < truth[name]) <= 0.95,
            "width": np.ptp(np.quantile(draws, [0.05, 0.95])),
        }
        for how, found in (("together", together.inputs), ("apart", apart))
        for name, draws in found.items()
    ]


@cache
def results(design):
    with ProcessPoolExecutor(2) as pool:
        table = pd.DataFrame(
            [row for rows in pool.map(partial(replicate, design), range(REPLICATES)) for row in rows]
        )
    means = (
        table.assign(squared=table["error"] ** 2)
        .groupby(["how", "name"])[["covered", "width", "squared"]]
        .mean()
    )
    fits = table.groupby("index")[["converged", "divergences"]].first()
    print(f"\n{design} cases\n{means.eval('rmse = squared ** 0.5').round(3)}\n{fits.sum().to_dict()}")
    return means, fits


@pytest.mark.parametrize("design", REPORTED)
def test_90_percent_intervals_cover(design):
    """Within three standard errors, counting each replicate once."""
    assert results(design)[0].loc["together", "covered"].between(0.81, 0.99).all()


@pytest.mark.parametrize("design", REPORTED)
def test_the_sd_causes_no_divergences(design):
    fits = results(design)[1]
    assert fits["converged"].mean() >= 0.97 and fits["divergences"].mean() < 1


def test_pooling_beats_separate_fits_where_counts_are_small():
    means = results("few")[0].xs("R0", level="name")
    assert (means.loc["together", ["squared", "width"]] < means.loc["apart", ["squared", "width"]]).all()
