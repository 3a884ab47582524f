"""Solves several regions at once, one in each lane of the processor's vector instructions.

They must differ only in their numbers. They then take the same steps, which are short enough for them all.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from bayes_epi.compiler.lanes import LANES
from bayes_epi.dynamics.ode import kernels
from bayes_epi.dynamics.ode.integrator import integrator_address
from bayes_epi.dynamics.ode.solver import Solver

# All the lanes take about twice the time of one region alone, and compiling for them takes seconds.
_FEWEST_IN_A_PACK, _FEWEST_IN_ALL = 3, LANES


def _structure(solver: Solver) -> Hashable | None:
    """What the solvers of a pack have in common, or None for one that must be alone."""
    plan = solver.plan
    if plan["n_switches"] or any(stage.has_loops for stage in plan.stages.values()):
        return None
    code = tuple(stage.key(mode) for stage in plan.stages.values() for mode in ("value", "reverse"))
    return code, plan.structure(), solver.tolerance, solver.max_step


def in_packs(solvers: Sequence[Solver]) -> list[list[int]]:
    """The solvers' positions, in lists that can be solved together."""
    alike = defaultdict[Hashable, list[int]](list)
    for index, solver in enumerate(solvers):
        alike[(len(solvers) >= _FEWEST_IN_ALL and _structure(solver)) or index].append(index)
    packs = [own[first : first + LANES] for own in alike.values() for first in range(0, len(own), LANES)]
    return [
        part for pack in packs for part in ([pack] if len(pack) >= _FEWEST_IN_A_PACK else [[i] for i in pack])
    ]


class SideBySide:
    """A plan like each solver's, whose every number is a vector. Spare lanes repeat the first solver."""

    def __init__(self, solvers: Sequence[Solver]) -> None:
        self._solvers, plan = solvers, solvers[0].plan
        plans = [*(solver.plan for solver in solvers), *[plan] * (LANES - len(solvers))]
        self._record = record = plan.record.copy()
        self._numbers = {name: np.stack([each.numbers[name] for each in plans], -1) for name in plan.numbers}
        for name, values in self._numbers.items():
            record[name] = values.ctypes.data
        for mode in ("value", "reverse"):
            record[f"rates_{mode}"] = integrator_address(plan.stages["rates"], mode, has_lanes=True)
            for name in ("constants", "daily", "outputs"):
                record[f"{name}_{mode}"] = plan.stages[name].address(mode, has_lanes=True)
        for function in (kernels.predict, kernels.pull_back):
            record[function.__name__] = kernels.compiled(function, has_lanes=True).address
        self.address = record.ctypes.data
