"""The lowest and highest values that a formula can take, by interval arithmetic. The range may be too wide."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bayes_epi.formulas.across_groups import Position, Reduce, Take
from bayes_epi.formulas.expression import OPERATIONS, Node, in_order

Range = tuple[float, float]
ANYTHING, NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)
# These are at their extremes where their operands are.
_AT_CORNERS = (
    "add",
    "sub",
    "mul",
    "div",
    "pow",
    "neg",
    "exp",
    "log",
    "log1p",
    "sqrt",
    "logistic",
    "tanh",
    "min",
    "max",
)
_WHATEVER_THE_OPERANDS = {
    "sin": (-1.0, 1.0),
    "cos": (-1.0, 1.0),
    "less": (0.0, 1.0),
    "equal": (0.0, 1.0),
    "abs": NOT_NEGATIVE,
}


def ranges_of(roots: Sequence[Node], of_symbol: Callable[[Node], Range]) -> list[Range]:
    """Over all groups, and wherever the formula is defined."""
    found: dict[Node, Range] = {}
    for node in in_order(roots):
        found[node] = (
            of_symbol(node) if node.op == "symbol" else _range(node, [found[arg] for arg in node.args])
        )
    return [found[root] for root in roots]


def _range(node: Node, operands: list[Range]) -> Range:
    op = node.op
    if op == "number":
        return node.value, node.value
    if isinstance(op, Position) or (isinstance(op, Reduce | Take) and operands[0][0] >= 0):
        return operands[0] if isinstance(op, Take) else NOT_NEGATIVE
    if op == "where":
        return min(operands[1][0], operands[2][0]), max(operands[1][1], operands[2][1])
    if op not in _AT_CORNERS or (op == "div" and operands[1][0] < 0) or (op == "pow" and operands[0][0] < 0):
        return _WHATEVER_THE_OPERANDS.get(str(op), ANYTHING)
    if op in ("log", "sqrt"):
        operands = [(max(operands[0][0], 0), operands[0][1])]
    with np.errstate(all="ignore"):
        # Adding 0 turns -0 into 0, so that dividing by it keeps the sign.
        corners = OPERATIONS[str(op)].evaluate(*np.meshgrid(*np.add(operands, 0.0)))
    if np.isnan(corners).any():
        has_one_sign = op in ("mul", "div") and all(low >= 0 for low, _ in operands)
        return NOT_NEGATIVE if has_one_sign else ANYTHING
    return float(corners.min()), float(corners.max())
