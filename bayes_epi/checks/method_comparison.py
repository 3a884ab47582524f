"""One model by every method: least squares, maximum likelihood, Laplace and NUTS."""

import numbers
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from bayes_epi.bands import split_name
from bayes_epi.checks.evidence import figure, listed
from bayes_epi.errors import InputError, Note, require_known
from bayes_epi.inference.elements import elements_of
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.fitting import settle_errors
from bayes_epi.inference.frequentist.intervals import Interval, Maximum
from bayes_epi.inference.frequentist.log_likelihoods import LikelihoodSurface, SquaresSurface, Surface
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.quantities import Quantities
from bayes_epi.inference.r0_notes import withheld
from bayes_epi.inference.settings import Settings
from bayes_epi.thresholds.headlines import (
    FINAL_ODDS,
    FINAL_SIZE,
    HOST_R0,
    PREVENTABLE_R0,
    REPORTED_R0,
    THRESHOLD,
)
from bayes_epi.thresholds.next_generation import final_size, herd_immunity_threshold

METHODS = {"lsq": "Least squares", "ml": "Maximum likelihood", "laplace": "Laplace", "nuts": "NUTS"}
BOOTSTRAPS, MAX_BOOTSTRAPS = 200, 100_000
_COLUMNS = ["name", "method", "interval", "estimate", "lower", "upper", "lower_open", "upper_open"]
_STARTS = 16
# Where a model has the second result, the first takes its interval from it.
_STAND_INS = {"R0": REPORTED_R0, "final_size": FINAL_ODDS}
_CERTAIN_ODDS = 1e6
_OF_R0 = {THRESHOLD: herd_immunity_threshold, FINAL_SIZE: final_size}
_DISAGREEMENTS = (
    (
        "lsq",
        "ml",
        "Least squares and maximum likelihood differ on R0, as least squares mostly follows the peak",
    ),
    (
        "ml",
        "nuts",
        "Maximum likelihood and NUTS differ on R0, as the priors and the data pull different ways",
    ),
)


@dataclass(frozen=True, eq=False, repr=False)
class MethodIntervals:
    """`table` has a row for each quantity, method and kind of interval. `fits` are the Bayesian ones, by method.

    At an open end the data set no limit, and the number is that of the quantity's own range, such as infinity.
    """

    problem: Problem
    table: pd.DataFrame
    level: float
    fits: dict[str, FittedModel]
    seed: int
    warnings: tuple[Note, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.table["name"]))

    def __repr__(self) -> str:
        return f"<MethodComparison of {self.problem.model.name}: {', '.join(dict.fromkeys(self.table['method']))}>"


def _checked(methods: Sequence[str], level: float, bootstrap: int) -> list[str]:
    methods = [methods] if isinstance(methods, str) else methods
    for method in methods or [""]:
        require_known(method, METHODS, f'unknown method "{method}"')
    if not 0.5 <= level <= 0.999:
        raise InputError(f"level is {level}. Give a share from 0.5 to 0.999, such as 0.95.")
    fewest = int(np.ceil(2 / (1 - level) - 1 - 1e-9))
    if not isinstance(bootstrap, numbers.Integral) or not (
        bootstrap == 0 or fewest <= bootstrap <= MAX_BOOTSTRAPS
    ):
        raise InputError(
            f"bootstrap is {bootstrap!r}. At this level give {fewest:,} to {MAX_BOOTSTRAPS:,} refits, or 0."
        )
    return [method for method in METHODS if method in methods]


