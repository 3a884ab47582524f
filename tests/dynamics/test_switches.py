import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate

from bayes_epi import Model, SolverError, load_model, simulate
from bayes_epi.dynamics import Rows, Timeline
from bayes_epi.dynamics.ode.solver import Solver

DAYS = 20
T = np.arange(DAYS + 1.0)


def solver_of(model, free, tolerance=1e-11):
    """It predicts every compartment and then every flow's total, on days 1 to DAYS."""
    levels = {name: {"level": name, "likelihood": "poisson"} for name in model.compartments}
    totals = {name: {"flow": name, "likelihood": "poisson"} for name in model.flows}
    model = model.replace(observations=levels | totals)
    rows = [Rows.ending(model, name, T[1:]) for name in model.streams]
    return Solver(model, Timeline(0, DAYS), rows, free, tolerance)


def solved(solver, point):
    """The predictions and their Jacobian, once the reverse mode has been held to the forward one."""
    predicted, work = solver.predict(np.array(point, float))
    jacobian = solver.jacobian(work)[0]
    weights = np.random.default_rng(0).normal(size=predicted.shape)
    scale = np.abs(jacobian).max()
    np.testing.assert_allclose(solver.gradient(work, weights), weights[0] @ jacobian, 1e-9, 1e-11 * scale)
    return predicted[0], jacobian


def differences(function, point, step=1e-6):
    shifts = step * np.diag(np.maximum(np.abs(point), 1))
    return np.stack([(function(point + h) - function(point - h)) / (2 * h.max()) for h in shifts], axis=-1)


def assert_slopes_agree(found, expected, error=1e-5):
    scale = np.abs(expected).max(axis=0) + 1e-3 * np.abs(expected).max() + 1e-3
    np.testing.assert_allclose(found / scale, expected / scale, atol=error, rtol=0)


def ramp(x):
    return np.maximum(x, 0)


def time_in_pulses(a, b):
    """Of `(t - a) % 7 < b`, since t = 0."""
    until = [np.floor(x / 7) * b + np.minimum(x % 7, b) for x in (T - a, -a)]
    return until[0] - until[1]


def time_in_crests(a, b):
    """Of `cos(30 * (t - a)) > b`, which holds about five times a day."""
    half, period = np.arccos(b) / 30, 2 * np.pi / 30
    crests = a + period * np.arange(-100, 200)
    return ramp(np.minimum(T[:, None], crests + half) - ramp(crests - half)).sum(axis=1)


# A rate of a and b, and its integral from 0 to each day. They share one model, which is compiled once.
RATES = {
    "after": ("b if t > a else 1", lambda a, b: T + (b - 1) * ramp(T - a)),
    "from": ("b if t >= a else 1", lambda a, b: T + (b - 1) * ramp(T - a)),
    "window": ("t > a and t < a + b", lambda a, b: np.clip(T - a, 0, b)),
    "outside": ("not a < t < a + b or t > 15.5", lambda a, b: T - np.clip(T - a, 0, b)),
    "near": ("abs(t - a) < b", lambda a, b: np.clip(T - a + b, 0, 2 * b)),
    "parabola": ("(t - a) ** 2 < b ** 2", lambda a, b: np.clip(T - a + b, 0, 2 * b)),
    "weekly": ("(t - a) % 7 < b", time_in_pulses),
    "stairs": ("floor(b * t / a)", lambda a, b: ramp(T[:, None] - a / b * np.arange(1, 50)).sum(axis=1)),
    "nested": ("(2 if t > a + b else 1) if t > a else 0", lambda a, b: ramp(T - a) + ramp(T - a - b)),
    "moved": ("t > (a + b if t > a - 1 else 50)", lambda a, b: ramp(T - a - b)),
    "crests": ("cos(30 * (t - a)) > b", time_in_crests),
    "equality": ("0 if max(t - a, 0) == 0 else b", lambda a, b: b * ramp(T - a)),
    "truth": ("where(max(a - t, 0), b, 0)", lambda a, b: b * np.minimum(T, a)),
    "twice": ("b / ((t < a) + 2 * (t > a))", lambda a, b: b * (T - ramp(T - a) / 2)),
    "undefined": ("b * (a - t) ** 1.5 if t < a else 0", lambda a, b: b * (a**2.5 - ramp(a - T) ** 2.5) / 2.5),
}
TIMED = Model(
    compartments={f"X_{name}": 0 for name in RATES},
    parameters={"a": 5.3, "b": 0.4},
    flows={f"into_{name}": {"to": f"X_{name}", "rate": rate} for name, (rate, _) in RATES.items()},
)


