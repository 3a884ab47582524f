"""The ICU models converge on Turkey's real counts with default settings, whatever the seed."""

import pytest

import bayes_epi as be
from bayes_epi.series import DataUnavailable


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_converges(seed):
    try:
        fit = be.fit("turkey_icu", seed=seed, progress=False)
    except DataUnavailable as error:
        pytest.skip(str(error))
    summary, details = fit.summary(), fit.details
    print(
        {key: details[key] for key in ("max_r_hat", "min_ess_bulk", "divergences", "attempts", "gradients")}
    )
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 400
    assert details["divergences"] < 0.005 * 4000


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_the_model_by_age_is_trusted(seed):
    try:
        fit = be.fit("turkey_icu_age", seed=seed, progress=False)
    except DataUnavailable as error:
        pytest.skip(str(error))
    print({key: fit.details[key] for key in ("max_r_hat", "min_ess_bulk", "divergences", "attempts")})
    print(
        fit.summary().loc["R0", ["estimate", "lower", "upper"]].to_dict(),
        [note.code for note in fit.warnings],
    )
    assert fit.trusted
