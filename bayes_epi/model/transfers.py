"""Turns the flows and moves of a model file into transfers."""

from collections.abc import Iterator

from bayes_epi.errors import InputError, require_known
from bayes_epi.formulas.across_groups import (
    Index,
    Take,
    as_copy,
    from_previous,
    only_in,
    pick,
    position,
    spread,
    sum_over,
    times_vector,
)
from bayes_epi.formulas.dimensions import (
    OTHER,
    OWN,
    Dimension,
    Dimensions,
    is_matrix,
    joined,
    size_of,
    without,
)
from bayes_epi.formulas.expression import ONE, ZERO, Node, apply, in_order, total
from bayes_epi.formulas.group_syntax import GroupError, in_words, locate
from bayes_epi.formulas.transfers import End, Passages, Route, Transfer
from bayes_epi.model.definition import Definition, Flow, Move
from bayes_epi.model.scope import Place, Scope


def group_number(dims: Dimensions) -> Node:
    """Each group's place in a flat array of all the groups."""
    return total(position(each) * size_of(dims[i + 1 :]) for i, each in enumerate(dims))


def _located(labels: tuple[str, ...], dims: Dimensions, place: Place) -> dict[Dimension, int]:
    try:
        return locate(labels, dims)
    except GroupError as error:
        raise InputError("{}: {}. {}".format(place, *error.args)) from None


def route_of(scope: Scope, flow: Flow, place: Place) -> Route:
    ends = []
    for name, labels in ((flow.source, flow.from_group), (flow.target, flow.to_group)):
        dims = scope.states[name].dims if name else ()
        groups = _located(labels, dims, place)
        ends.append(End(groups, without(dims, groups)))
    return Route(*ends)


def flow_rate(scope: Scope, flow: Flow, written: Node, place: Place) -> Node:
    """The rate as it is written, mixed if that is asked for, and in the groups of the flow's ends."""
    route = route_of(scope, flow, place)
    if flow.mixing and flow.source:
        written = _mixed(written, scope.states[flow.source], scope.formula(flow.mixing, place), place)
    rate = pick(
        written, {each: group for each, group in route.source.groups.items() if each not in route.dims}
    )
    scope.require_within(rate, route.dims, place, "the flow")
    undivided = without(route.target.free, (*route.source.free, *rate.dims))
    if flow.source and undivided and rate is not ZERO:
        raise InputError(
            f"{place}: {flow.target} is by {undivided[0].stratum}, and neither {flow.source} nor the rate is. "
            f"Multiply the rate by each group's share, or name one, as in "
            f'to = "{flow.target}[{undivided[0].groups[0]}]".'
        )
    return spread(rate, route.dims)


def _mixed(rate: Node, source: Node, matrix: Node, place: Place) -> Node:
    """Each group gets its contacts' risks in place of its own."""
    if not is_matrix(matrix.dims):
        raise InputError(
            f"{place}: mixing is {in_words(matrix.dims)}. Name a parameter that has the key `contacts`."
        )
    risk, rest = risk_and_rest(rate, source)
    if risk is ZERO:
        raise InputError(
            f"{place}: mixing needs a rate that is proportional to {source.name}. "
            'Write the matrix into the rate instead, as in "beta * S * (C @ (I / N))".'
        )
    return source * times_vector(matrix, risk) + rest


def risk_and_rest(rate: Node, source: Node) -> tuple[Node, Node]:
    """The rate is the source times a risk, plus any rest."""
    # For each node, its risk and its rest.
    parts: dict[Node, tuple[Node, Node]] = {}
    for node in in_order([rate]):
        risks, rests = ([parts[arg][side] for arg in node.args] for side in (0, 1))
        parts[node] = (ONE, ZERO) if node is source else (ZERO, node)
        if all(risk is ZERO for risk in risks):
            continue
        if node.op in ("add", "sub", "neg"):
            parts[node] = apply(node.op, *risks), apply(node.op, *rests)
        elif node.op == "where":
            parts[node] = apply("where", node.args[0], *risks[1:]), apply("where", node.args[0], *rests[1:])
        elif node.op in ("mul", "div") and risks[0] is not ZERO and (rests[0] is ZERO or risks[1] is ZERO):
            parts[node] = apply(node.op, risks[0], node.args[1]), apply(node.op, rests[0], node.args[1])
        elif node.op == "mul":
            parts[node] = node.args[0] * risks[1], node.args[0] * rests[1]
    return parts[rate]


def flow_transfer(scope: Scope, name: str, flow: Flow) -> Transfer:
    place, rate = scope.place("flows", name), scope.node(name)
    route = route_of(scope, flow, place)
    ends = route.leaving(rate), route.arriving(rate)
    source, target = (
        pick(group_number(joined(end.free, end.groups)), end.groups) for end in (route.source, route.target)
    )
    passages = Passages(rate, route.dims, source, target)
    return Transfer(flow.source, flow.target, rate, route.dims, *ends, str(place), passages, route)


def moved_compartments(definition: Definition, name: str) -> dict[str, str]:
    """A move is one flow for each compartment, such as ageing_S. This gives those flows, with their compartments."""
    move = definition.moves[name]
    usual = (each for each in definition.compartments if move.along in definition.strata_of(each))
    return {f"{name}_{compartment}": compartment for compartment in move.compartments or usual}


def move_transfers(scope: Scope, name: str, move: Move, per_person: Node) -> Iterator[tuple[str, Transfer]]:
    place = scope.place("moves", name)
    (own,) = scope.strata.named([move.along], place)
    other = own.as_copy(OTHER)
    for flow, compartment in moved_compartments(scope.definition, name).items():
        require_known(compartment, scope.states, f'{place}: unknown compartment "{compartment}"')
        state = scope.states[compartment]
        if own not in state.dims:
            raise InputError(
                f"{place}: {compartment} is not split by {move.along}. Leave it out of `compartments`."
            )
        scope.require_within(per_person, (*state.dims, *([] if move.source else [other])), place, compartment)
        moving, dims, group = per_person * state, state.dims, group_number(state.dims)
        if move.source:
            first, second = (_located(labels, (own,), place) for labels in (move.source, move.target))
            rate, dims = pick(moving, first), without(dims, [own])
            leaving, arriving = only_in(rate, first), only_in(rate, second)
            passages = Passages(rate, dims, pick(group, first), pick(group, second))
        elif other in per_person.dims:
            moving = apply("where", apply("equal", position(own), position(other)), ZERO, moving)
            leaving = rate = sum_over(moving, [other])
            arriving = as_copy(sum_over(moving, [own]), [other], OWN)
            passages = Passages(moving, joined(dims, [other]), group, as_copy(group, [own], OTHER))
        else:
            leaving = rate = apply("where", apply("less", position(own), own.size - 1), moving, ZERO)
            arriving = from_previous(rate, own)
            passages = Passages(rate, dims, group, apply(Take((Index(own, own, 1),)), group))
        yield flow, Transfer(compartment, compartment, rate, dims, leaving, arriving, str(place), passages)
