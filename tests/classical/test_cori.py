import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_epi as be
from bayes_epi.classical.serial_intervals import serial_interval

# A made-up series, and what R's EpiEstim 2.2-4 gives for it (parametric_si, mean 7, sd 3.5).
MADE_UP = [2, 3, 5, 4, 9, 12, 10, 18, 25, 22, 31, 40, 38, 52, 49]
MADE_UP += [61, 55, 58, 47, 44, 39, 30, 28, 21, 15, 12, 9, 6, 4, 3]
EPIESTIM = {
    8: [7.9207648927, 1.0059381473, 6.0728050248, 10.0104481597],
    15: [3.2941287902, 0.2050835005, 2.9043989191, 3.7080382975],
    30: [0.2708212223, 0.0321405659, 0.2115136215, 0.3373470779],
}
IMPORTED = [2, 2, 3, 1, 4, 2, 0, 5, 3, 0, 6, 2, 1, 0, 4, 0, 0, 3, 0, 1, 0, 0, 2, 0, 0, 1, 0, 0, 2, 0]
# estimate_R(data.frame(local = cases - imported, imported = imported), "parametric_si",
#            config = make_config(mean_si = 7, std_si = 3.5))
EPIESTIM_IMPORTED = {
    8: [5.7489422608, 0.8570017129, 4.1933179341, 7.5461825029],
    15: [3.0898417334, 0.1986225493, 2.7127793063, 3.4910833498],
    30: [0.2593780720, 0.0314542114, 0.2014172221, 0.3245568507],
}
# set.seed(1); estimate_R(cases, "uncertain_si", config = make_config(n1 = 20000, n2 = 20,
#     mean_si = 5, std_mean_si = 1, min_mean_si = 3, max_mean_si = 7,
#     std_si = 2, std_std_si = 0.5, min_std_si = 1, max_std_si = 3))
EPIESTIM_UNCERTAIN = {
    8: [5.5102, 2.5688, 2.3629, 12.1635],
    15: [2.4296, 0.5020, 1.6436, 3.5617],
    30: [0.32449, 0.05976, 0.22648, 0.45857],
}


def dated(cases, freq="D"):
    return pd.DataFrame({"date": pd.date_range("2020-03-01", periods=len(cases), freq=freq), "cases": cases})


def codes(result):
    return {note.code for note in result.notes}


def test_the_command_equals_epiestim(command, tmp_path):
    dated(MADE_UP).to_csv(tmp_path / "cases.csv", index=False)
    picture = tmp_path / "rt.png"
    arguments = ("rt", tmp_path / "cases.csv", "--si-mean", 7, "--si-sd", 3.5, "--plot", picture)
    status, out, _ = command(*arguments)
    table = pd.read_csv(io.StringIO(out), index_col="date")
    assert status == 0
    assert list(table) == ["mean", "sd", "lower", "upper"]
    assert table.index[0] == "2020-03-08"
    for day, expected in EPIESTIM.items():
        assert table.loc[f"2020-03-{day:02}"].tolist() == pytest.approx(expected, abs=1e-9)
    drawn = picture.read_bytes()
    status, _, err = command(*arguments)
    assert (status, picture.read_bytes()) == (2, drawn)
    assert "--force" in err


def printed_rows(command, tmp_path, table, *flags):
    table.to_csv(tmp_path / "cases.csv", index=False)
    status, out, err = command("rt", tmp_path / "cases.csv", *flags)
    assert status == 0, err
    printed = pd.read_csv(io.StringIO(out), index_col="date")
    return printed.loc[[f"2020-03-{day:02}" for day in EPIESTIM]].to_numpy()


@pytest.mark.parametrize("separate", [False, True])
def test_imported_cases_equal_epiestim(command, tmp_path, separate):
    table, flags = (
        dated(MADE_UP).assign(travel=IMPORTED),
        ["--si-mean", 7, "--si-sd", 3.5, "--imported", "travel"],
    )
    if separate:
        table["local"] = table.pop("cases") - table["travel"]
        flags += ["--map", "cases=local+travel"]
    expected = np.array(list(EPIESTIM_IMPORTED.values()))
    assert printed_rows(command, tmp_path, table, *flags) == pytest.approx(expected, abs=1e-9)


def test_a_blank_imported_count_means_none_and_is_warned_of():
    table = dated(MADE_UP).assign(imported=[count or np.nan for count in IMPORTED])
    estimate = be.estimate_rt(table, 7, 3.5, imported="imported")
    assert estimate.series()["2020-03-15"] == pytest.approx(EPIESTIM_IMPORTED[15][0])
    assert codes(estimate) == {"imported_missing"}


def test_many_arrivals_on_one_day_are_not_taken_for_a_backlog():
    table = dated([1000] * 40).assign(imported=[5] * 36 + [355] + [5] * 3)
    estimate = be.estimate_rt(table, 5, 2, imported="imported")
    assert estimate.series().iloc[-1] == pytest.approx((7000 - 385) / 7000, rel=1e-3)
    assert codes(estimate) == {"late_start"}


def test_imported_cases_that_infect_nobody_give_a_low_rt():
    estimate = be.estimate_rt(dated([10] * 60).assign(imported=10), 5, 2, imported="imported")
    assert estimate.series().iloc[-1] == pytest.approx(1 / (0.2 + 70))


