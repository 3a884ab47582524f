"""The result of a fit, as the checks, forecasts and reports read it. Users hold it as a `Fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_epi.dynamics import Chance, Rows, Timeline
from bayes_epi.errors import Note
from bayes_epi.inference.convergence import ess_and_r_hat
from bayes_epi.inference.joint_trace import with_streams_joined
from bayes_epi.inference.rows import Layout
from bayes_epi.inference.settings import PARTICLE_MCMC
from bayes_epi.inference.trace import flatten
from bayes_epi.model import Model
from bayes_epi.model.variables import element_labels
from bayes_epi.series import Data
from bayes_epi.thresholds.growth import (
    GROWTH,
    LATEST_DOUBLING,
    LATEST_GROWTH,
    doubling_interval,
    doubling_time,
)

# The warnings that make a fit untrusted. The others qualify it.
FAILURES = (
    *("convergence", "solver_error", "gradient_error", "approximation", "poor_fit", "not_checked"),
    *("last_rows_high", "incomplete_end", "running_total", "multimodal", "filter_collapse", "stuck_chains"),
)
SUMMARY_COLUMNS = ("estimate", "lower", "upper", "mean", "sd", "ess_bulk", "r_hat")


def _with_doubling_time(table: pd.DataFrame) -> pd.DataFrame:
    """It comes from the growth rate's own median and interval, since its draws jump from -inf to inf at no growth."""
    if LATEST_GROWTH not in table.index:
        return table
    growth, after = table.loc[LATEST_GROWTH], list(table.index).index(LATEST_GROWTH) + 1
    lower, upper = doubling_interval(growth["lower"], growth["upper"])
    figures = {"estimate": doubling_time(growth["estimate"]), "lower": lower, "upper": upper}
    row = pd.DataFrame(figures, pd.Index([LATEST_DOUBLING], name="name"), table.columns, float)
    return pd.concat([table[:after], row, table[after:]])


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """A fitted model. `trace` is an ArviZ-readable tree, and `posterior` is its main group.

    `model` and `data` are as they were used: only the streams that they share, after cleaning.
    `details` holds the figures of run.json, such as `divergences`, `seconds` and `objective`.
    """

    model: Model
    data: Data
    timeline: Timeline
    trace: xr.DataTree
    method: str
    seed: int
    warnings: tuple[Note, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def posterior(self) -> xr.Dataset:
        """Parameters, R0, the herd-immunity threshold, the final size, and Rt and growth by date."""
        return self.trace["posterior"].to_dataset()

    @property
    def trajectories(self) -> xr.Dataset:
        """Each compartment, and each flow's daily total, by date."""
        return self.trace["trajectories"].to_dataset()

    @property
    def failures(self) -> tuple[Note, ...]:
        """The warnings that are the reason not to trust the fit."""
        return tuple(note for note in self.warnings if note.code in FAILURES)

    @property
    def trusted(self) -> bool:
        return not self.failures

    @property
    def is_sample(self) -> bool:
        """Whether there are draws, and not only an optimum."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"] > 1

    @property
    def stochastic(self) -> bool:
        """Whether whole people move by chance, so that each draw has a hidden path of its own."""
        return self.method == PARTICLE_MCMC

    @property
    def latest_day(self) -> int:
        """The t of `Rt_latest` and of the latest growth: the last day whose infections the reports show."""
        return self.details.get("latest_day", self.timeline.days)

    @cached_property
    def observed(self) -> dict[str, np.ndarray]:
        """The values that were fitted, by stream."""
        return {name: self.trace["observed_data"][name].to_numpy() for name in self.model.streams}

    @cached_property
    def rows(self) -> tuple[Rows, ...]:
        """The days that each of those values covers."""
        layout, rows = Layout(self.model, self.data, self.timeline.start), []
        for name, values in self.observed.items():
            every, _ = layout.rows(name)
            rows.append(every.take(np.arange(len(every))[-len(values) :]))
        return tuple(rows)

    def draws(self, count: int | None = None) -> dict[str, np.ndarray]:
        """Every estimated input with the chains joined, as the solver takes them.

        Args:
            count: The most draws to give, evenly spread. By default, all.

        Returns:
            The draws by name.
        """
        return self._some("inputs", count)

    def hidden_paths(self, count: int | None = None) -> Chance | None:
        """What makes a simulator follow the paths of `draws(count)`, or None for a fit without chance.

        Args:
            count: As for `draws`.

        Returns:
            The request for a simulator. After the data, it goes on by chance.
        """
        if not self.stochastic:
            return None
        return Chance(self.seed, since=self.timeline.days, hidden=self._some("trajectories", count))

    def _some(self, group: str, count: int | None) -> dict[str, np.ndarray]:
        every = flatten({str(name): array.to_numpy() for name, array in self.trace[group].data_vars.items()})
        total = len(next(iter(every.values())))
        chosen = np.linspace(0, total - 1, min(count or total, total)).astype(int)
        return {name: values[chosen] for name, values in every.items()}

    def summary(self) -> pd.DataFrame:
        """One row a number, indexed by name: the median (or optimum) and the equal-tailed 95% interval."""
        return self._summary.copy()

    @cached_property
    def numbers(self) -> dict[str, np.ndarray]:
        """The draws, as (chain, draw), of each row of the summary. A vector has a row for each group."""
        posterior, numbers = self.posterior, dict[str, np.ndarray]()
        for name, array in posterior.data_vars.items():
            if self.model.variables.is_estimate(str(name)):
                groups = [array[dimension].to_numpy() for dimension in array.dims[2:]]
                labels = element_labels(self.model.variables[str(name)].label or str(name), groups)
                columns = array.to_numpy().reshape(*array.shape[:2], -1)
                numbers |= zip(labels, np.moveaxis(columns, -1, 0), strict=True)
        for name, result in self.model.variables.results.items():
            if result.latest and name in posterior:
                day = self.latest_day if result.latest in ("Rt_latest", LATEST_GROWTH) else -1
                latest = posterior[name].isel(date=day).to_numpy()
                columns = np.moveaxis(latest.reshape(*latest.shape[:2], -1), -1, 0)
                pairs = zip(
                    self.model.variables.labels(result.latest, result.dimensions), columns, strict=True
                )
                numbers |= {
                    label: draws for label, draws in pairs if name == "Rt" or not np.isnan(draws).all()
                }
        return numbers

    @cached_property
    def _summary(self) -> pd.DataFrame:
        numbers = self.numbers
        table = pd.DataFrame(np.nan, pd.Index(list(numbers), name="name"), list(SUMMARY_COLUMNS))
        if not numbers:
            return table
        values = np.stack(list(numbers.values()), axis=-1)
        with np.errstate(invalid="ignore"):
            table["estimate"] = np.median(values, axis=(0, 1))
            if self.is_sample:
                table["lower"], table["upper"] = np.quantile(values, [0.025, 0.975], axis=(0, 1))
                table["mean"], table["sd"] = values.mean(axis=(0, 1)), values.std(axis=(0, 1), ddof=1)
        if self.method in ("nuts", PARTICLE_MCMC):
            table["ess_bulk"], table["r_hat"] = ess_and_r_hat(values)
        return _with_doubling_time(table) if GROWTH in self.posterior else table

    def to_arviz(self, joint: bool = False) -> Any:
        """The trace in the installed ArviZ's own type: `InferenceData` before 1.0, and the tree itself since.

        Args:
            joint: Whether to join the rows of all streams into one variable, as `loo` and `compare` need.

        Returns:
            The trace.
        """
        import arviz

        trace = with_streams_joined(self.trace, self.model) if joint else self.trace
        return trace if int(arviz.__version__.split(".")[0]) >= 1 else arviz.from_datatree(trace)

    def __repr__(self) -> str:
        verdict = "trusted" if self.trusted else f"not trusted ({', '.join(n.code for n in self.failures)})"
        return f"<Fit of {self.model.name} to {self.data.source} by {self.method}: {verdict}>"
