"""A last day far above all before it is a backlog or the start of a surge, and the data cannot say which.

A sampler would settle on one reading. So each is fitted, and the posterior takes half of its draws from each.
"""

from dataclasses import replace

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.errors import Note
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.settings import Estimate
from bayes_epi.series.names import listing

# A row leaps if it is so many times the highest of the fortnight before it, and at least this many.
_LEAP, _FORTNIGHT, _FEWEST = 3.0, 14, 10
# If the row before it had already risen by this much, the surge has a second witness.
_RISE = 1.5


def _is_lone_leap(values: np.ndarray) -> bool:
    if len(values) < 4:
        return False
    *_, before, last = values
    has_begun = before > _RISE * values[-2 - _FORTNIGHT : -2].max() + 1
    return bool(last >= _FEWEST and last > _LEAP * values[-1 - _FORTNIGHT : -1].max() and not has_begun)


def doubtful_streams(problem: Problem) -> list[str]:
    """The daily streams that allow for outliers, and whose last row leaps."""
    return [
        rows.stream
        for rows in problem.rows
        if split_name(rows.stream)[0] in problem.timeline.unconfirmed
        and _is_lone_leap(problem.observed[rows.stream])
        and rows.last[-1] - rows.last[-2] == 1
    ]


def as_backlog(problem: Problem, streams: list[str]) -> Problem:
    """Without their last rows, and with the same unknowns."""
    kept = {rows.stream: np.arange(len(rows)) < len(rows) - (rows.stream in streams) for rows in problem.rows}
    return replace(
        problem,
        rows=tuple(rows.take(kept[rows.stream]) for rows in problem.rows),
        observed={name: values[kept[name]] for name, values in problem.observed.items()},
    )


def pooled(surge: Estimate, backlog: Estimate, streams: list[str], rng: np.random.Generator) -> Estimate:
    """Each reading's convergence has been judged by itself."""
    chains, draws = next(iter(surge.inputs.values())).shape[:2]
    is_surge = rng.permuted(np.tile(np.arange(draws) % 2 == 0, (chains, 1)), axis=1)

    def mixed(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: np.where(is_surge.reshape(chains, draws, *[1] * (values.ndim - 2)), values, second[name])
            for name, values in first.items()
        }

    message = (
        f"The last row of {listing(streams)} is far above all before it, and no later row can yet say why. Half of the "
        "draws take it for a backlog, and half for the start of a surge. Fit again when the next rows are in."
    )
    warnings = tuple(dict.fromkeys([Note("surge_or_backlog", message), *surge.warnings, *backlog.warnings]))
    inputs, statistics = mixed(surge.inputs, backlog.inputs), mixed(surge.statistics, backlog.statistics)
    return Estimate(inputs, statistics, surge.details, warnings)
