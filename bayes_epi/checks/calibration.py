"""Simulation-based calibration: fit data simulated from the priors, and see where the truth falls.

If the simulation and the fit are of the same model and the sampler works, the truth's rank among the
posterior draws is uniform, and 90% intervals hold it 90% of the time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayes_epi.checks.assessment import assess
from bayes_epi.dynamics import Chance, prior_draws, simulator
from bayes_epi.errors import InputError, Note
from bayes_epi.inference.elements import by_label, elements_of
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.fitting import fit_problem
from bayes_epi.inference.lasting_errors.decision import with_errors_as_written
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.quantities import Quantities
from bayes_epi.inference.settings import Settings
from bayes_epi.keywords import option

LEVEL = 0.9
# Ranks run from 0 to this. So few draws of each fit are far enough apart to be independent.
RANKED_DRAWS = 99
BINS = 10
# The chance that a sound model fails, shared among its quantities and their two tests.
FALSE_ALARM = 0.01
MAX_REPLICATES = 10_000
_TRIES = 100


@dataclass(frozen=True)
class Replicate:
    ranks: dict[str, int]
    covered: dict[str, bool]
    # The codes that make its fit untrusted.
    failures: Sequence[str]


def simulate_problem(problem: Problem, rng: np.random.Generator) -> tuple[dict[str, float], Problem]:
    """True values drawn from the priors, and the problem with data simulated from them.

    A draw that cannot be solved has no posterior mass either, so drawing again leaves the ranks uniform.
    """
    model = problem.model
    for _ in range(_TRIES):
        draws = prior_draws(model, problem.timeline, 1, rng)
        if problem.stochastic:
            chance = Chance(int(rng.integers(2**63)))
            solution = simulator(model, problem.timeline, problem.rows, chance=chance).run(draws)
        else:
            solution = problem.solver.run(draws)
        if solution.solved.all():
            break
    observed = {name: values[0] for name, values in solution.checked().draw_reports(rng).items()}
    estimated = {name: draws[name][0] for name in model.priors if name in problem.priors}
    truth = {label: float(value) for label, value in by_label(model, estimated).items()}
    if model.variables.has_r0:
        truth["R0"] = float(Quantities(model, problem.timeline)("R0", draws)[0])
    return truth, problem.with_observed(observed)


def score_fit(truth: dict[str, float], fit: FittedModel) -> Replicate:
    ranks, covered = {}, {}
    inputs, elements = fit.draws(), elements_of(fit.model, fit.model.priors)
    for name, value in truth.items():
        draws = elements[name].of(inputs) if name in elements else fit.numbers[name].ravel()
        if name in elements or np.ptp(draws) > 1e-9 * abs(value):
            ranks[name] = int(np.sum(draws[np.linspace(0, len(draws) - 1, RANKED_DRAWS).astype(int)] < value))
            lower, upper = np.quantile(draws, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2])
            covered[name] = bool(lower <= value <= upper)
    return Replicate(ranks, covered, [note.code for note in fit.failures])


@dataclass(frozen=True, repr=False)
class Calibration:
    """`unfitted` counts the simulated data sets for which no fit could be started."""

    replicates: Sequence[Replicate]
    unfitted: int = 0

    @property
    def ranks(self) -> pd.DataFrame:
        """One row a replicate and one column a quantity."""
        return pd.DataFrame([replicate.ranks for replicate in self.replicates])

    def histogram(self, name: str) -> np.ndarray:
        ranks = self.ranks[name].dropna().to_numpy(int)
        return np.bincount(ranks * BINS // (RANKED_DRAWS + 1), minlength=BINS)

    @property
    def untrusted(self) -> float:
        """The share of the fits that were not trusted. They stay in the ranks."""
        return float(np.mean([bool(replicate.failures) for replicate in self.replicates]))

    def summary(self) -> pd.DataFrame:
        """For each quantity: its 90% intervals' coverage, p-values for that and its ranks, and a verdict."""
        covered, rows = pd.DataFrame([replicate.covered for replicate in self.replicates]), {}
        for name in covered:
            counts, hits = self.histogram(str(name)), int(covered[name].sum())
            total, even = int(counts.sum()), counts.mean()
            tails = special.bdtr(hits, total, LEVEL), special.bdtr(total - hits, total, 1 - LEVEL)
            rows[name] = {
                "coverage": hits / total,
                "coverage_p": min(1.0, 2 * min(tails)),
                "uniform_p": special.chdtrc(BINS - 1, np.sum((counts - even) ** 2) / even),
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
        table["passed"] = table[["coverage_p", "uniform_p"]].min(axis=1) >= FALSE_ALARM / (2 * len(table))
        return table

    @property
    def passed(self) -> bool:
        return bool(self.summary()["passed"].all())

    @property
    def warnings(self) -> tuple[Note, ...]:
        table, count, notes = self.summary(), len(self.replicates), []
        if len(failed := table[~table["passed"]]):
            facts = "; ".join(
                f"{name}: 90% intervals cover {row['coverage']:.0%}, and uniform ranks have p = {row['uniform_p']:.1g}"
                for name, row in failed.head(4).iterrows()
            )
            advice = (
                f"Raise {option('draws')} and {option('target_accept')}, or narrow any absurdly wide priors."
            )
            notes.append(Note("calibration", f"The fits do not recover the truth ({facts}). {advice}"))
        if self.untrusted > 0.1 or self.unfitted:
            codes = pd.Series(
                [code for replicate in self.replicates for code in replicate.failures], dtype=str
            )
            reasons = ", ".join(f"{code} {number}" for code, number in codes.value_counts().items())
            message = (
                f"{self.untrusted:.0%} of {count} fits to simulated data were not trusted ({reasons or 'none'})"
                + (f", and {self.unfitted} more could not be started" if self.unfitted else "")
                + ". Real data may be as hard: plan on more draws or firmer priors."
            )
            notes.append(Note("hard_to_fit", message))
        return tuple(notes)

    def __repr__(self) -> str:
        return f"<Calibration on {len(self.replicates)} replicates: {'passed' if self.passed else 'failed'}>"


def calibrate(
    problem: Problem, count: int, settings: Settings, advance: Callable[[], object] = lambda: None
) -> Calibration:
    """Fit `count` simulated data sets with the problem's rows. `advance` is called after each."""
    # The ranks are uniform only if the model that is fitted is the one that made the data.
    problem = replace(problem, model=with_errors_as_written(problem.model))
    replicates, refusal = [], None
    for index in range(count):
        rng = settings.rng(f"replicate {index}")
        truth, simulated = simulate_problem(problem, rng)
        try:
            fit = fit_problem(
                simulated, "nuts", replace(settings, seed=int(rng.integers(2**31)), progress=False)
            )
            replicates.append(score_fit(truth, assess(fit)))
        except InputError as error:
            refusal = error
        advance()
    if refusal and not replicates:
        raise refusal
    return Calibration(replicates, count - len(replicates))
