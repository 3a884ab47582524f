"""Plots and pages of Cori's Rt and excess deaths. A plot draws on the axes given, or new ones, and returns them."""

from matplotlib.axes import Axes

from bayes_epi.classical.cori import RtWindows
from bayes_epi.classical.excess import ExcessTable
from bayes_epi.drawing import style
from bayes_epi.report.page import Pictures, result_page

EXCESS_PANELS = ("deaths", "excess")


def plot_rt(estimate: RtWindows, what: str = "Rt", ax: Axes | None = None) -> Axes:
    ax, table = style.axes(ax), estimate.table
    ax.plot(table["date"], table["mean"], color=style.BLUE, label="mean")
    style.band(ax, table["date"], table["lower"], table["upper"], style.BLUE, 0.2, "95%")
    # A line needs two points, so an estimate between empty windows would not show.
    alone = table[table["mean"].notna() & table["mean"].shift().isna() & table["mean"].shift(-1).isna()]
    ax.plot(alone["date"], alone["mean"], ".", color=style.BLUE)
    ax.vlines(alone["date"], alone["lower"], alone["upper"], color=style.BLUE, alpha=0.2, linewidth=3)
    if len(empty := table["date"][table["mean"].isna()]):
        ax.plot(empty, [0] * len(empty), "x", color=style.GREY, ms=4, clip_on=False, label="no estimate")
    style.threshold(ax, 1, style.RT_OF_1)
    style.time_axis(ax, table["date"])
    # The first windows of an outbreak can be very high, and would flatten the rest.
    ax.set_ylim(0, max(1.2, min(1.05 * table["upper"].max(), 2 * table["upper"].quantile(0.9))))
    style.label(ax, f"{what} from cases", y=style.RT_UNIT)
    ax.legend(loc="upper right")
    return ax


def plot_excess(excess: ExcessTable, what: str = "excess", ax: Axes | None = None) -> Axes:
    """The "deaths" against their baseline, or the "excess" alone."""
    style.require_plottable(what, EXCESS_PANELS)
    ax, table = style.axes(ax), excess.table
    dates = table["date"].to_numpy()
    spacing = table["date"].diff().median().days if len(table) > 1 else 0
    unit = {1: "per day", 7: "per week"}.get(spacing, "per row")
    if what == "deaths":
        style.points(ax, dates, table["observed"])
        ax.plot(
            dates, table["expected"], color=style.ORANGE, linewidth=1, label="expected from earlier years"
        )
        ax.set_ylim(bottom=0)
    else:
        style.points(ax, dates, table["excess"], "reported less expected", style.GREY)
        ax.plot(dates, table["smoothed"], color=style.BLUE, label="trailing mean")
        ax.axhline(0, color=style.INK, linewidth=0.8)
    style.time_axis(ax, dates)
    style.label(ax, "Deaths from all causes" if what == "deaths" else "Excess deaths", y=f"deaths {unit}")
    ax.legend(loc="best")
    return ax


def rt_report(estimate: RtWindows) -> str:
    plots = Pictures.of(plot_rt, estimate, ["Rt"])
    last = estimate.table.iloc[-1]
    way = "growing" if last["lower"] > 1 else "shrinking" if last["upper"] < 1 else ""
    # The interval holds both readings of an undecided change only if there is an estimate from before it.
    undecided = estimate.undecided
    is_clear = way and (undecided is None or undecided.estimate_before(estimate.table) is not None)
    direction = (
        f"The epidemic is {way}." if is_clear else "The cases cannot tell whether the epidemic is growing."
    )
    return result_page("Rt from cases", f"{direction} {estimate.describe()}.", estimate.notes, plots)


def excess_report(excess: ExcessTable) -> str:
    plots = Pictures.of(plot_excess, excess, EXCESS_PANELS)
    return result_page("Excess deaths", excess.describe(), excess.notes, plots)
