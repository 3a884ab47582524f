import numpy as np
import pytest
import sympy
from scipy import optimize

from bayes_epi import InputError, Model, describe, load_model
from bayes_epi.formulas.expression import evaluate
from bayes_epi.model import built_in_models, final_size, herd_immunity_threshold
from bayes_epi.model.description import r0_formula
from bayes_epi.thresholds.next_generation import largest_eigenvalue


def radius(model, matrix, **state):
    values = {name: item.value for name, item in model.equations.inputs.items()} | state
    entries = [entry for row in matrix for entry in row]
    return float(largest_eigenvalue(evaluate(entries, lambda leaf: values[leaf.name])))


def r0(model):
    return radius(model, model.equations.thresholds.outset.matrix)


def flow(source, target, rate):
    return {key: value for key, value in {"from": source, "to": target, "rate": rate}.items() if value}


@pytest.mark.parametrize("name", ["sir", "seir", "seirs", "boarding_school"])
def test_closed_models_have_beta_over_gamma(name):
    assert r0_formula(load_model(name).equations) == "beta/gamma"
    assert r0(load_model(name).set(beta=0.6, gamma=0.2)) == pytest.approx(3)


def test_everyone_is_susceptible_whatever_the_initial_state():
    assert r0(load_model("sir").set(beta=0.6, gamma=0.2, N=100, S=50, I=20, R=30)) == pytest.approx(3)


def test_seir_with_births():
    model = Model(
        infected=["E", "I"],
        compartments={"S": 990, "E": 4, "I": 6, "R": 0},
        parameters={"beta": 0.9, "sigma": 0.3, "gamma": 0.2, "mu": 0.05},
        expressions={"N": "S + E + I + R"},
        flows={
            "birth": flow(None, "S", "mu * N"),
            "infection": flow("S", "E", "beta * S * I / N"),
            "onset": flow("E", "I", "sigma * E"),
            "recovery": flow("I", "R", "gamma * I"),
            **{f"death_{name}": flow(name, None, f"mu * {name}") for name in "SEIR"},
        },
    )
    expected = 0.9 * 0.3 / ((0.3 + 0.05) * (0.2 + 0.05))
    assert r0(model) == pytest.approx(expected)
    names = {name: sympy.Symbol(name) for name in model.values}
    assert float(sympy.parse_expr(r0_formula(model.equations), names).subs(model.values)) == pytest.approx(
        expected
    )
    # N holds I too, and that must not leak into the derivative.
    assert radius(model, model.equations.thresholds.matrix, S=300, E=100, I=400, R=200) == pytest.approx(
        0.3 * expected
    )


def test_icu_model_gives_the_published_r0():
    table_2 = {"gammaA": 0.108457, "gamma1": 0.0953836, "p1": 0.0298359, "mu1": 8.09449e-06, "rho": 0.28735}
    model = load_model("turkey_icu").set(beta1=2.09096, q=1.01051 / 2.09096, **table_2)
    assert r0(model) == pytest.approx(11.4377, abs=2e-4)


def groups(contacts, beta):
    indices = range(len(contacts))
    force = [" + ".join(f"{contacts[i][j]} * I{j} / 1000" for j in indices) for i in indices]
    return Model(
        infected=[f"I{i}" for i in indices],
        compartments={
            f"{kind}{i}": size for i in indices for kind, size in (("S", 1000 - 9 * i), ("I", 9 * i))
        },
        parameters={"beta": beta},
        flows={
            **{f"infection{i}": flow(f"S{i}", f"I{i}", f"beta * S{i} * ({force[i]})") for i in indices},
            **{f"removal{i}": flow(f"I{i}", None, f"0.25 * I{i}") for i in indices},
        },
    )


@pytest.mark.parametrize(
    "contacts",
    [
        [[3, 1], [2, 5]],
        [[0, 4], [1, 0]],
        [[3, 1, 0], [2, 5, 1], [0, 2, 4]],
        [[0, 1, 2], [3, 0, 0], [1, 0, 0]],
    ],
)
def test_several_groups(contacts):
    per_beta = np.abs(np.linalg.eigvals(contacts)).max() / 0.25
    assert r0(groups(contacts, 0.1)) == pytest.approx(0.1 * per_beta)
    assert groups(contacts, {"R0": 2.0}).values["beta"] == pytest.approx(2 / per_beta)


