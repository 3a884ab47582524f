"""Learns from a stream's versions how complete its latest rows are.

It is a chain ladder. A row's share of its final value is the product of the links still ahead of it, and a link is
what rows of that age have lately been of their value one cycle later. A cycle is a week for daily rows, so that
each day of the week has its own links, and otherwise one row. The spread comes from the errors that the same
method would have made at the earlier versions. Last, the shares are moved to the latest pace of reporting.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_epi.series.completeness import Completeness
from bayes_epi.series.intervals import stand_ins
from bayes_epi.series.reported import Reported
from bayes_epi.series.reporting_pace import Pace, lasting_change, pace_of
from bayes_epi.series.versions import LATEST, Versions

# Older rows are taken as final.
_DAYS_OPEN, _FEWEST_ROWS_OPEN = 84, 4
# In cycles: how far back versions are used, and the longest wait for the next one that still gives a link.
_MEMORY, _LONGEST_GAP = 40, 3
# The cycles after which a link counts half, for daily rows and for others; and the same for an error.
_DAILY_HALF_LIFE, _HALF_LIFE, _ERROR_HALF_LIFE = 2.0, 6.0, 12.0
# A row of this size says half as much about a link as a very large one.
_HALF_INFORMATIVE = 60.0
# In large rows: the weight of "no change" in a link, and of all weekdays in one weekday's link.
_NO_CHANGE, _ALL_WEEKDAYS = 0.1, 0.3
# On the log scale, how far one row's link may be from the usual one, beyond chance; and the largest error.
_WILDEST_LINK, _WILDEST_ERROR = 0.3, 1.0
# The usual link is that of so many cycles on each side, so a holiday is cut back and a lasting change is not.
_NEIGHBOURS = 4
# A version that changes long-settled rows by this much of their sum has rewritten history.
_REWRITE = 0.1
# Before any errors are known, the spread is this part of the correction, and this much on the last row.
_PART_OF_CORRECTION, _LAST_ROW_SPREAD, _PRIOR_ERRORS = 0.15, 0.1, 1.0
# Rows are final from the age at which this many large ones have all stayed as they were.
_ENOUGH_UNCHANGED = 5.0
_SMALLEST_SHARE = 1e-3
# The latest cycles that show a change of pace, for rows that are not daily. Daily rows have enough in one.
_CYCLES_OF_PACE = 3
# The cycles that show how much the pace varies anyway.
_CYCLES_OF_SCATTER = 12
# The sd of a correction for a change of pace, as a multiple of it: reporting seldom stops changing at once.
_DOUBT_OF_PACE = 1.5
# The sd of the last row's log share before anything is learnt. It halves with each cycle of age.
_UNLEARNT_SPREAD = 0.5
# Such doubts move all the latest rows together.
_CORRELATION_OF_DOUBT = 0.9


def completeness_of(stream: Reported) -> Completeness | None:
    """None if the stream has no versions, or too few rows to have a spacing."""
    days = stream.days[~np.isnan(stream.values)]
    if stream.versions is None or len(days) < 2:
        return None
    if stream.versions.pooled and stream.versions.pooled.last_day == days[-1]:
        return stream.versions.pooled
    steps = np.diff(days[-30:])
    step = float(np.quantile(steps, 0.25, method="lower"))
    step = 365.25 / 12 if 28 <= step <= 31 else step
    return _Ladder(stream.versions, days[-1], step, stream.kind == "cumulative").completeness()


@dataclass(frozen=True)
class _Ladder:
    """Time is counted in rows, back from the last row and from the last version. Tables are (version, age)."""

    versions: Versions
    last_day: int
    step: float
    is_cumulative: bool

    @property
    def cycle(self) -> int:
        return 7 if self.step == 1 else 1

    @property
    def ages(self) -> np.ndarray:
        return np.arange(max(round(_DAYS_OPEN / self.step), _FEWEST_ROWS_OPEN))

    @cached_property
    def _chosen(self) -> tuple[np.ndarray, np.ndarray]:
        """The days and the times of the versions to use: of several for one row, the one most like the last."""
        issued = self.versions.issued
        exact = (issued - issued[-1]) / self.step
        order = np.argsort(np.abs(exact - np.round(exact)), kind="stable")
        times, first = np.unique(np.round(exact[order]).astype(int), return_index=True)
        kept = _without_gaps(times / self.cycle) > -_MEMORY
        return issued[order][first][kept], times[kept]

    @property
    def times(self) -> np.ndarray:
        return self._chosen[1]

    @cached_property
    def spans(self) -> np.ndarray:
        """The part of a cycle that each version stands for. Daily versions repeat most of each other's rows."""
        return np.minimum(np.diff(self.times, prepend=self.times[0] - 1), self.cycle) / self.cycle

    def values(self, of: np.ndarray, ages: np.ndarray, seen_in: np.ndarray) -> np.ndarray:
        """The rows that had these ages in the versions `of`, as the versions `seen_in` give them."""
        days = np.unique(self.versions.days)
        rows = np.round((days - self.last_day) / self.step)

        def at(wanted: np.ndarray) -> np.ndarray:
            found = np.minimum(np.searchsorted(rows, wanted), len(rows) - 1)
            limits = self.versions.at(np.where(rows[found] == wanted, days[found], -LATEST), on)
            return stand_ins(limits.reshape(-1, 2)).reshape(wanted.shape)

        wanted, on = self.times[of, None] - ages, self._chosen[0][seen_in, None]
        values = at(wanted) - at(wanted - 1) if self.is_cumulative else at(wanted)
        return np.where(values >= 0, values, np.nan)

    @cached_property
    def breaks(self) -> np.ndarray:
        """Whether each version cannot be compared with the one before, after a long gap or a rewrite."""
        earlier, settled = np.arange(len(self.times) - 1), self.ages + len(self.ages) // 2
        before, after = (self.values(earlier, settled, earlier + later) for later in (0, 1))
        moved = np.nansum(np.abs(after - before), axis=1)
        part = moved / (np.nansum(before, axis=1) + _HALF_INFORMATIVE)
        # Where old rows always move, that is how this stream is revised.
        is_rewrite = part > max(_REWRITE, 5 * np.median(part) if len(part) > 2 else 0)
        return np.r_[False, is_rewrite | (np.diff(self.times) > _LONGEST_GAP * self.cycle)]

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Versions, and for each the first that is a cycle later."""
        later = np.searchsorted(self.times, self.times + self.cycle)
        earlier = np.flatnonzero(later < len(later))
        era = np.cumsum(self.breaks)
        earlier = earlier[era[earlier] == era[later[earlier]]]
        return earlier, later[earlier]

    def recency(self, half_life: float) -> np.ndarray:
        """As (version, other version), the weight that the other has by then. Later ones have none."""
        clock = _without_gaps(self.times / self.cycle)
        waits = clock[:, None] - clock
        return np.where(waits >= 0, 0.5 ** (np.abs(waits) / half_life), 0)

    @cached_property
    def scale(self) -> float:
        """Turns values into counts. Those that are not counts have no chance of counting, so each row is large."""
        values = np.nan_to_num(self.versions.limits[:, 0])
        return 1000 / max(np.abs(values).mean(), 1e-300) if (values % 1).any() else 1.0

    @cached_property
    def _paired_values(self) -> tuple[np.ndarray, np.ndarray]:
        earlier, later = self.pairs
        before, after = (self.scale * self.values(earlier, self.ages, seen) for seen in (earlier, later))
        return before, after

    def _is_final(self) -> np.ndarray:
        """The ages after which no row has changed, if enough rows show that."""
        before, after = self._paired_values
        has_changed = (np.abs(after - before) > 0).any(axis=0)
        first = 1 + np.flatnonzero(has_changed).max(initial=-1)
        unchanged = after[:, first : first + 1]
        return (self.ages >= first) & (
            np.nansum(unchanged / (unchanged + _HALF_INFORMATIVE)) >= _ENOUGH_UNCHANGED
        )

    def _links(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the weighted values before and after. Their ratio is its link."""
        (earlier, _), (before, after) = self.pairs, self._paired_values
        known = ~np.isnan(before + after)
        before, after = np.where(known, before, 0), np.where(known, after, 0)
        logs, usual = np.log((before + 0.5) / (after + 0.5)), np.zeros(before.shape)
        for phase in range(self.cycle):
            if (own := self.times[earlier] % self.cycle == phase).any():
                usual[own] = _running_medians(np.where(known, logs, np.nan)[own])
        reach = _WILDEST_LINK + 3 / np.sqrt(np.minimum(before, after) + 1)
        before = np.maximum((after + 0.5) * np.exp(np.clip(logs, usual - reach, usual + reach)) - 0.5, 0)
        return before / (after + _HALF_INFORMATIVE), after / (after + _HALF_INFORMATIVE)

    @cached_property
    def _weekday_signal(self) -> float:
        """The part of the differences between the weekdays' links that the chance in counting does not explain."""
        phases = self.times[self.pairs[0]] % self.cycle
        on_weekday = phases == np.unique(phases)[:, None]
        if len(on_weekday) < 2:
            return 1.0
        known = ~np.isnan(np.add(*self._paired_values))
        before, after = (
            on_weekday @ np.where(known, part, 0)[:, : self.cycle] for part in self._paired_values
        )
        link = (before.sum(axis=0) + 0.5) / (after.sum(axis=0) + 0.5)
        by_chance = after * np.minimum(link, 1) * np.abs(1 - link)
        scatter = np.sum((before - link * after) ** 2)
        return float(max(1 - by_chance.sum() / scatter, 0)) if scatter else 0.0

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares as each version would have estimated them, and the large rows behind each one's estimate."""
        (earlier, later), (before, after), cycle = self.pairs, self._links(), self.cycle
        gaps = self.times[later] - self.times[earlier]
        weights = self.recency(_DAILY_HALF_LIFE if cycle > 1 else _HALF_LIFE)[:, later]
        alike = weights * ((self.times[:, None] - self.times[earlier]) % cycle == 0)
        shares = np.ones((len(self.times), len(self.ages) + gaps.max(initial=cycle)))
        for age in self.ages[::-1]:
            # Over a gap, the later value has been through more links than this one.
            due = after[:, age] * shares[:, [age + cycle]] / shares[:, age + gaps]
            link = (weights @ before[:, age] + _NO_CHANGE) / (np.sum(weights * due, axis=1) + _NO_CHANGE)
            if cycle > 1:
                of_weekday = (alike @ before[:, age] + _ALL_WEEKDAYS * link) / (
                    np.sum(alike * due, axis=1) + _ALL_WEEKDAYS
                )
                link += self._weekday_signal * (of_weekday - link)
            shares[:, age] = np.maximum(link * shares[:, age + cycle], _SMALLEST_SHARE)
        return shares[:, self.ages], weights @ (after[:, :cycle].mean(axis=1) * self.spans[later])

    def errors(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log errors of each version's nowcast, and the variance that counting alone would give them."""
        every, era = np.arange(len(self.times)), np.cumsum(self.breaks)
        last = np.searchsorted(era, era, side="right") - 1
        waits = self.times[last] - self.times
        # Rows that are still open are completed as the last comparable version would complete them.
        padded = np.c_[shares, np.ones(len(shares))]
        ahead = padded[last[:, None], np.minimum(self.ages + waits[:, None], len(self.ages))]
        final = self.scale * self.values(every, self.ages, last) / ahead
        nowcast = self.scale * self.values(every, self.ages, every) / shares
        errors = np.clip(np.log((nowcast + 1) / (final + 1)), -_WILDEST_ERROR, _WILDEST_ERROR)
        errors[waits < self.cycle] = np.nan
        return errors, (np.abs(1 - shares) / shares * final + 0.1) / (final + 1) ** 2

    def _pace(self, shares: np.ndarray, cycles_back: int) -> Pace | None:
        """How the newest rows grew from each version to the next in one cycle, against what the shares expect."""
        in_cycle = -self.times // self.cycle == cycles_back
        later = np.flatnonzero(in_cycle & ~self.breaks)
        later = later[later > 0]
        if not len(later):
            return None
        # Each version is judged by the latest shares for its day of the week.
        phases = self.times % self.cycle
        latest = np.zeros(self.cycle, dtype=int)
        np.maximum.at(latest, phases, np.arange(len(phases)))
        ages = self.ages[: self.cycle]
        later_ages = np.minimum(ages + np.diff(self.times)[later - 1, None], self.ages[-1])
        link = shares[latest[phases[later - 1], None], ages] / shares[latest[phases[later], None], later_ages]
        before, after = (self.scale * self.values(later - 1, ages, seen) for seen in (later - 1, later))
        known = ~np.isnan(before + after)
        return pace_of(*(np.sum(part, axis=0, where=known) for part in (before, after, after * link)))

    def _at_latest_pace(self, shares: np.ndarray, evidence: float) -> tuple[np.ndarray, np.ndarray]:
        """The last version's shares, and the variance of their logarithms that past errors cannot show."""
        paces = [self._pace(shares, back) for back in range(_CYCLES_OF_SCATTER)]
        log_power = lasting_change(paces, latest=1 if self.cycle > 1 else _CYCLES_OF_PACE)
        correction = np.log(shares[-1]) * np.expm1(log_power)
        # Shares that rest on few revisions are no sure measure of a change, and are doubtful themselves.
        unlearnt = _NO_CHANGE / (evidence + _NO_CHANGE)
        share = np.maximum(shares[-1] * np.exp((1 - unlearnt) * correction), _SMALLEST_SHARE)
        ignorance = unlearnt * _UNLEARNT_SPREAD * 0.5 ** (self.ages / self.cycle)
        doubt = np.minimum(_DOUBT_OF_PACE * np.abs(correction), _WILDEST_ERROR)
        return share, doubt**2 + ignorance**2

    def completeness(self) -> Completeness:
        shares, evidence = self.shares()
        errors, counting = self.errors(shares)
        weights = self.recency(_ERROR_HALF_LIFE)[-1] * evidence / (evidence + 0.5) * self.spans
        weights = weights[:, None] * ~np.isnan(errors)
        errors, counting = np.nan_to_num(errors), np.nan_to_num(counting, nan=1.0)
        prior = (_PART_OF_CORRECTION * np.log(shares[-1])) ** 2
        prior += (_LAST_ROW_SPREAD * 0.5 ** (self.ages / self.cycle)) ** 2
        variance = prior
        for _ in range(4):  # A small row's error is mostly chance, and says less about the spread.
            worth = weights * ((variance + 1e-3) / (variance + 1e-3 + counting)) ** 2
            excess = np.maximum(np.sum(worth * (errors**2 - counting), axis=0), 0)
            variance = (excess + _PRIOR_ERRORS * prior) / (worth.sum(axis=0) + _PRIOR_ERRORS)
        typical = 1 / (np.sum(weights / (variance + counting), axis=0) + 0.1 / prior)
        smooth = variance
        if self.cycle > 1:  # Weighted, since a row with hardly anything in says nothing of its neighbours.
            smooth = _with_neighbours(variance * shares[-1]) / _with_neighbours(shares[-1])
        share, doubt = self._at_latest_pace(shares, evidence[-1])
        newest = [smooth[: self.cycle].sum(), doubt[: self.cycle].sum()]
        correlations = [self._correlation(errors / np.sqrt(variance + 1e-12), worth), _CORRELATION_OF_DOUBT]
        is_final = self._is_final()
        changes = np.diff(self.versions.limits[:, 0])[np.diff(self.versions.days) == 0]
        return Completeness(
            last_day=int(self.last_day),
            step=round(self.step),
            share=np.where(is_final, 1, share),
            error=np.sqrt(typical),
            spread=np.where(is_final, 0, np.sqrt(smooth + doubt)),
            correlation=float(np.average(correlations, weights=newest)),
            evidence=float(evidence[-1]),
            falls=bool(self.is_cumulative or (changes < 0).any()),
        )

    def _correlation(self, errors: np.ndarray, worth: np.ndarray) -> float:
        """Between the scaled errors of one version's newer rows, if they are within a cycle of each other."""
        products, pairs = 0.7 * _PRIOR_ERRORS, _PRIOR_ERRORS
        for apart in range(1, self.cycle + 1):
            first = np.arange(min(3 * self.cycle, len(self.ages) - apart))
            both = np.sqrt(worth[:, first] * worth[:, first + apart]) / self.cycle
            products += np.sum(both * errors[:, first] * errors[:, first + apart])
            pairs += both.sum()
        return float(np.clip(products / pairs, 0.2, 0.9))


def _without_gaps(times: np.ndarray) -> np.ndarray:
    """Times up to 0 with long gaps shortened, so that last winter still counts after a summer without versions."""
    clock = np.r_[0, np.cumsum(np.minimum(np.diff(times), 2 * _LONGEST_GAP))]
    return clock - clock[-1]


def _running_medians(values: np.ndarray) -> np.ndarray:
    """Down each column, without NaNs, or 0. NumPy's `nanmedian` is slow, and warns of an empty window."""
    padded = np.pad(values, [(_NEIGHBOURS, _NEIGHBOURS), (0, 0)], constant_values=np.nan)
    ordered = np.sort(sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0))
    count = np.sum(~np.isnan(ordered), axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    return np.nan_to_num(np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1))


def _with_neighbours(values: np.ndarray) -> np.ndarray:
    """Each value plus the two beside it. The ends count twice."""
    return np.convolve(np.pad(values, 1, mode="edge"), np.ones(3), mode="valid")
