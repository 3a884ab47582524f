"""Rt from case counts alone, by the method of Cori, Ferguson, Fraser and Cauchemez (2013).

Cases on day t are Poisson with mean Rt * sum(w[k] * cases[t - k]), where w is the serial interval. With Rt
constant over a window and a gamma prior, the posterior is a gamma. No model is compiled, so this starts quickly.
"""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_epi.classical.late_reports import LateReports, late_report_notes
from bayes_epi.classical.late_start import lacks_sources
from bayes_epi.classical.overdispersion import relative_variance
from bayes_epi.classical.posterior import LEAST_INFECTIOUSNESS, Gamma, mixture_summary, summary
from bayes_epi.classical.reconstruction import reconstruct
from bayes_epi.classical.reconstruction_error import infectiousness_variance
from bayes_epi.classical.rt_warnings import row_notes, window_notes
from bayes_epi.classical.serial_intervals import (
    LEAST_MEAN,
    LEAST_SD,
    UncertainNumber,
    longest_interval,
    require_number,
    serial_interval,
    uncertain_number,
)
from bayes_epi.classical.undecided import Undecided, first_undecided
from bayes_epi.classical.windows import windows_of
from bayes_epi.errors import InputError, Note, whole_number
from bayes_epi.keywords import option
from bayes_epi.series import Data, read_data
from bayes_epi.series.calendar import to_dates, to_days
from bayes_epi.series.case_rows import MAX_DAYS, CaseRows, case_rows, with_earlier_rows
from bayes_epi.series.data import corrected_stream
from bayes_epi.series.past_revisions import completeness_of
from bayes_epi.series.reading import Source
from bayes_epi.series.shortfalls import find_shortfalls, keeps_zeros

_SERIAL_INTERVAL_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class RtWindows:
    """`table` has `date` (the last day of each window), `mean`, `sd`, and the 95% interval `lower`, `upper`.

    They are NaN for a window with no estimate. `undecided` is a jump or fall in the latest rows that may be a
    fault of reporting. From then on, `lower` and `upper` hold both readings.
    """

    table: pd.DataFrame
    notes: tuple[Note, ...] = ()
    files: tuple[Path, ...] = ()
    undecided: Undecided | None = None

    def series(self, column: str = "mean") -> pd.Series:
        """One column by date, as `Model.drive` takes it.

        Args:
            column: A column of `table`.

        Returns:
            Its values.
        """
        return self.table.set_index("date")[column]

    def describe(self) -> str:
        """The headline.

        Returns:
            One line with the last window's estimate, or that it has none.
        """
        last, estimated = self.table.iloc[-1], self.table.dropna()
        if last.notna().all() and self.undecided:
            return _both_readings(self.table, self.undecided)
        if last.notna().all():
            return _estimate(last)
        if estimated.empty:
            return f"No estimate of Rt on {_day(last)}, or before it"
        return f"No estimate of Rt on {_day(last)}; the last is on {_day(estimated.iloc[-1])}"

    def __repr__(self) -> str:
        return f"<RtEstimate: {self.describe()}>"


def _estimate(row: pd.Series) -> str:
    return f"Rt {row['mean']:.2f} (95%: {row['lower']:.2f} to {row['upper']:.2f}) on {_day(row)}"


def _both_readings(table: pd.DataFrame, undecided: Undecided) -> str:
    last, before = table.iloc[-1], undecided.estimate_before(table)
    if_real = f"Rt {last['mean']:.2f} on {_day(last)}, if the latest {undecided.change} is {undecided.real}"
    doubt = f"Nobody can yet tell it from {undecided.fault}"
    if before is None:
        return f"{if_real}. {doubt}"
    either_way = f"{last['lower']:.2f} to {last['upper']:.2f} either way"
    return f"{if_real} ({either_way}). {doubt}. Before the {undecided.change}: {_estimate(before)}"


def _day(row: pd.Series) -> str:
    return f"{row['date']:%Y-%m-%d}" if isinstance(row["date"], pd.Timestamp) else f"day {row['date']:.0f}"


