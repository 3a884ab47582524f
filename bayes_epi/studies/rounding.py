"""How far a computed number may lie from a printed one before the paper's rounding cannot explain it.

A published value is kept as the text that was printed, because "0.50" says more than 0.5 does.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.stats import qmc


def printed(text: str) -> tuple[float, float]:
    """The value, and half a unit of its last digit. A percentage becomes a share, and "0." is exact.

    >>> printed("1,264"), printed("0.50"), printed("1.2e-3"), printed("25%")
    ((1264.0, 0.5), (0.5, 0.005), (0.0012, 5e-05), (0.25, 0.005))
    """
    if text == "0.":  # how NumPy prints a parameter that stopped on its bound
        return 0.0, 0.0
    number = Decimal(text.replace(",", "").removesuffix("%")).scaleb(-2 if text.endswith("%") else 0)
    return float(number), float(Decimal(5).scaleb(int(number.as_tuple().exponent) - 1))


def named(names: Iterable[Any], row: str) -> dict[Any, str]:
    """A printed table's row, whose cells are separated by spaces."""
    return dict(zip(names, row.split(), strict=True))


def values_of(parameters: Mapping[Any, str]) -> dict[Any, float]:
    return {name: printed(text)[0] for name, text in parameters.items()}


@dataclass(frozen=True)
class Span:
    """A value at the printed parameters, and the least and most that it can be within their rounding."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Span":
        """From one result for each draw of `nudged`. The parameters' effects add, to first order."""
        moves = np.reshape(values[1:] - values[0], (-1, 2))
        down, up = moves.min(axis=1, initial=0).sum(), moves.max(axis=1, initial=0).sum()
        return cls(float(values[0]), float(values[0] + down), float(values[0] + up))

    def including(self, values: np.ndarray) -> "Span":
        """Also the results at the draws of `jointly`, for a quantity whose effects do not add, such as an RMSE."""
        return Span(self.value, min(self.low, float(values.min())), max(self.high, float(values.max())))


def nudged(parameters: Mapping[str, str], cut: bool = False) -> dict[str, np.ndarray]:
    """Draws for the solver: the printed values, then each in turn at the two ends of its rounding.

    With `cut`, digits were dropped and not rounded, so a range of the same width begins at the printed value.
    """
    draws = {}
    for position, (name, text) in enumerate(parameters.items()):
        value, half_unit = printed(text)
        draws[name] = np.full(1 + 2 * len(parameters), value)
        # No rate or count is negative, so a printed 0 was rounded from above.
        below = value if cut or not value else value - half_unit
        draws[name][1 + 2 * position : 3 + 2 * position] = below, value + half_unit * (2 if cut else 1)
    return draws


def jointly(parameters: Mapping[str, str], cut: bool = False) -> dict[str, np.ndarray]:
    """Draws for the solver that fill the whole box which the printed digits allow, evenly and without chance."""
    shares = qmc.Sobol(len(parameters), scramble=False).random_base2(11).T
    ends = nudged(parameters, cut).items()
    return {name: v.min() + share * np.ptp(v) for (name, v), share in zip(ends, shares, strict=True)}


def span(formula: Callable[..., np.ndarray], **parameters: str) -> Span:
    """A formula of printed numbers.

    >>> span(lambda a, b: a + b, a="1", b="2")
    Span(value=3.0, low=2.0, high=4.0)
    """
    return Span.of(np.asarray(formula(**nudged(parameters))))
