"""R0, final sizes and herd immunity with strata, against published values and the unstratified model."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayes_epi as be
from bayes_epi.compiler.codegen import Stage
from bayes_epi.dynamics import solve
from bayes_epi.dynamics.stages import stages
from bayes_epi.errors import InputError
from bayes_epi.report.remarks import model_remarks

AGES = ["0-19", "20-39", "40+"]
CONTACTS = [[8, 3, 2], [2.5, 6, 3], [1, 2, 4]]


def sir(groups=AGES, people=(3000, 3600, 6000), contacts=CONTACTS, r0=2, **changes):
    tables = {
        "strata": {"age": groups},
        "infected": ["I"],
        "compartments": {"S": "N - I", "I": "1e-4 * N", "R": 0},
        "parameters": {
            "N": {"by": "age", "value": people},
            "susceptibility": {"by": "age", "value": 1},
            "C": {"contacts": "age", "value": contacts},
            "beta": {"R0": r0},
        },
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "beta * susceptibility * S * (C @ (I / N))"},
            "recovery": {"from": "I", "to": "R", "rate": "I / 5"},
        },
        "observations": {"cases": {"flow": "infection"}},
    }
    return be.Model(**tables | changes)


def headlines(model):
    solution = solve(model, 1)
    return {name: solution.result(name)[0] for name in model.variables.results if name != "Rt"}


@pytest.mark.parametrize(("r0", "published"), [(2, 37.7), (2.5, 46.3), (3, 52.5)])
def test_britton_et_als_herd_immunity_by_activity(r0, published):
    shares, activity = np.array([0.25, 0.5, 0.25]), np.array([0.5, 1, 2])
    model = sir(["low", "usual", "high"], 1e6 * shares, np.outer(activity, activity * shares), r0)
    found = headlines(model)
    assert 100 * found["herd_immunity_by_infection"] == pytest.approx(published, abs=0.1)
    assert found["herd_immunity_threshold"] == pytest.approx(1 - 1 / r0)


def test_the_final_size_by_group_is_where_the_epidemic_ends():
    model = sir().set({"susceptibility[0-19]": 0.5, "I": "1e-9 * N"})
    found, last = headlines(model), be.simulate(model, 900).iloc[-1]
    ended = [last[f"R[{age}]"] / people for age, people in zip(AGES, (3000, 3600, 6000), strict=True)]
    np.testing.assert_allclose(found["final_size_by_group"], ended, rtol=1e-6)
    assert found["final_size"] == pytest.approx(last["R"] / 12600, rel=1e-6)
    assert not model_remarks(model)


def test_identical_groups_give_the_unstratified_model():
    shares = np.array([0.2, 0.3, 0.5])
    model = sir(people=1e4 * shares, contacts=np.tile(shares, (3, 1)))
    plain = be.Model(
        infected=["I"],
        compartments={"S": 9999, "I": 1, "R": 0},
        flows={
            "infection": {"from": "S", "to": "I", "rate": "0.4 * S * I / 1e4"},
            "recovery": {"from": "I", "to": "R", "rate": "I / 5"},
        },
    )
    expected = be.simulate(plain, 100)
    pd.testing.assert_frame_equal(be.simulate(model, 100)[expected.columns], expected, rtol=1e-7)
    found = headlines(model)
    assert found["herd_immunity_by_infection"] == pytest.approx(0.5, abs=1e-7)
    np.testing.assert_allclose(
        found["final_size_by_group"], optimize.brentq(lambda z: 1 - np.exp(-2 * z) - z, 0.1, 1)
    )


@pytest.mark.parametrize(
    "contacts",
    [
        [[0, 3, 0], [2, 0, 0], [0, 0, 0]],  # they take turns
        [[5, 0, 0], [0, 4.999, 0], [0, 0, 1]],  # they never meet
        [[5, 1e-3, 0], [1e-3, 5, 0], [0, 1, 5.001]],
    ],
)
def test_r0_is_found_where_power_iteration_does_not_settle(contacts):
    model = sir(contacts=contacts)
    solution = solve(model, 1)
    assert solution["beta"][0, 0] == pytest.approx(
        2 / 5 / np.abs(np.linalg.eigvals(contacts)).max(), rel=1e-8
    )
    assert solution.rt()[0, 0] == pytest.approx(2 * (1 - 1e-4), rel=1e-8)


def test_mixing_is_the_matrix_written_into_the_rate():
    plain = {"from": "S", "to": "I", "rate": "beta * S * I / N + 0.1", "mixing": "susceptibility * C"}
    written = {"from": "S", "to": "I", "rate": "beta * susceptibility * S * (C @ (I / N)) + 0.1"}
    model = sir().set(susceptibility=[0.5, 1, 2])
    first, second = (be.simulate(model.set({"flows.infection": flow}), 20) for flow in (plain, written))
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_strains_that_split_some_compartments_have_the_larger_r0():
    model = be.Model(
        strata={"strain": ["old", "new"]},
        infected=["I"],
        compartments={"S": {"by": [], "value": 990}, "I": [9, 1], "R": {"by": [], "value": 0}},
        parameters={"beta": {"by": "strain", "value": [0.3, 0.5]}},
        flows={
            "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 1000"},
            "recovery": {"from": "I", "to": "R", "rate": "I / 5"},
        },
    )
    assert headlines(model)["R0"] == pytest.approx(2.5)
    assert "strains" in model_remarks(model)["final_size"]
    table = be.simulate(model, 30)
    np.testing.assert_allclose(table["S"] + table["I"] + table["R"], 1000)


def test_the_code_does_not_grow_with_the_groups():
    def lines(count):
        model = sir([str(age) for age in range(count)], [1000] * count, np.ones((count, count)))
        found: dict[str, Stage] = stages(model.equations, ["R0"])
        return sum(
            len(stage.source(mode).splitlines()) for stage in found.values() for mode in ("value", "reverse")
        )

    assert lines(85) <= lines(4) + 10


def test_files_are_read_regrouped_and_kept_in_the_model(tmp_path):
    fine, people = ["0-9", "10-19", "20-39", "40+"], np.array([100, 300, 500, 700])
    matrix = np.arange(1.0, 17).reshape(4, 4)
    pd.DataFrame(matrix, fine, fine).to_csv(tmp_path / "contacts.csv")
    pd.DataFrame({"age": fine, "people": people}).to_csv(tmp_path / "people.csv", index=False)
    text = (
        sir().to_toml().split("[parameters.N]")[0]
        + """