def compare_methods(
    problem: Problem,
    fit_by: Callable[[str], FittedModel],
    methods: Sequence[str],
    level: float,
    bootstrap: int,
    settings: Settings,
) -> MethodIntervals:
    """`fit_by` gives the problem's fit by a Bayesian method."""
    methods = _checked(methods, level, bootstrap)
    model, notes, rows, fits = problem.model, [], [], {}
    headlines, following = _headlines(problem)
    names = [*headlines, *(name for name in model.priors if name in problem.priors)]
    derived = [name for name, item in model.variables.results.items() if item.role == "derived"]
    names = list(dict.fromkeys([*names, *(name for name in derived if _inputs_of(problem, name))]))
    names = list(elements_of(model, names))
    frequentist = [method for method in methods if method in ("lsq", "ml")]
    if frequentist and model.variables.walks.keys() & problem.priors.keys():
        message = (
            "A random walk is defined by its prior, so least squares and maximum likelihood are left out. "
        )
        message += "To compare with them, use change_point or dated changes in its place."
        if frequentist == methods:
            raise InputError(f"{model.name}: {message}")
        notes.append(Note("no_frequentist", message))
        frequentist = []
    if frequentist and bootstrap and (censored := [part.stream for part in problem.rows if part.bounds]):
        message = (
            f"There is no bootstrap, as {listed(censored)} has censored rows, and the data do not say by what rule "
            "to censor simulated ones. Use the profile intervals."
        )
        notes.append(Note("no_bootstrap", message))
        bootstrap = 0
    # Maximum likelihood gets the errors that a Bayesian fit would, or its intervals alone would be too narrow.
    settled = settle_errors(problem, settings)[0] if "ml" in frequentist else problem
    for method in frequentist:
        if settings.progress and sys.stderr.isatty():
            print(
                f"{METHODS[method]}: profiles of {len(names)} numbers, and {bootstrap} refits",
                file=sys.stderr,
            )
        surface: Surface = (
            SquaresSurface(problem, settings.weights) if method == "lsq" else LikelihoodSurface(settled)
        )
        for kind, intervals in _frequentist(surface, names, level, bootstrap, settings):
            rows += [(name, method, kind, interval) for name, interval in intervals.items()]
    for method in (method for method in methods if method in ("laplace", "nuts")):
        fit = fits[method] = fit_by(method)
        for name in names:
            ends = np.quantile(_draws_of(fit, name), [0.5, 0.5 - level / 2, 0.5 + level / 2])
            rows.append((name, method, "credible", Interval(*ends.tolist())))
    table = _table(rows, names, following)
    notes += [*_remarks(problem, table), *_of_fits(settled, fits)]
    return MethodIntervals(problem, table, level, fits, settings.seed, tuple(notes))


def _headlines(problem: Problem) -> tuple[list[str], dict[str, list[str]]]:
    """Those that get intervals of their own; and for each, those that rise with it and so take its ends."""
    variables = problem.model.variables
    if not variables.has_r0:
        return [], {}
    known = variables.headlines.results.keys() - withheld(problem.model, problem.timeline, {}).keys()
    following: dict[str, list[str]] = {}
    if THRESHOLD in known:
        following[PREVENTABLE_R0 if PREVENTABLE_R0 in known else "R0"] = [THRESHOLD]
    if FINAL_SIZE in known and variables.headlines.final_size_follows_r0:
        following.setdefault("R0", []).append(FINAL_SIZE)
        known.remove(FINAL_SIZE)
    return [name for name in ("R0", HOST_R0, PREVENTABLE_R0, FINAL_SIZE) if name in known], following


def _draws_of(fit: FittedModel, name: str) -> np.ndarray:
    return (
        fit.numbers[name] if name in fit.numbers else Quantities(fit.model, fit.timeline)(name, fit.draws())
    )


def _inputs_of(problem: Problem, name: str) -> set[str]:
    """The estimated inputs that a quantity is computed from."""
    variables = problem.model.variables
    behind = {name} if name in variables.inputs else variables.inputs_behind(variables[name].formulas)
    return (behind & variables.priors.keys()) - variables.walks.keys()


