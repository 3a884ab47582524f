"""Several regions' problems as one, with a single vector for their own inputs and those that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from bayes_epi.dynamics.ode.solver import TOLERANCE
from bayes_epi.dynamics.signals import packing_of
from bayes_epi.errors import InputError, Note
from bayes_epi.inference.earlier_seasons import with_earlier_seasons
from bayes_epi.inference.elements import vector_labels
from bayes_epi.inference.problem import Problem
from bayes_epi.keywords import option
from bayes_epi.model.dependent_priors import DependentPrior
from bayes_epi.model.pooling import are_alike, spelt_out
from bayes_epi.model.variables import Packing, Variable
from bayes_epi.series.calendar import format_days
from bayes_epi.series.own_total import own_total
from bayes_epi.series.pooled_revisions import pool_revisions

MAX_UNKNOWNS = 20_000


class Part(NamedTuple):
    """One region of a problem, with the name that each of its free inputs has in the whole."""

    problem: Problem
    names: dict[str, str]

    def own(self, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: inputs[key] for name, key in self.names.items() if key in inputs}


@dataclass(frozen=True, eq=False)
class JointProblem:
    """Build one with `JointProblem.of`. It stands in for a `Problem` in NUTS and the Laplace approximation."""

    regions: Mapping[str, Problem]
    tolerance: float = TOLERANCE

    @classmethod
    def of(cls, regions: Mapping[str, Problem]) -> Self:
        """Every region keeps its own start, and runs to the last day that any has data for."""
        timelines = [problem.timeline for problem in regions.values()]
        if len({timeline.dated for timeline in timelines}) > 1:
            raise InputError("Some groups have dates and others day numbers. A joint fit needs one kind.")
        first, last = min(t.start for t in timelines), max(t.start + t.days for t in timelines)
        begins, ends = format_days([first, last], timelines[0].dated)
        models = spelt_out({name: problem.model for name, problem in regions.items()}, (begins, ends))
        joint = cls(
            {
                name: replace(
                    own, model=models[name], timeline=replace(own.timeline, days=last - own.timeline.start)
                )
                for name, own in regions.items()
            }
        )
        if joint.free.size > MAX_UNKNOWNS:
            raise InputError(
                f"The {len(regions):,} groups have {joint.free.size:,} unknowns, and a joint fit takes up to "
                f"{MAX_UNKNOWNS:,}. Fit them in sets with {option('where')}, or apart."
            )
        return joint

    @cached_property
    def parts(self) -> list[Part]:
        """A region's own inputs are named like `R0 in Italy`."""
        return [
            Part(
                own if own.tolerance == self.tolerance else replace(own, tolerance=self.tolerance),
                {
                    name: name if name in own.model.definition.shared else f"{name} in {region}"
                    for name in own.priors
                },
            )
            for region, own in self.regions.items()
        ]

    @cached_property
    def free(self) -> Packing:
        variables, sizes, seen_in = dict[str, Variable](), dict[str, int](), dict[str, str]()
        for region, (problem, names) in zip(self.regions, self.parts, strict=True):
            for name, key in names.items():
                item = _renamed(problem.free.variables[name], names)
                earlier, shape = variables.setdefault(key, item), problem.free.shape(name)
                known = tuple(sizes.setdefault(*pair) for pair in zip(item.dimensions, shape, strict=True))
                if known != shape or not (
                    earlier.prior and item.prior and are_alike(earlier.prior, item.prior)
                ):
                    raise InputError(
                        f'{problem.model.name}: "{name}" is shared, but has the prior {earlier.prior} in '
                        f'"{seen_in[key]}" and {item.prior} in "{region}". Pool it instead, or write a prior that '
                        "does not use a group's own numbers."
                    )
                seen_in.setdefault(key, region)
        return Packing(variables, sizes)

    @property
    def notes(self) -> tuple[Note, ...]:
        notes = []
        if not any(name == key for part in self.parts for name, key in part.names.items()):
            remedy = f"Use {option('pool', 'NAME')} or {option('share', 'NAME')}."
            notes.append(
                Note("nothing_pooled", f"The groups share nothing, so each has its own result. {remedy}")
            )
        if whole := total_among(self.regions):
            message = (
                f'"{whole}" is the sum of the other groups, so their data count twice in what is pooled.'
            )
            notes.append(Note("total_among_groups", f"{message} Leave it out with {option('where')}."))
        return tuple(notes)

    def split(
        self, inputs: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, dict[str, np.ndarray]]:
        """Each region's inputs, as (chain, draw, ...). What its data do not bear on comes from the shared values."""
        size = next(iter(inputs.values())).shape[:2]
        flat = {key: values.reshape(-1, *values.shape[2:]) for key, values in inputs.items()}
        found = {}
        for region, part in zip(self.regions, self.parts, strict=True):
            model, timeline = part.problem.model, part.problem.timeline
            shared = model.definition.shared
            given = {name: flat[name] for name in shared if name in flat} | part.own(flat)
            own = packing_of(model, timeline).draw(size[0] * size[1], rng, given)
            flat |= {name: own[name] for name in shared}
            # The others would only show their priors, which a trace draws for itself.
            kept = {*given, *shared, *(name for name in own if model.variables[name].parents)}
            kept = model.variables.with_parents(kept)
            found[region] = {
                name: own[name].reshape(*size, *own[name].shape[1:]) for name in own if name in kept
            }
        return found


