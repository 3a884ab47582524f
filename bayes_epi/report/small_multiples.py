"""One figure for all the groups of a quantity, with a small panel for each."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_epi.bands import split_name
from bayes_epi.drawing.numbers import short
from bayes_epi.drawing.pictures import PANEL, figure_picture
from bayes_epi.forecasting.group_names import Strata, base_of, families, has_group
from bayes_epi.plain_text import plot_text
from bayes_epi.report.page import Block, Pictures, Plot
from bayes_epi.report.stream_marks import Percentages

# A page with more would be slow to make and to read.
MOST_ON_A_PAGE = 30
# In inches: the figure's width, a panel's height, and the room around and between the panels.
_WIDTH, _HEIGHT = 10.0, 1.15
_LEFT, _RIGHT, _TOP, _BOTTOM, _ACROSS, _BETWEEN = 0.85, 0.15, 0.75, 0.5, 0.55, 0.35
_LEGEND_COLUMNS, _LEGEND_ROW = 5, 0.22


def _shape(count: int) -> tuple[int, int]:
    rows = math.ceil(count / (3 if count <= 9 else 4 if count <= 16 else 5))
    return rows, math.ceil(count / rows)


def size_for(count: int) -> tuple[float, float]:
    rows = _shape(count)[0]
    return _WIDTH, _TOP + _BOTTOM + rows * (_HEIGHT + _BETWEEN) + 0.3 * (rows < 3) * rows


def draw_small_multiples(
    draw: Callable[[str, Axes], object], names: Sequence[str], figure: Figure
) -> list[Axes]:
    """The panels share their dates, title, unit and legend. Each has its own scale."""
    rows, columns = _shape(len(names))
    grid, panels, legend = figure.add_gridspec(rows, columns), list[Axes](), dict[str, Any]()
    for position, name in enumerate(names):
        ax = figure.add_subplot(grid[divmod(position, columns)], sharex=panels[0] if panels else None)
        draw(name, ax)
        panels.append(ax)
        handles, labels = ax.get_legend_handles_labels()
        # Each group may have a capacity of its own.
        legend |= {
            label.split(": ")[0] if label.startswith("capacity: ") else label: handle
            for handle, label in zip(handles, labels, strict=True)
        }
        unit = ax.get_ylabel().replace(plot_text(name), plot_text(base_of(name)))
        title = ax.get_title("left").partition("[")[0].strip().replace("\n", " ")
        _shrink(ax, ", ".join(split_name(name)[1]) or "total", is_lowest=position + columns >= len(names))
    width, height = figure.get_size_inches()
    top = _TOP + _LEGEND_ROW * ((len(legend) - 1) // _LEGEND_COLUMNS)
    panel_width = (width - _LEFT - _RIGHT - _ACROSS * (columns - 1)) / columns
    panel_height = (height - top - _BOTTOM - _BETWEEN * (rows - 1)) / rows
    margins = {
        "left": _LEFT / width,
        "right": 1 - _RIGHT / width,
        "top": 1 - top / height,
        "bottom": _BOTTOM / height,
    }
    figure.subplots_adjust(**margins, wspace=_ACROSS / panel_width, hspace=_BETWEEN / panel_height)
    figure.suptitle(
        f"{title} by group", x=0.01, y=1 - 0.12 / height, ha="left", fontsize=11, fontweight="bold"
    )
    figure.supylabel(unit, x=0.005, fontsize=10)
    figure.legend(legend.values(), legend, loc="upper right", ncols=_LEGEND_COLUMNS)
    return panels


def _shrink(ax: Axes, title: str, is_lowest: bool) -> None:
    if legend := ax.get_legend():
        legend.remove()
    ax.set_title(plot_text(title), loc="left", fontsize=9, fontweight="bold", pad=3, y=1)
    ax.set(ylabel="", xlabel=ax.get_xlabel() if is_lowest else "")
    ax.tick_params(labelsize=8, labelbottom=is_lowest)
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_locator(ticker.MaxNLocator(3))
        if not isinstance(ax.yaxis.get_major_formatter(), Percentages):
            ax.yaxis.set_major_formatter(_in_thousands if ax.get_ylim()[1] >= 1e4 else lambda y, _: short(y))
    if isinstance(ax.xaxis.get_major_locator(), dates.DateLocator):
        first, last = ax.xaxis.get_data_interval()
        ax.xaxis.set_major_locator(
            ticker.FixedLocator(np.round(first + (last - first) * np.array([0.15, 0.8])).tolist())
        )
        ax.xaxis.set_major_formatter(dates.DateFormatter("%d %b" if last - first < 300 else "%b %Y"))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(3, integer=True))
    for line in ax.lines:
        line.set(markersize=min(line.get_markersize(), 2.5), linewidth=min(line.get_linewidth(), 1.1))


def _in_thousands(value: float, _: float) -> str:
    return f"{value / 1000:.4g}k" if 0 < abs(value) < 1e6 else short(value)


def pictures_by_group(
    plot: Plot,
    result: Any,
    names: Iterable[object],
    strata: Strata,
    alt: str,
    size: tuple[float, float] = PANEL,
) -> list[Block]:
    """As `Pictures.of`, but three or more groups of one quantity share a figure."""
    single, shared = list[str](), list[Block]()
    for base, members in families(names, strata).items():
        groups = [name for name in members if has_group(name)]
        groups = groups if len(groups) > 2 else []
        single += [name for name in members if name not in groups]
        if len(groups) > MOST_ON_A_PAGE:
            shared.append(f"{base}: {MOST_ON_A_PAGE} of its {len(groups)} groups are drawn, evenly spread.")
            groups = [groups[i] for i in np.linspace(0, len(groups) - 1, MOST_ON_A_PAGE).round().astype(int)]
        if groups:
            draw = partial(draw_small_multiples, partial(plot, result), groups)
            shared.append(
                Pictures([figure_picture(draw, alt.format(f"{base} by group"), size_for(len(groups)))])
            )
    return [*([Pictures.of(plot, result, single, alt, size)] if single else []), *shared]