@pytest.mark.parametrize(
    ("imported", "message"),
    [
        ([3] * 30, 'on 2020-03-01, "imported" is 3 but "cases" is only 2. "cases" must include'),
        ([1 if day % 7 == 6 else np.nan for day in range(30)], "a value every 7 days"),
    ],
)
def test_imported_counts_that_do_not_fit_the_cases_are_refused(imported, message):
    with pytest.raises(be.InputError, match=message):
        be.estimate_rt(dated(MADE_UP).assign(imported=imported), 7, 3.5, imported="imported")


def test_an_uncertain_serial_interval_agrees_with_epiestim(command, tmp_path):
    flags = ["--si-mean", 5, "--si-mean-sd", 1, "--si-mean-range", 3, 7]
    flags += ["--si-sd", 2, "--si-sd-sd", 0.5, "--si-sd-range", 1, 3]
    first, again, other = (
        printed_rows(command, tmp_path, dated(MADE_UP), *flags, "--seed", seed) for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).all()
    expected = np.array(list(EPIESTIM_UNCERTAIN.values()))
    for found in (first, other):
        assert found[1:] == pytest.approx(expected[1:], rel=0.02)
        # The first window's posterior has a long tail, so its draws vary more.
        assert found[0] == pytest.approx(expected[0], rel=0.06)


def test_turkey_equals_epiestim(reference_data):
    assert be.estimate_rt("turkey_moh", 7, 3.5).series()["2021-01-03"] == pytest.approx(0.68483860, abs=1e-8)


@pytest.mark.parametrize(("mean", "sd"), [(7, 3.5), (2.6, 1.5), (15, 9)])
def test_the_serial_interval_is_a_shifted_gamma_shared_between_days(mean, sd):
    gamma = stats.gamma(((mean - 1) / sd) ** 2, loc=1, scale=sd**2 / (mean - 1))
    weights = serial_interval(mean, sd, 400)
    for day in (1, 2, 5, 20):
        share = integrate.quad(
            lambda x, d=day: gamma.pdf(x) * (1 - abs(x - d)), day - 1, day + 1, points=[day]
        )
        assert weights[day] == pytest.approx(share[0], abs=1e-8)
    assert (weights[0], weights.sum(), weights @ np.arange(400)) == pytest.approx((0, 1, mean))


def test_steady_growth_gives_the_euler_lotka_value_from_daily_weekly_or_gappy_rows():
    cases = 1e4 * np.exp(0.03 * np.arange(140))
    expected = 1 / (serial_interval(5, 2, 140) @ np.exp(-0.03 * np.arange(140)))
    gappy, weekly = dated(cases).drop([130, 136]), dated(cases.reshape(-1, 7).sum(axis=1), "7D")
    for table, tolerance, code in (
        (dated(cases), 1e-6, "late_start"),
        (gappy, 1e-6, "missing_days"),
        (weekly, 1e-6, "not_daily"),
    ):
        estimate = be.estimate_rt(table, 5, 2)
        assert estimate.series().iloc[-1] == pytest.approx(expected, rel=tolerance)
        assert code in codes(estimate)


def test_the_start_of_testing_is_flagged():
    assert "implausible" in codes(be.estimate_rt(dated([1] * 10 + [500] * 10), 7, 3.5))
    assert not codes(be.estimate_rt(dated(MADE_UP), 7, 3.5))


def test_windows_that_end_within_one_serial_interval_are_empty():
    table = be.estimate_rt(pd.DataFrame({"day": range(1, 31), "cases": MADE_UP}), 10.5, 3).table
    assert table.loc[table["mean"].isna(), "date"].tolist() == [8, 9, 10]


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        (MADE_UP, {"si_mean": 1}, "`si_mean` is 1"),
        (MADE_UP, {"si_sd": float("nan")}, "`si_sd` is nan"),
        (MADE_UP, {"window": 0}, "`window` is 0"),
        (MADE_UP, {"si_mean_sd": -1}, "`si_mean_sd` is -1"),
        (MADE_UP, {"si_sd_range": (1, 5)}, "Give `si_sd_sd` too"),
        (MADE_UP, {"si_mean_sd": 1, "si_mean_range": 5}, "Give two numbers"),
        (MADE_UP, {"si_mean_sd": 1, "si_mean_range": (8, 9)}, r"`si_mean` \(7\) between them"),
        (MADE_UP, {"si_mean_sd": 1, "si_mean_range": (0, 9)}, "from 1.01"),
        (MADE_UP, {"seed": -1}, "seed is -1"),
        (MADE_UP, {"imported": "travel"}, 'no stream "travel"'),
        (MADE_UP, {"imported": "cases"}, "itself"),
        (MADE_UP[:7], {}, "needs at least 8"),
    ],
)
def test_bad_input_is_refused(cases, options, message):
    with pytest.raises(be.InputError, match=message):
        be.estimate_rt(dated(cases), **{"si_mean": 7, "si_sd": 3.5, **options})


def test_the_command_loads_no_compiler():
    script = (
        "import sys, bayes_epi.cli.main, bayes_epi.classical.cori, bayes_epi.classical.excess\n"
        "print(sorted({'pymc', 'numba', 'pytensor', 'scipy.stats', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_cases_before_the_first_date_still_infect_later_ones():
    level = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=90), "cases": 1000})
    estimate = be.estimate_rt(be.read_data(level, start="2020-05-01"), 7, 3.5)
    assert estimate.table["date"].iloc[0] == pd.Timestamp("2020-05-08")
    assert estimate.table["mean"].to_numpy() == pytest.approx(1, abs=0.002)
    assert not estimate.notes
