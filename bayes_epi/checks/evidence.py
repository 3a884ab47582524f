"""What several checks need to know of a fit, worked out once, and the way in which they quote it."""

from collections.abc import Container, Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from bayes_epi.bands import split_name
from bayes_epi.dynamics import prior_draws
from bayes_epi.dynamics.simulator import Simulator
from bayes_epi.inference.elements import elements_of
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.quantities import Quantities
from bayes_epi.model import Prior
from bayes_epi.model.variables import Draws

# With fewer draws, chance alone would raise warnings about the posterior's shape.
MIN_DRAWS = 200
_PRIOR_DRAWS = 4000
# What a fit reports above all else, in words.
HEADLINES = {
    "R0": "R0",
    "herd_immunity_threshold": "the herd-immunity threshold",
    "final_size": "the final size",
    "Rt_latest": "the latest Rt",
}
INFECTED = "the number infected so far"
# A reproduction number is as good as known if its sd is under this share of it, or of 1 if it is smaller.
PRECISE = 0.03
# So is a share of the population with an sd under the first, and any other number under the second share of itself.
PRECISE_SHARE, PRECISE_COUNT = 0.01, 0.1


class Evidence:
    """It knows each number of a parameter by its label, such as `susceptibility[40+]`. Only `draws` is by name."""

    def __init__(self, fit: FittedModel) -> None:
        self.fit, self.draws = fit, fit.draws()
        self.quantities = Quantities(fit.model, fit.timeline)
        self.has_r0 = fit.model.variables.has_r0 and "R0" in fit.numbers
        self.has_posterior = len(next(iter(self.draws.values()))) >= MIN_DRAWS
        # A parameter of a stream that has no data is no concern of this fit.
        variables = fit.model.variables
        relevant = variables.inputs_behind_streams(chance=fit.stochastic)
        relevant |= variables.inputs_behind(variables["Rt"].formulas if variables.has_rt else ())
        relevant |= variables.inputs_behind(
            node for result in variables.named_results for node in result.formulas
        )
        names = [name for name in fit.model.priors if name in relevant and name in self.draws]
        self.elements = elements_of(fit.model, names)
        self.priors: dict[str, Prior] = {label: e.prior for label, e in self.elements.items() if e.prior}
        self.assumed = set(self.labels_of(variables.assumed))

    def labels_of(self, names: Container[str]) -> list[str]:
        return [label for label, element in self.elements.items() if element.name in names]

    @cached_property
    def parameters(self) -> list[str]:
        """The estimated parameters, without those that only say how noisy the data or a walk are."""
        nuisances = self.fit.model.variables.nuisances
        return [label for label, element in self.elements.items() if element.name not in nuisances]

    @cached_property
    def scores(self) -> dict[str, np.ndarray]:
        """The draws on the scale on which each one's prior is a standard normal. R0's prior may be implied."""
        scores = {name: prior.normal_score(self.values(name)) for name, prior in self.priors.items()}
        if len(self.implied_r0):
            levels = (np.arange(len(self.implied_r0)) + 0.5) / len(self.implied_r0)
            scores["R0"] = np.interp(self.values("R0"), self.implied_r0, special.ndtri(levels))
        return scores

    @cached_property
    def implied_r0(self) -> np.ndarray:
        """Sorted draws of R0 from the priors; none if it has a prior of its own or does not vary."""
        if not self.has_r0 or "R0" in self.priors:
            return np.zeros(0)
        fit = self.fit
        drawn = prior_draws(fit.model, fit.timeline, _PRIOR_DRAWS, np.random.default_rng(fit.seed))
        r0 = self.quantities("R0", drawn)
        r0 = np.sort(r0[np.isfinite(r0)])
        return r0 if varies(r0) else np.zeros(0)

    @cached_property
    def at_stake(self) -> dict[str, np.ndarray]:
        """The draws of each headline or derived number that is uncertain enough for its cause to matter."""
        numbers = {name: self.fit.numbers[name].ravel() for name in HEADLINES if name in self.fit.numbers}
        found = {}
        for name, values in numbers.items():
            if name in ("R0", "Rt_latest"):
                is_uncertain = values.std() > PRECISE * max(np.median(values), 1)
            else:
                # A final size that does not follow from R0 can be in doubt while R0 is known.
                is_its_own = (
                    name == "final_size" and not self.fit.model.variables.headlines.final_size_follows_r0
                )
                is_uncertain = (is_its_own or "R0" in found) and values.std() > PRECISE_SHARE
            if is_uncertain and varies(values):
                found[name] = values
        for label, draws in self.fit.numbers.items():
            is_named = split_name(label)[0] in self.fit.model.definition.derived
            if is_named and varies(draws) and draws.std() > PRECISE_COUNT * abs(np.median(draws)):
                found[label] = draws.ravel()
        return found

    def infected(self) -> dict[str, np.ndarray]:
        """The same for the number of infections, reported or not, by the end of the data.

        It is NaN for a draw whose trajectories were not kept.
        """
        courses = [self.fit.trajectories[name] for name in self.fit.model.variables.thresholds.infections]
        sums = (each.sum(each.dims[2:]).reindex(draw=self.fit.posterior["draw"]) for each in courses)
        total = np.ravel(sum(each.to_numpy() for each in sums))
        kept = total[~np.isnan(total)]
        return {INFECTED: total} if varies(kept) and kept.std() > PRECISE_COUNT * np.median(kept) else {}

    def values(self, label: str) -> np.ndarray:
        return (
            self.elements[label].of(self.draws) if label in self.elements else self.fit.numbers[label].ravel()
        )

    def in_brief(self, labels: Sequence[str]) -> list[str]:
        """The labels, with one phrase in place of all the groups of a parameter."""
        found = []
        for name, own in by_name(labels).items():
            is_whole = len(own) > 1 and len(own) == len(self.labels_of([name]))
            found += [f"{name} in every group"] if is_whole else own
        return found


def predicted_rows(simulator: Simulator, draws: Draws) -> dict[str, np.ndarray]:
    """As `Solution.predicted`, without ever holding the trajectories of every group in every draw."""
    parts = [solution.predicted() for solution in simulator.run_in_chunks(draws)]
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def by_name(labels: Iterable[str]) -> dict[str, list[str]]:
    """Labels or series under the name of their parameter or observation."""
    found: dict[str, list[str]] = {}
    for label in labels:
        found.setdefault(split_name(label)[0], []).append(label)
    return found


def varies(values: np.ndarray) -> bool:
    return bool(len(values) and np.isfinite(values).all() and np.ptp(values) > 1e-9 * np.abs(values).max())


def listed(words: Sequence[str], most: int = 8) -> str:
    """As in "a, b and c"."""
    shown = list(words) if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
