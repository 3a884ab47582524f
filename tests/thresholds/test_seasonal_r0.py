"""R0 under a season, against closed forms and against Floquet multipliers from SciPy's integrator."""

import datetime
import json
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special

import bayes_epi as be
from bayes_epi.dynamics import Timeline, solve
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.quantities import Quantities
from bayes_epi.report.remarks import model_remarks, remarks

MEASLES = Path(__file__).parents[1] / "model/cases/measles.toml"
YEAR = 365.25
TERMS = "(1.3 if 7.5 < t % 365 < 100 or 115 < t % 365 < 199.2 or t % 365 > 252 else 0.4)"


def compartmental(latent, forcing="1", **parameters):
    flows = {
        "infection": {"from": "S", "to": "E" if latent else "I", "rate": f"beta * {forcing} * S * I / 1e6"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    }
    return be.Model(
        infected=["E", "I"] if latent else ["I"],
        compartments={"S": 1e6 - 20, "E": 0, "I": 20, "R": 0},
        parameters={"beta": 0.3, "sigma": 0.08, "gamma": 0.1} | parameters,
        flows=flows | ({"onset": {"from": "E", "to": "I", "rate": "sigma * E"}} if latent else {}),
        observations={"cases": {"flow": "infection", "likelihood": "poisson"}},
    )


def sir(forcing="1", **parameters):
    return compartmental(False, forcing, **parameters)


def seir(forcing="1", **parameters):
    return compartmental(True, forcing, **parameters)


def seasonal(value, amplitude, peak=20, period=YEAR):
    return {"value": value, "season": {"amplitude": amplitude, "peak": peak, "period": period}}


def season(value, amplitude, peak=20, period=YEAR):
    return lambda t: value * np.exp(amplitude * np.cos(2 * np.pi * (t - peak) / period))


def result(model, name="R0", **draws):
    draws = {key: np.atleast_1d(values) for key, values in draws.items()} or {"none": np.zeros(1)}
    return Quantities(model, Timeline.from_start(model, 1))(name, draws)


def r0(model):
    """The result, which under a season need not be the input of the same name."""
    return result(model).item()


def floquet_r0(beta, gamma=lambda t: 0.1, sigma=0.08, edges=(0, YEAR)):
    """For an SEIR. The rates are smooth between the edges."""

    def growth(divisor):
        def slopes(t, x):
            return (np.array([[-sigma, beta(t) / divisor], [sigma, -gamma(t)]]) @ x.reshape(2, 2)).ravel()

        x = np.eye(2).ravel()
        for first, last in pairwise(edges):
            inside = (first + 1e-9, last - 1e-9)
            x = integrate.solve_ivp(slopes, inside, x, "DOP853", rtol=1e-8, atol=1e-30, first_step=0.1).y[
                :, -1
            ]
        return np.log(np.abs(np.linalg.eigvals(x.reshape(2, 2))).max())

    times = np.linspace(edges[0], edges[-1], 500)
    rough = np.mean([beta(t) for t in times]) / np.mean([gamma(t) for t in times])
    return optimize.brentq(growth, 0.2 * rough, 1.3 * rough, rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (sir(beta=seasonal(0.3, 0.8)), 3 * special.i0(0.8)),
        (sir(gamma=seasonal(0.1, 0.5)), 3 / special.i0(0.5)),
        (
            sir(beta=seasonal(0.3, 0.8), gamma=seasonal(0.1, 0.5, 99, 7)),
            3 * special.i0(0.8) / special.i0(0.5),
        ),
        (sir("(1 + 0.4 * cos(2 * pi * t / 365))"), 3),
        (sir("sin(pi * t / 365)**2"), 1.5),
        (sir("max(0, sin(t / 58))"), 3 / np.pi),
        (sir("(1 if floor(t) % 7 < 5 else 0.3)"), 3 * 5.6 / 7),
        (sir("((t / 365) % 1)"), 1.5),
        (sir(TERMS), 3 * (0.4 + 0.9 * (92.5 + 84.2 + 113) / 365)),
    ],
)
def test_an_sir_has_the_ratio_of_its_mean_rates(model, expected):
    assert r0(model) == pytest.approx(expected, rel=1e-6)
    by_r0 = model.set({"beta.R0": expected})
    assert result(by_r0, "beta").item() == pytest.approx(0.3, rel=1e-4)


