"""The lines of `bayes-epi describe` that tell of strata."""

from typing import Any

import numpy as np

from bayes_epi.contacts import Contacts
from bayes_epi.formulas.dimensions import OTHER, Dimensions, is_matrix
from bayes_epi.formulas.expression import Node, evaluate, in_order, substitute, symbols_in
from bayes_epi.formulas.group_syntax import in_words
from bayes_epi.model.definition import Definition
from bayes_epi.model.equations import Equations
from bayes_epi.model.totals import Totals
from bayes_epi.model.transfers import moved_compartments
from bayes_epi.thresholds.cycles import at_start

_MOST_LISTED = 16


def _listed(items: list[str]) -> str:
    return ", ".join(items if len(items) <= _MOST_LISTED else [*items[:3], "...", items[-1]])


def numbers_in_words(value: Any, dims: Dimensions) -> str:
    if not dims:
        return f"{value:.10g}"
    if is_matrix(dims):
        return in_words(dims)
    texts = [f"{number:.0f}" if number > 1e3 else f"{number:.4g}" for number in np.ravel(value)]
    return f"{_listed(texts)} {in_words(dims)}"


def group_lines(equations: Equations) -> list[str]:
    definition, lines = equations.definition, []
    for name, groups in definition.strata.items():
        split = [each for each in definition.compartments if name in definition.strata_of(each)]
        which = (
            "every compartment"
            if len(split) == len(definition.compartments)
            else ", ".join(split) or "nothing"
        )
        lines.append(f"{name} splits {which} into {len(groups)} groups: {_listed(list(groups))}")
    for name, move in definition.moves.items():
        where = f"from {move.source[0]} to {move.target[0]}" if move.source else "to the next group"
        if is_matrix(
            equations.formula(move.per_person, name).dims if not _is_estimated(equations, name) else ()
        ):
            where = "from a row's group to a column's"
        lines.append(f"{name} moves people along {move.along}, {where}, at {move.per_person} a day each")
    return lines


def _is_estimated(equations: Equations, move: str) -> bool:
    return f"{move}_per_person" in equations.inputs


def move_terms(definition: Definition, compartment: str) -> list[str]:
    moves = (
        name for name in definition.moves if compartment in moved_compartments(definition, name).values()
    )
    return [f"± {name}" for name in moves]


def contact_matrices(equations: Equations) -> dict[str, Node]:
    """The matrices by one stratum that infection depends on, by name."""
    infections = (
        f.rate for f in equations.flows.values() if f.route and f.target in equations.thresholds.carriers
    )
    used, names = (
        set(in_order(infections)),
        (*equations.definition.parameters, *equations.definition.expressions),
    )
    nodes = {name: equations.node(name) for name in names}
    return {
        name: node
        for name, node in nodes.items()
        if node in used
        and [each.copy for each in node.dims] == [0, OTHER]
        and not symbols_in([node], "state")
    }


def contacts_at_start(equations: Equations) -> dict[str, tuple[Contacts, float | None]]:
    """Each matrix at t = 0, with the share of its contacts that are not returned, if the groups have people."""
    found = {}
    for name, node in contact_matrices(equations).items():
        (matrix,) = evaluate(substitute([node], at_start([node])), equations.usual)
        rows, people = node.dims[0], Totals(equations).people(node.dims[:1])
        if np.all(matrix >= 0) and matrix.shape == (rows.size, rows.size):
            contacts = Contacts(rows.groups, matrix, name)
            found[name] = (
                contacts,
                contacts.imbalance(dict(zip(rows.groups, people, strict=True))) if people.all() else None,
            )
    return found


def contact_lines(equations: Equations) -> list[str]:
    lines = []
    for name, (contacts, imbalance) in contacts_at_start(equations).items():
        lines.append(f"{name}: {contacts.in_words()}")
        if imbalance is not None:
            lines.append(
                f"  It is {imbalance:.1%} off reciprocal: that share of contacts is not returned by the other group."
                if imbalance >= 0.0005
                else "  It is reciprocal."
            )
    return lines
