"""`fit`: from a model and data to a checked result, which can be saved and opened again."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayes_epi.checks.assessment import assess
from bayes_epi.errors import require_known
from bayes_epi.forecasting.nowcast import Nowcast, nowcast
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.fitting import METHODS, fit_problem
from bayes_epi.inference.problem import Problem, data_for
from bayes_epi.inference.settings import PARTICLE_MCMC, Settings, check_chance_options
from bayes_epi.inference.weeks import weekly_problem
from bayes_epi.model import Model, load_model
from bayes_epi.results import runs
from bayes_epi.results.saving import Destination, held_as
from bayes_epi.series import Data


class Fit(FittedModel):
    """A fitted model, as `fit` and `load_fit` return it. Check `trusted` and `warnings` before quoting a number.

    Args:
        model: The model as it was used, with only the streams that have data.
        data: The data as they were used, after cleaning.
        timeline: The days over which the model was solved.
        trace: An ArviZ-readable tree. `posterior` is its main group.
        method: "nuts", "laplace" or "lsq"; or "particle_mcmc" for a fit with chance.
        seed: The seed that gives this result again.
        warnings: Each has a `code` and a `message`.
        details: The figures of run.json, such as `divergences`, `seconds` and `objective`.
    """

    def save(self, path: Destination, force: bool = False) -> Path:
        """Write the run as a folder, whole or not at all.

        Args:
            path: The folder.
            force: Whether a run that is in it may be replaced.

        Returns:
            The folder.
        """
        return runs.save_run(self, Path(path), force)

    def nowcast(self) -> Nowcast:
        """What the latest rows will be once they are revised. The data must have been read with `as_of`.

        Returns:
            The nowcast, with the quantiles in `table` and `seven_day_sums`. `plot` draws it.
        """
        return nowcast(self)

    def _repr_html_(self) -> str:
        from bayes_epi.report.notebook_views import fit_html

        return fit_html(self)


def load_fit(path: Destination) -> Fit:
    """Open a run that `Fit.save` or `bayes-epi fit` wrote. Nothing in it is unpickled or executed.

    Args:
        path: The run's folder.

    Returns:
        The fit.
    """
    return held_as(Fit, runs.read_run(Path(path)))


def checked_fit(problem: Problem, method: str, settings: Settings) -> Fit:
    return held_as(Fit, assess(fit_problem(problem, method, settings)))


def fit(
    model: Model | str,
    data: Data | pd.DataFrame | str | None = None,
    *,
    method: str = "nuts",
    weekly: bool = False,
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
    stochastic: bool = False,
    particles: int | None = None,
) -> Fit:
    """Fit a model to data. docs/fitting.md says more of each option.

    Args:
        model: A model, the path of a model file or the name of a built-in model.
        data: `Data`, or anything that `read_data` reads. By default, the model's own data set.
        method: "nuts", "laplace" or "lsq" (least squares).
        weekly: Whether to fit whole weeks, of which the last ends with the data.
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
        stochastic: Whether whole people move by chance. The method is then particle MCMC; see docs/chance.md.
        particles: With chance, the particles of the filter. By default it chooses them itself.

    Returns:
        The fit. Check its `trusted` and `warnings` before quoting a number.

    >>> result = fit("boarding_school", seed=1, progress=False)
    >>> result.trusted, round(float(result.summary().loc["R0", "estimate"]), 1)
    (True, 3.2)
    """
    settings = Settings.among(locals())
    require_known(method, METHODS, f'unknown method "{method}"')
    check_chance_options(stochastic, particles, method)
    settings.require_used([PARTICLE_MCMC if stochastic else method])
    model = load_model(model)
    problem = weekly_problem(model, data_for(model, data)) if weekly else Problem.of(model, data)
    return checked_fit(replace(problem, stochastic=True) if stochastic else problem, method, settings)
