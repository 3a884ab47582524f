"""The parts of a fit's report that are about its groups."""

import numpy as np
import pandas as pd

from bayes_epi.bands import split_name
from bayes_epi.drawing.numbers import INTERVAL_HEADINGS, percent
from bayes_epi.drawing.pictures import PANEL, WIDE_PANEL
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.report.group_plots import numbers_by_group, plot_contacts, plot_groups
from bayes_epi.report.page import Block, Pictures, Section, Table
from bayes_epi.thresholds.headlines import BY_INFECTION

FINAL_SIZE = "final_size"
_MOST_MATRICES, _MOST_IN_HALF_A_PAGE = 6, 24
_SAME_SHARE = 0.005


def herd_immunity_in_words(fit: FittedModel) -> str:
    """Why the two figures differ, or nothing if the model has only one."""
    if not {BY_INFECTION, "herd_immunity_threshold"} <= fit.numbers.keys():
        return ""
    threshold, by_infection = (
        np.median(fit.numbers[name]) for name in ("herd_immunity_threshold", BY_INFECTION)
    )
    if not (threshold > 0 and np.isfinite(by_infection)):
        return ""
    opening = f"Immunity given at random, as by a vaccine, must reach {percent(threshold)} to stop infections rising."
    if abs(threshold - by_infection) < _SAME_SHARE:
        return (
            f"{opening} Infection needs about as many, since the groups are much alike in how they spread it."
        )
    if by_infection < threshold:
        return (
            f"{opening} An unchecked epidemic gets there at {percent(by_infection)}, because it first infects the "
            "groups that spread it most. It does not stop there, but goes on to its final size."
        )
    return (
        f"{opening} An unchecked epidemic needs {percent(by_infection)}, because many of those whom it infects "
        "first do little to spread it."
    )


def intervals(fit: FittedModel, names: list[str]) -> Pictures:
    sizes = {name: len(rows) for name, rows in numbers_by_group(fit).items()}
    parts = (
        Pictures.of(
            plot_groups,
            fit,
            [name],
            "{} by group",
            PANEL if sizes[name] <= _MOST_IN_HALF_A_PAGE else WIDE_PANEL,
        )
        for name in names
    )
    return Pictures([picture for part in parts for picture in part.pictures])


def final_sizes(fit: FittedModel) -> Section:
    rows, blocks = numbers_by_group(fit).get(FINAL_SIZE), list[Block]()
    if rows:
        table = fit.summary().loc[rows, ["estimate", "lower", "upper"]].dropna(axis="columns", how="all")
        table = table.map(percent).rename(columns=INTERVAL_HEADINGS)
        table.index = pd.Index([", ".join(split_name(row)[1]) for row in rows], name="group")
        text = "The share of each group that would be infected in the end, if the rates stayed as they were at first."
        blocks = [
            text,
            intervals(fit, [FINAL_SIZE]),
            Table(table.reset_index(), "The final size of each group"),
        ]
    return Section("Final size by group", blocks)


def contacts(fit: FittedModel) -> Section:
    found = fit.model.variables.contacts_at_start() if fit.model.strata else {}
    # A sum of settings comes before its parts.
    names = sorted(found, key=lambda name: -found[name][0].matrix.sum())[:_MOST_MATRICES]
    if not names:
        return Section("Contacts", [])
    blocks: list[Block] = []
    for name in {found[name][0].groups: name for name in reversed(names)}.values():
        matrix, imbalance = found[name]
        off = (
            f" {percent(imbalance)} of its contacts are not returned by the other group."
            if imbalance and imbalance >= 0.0005
            else ""
        )
        blocks.append(f"{name}: {matrix.in_words()}{off}")
    blocks.append(
        "The matrices are as they stand at the start, with any estimated factor at its prior's median."
    )
    pictures = Pictures.of(
        lambda _, name, ax: plot_contacts(found[name][0], name, ax), None, names, "{}: contacts"
    )
    return Section("Contacts", [*blocks, pictures])
