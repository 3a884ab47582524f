import pandas as pd
import pytest

from bayes_epi.errors import InputError
from bayes_epi.series import Data, read_data, read_groups, read_lookup
from bayes_epi.series.streams import misspelt_streams

TOTALS = """Date,Code,Confirmed,Recovered,Total Deaths
2020-03-01,NA,10,1,0
2020-03-02,NA,15,,1
2020-03-03,NA,30,4,2
2020-03-01,01,1,0,0
2020-03-02,01,2,0,0
2020-03-01,1,7,0,0
2020-03-02,1,oops,0,0
"""


@pytest.fixture
def totals(file):
    return file(TOTALS)


def test_codes_stay_text(totals):
    assert read_data(totals, where={"code": "NA"}).series("Confirmed").tolist() == [10, 15, 30]
    assert read_data(totals, where={"code": "01"}).series("Confirmed").tolist() == [1, 2]


def test_wanted_streams_match_loosely_and_may_be_absent(totals):
    data = read_data(totals, where={"Code": "1"}, wanted=["total_deaths", "icu"])
    assert data.streams == ("total_deaths",)


def test_formulas_use_totals_and_keep_holes(totals):
    streams = {"active": "cases - recovered - total deaths", "cases": "Confirmed", "half": "`Confirmed` / 2"}
    data = read_data(totals, where={"Code": "NA"}, streams=streams, cumulative=["cases"])
    assert data.series("active").tolist() == [9, 24]
    assert data.series("cases").tolist() == [5, 15]
    assert data.series("half").tolist() == [5, 7.5, 15]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": None}, 'column "Code".*where={"Code": "NA"}'),
        ({"where": {"Code": "02"}}, 'no row has "02"'),
        ({"where": {"Code": "01,NA"}}, r'give where={"Code": \["01", "NA"\]}'),
        ({"where": {"Cod": "01"}}, 'Did you mean "Code"'),
        ({"wanted": ["cases"]}, 'Confirmed, Recovered.*streams={"cases": "Confirmed"}'),
        ({"streams": {"cases": "Confirmd"}}, 'Did you mean "Confirmed"'),
        ({"streams": {"a": "b", "b": "a"}}, "no column"),
        ({"streams": {"a": "abs(Confirmed) + 1"}}, "neither a column nor a formula"),
        ({"streams": {"a": "Confirmed ** 9"}}, "neither a column nor a formula"),
        ({"cumulative": ["cases"]}, "not a stream"),
        ({"start": "2021-01-01"}, "Check `start`"),
        ({"start": "2021-01-01", "end": "2020-01-01"}, "is after"),
        ({"negatives": "clip"}, "Choose from: missing"),
    ],
)
def test_mistakes_get_a_remedy(totals, options, message):
    with pytest.raises(InputError, match=message):
        read_data(totals, **{"where": {"Code": "NA"}, **options})


def test_faults_outside_the_window_do_not_matter(totals):
    assert read_data(totals, where={"Code": "1"}, end="2020-03-01").series("Confirmed").tolist() == [7]


def test_sum_is_unknown_where_a_cell_is_empty(totals):
    data = read_data(totals, where={"Code": ["NA", "01"]}, sum_rows=True, end="2020-03-02")
    assert data.series("Confirmed").tolist() == [11, 17]
    assert data.series("Recovered").tolist() == [1]


def test_files_join_and_continue_but_may_not_disagree(file):
    first = file("date,cases\n2020-03-01,1\n2020-03-02,2\n", "a.csv")
    second = file("Date;Cases;icu\n02.03.2020;2;5\n13.03.2020;3;6\n", "b.csv")
    data = read_data([first, second])
    assert (data.source, data.streams) == ("a.csv + b.csv", ("cases", "icu"))
    assert data.series("cases").tolist() == [1, 2, 3]
    with pytest.raises(InputError, match='different values of "cases" for 2020-03-02'):
        read_data([first, file("date,cases\n2020-03-02,9\n", "c.csv")])


def test_one_column_a_date(file):
    text = "Province,Country,Lat,1/30/20,1/31/20,2/1/20\n,Aland,1.5,{}\nIsle,Aland,2.5,0,0,0\n"
    paths = [file(text.format("5,8,20"), "confirmed.csv"), file(text.format("0,1,3"), "deaths_global.csv")]
    streams = {"cases": "confirmed", "alive": "confirmed - deaths"}
    data = read_data(paths, where={"Country": "Aland", "Province": ""}, streams=streams, cumulative="cases")
    assert data.series("cases").to_dict() == {pd.Timestamp("2020-01-31"): 3, pd.Timestamp("2020-02-01"): 12}
    assert data.series("alive").tolist() == [5, 7, 17]


def test_a_bad_group_does_not_stop_the_others(totals):
    groups = read_groups(totals, "code", streams={"cases": "Confirmed"})
    assert list(groups) == ["NA", "01", "1"]
    assert groups["01"].series("cases").tolist() == [1, 2]
    assert 'line 8: "oops"' in str(groups["1"])


