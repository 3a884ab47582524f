"""A fit is not trusted when its last counts collapse, unless the model allows for that."""

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.report.answers import fit_answer

DAYS = np.arange(1, 41)
GROWING = np.random.default_rng(1).poisson(20 * np.exp(0.06 * DAYS))
LATE = np.round(GROWING * np.r_[np.ones(36), 0.85, 0.6, 0.3, 0.05])


def fit(counts, **settings):
    model = be.load_model("sir").set({"N": 1e6, "gamma": 0.25, **settings})
    return be.fit(model, pd.DataFrame({"day": DAYS, "cases": counts}), method="lsq", starts=2, seed=1)


@pytest.mark.parametrize(
    ("counts", "settings", "warns"),
    [(GROWING, {}, False), (LATE, {}, True), (LATE, {"cases.incomplete": [0.05, 0.3, 0.6, 0.85]}, False)],
)
def test_it_warns(counts, settings, warns):
    result = fit(counts, **settings)
    assert ("incomplete_end" in [note.code for note in result.warnings]) == warns
    assert not (warns and fit_answer(result).startswith("By the best fit"))
    assert not (warns and (result.trusted or "shrinking" in fit_answer(result)))


def with_zero(days_before_end, next_day_times=1):
    counts = GROWING.copy()
    counts[-1 - days_before_end] = 0
    counts[-days_before_end] *= next_day_times
    return counts


@pytest.mark.parametrize(
    ("counts", "settings", "fails"),
    [
        (with_zero(0), {}, True),
        (with_zero(2), {}, True),
        (with_zero(2, next_day_times=2), {}, False),
        (with_zero(10), {}, False),
        (LATE, {"cases.incomplete": [1]}, False),
    ],
    ids=["last day", "lately", "made up", "long ago", "stated to be final"],
)
def test_a_missed_report_counts_only_if_it_could_set_the_latest_growth(counts, settings, fails):
    assert ("incomplete_end" in [note.code for note in fit(counts, **settings).failures]) == fails


def test_a_robust_likelihood_passes_over_a_missed_report():
    model = be.load_model("sir").set(
        {"N": 1e6, "gamma": 0.25, "cases.likelihood": "robust_negative_binomial"}
    )
    result = be.fit(model, pd.DataFrame({"day": DAYS, "cases": with_zero(2)}), method="laplace", seed=1)
    assert "incomplete_end" not in [note.code for note in result.warnings]
    assert "was growing" in fit_answer(result)


@pytest.mark.parametrize(
    ("header", "is_found"), [("Age (yrs)", True), ("age_in_years", True), ("how old", False)]
)
def test_a_line_lists_ages_are_found_or_missed_aloud(header, is_found):
    people = pd.DataFrame({"onset": ["2024-01-01", "2024-01-02"], header: [4, 70]})
    data = be.read_data(people, count={"cases": "onset"}, strata={"age": ["0-64", "65+"]})
    assert ("cases[65+]" in data.streams) == is_found
    assert ("no_group_column" in [note.code for note in data.notes]) != is_found
