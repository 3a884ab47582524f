"""The simulator interface: draws of a model's inputs in, and a `Solution` out."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayes_epi.compiler.cache import machine_code, source_digest
from bayes_epi.compiler.codegen import Stage
from bayes_epi.compiler.intrinsics import at, call, copy
from bayes_epi.cores import available_cores, in_shares
from bayes_epi.dynamics.layout import FAILED_DAY, plan_at
from bayes_epi.dynamics.needed import Solved
from bayes_epi.dynamics.plan import Plan
from bayes_epi.dynamics.solution import Solution
from bayes_epi.dynamics.timeline import Rows, Timeline
from bayes_epi.errors import require_known
from bayes_epi.model import Model
from bayes_epi.model.variables import Draws, Packing

_CHUNK_BYTES = 50e6
_VERSION = source_digest("dynamics/simulator.py", "dynamics/layout.py")


class Simulator:
    """A subclass says how people move, by setting `plan["predict"]` to its own kernel.

    That kernel calls `prepare`, fills the trajectory and calls `report`, as `ode/kernels.py` does. So changing
    rates, delays, rows of data and everything in a `Solution` work in the same way for every simulator.
    """

    def __init__(
        self,
        model: Model,
        timeline: Timeline,
        rows: Sequence[Rows],
        scratch: int,
        stages: dict[str, Stage],
        solved: Solved | None = None,
    ) -> None:
        self.model, self.timeline, self.rows = model, timeline, tuple(rows)
        self.plan = Plan(model, timeline, rows, scratch, stages, solved)
        self.plan.link("value")

    def run(self, draws: Draws | None = None) -> Solution:
        """Solve for every draw, in compiled code on all cores. Inputs that are not given keep their values."""
        return self._run(*self._packed(draws or {}))

    def run_in_chunks(self, draws: Draws) -> Iterator[Solution]:
        """The same in pieces of bounded memory, for callers that keep only part of each solution."""
        given, values = self._packed(draws)
        size = max(int(_CHUNK_BYTES / 8 / self.plan["outputs"]), available_cores())
        return (self._run(given, values[first : first + size]) for first in range(0, len(values), size))

    def _packed(self, draws: Draws) -> tuple[Packing, np.ndarray]:
        known = self.plan.packing.variables
        for name in draws:
            require_known(name, known, f'{self.model.name}: unknown parameter "{name}"')
        given = self.plan.packing.select(draws)
        return given, given.pack(draws)

    def _run(self, given: Packing, values: np.ndarray) -> Solution:
        """A row of `values` may go on past the inputs, with whatever else the subclass's kernel reads."""
        plan, record, slots = self.plan, self.plan.record.copy(), self.plan.packing.positions(given.variables)
        record["n_free"], record["free_slots"] = len(slots), slots.ctypes.data
        predicted = np.empty((len(values), 1 + plan["n_noise"], plan["n_rows"]))
        results = np.empty((len(values), plan["values"]))
        solve = machine_code(_VERSION, "iiipppp", lambda: _predict_many).call

        def solve_share(first: int, count: int) -> None:
            work = np.empty(plan["tape"])
            pointers = (array[first:].ctypes.data for array in (values, predicted, results))
            solve(record.ctypes.data, count, values.shape[1], *pointers, work.ctypes.data)

        in_shares(len(values), solve_share)
        header, signals, trajectory = np.split(results, [plan["signals"], plan["trajectory"]], axis=1)
        by_day = trajectory.reshape(len(values), plan["days"] + 1, -1)
        last_state = by_day[np.arange(len(values)), header[:, FAILED_DAY].astype(int), : plan["n_states"]]
        regions = (
            predicted,
            header,
            signals.reshape(*by_day.shape[:2], plan["n_signals"]),
            by_day,
            last_state,
        )
        inputs = {
            name: np.broadcast_to(item.value, (len(values), *plan.packing.shape(name)))
            for name, item in plan.packing.variables.items()
        }
        return Solution(self.model, self.timeline, self.rows, inputs | given.unpack(values), *regions)


def _predict_many(
    address: int, draws: int, stride: int, values: Any, predicted: Any, results: Any, work: Any
) -> int:
    """Solve for many draws, keeping the part of the workspace that holds results."""
    plan = plan_at(address, 0)
    for i in range(draws):
        call(plan.predict, (address, at(values, i * stride), at(predicted, i * plan.n_predicted), work, 0))
        copy(at(results, i * plan.values), work, plan.values)
    return 0
