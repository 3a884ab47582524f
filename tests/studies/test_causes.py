"""A cause is given only when its evidence holds."""

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.series import read_data
from bayes_epi.studies.causes import (
    AsByLeastSquares,
    ClosestReading,
    Corrected,
    LowerSum,
    Objectives,
    OddOneOut,
    Recomputed,
)
from bayes_epi.studies.findings import Findings, Paper
from bayes_epi.studies.profiles import Profiles


@pytest.fixture
def findings():
    return Findings("made-up", Paper("Title", "Nobody (2020)", "Nothing."))


@pytest.mark.parametrize(
    ("evidence", "cause"),
    [
        (Recomputed("other data", "Another copy", 0.7249), "other data"),
        (Recomputed("other data", "Another copy", 0.7251), "unexplained"),
        (ClosestReading(900, 0.72, 10, 18), "not specified by the paper"),
        (ClosestReading(900, 0.72, 1, 18), "unexplained"),
        (ClosestReading(900, 0.73, 17, 18), "unexplained"),
        (Corrected("Its own table", "0.5", "0.5"), "misprint"),
        (Corrected("Its own table", "0.6", "0.5"), "unexplained"),
        (OddOneOut(5, 6), "misprint"),
        (OddOneOut(3, 6), "unexplained"),
        (Objectives(lambda: 1.09, 1, "There"), "not identified"),
        (Objectives(lambda: 1.11, 1, "There"), "better optimum"),
        (Objectives(lambda: 1.11, 1, "There", is_the_papers=False), "unexplained"),
        (Objectives(lambda: 0.5, 1, "There"), "unexplained"),
        (Objectives(lambda: np.inf, 1, "There"), "unexplained"),
        (LowerSum(published=2, computed=1), "better optimum"),
        (LowerSum(published=1, computed=2), "unexplained"),
        (AsByLeastSquares("not identified"), "other likelihood"),
        (AsByLeastSquares("unexplained"), "unexplained"),
    ],
)
def test_the_evidence_decides(findings, evidence, cause):
    findings.number("differs", "0.72", 0.5, evidence=[evidence])
    findings.number("agrees", "0.72", 0.72, evidence=[evidence])
    assert [row.cause for row in findings.rows] == [cause, ""]
    assert findings.rows[0].evidence and not findings.rows[1].evidence


def test_a_profile_is_flat_along_a_product_and_not_across_it():
    """Arrivals are a b + c t a day, so the data fix a b and c."""
    model = be.Model(
        start=0,
        compartments={"X": 0},
        parameters={name: {"bounds": [0.1, 10]} for name in "abc"},
        flows={"arrival": {"to": "X", "rate": "a * b + c * t"}},
        observations={"X": {"level": "X"}},
    )
    days = np.arange(1, 21)
    observed = 6 * days + days**2 / 2 + np.resize([1, -1], 20)
    (product, c), (least,), *_ = np.linalg.lstsq(np.column_stack([days, days**2 / 2]), observed)
    data = read_data(pd.DataFrame({"day": days, "X": observed}))
    profiles = Profiles(model, data, {"a": 2, "b": product / 2, "c": c}, {"a": 6, "c": 1.5})
    assert profiles.of("a").test(bool).cause == "not identified"
    assert profiles.of("c").test(bool).cause == "better optimum"
    at_published = np.linalg.lstsq(days[:, None], observed - 1.5 * days**2 / 2)[1][0]
    assert profiles.of("c").at_published() / profiles.of("c").least == pytest.approx(
        at_published / least, rel=1e-3
    )


def test_a_claim_is_not_tested_until_it_is_judged(findings):
    findings.list_claims(["a", "b", "c", "d"])
    for claim, is_supported, is_sure in (("a", True, True), ("b", True, False), ("c", False, True)):
        findings.judge(claim, "Figures.", is_supported, is_sure)
    verdicts = [claim.verdict for claim in findings.claims.values()]
    assert verdicts == ["holds", "holds with wider uncertainty", "does not hold", "not tested"]
