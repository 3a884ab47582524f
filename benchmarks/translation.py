"""A problem as plain data and formulas, from which each peer builds the same posterior.

Nothing about a model is copied by hand, so a change to a model file reaches every peer. The formulas
are valid in both Stan and Python. Whatever does not depend on the state is computed outside the solver
and handed to it as `k`, and each counted flow gets one more state, as a careful user would arrange it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_epi.dynamics.signals import knots
from bayes_epi.formulas.expression import TIME, ZERO, Node, in_order, number, substitute, symbol, symbols_in
from bayes_epi.inference.accuracy import MAX_SOLVER_ERROR
from bayes_epi.inference.problem import Problem
from bayes_epi.model.scope import WalkSignal
from bayes_epi.observation.likelihood import COUNT_FLOOR
from bayes_epi.observation.likelihoods.negative_binomial import OVERDISPERSION_FLOOR

_FORMS = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}"}
_FORMS |= {"pow": "pow({}, {})", "exp": "exp({})", "log": "log({})", "sqrt": "sqrt({})"}
_FORMS |= {"logistic": "1.0 / (1.0 + exp(-{}))"}


def _require(condition: object, what: str) -> None:
    if not condition:
        raise NotImplementedError(f"The peers' programs handle only {what}.")


def _block(roots: Sequence[Node], names: Mapping[Node, str]) -> dict[str, Any]:
    """Assignments that compute each shared term once, and the names or numbers of the results."""
    text, lines = dict(names), []
    for node in in_order(roots, stop=names.__contains__):
        if node.op == "number":
            text[node] = f"({node.value!r})"
        elif node not in names:
            _require(node.op in _FORMS, f"the operations {', '.join(_FORMS)}")
            text[node] = f"v{len(lines)}"
            lines.append(f"{text[node]} = {_FORMS[node.op].format(*(text[arg] for arg in node.args))}")
    return {"lines": lines, "results": [text[root] for root in roots]}


def _coefficients(slopes: Sequence[Node]) -> list[Node]:
    """The largest terms that are free of the state and of time."""

    def is_steady(node: Node) -> bool:
        return not symbols_in([node], "state", "time")

    return [node for node in in_order(slopes, stop=is_steady) if is_steady(node) and node.op != "number"]


def _walk(problem: Problem, names: Mapping[Node, str], fixed: Mapping[Node, Node]) -> dict[str, Any] | None:
    """On day d the walk is sd * weights[d - 1] @ steps."""
    signals = problem.model.equations.signals
    if not signals:
        return None
    name, signal = next(iter(signals.items()))
    _require(len(signals) == 1 and isinstance(signal, WalkSignal), "one random walk and no dated changes")
    sd, *shape = substitute([symbol("input", control) for control in signal.controls], fixed)
    _require([node.value for node in shape] == [0, 1], "walks without damping or return")
    layout = knots(signal, problem.timeline)
    at_knots = np.zeros((problem.timeline.days + 1, len(layout.times) + 1))
    np.add.at(at_knots, (layout.day, layout.knot), layout.weight)
    weights = np.cumsum(at_knots[1:, :0:-1], axis=1)[:, ::-1]
    steps = names[symbol("input", name)]
    return {"steps": steps, "sd": _block([sd], names)["results"][0], "weights": weights.tolist()}


def translate(problem: Problem) -> dict[str, Any]:
    equations = problem.model.equations
    names = {symbol("input", name): f"p_{name}" for name in problem.priors}
    names |= {symbol("signal", name): "walk" for name in equations.signals}
    fixed = {
        symbol("input", n): number(i.value) for n, i in equations.inputs.items() if n not in problem.priors
    }
    fixed |= {symbol("first_signal", name): ZERO for name in equations.signals}
    rates = {symbol("total", name): rate for name, rate in equations.rates.items()}
    states = [symbol("state", name) for name in equations.initial]
    slopes, streams, noise = list(equations.derivatives.values()), [], []
    for rows in problem.rows:
        stream, is_flow = equations.streams[rows.stream], rows.stream in problem.model.flow_streams
        _require(problem.model.likelihood(rows.stream).name == "negative_binomial", "the negative binomial")
        _require(not stream.longest_delay and stream.factor.value == 1, "reports without delay or weekdays")
        _require((rows.first == rows.last).all() and rows.last.min() > 0, "daily rows after t = 0")
        _require(is_flow or stream.signal in states, "levels that are one compartment")
        state = len(slopes) if is_flow else states.index(stream.signal)
        slopes += substitute([stream.signal], rates) if is_flow else []
        counts = problem.observed[rows.stream].astype(int).tolist()
        streams.append({"state": state, "days": rows.last.tolist(), "counts": counts})
        noise.append(stream.noise[0])
    slopes = substitute(slopes, fixed)
    coefficients = _coefficients(slopes)
    inside = {node: f"k{i}" for i, node in enumerate(coefficients)} | {TIME: "t"}
    inside |= {state: f"y{i}" for i, state in enumerate(states)}
    initial = [*equations.initial.values(), *[ZERO] * (len(slopes) - len(states))]
    return {
        "parameters": [
            {
                "name": f"p_{name}",
                "size": sum(problem.free.shape(name)),
                "family": prior.family,
                "arguments": {key: value for key, value in prior.arguments.items() if math.isfinite(value)},
                "support": [end if math.isfinite(end) else None for end in prior.support],
            }
            for name, prior in problem.priors.items()
        ],
        "days": problem.timeline.days,
        "tolerance": problem.tolerance,
        "largest_error": MAX_SOLVER_ERROR,
        "compartments": len(states),
        "walk": _walk(problem, names, fixed),
        "initial": _block(substitute(initial, fixed), names),
        "coefficients": _block(coefficients, names),
        "slopes": _block(slopes, inside),
        "noise": _block(substitute(noise, fixed), names),
        "streams": streams,
        "count_floor": COUNT_FLOOR,
        "overdispersion_floor": OVERDISPERSION_FLOOR,
    }
