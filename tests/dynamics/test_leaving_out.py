"""What the density may leave out of a model, and regions that are solved side by side."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_epi as be
from bayes_epi.dynamics.needed import needed
from bayes_epi.dynamics.ode.side_by_side import in_packs
from bayes_epi.formulas.expression import OPERATIONS, apply, evaluate, symbol
from bayes_epi.formulas.ranges import ranges_of
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.joint import JointProblem
from bayes_epi.inference.problem import Problem

SIRD = be.Model(
    start=0,
    compartments={"S": "N - I", "I": 20, "R": 0, "D": 0},
    parameters={
        "N": 1e4,
        "beta": {"prior": "LogNormal(mu=-1, sigma=0.3)", "random_walk": {"sd": 0.1}},
        "fatality": "Beta(alpha=2, beta=50)",
        "wait": "LogNormal(mu=1, sigma=0.2)",
    },
    flows={
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N"},
        "recovery": {"from": "I", "to": "R", "rate": "(1 - fatality) * I / 5"},
        "death": {"from": "I", "to": "D", "rate": "fatality * I / 5"},
    },
    observations={"cases": {"flow": "infection", "delay": {"mean": "wait", "sd": 1.5}}},
    shared=["wait"],
)


@pytest.mark.parametrize(
    ("settings", "states"),
    [
        ({}, "SI"),
        ({"cases.flow": "infection * (1 + D / N)"}, "SID"),
        ({"fatality": "LogNormal(mu=-3, sigma=1)"}, "SIR"),
        ({"fatality": "Normal(mu=0.02, sigma=0.01)"}, "SIRD"),
        ({"R": "wait - 1"}, "SIR"),
        ({"death.from": "R"}, "SIR"),
    ],
)
def test_a_compartment_stays_if_the_data_need_it_or_it_might_go_below_zero(settings, states):
    solved = needed(SIRD.set(settings).equations)
    assert ("".join(solved.states), list(solved.totals)) == (states, ["infection"])


ENDS = st.sampled_from([-math.inf, -2.0, -0.5, 0.0, 0.5, 3.0, math.inf])


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    st.sampled_from(sorted(OPERATIONS)), st.lists(st.tuples(ENDS, ENDS).map(sorted), min_size=3, max_size=3)
)
def test_a_range_holds_every_value(op, ends):
    count = sum(f"{{{i}}}" in OPERATIONS[op].source for i in range(3))
    leaves = {symbol("input", str(i)): tuple(own) for i, own in enumerate(ends[:count])}
    if any(math.isinf(low) and low == high for low, high in leaves.values()):
        return
    node = apply(op, *leaves)
    ((low, high),) = ranges_of([node], leaves.get)
    grids = np.meshgrid(*(np.linspace(*np.clip(own, -9, 9), 7) for own in leaves.values()))
    with np.errstate(all="ignore"):
        (values,) = evaluate([node], dict(zip(leaves, grids, strict=True)).get)
    values = values[np.isfinite(values)]
    assert (low <= values).all() and (values <= high).all()


def test_regions_side_by_side_have_the_density_that_they_have_alone():
    """Eleven regions are alike, and fill one pack and part of another. The last has a gap, and so is alone."""
    rng, problems = np.random.default_rng(1), {}
    for index in range(12):
        table = pd.DataFrame({"day": np.arange(1, 21), "cases": rng.poisson(np.linspace(3, 60, 20))})
        problems[str(index)] = Problem.of(SIRD.set(N=2000 * (1 + index)), table.drop([5] * (index == 11)))
    joint = JointProblem(JointProblem.of(problems).regions, tolerance=1e-10)
    assert list(map(len, in_packs([part.problem.lean_solver for part in joint.parts]))) == [8, 3, 1]
    density = Density(joint, prior_weight=0)
    point = density.prior_quantile(rng.uniform(0.2, 0.8, density.size))
    logp, slopes = 0, np.zeros(density.size)
    for part in density.parts:
        own, own_slopes = Density(part.problem, prior_weight=0)(point[part.places])
        logp += own
        slopes[part.places] += own_slopes
    assert density(point)[0] == pytest.approx(logp, rel=1e-9)
    np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-6, atol=1e-8)
    point[joint.free.slots["beta in 9"]] = 40
    assert density(point)[0] == -np.inf