def test_r0_cannot_set_a_rate_that_it_is_not_proportional_to():
    with pytest.raises(InputError, match='parameter "gamma": R0 is not proportional'):
        load_model("boarding_school").set(gamma={"R0": 2})


def test_no_recovery_is_an_infinite_r0():
    flows = {"infection": flow("S", "I", "0.1 * S * I")}
    assert r0(Model(infected=["I"], compartments={"S": 9, "I": 1}, flows=flows)) == np.inf


@pytest.mark.parametrize("value", [1.00005, 1.001, 1.6, 2.5, 15])
def test_final_size_solves_its_equation(value):
    root = optimize.brentq(lambda z: z + np.expm1(-value * z), 1e-9, 1, xtol=1e-15)
    assert final_size(value) == pytest.approx(root, rel=1e-6)


def test_below_the_threshold_nothing_happens():
    assert final_size([0, 0.7, 1]).tolist() == herd_immunity_threshold([0, 0.7, 1]).tolist() == [0, 0, 0]
    assert herd_immunity_threshold(4) == 0.75


def variant(infection="0.6 * S * I / 1000", recovery="0.2 * I", to="R", infected=("I",), people=None, **more):
    """An SIR with R0 = 3, changed in one way."""
    flows = {"infection": flow("S", "I", infection), "recovery": flow("I", to, recovery)}
    flows |= {name: flow(*parts) for name, parts in more.items()}
    return Model(infected=infected, compartments={"S": 990, "I": 10, "R": 0, **(people or {})}, flows=flows)


VACCINATED, LEAK = {"S": 390, "V": 600}, ("V", "I", "0.06 * V * I / 1000")


@pytest.mark.parametrize(
    "changes",
    [
        {"to": "S", "people": VACCINATED, "jab": ("S", "V", "0.01 * S"), "leak": LEAK},
        {"people": VACCINATED, "jab": ("S", "V", "0.01 * S"), "leak": LEAK},
        {"people": VACCINATED, "jab": ("S", "V", "0.01 * S")},
        {"people": VACCINATED},
        {
            "people": {"S": 490, "R": 500},
            "again": ("R", "I", "0.1 * R * I / 1000"),
            "waning": ("R", "S", "0.01 * R"),
        },
        {"infection": "max(0, 0.6 * S * I / 1000)"},
        {"infection": "0.6 * S * I / 1000 if I > 0 else 0"},
        {"infection": "0.6 * S * (I + 0.001) / (S + I + R)"},
        {"recovery": "min(15, 0.2 * I)"},
    ],
)
def test_r0_is_for_a_wholly_susceptible_population(changes):
    assert r0(variant(**changes)) == pytest.approx(3)


def test_rt_with_imports_and_capped_flows():
    state = {"S": 500, "I": 100, "R": 400}
    imports, capped = (
        variant("0.6 * S * (I + 1) / (S + I + R)"),
        variant(treatment=("I", "R", "min(10, 10 * I)")),
    )
    assert radius(imports, imports.equations.thresholds.matrix, **state) == pytest.approx(1.5)
    assert radius(capped, capped.equations.thresholds.matrix, **state) == pytest.approx(
        0.3 / (0.2 + 10 / 100)
    )


def test_a_reservoir_adds_its_route_and_must_be_listed():
    """Tien and Earn's SIWR: R0 is the sum over direct and waterborne transmission."""
    water = {"shedding": (None, "W", "0.5 * I"), "decay": ("W", None, "0.25 * W"), "people": {"W": 0}}
    force = "(0.3 * I + 0.25 * W) * S / 1000"
    assert r0(variant(force, infected=("I", "W"), **water)) == pytest.approx((0.3 + 0.25 * 0.5 / 0.25) / 0.2)
    with pytest.raises(InputError, match='"W" drives infection'):
        variant(force, **water)


def test_immune_people_come_out_of_the_population():
    model = load_model("seir").set(N=1e6, R=4e5, R0=3, gamma=0.2)
    assert sum(map(model.equations.value, model.equations.initial.values())) == pytest.approx(1e6)
    assert model.values["beta"] == pytest.approx(0.6)


MOVES = {"none": [], "ageing": [("c", "a")], "travel": [("c", "a"), ("a", "c")]}


