"""`surveillance` with no tuning on any one stream, daily or weekly, at the outset, a peak or a trough."""

import functools

import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.forecasting.scores import summarise
from bayes_epi.series import DataUnavailable

SPRING_2020, SPRING_2021 = (
    ("2020-03-21", "2020-04-11", "2020-07-18"),
    ("2021-02-13", "2021-03-27", "2021-07-03"),
)
# The data set, its population, the streams and the origins. Italy reports admissions from December 2020.
DESIGNS = [
    ("italy", 60e6, ["cases"], SPRING_2020),
    ("italy", 60e6, ["deaths"], SPRING_2020),
    ("italy", 60e6, ["icu"], SPRING_2020),
    ("italy", 60e6, ["admissions"], SPRING_2021),
    ("turkey_moh", 83e6, ["ventilator"], ("2020-04-18", "2020-05-16", "2020-06-27")),
    ("italy", 60e6, ["deaths", "admissions", "icu"], SPRING_2021),
]


@functools.cache
def backtests(weekly):
    results = []
    for source, population, streams, origins in DESIGNS:
        try:
            data = be.read_data(source, wanted=streams)
        except DataUnavailable as error:
            pytest.skip(str(error))
        model = be.load_model("surveillance").set(N=population)
        options = {"weekly": weekly, "least_squares": False, "seed": 1, "progress": False}
        results.append(be.backtest(model, data, origins, 14, **options))
        print(f"\n{streams}\n{results[-1].refits.drop(columns='message').to_string(index=False)}")
    return results


@pytest.mark.parametrize("weekly", [True, False], ids=["weekly", "daily"])
def test_it_converges(weekly):
    assert pd.concat(result.refits for result in backtests(weekly))["converged"].sum() >= 17


@pytest.mark.parametrize("weekly", [True, False], ids=["weekly", "daily"])
def test_it_beats_the_baseline_on_the_log_scale(weekly):
    scored = pd.concat(result.scored for result in backtests(weekly)).assign(stream="all")
    scores = summarise(scored).set_index(["forecaster", "horizon"]).loc["model", "all"]
    print(scores)
    assert scores["relative_log_wis"] < 1 and scores["coverage_95"] >= 0.8
