"""Forecasts and scenarios, as users hold them. They are saved in their fit's folder, and an ensemble in its own."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_epi.errors import whole_number
from bayes_epi.forecasting import projection
from bayes_epi.forecasting.ensemble import EnsemblePaths, ensemble_paths
from bayes_epi.forecasting.forecast import ForecastPaths, forecast_paths
from bayes_epi.forecasting.outbreaks import can_die_out
from bayes_epi.forecasting.scenario_file import read_scenarios
from bayes_epi.forecasting.scenarios import PATHS, ScenarioPaths, scenario_paths
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.results.fit import Fit, load_fit
from bayes_epi.results.runs import add_to_run, as_tree
from bayes_epi.results.saving import Destination, check_report_destination, held_as, save_folder

FitSource = Fit | str | os.PathLike[str]


class Forecast(ForecastPaths):
    def save(self, run: Destination, hubverse: pd.DataFrame | None = None) -> Path:
        """Add the forecast to its fit's folder and report, in place of any earlier forecast.

        Args:
            run: The fit's folder, or a new one.
            hubverse: A table from `to_hubverse`, to save too.

        Returns:
            The folder.
        """
        return add_to_run(self, Path(run), self._tables(hubverse))

    def _tables(self, hubverse: pd.DataFrame | None) -> dict[str, pd.DataFrame | None]:
        return {
            "forecast.csv": self.quantiles(),
            "forecast_peaks.csv": self.peaks(),
            "forecast_capacity.csv": self.capacities() if self.capacity else None,
            "forecast_chances.csv": self.extinction()
            if can_die_out(self.fit.model, self.stochastic)
            else None,
            "forecast_hubverse.csv": hubverse,
        }

    def _repr_html_(self) -> str:
        from bayes_epi.report.notebook_views import forecast_html

        return forecast_html(self)


class Ensemble(EnsemblePaths, Forecast):
    def save(self, run: Destination, hubverse: pd.DataFrame | None = None, force: bool = False) -> Path:
        """Write the forecast and its report as a folder of their own.

        Args:
            run: The folder. It may not be that of a fit.
            hubverse: A table from `to_hubverse`, to save too.
            force: Whether results that are in it may be replaced.

        Returns:
            The folder.
        """
        from bayes_epi.report.forecast_sections import ensemble_report

        check_report_destination(Path(run), force)
        tables = self._tables(hubverse)
        files = {name: table for name, table in tables.items() if table is not None}
        stale = list(tables.keys() - files.keys())
        return save_folder(
            run, {**files, "forecast.nc": as_tree(self), "report.html": ensemble_report(self)}, force, stale
        )


class Scenarios(ScenarioPaths):
    def save(self, run: Destination) -> Path:
        """Add the scenarios to their fit's folder and report, in place of any earlier ones.

        Args:
            run: The fit's folder, or a new one.

        Returns:
            The folder.
        """
        tables = {
            "scenarios.csv": self.quantiles(),
            "scenarios_summary.csv": self.summary(),
            "scenarios_chances.csv": self.outbreaks()
            if can_die_out(self.fit.model, self.stochastic)
            else None,
        }
        return add_to_run(self, Path(run), tables)


def forecast(
    fit: FitSource | Sequence[FitSource],
    days: int = 28,
    *,
    weekly: bool | None = None,
    capacity: Mapping[str, float] | None = None,
    show: Sequence[str] = (),
    paths: int = projection.PATHS,
    seed: int | None = None,
    stochastic: bool = False,
) -> Forecast:
    """Forecast each fitted stream after the last day of data.

    Args:
        fit: A fit, or the folder of a saved run. A list of several is an ensemble, which pools their paths equally.
        days: How many days ahead.
        weekly: Whether to forecast weeks that end on the last day's weekday. A flow is then totalled path by
            path, and a level is taken on that day. By default, weekly data get weekly forecasts.
        capacity: A limit for any stream, compartment or expression. The forecast gives the chance of passing it.
        show: More compartments, flows or expressions to follow. With strata, here and in `capacity`, `ICU` is
            the total, `ICU[65+]` a group or band, and `ICU[age]` each group.
        paths: How many futures to simulate.
        seed: The same seed gives the same result. By default, the fit's.
        stochastic: Whether whole people move by chance after the data. After a fit with chance, they always do.

    Returns:
        The forecast, with `quantiles()`, `samples`, `curves`, `peaks()`, `capacities()` and `save`.

    >>> import bayes_epi as be
    >>> school = be.fit("boarding_school", seed=1, progress=False)
    >>> be.forecast(school, days=7).quantiles().shape
    (161, 4)
    """

    def of_one(fit: FittedModel, paths: int, weekly: bool | None) -> ForecastPaths:
        return forecast_paths(fit, days, weekly, capacity, show, paths, seed, stochastic)

    fits = [_opened(each) for each in ([fit] if isinstance(fit, Fit | str | os.PathLike) else fit)]
    if len(fits) == 1:
        return held_as(Forecast, of_one(fits[0], paths, weekly))
    return held_as(
        Ensemble,
        ensemble_paths(
            fits, whole_number("paths", paths, projection.FEWEST_PATHS, projection.MAX_CELLS), of_one, weekly
        ),
    )


def _opened(fit: FitSource) -> Fit:
    return fit if isinstance(fit, Fit) else load_fit(fit)


def scenarios(
    fit: FitSource,
    source: str | os.PathLike[str] | Mapping[str, Any],
    days: int | None = None,
    *,
    paths: int = PATHS,
    seed: int | None = None,
    stochastic: bool = False,
) -> Scenarios:
    """Run a fit on past its data under each scenario.

    Args:
        fit: A fit, or the folder of a saved run.
        source: A TOML file of scenarios, or a dictionary like one. docs/scenarios.md describes it.
        days: How many days ahead. By default, the file's.
        paths: How many futures to simulate.
        seed: The same seed gives the same result. By default, the fit's.
        stochastic: Whether whole people move by chance after the data. After a fit with chance, they always do.

    Returns:
        The scenarios, with `summary()`, `quantiles()`, `curves` and `save`.

    >>> import bayes_epi as be
    >>> school = be.fit("boarding_school", seed=1, progress=False)
    >>> closed = {"changes": [{"parameter": "beta", "date": "1978-01-25", "scale": 0.3}]}
    >>> be.scenarios(school, {"scenarios": {"closed": closed}}, days=7)
    <Scenarios of boarding_school: baseline, closed>
    """
    plan, label = read_scenarios(source)
    return held_as(Scenarios, scenario_paths(_opened(fit), plan, label, days, paths, seed, stochastic))
