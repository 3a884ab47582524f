"""`poor_fit` and `imperfect_fit`: whether each stream scatters about the fit as its likelihood says."""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bayes_epi.bands import split_name
from bayes_epi.checks.evidence import MIN_DRAWS, by_name, listed, predicted_rows
from bayes_epi.dynamics import simulator
from bayes_epi.errors import Note
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.lasting_errors.patterns import (
    PLAIN_PATTERNS,
    are_daily,
    misplaced_share,
    pattern_chance,
)
from bayes_epi.inference.least_squares.targets import limits_of
from bayes_epi.keywords import option
from bayes_epi.observation.lasting_errors import WithLastingErrors
from bayes_epi.observation.zero_inflation import ZeroInflated

# A chance and a share of the data, as in PLAIN_PATTERNS.
MILD_PATTERN = (1e-3, 0.03)
# Likewise a chance, and the share of the rows in the 95% band that is too few.
PLAIN_COVERAGE, MILD_COVERAGE = (1e-4, 0.7), (1e-3, 0.88)
# Errors that last excuse a pattern, but not a curve that misplaces more than this share of the data.
MAX_DRIFT = 0.5
# Groups that are described poorly make a poor fit if they hold this share of their stream, and else an imperfect one.
TELLING_SHARE = 0.1
ALL_GROUPS = "all groups"
_DRAWS = 1000


@dataclass(frozen=True)
class StreamCheck:
    rows: int
    # The share of rows in the 95% predictive band, and the chance of so few. Least squares has no band.
    coverage: float
    coverage_p: float
    # Stretches on one side of the fit, how many chance would give, and the chance of such a pattern.
    runs: int
    runs_expected: float
    pattern_p: float
    # The distance between data and fit, with day-to-day scatter averaged out, as a share of the data.
    misplaced: float
    longest_run: str
    by_weekday: bool
    # With errors that last, the figures above are of each row given the earlier ones. This is the curve's own distance.
    drift: float = 0.0

    def among(self, tests: int) -> Self:
        """With chances that allow for its being the worst of so many (Bonferroni)."""
        return replace(
            self, pattern_p=min(tests * self.pattern_p, 1.0), coverage_p=min(tests * self.coverage_p, 1.0)
        )

    def has_pattern(self, chance: float, share: float) -> bool:
        return self.pattern_p < chance and self.misplaced > share

    def is_uncovered(self, chance: float, share: float) -> bool:
        return self.coverage_p < chance and self.coverage < share

    @property
    def is_poor(self) -> bool:
        is_patterned = any(self.has_pattern(*rule) for rule in PLAIN_PATTERNS)
        return is_patterned or self.is_uncovered(*PLAIN_COVERAGE) or self.drift > MAX_DRIFT

    @property
    def is_patterned(self) -> bool:
        return any(self.has_pattern(*rule) for rule in (MILD_PATTERN, *PLAIN_PATTERNS))


def check_stream(
    labels: np.ndarray,
    observed: np.ndarray,
    expected: np.ndarray,
    replicates: np.ndarray | None,
    rng: np.random.Generator,
) -> StreamCheck:
    """`replicates` are predictive draws as (draw, row), and `labels` are dates or day numbers.

    `observed` may have each row's limits, as (2, row). A row is then only as far off as its nearer limit.
    """
    lower, upper = np.broadcast_to(observed, (2, len(labels)))
    observed = np.clip(expected, lower, upper)
    dated = labels.dtype.kind == "M"
    labels = labels.astype("datetime64[D]") if dated else labels
    days, gaps = labels.astype(np.int64), observed - expected
    is_daily = are_daily(days)
    misplaced = misplaced_share(days, observed, expected)
    coverage = coverage_p = np.nan
    if replicates is None:
        # A curve passes just above every zero of a tail, which is no run.
        telling = np.abs(gaps) > 0.01 * np.abs(observed).max()
        residuals, labels, days = np.sign(gaps[telling]), labels[telling], days[telling]
    else:
        # Ties are broken at random, so that under the model these are uniform even for small counts and intervals.
        below = (replicates < lower).sum(axis=0)
        tied = (replicates <= upper).sum(axis=0) - below
        levels = (below + rng.uniform(size=len(observed)) * (tied + 1)) / (len(replicates) + 1)
        residuals = special.ndtri(levels)
        inside = (below + tied >= 0.025 * len(replicates)) & (below <= 0.975 * len(replicates))
        coverage, coverage_p = inside.mean(), special.bdtr(inside.sum(), len(inside), 0.95)
    count = len(residuals)
    edges = np.concatenate([[0], np.flatnonzero(np.diff(residuals > 0)) + 1, [count]])
    longest = ""
    if count > 2:
        first, end = edges[np.argmax(np.diff(edges)) :][:2]
        day = "" if dated else "day "
        side = "above" if residuals[first] > 0 else "below"
        longest = f"{side} the fit from {day}{labels[first]} to {day}{labels[end - 1]}"
    return StreamCheck(
        len(observed),
        float(coverage),
        float(coverage_p),
        len(edges) - 1,
        (count + 1) / 2,
        pattern_chance(residuals),
        misplaced,
        longest,
        bool(is_daily and _follows_weekday(days, residuals)),
    )


