"""The final size of several groups, against long simulations with SciPy and published figures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayes_epi as be
from bayes_epi.checks.evidence import Evidence
from bayes_epi.dynamics import solve
from bayes_epi.formulas.expression import evaluate
from bayes_epi.model import final_size
from bayes_epi.thresholds.outbreak_size import shares_infected
from bayes_epi.thresholds.remarks import remarks

CASES = Path(__file__).parents[1] / "model/cases"
FORCE = {"a": "(0.5 * Ia / Na + 0.1 * Ib / Nb)", "b": "(0.05 * Ia / Na + 0.2 * Ib / Nb)"}


def flow(source, target, rate):
    return {key: value for key, value in {"from": source, "to": target, "rate": rate}.items() if value}


def two_groups(people=None, infected=(), parameters=None, expressions=None, **flows):
    """An SIR for each of two groups, in which flows are replaced, added, or removed by None."""
    usual = {f"infection_{g}": (f"S{g}", f"I{g}", f"beta * S{g} * force_{g}") for g in "ab"}
    usual |= {"recovery_a": ("Ia", "Ra", "0.2 * Ia"), "recovery_b": ("Ib", "Rb", "0.25 * Ib")}
    sizes = {"Na": "Sa + Ia + Ra", "Nb": "Sb + Ib + Rb"} | {f"force_{g}": FORCE[g] for g in "ab"}
    return be.Model(
        infected=["Ia", "Ib", *infected],
        compartments={"Sa": 3e8, "Ia": 1, "Ra": 0, "Sb": 7e8, "Ib": 0, "Rb": 0} | (people or {}),
        parameters={"beta": 1.0} | (parameters or {}),
        expressions=sizes | (expressions or {}),
        flows={name: flow(*parts) for name, parts in (usual | flows).items() if parts},
    )


def result(model, name="final_size"):
    return solve(model, 1).result(name).item()


def simulated_size(model):
    equations, names = model.equations, list(model.compartments)
    inputs = {name: item.value for name, item in equations.inputs.items()}

    has_vectors = "births" in model.flows
    people = [name for name in names if name.startswith("S") and not (has_vectors and name == "Sb")]
    flows = [flow for flow in equations.flows.values() if flow.source in people]
    infections = [flow.rate for flow in flows if flow.target in model.definition.infected]

    def slopes(t, y):
        values = inputs | dict(zip(names, y[:-1], strict=True))
        values |= {"t": t, "day_zero": 0}
        changes = evaluate([*equations.derivatives.values(), *infections], lambda leaf: values[leaf.name])
        return [*changes[: len(names)], sum(changes[len(names) :])]

    first = np.array([equations.value(node) for node in equations.initial.values()])
    last = integrate.solve_ivp(slopes, (0, 3000), [*first, 0], "LSODA", rtol=1e-9, atol=1e-6).y[:, -1]
    return last[-1] / first[np.isin(names, people)].sum()


FIXED_SIZES = {"Na": "3e8", "Nb": "7e8"}
EXACT = {
    "contacts": {},
    "unequal susceptibility into one compartment": {
        "infection_a": ("Sa", "Ia", "0.9 * Sa * Ia / 1e9"),
        "infection_b": ("Sb", "Ia", "0.3 * Sb * Ia / 1e9"),
    },
    "stages and several entries": {
        "people": {"E": 0, "A": 0, "H": 0},
        "infected": ["E", "A", "H"],
        "expressions": FIXED_SIZES | {"force_b": "0.05 * Ia / Na + (0.2 * Ib + 0.4 * A) / Nb"},
        "infection_b": ("Sb", "E", "0.3 * Sb * force_b"),
        "silent": ("Sb", "A", "0.7 * Sb * force_b"),
        "onset": ("E", "Ib", "0.3 * E"),
        "clearing": ("A", "Rb", "0.2 * A"),
        "admission": ("Ib", "H", "0.05 * Ib"),
        "discharge": ("H", "Rb", "min(1e6, 0.1 * H)"),
    },
    "deaths in a fixed mixing population": {"expressions": FIXED_SIZES, "death": ("Ib", None, "0.1 * Ib")},
    "water": {
        "people": {"W": 0},
        "infected": ["W"],
        "expressions": {"force_b": "0.2 * Ib / Nb + 1e-10 * W"},
        "shedding": (None, "W", "0.5 * Ia"),
        "decay": ("W", None, "0.1 * W"),
    },
    "two sexes": {"expressions": {"force_a": "0.6 * Ib / Nb", "force_b": "0.3 * Ia / Na"}},
    "waning that is switched off": {"parameters": {"omega": 0}, "waning": ("Ra", "Sa", "omega * Ra")},
    "below the threshold": {"parameters": {"beta": 0.3}},
}


@pytest.mark.parametrize("changes", EXACT.values(), ids=EXACT)
def test_the_final_size_is_where_a_long_simulation_ends(changes):
    model = two_groups(**changes)
    assert result(model) == pytest.approx(simulated_size(model), abs=1e-6)
    assert not remarks(model.variables.headlines) and model.variables.headlines.ending.is_exact


NOT_BY_FORMULA = {
    "deaths that shrink the population": {"death": ("Ib", None, "0.1 * Ib")},
    "caution": {"infection_a": ("Sa", "Ia", "Sa * force_a * exp(-Ia / 1e7)")},
    "a capacity": {"treatment": ("Ia", "Ra", "min(1e5, 0.1 * Ia)")},
    "vectors": EXACT["two sexes"]
    | {"expressions": {"force_a": "0.6 * Ib / 7e8", "force_b": "0.3 * Ia / Na"}},
    "vaccination": {"jab": ("Sa", "Ra", "0.01 * Sa")},
    "a season": {"parameters": {"beta": {"value": 1, "season": {"peak": 0, "amplitude": 0.2}}}},
    "strains": {
        "people": {"J": 100},
        "infected": ["J"],
        "variant": ("Sa", "J", "0.45 * Sa * J / 3e8"),
        "end": ("J", "Ra", "0.2 * J"),
    },
}
NOT_BY_FORMULA["vectors"] |= {
    "births": (None, "Sb", "7e7"),
    "deaths": ("Sb", None, "0.1 * Sb"),
    "recovery_b": ("Ib", None, "0.1 * Ib"),
}


@pytest.mark.parametrize("name", NOT_BY_FORMULA)
def test_where_the_equations_do_not_hold_it_is_the_models_own(name):
    model = two_groups(**NOT_BY_FORMULA[name])
    assert result(model) == pytest.approx(simulated_size(model), abs=1e-5)
    assert abs(result(model) - final_size(result(model, "R0"))) > 0.005


ENDEMIC = {
    "births": {"births": (None, "Sb", "1e-4 * Nb"), "deaths": ("Sb", None, "1e-4 * Sb")},
    "infected again": {"waning": ("Ra", "Sa", "0.01 * Ra")},
    "again and again": {"again": ("Ra", "Ia", "0.1 * Ra * force_a")},
}


@pytest.mark.parametrize("words", ENDEMIC)
def test_a_disease_that_can_stay_has_none(words):
    model = two_groups(**ENDEMIC[words]).replace(people=["Sa", "Sb"])
    size, remark = be.simulate_summary(model).loc["final_size"]
    assert np.isnan(size) and words in remark and remark in be.describe(model)


def test_imports_only_start_the_epidemic():
    assert result(two_groups(infection_a=("Sa", "Ia", "Sa * force_a + 1"))) == pytest.approx(
        result(two_groups())
    )


def test_one_that_cannot_be_solved_is_withheld():
    model = two_groups(treatment=("Ia", "Ra", "1e7 * Ia if Ia > 1e6 else 0"))
    size, remark = be.simulate_summary(model).loc["final_size"]
    assert np.isnan(size) and "could not be solved" in remark


@pytest.mark.parametrize("name", ["sir", "seir", "sird", "boarding_school"])
def test_one_closed_group_has_the_formula_and_no_remark(name):
    model = be.load_model(name)
    assert result(model) == final_size(result(model, "R0"))
    assert not remarks(model.variables.headlines) and model.variables.headlines.ending.is_exact


def test_a_group_with_nobody_in_it_changes_nothing():
    model = two_groups({"Sb": 0}, expressions=FIXED_SIZES)
    assert result(model) == pytest.approx(final_size(0.5 / 0.2))


def test_85_identical_groups_are_one_group_on_either_side_of_the_threshold():
    r0 = np.array([0, 0.5, 1, 1.001, 2, 50, 1e300, np.nan])
    sizes = np.tile(np.arange(1.0, 86), (len(r0), 1))
    matrices = r0[:, None, None] * (sizes / sizes[0].sum())[:, :, None] * np.ones(85)
    np.testing.assert_allclose(
        shares_infected(matrices, sizes).T, np.tile(final_size(r0), (85, 1)), atol=1e-9
    )


def test_the_three_final_sizes_that_finalsize_publishes(reference_data):
    table = pd.read_csv(reference_data / "contacts/polymod_uk_scaled.csv", index_col="group")
    sizes = table.pop("population").to_numpy(float)
    matrix = (sizes * [1, 0.5, 0.5])[:, None] * table.to_numpy()
    matrix *= 1.171758 / np.linalg.eigvals(matrix).real.max()
    assert shares_infected(matrix[None], sizes[None])[0] == pytest.approx(
        [0.3285, 0.105325, 0.069952], abs=1e-5
    )


@pytest.fixture(scope="module")
def age_fit():
    return be.fit(CASES / "age3.toml", CASES / "age3_simulated.csv", method="laplace", seed=1, progress=False)


def test_a_fit_of_three_ages_reports_their_own_final_size(age_fit):
    row = age_fit.summary().loc["final_size"]
    assert row["lower"] < 0.613 < row["upper"] < row["lower"] + 0.04
    model = age_fit.model.set(R0=age_fit.summary().loc["R0", "estimate"], seed=0.01)
    assert row["estimate"] == pytest.approx(simulated_size(model), abs=1e-5)


def test_compare_gives_the_final_size_its_own_intervals(age_fit):
    """Here R0 is the only estimated input that it depends on, so the ends of their profiles must match."""
    table = be.compare(age_fit, methods=["ml", "laplace"], bootstrap=0, seed=1, progress=False).table
    ends = table.set_index(["interval", "name"])[["estimate", "lower", "upper"]]
    for kind in ("profile", "credible"):
        expected = [result(age_fit.model.set(R0=value)) for value in ends.loc[kind, "R0"]]
        assert ends.loc[kind, "final_size"].tolist() == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(("spread", "at_stake"), [(0.1, ["final_size"]), (0.001, [])])
def test_the_final_size_of_groups_is_at_stake_by_its_own_spread_although_r0_is_known(
    age_fit, spread, at_stake
):
    fit = replace(age_fit, trace=age_fit.trace.copy(deep=True))
    sizes = fit.posterior["final_size"]
    fit.trace["posterior"]["final_size"] = sizes.copy(
        data=np.random.default_rng(1).normal(0.6, spread, sizes.shape)
    )
    assert list(Evidence(fit).at_stake) == at_stake


def test_the_command_and_the_report_say_why_there_is_none(command, tmp_path):
    data = tmp_path / "simulated.csv"
    be.simulate_data("seirs", 60, seed=1).table.to_csv(data, index=False)
    status, _, errors = command(
        "fit", "seirs", data, "--method", "lsq", "--set", "N=1e6", "--seed", 1, "--out", tmp_path / "run"
    )
    words = "There is none, because people can be infected again and again, so the disease can stay for good."
    assert status == 0 and f"\nfinal_size: {words}" in errors
    assert words in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert not any("final" in note.message for note in be.load_fit(tmp_path / "run").warnings)
