"""R0 against the formulas that were published with these models."""

import math

import pytest

import bayes_epi as be
from bayes_epi.dynamics import solve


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
