"""Line lists whose latest cases are not in yet. All cases are simulated."""

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.series import read_data

START = pd.Timestamp("2021-01-01")


def line_list(daily, mean_delays, seed=0):
    """The cases that are in by the last day, with gamma delays whose mean may differ by day of onset."""
    rng = np.random.default_rng(seed)
    onsets = np.repeat(np.arange(len(daily)), daily)
    delays = rng.gamma(2.5, np.broadcast_to(mean_delays, len(daily))[onsets] / 2.5).astype(int)
    days = pd.DataFrame({"onset": onsets, "reported": onsets + delays})
    return START + days[days["reported"] < len(daily)].apply(pd.to_timedelta, unit="D")


def codes(result):
    return [note.code for note in result.notes]


def last_rt(data, *interval):
    return be.estimate_rt(data, *interval).table.iloc[-1]


@pytest.mark.parametrize("as_of", ["reported", None])
def test_rt_allows_for_late_reports(cases, as_of):
    data = read_data(cases / "late_reports_linelist.csv", count="cases=onset", as_of=as_of)
    estimate = be.estimate_rt(data, 15, 9)
    last = estimate.table.iloc[-1]
    # Chance in the last week's 117 cases is worth 9%.
    assert last["mean"] == pytest.approx(1.52, rel=0.09) and 1 < last["lower"] < 1.52 < last["upper"]
    assert "late_reports" in codes(estimate) and "incomplete_end" not in codes(estimate)


@pytest.mark.parametrize("weekly", [False, True])
def test_rt_is_that_of_the_complete_counts(weekly):
    daily = np.round(100 * np.exp(0.03 * np.arange(70))).astype(int)
    late = read_data(line_list(daily, 5), count="cases=onset")
    complete = read_data(pd.DataFrame({"date": pd.date_range(START, periods=70), "cases": daily}))
    if weekly:
        late, complete = (data.weekly("2021-03-11") for data in (late, complete))
    found, right = last_rt(late, 5, 2), last_rt(complete, 5, 2)
    assert found["mean"] == pytest.approx(right["mean"], rel=0.05)
    assert found["lower"] < right["lower"] and right["upper"] < found["upper"]


def test_rt_in_sierra_leone_is_that_of_the_complete_list(reference):
    data = read_data(
        reference / "ebola/sierra_leone_onset_to_sample.csv",
        streams={"cases": "n"},
        date="date_of_onset",
        as_of="date_of_sample",
        triangle="increments",
        sum_rows=True,
        end="2014-09-21",
    )
    poisson = be.estimate_rt(data, 15.3, 9.3, plain=True).table.iloc[-1]
    assert 1 < poisson["lower"] < 2.04 < poisson["upper"] and 1.86 < poisson["mean"] < 2.23
    # Neighbouring days have 15 and 44 onsets, which is far more scatter than Poisson's.
    last = last_rt(data, 15.3, 9.3)
    assert last["mean"] == pytest.approx(poisson["mean"])
    assert last["lower"] < poisson["lower"] and poisson["upper"] < last["upper"]


def test_a_lists_own_dates_of_report_change_no_count():
    people = line_list([20] * 40, 4)
    people.loc[people.index[::10], "reported"] = None
    data = read_data(people, count="cases=onset", end="2021-01-30")
    assert data.series("cases").tolist() == people.groupby("onset").size()[:"2021-01-30"].tolist()
    assert data.reported["cases"].versions and set(codes(data)) == {"reports_assumed", "undated_rows"}


def test_recent_cases_without_an_onset_make_no_fall():
    people = line_list([200] * 50, 4).sample(frac=1, random_state=0)
    is_recent = people["reported"] > "2021-02-09"
    people.loc[people.index[is_recent][::2], "onset"] = None
    data = read_data(people, count="cases=onset")
    assert data.series("cases").sum() == len(people)
    assert last_rt(data, 5, 2)["mean"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("column", "value"), [("reporting_lab", "North"), ("report_year", 2021), ("discharged", START)]
)
def test_other_columns_are_no_dates_of_report(column, value):
    people = line_list([20] * 20, 4).drop(columns="reported").assign(**{column: value})
    data = read_data(people, count="cases=onset")
    assert data.reported["cases"].versions is None and not data.notes


def test_an_onset_after_the_last_report_is_named_and_adds_no_days(cases):
    mistyped, control = (
        read_data(cases / f"{name}.csv", count="cases=onset", as_of="reported")
        for name in ("onset_after_report", "onset_after_report_control")
    )
    assert mistyped.table["date"].equals(control.table["date"])
    assert mistyped.series("cases").sum() == control.series("cases").sum()
    assert "line 1178" in mistyped.notes[0].message and not control.notes
    assert last_rt(mistyped, 4, 2)["mean"] == pytest.approx(last_rt(control, 4, 2)["mean"], abs=0.02)


@pytest.mark.parametrize("columns", [["onset"], ["onset", "reported"]])
def test_one_date_long_after_a_busy_list_adds_no_days(columns):
    people = line_list([30] * 30, 1)[columns].copy()
    people.loc[people.index[500], columns[-1]] = pd.Timestamp("2021-02-12")
    data = read_data(people, count="cases=onset")
    assert data.table["date"].max() == pd.Timestamp("2021-01-30") and "stray_date" in codes(data)


def test_a_last_case_after_an_outbreak_has_dwindled_is_kept():
    daily = [30] * 20 + [9, 4, 2, 1] + [0] * 9 + [1]
    people = pd.DataFrame({"onset": pd.date_range(START, periods=len(daily)).repeat(daily)})
    assert read_data(people, count="cases=onset").series("cases").tolist() == daily


@pytest.mark.parametrize(("earlier", "later"), [(8, 3), (4, 8)])
def test_a_change_in_the_pace_of_reporting_is_no_change_in_rt(earlier, later):
    people = line_list([400] * 60, np.interp(np.arange(60), [31, 59], [earlier, later]))
    last = last_rt(read_data(people, count="cases=onset"), 6, 3)
    assert last["lower"] < 1 < last["upper"]