def _follows_weekday(days: np.ndarray, residuals: np.ndarray) -> bool:
    """Whether the day of the week explains a quarter of the residuals, over four weeks or more."""
    if len(days) < 28:
        return False
    centred, weekdays = residuals - residuals.mean(), days % 7
    explained = np.sum(np.bincount(weekdays, centred) ** 2 / np.maximum(np.bincount(weekdays), 1))
    return bool(explained > (0.25 + 6 / len(days)) * (centred @ centred))


@dataclass(frozen=True)
class Series:
    """The data of one stream, and what the fit says of them."""

    labels: np.ndarray
    # Each row's limits, as (2, row).
    observed: np.ndarray
    expected: np.ndarray
    replicates: np.ndarray | None
    # With errors that last, the two above are of each row given the earlier ones, and this is the curve itself.
    curve: np.ndarray | None = None

    def check(self, rng: np.random.Generator) -> StreamCheck:
        found = check_stream(self.labels, self.observed, self.expected, self.replicates, rng)
        if self.curve is None:
            return found
        return replace(found, drift=check_stream(self.labels, self.observed, self.curve, None, rng).misplaced)

    @property
    def size(self) -> float:
        return float(np.maximum(np.abs(np.clip(self.expected, *self.observed)), np.abs(self.expected)).sum())


def check_groups(name: str, groups: dict[str, Series], rng: np.random.Generator) -> dict[str, StreamCheck]:
    """The checks of one observation's groups, and of all together, which see a flaw that is spread thinly.

    Half of each chance of a false alarm goes to the groups together, and the other half is shared among them.
    """
    checks = {label: series.check(rng) for label, series in groups.items()}
    # A small group's counts stray far from any curve, so only the distance beyond their own scatter is drift.
    found = {
        label: replace(check, drift=max(check.drift - check.misplaced, 0.0)).among(2 * len(checks))
        for label, check in checks.items()
    }
    ((usual_dates, _),) = Counter(series.labels.tobytes() for series in groups.values()).most_common(1)
    alike = [series for series in groups.values() if series.labels.tobytes() == usual_dates]

    def added(field: str) -> Any:
        parts = [getattr(series, field) for series in alike]
        return None if parts[0] is None else sum(parts)

    whole = Series(alike[0].labels, *map(added, ("observed", "expected", "replicates", "curve"))).check(rng)
    rows = sum(check.rows for check in checks.values())
    if alike[0].replicates is not None:
        inside = sum(round(check.coverage * check.rows) for check in checks.values())
        whole = replace(
            whole, rows=rows, coverage=inside / rows, coverage_p=float(special.bdtr(inside, rows, 0.95))
        )
    return {f"{name}[{ALL_GROUPS}]": whole.among(2)} | found


def poor_fit(fit: FittedModel) -> tuple[dict[str, dict[str, object]], list[Note]]:
    """The figures of each stream, and at most one warning."""
    rng, checks, poor = np.random.default_rng(fit.seed), dict[str, StreamCheck](), dict[str, StreamCheck]()
    series = _series_of(fit, rng)
    for name, streams in by_name(series).items():
        groups = {stream: series[stream] for stream in streams if stream != name}
        groups = groups if len(groups) > 1 else {}
        found = {stream: series[stream].check(rng) for stream in streams if stream not in groups}
        found |= check_groups(name, groups, rng) if groups else {}
        if fit.model.likelihood(name).is_composition:  # Its kinds add up to the trials, whatever the model.
            found.pop(f"{name}[{ALL_GROUPS}]", None)
        failing = {stream: check for stream, check in found.items() if check.is_poor}
        sizes = {stream: own.size for stream, own in groups.items()}
        if failing.keys() - groups or sum(sizes[each] for each in failing) >= TELLING_SHARE * sum(
            sizes.values()
        ):
            poor |= failing
        checks |= found
    figures = {name: asdict(check) for name, check in checks.items()}
    if poor:
        opening = f"The model does not describe {listed(list(poor))}, so its estimates may mean little."
        return figures, [Note("poor_fit", f"{opening} {_explained(fit, poor)}")]
    if flawed := {
        n: c for n, c in checks.items() if c.is_poor or c.is_patterned or c.is_uncovered(*MILD_COVERAGE)
    }:
        opening = f"The fit misses some detail of {listed(list(flawed))}, so intervals may be too narrow."
        return figures, [Note("imperfect_fit", f"{opening} {_explained(fit, flawed)}")]
    return figures, []


