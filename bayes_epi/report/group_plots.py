"""Plots across a model's groups: a number's interval in each, and who meets whom."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from bayes_epi.bands import split_name
from bayes_epi.contacts import Contacts
from bayes_epi.drawing import style
from bayes_epi.drawing.numbers import SHARES
from bayes_epi.forecasting.group_names import base_of, has_group
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.model import Model, Prior
from bayes_epi.plain_text import plot_text
from bayes_epi.report.titles import plain_title

_MOST_TICKS, _MOST_CELLS_WRITTEN = 18, 8


def numbers_by_group(fit: FittedModel) -> dict[str, list[str]]:
    """The rows of the summary that belong to a group, under their variable's name."""
    found: dict[str, list[str]] = {}
    for name in filter(has_group, fit.numbers):
        found.setdefault(base_of(name), []).append(name)
    return found


def prior_of(model: Model, name: str) -> Prior | None:
    """That of a number such as `susceptibility[40+]`."""
    prior = model.priors.get(base_of(name))
    if prior is None or not has_group(name):
        return prior
    labels = model.variables.labels(base_of(name))
    return prior.by_element((len(labels),))[labels.index(name)]


def _name_groups(axis: Axis, labels: list[str]) -> None:
    positions = np.arange(len(labels))[:: -(-len(labels) // _MOST_TICKS)]
    texts = [plot_text(labels[position][:24]) for position in positions]
    is_crowded = axis.axis_name == "x" and sum(len(text) + 2 for text in texts) > 48  # type: ignore[attr-defined]
    axis.set_ticks(positions, texts, fontsize=9, rotation=90 if is_crowded else 0)


def plot_groups(fit: FittedModel, name: str, ax: Axes | None = None) -> Axes:
    """Each group's median with its 50% and 95% intervals, in front of its prior's 95%."""
    ax, rows = style.axes(ax), numbers_by_group(fit)[name]
    x, thickness = np.arange(len(rows)), min(1.0, 24 / len(rows))
    draws = np.stack([fit.numbers[row].ravel() for row in rows], axis=1)
    with np.errstate(invalid="ignore"):
        lowest, low, median, high, highest = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    priors = [prior for row in rows if (prior := prior_of(fit.model, row))]
    if priors and fit.is_sample:
        ends = np.array([prior.quantile(np.array([0.025, 0.975])) for prior in priors]).T
        ax.vlines(x, *ends, color=style.GREY, alpha=0.3, linewidth=9 * thickness, label="prior, 95%")
    if fit.is_sample:
        ax.vlines(x, lowest, highest, color=style.BLUE, linewidth=1.2 * thickness**0.5, label="95%")
        ax.vlines(x, low, high, color=style.BLUE, linewidth=4 * thickness, label="50%")
    what = "median" if fit.is_sample else "best fit"
    ax.plot(x, median, "o", color=style.INK, markersize=4 * thickness**0.5, markeredgewidth=0, label=what)
    _name_groups(ax.xaxis, [", ".join(split_name(row)[1]) for row in rows])
    ax.set_xlim(-0.6, len(rows) - 0.4)
    ax.grid(axis="y", color=style.GRID)
    bottom, top = ax.dataLim.intervaly
    if name in SHARES:
        ax.set(ylim=(0, 1.02), yticks=np.linspace(0, 1, 6))
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    else:
        if bottom > 0 and top > 50 * bottom:
            ax.set_yscale("log")
        elif bottom >= 0:
            ax.set_ylim(bottom=0)
        style.plain_numbers(ax.yaxis)
    style.label(ax, f"{plain_title(fit.model, name, 36)} by group")
    # The legend gets a strip of its own above the intervals.
    ax.set_ylim(top=ax.transData.inverted().transform(ax.transAxes.transform((0, 1.15)))[1])
    ax.legend(loc="upper right", ncols=4, columnspacing=1, handlelength=1.2, borderaxespad=0)
    return ax


def plot_contacts(contacts: Contacts, name: str, ax: Axes | None = None) -> Axes:
    """The matrix as it is written, with the first group at the top left."""
    ax, matrix, groups = style.axes(ax), contacts.matrix, list(contacts.groups)
    image = ax.imshow(matrix, cmap="Blues", vmin=0, aspect="auto", interpolation="none")
    if len(groups) <= _MOST_CELLS_WRITTEN:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if value > 0.6 * matrix.max() else style.INK
            text = f"{value:.2f}" if value < 10 else f"{value:,.0f}"
            ax.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)
    else:
        ax.figure.colorbar(image, ax=ax).outline.set_visible(False)  # type: ignore[operator]
    for axis in (ax.xaxis, ax.yaxis):
        _name_groups(axis, groups)
    style.label(ax, f"{name}: contacts a day", "with people of this group", "one person of this group")
    return ax
