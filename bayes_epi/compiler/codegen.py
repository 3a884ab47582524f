"""Writes formulas as a function `f(t, y, k, c, out)`, or as one of its derivatives.

A derivative is `f(t, y, k, c, d_out, d_y, d_k, d_c)`. The forward one sets `d_out`; the reverse one sets
`d_y` and adds to `d_k` and `d_c`. A stage that reads the outcomes of switches takes `held` as a last argument.
No user's text reaches the source: every name in it is a position.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

from bayes_epi.compiler.cache import digest, for_lanes, machine_code, source_digest
from bayes_epi.compiler.emit import operation_from
from bayes_epi.compiler.intrinsics import kernel, outlined_kernel
from bayes_epi.compiler.loops import Store, statements
from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.calculus import pullback, pushforward
from bayes_epi.formulas.dimensions import Dimensions, size_of, without
from bayes_epi.formulas.expression import ZERO, Node, in_order, slots, symbol, symbols_in

Mode = Literal["value", "reverse", "forward"]


_VERSION = source_digest("compiler/emit.py", "compiler/eigenvalue.py", "formulas/radius.py")


def _as_function(source: str, n_arrays: int) -> Callable[..., int]:
    """Numba needs a Python function with one name for each argument."""
    arrays = ", ".join(f"array_{i}" for i in range(n_arrays))
    namespace: dict[str, Any] = {"__name__": __name__, "operation": operation_from(source)}
    exec(f"def generated(t, {arrays}): return operation(t, ({arrays}))", namespace)
    return namespace["generated"]


@dataclass(frozen=True)
class Stage:
    """Formulas of `t` and of slots in the arrays `y`, `k` and `c`."""

    outputs: Sequence[Node]
    # The groups that each output is written for, if they are more than its formula has.
    shapes: Sequence[Dimensions] | None = None
    # The slots of `y` that a reverse derivative sets.
    y: Sequence[Node] = ()
    takes_held: bool = False
    # The slots and outputs that no derivative is wanted for.
    frozen: frozenset[Node] = frozenset()

    def __post_init__(self) -> None:
        for name in ("outputs", "shapes", "y"):
            if (items := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(items))

    @cached_property
    def _places(self) -> list[Node]:
        return slots("d_out", [node.dims for node in self.outputs] if self.shapes is None else self.shapes)

    @property
    def size(self) -> int:
        return sum(size_of(place.dims) for place in self._places)

    @property
    def y_size(self) -> int:
        return sum(size_of(place.dims) for place in self.y)

    def _stores(self, mode: Mode) -> list[Store]:
        def store(array: str, place: Node, node: Node, adds: bool = False) -> Store:
            return Store(array, int(place.name), place.dims, node, adds)

        if mode == "value":
            return [store("out", *pair) for pair in zip(self._places, self.outputs, strict=True)]
        read = [slot for slot in symbols_in(self.outputs, "y", "k", "c") if slot not in self.frozen]
        moving = {
            p: node for p, node in zip(self._places, self.outputs, strict=True) if node not in self.frozen
        }
        nodes = list(moving.values())
        if mode == "forward":
            moved = pushforward(
                nodes, {slot: symbol(f"d_{slot.kind}", slot.name, slot.dims) for slot in read}
            )
            return [store("d_out", *pair) for pair in zip(moving, moved, strict=True)]
        by_slot = pullback(nodes, [sum_over(p, without(p.dims, node.dims)) for p, node in moving.items()])
        stores = [store("d_y", slot, by_slot.get(slot, ZERO)) for slot in self.y]
        return stores + [
            store(f"d_{s.kind}", s, by_slot[s], True) for s in read if s.kind != "y" and s in by_slot
        ]

    # The regions of a batch have equal stages, and writing one takes longer than most of their work.
    @lru_cache(64)  # noqa: B019
    def source(self, mode: Mode) -> str:
        opening = f"def generated(t, {', '.join(self._arrays(mode))}):"
        return "\n    ".join([opening, *statements(self._stores(mode)), "return 0"])

    def _arrays(self, mode: Mode) -> list[str]:
        results = ["out"] if mode == "value" else ["d_out", "d_y", "d_k", "d_c"]
        return ["y", "k", "c", *results, *(["held"] if self.takes_held else [])]

    def key(self, mode: Mode) -> str:
        return digest(self.source(mode), _VERSION)

    @cached_property
    def has_loops(self) -> bool:
        return any(node.dims for node in in_order([*self.outputs, *self._places]))

    def _function(self, mode: Mode) -> Callable[..., int]:
        return _as_function(self.source(mode), len(self._arrays(mode)))

    def kernel(self, mode: Mode) -> Any:
        """For use inside another compiled function."""
        return (outlined_kernel if self.has_loops else kernel)(self._function(mode))

    def address(self, mode: Mode, has_lanes: bool = False) -> int:
        """Only formulas without groups can have lanes."""
        signature = for_lanes("f" + "p" * len(self._arrays(mode)), has_lanes)
        return machine_code(self.key(mode), signature, lambda: self._function(mode), self.has_loops).address
