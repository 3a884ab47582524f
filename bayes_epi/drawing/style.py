"""The one visual style of every plot."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from bayes_epi.drawing.numbers import short
from bayes_epi.errors import require_known
from bayes_epi.plain_text import plot_text

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, "#000000")
INK, GREY, GRID = "#1c2430", "#7b8491", "#e6e9ed"
RT_UNIT, RT_OF_1 = "new infections per infection", "1: neither growing nor shrinking"
_STYLE: Any = {
    "font.size": 10,
    "text.color": INK,
    # Labels have signs such as % and _, which LaTeX would read as its own.
    "text.usetex": False,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "legend.edgecolor": "none",
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes_epi",
}


@contextmanager
def styled(from_defaults: bool = False) -> Iterator[None]:
    """The style, for the block only. Files start `from_defaults`, so that no setting of the user's can break them."""
    with mpl.rc_context():
        if from_defaults:
            mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        yield


def axes(ax: Axes | None, size: tuple[float, float] = (7.0, 3.6)) -> Axes:
    """The axes given, or new ones in a pyplot figure, in the style."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.set_axisbelow(True)
    return ax


def require_plottable(name: str, known: Iterable[object]) -> None:
    require_known(name, known, f'There is no "{name}" to plot')


def label(ax: Axes, title: str = "", x: str = "", y: str = "", is_small: bool = False) -> None:
    lines = "\n".join(map(plot_text, title.split("\n")))
    ax.set_title(lines, loc="left", fontsize=8.5 if is_small else 11, fontweight="bold")
    if x:
        ax.set_xlabel(plot_text(x))
    if y:
        ax.set_ylabel(plot_text(y))


def plain_numbers(axis: Any) -> None:
    """Ticks like 0.05, 1,200 and 2.5M, with no exponent tucked in a corner."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: short(value)))
    axis.set_minor_formatter(ticker.NullFormatter())


def number_axis(ax: Axes, ticks: ticker.Locator) -> None:
    """Plain numbers along the bottom, on a log scale if the ticks are logarithmic."""
    if isinstance(ticks, ticker.LogLocator):
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.xaxis.set_major_locator(ticks)
    plain_numbers(ax.xaxis)


def time_axis(ax: Axes, labels: Any) -> None:
    """Dates or day numbers along the bottom, and plain numbers with a light grid up the side."""
    if np.asarray(labels).dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        locator.intervald[dates.HOURLY] = [24]  # the data have no times of day
        ax.xaxis.set_major_locator(locator)
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
        zero_formats = ["", "%b\n%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        years = ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y"]
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, None, formats, years, zero_formats))
    else:
        ax.set_xlabel("day")
    ax.grid(axis="y", color=GRID)
    ax.margins(x=0.02)
    plain_numbers(ax.yaxis)


def fan(ax: Axes, x: Any, draws: np.ndarray, colour: str = BLUE, name: str = "") -> None:
    """The median of (draw, x) with its 50% and 95% bands, or a plain line for a single draw."""
    if len(draws) == 1:
        ax.plot(x, draws[0], color=colour, label=plot_text(name) or "best fit")
        return
    with np.errstate(invalid="ignore"):
        lowest, low, median, high, highest = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    ax.plot(x, median, color=colour, label=plot_text(name) or "median")
    band(ax, x, low, high, colour, 0.3, None if name else "50%")
    band(ax, x, lowest, highest, colour, 0.15, None if name else "95%")


def band(ax: Axes, x: Any, low: Any, high: Any, colour: str, alpha: float, name: str | None = None) -> None:
    ax.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0, label=name)


def threshold(ax: Axes, height: float, name: str | None = None) -> None:
    """A line that a curve should stay under, such as Rt = 1 or a capacity."""
    ax.axhline(height, color=RED, linewidth=1, linestyle="--", label=name)


def points(ax: Axes, x: Any, y: Any, name: str = "reported", colour: str = INK) -> None:
    size = 4.5 if len(x) < 60 else 3.0 if len(x) < 250 else 2.0
    ax.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, label=plot_text(name))
