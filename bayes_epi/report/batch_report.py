"""The overview of many regions: fits ranked by Rt, or backtests by score, each linked to its own report.

`groups` and `summary` are the tables of groups.csv and of the combined summary.csv or scores.csv.
"""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_epi.checks.evidence import listed
from bayes_epi.drawing import style
from bayes_epi.drawing.numbers import chance, readable
from bayes_epi.drawing.pictures import picture
from bayes_epi.forecasting.group_names import has_group
from bayes_epi.model import Model
from bayes_epi.plain_text import plot_text, printable
from bayes_epi.report.answers import LIKELY
from bayes_epi.report.backtest_report import score_table
from bayes_epi.report.page import Block, Card, Cards, Link, Opening, Pictures, Section, Table, Verdict, render
from bayes_epi.report.remarks import fixed_assumptions, model_remarks
from bayes_epi.thresholds.headlines import MEAN_R0

_MOST_PLOTTED, _LONGEST_LABEL = 60, 26
CAUSES = {
    "refused": "bad input",
    "timeout": "timed out",
    "crashed": "crashed",
    "error": "error",
    "pending": "not run yet",
}


def shown_name(group: str) -> str:
    return printable(group).strip() or "(blank)"


def tally(groups: pd.DataFrame) -> str:
    done, trusted = int((groups["status"] == "done").sum()), int(groups["trusted"].sum())
    counts = {"trusted": trusted, "not trusted": done - trusted, "without a result": len(groups) - done}
    parts = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
    return f"{len(groups)} {'group' if len(groups) == 1 else 'groups'}: {parts}"


def overview_text(groups: pd.DataFrame) -> str:
    """The groups as aligned lines, for a terminal."""
    table = groups.drop(columns=["warnings", "message", "folder"]).dropna(axis="columns", how="all")
    table["group"] = table["group"].map(shown_name)
    return table.to_string(index=False, na_rep="", float_format=readable)


def batch_report(
    model: Model, by: str, seed: int, groups: pd.DataFrame, summary: pd.DataFrame, is_joint: bool = False
) -> str:
    done = groups[groups["status"] == "done"]
    sections = [] if done.empty else _fits(done) if "Rt" in groups else _backtests(done, summary)
    if is_joint and not done.empty:
        common = summary[summary["group"] == ""].drop(columns="group")
        if "Rt" in groups:
            sections.append(_shared(common))
        else:
            sections.insert(0, _over_all_groups(common, model))
    if "Rt" in groups and not done.empty:
        sections.append(_about_headlines(model, set(summary["name"])))
    if not groups["trusted"].all():
        sections.append(_troubles(groups[~groups["trusted"]]))
    kind = "fitted" if "Rt" in groups else "backtested"
    how = (
        f"The groups are {kind} together, in one posterior"
        if is_joint
        else f"Each group is {kind} on its own"
    )
    opening = _opening_of_fits(done, model) if "Rt" in groups else _opening_of_backtests(summary)
    return render(f"{model.name} by {by}", f"{how}. Seed {seed}.", _verdict(groups), sections, opening)


def _opening_of_fits(done: pd.DataFrame, model: Model) -> Opening:
    rated = done[np.isfinite(done["Rt"].astype(float))]
    trusted = rated[rated["trusted"]].sort_values("Rt", kind="stable")
    if trusted.empty:
        return Opening()
    lowest, highest = (
        f"{readable(row.Rt)} in {shown_name(row.group)}" for row in trusted.iloc[[0, -1]].itertuples()
    )
    spread = f"Rt runs from {lowest} to {highest}." if len(trusted) > 1 else f"Rt is {highest}."
    assumed = fixed_assumptions(model, with_values=False)
    if trusted["probability_growing"].isna().all():
        above = (trusted["Rt"] > 1).sum()
        return Opening(
            f"By the best fits, the epidemic is growing in {above} of {len(trusted)} groups. {spread}",
            assumed,
        )
    counts = {name: int(chosen.sum()) for name, chosen in _directions(trusted).items()}
    text = (
        f"The epidemic is growing in {counts['growing']} of the {len(trusted)} groups with a trusted fit, "
        f"and shrinking in {counts['shrinking']}."
    )
    unclear = f" In {counts['unclear']} the data cannot tell." if counts["unclear"] else ""
    return Opening(f"{text}{unclear} {spread}", [_counts(rated), *assumed])