def estimate_rt(
    data: Data | Source,
    si_mean: float,
    si_sd: float,
    *,
    window: int = 7,
    prior_mean: float = 5.0,
    prior_sd: float = 5.0,
    stream: str = "cases",
    imported: str | None = None,
    si_mean_sd: float = 0.0,
    si_sd_sd: float = 0.0,
    si_mean_range: tuple[float, float] | None = None,
    si_sd_range: tuple[float, float] | None = None,
    seed: int = 0,
    plain: bool = False,
) -> RtWindows:
    """Rt over each `window` of days, given the serial interval's mean and sd in days.

    The defaults, and the results on complete daily Poisson counts, are those of EpiEstim's `parametric_si`, or of
    its `uncertain_si` with `si_mean_sd` or `si_sd_sd`. Noisier counts get a wider interval. From weekly or other
    totals, the days are reconstructed first. Data with versions are corrected for the reports still to come.
    A window has no estimate if it has no cases, or if those who could have infected them are not in the data.

    Args:
        data: `Data`, or anything that `read_data` reads.
        si_mean: The serial interval's mean, in days.
        si_sd: Its standard deviation, in days.
        window: The days over which Rt is taken as constant. A window is lengthened to hold whole rows.
        prior_mean: The mean of the gamma prior on Rt.
        prior_sd: Its standard deviation.
        stream: The stream of all new cases, local and imported.
        imported: The stream that says how many of those cases were infected elsewhere.
        si_mean_sd: The uncertainty of `si_mean`, as the standard deviation of a normal distribution.
        si_sd_sd: The same for `si_sd`.
        si_mean_range: The lowest and highest mean to draw. By default, three times `si_mean_sd` on each side.
        si_sd_range: The same for `si_sd`.
        seed: For the draws of an uncertain serial interval. The same seed gives the same result.
        plain: Take the counts as Poisson, every zero as real, and the first row as the start of the outbreak,
            as EpiEstim does.

    Returns:
        The estimate, with `table`, `series`, `notes` and `save`.

    >>> import pandas as pd
    >>> cases = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=60), "cases": 1000})
    >>> estimate_rt(cases, si_mean=7, si_sd=3.5)
    <RtEstimate: Rt 1.00 (95%: 0.98 to 1.02) on 2020-04-29>
    >>> estimate_rt(cases.assign(travellers=400), si_mean=7, si_sd=3.5, imported="travellers")
    <RtEstimate: Rt 0.60 (95%: 0.58 to 0.62) on 2020-04-29>
    """
    mean = uncertain_number("si_mean", si_mean, si_mean_sd, si_mean_range, LEAST_MEAN)
    sd = uncertain_number("si_sd", si_sd, si_sd_sd, si_sd_range, LEAST_SD)
    require_number("prior_mean", prior_mean, 0.01)
    require_number("prior_sd", prior_sd, 0.01)
    if not isinstance(window, numbers.Integral) or window < 1:
        raise InputError(f"{option('window')} is {window!r}. Give a whole number of days from 1.")
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
    if not isinstance(data, Data):
        data = read_data(data, wanted=[stream] if imported is None else [stream, imported])
    rows, reading_notes = case_rows(data, stream, imported)
    needed = max(window, math.floor(si_mean)) + 1
    if rows.day_count < needed:
        raise InputError(
            f'{data.source}: "{stream}" covers {rows.day_count} day(s), and a window of {window} with a serial '
            f"interval of {si_mean:g} needs at least {needed}. Give more days, or a shorter {option('window')}."
        )
    prior = Gamma(shape=(prior_mean / prior_sd) ** 2, rate=prior_mean / prior_sd**2)
    rows = with_earlier_rows(rows, data, stream, imported, longest_interval(mean.centre, sd.centre))
    completeness = completeness_of(data.reported[stream])
    still_open = LateReports.of(rows, completeness).far_from_final
    shortfalls = find_shortfalls(rows, still_open, plain or keeps_zeros(data, stream))
    rows = shortfalls.rows
    late = LateReports.of(rows, completeness)
    table, estimate_notes = _estimates(rows, late, window, prior, mean, sd, rng, plain)
    notes = (
        *reading_notes,
        *late_report_notes(stream, rows, late, completeness),
        *shortfalls.notes,
        *estimate_notes,
        *row_notes(rows, window),
    )
    if plain:
        return RtWindows(table, notes, data.files)
    jumps = corrected_stream(data.select([stream]).as_counts([stream]), stream).undecided
    last_days = to_days(table["date"]) if rows.dated else table["date"].to_numpy()
    jump_day = jumps[0] - rows.first_day if jumps else None
    undecided = first_undecided(last_days - rows.first_day, jump_day, shortfalls.incomplete_from)
    if undecided:
        table = undecided.with_both_readings(table)
    return RtWindows(table, notes, data.files, undecided)


