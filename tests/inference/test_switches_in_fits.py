import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayes_epi as be
from bayes_epi.dynamics.ode.solver import Solver
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.gradient_check import check_gradient, require_gradient
from bayes_epi.inference.problem import Problem
from bayes_epi.model import switches

# Simulated with R0 = 2.5, cut = 0.25 and tau = 30.
FOLDER = Path(__file__).parent / "lockdown"
LOCKDOWN, CASES = be.load_model(str(FOLDER / "model.toml")), str(FOLDER / "simulated.csv")


def changed(model=LOCKDOWN, **sections):
    tables = model.to_dict()
    return be.Model(
        name="changed", **tables | {key: tables.get(key, {}) | new for key, new in sections.items()}
    )


def infection(rate):
    return {"infection": {"from": "S", "to": "I", "rate": rate}}


def holds(fit, truth):
    summary = fit.summary()
    return all(summary.lower[name] < value < summary.upper[name] for name, value in truth.items())


def scipy_log_density(position):
    """The terms that change with tau, which is given in the sampler's coordinates."""
    share = special.expit(position)
    tau, state, infected = 10 + 60 * share, [1e7 - 10, 10], [10]
    for start, end, beta in ((0, tau, 0.5), (tau, 80, 0.125)):

        def rates(t, y, beta=beta):
            return [-beta * y[0] * y[1] / 1e7, beta * y[0] * y[1] / 1e7 - y[1] / 5]

        piece = integrate.solve_ivp(rates, (start, end), state, "DOP853", dense_output=True, rtol=1e-13)
        state = piece.y[:, -1]
        infected += [1e7 - piece.sol(day)[0] for day in range(81) if start < day <= end]
    cases = stats.nbinom(25, 25 / (25 + np.diff(infected)))
    return cases.logpmf(pd.read_csv(CASES)["cases"]).sum() + np.log(share * (1 - share))


def test_the_density_has_its_slope_by_the_day_of_a_lockdown():
    problem = Problem.of(LOCKDOWN, CASES)
    density, values = Density(problem), {"tau": 28.3, "R0": 2.5, "cut": 0.25, "cases_overdispersion": 0.04}
    _, gradient = density(density.unconstrain(np.array([values[name] for name in problem.priors])))
    position = special.logit((28.3 - 10) / 60)
    expected = (scipy_log_density(position + 1e-5) - scipy_log_density(position - 1e-5)) / 2e-5
    assert expected == pytest.approx(5702.9, abs=0.1)
    assert gradient[list(problem.priors).index("tau")] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("seed", "optimiser"), [*((seed, "trf") for seed in range(8)), (0, "l-bfgs-b")])
def test_least_squares_finds_scipys_optimum(seed, optimiser):
    fit = be.fit(LOCKDOWN, CASES, method="lsq", optimiser=optimiser, seed=seed, progress=False)
    assert fit.summary().estimate["tau"] == pytest.approx(29.893, abs=1e-3)
    assert fit.details["objective"] == pytest.approx(2.559e7, rel=2e-4)
    assert fit.trusted


def test_nuts_recovers_the_day_of_a_lockdown():
    fit = be.fit(LOCKDOWN, CASES, seed=1, progress=False)
    assert fit.trusted
    assert holds(fit, {"tau": 30, "R0": 2.5, "cut": 0.25})
    assert fit.summary().sd["tau"] < 0.5


def test_nuts_recovers_the_day_of_an_introduction():
    flows = infection("beta * S * I / N") | {"imports": {"to": "I", "rate": "2 if t > tau else 0"}}
    priors = {"beta": "LogNormal(-1, 0.5)", "cut": 1}
    model = changed(compartments={"I": 0}, parameters=priors, flows=flows)
    # Some cases are reported with no epidemic, or one early case would rule out every later day.
    model = changed(model, observations={"cases": {"flow": "infection + 0.5"}})
    data = be.simulate_data(model.set(beta=0.4, tau=21.4, cases_overdispersion=0.04), 60, seed=1)
    fit = be.fit(model, data, seed=1, progress=False)
    assert fit.trusted
    assert holds(fit, {"tau": 21.4, "beta": 0.4})
    assert fit.summary().sd["tau"] < 2