def _opening_of_backtests(scores: pd.DataFrame) -> Opening:
    if scores.empty:
        return Opening()
    own = scores.query("forecaster == 'model' and horizon == 'all' and group != ''")
    own = own[~own["stream"].map(has_group)] if not own["stream"].map(has_group).all() else own
    wins = [
        f"in {(rows['relative_wis'] < 1).sum()} of {len(rows)} groups for {name}"
        for name, rows in own.groupby("stream")
    ]
    held = np.average(own["coverage_95"], weights=own["n"])
    return Opening(
        f"The model beat a baseline that expects no change {listed(wins[:4])}. "
        f"Its 95% bands held {held:.0%} of the outcomes."
    )


def _shared(common: pd.DataFrame) -> Section:
    text = (
        "A name that ends in _mean is the value in a typical group, and one in _sd says how much the groups differ. "
        "A group with few data is drawn towards the others."
    )
    table = common[["name", "estimate", "lower", "upper"]].rename(columns={"lower": "2.5%", "upper": "97.5%"})
    return Section("What the groups share", [text, Table(table)] if len(table) else [])


def _over_all_groups(scores: pd.DataFrame, model: Model) -> Section:
    text = "Every group's forecasts count once, so on the natural scale the largest groups weigh most."
    overall = scores[scores["horizon"] == "all"].drop(columns="horizon")
    return Section("Over all groups", [text, Table(score_table(overall, model.strata))])


def _verdict(groups: pd.DataFrame) -> Verdict:
    if groups["trusted"].all():
        text = "The numbers hold as far as the model and its priors do. Each group's own report gives its cautions."
        return Verdict(True, tally(groups), text)
    names = [shown_name(name) for name in groups.loc[~groups["trusted"], "group"]]
    listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
    return Verdict(False, tally(groups), f"Do not quote numbers for {listed}. The last section says why.")


def _links(groups: pd.DataFrame) -> list[Link | str]:
    return [
        Link(shown_name(row.group), f"{row.folder}/report.html")
        if row.status == "done"
        else shown_name(row.group)
        for row in groups.itertuples()
    ]


def _fits(done: pd.DataFrame) -> list[Section]:
    trusted = np.where(done["trusted"], "yes", "NO")
    table = pd.DataFrame({"group": _links(done), "trusted": trusted, "cautions": done["warnings"].to_numpy()})
    rated = done[np.isfinite(done["Rt"].astype(float))]
    if rated.empty:
        return [Section("Groups", ["The model gives no Rt. summary.csv has every estimate.", Table(table)])]
    dates = rated["date"].unique()
    figures = {"Rt": done["Rt"], "2.5%": done["Rt_lower"], "97.5%": done["Rt_upper"]}
    figures["chance above 1"] = done["probability_growing"].map(chance, na_action="ignore")
    if len(dates) > 1:
        figures["on"] = done["date"]
    for position, (name, column) in enumerate(figures.items(), 1):
        if column.notna().any():
            table.insert(position, name, column.to_numpy())
    table.insert(0, "rank", np.arange(1, len(done) + 1))
    when = "each group's last date"
    if len(dates) == 1:
        when = dates[0] if "-" in dates[0][1:] else f"day {dates[0]}"
    shown, is_sample = rated.head(_MOST_PLOTTED), rated["probability_growing"].notna().any()
    text = "Rt is how many people one case infects. Above 1 the epidemic grows. " + (
        "Lines are 95% intervals: where they overlap, the order is uncertain."
        if is_sample
        else "These are best fits without intervals, so the order may be chance."
    )
    if len(shown) < len(rated):
        text += f" The picture has the highest {len(shown)}, and the table has all."
    plot = picture(partial(plot_ranking, shown), "Groups ranked by Rt", (6.5, 1.2 + 0.23 * len(shown)))
    blocks: list[Block] = [text, Pictures([plot]), Table(table, is_of_regions=True)]
    return [Section(f"Ranked by Rt on {when}", blocks)]


