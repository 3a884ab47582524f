"""Nowcasts of real revisions, each made from the versions up to its day. `pytest -s` prints the figures.

The truth and the uncorrected values come from the files by pandas. For Germany, the half-life of a link was chosen on
versions before 2021-11-22.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.series import pool_revisions, read_groups
from bayes_epi.series.past_revisions import completeness_of

DAYS = pd.date_range("2021-11-22", "2022-04-29")
DAYS_BACK = (0, 7, 14, 28)


def shared_file(name):
    path = Path(os.environ.get("BAYES_EPI_DATA", "unset")) / name
    return path if path.is_file() else pytest.skip(f"BAYES_EPI_DATA does not hold {name}")


@pytest.fixture(scope="module")
def germany():
    path = shared_file("rki-triangle/triangle_by_age.csv")
    table = pd.read_csv(path, parse_dates=["reference_date"], index_col="reference_date")
    data = be.read_data(path, as_of="d0", where={"age_group": "00+"}, streams={"admissions": "value"})
    return data, table[table["age_group"] == "00+"].drop(columns="age_group")


def seven_days(triangle, last, known_on):
    """The sum of the seven days to `last` as it stood on a day, and as it ended."""
    rows = triangle[:last].iloc[-7:]
    is_in = np.arange(rows.shape[1]) <= (known_on - rows.index).days.to_numpy()[:, None]
    return rows.to_numpy()[is_in].sum(), rows.to_numpy().sum()


def test_german_nowcasts_of_a_fit(germany):
    """Every third day, which takes each weekday in turn. The chains are too short to pass for converged."""
    (data, triangle), model, rows = germany, be.load_model("surveillance").set(N=83.2e6), []
    options = {
        "chains": 2,
        "draws": 300,
        "tune": 150,
        "starts": 3,
        "retry": False,
        "seed": 1,
        "progress": False,
    }
    for day in DAYS[::3]:
        fit = be.fit(model, data.until(day), **options)
        sums = fit.nowcast().seven_day_sums.set_index(["date", "quantile"])["value"]
        for back in DAYS_BACK:
            last = day - pd.Timedelta(days=back)
            rows.append((day, back, *seven_days(triangle, last, day), *sums[last][[0.05, 0.5, 0.95]]))
    table = pd.DataFrame(rows, columns=["day", "back", "reported", "final", "lower", "median", "upper"])
    scores = pd.DataFrame(
        {
            "uncorrected": (table["reported"] - table["final"]).abs(),
            "error": (table["median"] - table["final"]).abs(),
            "covered": table["final"].between(table["lower"], table["upper"]),
        }
    )
    scores = scores.groupby(table["back"]).mean().eval("ratio = error / uncorrected")
    print(f"\n{table[table['back'] == 0].to_string()}\n{scores.round(3)}")
    assert scores.loc[0, "ratio"] <= 0.25
    assert scores.loc[0, "covered"] >= 0.8


def test_german_shares_alone_on_every_day(germany):
    (data, triangle), rows = germany, []
    for day in DAYS:
        stream = data.until(day).reported["admissions"]
        corrected = np.sum(stream.values[::-1][:7] / completeness_of(stream).share[:7])
        rows.append((corrected, *seven_days(triangle, day, day)))
    corrected, reported, final = np.transpose(rows)
    ratio = np.abs(corrected - final).sum() / np.abs(reported - final).sum()
    print(f"\nThe shares alone leave {ratio:.3f} of the error")
    assert ratio <= 0.25


def test_influenza_in_2024_25():
    path = shared_file("flusight/admissions_versions.csv")
    table = pd.read_csv(path, parse_dates=["as_of", "date"], dtype={"location": str}).sort_values("as_of")
    final = table.groupby(["location", "date"])["admissions"].last()
    first = table.query(
        "as_of == date and '2024-11-16' <= date <= '2025-05-24' and location != 'US'"
    ).dropna()
    states, rows = read_groups(path, by="location", as_of="as_of"), []
    for day, new in first.groupby("date"):
        apart = {name: data.until(day) for name, data in states.items() if name != "US"}
        together = pool_revisions(apart)
        for name, value in zip(new["location"], new["admissions"], strict=True):
            shares = [
                completeness_of(each[name].reported["admissions"]).share[0] for each in (apart, together)
            ]
            rows.append(value / np.array([1, *shares]) - final[name, day])
    errors = pd.DataFrame(rows, columns=["uncorrected", "apart", "together"]).abs().mean()
    print(f"\nMean error of the last week, over {len(rows):,} reports\n{errors.round(1)}")
    assert errors["together"] < errors["apart"] < errors["uncorrected"]
