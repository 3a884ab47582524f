"""Layouts that can be read in a wrong way that looks right. Each is read rightly, with a warning, or refused."""

import numpy as np
import pytest

from bayes_epi.errors import InputError
from bayes_epi.series import format_dates, read_data, read_lookup


def lines(text):
    return text.replace(" / ", "\n") + "\n"


def rows(data):
    table = data.table
    return list(zip(format_dates(table["date"], data.dated), table["value"], table["period"], strict=True))


def codes(data):
    return [note.code for note in data.as_counts(data.streams).notes]


def test_a_merged_header_names_each_column_under_it(file):
    path = file(
        lines("Date,Cases,,,Deaths / ,Male,Female,Total, / 2024-01-01,4,6,10,1 / 2024-01-02,5,7,12,0")
    )
    assert read_data(path).streams == ("Cases Female", "Cases Male", "Cases Total", "Deaths")
    assert read_data(path, streams={"cases": "cases total"}).series("cases").tolist() == [10, 12]
    with pytest.raises(InputError, match='no column "Cases"'):
        read_data(path, streams={"cases": "Cases"})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Week commencing,2024-01-01,2024-01-08 / n,1,2", {"streams": {"n": "n"}}),
        ("Place,2024-01-01,2024-01-08 / A,1,2", {"dated_by": "first"}),
        ("w/c,n / 2024-01-01,1 / 2024-01-08,2", {}),
        ("date,n / w/c 1 Jan 2024,1 / w/c 8 Jan 2024,2", {}),
        ("period,n / Week commencing 1 January 2024,1 / Week commencing 8 January 2024,2", {}),
        ("week_start,at,n / 2024-01-01,A,1 / 2023-12-31,B,9 / 2024-01-08,A,2", {"where": {"at": "A"}}),
        ("date,m,n / 2024-01-01,5,1 / 2024-01-02,5, / 2024-01-08,5,2", {"dated_by": "first", "wanted": "n"}),
    ],
)
def test_weeks_given_by_their_first_day(file, text, options):
    assert rows(read_data(file(lines(text)), **options)) == [("2024-01-07", 1, 7), ("2024-01-14", 2, 7)]


def test_each_season_is_counted_on_by_itself(file):
    seasons = {"2019/20": [51, 52, 1, 2], "2020/21": [50, 51, 52, 53, 1]}
    body = [f"{season},{week},{i}" for season, weeks in seasons.items() for i, week in enumerate(weeks)]
    path = file("\n".join(["Season,Week,cases", *body]))
    for season, weeks in seasons.items():
        data = read_data(path, where={"Season": season})
        assert rows(data) == [(str(7 * (weeks[0] + i)), i, 7) for i in range(len(weeks))]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Year,Month,Date,n / 2024,3,31,1 / 2024,4,1,2", {}),
        ("day,month,year,n / 31,3,2024,1 / 1,4,2024,2", {"date": "day,month,year"}),
        ("Date,n / 2024-03-31,1 / Total March 2024,1 / 2024-04-01,2 / Week 1 total,3", {}),
        ("Date,n / 2024-03-31,1 / Date,n / 2024-04-01,2", {}),
    ],
)
def test_two_days(file, text, options):
    assert rows(read_data(file(lines(text)), **options)) == [("2024-03-31", 1, 1), ("2024-04-01", 2, 1)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "Date,Cases,Deaths / 2024-01-01,100,1 /  / Date,Deaths,Cases / 2024-01-03,1,100",
            {},
            "second table",
        ),
        (
            "R,2024-01-01,2024-01-02,2024-01-03 / A,1,2,3 / R,2024-01-05,2024-01-06,2024-01-07 / A,5,6,7",
            {},
            "two rows",
        ),
        (
            "Date,n,,Died on,m / 2024-01-01,9,,2024-01-15,1 / 2024-01-02,9,,2024-01-16,2",
            {},
            "several date columns",
        ),
        ("Date,n / Before 31 Dec 2023,70 / 2024-01-01,1 / 2024-01-02,1", {}, "not a date"),
        ("Date,n / Week 1 (Jan 2024),1 / Week 2 (Jan 2024),2", {}, "no dates"),
        ("Date,n / 8-14 Jan,1 / 15-21 Jan,2", {}, "no dates"),
        ("Month,Day,n / 3,31,1 / 4,1,2", {}, "no year"),
        ("year,quarter,n / 2024,1,1 / 2024,2,2", {"date": "year,quarter"}, "neither a week nor a month"),
        ("Year,Week,n / 2024,1,5 / ,2,5 / ,3,5", {}, "Fill it down"),
        ("date,0-4,n / 2024-01-01,1,4", {"streams": {"x": "n + 0-4"}}, "backticks"),
        (
            "date,age,sex,n / 2024-01-01,all,M,1 / 2024-01-01,old,all,1",
            {"sum_rows": True},
            "overlapping parts",
        ),
    ],
)
def test_refused(file, text, options, message):
    with pytest.raises(InputError, match=message):
        read_data(file(lines(text)), **options)


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        ("date,n / 2024-01-01,1 / 2024-01-08,2", {}, "week_end_assumed"),
        ("date,n / 2024_01,1 / 2024_02,2", {}, "months_assumed"),
        ("start_date,end_date,n / 2024-01-01,2024-01-08,1 / 2024-01-08,2024-01-15,2", {}, "overlapping_rows"),
        ("date,at,n / 2024-01-01,North,1 / 2024-01-02,north,2", {"where": {"at": "North"}}, "similar_rows"),
        (
            "date,at,n / 2024-01-01,A,1 / 2024-01-02,,2 / 2024-01-01,B,1",
            {"where": {"at": "A"}},
            "similar_rows",
        ),
        (
            "date,indicator,value / 2024-01-01,cases,100 / 2024-01-01,deaths,1",
            {"sum_rows": True, "streams": {"n": "value"}},
            "mixed_sum",
        ),
    ],
)
def test_warned(file, text, options, code):
    assert codes(read_data(file(lines(text)), **options)) == [code]


def test_joined_files_keep_their_own_periods_and_an_unfiltered_one_is_named(tmp_path):
    (tmp_path / "a.csv").write_text(lines("date,n / 2024-01-07,70 / 2024-01-14,70"))
    (tmp_path / "b.csv").write_text(lines("date,at,n / 2024-01-15,A,10 / 2024-01-16,A,10 / 2024-01-17,A,10"))
    data = read_data([tmp_path / "a.csv", tmp_path / "b.csv"], where={"at": "A"})
    assert (data.table["period"].tolist(), codes(data)) == (
        [7, 7, 1, 1, 1],
        ["not_filtered", "week_end_assumed"],
    )


def test_one_mistyped_total_costs_two_rows_and_adds_no_cases(file):
    totals = 1000 + 40 * np.arange(15)
    totals[10] = 1040
    path = file("\n".join(["day,n", *(f"{day},{total}" for day, total in enumerate(totals))]))
    data = read_data(path, cumulative="n").as_counts(["n"])
    assert data.series("n").sum() == 14 * 40
    assert (data.fitted_table["value"].tolist(), codes(data)) == ([40] * 12, ["negative_count", "rebound"])


def test_a_population_is_not_added_to_its_parts_or_to_other_years(file):
    ages = "region,age,people / north,0-64,80 / north,65+,20 / north,Total,100 / All Saints,All ages,50"
    assert read_lookup(file(lines(ages)), "region", "people") == {"north": 100, "All Saints": 50}
    with pytest.raises(InputError, match='more than one "year"'):
        read_lookup(file(lines("region,year,people / north,2020,100 / north,2021,101")), "region", "people")