def integrals(point):
    """In the order of the solver's predictions."""
    levels = np.array([integral(*point) for _, integral in RATES.values()])
    return np.concatenate([levels[:, 1:].ravel(), np.diff(levels).ravel()])


@pytest.fixture(scope="module")
def timed():
    return solver_of(TIMED, ["a", "b"])


@pytest.mark.parametrize("point", [(5.31, 0.4), (2.93, 0.987), (7.77, 1e-4)], ids=["a day", "two", "seconds"])
def test_switches_in_time_have_their_closed_forms(timed, point):
    predicted, jacobian = solved(timed, point)
    np.testing.assert_allclose(predicted, integrals(point), rtol=1e-8, atol=1e-9)
    assert_slopes_agree(jacobian, differences(integrals, np.array(point), 1e-7))


def test_short_pulses_are_found_at_the_tolerance_of_a_fit():
    predicted, _ = solver_of(TIMED, ["a", "b"], 1e-5).predict(np.array([7.77, 1e-4]))
    np.testing.assert_allclose(predicted[0], integrals([7.77, 1e-4]), rtol=1e-5, atol=1e-9)


@settings(max_examples=25)
@given(st.floats(1.5, 12), st.floats(0.001, 0.99))
@example(2.0, 0.5)
def test_switches_are_found_wherever_they_fall(timed, a, b):
    np.testing.assert_allclose(timed.predict(np.array([a, b]))[0][0], integrals([a, b]), rtol=1e-8, atol=1e-8)


STEP = Model(
    compartments={"X": 0, "Y": 0},
    parameters={"a": 5, "b": 5},
    flows={
        "late": {"to": "X", "rate": "3 * (t > a)"},
        "early": {"to": "Y", "rate": "2 * (t >= b) + (t > a)"},
    },
)


@pytest.mark.parametrize("day", [5, 0, 5.5])
def test_events_that_coincide_or_fall_at_midnight_count_once_each(day):
    _, jacobian = solved(solver_of(STEP, ["a", "b"]), [day, day])
    # `t >= 0` holds from the start, so its slope is that from below, where the day makes no difference.
    np.testing.assert_allclose(jacobian[[DAYS - 1, 2 * DAYS - 1]], [[-3, 0], [-1, -2 if day else 0]])


def test_a_switch_may_read_a_daily_signal():
    model = Model(
        compartments={"X": 0},
        parameters={"limit": {"value": 2.5, "changes": [{"date": 7, "value": "later"}]}, "later": 9.25},
        flows={"gain": {"to": "X", "rate": "t > limit"}},
    )
    # It is on from t = 2.5 until the limit rises at t = 6, and again from 9.25.
    predicted, jacobian = solved(solver_of(model, ["limit", "later"]), [2.5, 9.25])
    np.testing.assert_allclose(predicted[:DAYS], (np.clip(T - 2.5, 0, 3.5) + ramp(T - 9.25))[1:], atol=1e-11)
    np.testing.assert_allclose(jacobian[:DAYS], -1.0 * (T[1:, None] > [2.5, 9.25]))


