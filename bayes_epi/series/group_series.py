"""Make one stream's series by group fit to be used together: nobody is counted twice, and no band is finer than
the model can tell.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from bayes_epi.bands import Band
from bayes_epi.errors import InputError, Note
from bayes_epi.keywords import option
from bayes_epi.series.counts import Counts
from bayes_epi.series.group_labels import EVERYONE, Key, Strata
from bayes_epi.series.names import listing
from bayes_epi.series.reported import Reported, with_combined_versions

Series = dict[Key, Reported]


def settle(stream: str, series: Series, strata: Strata, notes: list[Note]) -> dict[str, Reported]:
    """The series to keep, by name. Adds to `notes` what was left out or added up."""
    series = {key: own for key, own in series.items() if not np.isnan(own.values).all()} or series
    if list(series) == [strata.everyone]:
        return {stream: series[strata.everyone]}
    unknown = {key: own for key, own in series.items() if any(band.first < 0 for band in key)}
    outside = [key for key in series if any(s.is_outside(b) for s, b in zip(strata, key, strict=True))]
    kept = {key: own for key, own in series.items() if key not in unknown and key not in outside}
    if not kept:
        raise InputError(
            f'No row of "{stream}" is for a group that the model has. Check the labels, and {option("where")}.'
        )
    if outside := [key for key in outside if key not in unknown]:
        names = listing(strata.name(stream, key) for key in outside)
        notes.append(Note("outside_groups", f"The model has nobody of the ages of {names}: left out."))
    for position in range(len(strata)):
        kept = _added_up(stream, kept, strata, position, notes)
    kept = _without_overlaps(stream, kept, strata, notes)
    if unknown:
        notes.append(_unknown_note(stream, unknown, kept, strata))
    return {strata.name(stream, key): own for key, own in sorted(kept.items())}


def _counts(series: Reported) -> Counts:
    counts = series.counts("", 0, dated=True)
    return replace(counts, periods=np.ones_like(counts.periods)) if series.kind == "level" else counts


def _unknown_note(stream: str, unknown: Series, kept: Series, strata: Strata) -> Note:
    names = [s.name for i, s in enumerate(strata) if any(key[i].first < 0 for key in unknown)]
    rows = sum(int((~np.isnan(own.values)).sum()) for own in unknown.values())
    parts = _without_overlaps(stream, unknown, None, [])
    lost, rest = (sum(_counts(own).values.sum() for own in series.values()) for series in (parts, kept))
    share = f", which is {lost / (lost + rest):.1%} of the stream" if lost + rest > 0 else ""
    message = (
        f'"{stream}" has {rows:,} row{"s" * (rows != 1)} of unknown {" or ".join(names)}: left out. '
        f"They count {lost:,.10g}{share}."
    )
    return Note("unknown_group", message)


def _added_up(stream: str, series: Series, strata: Strata, position: int, notes: list[Note]) -> Series:
    """The series, with the bands that make up one of the model's groups replaced by their sum."""
    inside: dict[Key, dict[Band, Key]] = defaultdict(dict)
    for key in series:
        for group in (group for group in strata[position].ages if group.holds(key[position])):
            inside[(*key[:position], group, *key[position + 1 :])][key[position]] = key
    result, added, holes = dict(series), [], {}
    for whole, members in inside.items():
        if len(members) < 2:
            continue
        parts = {band: series[key] for band, key in members.items()}
        total = _sum(whole[position], parts)
        if total is None:
            continue
        total = with_combined_versions(
            total, list(parts.values()), partial(_sum_of, whole[position], list(parts))
        )
        seen = reduce(
            np.union1d, [series[key].days[~np.isnan(series[key].values)] for key in members.values()]
        )
        for key in members.values():
            del result[key]
        result[whole] = total
        added.append(strata.name(stream, whole))
        if count := len(seen) - int((~np.isnan(total.values)).sum()):
            holes[added[-1]] = count
    if added:
        message = f"Finer bands were added up into {listing(added)}, with no subtotal counted twice."
        if any((np.nan_to_num(own.limits[:, 0]) % 1).any() for own in series.values()):
            message += " The values are not whole numbers. If they are rates or shares, their sum is wrong."
        notes.append(Note("bands_added", message))
    if holes:
        found = listing(f"{name} on {count} date{'s' * (count != 1)}" for name, count in holes.items())
        message = f"A band has no value, so the sum is missing, for {found}. If that means zero, write 0."
        notes.append(Note("band_missing", message))
    return result


def _sum_of(group: Band, bands: list[Band], limits: list[np.ndarray]) -> np.ndarray:
    """`_sum` for limits that are not by date."""
    rows = np.arange(len(limits[0]))
    parts = (Reported.within(rows, own, np.ones_like(rows)) for own in limits)
    total = _sum(group, dict(zip(bands, parts, strict=True)))
    return np.full((len(rows), 2), np.nan) if total is None else total.limits


