"""The log density and its gradient: the priors, and each region's solver and streams, all called by address."""

import math
from functools import cache
from typing import Any, NamedTuple

from bayes_epi.compiler.cache import MachineCode, is_yet_to_be_kept, machine_code, source_digest
from bayes_epi.compiler.intrinsics import (
    at,
    call,
    clear,
    floats,
    heap,
    integers,
    kernel,
    record_reader,
    release,
)
from bayes_epi.compiler.terms import run
from bayes_epi.dynamics.layout import SOLVED, STEPS, TAPE_FULL, plan_at
from bayes_epi.inference.density.links import link_at, run_link

# nutpie's convention: (size, point, gradient, log density, address of the data) -> 0, or above 0 to reject.
SIGNATURE = "ipppi"
_REJECT = 3
_VERSION = source_digest(
    "inference/density/kernel.py", "inference/density/links.py", "compiler/terms.py", "dynamics/layout.py"
)


class DensityTable(NamedTuple):
    """What the density reads, apart from the point. `room` is the most that any prior's link needs."""

    lower: int
    upper: int
    packs: int
    n_packs: int
    priors: int
    n_priors: int
    room: int
    prior_weight: float


class PackRecord(NamedTuple):
    """Regions that one solver works on, which has `lanes` numbers in place of each."""

    solver: int
    lanes: int
    parts: int
    n_parts: int


class PartRecord(NamedTuple):
    """One region. `places` has its inputs' positions in the vector, and `firsts` the first row of each stream."""

    places: int
    streams: int
    n_streams: int
    firsts: int


table_at, pack_at, part_at = map(record_reader, (DensityTable, PackRecord, PartRecord))


@kernel
def _constrained(point: float, lower: float, upper: float) -> tuple[float, float]:
    """By PyMC's default transforms, with the slope."""
    if lower > -math.inf and upper < math.inf:
        share, rest = 1 / (1 + math.exp(-point)), 1 / (1 + math.exp(point))
        return lower * rest + upper * share, (upper - lower) * share * rest
    if lower > -math.inf:
        return lower + math.exp(point), math.exp(point)
    if upper < math.inf:
        return upper - math.exp(point), -math.exp(point)
    return point, 1.0


@kernel
def _sum(values: Any, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += values[i]
    return total


@kernel
def _score(part: Any, plan: Any, predicted: Any, d_predicted: Any, lanes: int, room: Any) -> float:
    """One region's log-likelihood and its slopes. Its numbers are `lanes` apart."""
    count, d_own, by_row = plan.n_rows, at(room, plan.n_predicted), at(room, 2 * plan.n_predicted)
    for i in range(plan.n_predicted):
        room[i], d_own[i] = predicted[i * lanes], 0.0
    for index in range(part.n_streams):
        first = integers(part.firsts)[index]
        run(part.streams, index, at(room, first), at(d_own, first), count, at(by_row, first))
    for i in range(plan.n_predicted):
        d_predicted[i * lanes] = d_own[i]
    return _sum(by_row, count)


@kernel
def _log_likelihood(pack: Any, every_value: Any, d_every_value: Any) -> float:
    """Of some regions, with their slopes added to the others'. It is minus infinity if one has no solution."""
    plan, lanes, logp = plan_at(pack.solver, 0), pack.lanes, 0.0
    size, n_predicted = lanes * plan.n_free, lanes * plan.n_predicted
    values = heap(2 * size + 2 * n_predicted + lanes * plan.tape + 2 * plan.n_predicted + plan.n_rows)
    d_values, predicted = at(values, size), at(values, 2 * size)
    d_predicted, d = at(predicted, n_predicted), at(predicted, 2 * n_predicted)
    for lane in range(lanes):
        places = integers(part_at(pack.parts, lane if lane < pack.n_parts else 0).places)
        for i in range(plan.n_free):
            values[i * lanes + lane] = every_value[places[i]]
    work = heap(lanes * (plan.tape + plan.usual_steps * plan.record_size))
    status = call(plan.predict, (pack.solver, values, predicted, work, plan.usual_steps))
    if status == TAPE_FULL:
        steps = int(work[STEPS])
        release(work)
        work = heap(lanes * (plan.tape + steps * plan.record_size))
        status = call(plan.predict, (pack.solver, values, predicted, work, steps))
    if status == SOLVED:
        clear(d_predicted, n_predicted)
        for lane in range(pack.n_parts):
            own = at(predicted, lane), at(d_predicted, lane)
            logp += _score(part_at(pack.parts, lane), plan, own[0], own[1], lanes, at(d, lanes * plan.tape))
        call(plan.pull_back, (pack.solver, work, d_predicted, d, d_values))
        for lane in range(pack.n_parts):
            places = integers(part_at(pack.parts, lane).places)
            for i in range(plan.n_free):
                d_every_value[places[i]] += d_values[i * lanes + lane]
    release(work)
    release(values)
    return logp if status == SOLVED else -math.inf


def _density(size: int, point: Any, gradient: Any, logp: Any, address: int) -> int:
    table = table_at(address, 0)
    values = heap(4 * size + table.room)
    stretch, d_values, log_priors, room = (
        at(values, size),
        at(values, 2 * size),
        at(values, 3 * size),
        at(values, 4 * size),
    )
    for i in range(size):
        values[i], stretch[i] = _constrained(point[i], floats(table.lower)[i], floats(table.upper)[i])
        d_values[i] = gradient[i] = logp[0] = 0.0
    for index in range(table.n_packs):
        if math.isfinite(logp[0]):
            logp[0] += _log_likelihood(pack_at(table.packs, index), values, d_values)
    for index in range(table.n_priors):
        link = link_at(table.priors, index)
        run_link(link, point, room)
        for i in range(link.n_rows):
            log_priors[integers(link.places)[i]] = room[i]
        for i in range(link.n_cells):
            gradient[integers(link.places)[i]] += room[link.n_rows + i]
    logp[0] += table.prior_weight * _sum(log_priors, size)
    for i in range(size):
        gradient[i] = table.prior_weight * gradient[i] + stretch[i] * d_values[i]
    release(values)
    return 0 if math.isfinite(logp[0] + _sum(gradient, size)) else _REJECT


@cache
def compiled_density() -> MachineCode:
    return machine_code(_VERSION, SIGNATURE, lambda: _density)


def _loop(function: int, address: int, size: int, count: int, points: Any, results: Any) -> int:
    """Any function of this signature at many points. Each result is the log density and then the gradient."""
    for i in range(count):
        result = at(results, i * (1 + size))
        if call(function, (size, at(points, i * size), at(result, 1), result, address)):
            clear(result, 1 + size)
            result[0] = -math.inf
    return 0


@cache
def compiled_loop() -> MachineCode:
    return machine_code(_VERSION, "iiiipp", lambda: _loop)


def is_first_use() -> bool:
    return is_yet_to_be_kept(_VERSION, SIGNATURE)