THRESHOLD = Model(
    compartments={"S": "1e4 - I", "I": "seed", "R": 0},
    parameters={"beta": 1.0, "cut": 0.8, "limit": 300, "seed": 10, "doses": 0, "warning": 1e9},
    flows={
        "infection": {"from": "S", "to": "I", "rate": "beta * (cut if I > limit else 1) * S * I / 1e4"},
        "recovery": {"from": "I", "to": "R", "rate": "0.4 * I if I > 0 else 0"},
        "vaccination": {"from": "S", "to": "R", "rate": "doses if S > 0 else 0"},
        "alarm": {"to": "R", "rate": "I > warning"},
    },
)


def scipy_threshold(point):
    """The compartments and then the daily infections, by `solve_ivp` from one event to the next."""
    beta, cut, limit, seed = point
    start, state, is_above, pieces = 0.0, [1e4 - seed, seed, 0], False, []
    while start < DAYS:

        def rates(t, y, factor=cut if is_above else 1):
            infection = beta * factor * y[0] * y[1] / 1e4
            return [-infection, infection - 0.4 * y[1], 0.4 * y[1]]

        def event(t, y):
            return y[1] - limit

        event.terminal, event.direction = True, -1 if is_above else 1
        options = {"events": event, "dense_output": True, "rtol": 1e-13, "atol": 1e-11}
        piece = integrate.solve_ivp(rates, (start, DAYS), state, "DOP853", **options)
        pieces.append(piece.sol(T[(start < T) & (piece.t[-1] >= T)]))
        start, state, is_above = piece.t[-1], piece.y[:, -1], not is_above
    assert len(pieces) == 3
    levels = np.hstack(pieces)
    return np.concatenate([levels.ravel(), -np.diff(levels[0], prepend=1e4 - seed)])


@pytest.mark.parametrize(("tolerance", "error"), [(1e-11, 1e-6), (1e-5, 2e-4)])
def test_a_threshold_on_a_compartment_agrees_with_scipys_events(tolerance, error):
    point = np.array([1.2, 0.8, 900, 10])
    predicted, jacobian = solved(solver_of(THRESHOLD, ["beta", "cut", "limit", "seed"], tolerance), point)
    np.testing.assert_allclose(predicted[: 4 * DAYS], scipy_threshold(point), rtol=error)
    assert_slopes_agree(jacobian[: 4 * DAYS] * point, differences(scipy_threshold, point) * point, error)


def test_a_peak_that_passes_a_threshold_for_minutes_is_seen():
    # The peak of an SIR epidemic and the curvature there have closed forms.
    peak = 1e4 - 4e3 * (1 + np.log((1e4 - 10) / 4e3))
    minutes, curvature = 10, 0.4 * peak**2 / 1e4
    warning = peak - curvature * (minutes / 1440 / 2) ** 2 / 2
    alarm = simulate(THRESHOLD.set(cut=1, warning=warning), DAYS)["alarm"].sum()
    assert alarm * 1440 == pytest.approx(minutes, rel=0.01)


def test_a_flow_may_stop_dead_when_its_source_is_empty():
    solver = solver_of(THRESHOLD.set(seed=0), ["doses"])
    predicted, jacobian = solved(solver, [1300])
    np.testing.assert_allclose(predicted[:DAYS], ramp(1e4 - 1300 * T[1:]), atol=1e-8)
    np.testing.assert_allclose(jacobian[:DAYS, 0], np.where(1300 * T < 1e4, -T, 0)[1:], atol=1e-8)


def test_a_guard_may_hide_a_rate_that_is_undefined_past_it():
    model = Model(compartments={"X": 9}, flows={"loss": {"from": "X", "rate": "sqrt(X) if X > 0 else 0"}})
    np.testing.assert_allclose(simulate(model, DAYS)["X"], ramp(3 - T / 2) ** 2, atol=1e-7)


def test_sliding_along_a_threshold_is_an_error_that_names_the_formula():
    # I grows at 0.6 a day from 10, so it reaches 300 on day 6, and would fall at once.
    with pytest.raises(SolverError, match=r'flow "infection", in "beta .*: on day 6 .* sticks .*logistic'):
        simulate(THRESHOLD.set(cut=0.1), DAYS)
    solver = solver_of(THRESHOLD, ["cut"], 1e-5)
    predicted, work = solver.predict(np.array([0.1]))
    assert np.isnan(predicted).all()
    assert solver.gradient(work, np.ones_like(predicted)) == [0]


