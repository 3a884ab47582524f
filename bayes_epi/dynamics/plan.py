"""Fills in the record of `layout.py` for a model on a timeline. Every simulator starts from this plan."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.compiler.codegen import Mode, Stage
from bayes_epi.compiler.intrinsics import records
from bayes_epi.dynamics.layout import FIRST_NOISE, HEADER_SIZE, PLAN, REGIONS, Link, Row, Stream, Term, Walk
from bayes_epi.dynamics.needed import Solved, everything
from bayes_epi.dynamics.signals import knots, known_values, packing_of
from bayes_epi.dynamics.stages import most_noise
from bayes_epi.dynamics.timeline import Rows, Timeline
from bayes_epi.errors import InputError
from bayes_epi.formulas.dimensions import filled, size_of
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.model.scope import CalendarSignal
from bayes_epi.observation.delays import DelayNode, delay_nodes


class Plan:
    """Read and set its fields by name. The simulator gives its `stages`, and the `scratch` room that it wants."""

    def __init__(
        self,
        model: Model,
        timeline: Timeline,
        rows: Sequence[Rows],
        scratch: int,
        stages: dict[str, Stage],
        solved: Solved | None = None,
    ) -> None:
        for name in model.definition.unset_covariates:
            raise InputError(
                f'{model.name}: the covariate "{name}" has no values, since there are no data. '
                f"Give it one with {option('set', {name: 'VALUE'})}, or a series with `drive`."
            )
        self._model, self._equations, self._timeline = model, model.equations, timeline
        self.packing, self.stages = packing_of(model, timeline), stages
        self.record = np.zeros(1, PLAN)
        self._kept: list[np.ndarray] = []
        # The arrays in which regions of one model differ.
        self.numbers = {"fixed_values": self.packing.defaults}
        self["days"], self["n_values"] = timeline.days, self.packing.size
        self["n_states"], self["n_flows"] = (solved or everything(model.equations)).sizes
        self["n_constants"], self["n_daily"] = (self.stages[n].size for n in ("constants", "daily"))
        self._add_streams()
        self._add_rows(rows)
        self._cut_workspace(self._add_signals(), scratch)
        for name, values in self.numbers.items():
            self[name] = values.ctypes.data

    def __getitem__(self, field: str) -> int:
        return self.record[field].item()

    def __setitem__(self, field: str, value: Any) -> None:
        self.record[field] = value

    def keep(self, array: np.ndarray) -> int:
        """The array's address, which stays valid for as long as this plan lives."""
        self._kept.append(np.ascontiguousarray(array))
        return self._kept[-1].ctypes.data

    def structure(self) -> tuple[Any, ...]:
        """All but its `numbers`, its code and its addresses."""
        # A stream's record has addresses, so the arrays there stand for it.
        arrays = (each.tobytes() for each in self._kept if each.ctypes.data != self["streams"])
        are_levels = (stream.observation.flow is None for stream in self._equations.streams.values())
        return *(self[name] for name in REGIONS), *are_levels, *arrays

    def link(self, mode: Mode) -> None:
        """Compile or load the model's functions, other than its rates, for one kind of derivative."""
        for name in ("constants", "daily", "outputs"):
            self[f"{name}_{mode}"] = self.stages[name].address(mode)

    def _add_signals(self) -> int:
        """Returns the number of knots in all walks."""
        signals, slots = self._equations.signals, self.packing.slots
        width = sum(size_of(signal.dims) for signal in signals.values())
        known, first = np.zeros((self._timeline.days + 1, width)), 0
        walks, links, n_knots = [], list[Link](), 0
        for name, signal in signals.items():
            columns = range(first, first := first + size_of(signal.dims))
            if isinstance(signal, CalendarSignal):
                known[:, columns] = known_values(signal, self._timeline).reshape(len(known), -1)
                continue
            layout, symbols = knots(signal, self._timeline), self._equations.input_symbols
            controls = [filled(slots[c], symbols[c].dims, signal.dims).ravel() for c in signal.controls]
            for column, steps, *own in zip(
                columns, slots[name].reshape(len(columns), -1), *controls, strict=True
            ):
                walks.append(Walk(n_knots, len(steps), steps[0], *own))
                links += map(Link, layout.day * width + column, n_knots + layout.knot, layout.weight)
                n_knots += len(steps) + 1
        self["n_signals"], self.numbers["known_signals"] = width, known
        self["n_walks"], self["walks"] = len(walks), self.keep(records(Walk, walks))
        self["n_links"], self["links"] = len(links), self.keep(records(Link, links))
        return n_knots

    def _add_streams(self) -> None:
        streams = list[Stream]()
        for stream in self._equations.streams.values():
            delay, nodes, given = stream.observation.lag, [], np.ones(1)
            if delay and delay.probabilities:
                given = np.array(delay.probabilities)
            elif delay:
                nodes = delay_nodes(delay.distribution, stream.longest_delay)
            addresses = self.keep(records(DelayNode, nodes)), self.keep(given / given.sum())
            first, is_level = len(streams), stream.observation.flow is None
            differs = any(node.dims for node in stream.delay_coefficients)
            for group in range(size_of(stream.dims)):
                streams.append(
                    Stream(is_level, first + group * differs, stream.longest_delay, len(nodes), *addresses)
                )
        self["n_streams"], self["streams"] = len(streams), self.keep(records(Stream, streams))
        self["n_noise"] = most_noise(self._equations)
        self["longest_delay"] = max((stream.longest_delay for stream in streams), default=0)

    def _add_rows(self, parts: Sequence[Rows]) -> None:
        streams, rows, terms = self._equations.streams, list[Row](), list[Term]()
        firsts = dict(
            zip(streams, accumulate((size_of(s.dims) for s in streams.values()), initial=0), strict=False)
        )
        for part in parts:
            if not np.all((part.first >= 0) & (part.first <= part.last) & (part.last <= self["days"])):
                raise ValueError(f"Rows of {part.stream} fall outside the timeline.")
            of_stream, first_stream = (
                self._model.variables.totals.of_stream,
                firsts[split_name(part.stream)[0]],
            )
            (weights, noise_weights), kinds = of_stream(part.stream), self._model.kinds_of(part.stream)
            divisor, edges = sum((of_stream(kind)[0] for kind in kinds), 0 * weights), [len(terms)]
            for own, noise in ((weights, noise_weights), (divisor, 0 * weights)):
                terms += [Term(first_stream + i, own[i], noise[i]) for i in np.flatnonzero(own).tolist()]
                edges.append(len(terms))
            scales = np.ones(len(part)) if part.trials is None else part.trials
            if self._model.likelihood(part.stream).is_share and not kinds:
                scales = scales / (part.last - part.first + 1)
            first, middle, end = edges
            rows += [
                Row(first, middle, end, *each) for each in zip(part.first, part.last, scales, strict=True)
            ]
        self["n_rows"], self["rows"] = len(rows), self.keep(records(Row, rows))
        self["terms"], self["n_predicted"] = (
            self.keep(records(Term, terms)),
            len(rows) * (1 + self["n_noise"]),
        )

    def _cut_workspace(self, n_knots: int, scratch: int) -> None:
        count, n_streams, longest = self["days"] + 1, self["n_streams"], self["longest_delay"]
        lengths = {
            "values": self["n_values"],
            "signals": count * self["n_signals"],
            "trajectory": count * (self["n_states"] + self["n_flows"]),
            "outputs": count * n_streams * (FIRST_NOISE + self["n_noise"]),
            "delayed": count * n_streams,
            "constants": self["n_constants"],
            "daily": count * self["n_daily"],
            "levels": n_knots,
            "trends": n_knots,
            "history": n_streams * (longest + count),
            "weights": n_streams * 3 * (longest + 1),
            "scratch": scratch,
        }
        starts = np.cumsum([HEADER_SIZE, *(lengths[region] for region in REGIONS[:-1])])
        for region, start in zip(REGIONS, starts, strict=True):
            self[region] = start