[parameters]
N = { population = "age", file = "people.csv" }
C = { contacts = "age", file = "contacts.csv" }
B = { contacts = "age", file = "contacts.csv", balance = true }
risk = { by = "age", value = { "0-9" = 1, "10-39" = 2, "40+" = 5 } }
[flows]
infection = { from = "S", to = "I", rate = "0.01 * S * (C @ (I / N))" }
recovery = { from = "I", to = "R", rate = "I" }
"""
    )
    (tmp_path / "model.toml").write_text(text)
    model = be.load_model(tmp_path / "model.toml")
    inputs, merge = model.variables.inputs, np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    totals = merge @ (people[:, None] * matrix) @ merge.T
    np.testing.assert_allclose(inputs["N"].value, [400, 500, 700])
    np.testing.assert_allclose(inputs["N"].value[:, None] * inputs["C"].value, totals)
    np.testing.assert_allclose(inputs["N"].value[:, None] * inputs["B"].value, (totals + totals.T) / 2)
    np.testing.assert_allclose(inputs["risk"].value, [1.75, 2, 5])
    assert model.set(N=3200).values["N[40+]"] == pytest.approx(1400)
    assert "file" not in model.to_toml() and be.Model(**model.to_dict()) == model
    assert {path.name for path in model.files} == {"model.toml", "contacts.csv", "people.csv"}
    words = be.describe(model)
    assert (
        "one person aged 40+ has 27 contacts a day with people aged 0-19" in words
        and "off reciprocal" in words
    )


def test_one_number_for_n_is_the_total():
    np.testing.assert_allclose(sir().set(N=126).variables["N"].value, [30, 36, 60])


def test_a_prior_may_differ_by_group():
    prior = {"by": "age", "prior": "LogNormal(mu=log(N / 3000), sigma=0.1)"}
    item = sir().set(susceptibility=prior).variables["susceptibility"]
    np.testing.assert_allclose(item.value, [1, 1.2, 2])
    draws = item.prior.draw(np.random.default_rng(1), (4000, 3))
    np.testing.assert_allclose(np.median(draws, axis=0), [1, 1.2, 2], rtol=0.01)


def rate(text):
    return {"flows.recovery": {"from": "I", "to": "R", "rate": text}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"C": [[1, 2], [3, 4]]}, 'parameter "C" is 2 by 2, but there are 3 groups'),
        ({"C": [[1, 2, 3], [3, 4], [1, 1, 1]]}, "same length"),
        ({"C": [[1, 1, 1], [1, 1, -2], [1, 1, 1]]}, 'row "20-39", column "40[+]" is -2'),
        ({"N": [1, 2]}, "a list has 2 values, and age has 3 groups"),
        ({"N": {"by": "sex", "value": 1}}, '"sex" is not listed under .strata.'),
        ({"N": {"value": [1, 2, 3]}}, 'Add by = "STRATUM"'),
        ({"N": {"by": "age", "value": {"0-19": 1, "40+": 2}}}, "nothing for ages 20-39"),
        ({"susceptibility[60+]": 2}, 'unknown group "60[+]"'),
        (rate("I['old']"), 'flow "recovery": unknown group "old"'),
        (rate("C * I"), "the formula is a matrix by age, but the flow is by age. Multiply the matrix with @"),
        (rate("I @ N"), "@ needs one matrix"),
        (rate("sum(I, sex)"), 'the sum is over "sex"'),
        ({"R": {"by": [], "value": "N"}}, "is by age, but R is one number for all"),
        ({"I": {"by": [], "value": 1}}, "R is by age, and neither I nor the rate is"),
        ({"I": [1, 1e5, 1]}, r"S\[20-39\]"),
        ({"cases.groups": ["north"]}, '"north" is not a group of age'),
        ({"beta": {"by": "age", "R0": 2}}, "R0 sets one number"),
    ],
)
def test_bad_input_names_its_place_and_cause(settings, message):
    with pytest.raises(InputError, match=message):
        sir().set(settings)


@pytest.mark.parametrize(
    ("strata", "message"),
    [
        ({"age": ["0-19", "10-39", "40+"]}, "overlap"),
        ({"age": ["a", "b", "A"]}, "repeated"),
        ({"age": ["a", "b", "c/d"]}, "cannot name a group"),
        ({"age": AGES, "S": ["a"]}, "something else has it"),
        ({"age": AGES, **{name: [str(i) for i in range(200)] for name in "xyzuv"}}, "the limit is 8,000"),
    ],
)
def test_bad_strata_are_refused(strata, message):
    with pytest.raises(InputError, match=message):
        sir(strata=strata)
