"""Find what reporting, not the epidemic, did to a series of new counts, and apply the chosen policy.

The default policy changes no count. It only marks the rows that a fit is to set aside.
"""

from dataclasses import dataclass

import numpy as np

from bayes_epi.bands import split_name
from bayes_epi.errors import InputError, Note
from bayes_epi.keywords import option
from bayes_epi.series.backlogs import Jumps, find_jumps
from bayes_epi.series.calendar import format_days
from bayes_epi.series.counts import Counts
from bayes_epi.series.growth_or_total import looks_cumulative
from bayes_epi.series.set_aside import SetAside
from bayes_epi.series.skipped_weekdays import with_skipped_weekdays

_POLICIES = {
    "negatives": ("missing", "spread", "zero", "keep", "error"),
    "dumps": ("missing", "spread", "keep", "error"),
}
_SMALLEST_WRONG_TOTAL = 10
_ACTIONS = {
    "missing": "kept in the data, but left out of a fit and of Rt",
    "zero": "set to zero",
    "keep": "kept as reported",
    "spread": "spread over the earlier rows in proportion to their counts",
}


@dataclass(frozen=True)
class Policies:
    """What to do with negative counts and with backlog dumps."""

    negatives: str = "missing"
    dumps: str = "missing"

    def __post_init__(self) -> None:
        for keyword, allowed in _POLICIES.items():
            if (value := getattr(self, keyword)) not in allowed:
                raise InputError(f'{option(keyword)} cannot be "{value}". Choose from: {", ".join(allowed)}.')


@dataclass(frozen=True)
class Corrected:
    """A stream after both policies. `undecided` has the days of jumps that may be a backlog or a surge."""

    counts: Counts
    values: np.ndarray
    set_aside: tuple[SetAside, ...] = ()
    undecided: tuple[int, ...] = ()
    notes: tuple[Note, ...] = ()


def correct(counts: Counts, policies: Policies) -> Corrected:
    notes = _shape_notes(counts)
    counts, weekday_notes = with_skipped_weekdays(counts)
    negative = counts.values < 0
    rebound = _find_rebounds(counts)
    spike = _find_spikes(counts) & ~rebound
    sets_falls_aside = policies.negatives == "missing"
    jumps = find_jumps(counts, ignored=rebound | (spike & sets_falls_aside))
    usual = _usual_counts(counts, negative | rebound | spike | jumps.backlog)
    notes += weekday_notes
    notes += _fall_notes(counts, policies.negatives, rebound, spike & ~jumps.backlog)
    notes += _jump_notes(counts, policies.dumps, jumps, usual)

    values = counts.values.copy()
    is_aside = (rebound | spike) & sets_falls_aside
    for row in np.flatnonzero(negative | jumps.backlog).tolist():
        policy = policies.negatives if negative[row] else policies.dumps
        if policy == "spread":
            _spread(values, row, 0.0 if negative[row] else usual[row], counts.exact)
        elif policy == "zero":
            values[row] = 0.0
        elif policy == "missing":
            is_aside[row] = True
    set_aside = tuple(
        SetAside(int(counts.days[row]), float(values[row] - usual[row]))
        for row in np.flatnonzero(is_aside & (counts.days >= counts.first_shown))
    )
    return Corrected(counts, values, set_aside, tuple(counts.days[jumps.undecided].tolist()), tuple(notes))


def _usual_counts(counts: Counts, is_faulty: np.ndarray) -> np.ndarray:
    """For each faulty row, the whole count that the seven sound rows on each side suggest."""
    usual = np.zeros(len(counts.values))
    sound = np.flatnonzero(~is_faulty)
    rates = counts.values[sound] / counts.periods[sound]
    for row in np.flatnonzero(is_faulty).tolist() if len(sound) else ():
        position = int(np.searchsorted(sound, row))
        usual[row] = round(np.median(rates[max(position - 7, 0) : position + 7]) * counts.periods[row])
    return usual


def _fall_notes(counts: Counts, policy: str, rebound: np.ndarray, spike: np.ndarray) -> list[Note]:
    stream, values, totals = f'"{counts.name}"', counts.values, counts.totals

    def count(row: int) -> str:
        return _number(values[row])

    def fall(row: int) -> str:
        if totals is None:
            return count(row)
        return f"{_number(totals[row] - values[row])} to {_number(totals[row])}"

    notes = []
    if dates := counts.listed(values < 0, fall):
        fault = "is negative" if totals is None else "has a total that falls"
        notes.append(_note("negative_count", f"{stream} {fault} on {dates}", "negatives", policy))
    action = "left out of a fit too" if policy == "missing" else "kept"
    if dates := counts.listed(rebound, count):
        found = f"{stream} has a total that recovers at once from a fall, on {dates}"
        notes.append(Note("rebound", f"{found}: that count is {action}."))
    if dates := counts.listed(spike, count):
        found = f"{stream} has a total that jumps and then falls back at once, on {dates}"
        notes.append(Note("spike", f"{found}: that count is {action}."))
    return notes


