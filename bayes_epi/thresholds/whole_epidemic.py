"""The final size of a model that no equation gives it for, by running its epidemic to the end for every draw."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayes_epi.formulas.across_groups import sum_over
from bayes_epi.formulas.dimensions import filled, size_of, without
from bayes_epi.formulas.expression import ZERO, Node, evaluate, substitute, symbol, total
from bayes_epi.formulas.hoisting import hoisted, in_slots
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.ending import Ending
from bayes_epi.thresholds.results import Block, draws_in
from bayes_epi.thresholds.susceptible_groups import Groups

# The share of each population that an introduction infects.
_TRACE = 1e-9
# At R0 near 1 an epidemic takes longer than there are steps for. If it has infected less than this, it is as good as 0.
_NEXT_TO_NOBODY = 0.005


class WholeEpidemic:
    """It begins with a trace of infection at the outset or, where timing matters, from the model's own start."""

    def __init__(self, analysis: Analysis, groups: Groups, ending: Ending) -> None:
        self._analysis, self._strata, self._ending = analysis, groups.strata, ending
        system = analysis.system
        self._transmitting = [analysis.carriers[i] for i in analysis.linearised.transmitting]
        self._at_risk = sorted({str(ending.flows[name].source) for name in ending.first_infections})
        self._infected = symbol("state", "infected so far", groups.strata)
        # The solver tells the end by the first two kinds.
        names = dict.fromkeys([*self._transmitting, *self._at_risk, *system.states])
        self._states = [*(system.states[name] for name in names), self._infected]
        start = system.initial if ending.timing else self._introduced()
        everyone = analysis.start if ending.timing else analysis.outset.state
        self._start = [*(start[name] for name in names), ZERO]
        self._sizes = total(self._by_strata(everyone[name], system.states[name]) for name in groups.flows)
        self._changes = [*(self._change(name) for name in names), self._new_infections()]
        self._constants = hoisted(self._changes)
        self.formulas = [*self._start, self._sizes, *self._constants, *analysis.outset.formulas]
        self.width = sum(size_of(state.dims) for state in self._states)

    def _by_strata(self, people: Node, place: Node) -> Node:
        return sum_over(people, without(place.dims, self._strata))

    def _introduced(self) -> dict[str, Node]:
        analysis, states = self._analysis, self._analysis.system.states
        state = dict(analysis.outset.state)
        for members in analysis.populations.hosts:
            size = total(sum_over(state[name], states[name].dims) for name in states if name in members)
            for name in (name for name in self._transmitting if name in members):
                state[name] = size * (_TRACE / size_of(states[name].dims))
        return state

    def _change(self, name: str) -> Node:
        flows = self._ending.flows.values()
        gained = total(flow.arriving for flow in flows if flow.target == name)
        return gained - total(flow.leaving for flow in flows if flow.source == name)

    def _new_infections(self) -> Node:
        flows = [self._ending.flows[name] for name in self._ending.first_infections]
        states = self._analysis.system.states
        return total(self._by_strata(flow.leaving, states[str(flow.source)]) for flow in flows)

    @cached_property
    def _address(self) -> int:
        from bayes_epi.compiler.codegen import Stage  # loading a model must not load Numba

        places = in_slots("k", self._constants) | in_slots("y", self._states)
        return Stage(substitute(self._changes, places), [state.dims for state in self._states]).address(
            "value"
        )

    def _columns(self, block: Block, nodes: Sequence[Node], places: Sequence[Node]) -> np.ndarray:
        """As (draw, every group of every place)."""
        count, parts = draws_in(block), []
        for node, values, place in zip(nodes, evaluate(nodes, block.__getitem__), places, strict=True):
            flat = filled(values, node.dims, place.dims).reshape(-1, size_of(place.dims))
            parts.append(np.broadcast_to(flat, (count, flat.shape[1])))
        return np.concatenate([np.zeros((count, 0)), *parts], axis=1)

    def shares(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The share infected in the end, of everyone and by strata. It is NaN if the epidemic cannot be solved."""
        from bayes_epi.thresholds.to_the_end import run_to_the_end

        states = self._columns(block, self._start, self._states)
        constants = self._columns(block, self._constants, self._constants)
        sizes = self._columns(block, [self._sizes], [self._infected])
        r0 = np.broadcast_to(self._analysis.outset.r0(block.__getitem__), len(states))
        spreads = np.ones(len(states), bool) if self._ending.timing else ~(r0 <= 1)
        carriers, at_risk = [
            sum(size_of(self._analysis.system.states[name].dims) for name in names)
            for names in (self._transmitting, self._at_risk)
        ]
        has_ended = ~spreads
        states[spreads], has_ended[spreads] = run_to_the_end(
            self._address,
            states[spreads],
            constants[spreads],
            carriers,
            at_risk,
            _TRACE * sizes[spreads].sum(axis=1),
        )
        infected = states[:, -sizes.shape[1] :]
        with np.errstate(all="ignore"):
            everyone = infected.sum(axis=1) / sizes.sum(axis=1)
            is_known = has_ended | ((everyone < _NEXT_TO_NOBODY) & (r0 < 1 + _NEXT_TO_NOBODY))
            by_strata = np.where(is_known[:, None], infected / sizes, np.nan)
        shape = [dimension.size for dimension in self._strata]
        return np.where(is_known, np.minimum(everyone, 1), np.nan), by_strata.reshape(-1, *shape)
