"""The model `flaxman` beside Flaxman et al. 2020. `pytest -s` prints the tables of docs/flaxman.md."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be

THEIRS = Path(os.environ.get("BAYES_EPI_DATA", "missing")) / "flaxman2020"
pytestmark = pytest.mark.skipif(not THEIRS.is_dir(), reason="BAYES_EPI_DATA does not name the reference data")
PUBLISHED_LOCKDOWN, PUBLISHED_ATTACK = (75.1, 86.5), (3.2, 4.0)


@pytest.fixture(scope="module")
def fits():
    people = THEIRS / "population_ifr.csv"
    batch = be.fit_groups(
        "flaxman",
        THEIRS / "cases_deaths.csv",
        "Country",
        joint=True,
        population=people,
        population_columns="country,popt",
        set_from=[THEIRS / "interventions.csv", people],
        target_accept=0.95,
        seed=1,
    )
    print(batch.groups[["group", "trusted", "warnings"]])
    return {name: batch[name] for name in sorted(batch.groups["group"])}


def interval(draws, digits=1):
    """Their figures are means."""
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return f"{np.mean(draws):.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})"


def test_it_converges(fits):
    fit = fits["Italy"]
    print({name: fit.details[name] for name in ("max_r_hat", "min_ess_bulk", "divergences", "attempts")})
    assert "convergence" not in [note.code for note in fit.warnings]


def test_the_effect_of_lockdown(fits):
    draws = 100 * fits["Italy"].posterior["lockdown_reduction"].to_numpy()
    print(f"\nLockdown cuts Rt by {interval(draws)}%")
    assert PUBLISHED_LOCKDOWN[0] < draws.mean() < PUBLISHED_LOCKDOWN[1]


def test_the_attack_rates(fits):
    theirs = pd.read_csv(THEIRS / "recomputed_from_draws.csv", index_col="country")
    people, infected = pd.read_csv(THEIRS / "population_ifr.csv", index_col="country")["popt"], 0
    for name, fit in fits.items():
        curve = be.forecast(fit, 1, show="attack_rate").curves["attack_rate"]
        draws, own = 100 * curve.sel(date="2020-05-04").to_numpy(), theirs.loc[name]
        infected += draws * people[name]
        print(f"| {name} | {interval(draws, 2)} | {interval(fit.posterior['R0'].to_numpy())} |")
        assert own["attack_lo"] < draws.mean() < own["attack_hi"]
    overall = infected / people.sum()
    print(f"In all: {interval(overall)}%, or {interval(infected / 1e8)} million")
    assert PUBLISHED_ATTACK[0] < overall.mean() < PUBLISHED_ATTACK[1]
