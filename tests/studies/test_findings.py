import numpy as np
import pytest

from bayes_epi.studies.findings import Findings, Paper
from bayes_epi.studies.rounding import Span, jointly, nudged, printed, span


@pytest.fixture
def findings():
    return Findings("made-up", Paper("Title", "Nobody (2020)", "Nothing."))


@pytest.mark.parametrize(
    ("text", "value", "half_unit"),
    [
        ("1,264", 1264, 0.5),
        ("0.50", 0.5, 0.005),
        ("4.19e2", 419, 0.5),
        ("98.9%", 0.989, 0.0005),
        ("0.", 0, 0),
    ],
)
def test_the_printed_digits_set_the_tolerance(text, value, half_unit):
    assert printed(text) == pytest.approx((value, half_unit))


@pytest.mark.parametrize(
    ("published", "computed", "cut", "status"),
    [
        ("0.72", 0.7249, False, "reproduced"),
        ("0.72", 0.7251, False, "differs"),
        ("0.720", 0.7249, False, "differs"),
        ("0.72", 0.7299, True, "reproduced"),
        ("0.72", 0.7199, True, "differs"),
        ("-0.30", -0.309, True, "reproduced"),
        ("-0.30", -0.299, True, "differs"),
        ("10", Span(12, 10.4, 13), False, "reproduced"),
        ("10", Span(12, 10.6, 13), False, "differs"),
        ("10", float("nan"), False, "differs"),
        ("10", None, False, "needs data"),
    ],
)
def test_the_status_of_a_number(findings, published, computed, cut, status):
    findings.number("x", published, computed, cut=cut)
    (row,) = findings.rows
    assert row.status == status
    assert row.cause == ("unexplained" if status == "differs" else "")


def test_an_objective_improves_only_by_more_than_rounding(findings):
    for computed in (0.4864, 0.4866, 0.4876):
        findings.objective(f"loss {computed}", "0.487", computed)
    for computed in (0.4864, 0.4876):
        findings.objective(f"score {computed}", "0.487", computed, larger_is_better=True)
    assert [row.status for row in findings.rows] == [
        "improved",
        "reproduced",
        "differs",
        "differs",
        "improved",
    ]


def test_rounding_of_parameters_passes_through_a_formula():
    ratio = span(lambda beta, gamma: beta / gamma, beta="0.50", gamma="0.25")
    assert (ratio.low, ratio.value, ratio.high) == pytest.approx((0.495 / 0.255, 2, 0.505 / 0.245), abs=5e-4)
    assert nudged({"a": "0.5"}, cut=True)["a"] == pytest.approx([0.5, 0.5, 0.6])


def test_joint_draws_find_what_single_moves_miss():
    printed_values = {"a": "0", "b": "1"}
    singly, together = (d["a"] * (d["b"] - 1) for d in (nudged(printed_values), jointly(printed_values)))
    assert Span.of(singly) == Span(0, 0, 0)
    widened = Span.of(singly).including(together)
    assert 0.23 < widened.high <= 0.25 and -0.25 <= widened.low < -0.23


def test_dates_and_claims(findings):
    findings.date("late", "2020-04-19", np.datetime64("2020-04-21"))
    findings.date("within", "2020-04-19", np.array(["2020-04-20", "2020-04-19"], "datetime64[D]"))
    findings.words("words", "2", "1")
    assert [row.status for row in findings.rows] == ["differs", "reproduced", "differs"]
    assert "2 day(s) after" in findings.rows[0].note


def test_an_item_has_one_row_at_each_level(findings):
    findings.number("x", "1", 1)
    findings.number("x", "1", 1, "refit")
    with pytest.raises(ValueError, match="two rows"):
        findings.number("x", "1", 1)


def test_a_posterior_is_only_compatible_with_a_value_inside_its_interval(findings, school_fit):
    findings.headlines("near", school_fit, {"R0": "3.2"})
    findings.interval("far", "9", school_fit, "R0")
    assert [row.status for row in findings.rows] == ["compatible"] * 3 + ["differs"]
    assert findings.rows[1].published == f"{1 - 1 / 3.2:.4g}"
    assert findings.rows[0].lower < findings.rows[0].computed < findings.rows[0].upper


def test_an_unconverged_posterior_reproduces_nothing(findings, school_fit):
    fit = findings.sample("short", school_fit.model, school_fit.data, draws=20, tune=50)
    findings.interval("R0", "3.2", fit, "R0")
    assert findings.rows[0].status == "differs"
    assert "did not converge" in findings.rows[0].note


def test_a_published_range_holds_a_number_or_meets_an_interval(findings, school_fit):
    findings.between("rounds into it", ("1.3", "2.1"), 2.14)
    findings.between("above it", ("1.3", "2.1"), 2.16, note="Why.")
    findings.between("no data", ("1.3", "2.1"), None)
    findings.between("meets it", ("3.2", "9"), school_fit, "posterior")
    findings.between("below it", ("8", "9"), school_fit, "posterior")
    statuses = [row.status for row in findings.rows]
    assert statuses == ["reproduced", "differs", "needs data", "compatible", "differs"]
    assert (findings.rows[1].published, findings.rows[1].note) == ("1.3 to 2.1", "Why.")
