"""Reading keeps every count, and a fit sets aside only what later rows show to be a backlog. All data are simulated."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.series import Data, read_data

STEADY = [100, 110, 90, 105, 95, 100, 100] * 2


def counts(values, step="D", header="date", **options):
    dates = pd.date_range("2024-01-01", periods=len(values), freq=step)
    return read_data(pd.DataFrame({header: dates, "cases": values}), date=header, **options).as_counts(
        ["cases"]
    )


def fitted(data):
    return data.fitted_table["value"].tolist()


def printed(command, *arguments):
    status, table, _ = command("data", *arguments)
    assert status == 0
    return [float(line.split(",")[2]) for line in table.splitlines()[1:]]


def test_a_point_source_outbreak_keeps_its_peak(cases, command):
    path = cases / "point_source_linelist.csv"
    assert sum(printed(command, path, "--count", "cases=onset")) == 346
    assert sum(fitted(read_data(path, count="cases=onset").as_counts(["cases"]))) == 346


def test_an_outbreak_week_stays_in_the_data(cases, command):
    path = cases / "weekly_outbreak.csv"
    assert printed(command, path, "--dumps", "missing") == pd.read_csv(path)["cases"].tolist()


def test_an_outbreak_year_is_fitted(cases):
    values = fitted(read_data(cases / "yearly_outbreak.csv").as_counts(["cases"]))
    assert (len(values), sum(values)) == (14, 4534)


def test_a_corrected_total_stays_right(cases, command):
    path = cases / "total_corrected.csv"
    assert sum(printed(command, path, "--cumulative", "cases")) == 1300
    assert fitted(read_data(path, cumulative="cases").as_counts(["cases"])) == [100] * 18


@pytest.mark.parametrize(
    ("step", "header", "later", "is_fitted"),
    [
        ("D", "date", [100] * 3, False),
        ("D", "date_reported", [100] * 3, False),
        ("7D", "date", [100] * 2, False),
        ("D", "date", [], True),
        ("D", "date", [100] * 2, True),
        ("D", "date", [0] * 4, True),
        ("D", "date", [100, 100, 100, 2500], True),
        ("7D", "date", [100], True),
        ("ME", "date", STEADY, True),
        ("D", "onset_date", STEADY, True),
        ("D", "Erkrankungsbeginn", STEADY, True),
        ("7D", "DateOfDeath", STEADY, True),
    ],
)
def test_a_jump_is_set_aside_only_when_later_reports_show_it_alone(step, header, later, is_fitted):
    values = [*STEADY, 3000, *later]
    data = counts(values, step, header)
    assert data.series("cases").tolist() == values
    assert fitted(data) == (values if is_fitted else [*STEADY, *later])
    assert ("backlog_dump" in [note.code for note in data.notes]) != is_fitted


def test_a_line_list_by_date_of_report_can_hold_a_backlog():
    people = pd.DataFrame(
        {"reported": pd.date_range("2024-01-01", periods=29).repeat([*STEADY, 3000, *STEADY])}
    )
    assert fitted(read_data(people, count="cases=reported").as_counts(["cases"])) == STEADY * 2


def test_each_file_has_its_own_kind_of_date():
    dates, values = pd.date_range("2024-01-01", periods=29), [*STEADY, 3000, *STEADY]
    files = [
        pd.DataFrame({"date": dates, "cases": values}),
        pd.DataFrame({"death_date": dates, "deaths": values}),
    ]
    table = read_data(files).as_counts(["cases", "deaths"]).fitted_table
    assert table.groupby("stream")["value"].max().to_dict() == {"cases": 110, "deaths": 3000}


def test_a_week_keeps_its_total_and_is_fitted_without_the_backlog():
    weeks = counts([*STEADY, 100, 3000, *[100] * 5]).weekly("2024-01-21").as_counts(["cases"])
    assert weeks.series("cases").tolist() == [700, 700, 3600]
    assert fitted(weeks) == [700, 700, 700]


def test_a_week_of_high_days_is_no_backlog():
    weeks = counts([*STEADY * 2, *[1000] * 7, *STEADY * 2]).weekly("2024-01-07").as_counts(["cases"])
    assert fitted(weeks) == [700] * 4 + [7000] + [700] * 4


@pytest.mark.parametrize("weekly", [False, True])
def test_saved_data_keep_the_row_and_what_was_set_aside(tmp_path, weekly):
    data = counts([*STEADY, 3000, *STEADY[1:]])
    data = data.weekly("2024-01-07") if weekly else data
    data.save(tmp_path / "data.csv")
    loaded = Data.load(tmp_path / "data.csv")
    assert pd.read_csv(tmp_path / "data.csv")["value"].sum() == 5700
    assert (
        fitted(loaded)
        == fitted(loaded.select(["cases"]))
        == ([700] * 4 if weekly else [*STEADY, *STEADY[1:]])
    )
    # Earlier releases would fit the row, so they must refuse the file.
    assert json.loads((tmp_path / "data.csv.json").read_text())["format"] == 3


def test_saved_data_remember_that_their_dates_are_onsets(tmp_path):
    counts([*STEADY, 3000, *STEADY], header="onset").save(tmp_path / "data.csv")
    assert 3000 in fitted(Data.load(tmp_path / "data.csv").until("2024-01-25"))


def test_a_day_of_many_deaths_is_excess():
    days = pd.date_range("2019-01-01", "2020-03-01")
    deaths = pd.DataFrame({"date": days, "deaths": 100 + 5000 * (days == "2020-02-06")})
    assert be.excess_deaths(deaths, baseline=[2019]).total == 5000


def test_rt_keeps_the_last_day_and_says_what_cannot_be_known(cases, command, tmp_path):
    path = cases / "surge_last_day.csv"
    assert fitted(read_data(path).as_counts(["cases"]))[-1] == 260
    _, table, said = command("rt", path, "--si-mean", 4, "--si-sd", 2)
    date, mean = table.splitlines()[-1].split(",")[:2]
    # The last week has 321 cases, where 80 to 90 were usual.
    assert date == "2024-04-25" and 3.5 < float(mean) < 4.5
    assert "Nobody can yet tell it from a backlog. Before the jump: Rt 0.90" in said
    page = (be.estimate_rt(path, 4, 2).save(tmp_path / "rt") / "report.html").read_text(encoding="utf-8")
    assert "cannot tell whether the epidemic is growing" in page


def test_rt_passes_over_an_old_backlog():
    estimate = be.estimate_rt(counts([*STEADY * 2, 3000, 100, 100, 100]), 4, 2)
    assert estimate.table["mean"].iloc[-1] == pytest.approx(1, abs=0.03)


def test_monday_is_seen_to_include_the_weekend(cases):
    table = read_data(cases / "monday_includes_weekend.csv").as_counts(["cases"]).fitted_table
    assert (table["value"] / table["period"] == 100).all()
    stated = read_data(cases / "monday_includes_weekend.csv", period=1).as_counts(["cases"])
    assert (stated.table["period"] == 1).all()


@pytest.mark.parametrize("level", [3, 300])
@pytest.mark.parametrize("catches_up", [False, True])
def test_noisy_growing_counts_show_whether_they_catch_up(level, catches_up):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-02", periods=60)
    reported = days.day_of_week < 5
    periods = np.where((days.day_of_week == 0) & catches_up, 3, 1)
    for _ in range(10):
        values = rng.poisson(level * 1.03 ** np.arange(60) * periods * rng.gamma(30, 1 / 30, 60))
        data = read_data(pd.DataFrame({"date": days, "cases": values})[reported]).as_counts(["cases"])
        assert data.table["period"].tolist() == periods[reported].tolist()


def test_the_report_after_a_holiday_includes_it():
    days = pd.bdate_range("2024-01-02", periods=30).drop("2024-01-22")
    periods = np.r_[1, np.diff(days).astype("timedelta64[D]").astype(int)]
    data = read_data(pd.DataFrame({"date": days, "cases": 100 * periods})).as_counts(["cases"])
    assert data.table["period"].tolist() == periods.tolist()


@pytest.mark.parametrize(
    ("streams", "name"), [(None, "cases"), ({"ill": "cases"}, "ill"), ({"ill": "2 * cases"}, "ill")]
)
def test_printed_counts_are_still_dated_by_onset(cases, command, tmp_path, streams, name):
    _, printed, _ = command("data", cases / "point_source_linelist.csv", "--count", "cases=onset")
    (tmp_path / "counts.csv").write_text(printed, encoding="utf-8")
    again = read_data(tmp_path / "counts.csv", streams=streams).as_counts([name])
    assert again.fitted_table["value"].sum() == (692 if streams == {"ill": "2 * cases"} else 346)
    assert not again.notes
    assert command("data", tmp_path / "counts.csv")[1] == printed


def test_a_printed_table_keeps_streams_by_onset_and_by_report_apart(command, tmp_path):
    days, values = pd.date_range("2024-01-01", periods=41), [100] * 20 + [3000] + [100] * 20
    pd.DataFrame({"onset_date": days, "ill": values}).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame({"date": days, "positive": values}).to_csv(tmp_path / "b.csv", index=False)
    _, printed, _ = command("data", tmp_path / "a.csv", tmp_path / "b.csv")
    (tmp_path / "counts.csv").write_text(printed, encoding="utf-8")
    table = read_data(tmp_path / "counts.csv").as_counts(["ill", "positive"]).fitted_table
    assert table.groupby("stream")["value"].max().to_dict() == {"ill": 3000, "positive": 100}


def test_printed_groups_are_still_dated_by_onset(command, tmp_path):
    onsets = pd.date_range("2024-01-01", periods=41).repeat([20] * 20 + [600] + [20] * 20)
    pd.DataFrame({"onset": onsets, "age": [4, 70] * 700}).to_csv(tmp_path / "people.csv", index=False)
    _, printed, _ = command(
        "data", tmp_path / "people.csv", "--count", "cases=onset", "--strata", "age=0-64,65+"
    )
    (tmp_path / "counts.csv").write_text(printed, encoding="utf-8")
    again = read_data(tmp_path / "counts.csv", strata={"age": ["0-64", "65+"]})
    table = again.as_counts(again.streams).fitted_table
    assert table.groupby("stream")["value"].max().to_dict() == {"cases[0-64]": 300, "cases[65+]": 300}
