"""All the papers at a glance: their claims, their R0 and herd immunity, and the counts of their rows."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayes_epi.drawing import style
from bayes_epi.model import herd_immunity_threshold
from bayes_epi.studies.causes import CAUSES
from bayes_epi.studies.figures import Figure
from bayes_epi.studies.findings import Findings, median_and_ends
from bayes_epi.studies.rows import STATUSES

LEVELS = ("replay", "refit", "posterior")
# Each kind of estimate: its offset within a paper's line, its marker and its colour.
_LOOKS = {
    "published": (-0.27, "D", style.ORANGE),
    "least squares": (-0.09, "s", style.GREY),
    "posterior": (0.09, "o", style.BLUE),
    "with rates that change": (0.27, "o", style.GREEN),
}


def claims_table(studies: Sequence[Findings]) -> pd.DataFrame:
    rows = [{"study": found.study, **asdict(claim)} for found in studies for claim in found.claims.values()]
    return pd.DataFrame(rows, columns=["study", "claim", "verdict", "evidence"])


def counts_by_level(studies: Sequence[Findings], column: str) -> pd.DataFrame:
    """How many replays, refits and posteriors have each "status", or each "cause"."""
    rows = [row for found in studies for row in found.rows]
    table = pd.DataFrame(
        [
            [sum((row.level, getattr(row, column)) == (level, name) for row in rows) for level in LEVELS]
            for name in (STATUSES if column == "status" else CAUSES)
        ],
        pd.Index(STATUSES if column == "status" else CAUSES, name=column),
        [f"{level}s" for level in LEVELS],
    )
    return table[table.any(axis=1)].reset_index()


def r0_table(studies: Sequence[Findings]) -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []
    for found in studies:
        if main := found.main_r0:
            points = {"published": main.published, "least squares": main.least_squares}
            rows += [(main.label, kind, r0, np.nan, np.nan) for kind, r0 in points.items() if r0 is not None]
            fits = {"posterior": main.posterior, "with rates that change": main.with_changing_rates}
            rows += [
                (main.label, kind, *median_and_ends(found.fits[name], "R0"))
                for kind, name in fits.items()
                if name in found.fits
            ]
    return pd.DataFrame(rows, columns=["paper", "estimate by", "R0", "lower", "upper"])


def r0_figure(table: pd.DataFrame) -> Figure:
    caption = (
        "R0 and the herd-immunity threshold, 1 - 1/R0: as published, by our least squares, and as a posterior with "
        "its 95% interval. Two papers also have a posterior in which the rates change with time. Ünal and Demirci "
        "print no R0, so theirs follows from their parameters."
    )
    return Figure(caption, (partial(_draw_r0, table), partial(_draw_herd_immunity, table)), (5.9, 4.2))


def _draw_r0(table: pd.DataFrame, ax: Axes) -> None:
    _draw(table, np.asarray, ax)
    style.number_axis(ax, ticker.LogLocator(subs=(1, 3)))
    ax.axvline(1, color=style.GREY, linewidth=1, linestyle="--")
    style.label(ax, "R0")


def _draw_herd_immunity(table: pd.DataFrame, ax: Axes) -> None:
    _draw(table, lambda r0: 100 * herd_immunity_threshold(r0), ax)
    ax.set_xlim(-3, 103)
    style.label(ax, "Herd-immunity threshold", "% of people")


def _draw(table: pd.DataFrame, convert: Callable[[np.ndarray], np.ndarray], ax: Axes) -> None:
    ax, papers = style.axes(ax), list(dict.fromkeys(table["paper"]))
    for kind, rows in table.groupby("estimate by", sort=False):
        offset, marker, colour = _LOOKS[str(kind)]
        y = rows["paper"].map(papers.index) + offset
        estimate, lower, upper = convert(rows[["R0", "lower", "upper"]].to_numpy(float)).T
        ax.hlines(y, lower, upper, color=colour)
        ax.plot(estimate, y, marker, color=colour, markersize=5, label=kind)
    ax.set_yticks(range(len(papers)), [paper.replace(", ", ",\n") for paper in papers])
    ax.set_yticks(np.arange(len(papers) - 1) + 0.5, minor=True)
    ax.tick_params(axis="y", which="both", length=0)
    ax.grid(axis="y", which="minor", color=style.GRID)
    ax.set_ylim(len(papers) - 0.5, -0.5)
    ax.legend(loc="upper center", bbox_to_anchor=(0.4, -0.14), ncols=2)