def test_lookup_sums_repeated_keys(file):
    path = file('region,age,people\n01,young,"1,200"\n01,old,300\nNA,all,50\n02,all,\n')
    assert read_lookup(path, "Region", "people") == {"01": 1500, "NA": 50}


def test_a_lookup_keeps_its_header_when_the_first_value_is_missing(file):
    path = file("Residents by region\nregion,people\nAnkara,n/a\nBursa,3100000\nVan,1100000\n")
    assert read_lookup(path, "region", "people") == {"Bursa": 3100000, "Van": 1100000}


def test_a_name_matches_whatever_its_apostrophe_or_hyphen(file):
    path = file("date,region,cases\n2020-03-01,Valle d’Aosta–Nord,3\n2020-03-01,Lazio,9\n")
    assert read_data(path, where={"region": "Valle d'Aosta-Nord"}).series("cases").tolist() == [3]


def test_a_mapped_stream_is_the_models_or_is_named(file):
    path, wanted = file("date,cases,corrected,died\n2020-03-01,1,5,2\n"), ["cases", "deaths"]
    assert read_data(path, wanted=wanted, streams={"Cases": "corrected"}).series("cases").tolist() == [5]
    with pytest.raises(InputError, match=r'no stream "case"\. Did you mean "cases"'):
        read_data(path, wanted=wanted, streams={"case": "corrected"})
    assert [note.code for note in read_data(path, wanted=wanted, streams={"icu": "died"}).notes] == [
        "unused_stream"
    ]
    derived = read_data(path, wanted=wanted, streams={"death": "died", "deaths": "2 * death"})
    assert (derived.series("deaths").tolist(), derived.notes) == ([4], ())


@pytest.mark.parametrize(
    ("label", "first", "code"), [("Total", 11, "summary_row"), ("England", 22, "double_count")]
)
def test_sum_does_not_quietly_add_a_total_to_its_parts(file, label, first, code):
    rows = [
        f"2020-03-0{d},{name},{n * d}" for d in (1, 2, 3) for name, n in (("A", 1), ("B", 10), (label, 11))
    ]
    data = read_data(file("\n".join(["date,region,cases", *rows])), sum_rows=True)
    assert (data.series("cases").iloc[0], [note.code for note in data.notes]) == (first, [code])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", ["{}", "Week {}"])
def test_a_seasons_week_numbers_run_on_past_new_year(file, order, form):
    rows = [f"2023/24,{form.format(week)},{count}" for count, week in enumerate([50, 51, 52, 1, 2])]
    data = read_data(file("\n".join(["season,week,cases", *rows[::order]])), wanted=["cases"])
    assert data.series("cases").tolist() == [0, 1, 2, 3, 4]
    assert "weekly, no gaps" in data.describe() and data.notes[0].code == "weeks_continued"


def test_excels_short_months_are_read_only_as_a_run_of_months(file):
    table = read_data(file("Month,cases\nDec-23,1\nJan-24,2\nFeb-24,3\n")).table
    assert (str(table["date"].iloc[-1].date()), table["period"].tolist()) == ("2024-02-29", [31, 31, 29])
    with pytest.raises(InputError, match="with the year"):
        read_data(file("Date,cases\nJan-23,1\nJan-24,2\nJan-25,3\n"))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("0 * a", {1: 0, 3: 0}),
        ("0 / a + 1", {1: 1}),
        ("(2 - 2) * a + `b–c`", {1: 2, 3: 5}),
        ('"b–c" / 2 - -a', {1: 5, 3: 2.5}),
        ("not in bed * 1e1 + if", {1: 11, 2: 21, 3: 31}),
    ],
)
def test_a_formula_is_missing_where_an_operand_or_a_quotient_is(file, formula, expected):
    path = file("day,a,b–c,not in bed,if\n1,4,2,1,1\n2,,3,2,1\n3,0,5,3,1\n")
    values = read_data(path, streams={"x": formula}).series("x")
    assert dict(zip(values.index.day - 1, values, strict=True)) == expected


def test_a_name_is_misspelt_only_if_it_is_near_a_stream_that_has_no_data():
    given = ["Case", "death", "deaths", "tests"]
    assert misspelt_streams(given, ["cases", "deaths", "icu"]) == {"Case": "cases"}


def test_data_know_their_files_but_do_not_compare_or_save_them(totals, file, tmp_path, monkeypatch):
    other = file("date,icu\n2020-03-01,1\n", "other.csv")
    monkeypatch.chdir(tmp_path)
    data = read_data(
        [totals.name, other, pd.DataFrame({"date": ["2020-03-01"], "n": [1]})], where={"Code": "NA"}
    )
    part = data.select(["icu"]).between("2020-03-01").until("2020-03-02").as_counts(["icu"])
    assert part.weekly("2020-03-01").files == (totals.resolve(), other.resolve())
    assert read_groups(totals, "Code")["01"].files == (totals.resolve(),)
    assert read_data("boarding_school").files == ()
    data.save("saved.csv")
    assert Data.load("saved.csv") == data and Data.load("saved.csv").files == ()
