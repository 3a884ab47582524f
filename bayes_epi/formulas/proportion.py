"""Finds whether formulas are proportional to something, as R0 is to a transmission rate."""

import math
from collections.abc import Container, Iterable, Sequence

from bayes_epi.formulas.across_groups import Reduce, Take
from bayes_epi.formulas.dimensions import Dimension
from bayes_epi.formulas.expression import ZERO, Node, in_order
from bayes_epi.formulas.radius import Radius


def degree(roots: Sequence[Node], scaled: Container[Node], in_one_group_of: Dimension | None = None) -> float:
    """The power by which every non-zero root grows as some symbols grow together, or nan if there is none.

    If they grow in one group only, this is the power in that group, and sums over all groups count as constant.
    """
    powers: dict[Node, float] = {}
    for node in in_order(roots):
        operands = [powers[arg] for arg in node.args]
        if in_one_group_of and in_one_group_of not in node.dims:
            powers[node] = 0.0
        elif not node.args:
            powers[node] = float(node in scaled)
        elif node.op == "mul":
            powers[node] = sum(operands)
        elif node.op == "div" or isinstance(node.op, Radius):
            powers[node] = operands[0] - sum(operands[1:])
        elif node.op in ("add", "sub", "neg", "where", "min", "max") or isinstance(node.op, Reduce | Take):
            terms = node.args[1:] if node.op == "where" else node.args
            powers[node] = _common(powers[term] for term in terms if term is not ZERO)
        else:
            powers[node] = math.nan if any(operands) else 0.0
    return _common(powers[root] for root in roots if root is not ZERO)


def _common(powers: Iterable[float]) -> float:
    distinct = set(powers)
    return distinct.pop() if len(distinct) == 1 else math.nan