def test_a_season_that_is_added_averages_out():
    assert r0(sir(beta=seasonal(0.3, 0.1) | {"link": "identity"})) == pytest.approx(3)


def terms(t):
    return 0.3 * (1.3 if 7.5 < t < 100 or 115 < t < 199.2 or t > 252 else 0.4)


@pytest.mark.parametrize(
    ("model", "rates"),
    [
        (seir(beta=seasonal(0.3, 0.9)), {"beta": season(0.3, 0.9)}),
        (seir(gamma=seasonal(0.1, 0.7)), {"beta": lambda t: 0.3, "gamma": season(0.1, 0.7)}),
        (
            seir(beta=seasonal(0.3, 0.6), gamma=seasonal(0.1, 0.7, 150)),
            {"beta": season(0.3, 0.6), "gamma": season(0.1, 0.7, 150)},
        ),
        (
            seir(beta=seasonal(0.3, 0.6, 5, 120), gamma=seasonal(0.1, 0.7, 50, 80)),
            {"beta": season(0.3, 0.6, 5, 120), "gamma": season(0.1, 0.7, 50, 80), "edges": (0, 240)},
        ),
        (
            seir(beta=seasonal(1.5, 0.5), sigma=1.0, gamma=0.5),
            {"beta": season(1.5, 0.5), "gamma": lambda t: 0.5, "sigma": 1.0},
        ),
        (seir(TERMS), {"beta": terms, "edges": (0, 7.5, 100, 115, 199.2, 252, 365)}),
    ],
    ids=["transmission", "recovery", "both", "two periods", "fast", "terms"],
)
def test_an_seir_has_the_floquet_threshold(model, rates):
    assert r0(model) == pytest.approx(floquet_r0(**rates), rel=2e-4)


def test_bacaers_small_amplitude_formula_holds():
    omega, sigma, gamma, amplitude = 2 * np.pi / 365, 0.08, 0.1, 0.1
    loss = amplitude**2 / 2 * sigma * gamma / (omega**2 + (sigma + gamma) ** 2)
    assert 1 - r0(seir("(1 + 0.1 * cos(2 * pi * t / 365))")) / 3 == pytest.approx(loss, rel=0.01)


def test_each_draw_has_its_own_period():
    model = seir(beta=seasonal(0.3, 0.9, period="Uniform(20, 400)"))
    expected = [floquet_r0(season(0.3, 0.9, period=days), edges=(0, days)) for days in (30, 200)]
    assert result(model, beta_season_period=[30.0, 200.0]) == pytest.approx(expected, rel=2e-4)


def test_each_draw_has_its_own_end_of_term():
    model = sir("(1 if t % 365 < end else 0.2)", end="Uniform(100, 300)")
    ends = np.array([120.3, 120.301, 288.0])
    assert result(model, end=ends) == pytest.approx(3 * (0.2 + 0.8 * ends / 365), rel=1e-9)


def test_wild_draws_do_not_spoil_the_others():
    model = seir(beta=seasonal(0.3, 0.9))
    found = result(model, beta=[0.3, 0, 3e3, np.nan, 0.3], gamma=[0.1, 0.1, 1e3, 0.1, 0])
    assert found[0] == pytest.approx(r0(model), rel=1e-7)
    assert (found[1], np.isnan(found[3]), found[4]) == (0, True, np.inf)
    # With so short an infectious stage the latent one is all that is left, and it is an SIR again.
    assert found[2] == pytest.approx(3 * special.i0(0.9), rel=1e-3)


