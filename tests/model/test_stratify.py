"""While its groups are alike, a stratified model must be the model that it came from."""

import numpy as np
import pytest

import bayes_epi as be
from bayes_epi.formulas.dimensions import filled, shape_of
from bayes_epi.formulas.expression import evaluate
from bayes_epi.inference.problem import Problem
from bayes_epi.model import built_in_models, parse_model

GROUPS, PEOPLE = ["a", "b", "c"], np.array([2.0, 3.0, 5.0])
SHARES = PEOPLE / PEOPLE.sum()
CONTACTS = np.array([[9.0, 3, 1], [2, 7, 2.5], [0.4, 1.5, 3]])


def awkward(**changes):
    """Imports, births, a capacity, a switch, a reservoir, a prior as an initial value, and a change by Rt."""
    tables = {
        "infected": ["I", "W"],
        "compartments": {"S": "N - I", "I": "LogNormal(mu=log(N / 1000), sigma=1)", "H": 1, "R": 0, "W": 5},
        "parameters": {
            "N": 1e4,
            "beta": {"value": 4e-5, "changes": [{"date": 20, "Rt": 0.8}]},
            "gamma": "LogNormal(mu=log(0.2), sigma=0.3)",
            "beds": 30,
            "fatality": {
                "value": "0.01 if H < beds else 0.02",
                "changes": [{"date": 5, "scale": "1 + I / N"}],
            },
        },
        "expressions": {"crowding": "(H / beds)^2", "everyone": "S + I + H + R", "squared": "I * I"},
        "flows": {
            "births": {"to": "S", "rate": "1e-4 * N * (1 - everyone / 1e6)"},
            "arrivals": {"to": "I", "rate": 2},
            "imports": {"from": "S", "to": "I", "rate": "1e-6 * S"},
            "infection": {"from": "S", "to": "I", "rate": "beta * S * (I + 0.1 * W)"},
            "admission": {"from": "I", "to": "H", "rate": "min(0.01 * I, max(beds - H, 0))"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
            "death": {"from": "H", "rate": "where(not crowding > 1, 1, 2) * fatality * H * exp(-crowding)"},
            "waning": {"from": "R", "to": "S", "rate": "R / 100"},
            "shedding": {"to": "W", "rate": "0.5 * I"},
            "decay": {"from": "W", "rate": "W"},
        },
        "observations": {
            "cases": {"flow": "infection + imports", "reporting": "1 / (1 + I / 500)"},
            "prevalence": {"level": "I / N", "likelihood": "normal", "sigma": "HalfNormal(100 / N)"},
            "strain": {"level": "crowding + sqrt(squared)", "likelihood": "normal", "sigma": 1},
            "immune": {"level": "R / everyone", "likelihood": "normal", "sigma": 1},
            "water": {"level": "W", "reporting": "I / everyone"},
        },
    }
    return be.Model(**tables | changes)


def by_dose():
    return be.Model(
        strata={"dose": ["none", "1.0"]},
        infected=["I"],
        compartments={"S": "N - I", "I": [5, 1], "R": {"by": [], "value": 3}},
        parameters={
            "N": {"by": "dose", "value": [800, 200]},
            "M": {"contacts": "dose", "value": [[2, 1], [0.5, 3]]},
            "gamma": {"by": "dose", "value": [0.2, 0.3], "changes": [{"date": 3, "scale": [1, 2]}]},
            "beta": {"R0": 2.5},
        },
        flows={
            "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N", "mixing": "M"},
            "at_large": {"from": "S", "to": "I", "rate": "beta * S * (sum(I) + I[1.0] + M @ I) / sum(N)"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
            "births": {"to": "S[none]", "rate": "0.001 * sum(N, dose)"},
        },
        moves={"vaccination": {"along": "dose", "from": "none", "to": "1.0", "per_person": "sum(I) / 1e4"}},
        observations={"doses": {"flow": "vaccination"}, "cases": {"flow": "infection"}},
    )


def assert_alike(model, split):
    """At a random state and random inputs, shared out among the groups. Nothing is compiled."""
    old, new, rng, drawn = model.equations, split.equations, np.random.default_rng(1), {}

    def before(leaf):
        if leaf not in drawn:
            usual = (
                old.inputs[leaf.name].value if leaf.kind == "input" else 100 if leaf.kind == "state" else 0.1
            )
            is_free = leaf.kind != "input" or old.inputs[leaf.name].prior
            drawn[leaf] = usual * (rng.uniform(0.5, 1, shape_of(leaf.dims)) if is_free else 1)
        return drawn[leaf]

    def after(leaf):
        twins = [each for each in drawn if (each.kind, each.name) == (leaf.kind, leaf.name)]
        if not twins or (leaf.kind == "input" and not new.inputs[leaf.name].prior):
            return new.inputs[leaf.name].value
        is_counted = leaf.kind in ("state", "total") and leaf.dims != twins[0].dims
        return (
            np.multiply.outer(drawn[twins[0]], SHARES)
            if is_counted
            else filled(drawn[twins[0]], twins[0].dims, leaf.dims)
        )

    def pairs(equations):
        yield from ((equations.initial[c], equations.states[c].dims) for c in model.compartments)
        yield from ((equations.derivatives[c], equations.states[c].dims) for c in model.compartments)

    for (was, dims), (now, more) in zip(pairs(old), pairs(new), strict=True):
        expected = filled(evaluate([was], before)[0], was.dims, dims)
        expected = np.multiply.outer(expected, SHARES) if more != dims else expected
        np.testing.assert_allclose(
            filled(evaluate([now], after)[0], now.dims, more), expected, rtol=1e-9, atol=1e-9
        )
    for stream in model.observations:
        was, now = old.streams[stream], new.streams[stream]
        expected = filled(evaluate([was.signal], before)[0], was.signal.dims, was.dims).ravel()
        found = filled(evaluate([now.signal], after)[0], now.signal.dims, now.dims).ravel()
        totals = [each.variables.totals.of_stream(stream)[0] for each in (model, split)]
        assert found @ totals[1] == pytest.approx(expected @ totals[0], rel=1e-9), stream
    assert set(split.priors) == set(model.priors)
    for parameter, prior in model.priors.items():
        assert np.allclose(split.priors[parameter].quantile(0.3), prior.quantile(0.3))
    assert parse_model(split.to_toml(), "again") == split


def r0(model):
    return be.simulate_summary(model.replace(outset=True, start="2020-01-01")).loc["R0", "estimate"]


@pytest.mark.parametrize(
    "name", [n for n, path in built_in_models().items() if "[strata]" not in path.read_text("utf-8")]
)
def test_every_shipped_model_is_unchanged_by_groups_that_are_alike(name):
    model = be.load_model(name)
    assert_alike(model, model.stratify("g", GROUPS, population=PEOPLE))
    with_contacts = model.stratify("g", GROUPS, population=PEOPLE, contacts=CONTACTS)
    assert r0(with_contacts) == pytest.approx(r0(model), rel=1e-8)


@pytest.mark.parametrize("compartments", [None, ["S", "I", "H"], ["S", "I"], ["I", "R"], ["H"], ["R"]])
@pytest.mark.parametrize("size", [1e4, {"value": 1e4, "bounds": [1e3, 1e5]}], ids=["fixed", "estimated"])
def test_so_is_an_awkward_model_whichever_compartments_are_split(compartments, size):
    model = awkward(compartments={**awkward().to_dict()["compartments"], "I": "LogNormal(2, 1)"})
    model = model.set({"prevalence.sigma": 0.1, "N": size}) if isinstance(size, dict) else awkward()
    split = model.stratify("g", GROUPS, population=PEOPLE, compartments=compartments)
    assert_alike(model, split)


def test_so_is_a_model_that_has_strata_already():
    split = by_dose().stratify("g", GROUPS, population=PEOPLE, parameters=["gamma"])
    assert_alike(by_dose(), split)
    assert r0(split.set(beta=0.1)) == pytest.approx(r0(by_dose().set(beta=0.1)))


def test_so_is_a_rate_that_is_not_proportional_to_the_susceptible():
    model = be.load_model("sir").set({"infection.rate": "beta * N * (S / N)^1.5 * I / N"})
    assert_alike(model, model.stratify("g", GROUPS, population=PEOPLE))


def test_its_course_and_its_likelihood_are_the_same():
    model = be.load_model("sird").set(N=1e4)
    split = model.stratify("g", GROUPS, population=PEOPLE)
    plain = be.simulate(model, 40)
    np.testing.assert_allclose(be.simulate(split, 40)[plain.columns], plain, rtol=1e-5)
    data, found = be.simulate_data(model, 40, seed=1), []
    for problem in (Problem.of(model, data), Problem.of(split, data)):
        predicted = problem.solver.run().predicted()
        found.append(
            [model.likelihood(s).log_density(y, *predicted[s]).sum() for s, y in problem.observed.items()]
        )
    np.testing.assert_allclose(*found, rtol=1e-4)


def test_the_plain_text_is_kept_where_it_is_right():
    tables = be.load_model("sir").stratify("age", ["0-19", "20+"], contacts=[[3, 1], [1, 3]]).to_dict()
    assert tables["flows"]["infection"] == {
        "from": "S",
        "to": "I",
        "rate": "beta * S * I / N",
        "mixing": "C / C_usual",
    }
    assert tables["compartments"] == {"S": "N - I - R", "I": "I0 * age_share", "R": 0}
    assert tables["parameters"]["I0"]["prior"] == "LogNormal(mu=log(sqrt(sum(N)) / 10), sigma=2)"
    assert tables["parameters"]["C_usual"]["value"] == pytest.approx(4)


def test_contacts_by_setting_and_parameters_by_group_give_the_next_generation_matrix(tmp_path):
    (tmp_path / "people.csv").write_text("group,people\na,2\nb,3\nc,5\n")
    gammas, home = np.array([0.2, 0.25, 0.1]), np.ones((3, 3))
    split = (
        be.load_model("sir")
        .set(beta=0.3)
        .stratify(
            "g",
            GROUPS,
            population=tmp_path / "people.csv",
            contacts={"home": home, "school": CONTACTS},
            parameters={"gamma": gammas},
        )
    )
    usual = np.linalg.eigvals(home + CONTACTS).real.max()
    for model, matrix in ((split, home + CONTACTS), (split.set(C_school=np.zeros((3, 3))), home)):
        expected = np.linalg.eigvals(
            0.3 * matrix / usual * np.outer(PEOPLE, 1 / (PEOPLE * gammas))
        ).real.max()
        assert r0(model) == pytest.approx(expected)
    assert split.files == (tmp_path / "people.csv",)
    assert split.set(N=50).values["N[c]"] == 25
    assert not split.set(N=50).definition.parameters["N"].required


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"groups": "abc"}, "as a list"),
        ({"groups": ["a", "a"]}, "repeated"),
        ({"name": "gamma"}, "something else has it"),
        ({"population": [1, 2]}, "population.*a list has 2 values"),
        ({"population": [1, 0, 2]}, 'nobody is in "b"'),
        ({"population": [1, -1, 2]}, "cannot be negative"),
        ({"contacts": [[1, 2], [3, 4]]}, "contacts"),
        ({"contacts": -CONTACTS}, "is -9"),
        ({"contacts": 0 * CONTACTS}, "zero"),
        ({"contacts": CONTACTS, "compartments": ["R"]}, "would do nothing"),
        ({"compartments": ["E"]}, 'unknown compartment "E"'),
        ({"compartments": []}, "no compartment"),
        ({"parameters": ["gama"]}, 'Did you mean "gamma"'),
        ({"parameters": ["beta"]}, "cannot differ by g"),
        ({"parameters": {"gamma": [1, 2]}}, "a list has 2 values"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(be.InputError, match=words):
        be.load_model("sir").stratify(**{"name": "g", "groups": GROUPS} | arguments)


def test_derived_quantities_stay_those_of_the_whole_population():
    derived = {
        "attack": "1 - S / N",
        "infections_per_case": "total(infection) / total(cases)",
        "twice": "2 * attack * R0",
    }
    whole = be.load_model("sir").set({"N": 1e5, "cases.reporting": 0.25}).replace(derived=derived)
    data = be.simulate_data(whole, 20, seed=1)
    before, after = (
        be.fit(model, data, method="lsq", seed=1, starts=2).summary()["estimate"][list(derived)]
        for model in (whole, whole.stratify("g", GROUPS, population=PEOPLE))
    )
    assert after.tolist() == pytest.approx(before.tolist(), rel=1e-2)
    assert after["infections_per_case"] == pytest.approx(4)