def _about_headlines(model: Model, names: set[str]) -> Section:
    said: list[Block] = [f"{name}: {remark}" for name, remark in model_remarks(model).items()]
    if MEAN_R0 in names:
        said.append(f"{MEAN_R0}: {model.variables[MEAN_R0].description}.")
    return Section("About the figures in summary.csv", said)


def _directions(groups: pd.DataFrame) -> dict[str, pd.Series]:
    trusted, growth = groups["trusted"], groups["probability_growing"].astype(float)
    growing, shrinking = trusted & (growth >= LIKELY), trusted & (1 - growth >= LIKELY)
    unclear = "unclear" if growth.notna().any() else "best fit"
    return {
        "growing": growing,
        unclear: trusted & ~growing & ~shrinking,
        "shrinking": shrinking,
        "not trusted": ~trusted,
    }


def _counts(groups: pd.DataFrame) -> Cards:
    meanings = {
        "growing": f"At least {LIKELY:.0%} probable that Rt is above 1",
        "unclear": "Rt may be on either side of 1",
        "shrinking": f"At least {LIKELY:.0%} probable that Rt is below 1",
        "not trusted": "Not counted in the others",
    }
    counts = {name: int(chosen.sum()) for name, chosen in _directions(groups).items()}
    shown = [name for name in meanings if counts[name] or name != "not trusted"]
    return Cards([Card(name.capitalize(), str(counts[name]), meaning=meanings[name]) for name in shown])


def _tick_label(group: str) -> str:
    name = shown_name(group)
    return plot_text(name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…")


def plot_ranking(groups: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each group's latest Rt with its interval, in the table's order from the top."""
    ax = style.axes(ax, (6.5, 1.2 + 0.23 * len(groups)))
    colours = {"growing": style.RED, "shrinking": style.BLUE, "not trusted": style.GREY}
    rows = np.arange(len(groups))
    for name, chosen in _directions(groups).items():
        if chosen.any():
            part, y, colour = groups[chosen], rows[chosen], colours.get(name, style.INK)
            ax.hlines(y, part["Rt_lower"].astype(float), part["Rt_upper"].astype(float), color=colour)
            face = "white" if name == "not trusted" else colour
            ax.plot(part["Rt"], y, "o", color=colour, markerfacecolor=face, markersize=5, label=name)
    ax.set_yticks(rows, [_tick_label(group) for group in groups["group"]])
    ax.set_ylim(len(groups) - 0.4, -0.6)
    ax.axvline(1, color=style.GREY, linestyle="--", linewidth=1)
    ax.grid(axis="y", color="#f0f2f4")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, handletextpad=0.1, columnspacing=0.8)
    style.label(ax, x="Rt")
    return ax


def _backtests(done: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    own = scores[(scores["forecaster"] == "model") & (scores["horizon"] == "all")]
    text = (
        "The relative score is the model's weighted interval score over that of a baseline which expects no "
        "change. Below 1, the model did better. About 50% and 95% of outcomes should lie in the two intervals."
    )
    sections = []
    for stream, rows in own.groupby("stream"):
        ranked = rows.merge(done, on="group").sort_values("relative_wis", kind="stable", ignore_index=True)
        table = pd.DataFrame(
            {"group": _links(ranked), "relative score": ranked["relative_wis"], "forecasts": ranked["n"]}
        )
        for level in (50, 95):
            table[f"in the {level}% interval"] = ranked[f"coverage_{level}"].map("{:.0%}".format)
        table["refits converged"] = [f"{row.converged} of {row.refits}" for row in ranked.itertuples()]
        sections.append(
            Section(f"Forecasts of {stream}, best first", [text, Table(table, is_of_regions=True)])
        )
    return sections


def _troubles(groups: pd.DataFrame) -> Section:
    what = [CAUSES.get(status, "not trusted") for status in groups["status"]]
    table = pd.DataFrame({"group": _links(groups), "what": what, "why": groups["message"].to_numpy()})
    return Section("Groups that need attention", [Table(table)])
