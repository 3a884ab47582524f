"""A paper's main conclusions, each with a verdict that follows from computed figures."""

from dataclasses import dataclass
from typing import Self

VERDICTS = (
    HOLDS := "holds",
    WIDER := "holds with wider uncertainty",
    FAILS := "does not hold",
    NOT_TESTED := "not tested",
)


@dataclass(frozen=True)
class Claim:
    claim: str
    verdict: str = NOT_TESTED
    evidence: str = "It needs a data set, or a posterior, that this run did not have."

    @classmethod
    def judged(cls, claim: str, evidence: str, is_supported: bool, is_sure: bool) -> Self:
        """Our best estimate may support a claim, while its interval or another reading of the paper does not."""
        return cls(claim, FAILS if not is_supported else HOLDS if is_sure else WIDER, evidence)
