import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_epi.errors import InputError
from bayes_epi.series import Data, read_data

STEADY = [100, 110, 90, 105, 95, 100, 100] * 2


def frame(values, days=None):
    days = range(len(values)) if days is None else days
    return pd.DataFrame({"date": pd.Timestamp("2020-03-02") + pd.to_timedelta(days, "D"), "cases": values})


def counts(values, days=None, **options):
    return read_data(frame(values, days), **options).as_counts(["cases"])


def fitted(data):
    return data.fitted_table["value"].tolist()


def codes(data):
    return [note.code for note in data.notes]


@pytest.mark.parametrize(
    ("days", "periods"),
    [
        ([0, 1, 2, 5, 6, 7], [1] * 6),
        ([0, 7, 14, 28, 35], [7] * 5),
        ([0, 7, 15, 21, 28, 35], [7, 7, 8, 6, 7, 7]),
        ([0, 2, 7, 10, 11, 15], [2, 2, 5, 3, 1, 4]),
        ([0, 3, 7, 10, 14, 17], [3, 3, 4, 3, 4, 3]),
        ([0, 1, 2, 3, 4, 11, 18, 32, 39], [1] * 5 + [7] * 4),
    ],
)
def test_periods(days, periods):
    assert read_data(frame([1] * len(days), days)).table["period"].tolist() == periods


def test_days_missing_at_random_stay_daily():
    rng = np.random.default_rng(1)
    for _ in range(20):
        days = np.flatnonzero(rng.random(120) > 0.2)
        assert set(read_data(frame(np.ones(len(days)), days)).table["period"]) == {1}


def test_empty_cells_are_missed_reports_unless_the_column_is_weekly():
    assert read_data(frame([5, None, 7, None, 9])).table["period"].tolist() == [1, 1, 1]
    assert read_data(frame(([None] * 6 + [70]) * 3)).table["period"].tolist() == [7, 7, 7]


def test_unreported_weekends_draw_a_note():
    days = [day for day in range(26) if day % 7 < 5]
    assert codes(counts([9] * 20, days)) == ["skipped_weekdays"]
    assert counts([9] * 20, days, period="since-previous").table["period"][4:7].tolist() == [1, 3, 1]


def test_totals_are_differenced_across_gaps_and_before_the_window():
    table = counts([10, 15, None, 40, 41], cumulative=["cases"]).table
    assert (table["value"].tolist(), table["period"].tolist()) == ([5, 25, 1], [1, 2, 1])
    assert counts([10, 15, 30], cumulative=["cases"], start="2020-03-04").table["value"].tolist() == [15]


def test_totals_used_as_counts_draw_a_warning():
    assert codes(counts(np.cumsum(STEADY))) == ["looks_cumulative"]
    assert codes(counts(np.cumsum(STEADY), cumulative=["cases"])) == []


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("missing", [10, 30, 5]),
        ("zero", [10, 30, 0, 5]),
        ("keep", [10, 30, -8, 5]),
        ("spread", [8, 24, 0, 5]),
    ],
)
def test_falling_totals(policy, expected):
    data = counts([0, 10, 40, 32, 37], cumulative=["cases"], negatives=policy)
    assert fitted(data) == expected
    assert data.series("cases").sum() == (45 if policy == "zero" else 37)
    assert "2020-03-05 (40 to 32)" in data.notes[0].message
    assert data.as_counts(["cases"]) == data


def test_dumps():
    values = [*STEADY, 3001, *STEADY]
    assert fitted(counts(values)) == STEADY * 2
    assert "2020-03-16 (3,001" in counts(values).notes[0].message
    assert fitted(counts(values, dumps="keep")) == values
    spread = counts(values, dumps="spread").series("cases")
    assert (spread.sum(), spread.iloc[14], (spread % 1).max()) == (sum(values), 100, 0)
    with pytest.raises(InputError, match=r"2020-03-16.*`dumps`"):
        counts(values, dumps="error")
    assert read_data(frame(values)).series("cases").tolist() == values


def test_dumps_on_two_days_running():
    data = counts([*STEADY, 3000, 2000, *STEADY])
    assert fitted(data) == STEADY * 2 and codes(data) == ["backlog_dump"]
    spread = counts([*STEADY, 3000, 2000, *STEADY], dumps="spread").series("cases")
    assert spread.sum() == 2 * sum(STEADY) + 5000 and spread.iloc[15] == 100
    # At the end they may be a new level, and over next to nothing an outbreak.
    for values in ([*STEADY, 3000, 2000], [3, 4] * 7 + [90, 80] + [3, 4] * 7):
        assert fitted(counts(values)) == values and codes(counts(values)) == ["possible_dump"]


@pytest.mark.parametrize("excess", [400, 40_000])
def test_a_total_that_is_too_high_for_a_day_adds_no_cases(excess):
    totals = np.cumsum(STEADY * 2) + excess * (np.arange(28) == 14)
    data = counts(totals, cumulative="cases")
    assert fitted(data) == [*STEADY[1:], *STEADY[2:]]
    assert codes(data) == ["negative_count", "spike"]


