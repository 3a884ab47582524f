"""Plots and pages of sensitivity analyses and sweeps."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from bayes_epi.drawing import style
from bayes_epi.plain_text import plot_text
from bayes_epi.report.page import Pictures, result_page
from bayes_epi.sensitivity_analysis.inputs import AS_FACTOR
from bayes_epi.sensitivity_analysis.one_parameter import SweepCurves
from bayes_epi.sensitivity_analysis.ranking import SensitivityIndices

_MOST_LABELS = 8
_MOST_BARS, _MOST_DAYS = 16, 6
_INDEX_NAMES = {
    "prcc": "partial rank correlation (PRCC)",
    "total": "total Sobol index (share of variance)",
    "first_order": "first-order index (share of variance)",
}


def plot_sensitivity(result: SensitivityIndices, what: str, ax: Axes | None = None) -> Axes:
    """A bar for each of the parameters that move one output most, and each day (at most six, evenly spread)."""
    names = result.ranking(what).index[:_MOST_BARS]
    ax, rows = style.axes(ax), result.table[result.table["output"] == what]
    days = rows["day"].unique()
    days = days[np.linspace(0, len(days) - 1, min(len(days), _MOST_DAYS)).round().astype(int)]
    width = 0.8 / len(days)
    for position, (day, colour) in enumerate(zip(days, style.PALETTE, strict=False)):
        values = rows[rows["day"] == day].set_index("parameter").loc[names, result.index]
        places = np.arange(len(names)) - 0.4 + (position + 0.5) * width
        ax.barh(places, values, width, color=colour, label=f"day {day}")
    ax.set_yticks(range(len(names)), [plot_text(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlim(-1 if result.index == "prcc" else 0, max(1, rows[result.index].max()))
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.grid(axis="x", color=style.GRID)
    style.label(ax, what, x=_INDEX_NAMES[result.index])
    ax.legend(loc="lower right")
    return ax


def plot_sweep(sweep: SweepCurves, what: str, ax: Axes | None = None) -> Axes:
    """One curve for each value, darker for larger ones."""
    style.require_plottable(what, sweep.names)
    ax, time = style.axes(ax), "date" if "date" in sweep.curves else "t"
    groups = sweep.curves.groupby("setting")
    colours = mpl.colormaps["viridis"](np.linspace(0.85, 0, len(groups)))
    labelled = np.linspace(0, len(groups) - 1, _MOST_LABELS).round()
    for position, (value, rows) in enumerate(groups):
        label = f"{value:g}" if position in labelled else None
        ax.plot(rows[time], rows[what], color=colours[position], label=label)
    style.time_axis(ax, sweep.curves[time])
    style.label(ax, f"{what} by {sweep.parameter}")
    if what == "Rt":
        style.threshold(ax, 1)
    ax.legend(title=plot_text(sweep.parameter))
    return ax


def sensitivity_report(result: SensitivityIndices) -> str:
    bars = Pictures.of(plot_sensitivity, result, result.table["output"].unique())
    scaled = [name for name, words in result.ranges.items() if words.endswith(AS_FACTOR)]
    rankings = {output: result.ranking(output).dropna() for output in result.table["output"].unique()[:3]}
    about = "".join(f"{own.index[0]} matters most for {name}. " for name, own in rankings.items() if len(own))
    about += f"This is from {len(result.inputs):,} runs, with seed {result.seed}."
    about += f" Scaled by one factor for all groups: {', '.join(scaled)}." * bool(scaled)
    return result_page("Sensitivity", about, result.notes, bars)


def sweep_report(sweep: SweepCurves) -> str:
    plots = Pictures.of(plot_sweep, sweep, sweep.names)
    return result_page(f"Sweep of {sweep.parameter}", "All else is held, and nothing is refitted.", (), plots)
