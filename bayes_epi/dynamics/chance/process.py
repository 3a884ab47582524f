"""Fills in the records of `layout.py` for a model."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from bayes_epi.compiler.cache import MachineCode, digest, machine_code, source_digest
from bayes_epi.compiler.intrinsics import records
from bayes_epi.dynamics.chance.binomials import binomial_quantiles
from bayes_epi.dynamics.chance.layout import ROOM_HEADER, Passage, Process
from bayes_epi.dynamics.chance.moving import advance
from bayes_epi.dynamics.needed import everything
from bayes_epi.dynamics.plan import Plan
from bayes_epi.dynamics.stages import chance_stages
from bayes_epi.dynamics.timeline import Rows, Timeline
from bayes_epi.errors import InputError
from bayes_epi.formulas.across_groups import position
from bayes_epi.formulas.dimensions import Dimensions, filled, joined, shape_of, size_of
from bayes_epi.formulas.expression import ZERO, Node, evaluate, symbols_in
from bayes_epi.formulas.hoisting import in_slots
from bayes_epi.model import Model
from bayes_epi.model.equations import Equations
from bayes_epi.model.transfers import group_number

# Stands for all the code that a kernel of chance may copy into itself.
VERSION = source_digest(
    "observation/delays.py",
    *(f"dynamics/{name}.py" for name in ("layout", "preparation", "reporting", "chance/*")),
)
# The slices of a day in continuous time, if a rate has noise or depends on t itself.
_SLICES = 16
MAX_PASSAGES = 100_000


def _numbers(node: Node, dims: Dimensions) -> np.ndarray:
    """A formula of positions alone, for every group."""
    (values,) = evaluate([node], lambda _: math.nan)
    return filled(values, node.dims, dims).astype(np.int64).ravel()


def _passages(equations: Equations, width: int) -> np.ndarray:
    places = in_slots("y", [*equations.states.values(), *equations.totals.values()])
    first_of = {node.name: int(slot.name) for node, slot in places.items()}
    noises = equations.flow_noise
    first_factor = dict(
        zip(noises, accumulate((size_of(sd.dims) for sd in noises.values()), initial=1), strict=False)
    )
    columns = []
    for name, flow in equations.flows.items():
        each = flow.passages
        source = each.source + first_of[flow.source] if flow.source else ZERO + width
        target = each.target + first_of[flow.target] if flow.target else ZERO + width
        factor = group_number(noises[name].dims) + first_factor[name] if name in noises else ZERO
        nodes = source, target, group_number(flow.dims) + first_of[name], factor
        columns.append([_numbers(node, each.dims) for node in nodes])
    sources, targets, totals, factors = np.hstack(columns)
    order = np.argsort(sources, kind="stable")
    ends = np.searchsorted(sources[order], sources[order], side="right")
    return records(
        Passage,
        list(zip(sources[order], targets[order], totals[order], order, factors[order], ends, strict=True)),
    )


def _by_group(equations: Equations) -> np.ndarray:
    """The places of the compartments, with those of each group side by side."""
    states = equations.states.values()
    keys = [
        np.concatenate([_numbers(position(d) if d in each.dims else ZERO - 1, each.dims) for each in states])
        for d in joined(*(each.dims for each in states))
    ]
    return np.lexsort([np.arange(sum(size_of(each.dims) for each in states)), *reversed(keys)]).astype(
        np.int64
    )


def _slices(model: Model) -> int:
    if step := model.definition.step:
        return math.ceil(1 / step - 0.05)  # so that 0.33 and 0.143 mean a third and a seventh
    equations = model.equations
    return _SLICES if equations.flow_noise or symbols_in(equations.rates.values(), "time") else 1


def _counts(model: Model) -> tuple[int, int]:
    """The passages, and the noises."""
    equations = model.equations
    n_passages = sum(size_of(flow.passages.dims) for flow in equations.flows.values())
    if n_passages > MAX_PASSAGES:
        raise InputError(
            f"{model.name}: a person can move in {n_passages:,} ways, and with chance the limit is "
            f"{MAX_PASSAGES:,}. Merge groups, or move people between fewer of them."
        )
    return n_passages, sum(size_of(sd.dims) for sd in equations.flow_noise.values())


def columns_by_name(model: Model) -> dict[str, np.ndarray]:
    """The place of each compartment and flow in a day of a trajectory, in the shape of its groups."""
    leaves = model.equations.states | model.equations.totals
    return {
        leaf.name: int(slot.name) + np.arange(size_of(leaf.dims)).reshape(shape_of(leaf.dims))
        for leaf, slot in in_slots("y", list(leaves.values())).items()
    }


def compiled_binomials() -> MachineCode:
    return machine_code(digest("binomials", VERSION), "ipppp", lambda: binomial_quantiles)


def add_process(plan: Plan, model: Model, lanes: int) -> Process:
    """Give a plan of `chance_stages` its process."""
    if model.variables.counts_shares:
        raise InputError(
            f"{model.name}: its compartments add up to 1, so they are shares, and chance moves whole people. "
            "Write the initial values as numbers of people, and divide the infection rate by their total."
        )
    (n_states, n_flows), (n_passages, n_noises) = everything(model.equations).sizes, _counts(model)
    width = n_states + n_flows
    lengths = [ROOM_HEADER, n_passages, n_noises, 1 + n_noises, *[width + 1] * 3]
    process = Process(
        lanes,
        n_states,
        width,
        n_passages,
        n_noises,
        _slices(model),
        model.definition.step is not None,
        plan.keep(_passages(model.equations, width)),
        plan.keep(_by_group(model.equations)),
        plan.stages["rates"].address("value"),
        compiled_binomials().address,
        machine_code(digest("advance", VERSION), "iippppp", lambda: advance).address,
        *(lanes * start for start in accumulate(lengths)),
    )
    plan["process"] = plan.keep(records(Process, [process]))
    return process


def plan_for_particles(
    model: Model, timeline: Timeline, rows: Sequence[Rows], lanes: int
) -> tuple[Plan, Process]:
    """For a kernel that runs blocks of particles itself, as the filter does."""
    plan = Plan(model, timeline, rows, 0, chance_stages(model.equations, lanes))
    plan.link("value")
    return plan, add_process(plan, model, lanes)
