"""The thresholds of textbook models, against their published formulas and closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import bayes_epi as be
from bayes_epi.dynamics import Timeline, solve
from bayes_epi.inference.r0_notes import withheld


def model(infected, compartments, parameters, *flows, dying="", **more):
    """Each flow is "FROM>TO: rate". Those in `dying` also leave at the rate mu."""
    tables = {}
    for i, text in enumerate([*flows, *(f"{name}>: mu * {name}" for name in dying.split())]):
        ends, rate = text.split(":")
        tables[f"flow_{i}"] = {
            key: end for key, end in zip(("from", "to"), ends.split(">"), strict=True) if end
        }
        tables[f"flow_{i}"]["rate"] = rate
    return be.Model(
        infected=infected.split(), compartments=compartments, parameters=parameters, flows=tables, **more
    )


def empty(names, **filled):
    return dict.fromkeys(names.split(), 0) | filled


# Each is a model, and its published R0 in the model's own parameters. Populations start away from their equilibrium.
TEXTBOOK = {
    "SEIR with recruitment (Korobeinikov 2004)": (
        model(
            "E I",
            empty("E R", S=100, I=1),
            {"L": 10, "mu": 0.01, "beta": 5e-4, "sigma": 0.2, "gamma": 0.1},
            *(">S: L", "S>E: beta * S * I", "E>I: sigma * E", "I>R: gamma * I"),
            dying="S E I R",
        ),
        "beta * L * sigma / (mu * (sigma + mu) * (gamma + mu))",
    ),
    "herpes with relapse (Tudor 1990)": (
        model(
            "I",
            empty("R", S=999, I=1),
            {"mu": 0.01, "beta": 0.05, "gamma": 0.2, "w": 0.05},
            *(">S: mu * 1000", "S>I: beta * S * I / 1000", "I>R: gamma * I", "R>I: w * R"),
            dying="S I R",
        ),
        "beta * (mu + w) / (mu * (mu + gamma + w))",
    ),
    "tuberculosis with treatment (van den Driessche and Watmough 2002)": (
        model(
            "E I",
            empty("E T", S=1000, I=1),
            {"mu": 0.02, "b1": 13, "b2": 5, "nu": 0.05, "r1": 1, "r2": 2, "q": 0.6},
            *(">S: 50", "S>E: b1 * S * I / N", "T>E: b2 * T * I / N", "E>I: nu * E", "E>T: r1 * E"),
            *("I>T: q * r2 * I", "I>E: (1 - q) * r2 * I"),
            dying="S E I T",
            expressions={"N": "S + E + I + T"},
        ),
        "b1 * nu / ((mu + nu + r1) * (mu + r2) - nu * (1 - q) * r2)",
    ),
    "staged progression (Hyman, Li and Stanley 1999)": (
        model(
            "I1 I2 I3",
            empty("I2 I3", S=1000, I1=1),
            {"mu": 0.02, "b1": 2, "b2": 0.05, "b3": 0.4, "g1": 8, "g2": 0.12, "g3": 0.5},
            *(">S: 30", "S>I1: S * (b1 * I1 + b2 * I2 + b3 * I3) / (S + I1 + I2 + I3)"),
            *("I1>I2: g1 * I1", "I2>I3: g2 * I2", "I3>: g3 * I3"),
            dying="S I1 I2 I3",
        ),
        "(b1 + g1 / (g2 + mu) * (b2 + g2 * b3 / (g3 + mu))) / (g1 + mu)",
    ),
    "Ross and Macdonald, in shares (Smith et al. 2012)": (
        model(
            "x y",
            {"x": 0.01, "y": 0},
            {"m": 2, "a": 0.3, "b": 0.5, "c": 0.4, "r": 0.02, "g": 0.1},
            *(">x: m * a * b * y * (1 - x)", "x>: r * x", ">y: a * c * x * (1 - y)", "y>: g * y"),
            people=["x"],
        ),
        "sqrt(m * a**2 * b * c / (g * r))",
    ),
    "dengue (Esteva and Vargas 1998)": (
        model(
            "Ih Iv",
            empty("Rh Iv", Sh=9999, Ih=1, Sv=500),
            {"mu": 4.6e-5, "A": 5000, "mv": 0.25, "b": 0.5, "bh": 0.75, "bv": 1, "g": 0.14},
            *(">Sh: mu * 1e4", "Sh>Ih: bh * b * Sh * Iv / 1e4", "Ih>Rh: g * Ih"),
            *(">Sv: A", "Sv>Iv: bv * b * Sv * Ih / 1e4", "Sv>: mv * Sv", "Iv>: mv * Iv"),
            dying="Sh Ih Rh",
        ),
        "sqrt(b**2 * bh * bv * 1e4 * A / mv / (1e4**2 * mv * (g + mu)))",
    ),
    "cholera, with bacteria that multiply (Codeço 2001)": (
        model(
            "I B",
            {"S": 1e4, "I": 1, "B": 0},
            {"n": 1e-4, "a": 1, "K": 1e6, "r": 0.2, "e": 10, "nb": 0.1, "mb": 0.43},
            *(">S: n * 1e4", "S>: n * S", "S>I: a * S * B / (K + B)", "I>: r * I"),
            *(">B: e * I", ">B: nb * B", "B>: mb * B"),
        ),
        "a * e * 1e4 / (K * r * (mb - nb))",
    ),
    "cholera, with hyperinfectious bacteria (Hartley, Morris and Smith 2006)": (
        model(
            "I H L",
            empty("R H L", S=9999, I=1),
            {
                "mu": 1e-4,
                "bl": 0.2,
                "bh": 0.2,
                "kl": 1e6,
                "kh": 1400,
                "g": 0.2,
                "xi": 10,
                "chi": 5,
                "d": 0.03,
            },
            *(">S: mu * 1e4", "S>I: S * (bl * L / (kl + L) + bh * H / (kh + H))", "I>R: g * I"),
            *(">H: xi * I", "H>L: chi * H", "L>: d * L"),
            dying="S I R",
        ),
        "xi * 1e4 / (g + mu) * (bh / (kh * chi) + bl / (kl * d))",
    ),
    "chronic carriers (Keeling and Rohani 2008)": (
        model(
            "I C",
            empty("C R", S=0.1, I=1e-4),
            {"mu": 5e-5, "beta": 0.2, "eps": 0.1, "gamma": 0.01, "q": 0.4, "G": 0.001},
            *(">S: mu", "S>I: beta * S * (I + eps * C)", "I>C: q * gamma * I", "I>R: (1 - q) * gamma * I"),
            "C>R: G * C",
            dying="S I C R",
        ),
        "beta / (gamma + mu) + q * gamma / (gamma + mu) * eps * beta / (G + mu)",
    ),
    "fox rabies, with logistic growth (Anderson et al. 1981)": (
        model(
            "E I",
            {"S": 0.3, "E": 0, "I": 0.01},
            {"a": 1, "mu": 0.5, "K": 4, "beta": 80, "sigma": 13, "alpha": 73},
            *(">S: a * S", "S>E: beta * S * I", "E>I: sigma * E", "I>: alpha * I"),
            *(f"{name}>: (a - mu) * (S + E + I) / K * {name}" for name in "SEI"),
            dying="S E I",
        ),
        "sigma * beta * K / ((sigma + a) * (alpha + a))",
    ),
    "virus in a host (Nowak and Bangham 1996)": (
        model(
            "y v",
            {"x": 10, "y": 0, "v": 1},
            {"L": 1e5, "d": 0.1, "beta": 2e-7, "a": 0.5, "k": 100, "u": 5},
            *(">x: L", "x>: d * x", "x>y: beta * x * v", "y>: a * y", ">v: k * y", "v>: u * v"),
        ),
        "beta * L * k / (a * d * u)",
    ),
    "gonorrhoea in two sexes (Hethcote and Yorke 1984)": (
        model(
            "If Im",
            {"Sf": 999, "If": 1, "Sm": 1000, "Im": 0},
            {"lf": 0.05, "lm": 0.04, "df": 80, "dm": 20},
            *("Sf>If: lm * Sf * Im / 1000", "Sm>Im: lf * Sm * If / 1000", "If>Sf: If / df", "Im>Sm: Im / dm"),
        ),
        "sqrt(lf * df * lm * dm)",
    ),
}


@pytest.mark.parametrize(("system", "formula"), TEXTBOOK.values(), ids=TEXTBOOK)
def test_r0_is_the_published_one(system, formula):
    expected = eval(formula, {"sqrt": math.sqrt}, system.values)
    assert be.simulate_summary(system).loc["R0", "estimate"] == pytest.approx(expected, rel=1e-9)
    assert f"= {expected:.4g} at the values below" in be.describe(system)


@pytest.mark.parametrize("words", ["recruitment", "relapse", "logistic"])
def test_r0_can_set_a_rate_and_follows_each_draws_equilibrium(words):
    ((system, formula),) = (pair for name, pair in TEXTBOOK.items() if words in name)
    varied = "K" if words == "logistic" else "mu"
    system = system.set(beta={"R0": 3}, **{varied: f"LogNormal(mu=log({system.values[varied]}), sigma=1)"})
    draws = system.priors[varied].quantile([0.001, 0.5, 0.999])
    rates = solve(system, 1, {varied: draws}).result("beta")
    for value, beta in zip(draws, rates, strict=True):
        assert eval(formula, {}, system.values | {varied: value, "beta": beta}) == pytest.approx(3)


def dengue(*births, start=1e4, **values):
    """R0_host is 1e-5 times the number of adult mosquitoes."""
    compartments = empty("Ih Rh Ev Iv", Sh=1e5, Sv=start) | ({"A": start} if len(births) > 1 else {})
    return model(
        "Ih Ev Iv",
        compartments,
        {"mu": 0.1, "K": 3e5} | values,
        *("Sv>Ev: 0.2 * Sv * Ih / 1e5", "Ev>Iv: 0.1 * Ev", "Sh>Ih: 0.2 * Sh * Iv / 1e5", "Ih>Rh: 0.2 * Ih"),
        *births,
        dying="Sv Ev Iv",
        expressions={"Nv": "Sv + Ev + Iv"},
    )


LARVAE = ("A>: 0.05 * A", "A>Sv: 0.08 * A")
# The births, and the number of adults at rest as a share of K.
MOSQUITOES = {
    "larvae with a capacity": ((">A: 4 * (1 - A / K) * Nv", *LARVAE), 0.8 * (1 - 0.13 / 3.2)),
    "larvae that compete": ((">A: 4 * Nv", "A>: 3 * A * A / K", *LARVAE), 0.8 * (3.2 - 0.13) / 3),
    "Ricker": ((">Sv: 0.4 * Nv * exp(-Nv / K)",), math.log(4)),
    "logistic, cut off": ((">Sv: 0.4 * Nv * max(0, 1 - Nv / K)",), 0.75),
}


@pytest.mark.parametrize(("births", "share"), MOSQUITOES.values(), ids=MOSQUITOES)
def test_mosquitoes_settle_whatever_their_births(births, share):
    system = dengue(*births, K="LogNormal(mu=log(3e5), sigma=1)")
    capacities = np.geomspace(3e2, 3e8, 13)
    found = solve(system, 1, {"K": capacities}).result("R0_host")
    assert found == pytest.approx(1e-5 * share * capacities, rel=1e-6)


def test_larvae_are_no_adults_when_the_start_is_at_rest():
    births, share = MOSQUITOES["larvae with a capacity"]
    system = dengue(*births).set(Sv=share * 3e5, A=share * 3e5 / 0.8)
    assert be.simulate_summary(system).loc["R0_host", "estimate"] == pytest.approx(3 * share)


def test_r0_is_withheld_where_the_equilibrium_was_not_reached():
    system = dengue(*MOSQUITOES["Ricker"][0], K="LogNormal(mu=log(3e5), sigma=1)")
    timeline = Timeline(0, 1, False)
    assert not withheld(system, timeline, {"K": np.array([3e7])})
    assert "was not found for Sv" in withheld(system, timeline, {"K": np.array([3e17])})["R0"]


def sir(*flows, more="", **options):
    compartments = empty(f"R {more}", S=1e5, I=0.01)
    return model("I", compartments, {"N": 1e5}, "S>I: 0.4 * S * I / N", "I>R: 0.2 * I", *flows, **options)


@pytest.mark.parametrize(
    ("flows", "more"), [(["S>A: 0.4 * S * I / N", "A>R: 0.1 * A"], "A"), (["S>R: 0.4 * S * I / N"], "")]
)
def test_those_who_are_infected_and_never_infect_count_in_the_final_size(flows, more):
    """R0 is 2, and half of all infections are silent."""
    size = brentq(lambda z: z - 1 + math.exp(-2 * z), 0.1, 1)
    assert be.simulate_summary(sir(*flows, more=more)).loc["final_size", "estimate"] == pytest.approx(
        size, 1e-4
    )


def test_contacts_who_are_quarantined_and_return_are_not_infected():
    system = sir("S>Q: 0.4 * S * I / N", "Q>S: 0.1 * Q", more="Q")
    assert system.variables.thresholds.infections == ["flow_0"]


@pytest.mark.parametrize("susceptible", [[], ["S"]])
def test_a_counter_has_no_bearing_on_r0(susceptible):
    system = sir(">C: 0.4 * S * I / N", more="C", susceptible=susceptible).set(C=1e4)
    assert be.simulate_summary(system).loc["R0"].tolist() == [pytest.approx(2), ""]


def test_patients_who_arrive_colonised_do_not_shrink_the_ward():
    ward = model(
        "C",
        {"U": 19, "C": 1},
        {"mu": 0.1, "f": 0.4},
        *(">U: (1 - f) * 2", ">C: f * 2", "U>C: 0.0075 * U * C"),
        dying="U C",
    )
    assert be.simulate_summary(ward).loc["R0", "estimate"] == pytest.approx(0.0075 * 20 / 0.1)


@pytest.mark.parametrize("force", ["0.4 * max(I, 0) ** 0.97 / 1e4", "I**2 / (400 + I**2)"])
def test_infection_that_is_not_proportional_gets_the_models_own_final_size(force):
    system = model("I", {"S": 9999, "I": 1, "R": 0}, {}, f"S>I: S * {force}", "I>R: 0.2 * I")
    left = be.simulate(system, 1000)["S"].iloc[-1]
    assert be.simulate_summary(system).loc["final_size", "estimate"] == pytest.approx(
        1 - left / 1e4, abs=1e-3
    )


def rabies(**options):
    """People are infected, and are not listed, since they infect nobody."""
    return model(
        "Id",
        empty("Ih Dh", Sd=1e4, Id=1, Sh=1e5),
        {"mu": 0.001},
        *(
            ">Sd: 10",
            "Sd>Id: 0.45 * Sd * Id / 1e4",
            "Id>: 0.3 * Id",
            "Sh>Ih: 1e-6 * Sh * Id",
            "Ih>Dh: 0.2 * Ih",
        ),
        dying="Sd Id",
        **options,
    )


def test_the_threshold_and_final_size_of_dogs_are_not_given_as_the_peoples():
    system = rabies(observations={"deaths": {"flow": "flow_4"}})
    summary = be.simulate_summary(system)
    assert system.variables.thresholds.people == ("Ih", "Dh", "Sh")
    assert summary.loc["R0", "estimate"] == pytest.approx(0.45 / 0.301)
    assert summary.loc[["herd_immunity_threshold", "final_size"], "estimate"].isna().all()
    assert "animals can keep the infection" in summary.loc["final_size", "remark"]


def test_the_question_about_people_offers_each_population():
    with pytest.raises(be.InputError, match=r'people = \["Ih", "Dh", "Sh"\] or people = \["Sd", "Id"\]'):
        be.simulate_summary(rabies())


def test_snails_are_vectors_although_both_ways_lead_through_water():
    system = model(
        "Ih Is Mi Ce",
        empty("Is Mi Ce", Sh=1000, Ih=0, Ss=1e4),
        {"mu": 0.01},
        *("Sh>Ih: 1e-7 * Sh * Ce", "Ih>Sh: 0.002 * Ih", ">Mi: 10 * Ih", "Mi>: 2 * Mi"),
        *(">Ss: 100", "Ss>Is: 1e-7 * Ss * Mi", ">Ce: 160 * Is", "Ce>: Ce"),
        dying="Ss Is",
    )
    host_r0 = (10 / 0.002 / 2 * 1e-3) * (160 / 0.01 * 1e-4)
    assert be.simulate_summary(system).loc["herd_immunity_threshold", "estimate"] == pytest.approx(
        1 - 1 / host_r0
    )


@pytest.mark.parametrize("interpolate", [True, False])
def test_growth_includes_a_steady_change_in_transmission_and_not_a_step(interpolate):
    mobility = {"value": 1, "series": [[1, 1.0], [30, 1.0], [70, 0.4]], "interpolate": interpolate}
    flows = "S>I: 0.1 * mobility * S * I / 1e6", "I>R: 0.05 * I"
    course = solve(model("I", {"S": 1e6, "I": 2000, "R": 0}, {"mobility": mobility}, *flows), 80)
    growth, daily = course.result("infection_growth_rate")[0], course["flow_0"][0]
    day = 58 if interpolate else 72
    assert growth[day] == pytest.approx(math.log(daily[day + 1] / daily[day]), abs=0.003)
    assert growth.min() > -0.05 and growth[day] < 0
