"""The compiled entry points. They know no model, so they are compiled once for an installation."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from bayes_epi.compiler.cache import MachineCode, digest, for_lanes, machine_code, source_digest
from bayes_epi.compiler.intrinsics import at, call, clear, integers
from bayes_epi.compiler.lanes import highest, scalars
from bayes_epi.dynamics.layout import BLEW_UP, SOLVED, STATUS, STEPS, TAPE_FULL, plan_at
from bayes_epi.dynamics.ode.events import begin_day, cross, find_event
from bayes_epi.dynamics.preparation import prepare, prepare_forward, prepare_reverse
from bayes_epi.dynamics.reporting import report, report_forward, report_reverse

# Read on import, so that files changed later cannot file this code under their name.
_MODULES = ("layout", "preparation", "reporting", "ode/events", "ode/kernels", "ode/step")
_VERSION = source_digest("observation/delays.py", *(f"dynamics/{name}.py" for name in _MODULES))


def predict(address: int, free: Any, predicted: Any, work: Any, tape_steps: int) -> int:
    """Solve at the free inputs' values. After a failure every prediction is NaN."""
    plan = plan_at(address, 0)
    prepare(plan, free, work)
    status = call(plan.rates_value, (address, work, tape_steps))
    if status == SOLVED:
        report(plan, work, predicted)
        for i in range(plan.n_rows):
            status = status if highest(abs(predicted[i])) < math.inf else BLEW_UP
    if status != SOLVED:
        for i in range(plan.n_predicted):
            predicted[i] = math.nan
    scalars(work)[STATUS] = status
    return TAPE_FULL if status == SOLVED and scalars(work)[STEPS] > tape_steps else status


def pull_back(address: int, work: Any, d_predicted: Any, d: Any, d_free: Any) -> int:
    """The gradient by the free inputs, from the gradient by the predictions. It is zero after a failure."""
    plan = plan_at(address, 0)
    clear(d_free, plan.n_free)
    if scalars(work)[STATUS] == SOLVED:
        clear(d, plan.tape)
        report_reverse(plan, work, d, d_predicted)
        call(plan.rates_reverse, (address, work, d))
        prepare_reverse(plan, work, d, d_free)
    return 0


def jacobian(address: int, work: Any, d: Any, d_predicted: Any) -> int:
    """The predictions' derivatives by each free input in turn."""
    plan = plan_at(address, 0)
    for i in range(plan.n_free):
        clear(d, plan.tape)
        d[plan.values + integers(plan.free_slots)[i]] = 1.0
        prepare_forward(plan, work, d)
        call(plan.rates_forward, (address, work, d))
        report_forward(plan, work, d, at(d_predicted, i * plan.n_predicted))
    return 0


_SIGNATURES: dict[Callable[..., int], str] = {
    **{predict: "ipppi", pull_back: "ipppp", jacobian: "ippp"},
    **{begin_day: "ipip", find_event: "ipppfp", cross: "ipppif"},
}


@cache
def compiled(function: Callable[..., int], has_lanes: bool = False) -> MachineCode:
    return machine_code(
        digest(function.__name__, _VERSION), for_lanes(_SIGNATURES[function], has_lanes), lambda: function
    )
