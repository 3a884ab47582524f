"""Models in which R0 at t = 0 has no meaning."""

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.dynamics import solve
from bayes_epi.errors import SolverError
from bayes_epi.inference.problem import Problem

SIMULATED = pd.DataFrame(
    {"day": range(1, 41), "cases": np.round(200 * np.exp(-((np.arange(40) - 30) ** 2) / 64))}
)
BY_R0 = {"R0": "LogNormal(1, 0.3)"}


def sir(rate, beta="LogNormal(log(0.5), 0.3)", people=(9990, 10), imports="0", tau="Uniform(5, 20)"):
    return be.Model(
        infected=["I"],
        compartments={"S": people[0], "I": people[1], "R": 0},
        parameters={"beta": beta, "tau": tau, "opened": {"value": 0, "changes": [{"date": 10, "value": 1}]}},
        flows={
            "infection": {"from": "S", "to": "I", "rate": rate},
            "recovery": {"from": "I", "to": "R", "rate": "0.2 * I"},
            "arrival": {"to": "S", "rate": "0" if people[0] else "100"},
            "imports": {"to": "I", "rate": imports},
        },
        observations={"cases": {"flow": "infection"}},
    )


LATER = "transmission is off then and begins later.*let infections arrive"
WITHOUT = {
    "switch": ({"rate": "beta * S * I / 1e4 if t > tau else 0"}, LATER),
    "smooth switch": ({"rate": "beta * S * I / 1e4 * logistic(t - tau)"}, LATER),
    "dated change": ({"rate": "opened * beta * S * I / 1e4"}, LATER),
    "nobody, 0/0": (
        {"rate": "beta * S * I / (S + I + R)", "people": (0, 0)},
        "nobody is in S.*give its size",
    ),
    "nobody, 0": ({"rate": "beta * S * I / 1e4", "people": (0, 0)}, "nobody is in S"),
    "0/0": ({"rate": "beta * S * I / 1e4 * I / (I + R)"}, "its formula is 0/0"),
}
EACH = pytest.mark.parametrize(("changes", "reason"), WITHOUT.values(), ids=WITHOUT)


@EACH
def test_describe_and_the_warning_give_the_reason_and_no_number(changes, reason):
    model = sir(**changes)
    problem = Problem.of(model, SIMULATED)
    (note,) = problem.notes
    assert note.code == "r0_undefined" and not problem.model.variables.has_r0
    for text in (note.message, be.describe(model)):
        assert pd.Series([text]).str.contains(f"R0 has no meaning at t = 0, because .*{reason}").item()
    assert "R0 =" not in be.describe(model)


@EACH
def test_such_an_r0_cannot_set_a_rate(changes, reason):
    with pytest.raises(be.InputError, match=f'parameter "beta": R0 cannot set it.*{reason}'):
        Problem.of(sir(**changes, beta=BY_R0), SIMULATED)


def test_a_fit_and_its_saved_run_report_rt_and_no_r0(tmp_path):
    model = sir(**WITHOUT["dated change"][0])
    fit = be.load_fit(be.fit(model, SIMULATED, method="lsq", starts=1, seed=1).save(tmp_path / "run"))
    assert list(fit.summary().index) == ["beta", "Rt_latest", "growth_rate_latest", "doubling_time_latest"]
    assert "r0_undefined" in [note.code for note in fit.warnings]
    assert "R0" not in be.check(model, days=20, seed=1).values
    with pytest.raises(be.InputError, match='output "R0": R0 has no meaning'):
        be.sensitivity(model, "R0", days=5, samples=16, seed=1)


def test_data_that_begin_after_the_introduction_have_an_r0():
    problem = Problem.of(sir(**WITHOUT["dated change"][0]), SIMULATED[20:])
    assert problem.model.variables.has_r0 and not problem.notes


def test_an_introduction_that_may_be_after_the_start_is_enough():
    problem = Problem.of(sir(**WITHOUT["switch"][0], tau="Normal(-5, 5)"), SIMULATED)
    assert not problem.model.variables.has_r0


@pytest.mark.parametrize("beta", [0.5, {"R0": 2.5}])
@pytest.mark.parametrize(
    "changes",
    [
        {"rate": "beta * S * I / 1e4", "imports": "1 if t > tau else 0", "people": (1e4, 0)},
        {"rate": "beta * S * (I + (1 if t > tau else 0)) / (S + I + R)", "people": (1e4, 0)},
        {"rate": "beta * S * I / 1e4 * (0 if t > tau else 1)"},
    ],
    ids=["imports", "imports in the force of infection", "a total lockdown"],
)
def test_imports_and_lockdowns_leave_r0_as_it_is(changes, beta):
    problem = Problem.of(sir(**changes, beta=beta), SIMULATED)
    assert problem.model.variables.has_r0 and not problem.notes
    solution = solve(problem.model, 1)
    assert (solution.result("R0").item(), solution["beta"][0, 0]) == pytest.approx((2.5, 0.5))


@pytest.mark.parametrize(
    ("case", "beta"), [("nobody, 0/0", 0.5), ("nobody, 0/0", BY_R0), ("dated change", BY_R0)]
)
def test_a_simulation_that_fails_for_this_reason_gives_it(case, beta):
    changes, reason = WITHOUT[case]
    with pytest.raises(SolverError, match=f"R0 has no meaning at t = 0, because {reason}"):
        be.simulate(sir(**changes, beta=beta), 5)
