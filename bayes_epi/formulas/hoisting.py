"""Finds the parts of formulas that seldom change, so that compiled code works them out only once."""

from collections.abc import Sequence

from bayes_epi.formulas.expression import Node, apply, in_order, slots, symbols_in

_CONSTANT, DAILY, _CONTINUOUS = range(3)
_PACE = {"input": _CONSTANT, "first_signal": _CONSTANT, "signal": DAILY}


def _paces(roots: Sequence[Node]) -> dict[Node, int]:
    pace: dict[Node, int] = {}
    for node in in_order(roots):
        own = _PACE.get(node.kind, _CONTINUOUS) if node.op == "symbol" else _CONSTANT
        pace[node] = max((pace[arg] for arg in node.args), default=own)
    return pace


def _is_seldom(part: Node, whole: Node, pace: dict[Node, int]) -> bool:
    return pace[part] < pace[whole] or len(part.dims) < len(whole.dims)


def hoisted(roots: Sequence[Node], wanted: int = _CONSTANT) -> list[Node]:
    """The largest subformulas of exactly this pace."""
    pace = _paces(roots)
    reached = in_order(roots, stop=lambda node: pace[node] <= wanted)
    return [node for node in reached if pace[node] == wanted and node.op != "number"]


def in_slots(array: str, nodes: Sequence[Node], first: int = 0) -> dict[Node, Node]:
    return dict(zip(nodes, slots(array, (node.dims for node in nodes), first), strict=True))


def without_division(roots: Sequence[Node]) -> list[Node]:
    """I / N as I * (1 / N), so that the slow division is done once and not at every stage."""
    pace, new = _paces(roots), dict[Node, Node]()
    for node in in_order(roots):
        args = [new[arg] for arg in node.args]
        # A test such as t / 49 >= 1 needs the exact quotient.
        is_exact = node.op == "div" and node.args[1].op == "number" and not symbols_in([node], "state")
        if node.op == "div" and not is_exact and _is_seldom(node.args[1], node, pace):
            new[node] = args[0] * (1 / args[1])
        else:
            new[node] = apply(node.op, *args) if args else node
    return [new[root] for root in roots]
