"""Simulated data with a backlog and a negative count, which every later version must open. Never regenerate them."""

from pathlib import Path

import bayes_epi as be

SAVED = Path(__file__).parents[1] / "fixtures/data_format_3/data.csv"


def test_the_data_keep_every_row_and_what_a_fit_set_aside():
    data = be.Data.load(SAVED)
    assert data.series("cases").tolist() == [100] * 8 + [3000] + [100] * 4 + [-20, 100]
    assert data.fitted_table["value"].tolist() == [100] * 13
