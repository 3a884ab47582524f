"""What is learnt from simulated seasons whose peak and timing are known."""

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.inference.earlier_seasons import seasons_of
from bayes_epi.inference.problem import Problem

SATURDAYS = pd.date_range("2021-07-03", "2023-11-04", freq="7D")
DAYS = (SATURDAYS - pd.Timestamp("1970-01-01")).days.to_numpy()
PEAK_DAY = (pd.Timestamp("2022-01-15") - pd.Timestamp("1970-01-01")).days


def weekly(peak, weeks=None):
    """The logarithm is a cosine of the time of year."""
    values = peak * np.exp(2 * (np.cos(2 * np.pi * (DAYS - 3 - PEAK_DAY) / 365.25) - 1))
    return be.read_data(
        pd.DataFrame({"date": SATURDAYS, "admissions": values.round()})[:weeks], dated_by="last"
    )


def test_each_region_gets_its_peak_and_all_get_the_usual_growth():
    seasons = seasons_of({"large": weekly(7000), "small": weekly(700)}, "admissions", is_count=True)
    assert seasons.count == 2
    assert seasons.peaks == pytest.approx({"large": 1000, "small": 100}, rel=0.02)
    steepest = 4 * np.pi / 365.25
    found = seasons.usual_growth(PEAK_DAY + 730 + np.array([-91, 0, 91]))
    assert found == pytest.approx([steepest, 0, -steepest], abs=0.002)


def test_less_than_a_year_teaches_nothing():
    assert seasons_of({"only": weekly(7000, 40)}, "admissions", is_count=True) is None


@pytest.mark.parametrize(("stream", "warnings"), [("admisions", 1), ("admissions", 0)])
def test_a_misspelt_stream_to_learn_from_is_named(stream, warnings):
    model = be.load_model("surveillance_flu").set({"N": 1e7, "admission_ratio.earlier_seasons.of": stream})
    notes = Problem.of(model, weekly(7000)).notes
    assert sum('"admisions"' in note.message and '"admissions"' in note.message for note in notes) == warnings
