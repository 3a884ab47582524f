"""Rt from simulated line lists whose latest cases are not in, and from series with backlogs. `pytest -s` prints it."""

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be

DAYS, LISTS = 60, 50
DATES = pd.date_range("2021-01-01", periods=DAYS)


def last_rt(data):
    return be.estimate_rt(data, 6, 3).table.iloc[-1]


@pytest.mark.parametrize("level", [10, 50, 500])
@pytest.mark.parametrize(("earlier", "later"), [(6, 6), (8, 3), (4, 8)])
def test_late_reports(level, earlier, later):
    """The true Rt is 1. The mean delay moves from `earlier` to `later` over the last four weeks."""
    rng, found = np.random.default_rng(1), []
    mean_delays = np.interp(np.arange(DAYS), [DAYS - 29, DAYS - 1], [earlier, later])
    for _ in range(LISTS):
        onsets = np.repeat(np.arange(DAYS), rng.poisson(level, DAYS))
        reports = onsets + rng.gamma(2.5, mean_delays[onsets] / 2.5).astype(int)
        is_in = reports < DAYS
        people = pd.DataFrame({"onset": DATES[onsets[is_in]], "reported": DATES[reports[is_in]]})
        last = last_rt(be.read_data(people, count="cases=onset"))
        found.append((last["mean"], last["lower"] < 1 < last["upper"]))
    mean, covered = np.mean(found, axis=0)
    print(
        f"\n{level} a day, delay {earlier} to {later}: mean Rt {mean:.2f}, interval holds 1 in {covered:.0%}"
    )
    if earlier == later:
        assert covered >= 0.9


def test_old_backlogs_raise_no_alarm():
    """Backlogs of 8 to 100 days' cases, from 3 to 10 days old, in level Poisson counts."""
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(40):
        level = rng.uniform(20, 500)
        cases = rng.poisson(level, DAYS)
        cases[-1 - rng.integers(3, 11)] += round(level * rng.uniform(8, 100))
        alarms += last_rt(pd.DataFrame({"date": DATES, "cases": cases}))["lower"] > 1
    print(f"\n{alarms} of 40 old backlogs are called growing")
    assert alarms <= 2
