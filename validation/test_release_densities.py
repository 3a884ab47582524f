"""Each model that the first release shipped has the log density and the gradient that it had there.

The fixture holds the model files as released, simulated data, and what commit ac1f56c gave at two points.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.problem import Problem
from bayes_epi.model import parse_model

RELEASED = json.loads(
    (Path(__file__).parents[1] / "tests/fixtures/format_1/densities.json").read_text(encoding="utf-8")
)


@pytest.mark.parametrize("name", RELEASED)
def test_the_density_is_the_releases(name):
    case = RELEASED[name]
    data = be.Data.from_table(pd.DataFrame(case["simulated"]), case["dated"])
    problem = Problem.of(parse_model(case["model"], name), data)
    lean = Density(replace(problem))
    # The release solved for every compartment and flow, and only the same steps give the same digits.
    vars(problem)["lean_solver"] = problem.solver
    density = Density(problem)
    for released in case["points"]:
        assert list(problem.priors) == list(released["point"])
        point, gradient = (np.hstack(list(released[key].values())) for key in ("point", "gradient"))
        found, slopes = density(point)
        assert found == pytest.approx(released["log_density"], rel=1e-11)
        np.testing.assert_allclose(slopes, gradient, rtol=1e-9, atol=1e-11 * np.abs(gradient).max())
        assert lean(point)[0] == pytest.approx(released["log_density"], rel=problem.tolerance)
