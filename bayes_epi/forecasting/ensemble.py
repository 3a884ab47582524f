"""Pools the paths of several models, so that a forecast carries the doubt about which model is right."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import xarray as xr

from bayes_epi.errors import InputError, Note
from bayes_epi.forecasting.forecast import ForecastPaths, require_sample
from bayes_epi.forecasting.projection import FEWEST_PATHS
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.model import Model
from bayes_epi.series.calendar import format_days
from bayes_epi.series.names import listing

MAX_MEMBERS = 20


@dataclass(frozen=True, eq=False, repr=False)
class EnsemblePaths(ForecastPaths):
    """It has what all its members forecast. `fit` is one of theirs, and gives the data and the dates.

    Path number `draw` comes from `members[draw % len(members)]`.
    """

    members: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Forecast of {listing(self.samples)} by the ensemble of {listing(self.members)}>"


def member_names(models: Sequence[Model]) -> list[str]:
    """A name for each, which differ. Models that cannot be pooled are refused."""
    if not 1 <= len(models) <= MAX_MEMBERS:
        raise InputError(f"An ensemble takes 1 to {MAX_MEMBERS} models, and there are {len(models)}.")
    if other := next((model for model in models if model.strata != models[0].strata), None):
        raise InputError(
            f"{models[0].name} and {other.name} have different strata. An ensemble needs the same groups in all."
        )
    totals, seen, names = Counter(model.name for model in models), Counter[str](), []
    for model in models:
        seen[model.name] += 1
        names.append(f"{model.name} {seen[model.name]}" if totals[model.name] > 1 else model.name)
    return names


def in_common(streams: Sequence[Iterable[object]], members: Sequence[str]) -> tuple[list[str], list[Note]]:
    """The streams that every member forecasts, and a note of the others."""
    lists = [list(map(str, own)) for own in streams]
    every = dict.fromkeys(name for own in lists for name in own)
    common = [name for name in every if all(name in own for own in lists)]
    if every and not common:
        each = "; ".join(f"{name} has {listing(own, 4)}" for name, own in zip(members, lists, strict=True))
        raise InputError(f"The models have no stream in common: {each}. Give a stream the same name in all.")
    others = listing(name for name in every if name not in common)
    message = f"{others}: not every model forecasts this, so the ensemble leaves it out."
    return common, [Note("not_in_ensemble", message)] if len(common) < len(every) else []


def of_member(member: str, notes: Iterable[Note]) -> list[Note]:
    return [Note(note.code, f"{member}: {note.message}") for note in notes]


def ensemble_paths(
    fits: Sequence[FittedModel],
    paths: int,
    forecast: Callable[[FittedModel, int, bool | None], ForecastPaths],
    weekly: bool | None,
) -> EnsemblePaths:
    """Each fit gets an equal share of the paths. `forecast(fit, paths, weekly)` makes a member's."""
    names = member_names([fit.model for fit in fits])
    ends = [format_days([fit.timeline.start + fit.timeline.days], fit.timeline.dated)[0] for fit in fits]
    if len(set(ends)) > 1:
        each = ", ".join(f"{name} on {end}" for name, end in zip(names, ends, strict=True))
        raise InputError(f"The fits' data end on different days: {each}. Fit them all to the same date.")
    members = list[ForecastPaths]()
    for fit in fits:
        require_sample(fit, "An ensemble")
        members.append(forecast(fit, max(paths // len(fits), FEWEST_PATHS), weekly))
        weekly = members[0].weekly
    streams, notes = in_common([each.samples for each in members], names)
    curves = [name for name in members[0].curves if all(name in each.curves for each in members)]
    for name, member in zip(names, members, strict=True):
        notes += of_member(name, member.warnings)
    # Its days are those that all have curves for.
    latest = max(members, key=lambda each: each.fit.timeline.start)
    return EnsemblePaths(
        latest.fit,
        _pooled([each.samples[streams] for each in members]),
        _pooled([each.curves[curves] for each in members]),
        latest.weekly,
        members[0].seed,
        latest.capacity,
        tuple(notes),
        all(
            each.stochastic
            and each.fit.model.variables.thresholds.carriers == latest.fit.model.variables.thresholds.carriers
            for each in members
        ),
        tuple(names),
    )


def _pooled(members: Sequence[xr.Dataset]) -> xr.Dataset:
    count = min(each.sizes["draw"] for each in members)
    renumbered = [
        each.assign_coords(draw=each["draw"] * len(members) + index).isel(draw=slice(count))
        for index, each in enumerate(members)
    ]
    return xr.concat(renumbered, "draw", join="inner")
