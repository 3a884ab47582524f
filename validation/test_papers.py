"""The five papers at all three levels. `pytest -s` prints their warnings, for docs/warnings.md.

The objectives to equal or beat are from a separate SciPy implementation (odeint at rtol 1e-10, least_squares).
"""

import functools
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.studies.causes import CAUSES
from bayes_epi.studies.summary import counts_by_level

POSTERIORS = {"unal-demirci": 4, "sahinbas-catak": 2, "hasanli": 3, "akman-yildiz": 2, "yilmaz": 12}
ROOT = Path(__file__).parents[1]


@functools.cache
def papers():
    result = be.reproduce(progress=False)
    return pytest.skip(result.skipped[0]) if result.skipped else result


def found(study):
    return papers().studies[study]


def computed(study, item, level="refit"):
    (row,) = (row for row in found(study).rows if (row.item, row.level) == (item, level))
    return row.computed


@pytest.mark.parametrize(
    ("study", "item", "objective"),
    [
        ("unal-demirci", "Scenario 1: objective S", 1.4289),
        ("unal-demirci", "Scenario 2: objective S", 1.3848),
        ("unal-demirci", "Scenario 3: objective S", 2.4099),
        ("hasanli", "Table 5.1, 30 days, trf: sum of squares", 9.76e6),
        ("hasanli", "Table 5.1, 40 days, trf: sum of squares", 2.72e7),
        ("hasanli", "Italy: objective (4.8)", 5.78e7),
        ("hasanli", "Turkey: objective (4.8)", 6.82e7),
        ("hasanli", "Spain: objective (4.8)", 8.83e8),
    ],
)
def test_refits_equal_or_beat_scipy(study, item, objective):
    assert computed(study, item) <= objective


def test_other_readings_of_unal_demirci():
    table = found("unal-demirci").tables["readings"][1].set_index("reading").round(3)
    assert (table.loc["initial state estimated"] >= [0.731, 0.749, 0.698]).all()
    assert table.loc["recovery at 1/14", "scenario 3"] >= 0.692


def test_sahinbas_catak():
    r2 = found("sahinbas-catak").tables["fits"][1].set_index("fit")["R²"]
    assert r2["Table 2"] == pytest.approx(0.948, abs=5e-4)
    assert r2["trf"] >= 0.949


def test_hasanli_peaks():
    dates = [computed("hasanli", f"{country}: peak of infected", "replay") for country in ("Italy", "Spain")]
    assert dates == ["2020-04-19", "2020-04-16"]


@pytest.mark.parametrize("study", POSTERIORS)
def test_every_posterior_converges(study):
    assert len(found(study).fits) == POSTERIORS[study]
    for name, fit in found(study).fits.items():
        details, draws = fit.details, fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
        assert details["max_r_hat"] <= 1.01, name
        assert details["min_ess_bulk"] >= 400, name
        assert details["divergences"] < 0.005 * draws, name


def test_only_constant_rates_force_r0_out_of_its_prior():
    shifts = {}
    for name, fit in found("akman-yildiz").fits.items():
        prior = fit.model.priors["R0"].arguments
        shifts[name] = abs(np.log(fit.summary().loc["R0", "estimate"]) - prior["mu"]) / prior["sigma"]
    assert shifts["changing"] < 3 < shifts["constant"]


def test_no_warning_is_given_for_every_posterior():
    fits = [fit for own in papers().fits.values() for fit in own.values()]
    counts = Counter(code for fit in fits for code in {note.code for note in fit.warnings})
    print(f"\n{len(fits)} fits, {sum(not fit.trusted for fit in fits)} untrusted: {dict(counts)}")
    assert max(counts.values()) < len(fits)


def test_a_cause_has_evidence_and_only_a_difference_has_a_cause():
    rows = papers().results
    assert rows["cause"].isin(CAUSES).equals(rows["status"] == "differs")
    assert (rows.loc[~rows["cause"].isin(["", "unexplained"]), "evidence"] != "").all()


def test_the_manual_gives_the_computed_verdicts_and_counts():
    """The posteriors' counts are left out, because a value at the edge of an interval may fall on either side."""
    page = (ROOT / "docs/papers/README.md").read_text("utf-8")
    for row in papers().claims.itertuples():
        assert f"| {row.claim} | {row.verdict.capitalize()} |" in page.replace("**", "")
    studies = list(papers().studies.values())
    for column in ("status", "cause"):
        for name, replays, refits, _ in counts_by_level(studies, column).itertuples(index=False):
            assert f"| {name} | {replays} | {refits} |" in page.replace("`", "").replace("**", "")
    unexplained = papers().results.query("cause == 'unexplained' and level != 'posterior'")
    assert f"{len(unexplained)} are unexplained" in (ROOT / "README.md").read_text("utf-8")


def test_studies_in_processes_give_the_same_rows():
    studies = ["unal-demirci", "sahinbas-catak"]
    apart, together = (be.reproduce(studies, posterior=False, progress=False, processes=n) for n in (2, 1))
    pd.testing.assert_frame_equal(apart.results, together.results)