def test_growth_with_the_noise_of_new_counts_is_no_running_total():
    new = np.round(500 * 1.3 ** np.arange(20) * (1 + 0.06 * np.tile([1, -1, 0, 1, -1], 4)))
    assert (np.diff(new) > 0).all() and codes(counts(new)) == []
    assert codes(counts(np.cumsum(new))) == ["looks_cumulative"]


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([1, 1, 2, 1, 2, 1, 3, 9, 30, 100, 320, 1000], 1),
        ([*STEADY, 900, 1000, 950, 1100], 1),
        ([100, 100, 100, 100, 0, 0, 300] * 3, 1),
        ([100, 100, 100, 100, 10, 10, 600] * 3, 1),
        ([*STEADY, *[0] * 9, 1000, *STEADY], 1),
        ([0, 1, 0, 0, 1, 0, 1, 120, 15, 2, 0, 1], 1),
        ([*STEADY, 1500], 7),
    ],
    ids=["tripling", "new level", "weekend", "one busy weekday", "holiday", "point source", "weekly rise"],
)
def test_real_rises_and_catch_up_are_untouched(values, step):
    data = counts(values, np.arange(len(values)) * step)
    assert fitted(data) == values


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([None, -40, 0, 90, 100, 110, 120, 5000]), min_size=1, max_size=25),
    st.sampled_from(["missing", "spread"]),
    st.booleans(),
)
def test_until_forgets_the_future(future, policy, cumulative):
    values = pd.Series([*STEADY, *future], dtype=float)
    values = values.cumsum() if cumulative else values
    options = {"negatives": policy, "dumps": policy, "cumulative": ["cases"] * cumulative}
    cut = len(STEADY) + len(future) // 2
    whole = counts(values, **options)
    earlier, cut_short = whole.until(frame(values)["date"][cut - 1]), counts(values[:cut], **options)
    assert earlier == cut_short and fitted(earlier) == fitted(cut_short)


def test_weekly_keeps_complete_weeks():
    wide = frame(np.arange(1.0, 24)).assign(icu=np.arange(101.0, 124))
    wide.loc[11, "cases"] = None
    weekly = read_data(wide).weekly("2020-03-10", levels=["icu"])
    assert weekly.series("cases").to_dict() == {
        pd.Timestamp("2020-03-10"): sum(range(3, 10)),
        pd.Timestamp("2020-03-24"): sum(range(17, 24)),
    }
    assert weekly.series("icu").tolist() == [102, 109, 116, 123]
    assert set(weekly.table["period"]) == {7}
    assert weekly.weekly("2020-03-11").table.empty


def test_describe():
    line = read_data(frame([1, 2, 3], [0, 7, 21])).describe()
    assert line == "table: 3 rows, 2020-03-02 to 2020-03-23; cases: weekly, 1 week missing"


def test_data_cannot_be_changed_through_its_table():
    data = counts(STEADY)
    table = data.table
    table.loc[0, "value"] = -1
    assert data.table["value"][0] == 100
    assert pickle.loads(pickle.dumps(data)) == data


@pytest.mark.parametrize("dated", [True, False])
def test_save_and_load(tmp_path, dated):
    wide = frame([0, 10, None, 40, 32, 37.1 / 3])
    names = ["=1+1", "'=1+1", "NA", "01", 'a,"b"']
    wide = wide if dated else wide.assign(date=range(6))
    data = read_data(wide, streams=dict.fromkeys(names, "cases"), cumulative=["NA"], negatives="spread")
    data = data.as_counts(["NA"])
    data.save(tmp_path / "data.csv")
    loaded = Data.load(tmp_path / "data.csv")
    pd.testing.assert_frame_equal(loaded.table, data.table, check_exact=True)
    assert (loaded.notes, loaded.dated) == (data.notes, dated)
    assert loaded.until(wide["date"][3]).series("NA").tolist() == [10, 30]


def test_format_1_stays_readable(file):
    path = file("date,stream,value,period\n2020-03-03,cases,5.0,1\n2020-03-05,cases,25.0,2\n")
    stream = {
        "kind": "cumulative",
        "days": [18323, 18324, 18326],
        "values": [10, 15, 40],
        "periods": [0, 0, 0],
    }
    details = {
        "format": 1,
        "dated": True,
        "source": "a.csv",
        "notes": [{"code": "example", "message": "Kept."}],
        "reading_notes": [],
        "policies": {"negatives": "missing", "dumps": "missing"},
        "flows": ["cases"],
        "first_day": 0,
        "reported": {"cases": stream},
    }
    file(json.dumps(details), "counts.csv.json")
    data = Data.load(path)
    assert (data.table["period"].tolist(), codes(data)) == ([1, 2], ["example"])
    assert data.until("2020-03-04").series("cases").tolist() == [5]
    file(json.dumps({**details, "format": 4}), "counts.csv.json")
    with pytest.raises(InputError, match="Upgrade"):
        Data.load(path)


def test_from_table():
    table = pd.DataFrame({"date": [14, 7], "stream": "cases", "value": [2, 1], "period": [3, 7]})
    assert Data.from_table(table, dated=False).table["period"].tolist() == [7, 3]
    with pytest.raises(InputError, match="more than one row for 7"):
        Data.from_table(table.assign(date=7), dated=False)


def test_weekly_sums_of_a_growing_epidemic_do_not_look_cumulative():
    days = pd.date_range("2020-03-02", periods=70)
    growing = [round(1.05**day * (20 if day % 2 else 30)) for day in range(70)]
    daily = Data.from_table(pd.DataFrame({"date": days, "stream": "cases", "value": growing}))
    assert daily.weekly(days[-1]).series("cases").is_monotonic_increasing
    assert not daily.weekly(days[-1]).as_counts(["cases"]).notes
