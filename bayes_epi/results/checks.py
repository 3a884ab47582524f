"""Checks of the priors and comparisons, as users hold them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_epi.checks import prior_check
from bayes_epi.checks.method_comparison import BOOTSTRAPS, METHODS, MethodIntervals, compare_methods
from bayes_epi.checks.model_comparison import ModelRanking, compare_fits
from bayes_epi.errors import InputError
from bayes_epi.inference.problem import Problem
from bayes_epi.inference.settings import Settings
from bayes_epi.keywords import option
from bayes_epi.model import Model
from bayes_epi.results.fit import Fit, checked_fit
from bayes_epi.results.saving import Files, SavedWithReport, held_as, returning
from bayes_epi.series import Data

FORMAT = 1
_RECORDS = ("check.json", "comparison.json")
_TABLES = ("priors.csv", "calibration.csv", "ranks.csv", "comparison.csv")


class _Judgement(SavedWithReport):
    """Saved in place of any earlier check or comparison, since they share report.html."""

    def _subjects(self) -> Iterable[Any]:
        """The problems or fits that it judges."""
        return [self.problem]  # type: ignore[attr-defined]

    @property
    def files(self) -> tuple[Path, ...]:  # type: ignore[override]
        return tuple(path for each in self._subjects() for path in (*each.model.files, *each.data.files))

    def _outdated(self, folder: Path) -> Sequence[str]:
        return (*_RECORDS, *_TABLES) if any((folder / name).is_file() for name in _RECORDS) else ()


class PriorCheck(prior_check.PriorSimulation, _Judgement):
    def _contents(self) -> Files:
        from bayes_epi.report.check_reports import check_report, check_verdict

        files = {"priors.csv": self.summary().reset_index(), "report.html": check_report(self)}
        if self.calibration:
            files["calibration.csv"] = self.calibration.summary().reset_index()
            files["ranks.csv"] = self.calibration.ranks
        record = {"model": self.problem.model.name, "seed": self.seed, "passed": check_verdict(self).good}
        return files | {"check.json": {"format": FORMAT, **record, "warnings": self.warnings}}


class MethodComparison(MethodIntervals, _Judgement):
    def _contents(self) -> Files:
        from bayes_epi.report.check_reports import methods_report

        about = {"model": self.problem.model.name, "seed": self.seed, "level": self.level}
        record = {"format": FORMAT, "warnings": self.warnings, **about}
        return {"comparison.csv": self.table, "report.html": methods_report(self), "comparison.json": record}


class ModelComparison(ModelRanking, _Judgement):
    def _subjects(self) -> Iterable[Any]:
        return self.fits.values()

    def _contents(self) -> Files:
        from bayes_epi.report.check_reports import models_report

        about = {"seeds": {name: fit.seed for name, fit in self.fits.items()}, "conclusion": self.conclusion}
        record = {"format": FORMAT, "warnings": self.warnings, **about}
        return {"comparison.csv": self.table, "report.html": models_report(self), "comparison.json": record}


check = returning(PriorCheck, prior_check.check)


def _require_ranking_options(methods: Sequence[str], level: float, bootstrap: int) -> None:
    is_default = {
        "methods": set(methods) == set(METHODS),
        "level": level == 0.95,
        "bootstrap": bootstrap == BOOTSTRAPS,
    }
    for name in (name for name in is_default if not is_default[name]):
        raise InputError(f"{option(name)} is for one model, and several are ranked by LOO. Leave it out.")


def compare(
    models: Model | str | Fit | Sequence[Model | str | Fit],
    data: Data | pd.DataFrame | str | None = None,
    *,
    methods: Sequence[str] = tuple(METHODS),
    level: float = 0.95,
    bootstrap: int = BOOTSTRAPS,
    seed: int | None = None,
    progress: bool = True,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    target_accept: float = Settings.target_accept,
    starts: int | None = None,
    retry: bool = True,
    weights: str | Mapping[str, float] | None = None,
    optimiser: str = Settings.optimiser,
    grid: int | None = None,
) -> MethodComparison | ModelComparison:
    """Set the methods side by side for one model, or rank a list of models by leave-one-out prediction.

    Args:
        models: One model, or a list of several. A `Fit` may stand for a model, and is not sampled again.
        data: `Data`, or anything that `read_data` reads. By default, those of the first fit or of each model.
        methods: For one model. "lsq" and "ml" each give Wald, profile-likelihood and parametric-bootstrap
            intervals, and "laplace" and "nuts" give credible ones.
        level: For one model, the probability of the intervals.
        bootstrap: For one model, the refits of a bootstrap, or 0 for none.
        seed: The same seed gives the same result. One that is not given is drawn, and kept in the result.
        progress: Whether to show progress.
        chains: How many chains to run.
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain.
        target_accept: Nearer 1, NUTS takes shorter and safer steps.
        starts: How many times to start the optimiser.
        retry: Whether to try again, for longer, if the chains do not converge.
        weights: For least squares, how streams are scaled: "none", "mean", "variance", or a weight for each.
        optimiser: For least squares: "trf", "l-bfgs-b", "tnc", "trust-constr" or "grid".
        grid: For the optimiser "grid", the points along each parameter.

    Returns:
        A comparison of the methods or of the models, with `table`, `fits`, `warnings` and `save`.

    >>> table = compare("boarding_school", methods=["ml"], bootstrap=0, seed=1).table
    >>> table.loc[table["name"] == "R0", ["interval", "lower", "upper"]].round(1).to_numpy().tolist()
    [['wald', 2.8, 3.6], ['profile', 2.8, 3.7]]
    """
    settings = Settings.among(locals())
    entries: list[Any] = list(models) if isinstance(models, list | tuple) else [models]
    if not entries:
        raise InputError("There is nothing to compare. Give one model, or a list of several.")
    given = [entry for entry in entries if isinstance(entry, Fit)]
    if data is not None and len(given) == len(entries):
        raise InputError("A fit brings its own data. Leave the data out, or give models instead of fits.")
    if len(entries) > 1:
        _require_ranking_options(methods, level, bootstrap)
    elif given and given[0].stochastic:
        raise InputError(
            "This fit has chance, and the methods that it would be set beside have none. "
            "To compare them without chance, give its model and data instead."
        )
    if len(given) < len(entries) and any(fit.stochastic for fit in given):
        raise InputError(
            "One of these fits has chance, and a model would be fitted without it. Give a fit of each."
        )
    settings.require_used(methods if len(entries) == 1 else ["nuts"])
    data = given[0].data if given and data is None else data
    # Every model is checked against the data before any is sampled.
    problems = [Problem.of(e.model, e.data) if isinstance(e, Fit) else Problem.of(e, data) for e in entries]
    if len(entries) > 1:
        pairs = zip(entries, problems, strict=True)
        fits = [e if isinstance(e, Fit) else checked_fit(problem, "nuts", settings) for e, problem in pairs]
        return held_as(ModelComparison, compare_fits(fits))

    def fit_by(method: str) -> Fit:
        return given[0] if given and given[0].method == method else checked_fit(problems[0], method, settings)

    return held_as(
        MethodComparison, compare_methods(problems[0], fit_by, methods, level, bootstrap, settings)
    )
