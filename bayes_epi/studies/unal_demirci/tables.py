"""The numbers of Ünal and Demirci (2023), as printed, and their system with its first row as the initial state."""

import pandas as pd

from bayes_epi.model import Model, load_model
from bayes_epi.series import Data
from bayes_epi.studies.rounding import named

START, DAYS, POPULATION = "2020-12-12", 44, "28,648,193"
RATIOS = {1: (1, 3), 2: (4, 6), 3: (7, 9)}
COMPARTMENTS = {"S": "susceptible", "E": "exposed", "I1": "diagnosed", "I2": "undiagnosed", "R": "immune"}
RATES = ("beta1", "beta2", "xi", "gamma1", "gamma2", "gamma3", "omega")
TABLE_4 = {
    1: named(RATES, "0.139302 0.828683 0.160594 0.060718 0.176248 0.011203 0.003392"),
    2: named(RATES, "0.061828 0.481024 0.25191 0.0254791 0.134119 0.0001 0.00598"),
    3: named(RATES, "0.034483 0.0001 0.99 0.004332 0.04908 0.0001 0.018366"),
}
TABLE_5 = {
    1: named([*COMPARTMENTS, "mean"], "0.81 0.19 0.75 0.32 0.82 0.58"),
    2: named([*COMPARTMENTS, "mean"], "0.96 0.48 0.72 0.5 0.94 0.72"),
    3: named([*COMPARTMENTS, "mean"], "0.78 0.51 0.78 0.27 0.77 0.62"),
}


def columns_of(data: Data) -> pd.DataFrame:
    return data.table.pivot(index="date", columns="stream", values="value")


def paper_model(data: Data) -> Model:
    first_row = columns_of(data).iloc[0].to_dict()
    return load_model("unal_demirci").set(
        first_row, start=START, r1=1 / 7, r2=1 / 7, xi={"bounds": [1e-4, 0.99]}
    )
