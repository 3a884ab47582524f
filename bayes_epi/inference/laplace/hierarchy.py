"""Cuts a posterior into the blocks of `blocks.py`, and measures them around its mode."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_epi.compiler.cache import source_digest
from bayes_epi.compiler.terms import formula_term
from bayes_epi.errors import InputError
from bayes_epi.formulas.expression import ONE, Node, apply
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.density.links import Link
from bayes_epi.inference.density.prior_terms import alike, term_of
from bayes_epi.inference.joint import AnyProblem, JointProblem, parts_of
from bayes_epi.inference.laplace.blocks import Block, Blocked, Layer
from bayes_epi.inference.laplace.coordinates import estimated_walks
from bayes_epi.inference.laplace.modes import climb, climb_some, find_modes
from bayes_epi.inference.progress import now_doing

_VERSION = source_digest("inference/laplace/hierarchy.py")
_SHARED = -1
_MOST_ROUNDS, _ENOUGH_GAIN, _STEP = 12, 0.3, 1e-4


def is_hierarchical(problem: AnyProblem) -> bool:
    return isinstance(problem, JointProblem) or any(item.parents for item in problem.free.variables.values())


def _centre_and_spread(family: str, given: Mapping[str, Node]) -> tuple[Node, Node]:
    """Roughly, a prior's mean and sd on the unconstrained scale. They are exact for the three normal families."""
    log, (first, *_, last) = (lambda x: apply("log", x)), 2 * [*given.values()]
    if family == "TruncatedNormal" and len(given) > 2:
        centres, variances = [], []
        for end, sign in (("lower", 1), ("upper", -1)):
            if end in given:
                inside, variance = sign * (given["mu"] - given[end]), given["sigma"] ** 2
                distance = (inside + apply("sqrt", inside**2 + 4 * variance)) / 2
                centres.append(log(distance))
                variances.append(variance / (distance**2 + variance))
        centre = centres[0] - centres[1] if len(centres) == 2 else centres[0]
        return centre, apply("sqrt", sum(variances[1:], variances[0]))
    by_family: dict[str, Callable[[], tuple[Node, Node]]] = {
        **dict.fromkeys(("HalfNormal", "HalfStudentT", "HalfCauchy"), lambda: (log(last), ONE)),
        "Exponential": lambda: (-log(last), ONE),
        "Gamma": lambda: (log(first / last), first**-0.5),
        "InverseGamma": lambda: (log(last / first), first**-0.5),
        "Weibull": lambda: (log(last), 1 / first),
        "Beta": lambda: (log(first / last), apply("sqrt", 1 / first + 1 / last)),
    }
    return by_family[family]() if family in by_family else (given.get("mu", first), last)


def _mean_or_precision(family: str, _: Node, given: Mapping[str, Node], further: list[Node]) -> Node:
    centre, spread = _centre_and_spread(family, given)
    return apply("where", further[0], 1 / spread**2, centre)


def _of_step(columns: list[Node], known: list[Node]) -> Node:
    """A step's mean is 0. The known number is 0 for that, and otherwise its precision at an sd of 1."""
    return known[0] * apply("exp", -2 * columns[1])


@dataclass(frozen=True)
class _Cut:
    """A layer before it is measured: its links, and each block's places with the earlier ones that it follows."""

    links: Sequence[Link]
    blocks: Sequence[tuple[np.ndarray, np.ndarray]]

    def priors_at(self, x: np.ndarray) -> np.ndarray:
        """The means and the precisions, which are 0 for a number without parents."""
        found = np.zeros((2, len(x)))
        for link in self.links:
            found[:, np.split(link.places[0], 2)[0]] = link.values(x).reshape(2, -1)
        return found


