"""The main conclusions of Hasanli (2021), and their tests."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_epi.checks.goodness import goodness_of_fit
from bayes_epi.studies.findings import Findings
from bayes_epi.studies.hasanli.replay import LONG_RUN, Case
from bayes_epi.studies.panels import curves_of

CLAIMS = (
    CLASSICAL := "A classical SEIR model cannot describe Turkey's first month with realistic rates",
    FITS := "The model with decaying rates fits the totals of Italy, Turkey and Spain well",
    PEAKS := "It gives the date of each country's peak of active cases",
    PREDICTS := "It predicts the totals 10 or 20 days ahead",
    BELOW_1 := "Rd fell below 1 after 47, 44 and 40 days in the three countries",
)
# What we take the thesis's words to mean.
LONGEST_INCUBATION, _GOOD_R2, _NEAR_DAYS, _GOOD_PERCENT = 14, 0.9, 7, 10


def judge_replays(findings: Findings, cases: Mapping[str, Case]) -> None:
    scores, late = [], {}
    for name, case in cases.items():
        assert case.data is not None
        last = case.country.date(case.country.fitted)
        scores.append(goodness_of_fit(case.published, case.data.select(list("IRD")), split=last))
        late[name] = (
            curves_of(case.published, LONG_RUN, "I")["I"].idxmax() - case.data.series("I").idxmax()
        ).days
    table = pd.concat(scores).set_index("sample")
    r2, errors = table.loc["in", "r2"], table.loc["out", "last_percent_error"]
    evidence = f"At the printed parameters, R² of the {len(r2)} series is {r2.min():.2f} to {r2.max():.3f}."
    findings.judge(FITS, evidence, r2.median() >= _GOOD_R2, r2.min() >= _GOOD_R2)
    off = np.abs(list(late.values()))
    evidence = "Days by which the model's peak is late: " + ", ".join(
        f"{name} {days}" for name, days in late.items()
    )
    findings.judge(PEAKS, f"{evidence}.", np.median(off) <= _NEAR_DAYS, off.max() <= _NEAR_DAYS)
    evidence = (
        f"On the last day predicted, the error is {errors.median():.0f}% for the middle one of the {len(errors)} "
        f"series, and {errors.max():.0f}% for the worst."
    )
    findings.judge(PREDICTS, evidence, errors.median() <= _GOOD_PERCENT, errors.max() <= _GOOD_PERCENT)


def judge_posteriors(findings: Findings) -> None:
    rows = [row for row in findings.rows if row.level == "posterior" and row.item.endswith("Rd below 1")]
    ends = np.array([(row.lower, row.upper) for row in rows], float)
    evidence = "The 95% intervals are " + ", ".join(f"{lower:.0f} to {upper:.0f}" for lower, upper in ends)
    is_supported = all(not row.cause for row in rows)
    findings.judge(BELOW_1, f"{evidence} days.", is_supported, np.ptp(ends, axis=1).max() <= _NEAR_DAYS)