def _jump_notes(counts: Counts, policy: str, jumps: Jumps, usual: np.ndarray) -> list[Note]:
    stream = f'"{counts.name}"'

    def count(row: int) -> str:
        return _number(counts.values[row])

    def against_usual(row: int) -> str:
        return f"{count(row)}, against about {_number(usual[row])} nearby"

    notes = []
    if dates := counts.listed(jumps.backlog, against_usual):
        notes.append(_note("backlog_dump", f"{stream} has a backlog dump on {dates}", "dumps", policy))
    if dates := counts.listed(jumps.lone, count):
        message = (
            f"{stream} jumps on {dates}, with few cases before or after. It is taken as a short outbreak. "
            "If it is a backlog, empty the cell."
        )
        notes.append(Note("possible_dump", message))
    if dates := counts.listed(jumps.undecided, count):
        message = (
            f"{stream} jumps on {dates}. Nobody can yet tell a backlog from a surge: only later reports will. "
            f"The count is used as reported. If you know that it is a backlog, stop before it with {option('end')}."
        )
        notes.append(Note("possible_dump", message))
    return notes


def _number(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.6g}"


def _note(code: str, found: str, keyword: str, policy: str) -> Note:
    others = ", ".join(name for name in _POLICIES[keyword] if name != policy)
    if policy == "error":
        raise InputError(f"{found}. Correct the data, or give {option(keyword)} one of: {others}.")
    return Note(code, f"{found}: {_ACTIONS[policy]} ({option(keyword, policy)}; the others are {others}).")


def _spread(values: np.ndarray, row: int, kept: float, exact: np.ndarray) -> None:
    """Move all but `kept` of a row into the earlier exact rows, so that the total to date stays as reported."""
    earlier = np.flatnonzero((values[:row] > 0) & exact[:row])
    if len(earlier):
        running = np.cumsum(values[earlier])
        scaled = running * max(running[-1] + values[row] - kept, 0) / running[-1]
        # Rounding the running total, not each count, loses nobody.
        whole = (values[earlier] % 1 == 0).all() and values[row] % 1 == 0
        values[earlier] = np.diff(np.round(scaled) if whole else scaled, prepend=0)
    values[row] = kept


def _undoes(falls: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """Whether each rise is mostly the other side of a fall."""
    return (falls >= _SMALLEST_WRONG_TOTAL) & (falls <= rises) & (rises < 2 * falls)


def _find_rebounds(counts: Counts) -> np.ndarray:
    """The rows after one total that is too low, whose counts are mostly the error coming back."""
    rebound = np.zeros(len(counts.values), dtype=bool)
    if counts.totals is not None:
        rebound[1:] = _undoes(-counts.values[:-1], counts.values[1:])
    return rebound


def _find_spikes(counts: Counts) -> np.ndarray:
    """The rows of one total that is too high: its count is the highest around, and the next takes most of it back."""
    spike, values = np.zeros(len(counts.values), dtype=bool), counts.values
    if counts.totals is None:
        return spike
    for row in np.flatnonzero(_undoes(-values[1:], values[:-1])).tolist():
        around = np.r_[values[max(row - 7, 0) : row], values[row + 2 : row + 9]]
        spike[row] = len(around) > 0 and values[row] > around.max()
    return spike


def _shape_notes(counts: Counts) -> list[Note]:
    if counts.totals is not None:
        return []
    shown = counts.days >= counts.first_shown
    days, periods = counts.days[shown], counts.periods[shown]
    notes = []
    if len(days) and not counts.known_to_be_new and looks_cumulative(counts.values):
        message = (
            f'"{counts.name}" looks cumulative: it hardly ever falls. '
            f"If it holds running totals, give {option('cumulative', split_name(counts.name)[0])}. "
            "New counts that grow steadily can look the same."
        )
        notes.append(Note("looks_cumulative", message))
    if (overlap := np.flatnonzero(np.diff(days) < periods[1:])).size:
        (date,) = format_days(days[overlap[:1] + 1], counts.dated)
        message = f'"{counts.name}" counts some days twice: the row of {date} overlaps the one before. '
        rolling = option("rolling", {split_name(counts.name)[0]: int(periods[overlap[0] + 1])})
        remedy = f"Check the dates and {option('period')}. If the rows are moving sums, give {rolling}."
        notes.append(Note("overlapping_rows", message + remedy))
    return notes
