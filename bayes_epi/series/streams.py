"""Choose, join and derive the streams that the user asked for."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from itertools import compress

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.errors import InputError, Note, suggest
from bayes_epi.keywords import option
from bayes_epi.series.calendar import format_days
from bayes_epi.series.data import Data
from bayes_epi.series.dated_table import DatedTable
from bayes_epi.series.derived_streams import added, derive, is_formula
from bayes_epi.series.file_prefixes import in_file, whole_file
from bayes_epi.series.group_labels import Strata
from bayes_epi.series.group_series import Series, settle
from bayes_epi.series.group_tables import keys_of, strata_of, tables_by_group
from bayes_epi.series.line_lists import counts_of
from bayes_epi.series.names import fold, listing, matches
from bayes_epi.series.options import ReadOptions
from bayes_epi.series.periods import infer_periods
from bayes_epi.series.repeated_dates import is_line_list, line_list_advice
from bayes_epi.series.reported import Reported, end_to_end
from bayes_epi.series.stream_options import as_stated, blank_is_zero
from bayes_epi.series.time_headers import names_event, names_report


class _NoColumn(InputError):
    """One group's tables lack a column, which another's may have."""


def assemble(sources: Sequence[DatedTable], options: ReadOptions, label: str) -> Data:
    """The data in one or more dated and filtered tables."""
    if len({source.dating.dated for source in sources}) > 1:
        raise InputError(f"{label}: files with dates cannot be joined to files with day numbers.")
    strata = strata_of(sources, options)
    event_dated = [_is_by_event(source) for source in sources]
    sources = [counts_of(source, strata) if source.counted else source for source in sources]
    mapped = {str(name): str(column) for name, column in (options.streams or {}).items()}
    mapped = {name: column for name, column in mapped.items() if not matches(name, options.strata or ())}
    streams = _chosen(sources, strata, mapped, label)
    by_event = frozenset(
        stream
        for source in compress(sources, event_dated)
        for stream in streams
        if len(sources) == 1 or _may_supply(source, mapped.get(stream, stream))
    )
    marked = {split_name(label)[0] for source in sources for label in source.labels_by_event()}
    by_event |= {split_name(stream)[0] for stream in streams if _uses(mapped.get(stream, stream), marked)}
    reported: dict[str, Reported] = {}
    for stream, series in as_stated(streams, options, label).items():
        reported |= settle(stream, series, strata, sources[0].notes)
    notes = [note for s in sources for note in (*s.table.notes, *s.dating.notes, *s.notes)]
    data = Data(reported, sources[0].dating.dated, label, tuple(dict.fromkeys(notes)), options.policies)
    files = dict.fromkeys(source.table.path for source in sources if source.table.path)
    data = replace(data, files=tuple(files), by_event=by_event).between(options.start)
    known_on = options.known_on if options.as_of else "latest"
    data = data if options.end is None else data.until(options.end, known_on)

    given = [split_name(name)[0] if strata else name for name in mapped]
    empty = [name for name in given if not data.series_of(_spelling(name, options))]
    if empty or not data.streams:
        bounds = (("from", options.start), ("up to", options.end))
        window = "".join(f" {word} {day}" for word, day in bounds if day is not None)
        suspect = (
            f"{option('start')} and {option('end')}"
            if window
            else "the column; totals need at least two rows"
        )
        raise InputError(f"{label} has no values of {listing(empty or reported)}{window}. Check {suspect}.")
    return data


def _is_by_event(source: DatedTable) -> bool:
    """A line list is dated by event, and a table of counts by report, unless the header of its dates says otherwise."""
    header = " ".join(source.dating.columns)
    return not names_report(header) if source.counted else names_event(header)


def _uses(text: str, names: Collection[str]) -> bool:
    """Whether a stream's column or formula has one of these names as a whole word."""
    return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text, re.IGNORECASE) for name in names)


def _may_supply(source: DatedTable, text: str) -> bool:
    """Whether a stream's column or formula names this file or one of its columns."""
    names = [source.table.label, *source.names()]
    return any(fold(name) in fold(text) or fold(text) in fold(name) for name in names)


def misspelt_streams(given: Collection[str], of_model: Collection[str]) -> dict[str, str]:
    """Each given name that is no stream of the model but is close to one that was not given, and that stream."""
    given = list(dict.fromkeys(name if name in of_model else split_name(name)[0] for name in given))
    absent = [name for name in of_model if name not in given]
    unknown = [name for name in given if name not in of_model]
    return {
        name: near for name in unknown for near in get_close_matches(name.casefold(), absent, n=1, cutoff=0.7)
    }


def _spelling(name: str, options: ReadOptions) -> str:
    """The model's own, so that a column mapped to `Cases` still reaches its stream `cases`."""
    return (matches(str(name), options.wanted or ()) or [str(name)])[0]


