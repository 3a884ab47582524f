"""How complete a stream's latest rows are, as learnt from its past revisions."""

from dataclasses import dataclass

import numpy as np

from bayes_epi.errors import Note

# A row counts as still changing if it is expected to differ from its final value by more than this share.
FAR_FROM_FINAL = 0.05
# In large rows, as `Completeness.evidence` is.
_LITTLE_EVIDENCE = 0.5


@dataclass(frozen=True, eq=False)
class Completeness:
    """Each array has an entry for the last row, the one before it, and so on."""

    # The day on which the last row ends, and the days from one row to the next.
    last_day: int
    step: int
    # The part of its final value that a row has now. It is over 1 where revisions go down.
    share: np.ndarray
    # The standard error of the share's logarithm.
    error: np.ndarray
    # How much that logarithm varies from version to version, beyond the chance in counting.
    spread: np.ndarray
    # The part of that variance that neighbouring rows have in common.
    correlation: float
    # The effective number of past revisions behind these figures.
    evidence: float
    # Whether any row was ever revised down.
    falls: bool

    @property
    def common_spread(self) -> np.ndarray:
        return np.sqrt(self.correlation) * self.spread

    @property
    def own_spread(self) -> np.ndarray:
        return np.sqrt(1 - self.correlation) * self.spread


def few_revisions(stream: str, evidence: float) -> list[Note]:
    if evidence >= _LITTLE_EVIDENCE:
        return []
    outcome = "the correction is rough" if evidence else "they are not corrected"
    message = (
        f'"{stream}" has too few versions or cases to show how its latest rows are revised, so {outcome}.'
    )
    return [Note("few_revisions", message)]
