"""The flags that write a forecast for a hub."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from bayes_epi.cli.data_options import split_pairs
from bayes_epi.cli.flags import Texts, given, option, repeatable, with_bundle

_PANEL = "Forecast hubs"


@dataclass(frozen=True)
class HubOptions:
    hubverse: Annotated[bool, option("Also write forecast_hubverse.csv.", "--hubverse", panel=_PANEL)] = False
    hub: Annotated[
        Path | None, option("Write it as this hub asks, and check it.", metavar="TASKS.JSON", panel=_PANEL)
    ] = None
    task: Annotated[
        Texts, repeatable("A task column, like location=DE.", "--task", "COLUMN=TEXT", _PANEL)
    ] = None
    target: Annotated[
        Texts, repeatable("Export a stream under the hub's name.", "--target", "STREAM=NAME", _PANEL)
    ] = None
    samples: Annotated[
        int | None, option("Sample paths to add. By default, as many as the hub takes.", panel=_PANEL)
    ] = None
    total: Annotated[
        str | None, option("For a batch, export the total as this location.", metavar="NAME", panel=_PANEL)
    ] = None

    def keywords(self) -> dict[str, Any] | None:
        """Those of `to_hubverse`, or None if no file is asked for. What can be checked before a forecast, is."""
        from bayes_epi.forecasting.hub_rules import read_hub

        if self.hub:
            read_hub(self.hub)
        tasks = dict(split_pairs(self.task or (), "--task", "COLUMN=TEXT", "location=DE"))
        targets = dict(split_pairs(self.target or (), "--target", "STREAM=NAME", '"cases=inc case"'))
        keywords = given(
            tasks=tasks or None, targets=targets or None, hub=self.hub, samples=self.samples, total=self.total
        )
        return keywords if keywords or self.hubverse else None


with_hub_options = with_bundle("for_hub", HubOptions)