def _chosen(
    sources: Sequence[DatedTable], strata: Strata, mapped: Mapping[str, str], label: str
) -> dict[str, Series]:
    """Each stream's series, one for each group that has it."""
    options, tables = sources[0].options, tables_by_group(sources, strata)
    parts = [part for own in tables.values() for part in own]
    operands: set[str] = set()

    @cache
    def choices() -> list[str]:
        return list(dict.fromkeys(name for part in parts for name in part.choices()))

    def resolve(
        text: str, own: list[DatedTable], through: tuple[str, ...], operand: bool = False
    ) -> Reported:
        zero = blank_is_zero(through[0], options)
        if (found := _joined(own, text, zero)) is not None:
            return found
        if not operand and in_file(text, sources):
            own, rest = in_file(text, own) or ([], "")
            if rest:
                return resolve(rest, own, through)
            if columns := whole_file(own, through[0]):
                return added([resolve(column, own, through, operand=True) for column in columns])
            raise _NoColumn(f'"{text}" has no column of numbers for the stream "{through[0]}".')
        if (other := matches(text, mapped)) and other[0] not in through:
            operands.add(other[0])
            return resolve(mapped[other[0]], own, (*through, other[0]))
        if strata and matches(text, choices()):
            raise _NoColumn(
                f'{label}: "{text}" is not given for the same groups as the rest of the stream "{through[0]}". '
                "Give its columns the same groups."
            )
        if not operand and is_formula(text):
            unquoted = re.sub(r'`[^`]*`|"[^"]*"', "", text)
            for column in filter(is_formula, choices()):
                if re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.])", unquoted):
                    raise InputError(f'"{text}" holds the column "{column}". Put that name in `backticks`.')
            return derive(text, lambda name: resolve(name, own, through, operand=True))
        raise _NoColumn(
            f'{label} has no column "{text}" for the stream "{through[0]}". '
            + (_counting_advice(sources, through[0]) or suggest(text, choices()))
        )

    def for_each_group(name: str) -> Series:
        series, faults = {}, []
        for key in tables:
            try:
                series[key] = resolve(mapped.get(name, name), tables[key], (name,))
            except _NoColumn as fault:
                faults.append(str(fault))
        if not series:
            raise InputError(faults[0])
        return series

    reported: dict[str, Series] = {}
    for name in dict.fromkeys([*mapped, *options.counted()]):
        stream, labels = split_name(name) if strata else (name, ())
        series = for_each_group(name)
        if labels:
            place = f"{option('streams')}, {name}"
            if list(series) != [strata.everyone]:
                raise InputError(
                    f'{place}: "{mapped.get(name, name)}" is by group already. Map it to "{stream}".'
                )
            series = {keys_of([strata.assign(labels, place)], strata, place)[0]: series[strata.everyone]}
        reported.setdefault(_spelling(stream, options), {}).update(series)
    if options.wanted:
        misspelt = misspelt_streams(reported, options.wanted)
        for name in sorted(reported.keys() - {*options.wanted, *operands}):
            fault = f'has no stream "{name}"'
            if name in misspelt:
                keyword = option("count" if name in options.counted() else "streams")
                raise InputError(f'{keyword}: the model {fault}. Did you mean "{misspelt[name]}"?')
            message = f"The model {fault}, so it is not used. It has {listing(options.wanted)}."
            sources[0].notes.append(Note("unused_stream", message))
    names = list(options.wanted or ())
    if options.wanted is None and not mapped:
        names = list(dict.fromkeys(name for part in parts for name in part.names()))
        if len(parts) > 1:
            names = [name for i, name in enumerate(names) if not matches(name, names[:i])]
    for name in names:
        if name not in reported:
            found = {key: _joined(own, name, blank_is_zero(name, options)) for key, own in tables.items()}
            if series := {key: own for key, own in found.items() if own is not None}:
                reported[name] = series
    if reported:
        return reported
    columns = choices()
    sought = f"no column for the model's streams ({listing(names)})" if names else "no column of numbers"
    if advice := _counting_advice(sources, names[0] if names else "cases"):
        raise InputError(f"{label} has {sought}. {advice}")
    example = option("streams", {names[0] if names else "cases": columns[0] if columns else "COLUMN"})
    raise InputError(
        f"{label} has {sought}. Its columns are: {listing(columns, 40) or 'only dates'}. "
        f"Say which is which with {option('streams', {'STREAM': 'COLUMN'})}, for example {example}."
    )


def _counting_advice(sources: Sequence[DatedTable], stream: str) -> str | None:
    lists = [source for source in sources if is_line_list(source.table, source.dating)]
    return line_list_advice(stream) if lists else None


def _joined(sources: Sequence[DatedTable], name: str, blank_is_zero: bool) -> Reported | None:
    """A series from whichever files have it. They may continue each other, but not disagree."""
    found = {source: series for source in sources if (series := source.get(name, blank_is_zero)) is not None}
    if len(found) < 2:
        return next(iter(found.values()), None)
    if any(series.versions for series in found.values()):
        files = listing(source.table.label for source in found)
        raise InputError(
            f'{files} each have "{name}". With {option("as_of")}, put all its versions in one file.'
        )
    parts = _with_own_periods(list(found.values()))
    rows = replace(end_to_end(parts), kind=parts[0].kind)
    rows = rows.take(np.lexsort((rows.values, rows.days)))  # Within a day, empty cells come last.
    if blank_is_zero:  # What is blank in one file may be given in another.
        rows = rows.take((rows.values != 0) | ~np.isin(rows.days, rows.days[np.abs(rows.values) > 0]))
    if (clash := np.flatnonzero((np.diff(rows.days) == 0) & (np.diff(rows.values) > 0))).size:
        files = listing(source.table.label for source in found)
        example = option("streams", {"STREAM": f"{next(iter(found)).table.label}:{name}"})
        date = format_days(rows.days[clash[:1]], sources[0].dating.dated)[0]
        raise InputError(
            f'{files} give different values of "{name}" for {date}. '
            f"If they are different streams, give each its file, as in {example}."
        )
    return rows.take(np.unique(rows.days, return_index=True)[1])


def _with_own_periods(parts: list[Reported]) -> list[Reported]:
    """If one file is weekly and another daily, each one's spacing must be judged before they are joined."""
    judged = {}
    for i, part in enumerate(parts):
        if (present := ~np.isnan(part.values)).sum() > 1 and not part.periods.any():
            judged[i] = np.zeros_like(part.periods)
            judged[i][present] = infer_periods(part.days, present)
    if len({np.median(periods[periods > 0]) for periods in judged.values()}) < 2:
        return parts
    return [replace(part, periods=judged.get(i, part.periods)) for i, part in enumerate(parts)]
