"""The small files in cases/, each with the value that it was made to have."""

import pytest

from bayes_epi.errors import InputError
from bayes_epi.series import format_dates, read_data

CASOS = {"streams": {"cases": "casos"}}
ZERO = {"blank": "zero"}
# The options; the first date, the rows, their period and their sum; and the warnings.
READ = {
    "week_start_sunday.csv": (CASOS, "2023-03-11", 6, 7, 47, "dates_moved"),
    "sunday_week_start.csv": ({}, "2025-03-23", 8, 7, 348, "week_end_assumed"),
    "week_start_one_odd_date.csv": (CASOS, "2023-03-11", 12, 7, 1260, "dates_moved stray_date"),
    "week1_in_december.csv": ({"weeks": "iso"}, "2024-12-15", 6, 7, 45, "stray_date"),
    "rt_year_typo.csv": ({}, "2023-03-06", 40, 1, 742, "stray_date"),
    "excel_swapped_dates.csv": ({}, "2023-03-01", 40, 1, 1180, "stray_date"),
    "year_weekofyear.csv": ({}, "2022-12-11", 8, 7, 40, "week_system"),
    "year_biweek.csv": ({}, "1950-01-15", 30, 14, 11700, "week_system"),
    "rt_sparse_absent.csv": (ZERO, "2023-03-06", 70, 1, 225, ""),
    "rt_sparse_filled.csv": ({}, "2023-03-06", 70, 1, 225, ""),
    "survstat_blank_zero.csv": ({"streams": {"cases": "A"}, **ZERO}, "2023-01-08", 8, 7, 12, "week_system"),
    "nndss_dash_zero.csv": (ZERO, "2023-01-07", 10, 7, 18, ""),
    "undated_row.csv": ({}, "2023-03-01", 3, 1, 19, "undated_rows"),
    "undated_row_label.csv": ({}, "2023-03-01", 3, 1, 19, "undated_rows"),
    "rt_undated_count.csv": ({}, "2023-03-06", 40, 1, 742, "undated_rows"),
    "week53_wrong_year.csv": ({}, "2020-12-20", 5, 7, 35, "stray_date week_system"),
    "season_and_mmwr.csv": ({}, "2022-10-08", 6, 7, 25.5, ""),
    "sdate_edate.csv": ({}, "2023-03-12", 6, 7, 47, ""),
    "records.json": ({}, "2023-03-01", 3, 1, 19, ""),
    "records.jsonl": ({}, "2023-03-01", 5, 1, 45, ""),
    "stata.dta": ({}, "2023-03-01", 2, 1, 10, ""),
    "china_gbk.csv": ({}, "2020-01-20", 8, 1, 220, "encoding_guessed"),
    "china_utf8.csv": ({"date": "日期"}, "2020-01-20", 8, 1, 220, ""),
    "no_year.csv": ({"year": 2023}, "2023-02-28", 3, 1, 7, ""),
    "decimal_years.csv": ({}, "1950-01-15", 30, 14, 11700, "decimal_years week_system"),
    "epoch_ms.csv": ({}, "2023-03-01", 8, 1, 220, ""),
    "datasus_semana.csv": (
        {"year": 2023, **ZERO},
        "2023-01-07",
        5,
        7,
        45,
        "encoding_guessed week_system summary_row",
    ),
    "serial_dates_1904.xlsx": ({}, "2020-03-01", 10, 1, 55, ""),
    "percent_cells.xlsx": ({}, "2020-03-01", 10, 1, 94, "percentages"),
    "ecdc_week.csv": ({}, "2026-01-04", 9, 7, 45, ""),
    "episode_week.csv": ({}, "2026-01-04", 19, 7, 190, "week_system"),
    "year_week_2026.csv": ({}, "2026-01-10", 9, 7, 450, ""),
}


@pytest.mark.parametrize("name", READ)
def test_a_case_gives_its_value(cases, name):
    options, first, rows, period, total, codes = READ[name]
    data = read_data(cases / name, **options)
    table = data.table
    assert (format_dates(table["date"], True)[0], len(table), set(table["period"])) == (first, rows, {period})
    assert table["value"].sum() == pytest.approx(total) and "no gaps" in data.describe()
    assert [note.code for note in data.notes] == codes.split()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("saved_web_page.csv", "web page"),
        ("no_year.csv", "have no year.*year=2020"),
        ("datasus_semana.csv", "the weeks .* have no year"),
        ("formulas_without_results.xlsx", "B9, B10, B11 have no stored result. Open the workbook"),
    ],
)
def test_a_case_gets_its_message(cases, name, message):
    with pytest.raises(InputError, match=message):
        read_data(cases / name)


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("rt_year_typo.csv", {}, "line 22: the date is out of order"),
        ("rt_undated_count.csv", {}, '1 row of "confirm" without a date, with a total of 17'),
        ("suppressed.csv", {"sum_rows": True, "missing": "<5"}, "on 2 dates a row"),
        (
            "total_typo_spike_small.csv",
            {"cumulative": "total"},
            "2023-03-16 (500): that count is left out of a fit too",
        ),
    ],
)
def test_a_case_gets_its_warning(cases, name, options, said):
    assert said in read_data(cases / name, **options).as_counts(["total"]).notes[-1].message