def _estimates(
    rows: CaseRows,
    late: LateReports,
    window: int,
    prior: Gamma,
    mean: UncertainNumber,
    sd: UncertainNumber,
    rng: np.random.Generator,
    plain: bool,
) -> tuple[pd.DataFrame, list[Note]]:
    windows = windows_of(rows, window, late.share)
    # Not cut at the series' length, since the growth rate that an Rt implies depends on the whole interval.
    weights = serial_interval(mean.centre, sd.centre, min(longest_interval(mean.centre, sd.centre), MAX_DAYS))
    completed = late.completed(rows)
    daily = reconstruct(completed, weights, prior)
    cases, local = windows.total(rows.cases), windows.total(rows.cases - rows.imported)
    infectiousness = windows.infectiousness(daily.cases, weights)
    variance = infectiousness_variance(completed, daily, weights, windows.first_days, windows.last_days)
    variance *= (windows.sum_of_days(windows.share_in) / windows.total(rows.periods)) ** 2
    variance += late.infectiousness_variance(rows, daily.cases, weights, windows)
    if not plain:
        # An error in a window's cases moves Rt as the same relative error in its infectiousness does.
        variance += infectiousness**2 * relative_variance(rows, ~late.far_from_final, windows, window)

    if mean.sd or sd.sd:
        # The days are reconstructed only once: they follow the totals, and hardly depend on the interval.
        drawn = [windows.infectiousness(daily.cases, each) for each in _drawn_weights(mean, sd, rows, rng)]
        columns = mixture_summary(
            Gamma(prior.shape + local, prior.rate + np.array(drawn)).widened(variance), rng
        )
    else:
        columns = summary(Gamma(prior.shape + local, prior.rate + infectiousness).widened(variance))

    # Too early: most onward cases are yet to appear, or the window holds the first row, which nothing explains.
    mean_so_far = serial_interval(mean.centre, sd.centre, rows.day_count) @ np.arange(rows.day_count)
    too_early = (windows.last_days + 1 <= mean_so_far) | (windows.first_rows == 0)
    unexplained = (infectiousness < LEAST_INFECTIOUSNESS) | daily.opens[windows.last_rows]
    # Imported cases that infected nobody are evidence too, once one case's worth of infectiousness has passed.
    no_cases = (cases == 0) | ((local == 0) & (infectiousness < 1))
    table = pd.DataFrame(columns)
    late_start = lacks_sources(rows, daily.cases, weights, windows) & (not plain)
    table.loc[too_early | unexplained | no_cases | late_start] = np.nan
    days = windows.last_days + rows.first_day
    table.insert(0, "date", to_dates(days) if rows.dated else days)
    uninformed = (unexplained | no_cases) & ~too_early
    notes = window_notes(rows, windows.last_rows, table, local, infectiousness, uninformed, late_start)
    return table, notes


def _drawn_weights(
    mean: UncertainNumber, sd: UncertainNumber, rows: CaseRows, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    draws = zip(mean.draw(_SERIAL_INTERVAL_DRAWS, rng), sd.draw(_SERIAL_INTERVAL_DRAWS, rng), strict=True)
    for drawn_mean, drawn_sd in draws:
        yield serial_interval(
            drawn_mean, drawn_sd, min(longest_interval(drawn_mean, drawn_sd), rows.day_count)
        )
