"""Where `rt` departs from the plain method, to withstand faults of reporting. Counts are invented or simulated."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_epi as be
from bayes_epi.classical.serial_intervals import serial_interval

WEEKDAYS = np.tile([1.3, 1.2, 1.2, 1.1, 1.1, 0.7, 0.4], 10)


def dated(cases, header="date"):
    return pd.DataFrame({header: pd.date_range("2023-03-06", periods=len(cases)), "cases": cases})


def last(cases, **options):
    return be.estimate_rt(dated(cases), 5, 2, **options).table.iloc[-1]


def answer(estimate, folder):
    return (estimate.save(folder / "rt") / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("end", [[0], [0, 0, 0], [850, 600, 350, 150]])
def test_an_incomplete_end_is_not_called_shrinking(end, tmp_path):
    cases = [1000] * 50 + end
    estimate = be.estimate_rt(dated(cases), 5, 2)
    found, if_real = estimate.table.iloc[-1], last(cases, plain=True)
    assert found["lower"] <= if_real["lower"] < if_real["upper"] < 1 < found["upper"]
    assert "Nobody can yet tell it from missing reports. Before the fall: Rt 1.00" in estimate.describe()
    assert "cannot tell whether the epidemic is growing" in answer(estimate, tmp_path)


def test_growth_that_holds_under_both_readings_is_called_growth(tmp_path):
    estimate = be.estimate_rt(dated([*np.round(20 * 1.15 ** np.arange(40)), 0]), 5, 2)
    assert "if the latest fall is real" in estimate.describe()
    assert "The epidemic is growing" in answer(estimate, tmp_path)


def test_an_end_that_fades_in_noisy_counts_is_found():
    """The last count is half that of the day before, and a fifth of the level."""
    cases = [*np.random.default_rng(1).poisson(40, 60), 32, 24, 16, 8]
    assert last(cases, plain=True)["upper"] < 1 < last(cases)["upper"]


def test_a_true_decline_is_called_shrinking(tmp_path):
    cases = [1000] * 40 + list(np.round(1000 * 0.9 ** np.arange(10)))
    assert "The epidemic is shrinking" in answer(be.estimate_rt(dated(cases), 5, 2), tmp_path)


@pytest.mark.parametrize("fault", [[0, 100], [0, 200], [0, 0, 0, 100], [0, 0, 0, 400]])
def test_a_missed_report_leaves_rt_level(fault):
    estimate = be.estimate_rt(dated([100] * 40 + fault + [100] * 10), 5, 2)
    assert estimate.series()["2023-04-01":].to_numpy() == pytest.approx(1, abs=0.01)


def test_a_zero_can_be_real():
    cases = [100] * 40 + [0, 100]
    real = [
        be.estimate_rt(dated(cases), 5, 2, plain=True),
        be.estimate_rt(be.read_data(dated(cases), dumps="keep"), 5, 2),
        be.estimate_rt(dated(cases, "onset_date"), 5, 2),
    ]
    for estimate in real:
        assert estimate.series().iloc[-1] == pytest.approx(6 / 7, abs=0.01)


def test_a_long_pause_is_not_filled_with_cases():
    estimate = be.estimate_rt(dated([100] * 30 + [0] * 30 + [100] * 30), 5, 2)
    assert estimate.series()["2023-04-20":"2023-05-04"].isna().sum() == 15
    assert any(note.code == "false_zero" and "too long" in note.message for note in estimate.notes)


@pytest.mark.parametrize(
    "cases", [[1000] * 60, [8] * 60, [0, 0] + [1000] * 58], ids=["large", "small", "weekend"]
)
def test_a_series_that_opens_in_mid_epidemic_shows_no_growth(cases):
    default, plain = (be.estimate_rt(dated(cases), 7, 3.5, plain=plain).series() for plain in (False, True))
    assert plain.max() > 2
    assert default.max() < 1.1
    assert default.iloc[15:].notna().all()


def test_the_interval_holds_the_truth_in_overdispersed_counts():
    rng = np.random.default_rng(1)
    series = [rng.poisson(1000 * WEEKDAYS * rng.gamma(10, 0.1, 70)) for _ in range(40)]
    ends = pd.DataFrame(map(last, series))
    assert ((ends["lower"] < 1) & (ends["upper"] > 1)).sum() >= 34
    # The mean of seven days, each with a coefficient of variation of 10 ** -0.5.
    assert ends["sd"].median() == pytest.approx(70**-0.5, rel=0.25)


def test_a_weekly_rhythm_is_not_taken_for_noise():
    cases = np.random.default_rng(1).poisson(1000 * WEEKDAYS)
    assert last(cases).tolist() == last(cases, plain=True).tolist()


def test_plain_gives_coris_posterior_in_every_window(command, tmp_path):
    cases = np.random.default_rng(1).negative_binomial(10, 10 / 1010, 50)
    cases[[30, 49]] = 0
    dated(cases).to_csv(tmp_path / "cases.csv", index=False)
    _, out, _ = command("rt", tmp_path / "cases.csv", "--si-mean", 5, "--si-sd", 2, "--plain")
    infectiousness = np.convolve(cases, serial_interval(5, 2, 50))[:50]
    week = np.ones(7)
    shape = 1 + np.convolve(cases[1:], week, "valid")
    posterior = stats.gamma(shape, scale=1 / (0.2 + np.convolve(infectiousness[1:], week, "valid")))
    expected = np.column_stack([posterior.mean(), posterior.std(), *posterior.interval(0.95)])
    assert pd.read_csv(io.StringIO(out), index_col="date").to_numpy() == pytest.approx(expected, rel=1e-6)
