import io

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be


@pytest.fixture
def deaths():
    """100 a day in 2018 and 200 in 2019; in 2020, 200 and one more for each day of the year."""
    days = pd.date_range("2018-01-01", "2020-03-31")
    values = np.select([days.year == 2018, days.year == 2019], [100, 200], 200 + days.day_of_year)
    return pd.DataFrame({"date": days, "deaths": values})


def test_a_worked_case(deaths):
    result = be.excess_deaths(deaths, {2019: 3, 2018: 1}, start="2020-01-10", end="2020-01-12")
    assert result.table.drop(columns="date").to_numpy().tolist() == [
        [210, 175, 35, 32, 35],
        [211, 175, 36, 33, 71],
        [212, 175, 37, 34, 108],
    ]
    assert result.by_year == {2019: 33, 2018: 333}


def test_a_leap_day_takes_its_neighbours_baseline(deaths):
    deaths.loc[deaths["date"] == "2019-03-01", "deaths"] = 220
    expected = be.excess_deaths(deaths, [2019]).series("expected")
    assert expected["2020-02-28":"2020-03-02"].tolist() == [200, 210, 220, 200]


def test_a_gap_in_the_baseline_is_not_a_zero(deaths):
    result = be.excess_deaths(
        deaths[~deaths["date"].isin(pd.to_datetime(["2019-01-05", "2020-02-02"]))], [2018, 2019]
    )
    assert result.series("expected")["2020-01-04":"2020-01-06"].tolist() == [150, 100, 150]
    assert {note.code for note in result.notes} >= {"baseline_gaps", "missing_days"}


def test_weekly_rows_give_the_daily_total(deaths):
    weekly = deaths.resample("W", on="date").sum()[:"2020-03-29"].reset_index()
    by_week = be.excess_deaths(weekly, [2018], start="2020-01-12", end="2020-03-29")
    assert by_week.total == pytest.approx(sum(100 + day for day in range(6, 90)))


def test_the_command_takes_its_baseline_from_before_the_dates_shown(command, deaths, tmp_path):
    deaths.to_csv(tmp_path / "deaths.csv", index=False)
    dates = ("--from", "2020-01-10", "--to", "2020-01-11")
    for flags, expected in (
        (("--plot", tmp_path / "a.svg"), 150),
        (("--baseline", "2019=75%, 2018=25%"), 175),
    ):
        status, out, _ = command("excess", tmp_path / "deaths.csv", *dates, *flags)
        assert status == 0
        assert pd.read_csv(io.StringIO(out))["expected"].tolist() == [expected] * 2
    assert "Excess deaths" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "--from DATE"),
        (("--baseline", "2015-2019"), "baseline year 2015"),
        (("--baseline", "2019-2018"), "each year once"),
        (("--baseline", "2018,2019=40"), "only some years"),
        (("--baseline", "2019=0"), "positive"),
        (("--from", "2018-05-01"), "no earlier year"),
        (("--from", "2022-01-01"), "no row from 2022-01-01"),
        (("--baseline", "2019", "--plot", "a.txt"), ".png"),
    ],
)
def test_bad_input_is_refused(command, deaths, tmp_path, flags, message):
    deaths.to_csv(tmp_path / "deaths.csv", index=False)
    status, _, err = command("excess", tmp_path / "deaths.csv", *flags)
    assert status == 2
    assert message in err


def yearly(levels):
    """Invented daily deaths from 2015, at one level for each year."""
    days = pd.date_range("2015-01-01", f"{2014 + len(levels)}-12-31")
    return pd.DataFrame({"date": days, "deaths": np.array(levels, dtype=float)[days.year - 2015]})


GROWING = 1000 * 1.02 ** np.arange(7)


@pytest.mark.parametrize("baseline", [None, range(2015, 2020), [2019, 2018, 2016, 2015]])
def test_a_growing_population_has_no_excess(baseline):
    result = be.excess_deaths(yearly(GROWING), baseline, start="2020-01-01")
    assert result.table["excess"].to_numpy() == pytest.approx(0, abs=1e-6)
    assert "a trend of +2.0% a year" in result.describe()


@pytest.mark.parametrize("epidemic_years", [1, 2])
def test_an_epidemic_in_the_last_baseline_years_is_no_trend(epidemic_years):
    levels = GROWING.copy()
    levels[5 - epidemic_years : 5] *= 1.2
    assert be.excess_deaths(yearly(levels), start="2020-01-01").trend == pytest.approx(0.02)


def test_few_deaths_seldom_show_a_trend_by_chance():
    rng, days = np.random.default_rng(1), pd.date_range("2015-01-01", "2020-01-31")
    tables = (pd.DataFrame({"date": days, "deaths": rng.poisson(1, len(days))}) for _ in range(20))
    assert sum(be.excess_deaths(table, start="2020-01-01").trend != 0 for table in tables) <= 4


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], GROWING[5]),
        (["--no-trend"], GROWING[:5].mean()),
        (["--baseline", "2017-2019"], GROWING[2:5].mean()),
        (["--baseline", "2015-2018=1,2019=4"], (GROWING[:4].sum() + 4 * GROWING[4]) / 8),
    ],
)
def test_the_command_has_a_trend_only_in_four_years_of_equal_weight(command, tmp_path, flags, expected):
    yearly(GROWING).to_csv(tmp_path / "deaths.csv", index=False)
    _, out, _ = command("excess", tmp_path / "deaths.csv", "--from", "2020-01-01", *flags)
    assert pd.read_csv(io.StringIO(out))["expected"][0] == pytest.approx(expected)