def _frequentist(
    surface: Surface, names: list[str], level: float, bootstrap: int, settings: Settings
) -> Iterator[tuple[str, dict[str, Interval]]]:
    # Least squares does not estimate noise, and neither method can say anything of an input that no stream sees.
    names = [
        name
        for name in names
        if _inputs_of(surface.problem, split_name(name)[0]) <= surface.free.variables.keys()
    ]
    results = surface.problem.model.variables.results
    stand_ins = {name: other for name, other in _STAND_INS.items() if other in results}
    maximum = Maximum(surface, settings.rng("starts"), settings.starts or _STARTS)
    asked = [stand_ins.get(name, name) for name in names]

    def by_name(intervals: dict[str, Interval]) -> dict[str, Interval]:
        found = {name: intervals[other] for name, other in zip(names, asked, strict=True)}
        odds = found.pop("final_size", None)
        # At 0 or 1 the final size has no slope, which would make its interval look like a point.
        if odds is not None and 0 < odds.estimate < _CERTAIN_ODDS:
            estimate, lower, upper = (
                1 - 1 / (1 + max(x, 0)) for x in (odds.estimate, odds.lower, odds.upper)
            )
            found["final_size"] = replace(odds, estimate=estimate, lower=lower, upper=upper)
        return found

    profiles = maximum.profiles(asked, level)  # first, as it may move the maximum
    yield "wald", by_name({name: maximum.wald(name, level) for name in asked})
    yield "profile", by_name(profiles)
    if bootstrap:
        yield "bootstrap", by_name(maximum.bootstrap(asked, level, settings.rng("bootstrap"), bootstrap))


def _table(
    rows: list[tuple[str, str, str, Interval]], names: list[str], following: dict[str, list[str]]
) -> pd.DataFrame:
    records = []
    for name in names:
        own = [row for row in rows if row[0] == name]
        if name != PREVENTABLE_R0:
            records += [(*row[:3], *asdict(row[3]).values()) for row in own]
        for other in following.get(name, ()):
            for _, method, kind, found in own:
                estimate, lower, upper = _OF_R0[other]([found.estimate, found.lower, found.upper]).tolist()
                records.append(
                    (other, method, kind, estimate, lower, upper, found.lower_open, found.upper_open)
                )
    return pd.DataFrame(records, columns=_COLUMNS)


def _remarks(problem: Problem, table: pd.DataFrame) -> Iterator[Note]:
    # That there may be no noise beyond Poisson's is an answer, and not a failure to give one.
    noise = problem.priors.keys() - problem.model.variables.inputs_behind_streams(noise=False)
    profiles = table[
        (table["interval"] == "profile") & ~table["name"].isin([*_OF_R0, *elements_of(problem.model, noise)])
    ]
    is_open = profiles["lower_open"] | profiles["upper_open"]
    if is_open.any():
        yield Note(
            "unbounded",
            f"Without priors the data leave {listed(list(dict.fromkeys(profiles['name'][is_open])))} unbounded on at "
            "least one side. A finite Wald or bootstrap interval is then an artefact, and a Bayesian one comes from "
            "the priors. Fix a parameter that is known, or add a stream.",
        )
    if "R0" in table["name"].to_numpy():
        r0 = table[(table["name"] == "R0") & table["interval"].isin(["profile", "credible"])].set_index(
            "method"
        )
        for first, second, finding in _DISAGREEMENTS:
            pair = r0.reindex([first, second])
            other = pair["estimate"].to_numpy()[::-1]
            if ((other < pair["lower"]) | (other > pair["upper"])).all():
                yield Note(
                    "disagreement",
                    f"{finding}: {listed([figure(value) for value in other[::-1]])} each lie outside the other's "
                    "interval. Look at how well each assumption suits the data before quoting either.",
                )


def _of_fits(problem: Problem, fits: dict[str, FittedModel]) -> list[Note]:
    """All warnings of the better Bayesian fit, and from Laplace beside NUTS only that of its own check."""
    if not fits:
        return [*problem.notes, *problem.data.notes]
    *others, best = fits.values()
    failed = [note for fit in others for note in fit.warnings if note.code == "approximation"]
    return [*(replace(note, message=f"Laplace: {note.message}") for note in failed), *best.warnings]
