"""Cori's method on rows whose reports are not all in.

A row that has a share s of its final count is Poisson with mean s * Rt * infectiousness, so a window's
infectiousness counts only for that share. As a source of later cases, the row counts as its value divided by s.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_epi.classical.windows import Windows
from bayes_epi.errors import Note
from bayes_epi.series.case_rows import CaseRows
from bayes_epi.series.completeness import FAR_FROM_FINAL, Completeness, few_revisions


@dataclass(frozen=True)
class LateReports:
    """By row: the share that is in, and the sd of its logarithm that all rows have in common and that is its own."""

    share: np.ndarray
    common: np.ndarray
    own: np.ndarray

    @classmethod
    def of(cls, rows: CaseRows, completeness: Completeness | None) -> "LateReports":
        share, common, own = np.ones(len(rows.ends)), np.zeros(len(rows.ends)), np.zeros(len(rows.ends))
        if completeness and completeness.evidence:
            days_old = completeness.last_day - rows.first_day - rows.ends
            ages = np.round(days_old / completeness.step).astype(int)
            is_open = ages < len(completeness.share)
            share[is_open] = completeness.share[ages[is_open]]
            common[is_open] = completeness.common_spread[ages[is_open]]
            own[is_open] = completeness.own_spread[ages[is_open]]
        return cls(share, common, own)

    @property
    def far_from_final(self) -> np.ndarray:
        return np.abs(self.share - 1) > FAR_FROM_FINAL

    def completed(self, rows: CaseRows) -> CaseRows:
        """The rows as they are expected to end."""
        return replace(rows, cases=rows.cases / self.share, imported=rows.imported / self.share)

    def infectiousness_variance(
        self, rows: CaseRows, daily_cases: np.ndarray, weights: np.ndarray, windows: Windows
    ) -> np.ndarray:
        """What the doubt about the shares adds to each window. `daily_cases` are those of the completed rows."""
        expected = windows.share_in * np.convolve(daily_cases, weights)[: len(daily_cases)]
        common_shift, variance = np.zeros((2, len(windows.last_days)))
        for row in np.flatnonzero((self.share != 1) | (self.common > 0)).tolist():
            in_row = np.zeros(len(daily_cases))
            in_row[rows.days_of(row)] = 1
            caused = windows.infectiousness(in_row * daily_cases, weights)
            # A larger share raises the row's own expected count, and lowers that of the cases that it causes.
            slope = windows.sum_of_days(in_row * expected) - caused
            common_shift += slope * self.common[row]
            variance += (slope * self.own[row]) ** 2
            variance += caused**2 * abs(1 - self.share[row]) / max(rows.cases[row], 1)
        return variance + common_shift**2


def late_report_notes(
    stream: str, rows: CaseRows, late: LateReports, completeness: Completeness | None
) -> list[Note]:
    notes = few_revisions(stream, completeness.evidence) if completeness else []
    if (changing := np.flatnonzero(late.far_from_final)).size:
        reported = rows.cases[changing].sum()
        expected = late.completed(rows).cases[changing].sum()
        message = (
            f'The counts of "{stream}" from {rows.label(changing[0])} are still being revised: by earlier '
            f"reports, their {reported:,.0f} cases will become about {expected:,.0f}. "
            "Rt and its interval allow for that."
        )
        notes.append(Note("late_reports", message))
    return notes
