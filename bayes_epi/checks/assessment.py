"""How far a fit can be trusted. docs/warnings.md gives each rule.

Convergence and the solver's error are judged while fitting, because they can be put right there.
"""

from dataclasses import replace

import numpy as np

from bayes_epi.checks.evidence import Evidence
from bayes_epi.checks.identification import gaps, not_identified
from bayes_epi.checks.incomplete_end import incomplete_end
from bayes_epi.checks.last_rows import last_rows_high
from bayes_epi.checks.prior_influence import prior_influence
from bayes_epi.checks.residuals import poor_fit
from bayes_epi.checks.rival_modes import multimodal
from bayes_epi.checks.running_totals import running_totals
from bayes_epi.checks.slopes import Slopes
from bayes_epi.checks.small_counts import small_counts
from bayes_epi.errors import Note
from bayes_epi.inference.fitted import FittedModel

CODES = (
    *("poor_fit", "imperfect_fit", "last_rows_high", "running_total", "multimodal"),
    *("prior_conflict", "prior_sensitive", "not_identified", "small_counts", "incomplete_end"),
)


def assess(fit: FittedModel) -> FittedModel:
    """The fit with the warnings of `CODES`, and the figures behind them in `details["checks"]`."""
    try:
        return _assessed(fit)
    except Exception as error:  # no fault in a check is worth a finished fit
        message = (
            f"The draws are complete, but the checks on them failed ({type(error).__name__}: {error}). "
            "Look at the fit yourself before you use it, and please report this fault."
        )
        return replace(fit, warnings=(Note("not_checked", message), *fit.warnings))


def _assessed(fit: FittedModel) -> FittedModel:
    with np.errstate(all="ignore"):
        evidence = Evidence(fit)
        slopes = Slopes.of(evidence)
        streams, notes = poor_fit(fit)
        left_open = gaps(evidence, slopes)
        undetermined = list(dict.fromkeys(name for gap in left_open for name in gap.names))
        priors, influences = prior_influence(evidence, undetermined)
        notes += [
            *last_rows_high(fit),
            *incomplete_end(fit),
            *running_totals(fit),
            *small_counts(fit),
            *multimodal(evidence, slopes),
            *influences,
            *not_identified(evidence, slopes),
        ]
    checks = {"streams": streams, "priors": priors, "not_identified": undetermined}
    checks["left_open"] = [gap.sentence for gap in left_open]
    kept = tuple(note for note in fit.warnings if note.code not in CODES)
    return replace(fit, warnings=(*notes, *kept), details={**fit.details, "checks": checks})
