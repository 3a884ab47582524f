"""The PyMC model's log density and gradient as machine code, over one unconstrained vector.

PyMC is imported only when a family of priors or a likelihood is not in the cache yet.
"""

from functools import cached_property

import numpy as np

from bayes_epi.compiler.cache import MachineCode
from bayes_epi.compiler.intrinsics import records
from bayes_epi.compiler.lanes import LANES
from bayes_epi.compiler.terms import TermRecord
from bayes_epi.cores import in_shares
from bayes_epi.dynamics.ode.side_by_side import SideBySide, in_packs
from bayes_epi.inference.density.kernel import (
    DensityTable,
    PackRecord,
    PartRecord,
    compiled_density,
    compiled_loop,
)
from bayes_epi.inference.density.links import LinkRecord
from bayes_epi.inference.density.prior_terms import prior_links
from bayes_epi.inference.joint import AnyProblem, parts_of
from bayes_epi.inference.problem import Problem
from bayes_epi.model.dependent_priors import constrained, unconstrained
from bayes_epi.observation.stream_terms import stream_term

_WORTH_A_THREAD = 30


class CompiledDensity:
    """A function with nutpie's signature, and the data that it reads."""

    code: MachineCode
    table: np.ndarray
    size: int
    # The density underneath any change of coordinates, which counts the calls from Python.
    density: "Density"

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient: minus infinity and zeros where they do not exist."""
        self.density.evaluations += 1
        space = np.empty(2 * self.size + 1)
        space[: self.size] = point
        start, width = space.ctypes.data, 8 * self.size
        if self.code.call(self.size, start, start + width, start + 2 * width, self.table.ctypes.data):
            return -np.inf, np.zeros(self.size)
        return float(space[-1]), space[self.size : -1]

    def at_each(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for each row, in compiled code on all cores."""
        self.density.evaluations += len(points)
        points, results = np.ascontiguousarray(points, float), np.empty((len(points), 1 + self.size))
        loop, own = compiled_loop().call, (self.code.address, self.table.ctypes.data, self.size)
        in_shares(
            len(points),
            lambda first, count: loop(*own, count, points[first:].ctypes.data, results[first:].ctypes.data),
            _WORTH_A_THREAD,
        )
        return results[:, 0], results[:, 1:]


class _Streams:
    """The terms of one region's streams."""

    def __init__(self, problem: Problem, places: np.ndarray) -> None:
        self.problem, self.places = problem, places
        self._firsts = np.cumsum([0, *map(len, problem.rows)], dtype=np.int64)
        self._records = records(TermRecord, [TermRecord(0, 0, 0, 0)] * len(problem.rows))
        self.observe(np.concatenate(list(problem.observed.values())))
        self.record = PartRecord(
            places.ctypes.data,
            self._records.ctypes.data,
            len(problem.rows),
            self._firsts.ctypes.data,
        )

    def observe(self, values: np.ndarray) -> None:
        problem, self._terms = self.problem, []
        for i, (rows, y) in enumerate(zip(problem.rows, np.split(values, self._firsts[1:]), strict=False)):
            likelihood = problem.model.likelihood(rows.stream)
            bounds = rows.bounds if np.array_equal(y, problem.observed[rows.stream]) else None
            self._terms.append(stream_term(likelihood, y, rows.context(problem.model), bounds))
            self._records[i] = self._terms[-1].record


class _Pack:
    """Regions that are solved together, or one alone."""

    def __init__(self, parts: list[_Streams]) -> None:
        solvers = [part.problem.lean_solver for part in parts]
        self._solver = SideBySide(solvers) if len(parts) > 1 else solvers[0]
        self._parts = records(PartRecord, [part.record for part in parts])
        self.record = PackRecord(
            self._solver.address, LANES if len(parts) > 1 else 1, self._parts.ctypes.data, len(parts)
        )


class Density(CompiledDensity):
    """With `prior_weight` 1 this is the posterior, Jacobian included, and with 0 the likelihood alone."""

    def __init__(self, problem: AnyProblem, prior_weight: float = 1.0) -> None:
        self.problem, self.density, self.evaluations = problem, self, 0
        self.priors = [item.prior for item in problem.free.elements if item.prior]
        self.size = len(self.priors)
        self.lower, self.upper = np.array([prior.support for prior in self.priors]).T.copy()
        self.parts = [
            _Streams(own, problem.free.positions(names.values())) for own, names in parts_of(problem)
        ]
        self._links = prior_links(problem.free)
        self._packs = [
            _Pack([self.parts[i] for i in own])
            for own in in_packs([part.problem.lean_solver for part in self.parts])
        ]
        self._pack_records = records(PackRecord, [pack.record for pack in self._packs])
        self._link_records = records(LinkRecord, [link.record for link in self._links])
        table = DensityTable(
            lower=self.lower.ctypes.data,
            upper=self.upper.ctypes.data,
            packs=self._pack_records.ctypes.data,
            n_packs=len(self._packs),
            priors=self._link_records.ctypes.data,
            n_priors=len(self._links),
            room=max(link.room for link in self._links),
            prior_weight=prior_weight,
        )
        self.table, self.code = records(DensityTable, [table]), compiled_density()

    def observe(self, values: np.ndarray) -> None:
        """Swap in other data for the same rows of a single problem, with the streams joined."""
        (part,) = self.parts
        part.observe(values)

    def constrain(self, points: np.ndarray) -> np.ndarray:
        return constrained(points, self.lower, self.upper)

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        return unconstrained(values, self.lower, self.upper)

    @cached_property
    def prior_sd(self) -> np.ndarray:
        """The spread of each prior in the unconstrained coordinates."""
        return np.diff(self.prior_quantile(np.array([[0.16], [0.84]])), axis=0)[0] / 2

    def prior_quantile(self, q: np.ndarray) -> np.ndarray:
        """The unconstrained point at these quantiles of each prior (the last axis)."""
        q = np.broadcast_to(q, (*np.shape(q)[:-1], self.size))
        return self.unconstrain(
            np.stack([prior.quantile(q[..., i]) for i, prior in enumerate(self.priors)], -1)
        )
