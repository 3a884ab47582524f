"""The overview of a batch's forecasts: the total, and each group with a link to its own report."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_epi.drawing import style
from bayes_epi.drawing.numbers import amount, chance, day_text, share_text
from bayes_epi.drawing.pictures import picture
from bayes_epi.forecasting.group_names import leading
from bayes_epi.forecasting.intervals import INTERVAL
from bayes_epi.forecasting.regions import TOTAL, RegionForecasts, RegionPaths
from bayes_epi.report.answers import LIKELY, with_interval
from bayes_epi.report.page import Block, Link, Opening, Pictures, Section, Table, render

_PAST_ROWS = {True: 10, False: 56}


def plot_region(region: RegionPaths, stream: str, title: str, ax: Axes | None = None) -> Axes:
    ax, dates = style.axes(ax), region.samples["date"].to_numpy()
    style.fan(ax, dates, region.samples[stream].to_numpy())
    past = region.past[stream].dropna().tail(_PAST_ROWS[region.weekly])
    style.points(ax, past.index, past)
    style.time_axis(ax, dates)
    style.label(ax, title, y=f"{stream}, {'weekly' if region.weekly else 'daily'}")
    ax.set_ylim(bottom=min(0, ax.dataLim.ymin))
    ax.legend(loc="best")
    return ax


def _row(region: RegionPaths, stream: str) -> dict[str, str]:
    show = share_text if region.scales[stream] == "share" else amount
    last, past = region.samples[stream].isel(date=-1).to_numpy(), region.past[stream].dropna()
    median, lower, upper = map(show, np.quantile(last, INTERVAL))
    row = {"last settled report": show(past.iloc[-1]) if len(past) else ""}
    row |= {"forecast for": day_text(region.samples.indexes["date"][-1]), "median": median}
    if len(last) > 1:
        row["95% interval"] = f"{lower} to {upper}"
        row["chance that it is higher"] = chance(np.mean(last > past.iloc[-1])) if len(past) else ""
    return row


def _answer(regions: Mapping[str, RegionPaths], stream: str) -> str:
    own = {name: region for name, region in regions.items() if stream in region.samples}
    last = {name: region.samples[stream].isel(date=-1).to_numpy() for name, region in own.items()}
    past = {name: region.past[stream].dropna() for name, region in own.items() if name != TOTAL}
    higher = np.array([np.mean(last[name] > rows.iloc[-1]) for name, rows in past.items() if len(rows)])
    rising, falling = np.sum(higher >= LIKELY), np.sum(higher <= 1 - LIKELY)
    text = (
        f"At the end of the forecast, {stream} will probably be higher than its last settled report in {rising} of "
        f'{len(higher)} groups, and lower in {falling}. "Probably" means a chance of at least {LIKELY:.0%}.'
    )
    if TOTAL not in own:
        return text
    show = share_text if own[TOTAL].scales[stream] == "share" else amount
    when = f"{'in the week to' if own[TOTAL].weekly else 'on'} {day_text(own[TOTAL].samples.indexes['date'][-1])}"
    return f"In all groups together, expect {stream} at {with_interval(last[TOTAL], show)} {when}. {text}"


def regions_report(result: RegionForecasts, links: Mapping[str, str], assumptions: Sequence[str]) -> str:
    regions, sections = result.regions, []
    streams = dict.fromkeys(name for own in regions.values() for name in leading(own.samples, own.strata))
    for stream in streams:
        rows = [
            {"group": Link(name, links[name]) if name else "All groups"} | _row(own, stream)
            for name, own in regions.items()
            if stream in own.samples
        ]
        blocks: list[Block] = [Table(pd.DataFrame(rows), is_of_regions=True)]
        if TOTAL in regions and stream in regions[TOTAL].samples:
            title = f"{stream} in all groups"
            blocks.insert(0, Pictures([picture(partial(plot_region, regions[TOTAL], stream, title), title)]))
        sections.append(Section(f"Forecast of {stream}", blocks))
    sections.insert(0, Section("Cautions", [note.message for note in result.warnings]))
    about = "Each group links to its own forecast. A total is summed path by path."
    return render(
        f"Forecasts by {result.model_name} for {len(links)} groups",
        about,
        None,
        sections,
        Opening(_answer(regions, next(iter(streams))), assumptions),
    )
