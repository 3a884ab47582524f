"""Relapse, vectors and reservoirs, from a fit to its scenarios. The counts in cases/ are simulated."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.report.answers import fit_answer
from bayes_epi.report.fit_report import fit_report
from bayes_epi.thresholds import roles

CASES = Path(__file__).parent / "cases"


def summary_of(name, **values):
    return be.simulate_summary(be.load_model(CASES / name).set(values))


def fitted(name, data=None, method="nuts", **values):
    model = be.load_model(CASES / f"{name}.toml").set(values)
    return be.fit(model, data or CASES / f"{name}.csv", method=method, seed=1, progress=False)


def with_flows(model, **flows):
    tables = {
        name: {key: part for key, part in zip(("from", "to", "rate"), parts, strict=True) if part}
        for name, parts in flows.items()
    }
    return model.replace(flows=model.to_dict()["flows"] | tables)


@pytest.fixture(scope="module")
def relapse_fit():
    return fitted("relapse")


def test_an_epidemic_with_relapse_is_growing(relapse_fit):
    estimates = relapse_fit.summary()["estimate"]
    assert estimates["R0"] == pytest.approx(3, abs=0.02)
    assert estimates["Rt_latest"] == pytest.approx(2.56, abs=0.02)
    assert "was growing (chance over 99%)" in fit_answer(relapse_fit)
    assert relapse_fit.trusted and "final_size" not in estimates
    assert "Final size: There is none, because births" in fit_report(relapse_fit)


def test_the_latest_growth_is_that_of_the_models_own_infections(relapse_fit):
    estimates = relapse_fit.summary()["estimate"]
    daily = be.simulate(relapse_fit.model.set(beta=estimates["beta"]), 281)["infection"].to_numpy()
    assert estimates["growth_rate_latest"] == pytest.approx(math.log(daily[-1] / daily[-2]), rel=2e-3)
    growth, doubling = (relapse_fit.summary().loc[f"{n}_latest"] for n in ("growth_rate", "doubling_time"))
    assert doubling[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        (math.log(2) / growth[["estimate", "upper", "lower"]]).tolist()
    )


def test_infections_that_fall_are_shrinking_although_rt_is_above_1(known_fit):
    """In an SIR, new infections peak before the number infected does."""
    model = be.load_model("sir").set(N=1e6, R0=3, gamma=0.2)
    course = be.simulate(model, 60)
    day = int(course["infection"].idxmax()) + 1
    fit = known_fit(model, be.simulate_data(model, day, seed=1))
    estimates = fit.summary()["estimate"]
    assert estimates["Rt_latest"] > 1 and estimates["doubling_time_latest"] < 0
    assert "was shrinking" in fit_answer(fit) and "halving every" in fit_answer(fit)


def test_growth_that_may_be_none_has_no_bound_on_its_doubling_time():
    flat = pd.DataFrame({"day": range(1, 21), "cases": 50})
    summary = be.fit(
        be.load_model("sir").set(N=1e8), flat, method="laplace", seed=1, progress=False
    ).summary()
    assert summary.loc["growth_rate_latest", "lower"] < 0 < summary.loc["growth_rate_latest", "upper"]
    assert summary.loc["doubling_time_latest", ["lower", "upper"]].tolist() == [-np.inf, np.inf]


ENDEMIC = {"S": 12526.29, "L": 52615.27, "I": 997.48, "R": 1928.46}


@pytest.mark.parametrize("changes", [{}, ENDEMIC, ENDEMIC | {"infected": ["L", "I", "R"]}])
def test_tuberculosis_has_one_r0_from_any_start(changes):
    assert summary_of("tb_relapse.toml", **changes).loc["R0", "estimate"] == pytest.approx(5.9874, abs=1e-4)


@pytest.mark.parametrize("reinfection", [0, 3e-5])
def test_rt_is_1_at_the_endemic_state(reinfection):
    model = be.load_model(CASES / "tb_relapse.toml").set(ENDEMIC)
    model = with_flows(model, relapse=("R", "I", f"w * R + {reinfection} * R * I"))
    assert be.simulate(model, 2000)["Rt"].iloc[-1] == pytest.approx(1, abs=1e-5)
    assert be.simulate_summary(model).loc["R0", "estimate"] == pytest.approx(5.9874, abs=1e-4)


@pytest.mark.parametrize("mosquitoes", [2e5, 2e4])
def test_a_vectors_threshold_and_final_size_are_the_peoples(mosquitoes):
    table = summary_of("vector.toml", Sv=mosquitoes)
    found = table.loc[["R0", "R0_host", "herd_immunity_threshold", "final_size"], "estimate"]
    assert found.tolist() == pytest.approx([2, 4, 0.75, 0.964], abs=5e-4)
    assert ("At the numbers of t = 0 it would be 0.632" in table.loc["R0", "remark"]) == (mosquitoes == 2e4)


def test_zika_on_yap(reference_data):
    fit = fitted("zika_yap", reference_data / "zika-yap/zika_yap.csv")
    ends = fit.summary()[["estimate", "lower", "upper"]]
    assert ends.loc["herd_immunity_threshold"].tolist() == pytest.approx([0.87, 0.82, 0.90], abs=0.015)
    assert ends.loc["R0_host"].tolist() == pytest.approx([7.5, 5.6, 10.4], rel=0.07)
    table = be.scenarios(fit, CASES / "zika_vaccine.toml").summary().query("measure == 'total'")
    infections = table.query("stream == 'infections'").set_index("scenario")["estimate"]
    assert infections["baseline"] == pytest.approx(7376, abs=15)
    assert infections.drop("baseline").tolist() == pytest.approx([infections["humans_only"]] * 3, rel=1e-3)
    assert 3 < infections["default"] < 10


def test_bacteria_get_no_vaccine():
    table = be.scenarios(fitted("cholera", start="1970-01-01"), CASES / "cholera_vaccine.toml").summary()
    cases = table.query("stream == 'cases' and measure == 'total'").set_index("scenario")["estimate"]
    assert cases[["default", "people"]].tolist() == pytest.approx([1369, 1369], rel=0.02)


def test_compare_takes_a_vectors_threshold_from_host_to_host():
    model = be.load_model(CASES / "vector.toml").set(a="LogNormal(mu=log(0.4), sigma=0.2)")
    data = be.simulate_data(model, 50, seed=1)
    table = be.compare(model, data, methods=["ml", "laplace"], bootstrap=0, seed=1, progress=False).table
    ends = table.set_index(["interval", "name"])[["estimate", "lower", "upper"]]
    for kind in ("profile", "credible"):
        bites = ends.loc[kind, "a"].to_numpy()
        assert ends.loc[kind, "herd_immunity_threshold"].tolist() == pytest.approx(
            1 - 0.04 / bites**2, abs=1e-3
        )


def test_an_outbreak_is_not_over_while_people_can_relapse(known_fit):
    model = be.load_model(CASES / "relapse.toml").set(
        N=1000, I=3, beta="LogNormal(-9, 0.1)", gamma=2, w=0.002
    )
    fit = known_fit(model, pd.DataFrame({"day": [1, 2], "cases": 0}), draws=400)
    extinct = be.forecast(fit, 20, stochastic=True, seed=1).extinction()["extinct"].item()
    # All three must die, at 0.005 a day.
    assert extinct < 0.01


def test_a_handful_of_people_is_small_among_many_mosquitoes():
    model = be.load_model(CASES / "vector.toml").set(N=30, m=200, a="LogNormal(mu=log(0.05), sigma=0.2)")
    fit = be.fit(model, be.simulate_data(model, 60, seed=1), method="laplace", seed=1, progress=False)
    assert float(fit.trajectories["Iv"].median("draw").max()) > 20
    assert "small_counts" in [note.code for note in fit.warnings]


@pytest.fixture
def zoonosis():
    sir = be.load_model("sir").set(N=1e5, beta="LogNormal(mu=log(0.3), sigma=0.1)", gamma=0.2)
    sir = sir.replace(
        compartments=sir.to_dict()["compartments"] | {"Sa": 1000, "Ia": 0, "Ra": 0},
        infected=["I", "Ia"],
        parameters=sir.to_dict()["parameters"] | {"among_animals": 0.1},
    )
    return with_flows(
        sir,
        spillover=("S", "I", "0.1 * S * Ia / 1000"),
        animal=("Sa", "Ia", "Sa * (among_animals * Ia / 1000 + 0.2 * I / N)"),
        cleared=("Ia", "Ra", "0.2 * Ia"),
    )


def test_where_it_is_open_who_the_people_are_an_error_asks(zoonosis):
    data = be.simulate_data(zoonosis, 20, seed=1)
    for call in (lambda: be.simulate_summary(zoonosis), lambda: be.fit(zoonosis, data)):
        with pytest.raises(be.InputError, match=r'with people = \["S", "I", "R"\]'):
            call()
    table = be.simulate_summary(zoonosis.replace(people=["S", "I", "R"]))
    # Directly, and through chains of animals: 1.5 + 0.5 * 1 / (1 - 0.5).
    assert table.loc[["R0_host", "herd_immunity_threshold"], "estimate"].tolist() == pytest.approx([2.5, 0.6])


def test_no_immunity_of_people_stops_what_animals_keep_going(zoonosis):
    table = be.simulate_summary(zoonosis.set(people=["S"], among_animals=0.3))
    assert table.loc[["R0_host", "herd_immunity_threshold"], "estimate"].isna().all()
    assert "keeps going without" in table.loc["herd_immunity_threshold", "remark"]


def test_a_threshold_that_the_equations_contradict_is_withheld():
    model = be.load_model("sir").set(N=1e4, beta="LogNormal(mu=log(0.8), sigma=0.1)", gamma=0.2)
    model = with_flows(model, infection=("S", "I", "beta * S**2 * I / N**2"))
    assert "already fails with fewer" in be.simulate_summary(model).loc["herd_immunity_threshold", "remark"]
    fit = be.fit(model, be.simulate_data(model, 30, seed=1), method="laplace", seed=1, progress=False)
    (note,) = (note for note in fit.warnings if note.code == "threshold_withheld")
    assert "herd_immunity_threshold" not in fit.posterior and "R0" in fit.posterior
    assert "proportional to the number of susceptible" in note.message and note.message in fit_report(fit)


def test_a_wrong_inference_is_caught_by_the_test_on_the_equations(monkeypatch):
    monkeypatch.setattr(roles.Roles, "_find_carriers", lambda self: set(self.system.infected))
    monkeypatch.setattr(roles.Roles, "infections", ["infection"])
    assert summary_of("relapse.toml")["estimate"].isna().all()
    fit = fitted("relapse", method="laplace")
    assert {"R0", "Rt_latest", "herd_immunity_threshold"}.isdisjoint(fit.summary().index)
    assert "a few infections grow" in fit_report(fit) and "was growing" in fit_answer(fit)
    assert "not_checked" not in [note.code for note in fit.warnings]


@pytest.fixture
def measles():
    model = be.load_model("sir").set(N=1e6, beta=3, gamma=0.2)
    model = model.replace(compartments=model.to_dict()["compartments"] | {"V": 0})
    return with_flows(model, **{f"death_{name}": (name, None, f"1e-9 * {name}") for name in "SIRV"})


@pytest.mark.parametrize(
    "flows",
    [
        {"birth": (None, "S", "1e-10 * N"), "jab": (None, "V", "9e-10 * N")},
        {"birth": (None, "S", "1e-10 * N"), "jab": (None, "R", "9e-10 * N")},
        {"birth": (None, "S", "1e-9 * N"), "jab": ("S", "V", "9e-9 * S")},
    ],
)
def test_r0_is_for_nobody_immune_and_the_figure_under_routine_vaccination_is_beside_it(measles, flows):
    r0, remark = be.simulate_summary(with_flows(measles, **flows)).loc["R0"]
    assert r0 == pytest.approx(15) and "in the long run, it is 1.5." in remark


@pytest.mark.parametrize("births", ["3e-9 * N", "0.003", "3e-9 * (S + I + R + V)"])
def test_a_growing_population_is_taken_as_it_starts(measles, births):
    table = be.simulate_summary(with_flows(measles, birth=(None, "S", births)))
    assert table.loc["R0", "estimate"] == pytest.approx(15)


def test_immunity_does_not_stop_mothers_infecting_their_children():
    model = be.load_model("sir").set(N=1e4, beta=0.4, gamma=0.1)
    deaths = {f"death_{name}": (name, None, f"0.1 * {name}") for name in "SIR"}
    model = with_flows(model, birth=(None, "S", "0.1 * N - 0.05 * I"), born=(None, "I", "0.05 * I"), **deaths)
    table = be.simulate_summary(model)["estimate"]
    assert table[["R0", "herd_immunity_threshold"]].tolist() == pytest.approx([0.45 / 0.2, 1 - 0.15 / 0.4])


def test_larvae_are_not_counted_as_mosquitoes():
    model = be.load_model(CASES / "vector.toml")
    model = model.replace(compartments=model.to_dict()["compartments"] | {"larvae": 10})
    model = with_flows(
        model, vbirth=(None, "larvae", "mu * m * N"), emergence=("larvae", "Sv", "larvae / 10")
    )
    assert be.simulate_summary(model).loc["R0_host", "estimate"] == pytest.approx(4)


@pytest.mark.parametrize("imports", ["0.001", "spill"])
def test_infection_from_outside_is_no_relapse(imports):
    model = be.load_model("sir").set(N=1e4, beta=0.1, gamma=0.2)
    model = model.replace(parameters=model.to_dict()["parameters"] | {"spill": 1e-3})
    force = f"(beta * I / N + {imports})"
    model = with_flows(model, infection=("S", "I", f"S * {force}"), again=("R", "I", f"0.5 * R * {force}"))
    assert be.simulate_summary(model).loc["R0", "estimate"] == pytest.approx(0.5)


def test_a_model_keeps_its_own_use_of_a_results_name():
    model = be.load_model(CASES / "vector.toml").set(a="LogNormal(mu=log(0.4), sigma=0.2)")
    model = model.replace(derived={"R0_host": "7 * a / a", "growth_rate": "Ih"})
    fit = be.fit(model, be.simulate_data(model, 30, seed=1), method="lsq", starts=1, seed=1)
    assert fit.summary().loc["R0_host", "estimate"] == pytest.approx(7)
    assert {"growth_rate", "growth_rate_latest"} <= set(fit.summary().index)