def test_identical_groups_have_the_threshold_of_one():
    flows = {}
    for g in "abc":
        flows[f"infection_{g}"] = {
            "from": f"S{g}",
            "to": f"E{g}",
            "rate": f"beta * S{g} * (Ia + Ib + Ic) / 300",
        }
        flows[f"onset_{g}"] = {"from": f"E{g}", "to": f"I{g}", "rate": f"0.08 * E{g}"}
        flows[f"removal_{g}"] = {"from": f"I{g}", "rate": f"0.1 * I{g}"}
    model = be.Model(
        infected=[k + g for g in "abc" for k in "EI"],
        compartments={k + g: n for g in "abc" for k, n in (("S", 99), ("E", 0), ("I", 1))},
        parameters={"beta": seasonal(0.3, 0.9)},
        flows=flows,
    )
    one = seir(beta=seasonal(0.3, 0.9))
    assert r0(model) == pytest.approx(r0(one), rel=1e-7)


@pytest.mark.parametrize("beta", [{"value": 0.3}, {"R0": 3}])
def test_r0_and_the_rate_are_the_same_from_any_month_and_in_describe(beta):
    model = seir(beta=beta | {"season": {"amplitude": 0.3, "peak": datetime.date(2021, 1, 15)}})
    january, july = (model.set(start=datetime.date(2021, month, 1)) for month in (1, 7))
    assert r0(january) == pytest.approx(r0(july), rel=1e-7)
    assert solve(january, 200).result("beta_t")[0, 181] == pytest.approx(
        solve(july, 1).result("beta_t")[0, 0]
    )
    assert f"= {r0(july):.4g} at the values below" in be.describe(model)


def test_the_r0_that_is_set_is_shown_beside_the_threshold():
    model = seir(beta={"R0": 3, "season": {"amplitude": 0.3, "peak": 20}})
    assert result(model, "R0_of_mean_rates") == 3
    assert r0(model) == pytest.approx(floquet_r0(season(0.3 / special.i0(0.3), 0.3)), rel=2e-4)
    assert r0(model) == pytest.approx(3, rel=0.015)
    assert "R0_of_mean_rates" in be.describe(model)
    assert "R0_of_mean_rates" not in sir(beta=model.to_dict()["parameters"]["beta"]).variables.results


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (seir(beta=seasonal(0.3, 0.3)), "a whole seasonal cycle of 365.25 days.$"),
        (seir("(1 + 0.3 * cos(t**2 / 999))"), "^Rates that change with t are taken as they are at t = 0"),
        (seir("(0.5 if t > 30 else 1)", beta=seasonal(0.3, 0.3)), "cycle.* Other rates that change"),
        (seir(beta=seasonal(0.3, 0.3), gamma=seasonal(0.1, 0.3, period=345)), "approximate"),
    ],
)
def test_what_r0_leaves_out_is_said(model, words):
    remark = model_remarks(model)["R0"]
    assert re.search(words, remark)
    assert remark in be.describe(model)


def test_a_lockdown_is_held_at_the_start_while_the_season_runs():
    model = sir("(0.5 if t > 30 else 1)", beta=seasonal(0.3, 0.8))
    assert r0(model) == pytest.approx(3 * special.i0(0.8))


def test_seasonal_births_are_not_passed_over_in_silence():
    flows = sir().to_dict()["flows"] | {"births": {"to": "S", "rate": "50 * (1 + cos(t / 58))"}}
    assert "change with the season" in model_remarks(sir().replace(flows=flows))["R0"]


@pytest.fixture(scope="module")
def simulated():
    truth = seir(beta={"R0": 3, "season": {"amplitude": 0.6, "peak": 20}})
    model = truth.set({"R0": "LogNormal(1, 0.5)", "beta.season.amplitude": "HalfNormal(0.5)"})
    return truth, model, be.simulate_data(truth, 300, period=7, seed=1)


def test_the_gradient_goes_through_the_mean_rate(simulated):
    density, point, step = Density(Problem.of(*simulated[1:])), np.array([-0.4, 1.0]), 1e-5
    differences = [(density(point + h)[0] - density(point - h)[0]) / (2 * step) for h in step * np.eye(2)]
    assert density(point)[1] == pytest.approx(differences, rel=1e-4)


def test_every_method_of_compare_gives_the_threshold(simulated):
    truth, model, data = simulated
    table = be.compare(model, data, methods=["ml", "laplace"], bootstrap=0, seed=1, progress=False).table
    rows = table[table["name"] == "R0"]
    assert len(rows) == 3 and r0(truth) < 2.9
    assert rows[["lower", "upper"]].to_numpy() == pytest.approx(r0(truth), rel=0.005)


