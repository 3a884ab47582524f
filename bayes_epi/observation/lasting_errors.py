"""Errors that last from row to row, for any likelihood that says how it learns of them.

A share of a stream's noise is a hidden error, in units of its own sd, whose values `gap` days apart have the
correlation autocorrelation ** gap. The rest of the noise is new on each row. A filter carries the hidden error's
mean and variance along the rows, and each row then has the stream's own likelihood, moved and narrowed by what the
earlier rows showed. So there is nothing more to sample for each row, and gaps and weeks need no special case.

For normal and log-normal errors this is Kalman's filter, and exact. For the others the filter defines the model:
its rows' probabilities multiply to a true likelihood, and data are simulated by the same steps.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from bayes_epi.formulas.expression import TIME, Node, apply, evaluate, slots, symbol
from bayes_epi.observation.likelihood import HiddenError, Likelihood, Noise

# What `autocorrelation = true` stands for. Half of the first is above 0.8, and a quarter lasts for a week or more.
AUTOCORRELATION_SHAPES, LASTING_SHARE_SHAPES = (3, 1), (1, 1)
AUTOCORRELATION, LASTING_SHARE = f"Beta{AUTOCORRELATION_SHAPES}", f"Beta{LASTING_SHARE_SHAPES}"
_NOISE = (
    Noise("autocorrelation", kind="share", meaning="correlation, one day apart, of the errors that last"),
    Noise("lasting_share", kind="share", meaning="share of the noise that lasts"),
)


class WithLastingErrors(Likelihood):
    """The last axis of every array is the rows, in order of date."""

    context = ("day",)

    def __init__(self, plain: Likelihood) -> None:
        self._plain, self.counts = plain, plain.counts
        self.noise = (*plain.noise, *_NOISE)
        # One step of the filter. Its symbols are those of a compiled `Stage`: the time is the gap before the row.
        (given,), columns = slots("k", [()]), slots("c", [()] * (1 + len(self.noise)))
        expected, *noise, autocorrelation, share = columns
        is_known = apply("equal", given, given)
        y = apply("where", is_known, given, 1)
        kept = apply("where", TIME, apply("pow", autocorrelation, TIME), 0)
        before = HiddenError(kept * symbol("y", "0"), 1 + kept * kept * (symbol("y", "1") - 1), share)
        self.adjusted, after = plain.given_hidden_error(before, y, expected, *noise)
        self.state = [
            apply("where", is_known, new, old) for new, old in zip(after[:2], before[:2], strict=True)
        ]

    @property
    def plain(self) -> Likelihood:
        return self._plain

    @property
    def can_be_censored(self) -> bool:
        return self.plain.can_be_censored

    @property
    def name(self) -> str:
        return f"{self.plain.name} with autocorrelation"

    def __reduce__(self) -> tuple[Any, ...]:
        return with_lasting_errors, (self.plain,)

    def given_earlier_rows(self, y: np.ndarray, *predicted: Any) -> list[np.ndarray]:
        return self._filter(None, y, predicted)[1]

    def _filter(
        self, rng: np.random.Generator | None, known: np.ndarray, predicted: Iterable[Any]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each row's value, which is drawn once the `known` ones run out, and what it had `given_earlier_rows`."""
        *columns, days = np.broadcast_arrays(*predicted)
        values, adjusted = np.empty(days.shape), np.empty((len(self.adjusted), *days.shape))
        state = [np.zeros(()), np.ones(())]
        for row in range(days.shape[-1]):
            arrays = {"y": state, "k": [values[..., row]], "c": [column[..., row] for column in columns]}
            gap = days[..., row] - days[..., max(row - 1, 0)]

            def value_of(leaf: Node, arrays: Any = arrays, gap: Any = gap) -> Any:
                return gap if leaf is TIME else arrays[leaf.kind][int(leaf.name)]

            for target, found in zip(adjusted, evaluate(self.adjusted, value_of), strict=True):
                target[..., row] = found
            if rng is None or row < np.shape(known)[-1]:
                values[..., row] = known[..., row]
            else:
                values[..., row] = self.plain.draw(rng, *adjusted[..., row])
            state = evaluate(self.state, value_of)
        return values, list(adjusted)

    def log_density(self, y: Any, *predicted: Any) -> np.ndarray:
        return self.plain.log_density(y, *self.given_earlier_rows(y, *predicted))

    def cdf(self, y: Any, *predicted: Any) -> np.ndarray:
        return self.plain.cdf(y, *self.given_earlier_rows(y, *predicted))

    def draw(self, rng: np.random.Generator, *predicted: Any) -> np.ndarray:
        return self._filter(rng, np.zeros(0), predicted)[0]

    def draw_after(
        self, rng: np.random.Generator, y: np.ndarray, earlier: np.ndarray, predicted: np.ndarray
    ) -> np.ndarray:
        return self._filter(rng, y, np.concatenate([earlier, predicted], axis=-1))[0][..., len(y) :]

    def impossible(self, y: np.ndarray, stream: str) -> Iterator[tuple[np.ndarray, str, str]]:
        return self.plain.impossible(y, stream)


@cache
def with_lasting_errors(plain: Likelihood) -> WithLastingErrors:
    return WithLastingErrors(plain)