@pytest.mark.parametrize("order", ["ca", "ac"])
@pytest.mark.parametrize("moves", MOVES.values(), ids=MOVES)
def test_groups_keep_their_sizes_when_people_move_between_them(moves, order):
    """The moves are too slow to matter to anyone while infectious."""
    people = {"c": (15_000, 1000, 4000), "a": (30_000, 2000, 48_000)}
    flows = {f"move_{k}{a}": flow(k + a, k + b, f"1e-9 * {k}{a}") for a, b in moves for k in "SIR"}
    for group, contacts in (("c", 4), ("a", 1)):
        rate = f"0.4 * S{group} * ({contacts} * Ic + Ia) / 1e5"
        flows[f"infection_{group}"] = flow(f"S{group}", f"I{group}", rate)
        flows[f"recovery_{group}"] = flow(f"I{group}", f"R{group}", f"0.2 * I{group}")
    compartments = {k + group: size for group in order for k, size in zip("SIR", people[group], strict=True)}
    model = Model(infected=["Ic", "Ia"], compartments=compartments, flows=flows)
    assert r0(model) == pytest.approx(np.linalg.eigvals([[4 * 0.2, 0.2], [0.8, 0.8]]).max() * 0.4 / 0.2)
    assert "with everyone in Ia, Ra put back in Sa" in describe(model)


WANED = {"S": 390, "W": 600}


@pytest.mark.parametrize(
    ("changes", "is_guessed_right"),
    [
        ({"people": VACCINATED, "waning": ("V", "S", "0.01 * V")}, True),
        ({"people": VACCINATED, "waning": ("V", "S", "0.01 * V"), "leak": LEAK}, True),
        (
            {"people": WANED, "waning": ("R", "W", "0.01 * R"), "again": ("W", "I", "0.06 * W * I / 1000")},
            True,
        ),
        ({"people": VACCINATED, "births": (None, "V", "1")}, False),
        (
            {
                "people": VACCINATED | {"J": 0},
                "infected": ("I", "J"),
                "jab": ("S", "V", "0.01 * S"),
                "leak": ("V", "J", LEAK[2]),
                "end": ("J", "R", "0.2 * J"),
            },
            False,
        ),
    ],
)
def test_the_protected_are_put_back_once_susceptible_is_listed(changes, is_guessed_right):
    model = variant(**changes)
    assert model.variables.thresholds.guessed in (["V"], ["W"])
    assert (r0(model) == pytest.approx(3)) == is_guessed_right
    assert r0(listed := model.replace(susceptible=["S"])) == pytest.approx(3)
    assert not listed.variables.thresholds.guessed


def test_listed_compartments_keep_their_sizes():
    adults = {"ageing": ("S", "A", "1e-9 * S"), "adult": ("A", "I", "0.3 * A * I / 1000")}
    model = variant(people={"S": 300, "A": 700, "I": 0, "doses": 500}, **adults)
    assert model.variables.thresholds.guessed == ["A", "doses"]
    assert r0(model.replace(susceptible=["S", "A", "doses"])) == pytest.approx(3 * (0.3 + 0.7 / 2))


@pytest.mark.parametrize("name", built_in_models())
def test_no_built_in_model_leaves_r0_in_doubt(built_in, name):
    assert not built_in(name).variables.thresholds.guessed


@pytest.mark.parametrize(
    "recovery", ["0.2 * min(I, 50) + 0.1 * max(I - 50, 0)", "where(I < 50, 0.2 * I, 10 + 0.1 * (I - 50))"]
)
def test_past_a_capacity_rt_takes_the_rate_a_head_however_it_is_written(recovery):
    model = variant(recovery=recovery)
    assert radius(model, model.equations.thresholds.matrix, S=500, I=100, R=400) == pytest.approx(
        0.3 / (15 / 100)
    )
    assert r0(model) == pytest.approx(3)


def test_vectors_without_a_susceptible_compartment_count_as_a_generation():
    bites = {
        "bite": (None, "Y", "0.5 * (2000 - Y) * I / 1000"),
        "death": ("Y", None, "0.1 * Y"),
        "people": {"Y": 0},
    }
    model = variant("0.3 * S * Y / 1000", infected=("I", "Y"), **bites)
    assert r0(model) == pytest.approx((0.3 / 0.1 * 1 / 0.2) ** 0.5)