def test_a_short_season_puts_the_threshold_far_below_the_r0_that_is_set():
    model = seir("exp(-((t % 365 - 100) / 30)**2)", beta={"R0": 3})
    peak = model.values["beta"]
    assert peak * 30 * np.sqrt(np.pi) / 365 == pytest.approx(0.3, rel=1e-3)
    expected = floquet_r0(lambda t: peak * np.exp(-(((t - 100) / 30) ** 2)), edges=(0, 365))
    data = be.simulate_data(model, 200, period=7, seed=1)
    fit = be.fit(model.set(I="LogNormal(3, 1)"), data, method="lsq", starts=1, seed=1)
    assert fit.summary().loc["R0", "estimate"] == pytest.approx(expected, rel=1e-3)
    assert "is for the R0 of the mean rates, which is 3." in remarks(fit)["R0"]


def test_measles_has_one_r0_from_january_and_from_july():
    """At these rates R0 at t = 0 is 62 in January and 34 in July, and without the season it is 46.3."""
    gamma, sigma, mu = 30.4 / YEAR, 28.9 / YEAR, 0.02 / YEAR
    beta = 46.3 * (gamma + mu) * (sigma + mu) / sigma
    model = be.load_model(MEASLES).set(beta=seasonal(beta, 0.3, datetime.date(1950, 1, 1)))
    # Deaths in the latent stage act as a constant factor on transmission.
    survivors = season(beta * sigma / (sigma + mu), 0.3)
    expected = floquet_r0(survivors, lambda t: gamma + mu, sigma + mu)
    assert expected == pytest.approx(46.3, rel=0.015)
    for start in ("1950-01-01", "1950-07-01"):
        assert r0(model.set(start=start)) == pytest.approx(expected, rel=2e-4)
    assert f"= {expected:.4g} at the values below" in be.describe(model)


@pytest.mark.slow
def test_londons_measles_gives_one_r0_from_either_month(reference_data):
    cases = pd.read_csv(reference_data / "measles/measles.csv", usecols=["date", "London"])
    # The one week without a case is an error in the file.
    cases = cases.rename(columns={"London": "cases"}).query("cases > 0 and date < '1964'")
    births = pd.read_csv(reference_data / "measles/births.csv", index_col="year")["London"]
    lagged = {f"{year + 4}-01-01": births[year] / YEAR for year in range(1944, 1961)}
    for first, new_year in (("1950-01-01", 0), ("1950-07-01", 184)):
        model = (
            be.load_model(MEASLES)
            .drive("births", lagged)
            .set({"beta.season.peak": f"Normal({new_year}, 60)"})
        )
        fit = be.fit(
            model, cases[cases["date"] >= first], method="laplace", draws=100, seed=1, progress=False
        )
        assert fit.summary().loc["R0", "estimate"] == pytest.approx(46.3, rel=0.03)


def test_a_run_of_the_first_release_keeps_r0_at_the_start(simulated, tmp_path):
    """That release saved what `r0_at_start` now gives, without the key."""
    _, model, data = simulated
    for name, each in (("new", model), ("old", model.set(r0_at_start=True))):
        run = be.fit(each, data, method="lsq", starts=1, seed=1).save(tmp_path / name)
        text = (run / "model.toml").read_text(encoding="utf-8")
        (run / "model.toml").write_text(text.replace("r0_at_start = true", ""), encoding="utf-8")
        record = json.loads((run / "run.json").read_text(encoding="utf-8"))
        del record["digests"]
        (run / "run.json").write_text(
            json.dumps(record | {"format": 1 if name == "old" else 3}), encoding="utf-8"
        )
        fit = be.load_fit(be.load_fit(run).save(tmp_path / f"{name} again"))
        solution = solve(fit.model, fit.timeline, fit.draws())
        assert fit.model == each
        np.testing.assert_allclose(solution["I"], fit.trajectories["I"][0], rtol=1e-4)
    assert solution["beta"][0, 0] / 0.1 == pytest.approx(fit.summary().loc["R0", "estimate"])
