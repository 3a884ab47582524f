"""The forecasts of many regions side by side, with their total."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import pandas as pd
import xarray as xr

from bayes_epi.errors import InputError, Note
from bayes_epi.forecasting.forecast import ForecastPaths, quantile_rows
from bayes_epi.forecasting.group_names import Strata, with_group_columns
from bayes_epi.forecasting.group_sums import rows_of, sums
from bayes_epi.forecasting.hub_rules import HubSource
from bayes_epi.forecasting.hubverse import Place, hubverse_table
from bayes_epi.forecasting.joint_backtest import adds_up
from bayes_epi.forecasting.measured import Scale, measured, scale_of
from bayes_epi.forecasting.nowcast import still_changing
from bayes_epi.forecasting.projection import is_count
from bayes_epi.inference.weeks import weekly_rows
from bayes_epi.keywords import option
from bayes_epi.series.calendar import to_days
from bayes_epi.series.names import listing
from bayes_epi.series.own_total import own_total

# The name of the sum over all regions.
TOTAL = ""


@dataclass(frozen=True, eq=False)
class RegionPaths:
    """What is kept of one region's forecast. `past` has its settled reports, as they are forecast."""

    samples: xr.Dataset
    past: pd.DataFrame
    origin: pd.Timestamp | int
    weekly: bool
    strata: Strata
    scales: Mapping[str, Scale]
    # The streams whose total over regions means something.
    additive: tuple[str, ...]
    warnings: tuple[Note, ...]

    @property
    def settled_counts(self) -> pd.Series:
        """By date, the sum of the streams that add up."""
        return self.past[list(self.additive)].sum(axis=1, min_count=1)

    @classmethod
    def of(cls, forecast: ForecastPaths) -> Self:
        fit, streams = forecast.fit, list(map(str, forecast.samples))
        table = measured(fit.model, weekly_rows(fit.model, fit.data) if forecast.weekly else fit.data)
        past = {}
        for name in streams:
            rows = rows_of(table, name, sums(fit.model, [name]))
            rows.index = fit.timeline.labels(to_days(rows["date"]) - fit.timeline.start)
            rows = rows[~still_changing(fit, name, rows.index.to_numpy())]
            is_spread = is_count(fit.model, name) and not forecast.weekly
            past[name] = rows["value"] / rows["period"] if is_spread else rows["value"]
        return cls(
            forecast.samples,
            pd.DataFrame(past),
            forecast.origin,
            forecast.weekly,
            fit.model.strata,
            {name: scale_of(fit.model, name) for name in streams},
            tuple(name for name in streams if adds_up(fit.model, name)),
            forecast.warnings,
        )


def total_of(
    regions: Mapping[str, RegionPaths], missing: list[str], is_joint: bool
) -> tuple[RegionPaths | None, list[Note]]:
    """Summed path by path. `missing` are the regions that have no forecast."""
    first, *rest = regions.values()
    if first.additive and (whole := own_total({name: each.settled_counts for name, each in regions.items()})):
        message = (
            f'"{whole}" is the sum of the other groups in the data, so its forecast is given as their total.'
        )
        return replace(regions[whole], warnings=()), [Note("total_among_groups", message)]
    streams = [name for name in first.additive if all(name in each.additive for each in rest)]
    unlike = [
        name for name, each in regions.items() if not each.samples["date"].equals(first.samples["date"])
    ]
    if missing or unlike:
        cause = (
            f"{listing(missing, 6)} could not be forecast"
            if missing
            else f"{listing(unlike, 6)} and {next(iter(regions))} are forecast for different dates. "
            f"Fit all with one {option('end')}"
        )
        return None, [Note("no_total", f"There is no total over the groups, since {cause}.")]
    if not streams or not rest:
        return None, []
    # Paths with the same number are added, and a date that any region lacks has no total.
    samples = reduce(lambda total, each: total + each.samples[streams], rest, first.samples[streams])
    past = reduce(lambda total, each: total + each.past[streams], rest, first.past[streams])
    message = (
        "The groups were fitted apart, so the total takes their errors to cancel, and its bands are too narrow if "
        f"they rise and fall together. Fit with {option('joint', True)}."
    )
    notes = [] if is_joint or samples.sizes["draw"] == 1 else [Note("independent_totals", message)]
    return replace(first, samples=samples, past=past, warnings=()), notes


@dataclass(frozen=True, eq=False, repr=False)
class RegionForecasts:
    """`samples` has each group's future reports by `draw` and `date`, and under the empty name their total."""

    model_name: str
    regions: Mapping[str, RegionPaths]
    warnings: tuple[Note, ...]

    @property
    def samples(self) -> dict[str, xr.Dataset]:
        return {name: region.samples for name, region in self.regions.items()}

    def quantiles(self) -> pd.DataFrame:
        """`group`, `date`, `stream`, `quantile` and `value`. The group is empty for the total."""
        parts = {
            name: with_group_columns(quantile_rows(own.samples), own.strata)
            for name, own in self.regions.items()
        }
        return pd.concat(parts, names=["group", None]).reset_index("group").reset_index(drop=True)

    def to_hubverse(
        self,
        tasks: Mapping[str, str] | None = None,
        targets: Mapping[str, str] | None = None,
        *,
        hub: HubSource | None = None,
        samples: int | None = None,
        total: str | None = None,
    ) -> pd.DataFrame:
        """One table for all the groups, in the hubverse model-output format. Their names go in `location`.

        Args:
            tasks: Task columns to add, to replace or, with an empty text, to drop.
            targets: The streams to export, each with the hub's name for it.
            hub: The hub's tasks.json. The table then has its columns and levels, and is checked against it.
            samples: How many sample paths to add. By default none, or with `hub` as many as it takes.
            total: The hub's name for all the groups together, such as "US". Without it, the total is left out.

        Returns:
            The table.
        """
        first = next(iter(self.regions.values()))
        if first.samples.sizes["draw"] == 1:
            raise InputError(
                f"A hub takes quantiles, and least-squares fits have none. Fit with {option('method', 'nuts')}."
            )
        if total and TOTAL not in self.regions:
            cause = next(
                (note.message for note in self.warnings if note.code == "no_total"),
                "These forecasts have no total.",
            )
            raise InputError(f"{option('total', total)}: {cause}")
        if total and total in self.regions:
            raise InputError(
                f'{option("total")}: "{total}" is one of the groups, and would count twice. Fit without its rows.'
            )
        places = [
            Place(name or total, own.origin, own.samples)
            for name, own in self.regions.items()
            if name or total
        ]
        return hubverse_table(places, first.weekly, first.strata, tasks, targets, hub, samples)

    def __repr__(self) -> str:
        return f"<Forecasts by {self.model_name} for {len(self.regions.keys() - {TOTAL})} groups>"