def _sum(group: Band, members: Mapping[Band, Reported]) -> Reported | None:
    """On each date, the sum of the finest bands that make up the group exactly. None if they never do.

    Running totals are added as they stand, so a date on which one is absent only lengthens the next period.
    """
    days = reduce(np.union1d, [own.days for own in members.values()])
    kind = next(iter(members.values())).kind
    # For each age: on each date, the sum of bands from the group's first age to just below it, and their period.
    below: dict[float, tuple[np.ndarray, np.ndarray]] = {}
    stated = np.zeros(len(days), dtype=np.int64)
    for band, own in sorted(members.items()):
        limits, periods = own.limits_on(days), np.zeros(len(days), dtype=np.int64)
        if kind != "cumulative":
            counts = _counts(own)
            periods[np.searchsorted(days, counts.days)] = counts.periods
        if band.first != group.first:
            if band.first not in below:
                continue
            younger, their_periods = below[band.first]
            limits = np.where((periods == their_periods)[:, None], limits + younger, np.nan)
        # Bands that begin later come later, so a sum of finer bands replaces a subtotal.
        end = band.last + 1
        if end in below:
            periods = np.where(np.isnan(limits[:, 0]), below[end][1], periods)
            limits = np.where(np.isnan(limits), below[end][0], limits)
        below[end] = limits, periods
    # Data by single years may stop at 100 without saying "and over".
    complete = [end for end in below if not group.gap([Band(group.first, end - 1)])]
    if not complete or np.isnan(below[max(complete)][0]).all():
        return None
    limits, periods = below[max(complete)]
    if any(own.periods.any() for own in members.values()):
        stated = periods
    total = Reported.within(days, limits, stated, kind)
    # The spacing of the sum's own rows may suggest other periods than its parts had.
    is_alike = kind == "cumulative" or np.array_equal(
        _counts(total).periods, periods[~np.isnan(total.values)]
    )
    return total if is_alike else replace(total, periods=periods)


def _without_overlaps(stream: str, series: Series, strata: Strata | None, notes: list[Note]) -> Series:
    """From the finest series to the coarsest, each keeps the rows whose people and days no other has counted."""
    keys = sorted(series, key=lambda key: (key.count(EVERYONE), [(b.years, -b.first) for b in key], key))
    first = np.array([[band.first for band in key] for key in keys])
    last = np.array([[band.last for band in key] for key in keys])
    kept: Series = {}
    dropped, trimmed = [], []
    for i, key in enumerate(keys):
        meets = np.flatnonzero(((first[:i] <= last[i]) & (first[i] <= last[:i])).all(axis=1))
        finer = [_counts(kept[keys[j]]) for j in meets if keys[j] in kept]
        counts = _counts(series[key]) if finer else None
        if counts is None or not (twice := _shares_days(counts, finer)).any():
            kept[key] = series[key]
        elif twice.all():
            dropped.append(key)
        else:
            # With rows taken out, neither the spacing nor the differences of totals would give the periods.
            if series[key].versions and series[key].kind == "cumulative":
                raise InputError(
                    f'"{stream}" has versions of running totals whose groups overlap on some dates only. '
                    f"Choose one breakdown with {option('where')}."
                )
            kind = "flow" if series[key].kind == "cumulative" else series[key].kind
            kept[key] = replace(Reported.of(counts, kind), versions=series[key].versions).take(~twice)
            trimmed.append(key)
    if strata and (dropped or trimmed):
        notes.append(_overlap_note(stream, dropped, trimmed, strata))
        notes += _mismatch_notes(stream, series, kept, [*dropped, *trimmed], strata)
    return kept


def _shares_days(counts: Counts, others: list[Counts]) -> np.ndarray:
    """Which rows cover a day that a row of the others covers too."""
    ends = np.concatenate([other.days for other in others])
    order = np.argsort(ends)
    before = (ends - np.concatenate([other.periods for other in others]))[order]
    earliest_from_here = np.r_[np.minimum.accumulate(before[::-1])[::-1], np.inf]
    return (
        earliest_from_here[np.searchsorted(ends[order], counts.days - counts.periods, "right")] < counts.days
    )


def _overlap_note(stream: str, dropped: list[Key], trimmed: list[Key], strata: Strata) -> Note:
    def names(keys: list[Key]) -> str:
        return listing("the total" if key == strata.everyone else strata.name(stream, key) for key in keys)

    actions = [f"Left out: {names(dropped)}."] if dropped else []
    actions += [f"Used only where its parts are absent: {names(trimmed)}."] if trimmed else []
    return Note(
        "totals_left_out", f'"{stream}" has rows that count the same people again. {" ".join(actions)}'
    )


def _mismatch_notes(
    stream: str, series: Series, kept: Series, coarse: list[Key], strata: Strata
) -> list[Note]:
    """A warning if the rows that replace a total do not come to it, on the dates that all of them have."""
    found = []
    for key in coarse:
        parts = [own for other, own in kept.items() if other != key and all(map(Band.holds, key, other))]
        total, *rest = map(_counts, [series[key], *parts])
        days = reduce(np.intersect1d, [part.days for part in rest], total.days)
        rows = [(own, np.isin(own.days, days)) for own in (total, *rest)]
        if not rest or len({own.periods[chosen].sum() for own, chosen in rows}) > 1:
            continue
        whole, *sums = (own.values[chosen].sum() for own, chosen in rows)
        (least, most), *limits = (Reported.of(own).limits[chosen].sum(axis=0) for own, chosen in rows)
        lower, upper = np.sum(limits, axis=0)
        if whole > 0 and (lower > 1.02 * most or upper < 0.98 * least):
            name = "the total" if key == strata.everyone else strata.name(stream, key)
            found.append(f"{sum(sums) / whole:.0%} of {name}")
    message = (
        f'The groups of "{stream}" that are used come to {listing(found, 4)}. '
        f"Check that none is absent. To use the coarser rows instead, choose them with {option('where')}."
    )
    return [Note("parts_differ", message)] if found else []