def test_ever_faster_chatter_is_the_same_error():
    tables = load_model("seir").set(N=1e6, I0=10, sigma=0.5, gamma=0.5, beta=1.5).to_dict()
    tables["flows"]["infection"]["rate"] = "beta * (0.1 if I > 100 else 1) * S * I / N"
    with pytest.raises(SolverError, match="sticks to a threshold"):
        simulate(Model(**tables), 200)


def test_rounding_a_large_compartment_simulates_but_is_too_much_for_derivatives():
    model = Model(
        compartments={"X": 0, "Y": 0},
        parameters={"pace": 3000},
        flows={"gain": {"to": "X", "rate": "pace"}, "rounded": {"to": "Y", "rate": "floor(X)"}},
    )
    assert simulate(model, 2)["Y"].iloc[-1] == pytest.approx(sum(range(6000)) / 3000, rel=1e-9)
    with pytest.raises(SolverError, match=r'flow "rounded".* too many times on day 1'):
        solver_of(model, ["pace"]).run().checked()


TESTS = [
    "t > a",
    "t <= a + b",
    "R > 100 * a",
    "S < 1e4 - 300 * b",
    "(t + b) % a < 1",
    "R / (S + I + R) > b / 20",
]
TESTS += ["floor(t / b) % 2 == 0", "sin(t / b) > a / 10", "abs(t - a) < b", "min(R, 400 * t) > 500 * b"]
conditions = st.recursive(
    st.sampled_from(TESTS),
    lambda inner: st.one_of(
        st.builds("({}) {} ({})".format, inner, st.sampled_from(["and", "or"]), inner),
        st.builds("not ({})".format, inner),
        st.builds("({}) if ({}) else ({})".format, inner, inner, inner),
    ),
    max_leaves=4,
)


@settings(max_examples=5)
@given(st.lists(conditions, min_size=3, max_size=3, unique=True), st.integers(0, 1000))
def test_generated_models_agree_with_scipy_and_with_finite_differences(chosen, seed):
    rates = {
        "infection": f"(c if ({chosen[0]}) else 1) * S * I / 1e4",
        "recovery": f"(0.3 if ({chosen[1]}) else 0.4) * I",
        "vaccination": f"0.02 * S * ({chosen[2]})",
    }
    ends = {"infection": "SI", "recovery": "IR", "vaccination": "SR"}
    model = Model(
        compartments={"S": 9990, "I": 10, "R": 0},
        parameters={"a": 1, "b": 1, "c": 1},
        flows={name: {"from": ends[name][0], "to": ends[name][1], "rate": rates[name]} for name in rates},
    )
    point = np.random.default_rng(seed).uniform([3, 1, 0.4], [9, 3, 0.9])
    solver = solver_of(model, ["a", "b", "c"])
    predicted, jacobian = solved(solver, point)
    assert_slopes_agree(jacobian, differences(lambda x: solver.predict(x)[0][0], point), 1e-4)

    # Python reads these formulas as the package does, and SciPy finds each jump by its control of the error.
    code = compile(", ".join(rates.values()), "rates", "eval")
    known = dict(zip("abc", point, strict=True)) | {"floor": np.floor, "sin": np.sin}

    def slopes(t, y):
        infection, recovery, vaccination = eval(code, known | dict(zip("tSIR", [t, *y], strict=True)))
        return [-infection - vaccination, infection - recovery, recovery + vaccination]

    options = {"rtol": 1e-11, "atol": 1e-9, "max_step": 0.02}
    expected = integrate.solve_ivp(slopes, (0, DAYS), [9990, 10, 0], t_eval=T[1:], **options).y
    np.testing.assert_allclose(predicted[: 3 * DAYS], expected.ravel(), rtol=1e-6, atol=1e-6)