class _Hierarchy:
    def __init__(self, density: Density) -> None:
        self.density, free = density, density.problem.free
        # Each number's region, and its column in the finite differences. The regions' own numbers share columns.
        self.owner, pairs = np.full(density.size, _SHARED), dict[int, int]()
        for index, (part, (problem, _)) in enumerate(
            zip(density.parts, parts_of(density.problem), strict=True)
        ):
            shared = problem.model.definition.shared if problem is not density.problem else ()
            self.owner[part.places[[item.name not in shared for item in problem.free.elements]]] = index
            for steps, sd in estimated_walks(problem):
                pairs |= dict.fromkeys(part.places[steps].tolist(), int(part.places[sd]))
        self.steps = np.array(list(pairs.items()), np.int64).reshape(-1, 2)
        self.parents = [[pairs[i]] if i in pairs else free.parents_of(i) for i in range(density.size)]
        self.is_parent = np.isin(np.arange(density.size), [each for own in self.parents for each in own])
        # Such a prior has a long tail towards 0 on the log scale, as a half-normal has.
        low, median, high = density.prior_quantile(np.array([[0.025], [0.5], [0.975]]))
        is_logged = np.isfinite(density.lower) & np.isinf(density.upper)
        self.may_vanish = is_logged & (median - low > 2 * (high - median)) & ~self.is_parent
        self.cuts = self._cut()

    def _cut(self) -> list[_Cut]:
        """Each number goes as late as its children in the same region let it."""
        height = np.zeros(self.density.size, int)
        edges = [(i, p) for i, own in enumerate(self.parents) for p in own if self.owner[p] == self.owner[i]]
        while late := [(child, parent) for child, parent in edges if height[parent] <= height[child]]:
            for child, parent in late:
                height[parent] = height[child] + 1
        cuts, is_shared = [], self.owner == _SHARED
        for side in (is_shared, ~is_shared):
            for level in np.unique(height[side])[::-1]:
                blocks = []
                for owner in np.unique(self.owner[side & (height == level)]):
                    own = self.owner == owner
                    earlier = (own & (height > level)) | (is_shared & ~own)
                    blocks.append((np.flatnonzero(own & (height == level)), np.flatnonzero(earlier)))
                cuts.append(_Cut(self._links(np.flatnonzero(side & (height == level))), blocks))
        return cuts

    def _links(self, places: np.ndarray) -> list[Link]:
        free, links = self.density.problem.free, []
        for priors, columns in alike(free, (i for i in places if free.elements[i].parents)):
            which = np.repeat([0.0, 1.0], len(priors))
            term = term_of(2 * priors, _VERSION, _mean_or_precision, [which])
            links.append(Link.of(term, np.tile(columns, 2)))
        if len(steps := self.steps[np.isin(self.steps[:, 0], places)]):
            known = np.outer([0, 1], self.density.prior_sd[steps[:, 0]] ** -2.0).ravel()
            links.append(Link.of(formula_term(("step", _VERSION), _of_step, 2, [known]), np.tile(steps.T, 2)))
        return links

    def around(self, point: np.ndarray) -> Blocked:
        """The coordinates in which this point is 0. Each layer is measured with the later ones integrated out."""
        shape = Blocked(self.density, self.steps)
        x = shape.centred(point)
        scales = self.density.prior_sd.copy()
        scales[self.steps[:, 0]] *= np.exp(x[self.steps[:, 1]])
        for cut in reversed(self.cuts):
            layer = self._measured(shape, cut, x, scales)
            shape = Blocked(self.density, self.steps, [layer, *shape.layers])
            x[np.concatenate([block.places for block in layer.blocks])] = 0
        return shape

    def _measured(self, shape: Blocked, cut: _Cut, x: np.ndarray, scales: np.ndarray) -> Layer:
        def slopes_without_priors(at: np.ndarray) -> np.ndarray:
            (logp, slopes), (means, precisions) = shape(at), cut.priors_at(at)
            return slopes - precisions * (means - at) if np.isfinite(logp) else np.full(len(at), np.nan)

        # Regions do not affect each other, so one shift measures a number of each.
        columns = np.full(len(x), -1)
        n_shared = np.sum(self.owner == _SHARED)
        for places, earlier in cut.blocks:
            every = np.r_[earlier, places]
            shared = self.owner[every] == _SHARED
            columns[every[shared]], columns[every[~shared]] = (
                np.arange(shared.sum()),
                n_shared + np.arange(np.sum(~shared)),
            )
        changes = np.zeros((len(x), columns.max() + 1))
        for column in np.unique(columns[columns >= 0]):
            shift = _STEP * scales * (columns == column)
            changes[:, column] = (slopes_without_priors(x + shift) - slopes_without_priors(x - shift)) / (
                2 * _STEP
            )
        changes, (means, precisions), blocks = np.nan_to_num(changes), cut.priors_at(x), []
        for places, earlier in cut.blocks:
            own = scales[places]
            coupling = changes[np.ix_(places, columns[earlier])] / scales[earlier]
            scaled = -changes[np.ix_(places, columns[places])] * own[:, None]
            values, axes = np.linalg.eigh((scaled + scaled.T) / 2)
            # Whatever the data, no number is taken to be many times wider than its prior.
            scaled = (axes * np.abs(values)) @ axes.T + np.diag(0.05 * (precisions[places] == 0))
            unlogged, followed = self.may_vanish[earlier], x[earlier]
            followed[unlogged] = np.exp(followed[unlogged])
            coupling[:, unlogged] /= followed[unlogged]
            offset = -coupling @ followed - precisions[places] * (means[places] - x[places])
            curvature = scaled / np.outer(own, own)
            blocks.append(
                Block(places, earlier, x[places], offset, curvature, coupling, unlogged.astype(np.int64))
            )
        return Layer(cut.links, blocks)

    def start(self, rng: np.random.Generator, starts: int) -> np.ndarray:
        """Each region's best mode alone, and then again with the median of their shared values.

        Parents are held meanwhile, since the density has no top as an sd shrinks to nothing.
        """
        density, is_parent = self.density, self.is_parent
        alone, found = (
            [Density(part.problem) for part in density.parts],
            np.full((len(density.parts), density.size), np.nan),
        )
        for own, part, row in zip(alone, density.parts, found, strict=True):
            row[part.places] = find_modes(own, rng, starts, held=is_parent[part.places])[0].point
        point = np.nanmedian(found, axis=0)
        for own, part in zip(alone, density.parts, strict=True) if len(alone) > 1 else ():
            held = (is_parent | (self.owner == _SHARED))[part.places]
            point[part.places] = climb_some(own, point[part.places], held).point
        if not np.isfinite(density(point)[0]):
            raise InputError(
                "Each group can be fitted alone, but not with the values that the others suggest. "
                "Pool parameters instead of sharing them, or give firmer priors."
            )
        return point


def block_approximation(density: Density, rng: np.random.Generator, starts: int) -> Blocked:
    """Coordinates in which the posterior is nearly a standard normal, around the mode of its parents' marginal."""
    hierarchy = _Hierarchy(density)
    shape, origin = hierarchy.around(hierarchy.start(rng, starts)), np.zeros(density.size)
    now_doing("measuring the curvature at the mode")
    for _ in range(_MOST_ROUNDS):
        top = climb(shape, origin, iterations=25)
        gain, shape = top.logp - shape(origin)[0], hierarchy.around(shape.to_density(top.point))
        if gain < _ENOUGH_GAIN:
            break
    return shape
