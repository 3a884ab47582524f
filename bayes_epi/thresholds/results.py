"""The form in which the thresholds hand over a result, and the means to compute one for many draws."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_epi.formulas.dimensions import shape_of, size_of
from bayes_epi.formulas.expression import Node, in_order, symbols_in

# Each leaf's values with the draws first. One that is the same in all of them has it once.
Block = dict[Node, np.ndarray]
# Draws are taken in blocks of about this many numbers.
_BLOCK = 2_000_000


class Result(NamedTuple):
    """It is `combine` of the list of its formulas' values. The fields are those of the model's `Variable`."""

    name: str
    formulas: tuple[Node, ...]
    combine: Callable[[list[np.ndarray]], np.ndarray]
    dimensions: tuple[str, ...] = ()
    description: str = ""
    label: str = ""
    latest: str = ""


class PerDraw:
    """Computes some arrays from the inputs behind `roots`. It keeps the last, since several results ask for them.

    `width` is the most numbers that one draw takes outside the formulas.
    """

    def __init__(
        self, roots: Iterable[Node], compute: Callable[[Block], Sequence[np.ndarray]], width: int = 1
    ) -> None:
        roots = list(roots)
        self.leaves, self._compute = tuple(symbols_in(roots, "input", "first_signal")), compute
        self._width = max(1, width, *(size_of(node.dims) for node in in_order(roots)))
        self._kept: tuple[bytes, list[np.ndarray]] | None = None

    def result(
        self, name: str, part: int = 0, then: Callable[[np.ndarray], np.ndarray] = np.copy, **fields: Any
    ) -> Result:
        return Result(name, self.leaves, lambda values: then(self(values)[part]), **fields)

    def __call__(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        blocks = list(self._blocks(values))
        key, kept = b"".join(own.tobytes() for block in blocks for own in block.values()), self._kept
        if kept is None or kept[0] != key:
            parts = zip(*map(self._for_every_draw, blocks), strict=True)
            self._kept = kept = key, [np.concatenate(part) for part in parts]
        return kept[1]

    def _for_every_draw(self, block: Block) -> list[np.ndarray]:
        count = draws_in(block)
        return [np.broadcast_to(each, (count, *np.shape(each)[1:])) for each in self._compute(block)]

    def _blocks(self, values: Sequence[np.ndarray]) -> Iterator[Block]:
        draws = {}
        for leaf, given in zip(self.leaves, values, strict=True):
            shape = shape_of(leaf.dims)
            own = np.broadcast_to(given, np.broadcast_shapes(np.shape(given), (1, *shape)))
            own = own.reshape(-1, *shape)
            draws[leaf] = own if own.strides[0] else own[:1]
        size = max(_BLOCK // self._width, 1)
        for first in range(0, draws_in(draws), size):
            yield {leaf: own[first : first + size] if len(own) > 1 else own for leaf, own in draws.items()}


def draws_in(block: Block) -> int:
    return max(map(len, block.values()), default=1)
