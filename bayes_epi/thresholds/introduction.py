"""Whether a few infections grow, by the model's own equations. The thresholds are tested against this.

A few people are put in each compartment that infection can lead to, and the flows are evaluated. The next-generation
matrix has no part in it, and a compartment that was not taken for a carrier counts like any other.
"""

from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise

import numpy as np

from bayes_epi.formulas.dimensions import filled, shape_of, size_of
from bayes_epi.formulas.expression import Node, evaluate, in_order, substitute, symbol, symbols_in
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.cycles import Cycles, Values, at_start
from bayes_epi.thresholds.floquet import grows_over_cycle
from bayes_epi.thresholds.outset import CELLS
from bayes_epi.thresholds.populations import headcounts

# Groups of compartments that infection can lead to. With more, the test would take longer than a fit.
MAX_TESTED = 2500
_FEW = 1e-9
_UNPROTECTED = symbol("share", "unprotected")
_BLOCK = 2_000_000


def _over(values: Values, given: Mapping[Node, np.ndarray | float]) -> Values:
    return lambda leaf: given[leaf] if leaf in given else values(leaf)


class Introduction:
    """At the outset, with a share of people immune at random."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, system = analysis, analysis.system
        names = system.downstream(analysis.carriers) - set(analysis.roles.naive)
        self._states = {name: state for name, state in system.states.items() if name in names}
        edges = [0, *accumulate(size_of(state.dims) for state in self._states.values())]
        self._places = {
            name: np.arange(*ends) for name, ends in zip(self._states, pairwise(edges), strict=True)
        }
        self._size = edges[-1]
        # Each end of a flow that is in one of those compartments: the flow, the compartment, and what it gains.
        self._ends = [
            (name, compartment, self._with_immunity(name, gain))
            for name, flow in system.flows.items()
            for compartment, gain in ((flow.source, -flow.leaving), (flow.target, flow.arriving))
            if compartment and compartment in names
        ]
        gains, self._cycles = [gain for *_, gain in self._ends], None
        if analysis.outset.is_periodic:
            self._cycles = Cycles(gains, system.usual)
            gains = self._cycles.formulas
        elif analysis.outset.cycles:
            gains = Cycles(gains, system.usual).averages()
        self._gains = substitute(gains, at_start(gains))

    def _with_immunity(self, flow: str, node: Node) -> Node:
        """The immune are not infected, and still count in totals such as S + I + R."""
        analysis = self._analysis
        if flow in analysis.preventable and not analysis.system.flows[flow].source:
            return node * _UNPROTECTED
        totals = {n: n for n, names in headcounts([node]).items() if not names.isdisjoint(analysis.carriers)}
        at_risk = (analysis.system.states[name] for name in analysis.at_risk)
        return substitute([node], totals | {state: state * _UNPROTECTED for state in at_risk})[0]

    def _outset(self, values: Values) -> dict[Node, np.ndarray]:
        state, states = self._analysis.outset.state, self._analysis.system.states
        found = zip(state.items(), evaluate(list(state.values()), values), strict=True)
        return {states[name]: filled(people, node.dims, states[name].dims) for (name, node), people in found}

    def _responses(self, values: Values, columns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each end: its gain with nobody added, and its slope by the people in each of these columns."""
        added = _FEW * (np.r_[-1, columns][:, None] == np.arange(self._size))
        given = {
            state: values(state) + added[:, self._places[name]].reshape(-1, *shape_of(state.dims))
            for name, state in self._states.items()
        }
        found = evaluate(self._gains, _over(values, given))
        for (_, compartment, _), node, gains in zip(self._ends, self._gains, found, strict=True):
            dims = self._states[compartment].dims
            gains = filled(gains, node.dims, dims).reshape(-1, size_of(dims))
            gains = np.broadcast_to(gains, (len(added), size_of(dims)))
            yield gains[0][:, None], (gains[1:] - gains[0]).T / _FEW

    def _jacobian(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """It, and which of its columns add to new infections."""
        roles, outset = self._analysis.roles, self._outset(values)
        everyone = sum(people.sum() for people in outset.values())
        carriers = np.concatenate([self._places[name] for name in roles.carriers])
        jacobian, infects = np.zeros((self._size, self._size)), np.zeros(self._size, bool)
        block = max(_BLOCK // max(size_of(node.dims) for node in in_order(self._gains)), 1)
        for first in range(0, self._size, block):
            columns = np.arange(first, min(first + block, self._size))
            responses = self._responses(_over(values, outset), columns)
            for (name, compartment, _), (imports, slopes) in zip(self._ends, responses, strict=True):
                flow = roles.system.flows[name]
                if name in roles.infections and compartment == flow.target:
                    # Imports go by the people whom they strike, or by everyone. That is nobody's infection.
                    is_struck = np.isin(columns, self._places.get(flow.source or "", ()))
                    is_slight = np.abs(slopes) <= imports * max(10 / everyone, 1e-15 / _FEW)
                    slopes = np.where(np.isin(columns, carriers) | ~(is_struck | is_slight), slopes, 0)
                    infects[columns] |= (slopes > 0).any(axis=0)
                jacobian[np.ix_(self._places[compartment], columns)] += slopes
        return jacobian, infects

    def grows(self, values: Values, unprotected: float = 1.0) -> bool | None:
        """For one value of each input. It is None where the rates are undefined, or the model is too large."""
        if self._size > MAX_TESTED:
            return None
        values, moments = _over(values, {_UNPROTECTED: unprotected}), [dict[Node, float]()]
        if self._cycles:
            span = self._cycles.span(values)
            widths, points = self._cycles.grid(span, values, CELLS)
            clocks = {
                clock: np.ravel(span.at(points, values)(clock)) for clock in symbols_in(self._gains, "clock")
            }
            moments = [{clock: times[i] for clock, times in clocks.items()} for i in range(points.size)]
        with np.errstate(all="ignore"):
            found = [self._jacobian(_over(values, moment)) for moment in moments]
        jacobians = np.stack([jacobian for jacobian, _ in found], axis=-1)
        if not np.isfinite(jacobians).all():
            return None
        # Only those who infect count, and those who can become them.
        leads, feeds = np.any([infects for _, infects in found], axis=0), (jacobians > 0).any(axis=-1)
        while (new := feeds[leads].any(axis=0) & ~leads).any():
            leads |= new
        if not leads.any():
            return False
        jacobians = jacobians[leads][:, leads]
        if self._cycles:
            return grows_over_cycle(jacobians, (widths * span.days)[0])
        try:
            # They die out exactly when the time that they spend in each compartment is finite and positive.
            return not (np.linalg.solve(-jacobians[..., 0], np.ones(leads.sum())) > 0).all()
        except np.linalg.LinAlgError:
            return None