THRESHOLD = changed(
    parameters={"tau": 0, "limit": "LogNormal(log(2000), 1)"},
    flows=infection("beta * (cut if I > limit else 1) * S * I / N"),
)


def test_nuts_recovers_a_threshold_although_part_of_the_prior_slides_along_it():
    truth = {"R0": 2.5, "cut": 0.55, "limit": 1000}
    model = THRESHOLD.set(cases_overdispersion=0.01)
    values = {"beta": 0.5, "cut": 0.55, "limit": 1000}
    fit = be.fit(model, be.simulate_data(model.set(values), 50, seed=1), seed=1, progress=False)
    assert fit.trusted
    assert holds(fit, truth)


@pytest.mark.parametrize("method", ["lsq", "laplace", "nuts"])
def test_a_fit_that_is_held_back_by_sliding_says_so(method):
    sliding = changed(THRESHOLD, flows=infection("beta * (1 - 0.8 * logistic((I - 1000) / 20)) * S * I / N"))
    data = be.simulate_data(sliding.set(beta=0.5, cases_overdispersion=0.01), 50, seed=1)
    size = {} if method == "lsq" else {"draws": 250}
    fit = be.fit(THRESHOLD, data, method=method, seed=1, retry=False, progress=False, **size)
    assert "sticks to a threshold" in {note.code: note.message for note in fit.failures}["solver_error"]


@pytest.fixture
def without_events(monkeypatch):
    """The solver gets across each jump by shortening its steps, and has no term for the event."""
    monkeypatch.setattr(switches, "hold_switches", lambda roots, leaves: (roots, []))


@pytest.mark.parametrize("method", ["lsq", "laplace", "nuts"])
def test_a_fit_without_the_events_term_is_not_trusted(without_events, method):
    size = {} if method == "lsq" else {"chains": 2, "draws": 250}
    fit = be.fit(LOCKDOWN, CASES, method=method, seed=1, progress=False, **size)
    assert "slope by tau differs" in {note.code: note.message for note in fit.failures}["gradient_error"]
    if method == "nuts":
        assert fit.details["attempts"] == 1
        assert fit.trace["sample_stats"]["n_steps"].max() < 32


def test_a_backtest_checks_its_gradients(without_events):
    result = be.backtest(LOCKDOWN, CASES, origins=[60], days=7, method="lsq", seed=1, progress=False)
    assert "slope by tau differs" in result.refits["message"][0]


@pytest.mark.parametrize("tau", [30, 30 - 1e-7, 30 + 3e-3, 10, 70])
def test_the_check_is_silent_at_a_kink_and_at_a_bound(tau):
    problem, values = Problem.of(LOCKDOWN, CASES), np.array([2.5, 0.25, tau])
    assert not check_gradient(problem, ["R0", "cut", "tau"], values, ["reverse", "forward"]).wrong


def test_the_check_sees_a_small_error_in_one_slope(monkeypatch):
    exact = Solver.gradient
    monkeypatch.setattr(Solver, "gradient", lambda *arguments: exact(*arguments) * [1, 1.03, 1])
    problem, values = Problem.of(LOCKDOWN, CASES), np.array([2.5, 0.25, 28.3])
    check = check_gradient(problem, ["R0", "cut", "tau"], values, ["reverse"])
    assert check.wrong == ("cut",)
    assert check.error == pytest.approx(0.03, abs=0.005)


def stream(**keys):
    return {"observations": {"cases": {"flow": "infection", **keys}}}


def level(text):
    return {"observations": {"cases": {"level": text}}}


