"""The problems on which the systems are compared, each as a model and its data.

They use public names only, so that an earlier release can be measured on them too.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

import bayes_epi as be

MODELS = Path(__file__).resolve().parents[1] / "tests/model/cases"
# Simulated: Rt wanders near 1 in a large population, so that every week of the year has cases.
_TRUTH = {"R0": 1.2, "I0": 1000, "E_per_I": 0.6, "cases.overdispersion": 0.02}
Case = tuple[be.Model, be.Data | pd.DataFrame | None]


def seir_walk(days: int) -> Case:
    """The durations are fixed, since cases cannot tell them apart from a walk on transmission."""
    model = be.load_model("seir").set(
        {"N": 50e6, "sigma": 1 / 3, "gamma": 1 / 6, "beta.random_walk.every": 7}
    )
    return model, be.simulate_data(model.set(_TRUTH | {"beta.random_walk.sd": 0.05}), days=days, seed=1)


def ages() -> Case:
    return be.load_model(MODELS / "age16.toml"), pd.read_csv(MODELS / "age16_simulated.csv")


def ages_by_hand() -> Case:
    table = pd.read_csv(MODELS / "age16_simulated.csv")
    names = ["day", *(f"cases{group}" for group in range(16))]
    return be.load_model(MODELS / "age16_by_hand.toml"), table.set_axis(names, axis=1)


def measles() -> Case:
    """London from 1950 to 1963. Children become susceptible four years after they are born."""
    folder = Path(os.environ["BAYES_EPI_DATA"]) / "measles"
    cases = pd.read_csv(folder / "measles.csv", usecols=["date", "London"]).rename(
        columns={"London": "cases"}
    )
    births = pd.read_csv(folder / "births.csv", index_col="year")["London"]
    lagged = {f"{year + 4}-01-01": births[year] / 365.25 for year in range(1944, 1961)}
    model = be.load_model(MODELS / "measles.toml").drive("births", lagged)
    # Version 0.1 took a seasonal R0 at t = 0, and the two versions must be timed on the same posterior.
    with suppress(be.InputError):
        model = model.set(r0_at_start=True)
    # The one week without a case is an error in the file.
    return model, cases.query("cases > 0 and '1950' < date < '1964'")


def with_independent_errors(case: Callable[[], Case]) -> Case:
    """All systems must sample one posterior, so no fit may let its errors last. Version 0.1 has no such key."""
    model, data = case()
    with suppress(be.InputError):
        model = model.set({f"{name}.autocorrelation": False for name in model.to_dict()["observations"]})
    return model, data


_CASES: dict[str, Callable[[], Case]] = {
    "boarding_school": lambda: (be.load_model("boarding_school"), None),
    "turkey_icu": lambda: (be.load_model("turkey_icu"), None),
    "seir_walk": partial(seir_walk, 365),
    "short_walk": partial(seir_walk, 84),
    "ages": ages,
    "ages_by_hand": ages_by_hand,
    "measles": measles,
}
CASES = {name: partial(with_independent_errors, case) for name, case in _CASES.items()}
