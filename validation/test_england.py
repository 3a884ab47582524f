"""England's first wave by age. `pytest -s` prints the figures of docs/england.md."""

import time
from functools import cache

import numpy as np
import pytest

import bayes_epi as be
from bayes_epi.report.answers import with_interval
from bayes_epi.series import DataUnavailable

SCHOOLS = {
    "shut_earlier": {"changes": [{"parameter": "school", "date": "2020-03-09", "scale": 0}]},
    "kept_open": {"changes": [{"parameter": "school", "date": "2020-03-21", "value": 1}]},
}


def fit_england(seed):
    try:
        return be.fit("england_age", seed=seed, progress=False)
    except DataUnavailable as error:
        pytest.skip(str(error))


@cache
def first_fit():
    return fit_england(1)


def interval(draws):
    return with_interval(draws, "{:.3g}".format)


def share_infected(fit, ages):
    susceptible = fit.trajectories["S"].sel(age=ages).sum("age")
    return 1 - susceptible.isel(date=-1) / susceptible.isel(date=0)


def ages_of(fit):
    return fit.trajectories["age"].values.tolist()


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_the_fit_is_trusted_and_plausible(seed):
    began = time.process_time()
    fit = first_fit() if seed == 1 else fit_england(seed)
    keys = ("max_r_hat", "min_ess_bulk", "divergences", "attempts", "gradients")
    print({key: fit.details[key] for key in keys}, [note.code for note in fit.warnings])
    print(f"{time.process_time() - began:.0f} s of CPU")
    assert fit.trusted
    # The noise must not hide a misfit, so the curves themselves are held to the data where counts are large.
    for stream, observed in fit.trace["observed_data"].data_vars.items():
        curve = fit.trace["expected"][stream].median(["chain", "draw"])
        if observed.sum() > 1000:
            assert float(abs(curve - observed).sum() / observed.sum()) < 0.2, stream
    # REACT-2 found antibodies in 6.0% of adults (Ward and others 2021). The model is not fitted to that.
    low, high = np.quantile(share_infected(fit, ages_of(fit)[2:]), [0.1, 0.9])
    assert low < 0.06 < high


def test_growth_is_what_others_found():
    fit = first_fit()
    summary = fit.summary()[["estimate", "lower", "upper"]]
    print("\n" + summary.filter(regex=r"^(doubling|R0|herd|admi|fatality\[|days_to)", axis=0).to_string())
    rt = fit.posterior["Rt"]
    for date in ("2020-04-01", "2020-05-15"):
        print(f"Rt on {date}: {interval(rt.sel(date=date))}")
    for ages in (*([age] for age in ages_of(fit)), ages_of(fit)[2:]):
        print(f"Infected at {', '.join(ages)}, %: {interval(100 * share_infected(fit, ages))}")
    # Birrell and others 2021 found an R0 of 2.6. Every study that the page cites has Rt below 1 in April.
    assert summary.loc["R0", "lower"] < 2.6 < summary.loc["R0", "upper"]
    assert np.quantile(rt.sel(date="2020-04-01"), 0.975) < 1


def test_open_schools_add_deaths():
    table = be.scenarios(first_fit(), {"scenarios": SCHOOLS}, days=1, seed=1).summary()
    deaths = table.query("stream == 'deaths' and measure == 'total'").set_index("scenario")
    print("\n" + deaths.filter(regex="estimate|averted").round().to_string())
    assert deaths.loc["kept_open", "averted_upper"] < 0 < deaths.loc["shut_earlier", "averted_lower"]
