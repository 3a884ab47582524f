"""How long an infection takes to reach what a stream measures."""

import math

from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.expression import Node, evaluate, in_order
from bayes_epi.thresholds.analysis import Analysis


def _stay(analysis: Analysis, name: str) -> float:
    """The mean days in a compartment, at the model's own values."""
    system = analysis.system
    rates = [
        sum_over(flow.rate, flow.dims) for flow in system.flows.values() if flow.source == name and flow.route
    ]
    state = system.states[name]
    people, *leaving = evaluate([sum_over(state, state.dims), *rates], system.usual)
    return float(people / sum(leaving)) if sum(leaving) > 0 else math.inf


def _days_until_entering(analysis: Analysis) -> dict[str, float]:
    """From infection to each compartment that it leads to, by the quickest way."""
    flows = analysis.system.flows
    days = {str(flows[name].target): 0.0 for name in analysis.infections}
    waiting = list(days)
    while waiting:
        name = waiting.pop()
        leaves = days[name] + _stay(analysis, name)
        for target in {flow.target for flow in flows.values() if flow.source == name} - set(analysis.at_risk):
            if target and leaves < days.get(target, math.inf):
                days[target] = leaves
                waiting.append(target)
    return days


def days_to_reach(analysis: Analysis, measured: Node) -> float:
    """To the first flow or compartment in a stream's formula. It is 0 if infection leads to none of them."""
    entering, flows = _days_until_entering(analysis), analysis.system.flows
    by_rate = {flow.rate: name for name, flow in flows.items()}
    found = []
    for node in in_order([measured], stop=by_rate.__contains__):
        if by_rate.get(node) in analysis.infections:
            found.append(0.0)
        elif node in by_rate and (source := flows[by_rate[node]].source) in entering:
            found.append(entering[source] + _stay(analysis, source))
        elif node.kind == "state" and node.name in entering:
            found.append(entering[node.name])
    return min(filter(math.isfinite, found), default=0.0)
