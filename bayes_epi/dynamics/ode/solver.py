"""The simulator of differential equations, which also gives the exact derivatives of its predictions."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayes_epi.compiler.codegen import Mode
from bayes_epi.dynamics.layout import SOLVED, STATUS, STEPS, TAPE_FULL
from bayes_epi.dynamics.needed import Solved, everything
from bayes_epi.dynamics.ode import events, kernels
from bayes_epi.dynamics.ode.integrator import integrator_address, step_address
from bayes_epi.dynamics.ode.step import record_size
from bayes_epi.dynamics.simulator import Simulator
from bayes_epi.dynamics.stages import stages
from bayes_epi.dynamics.timeline import Rows, Timeline
from bayes_epi.formulas.expression import symbols_in
from bayes_epi.formulas.switches import count_outcomes
from bayes_epi.model import Model
from bayes_epi.model.switches import held_rates

# The relative error allowed in one step.
TOLERANCE = 1e-5
# The most events in one day. Derivatives keep a record of each, and are asked for many thousands of times.
_MAX_EVENTS, _MAX_EVENTS_WITH_DERIVATIVES = 100_000, 1000


class Solver(Simulator):
    """`free` names the inputs that `predict`, `gradient` and `jacobian` take as one vector.

    If `solved` leaves anything out, a solution has only its rows' predictions to offer.
    """

    def __init__(
        self,
        model: Model,
        timeline: Timeline,
        rows: Sequence[Rows] = (),
        free: Sequence[str] = (),
        tolerance: float = TOLERANCE,
        max_step: float = 1.0,
        solved: Solved | None = None,
    ) -> None:
        solved = solved or everything(model.equations)
        _, switches = held_rates(model.equations)
        (n, n_flows), n_switches = solved.sizes, count_outcomes(switches)
        width = n + n_flows
        record = record_size(n, width, n_switches)
        scratch = width + record + events.room_size(width, n_switches)
        super().__init__(model, timeline, rows, scratch, stages(model.equations, free, solved), solved)
        plan, self.tolerance, self.max_step = self.plan, tolerance, max_step
        self.free = plan.packing.select(free)
        slots = plan.packing.positions(free)
        plan["n_free"], plan["free_slots"] = len(slots), plan.keep(slots)
        plan["usual_steps"], plan["record_size"] = 4 * (timeline.days + 1) + 64, record
        plan["tolerance"], plan["max_step"] = tolerance, max_step
        plan["predict"] = kernels.compiled(kernels.predict).address
        plan["n_switches"] = n_switches
        self._link("value")
        if switches:
            plan["step"] = step_address(plan.stages["rates"])
            plan["levels_read_state"] = bool(symbols_in((switch.level for switch in switches), "state"))
            plan["max_events_a_day"] = _MAX_EVENTS_WITH_DERIVATIVES if free else _MAX_EVENTS
            plan["switches_value"] = plan.stages["switches"].address("value")
            for function in (events.begin_day, events.find_event, events.cross):
                plan[function.__name__] = kernels.compiled(function).address

    def __reduce__(self) -> tuple[Any, ...]:
        free = list(self.free.variables)
        return Solver, (self.model, self.timeline, self.rows, free, self.tolerance, self.max_step)

    def _link(self, mode: Mode) -> None:
        """Compile or load the model's functions for one kind of derivative, the first time it is needed."""
        if not self.plan[f"rates_{mode}"]:
            self.plan.link(mode)
            self.plan[f"rates_{mode}"] = integrator_address(
                self.plan.stages["rates"], mode, self.plan["n_switches"] > 0
            )
            if mode != "value" and "level" in self.plan.stages:
                self.plan[f"level_{mode}"] = self.plan.stages["level"].address(mode)

    @cached_property
    def address(self) -> int:
        """Where compiled code finds this problem, ready for gradients. It is valid while this object lives."""
        self._link("reverse")
        self.plan["pull_back"] = kernels.compiled(kernels.pull_back).address
        return self.plan.record.ctypes.data

    def predict(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows' expected values and then their noise, NaN after a failure; and the workspace for derivatives."""
        return predict_at(self.plan.record, free)

    def gradient(self, work: np.ndarray, by_prediction: np.ndarray) -> np.ndarray:
        """The gradient by the free inputs, from that by the predictions that came with `work`."""
        _ = self.address
        return gradient_at(self.plan.record, work, by_prediction)

    def jacobian(self, work: np.ndarray) -> np.ndarray:
        """The exact derivatives of the predictions that came with `work`, with the free inputs last."""
        self._link("forward")
        plan = self.plan
        result, d = np.zeros((plan["n_free"], 1 + plan["n_noise"], plan["n_rows"])), np.empty(plan["tape"])
        if work[STATUS] == SOLVED:
            kernels.compiled(kernels.jacobian).call(*(a.ctypes.data for a in (plan.record, work, d, result)))
        return np.moveaxis(result, 0, -1)


def predict_at(record: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    plan, free = record[0], np.ascontiguousarray(free, float)
    if free.shape != (plan["n_free"],):
        raise ValueError(f"Expected {plan['n_free']} free values, but got an array of shape {free.shape}.")
    predicted, steps = np.empty((1 + plan["n_noise"], plan["n_rows"])), int(plan["usual_steps"])
    while True:
        work = np.empty(plan["tape"] + steps * plan["record_size"])
        pointers = (array.ctypes.data for array in (record, free, predicted, work))
        if kernels.compiled(kernels.predict).call(*pointers, steps) != TAPE_FULL:
            return predicted, work
        steps = int(work[STEPS])


def gradient_at(record: np.ndarray, work: np.ndarray, by_prediction: np.ndarray) -> np.ndarray:
    d, gradient = np.empty(record[0]["tape"]), np.empty(record[0]["n_free"])
    arrays = (record, work, np.ascontiguousarray(by_prediction), d, gradient)
    kernels.compiled(kernels.pull_back).call(*(array.ctypes.data for array in arrays))
    return gradient