def _series_of(fit: FittedModel, rng: np.random.Generator) -> dict[str, Series]:
    found, predicted = {}, dict[str, np.ndarray]()
    for rows in fit.rows:
        name, likelihood = rows.stream, fit.model.likelihood(rows.stream)
        y, expected = fit.observed[name], _some_draws(fit, "expected", name)
        replicates = _some_draws(fit, "posterior_predictive", name) if len(expected) >= MIN_DRAWS else None
        labels, curve = fit.timeline.labels(rows.last), np.median(expected, axis=0)
        limits = limits_of(fit.model, rows, y) if replicates is None else rows.limits(y)
        if replicates is not None and isinstance(likelihood, ZeroInflated):
            curve = np.nanmean(
                replicates, axis=0
            )  # The expected value is that of the rows that are no false zeros.
        found[name] = Series(labels, limits, curve, replicates)
        if replicates is not None and isinstance(likelihood, WithLastingErrors):
            predicted = predicted or predicted_rows(
                simulator(fit.model, fit.timeline, fit.rows, chance=fit.hidden_paths(_DRAWS)),
                fit.draws(_DRAWS),
            )
            given = likelihood.given_earlier_rows(
                rows.bounds.hiding(y) if rows.bounds else y, *predicted[name]
            )
            middle, replicates = np.median(given[0], axis=0), likelihood.plain.draw(rng, *given)
            found[name] = Series(labels, limits, middle, replicates, curve)
    return found


def _some_draws(fit: FittedModel, group: str, stream: str) -> np.ndarray:
    values = fit.trace[group][stream].to_numpy()
    values = values.reshape(-1, values.shape[-1])
    return values[:: max(len(values) // _DRAWS, 1)]


def _explained(fit: FittedModel, checks: dict[str, StreamCheck]) -> str:
    """The evidence of the worst stream, and what to try."""
    together = {
        s: check for s, check in checks.items() if s.endswith(f"[{ALL_GROUPS}]") and check.is_patterned
    }
    stream, check = max((together or checks).items(), key=lambda item: max(item[1].misplaced, item[1].drift))
    name, facts, remedies = split_name(stream)[0], [], []
    if stream not in (name, f"{name}[{ALL_GROUPS}]"):
        remedies.append("a parameter that differs among groups, such as the share reported")
    if check.drift > MAX_DRIFT:
        facts.append(
            f"the curve is off by {check.drift:.0%} on average, which is too much to put down to errors"
        )
    if check.is_patterned:
        facts.append(
            f"the data fall in {check.runs} run{'s' * (check.runs > 1)} on one side of the fit where chance "
            f"gives about {check.runs_expected:.0f} (the longest is {check.longest_run}), and it is off by "
            f"{check.misplaced:.0%} on average"
        )
    if check.is_uncovered(*MILD_COVERAGE):
        facts.append(f"only {check.coverage:.0%} of {check.rows} rows lie in the 95% band")
        own = fit.model.likelihood(name)
        wider = "negative_binomial" if own.name == "poisson" else own.overdispersed
        remedies.append(option("set", {f"{name}.likelihood": wider}) if wider else "allowing more noise")
    if check.by_weekday:
        remedies.append(option("set", {f"{name}.weekday": True}) + " for the weekly rhythm")
    if check.drift > MAX_DRIFT or (check.is_patterned and (check.is_poor or not check.by_weekday)):
        remedies += _letting_errors_last(fit, name, check)
        remedies.append(
            "a walk with closer knots or one on this stream's own rate"
            if fit.model.variables.walks
            else "a rate that changes in time (random_walk or change_point)"
        )
        remedies.append(f"a shorter period ({option('start')}, {option('end')})")
    return f"In {stream}, {'; '.join(facts)}. Try {', or '.join(remedies)}."


def _letting_errors_last(fit: FittedModel, name: str, check: StreamCheck) -> list[str]:
    observation = fit.model.definition.observations[name]
    if observation.autocorrelation or observation.distribution.is_share or not fit.is_sample:
        return []
    if check.is_poor and observation.autocorrelation is None:
        return []  # It would only hide a wrong curve.
    remedy = option("set", {f"{name}.autocorrelation": True})
    remedy += "" if observation.distribution.can_last else " with negative_binomial"
    return [f"{remedy}, which widens the intervals to allow for errors that last for days"]