def total_among(regions: Mapping[str, Problem]) -> str | None:
    """The region whose fitted rows are the sum of the others', if there is one."""
    return own_total({name: _by_date(problem) for name, problem in regions.items()})


def _by_date(problem: Problem) -> pd.Series:
    start = problem.timeline.start
    return pd.concat([pd.Series(problem.observed[rows.stream], start + rows.last) for rows in problem.rows])


def learnt_together(regions: Mapping[str, Problem]) -> dict[str, Problem]:
    """The problems made again, with what earlier seasons and past revisions teach taken from all the regions."""
    sources = {name: own.source or (own.model, own.data) for name, own in regions.items()}
    pooled, found = pool_revisions({name: data for name, (_, data) in sources.items()}), {}
    for name, (model, learnt) in with_earlier_seasons(sources).items():
        own, has_versions = regions[name], any(each.versions for each in pooled[name].reported.values())
        if learnt or has_versions:
            again = Problem.of(model, pooled[name])
            codes = {note.code for note in (*learnt, *again.notes)}
            own = replace(
                again, notes=(*learnt, *again.notes, *(n for n in own.notes if n.code not in codes))
            )
        found[name] = replace(own, source=None)
    return found


AnyProblem = Problem | JointProblem
Posed = TypeVar("Posed", Problem, JointProblem)


def parts_of(problem: AnyProblem) -> list[Part]:
    """A single problem is its own only part."""
    if isinstance(problem, JointProblem):
        return problem.parts
    return [Part(problem, {name: name for name in problem.priors})]


def labels_of(problem: AnyProblem) -> list[str]:
    """What messages call each number of the vector."""
    labels = np.empty(problem.free.size, object)
    for part, names in parts_of(problem):
        regions = [names[item.name].removeprefix(item.name) for item in part.free.elements]
        own = zip(vector_labels(part.model, part.free), regions, strict=True)
        labels[problem.free.positions(names.values())] = [label + region for label, region in own]
    return labels.tolist()


def _renamed(item: Variable, names: Mapping[str, str]) -> Variable:
    key, prior = names[item.name], item.prior
    if isinstance(prior, DependentPrior):
        prior = replace(prior, parents=tuple(each._replace(name=names[each.name]) for each in prior.parents))
    # The regions' walks differ in length.
    return replace(
        item, name=key, prior=prior, dimensions=tuple(f"{key}, {each}" for each in item.dimensions)
    )