SMOOTH = changed(flows=infection("beta * (1 - (1 - cut) * logistic(t - tau)) * S * I / N"))
WALK = {"value": 1, "random_walk": {"every": 7, "sd": 0.2}}
JUMPS = {
    'compartment "I", in "floor(tau)": `floor`': {"compartments": {"I": "floor(tau)"}},
    'compartment "I", in "5 if cut > 0.5 else 9": a comparison': {
        "compartments": {"I": "5 if cut > 0.5 else 9"}
    },
    'observation "cases": a comparison makes the predictions jump at some values of tau': stream(
        reporting="0.5 if t > tau else 1"
    ),
    "at some values of the estimated parameters": level("I if I > 500 else 0"),
    'expression "day", in "tau % 7"': {
        "expressions": {"day": "tau % 7"},
        "flows": infection("beta * (cut + day * t / 500) * S * I / N"),
    },
    'flow "infection", in "beta * (cut if floor(t) > tau': {
        "flows": infection("beta * (cut if floor(t) > tau else 1) * S * I / N")
    },
    "at some values of contacts_walk": {
        "parameters": {"contacts": WALK},
        "flows": infection("beta * (cut if contacts > 1.1 else 1) * S * I / N"),
    },
    "tau is estimated, but its only use is in `==`": {
        "flows": infection("beta * (cut if floor(t) == tau else 1) * S * I / N")
    },
}


@pytest.mark.parametrize("message", JUMPS)
def test_a_jump_that_no_event_carries_is_refused_and_still_simulates(message):
    model = changed(SMOOTH, **JUMPS[message])
    with pytest.raises(be.InputError, match=f"^changed, .*{re.escape(message)}.*logistic"):
        require_gradient(Problem.of(model, CASES))
    assert np.isfinite(be.simulate(model, 80)["I"]).all()


def test_every_method_that_needs_a_gradient_refuses_and_the_grid_does_not():
    model = changed(SMOOTH, compartments={"I": "floor(tau)"})
    for method in ("nuts", "laplace", "lsq"):
        with pytest.raises(be.InputError, match="jump"):
            be.fit(model, CASES, method=method)
    for method in ("ml", "lsq"):
        with pytest.raises(be.InputError, match="jump"):
            be.compare(model, CASES, methods=[method])
    with pytest.raises(be.InputError, match="jump"):
        be.to_pymc(model, CASES)
    assert be.fit(model, CASES, method="lsq", optimiser="grid", grid=5).details["evaluations"] == 125


def test_a_jump_in_the_noise_is_nothing_to_least_squares():
    problem = Problem.of(changed(SMOOTH, **stream(overdispersion="0.1 if t > tau else 0.2")), CASES)
    require_gradient(problem, least_squares=True)
    with pytest.raises(be.InputError, match="jump"):
        require_gradient(problem)


NO_JUMPS = {
    "kinks": level("min(I, 100 * tau) + max(cut - 0.5, 0) + abs(tau - 30)"),
    "kinks written as tests": level("(I - 500 if I > 500 else 0) + (sqrt(tau - t) if tau > t else 0)"),
    "guards": level("(R / I if I > 0 else 0) + (0 if I == 0 else I) + (1 / cut if cut != 0 else 0)"),
    "fixed numbers": {
        **stream(reporting="0.5 if t % 7 > N / 2e6 else 1"),
        "compartments": {"I": "floor(N / 3e5)"},
    },
    "a test that no draw fails": {"compartments": {"I": "10 if tau < 100 else 20"}},
    "a lockdown that may precede t = 0": {
        "parameters": {"tau": "Normal(10, 20)"},
        "flows": infection("beta * (cut if t > tau else 1) * S * I / N"),
    },
    "a test of a kink": {"flows": infection("beta * (cut if max(t - tau, 0) > 0 else 1) * S * I / N")},
}


@pytest.mark.parametrize("name", NO_JUMPS)
def test_a_test_without_a_jump_is_not_refused_and_has_the_right_gradient(name):
    problem = Problem.of(changed(SMOOTH, **NO_JUMPS[name]), CASES)
    require_gradient(problem)
    assert not check_gradient(problem, list(problem.priors), problem.free.defaults, ["reverse"]).wrong
