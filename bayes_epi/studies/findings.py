"""What a study finds: one row for each published number, with a status that is computed and never stated.

A study is a module with `PAPER`, a `Paper`, and `run(findings)`, which fills in a `Findings`:

    def run(findings):
        findings.list_claims(["R0 is 9.51"])
        findings.assume("The population is 60 million; the paper gives none.")
        data = findings.read("datahub", where={"Country": "Italy"})  # None if it cannot be had
        solution = solve(model, timeline, nudged(PRINTED))
        findings.number("R0", "9.51", Span.of(solution.result("R0")))
        findings.objective("sum of squares", "1.2e8", data and refit(data).details["objective"])
        fit = findings.sample("italy", model, data)  # None without data, or without posteriors
        findings.interval("R0", "9.51", fit, "R0")

Wherever a computed value is None, the row's status is `needs data`. A row that may differ takes `evidence`, of the
kinds in causes.py. `judge` gives a listed claim its verdict.
"""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi.drawing.numbers import SHARES
from bayes_epi.model import Model, final_size, herd_immunity_threshold
from bayes_epi.results.fit import Fit
from bayes_epi.results.fit import fit as fit_model
from bayes_epi.series import Data, read_data
from bayes_epi.series.download import DataUnavailable
from bayes_epi.studies.causes import (
    BETTER_OPTIMUM,
    OTHER_MODEL,
    Agrees,
    AsByLeastSquares,
    Evidence,
    Recomputed,
    find_cause,
)
from bayes_epi.studies.claims import Claim
from bayes_epi.studies.figures import Figure, Panel
from bayes_epi.studies.rounding import Span, printed
from bayes_epi.studies.rows import (
    COMPATIBLE,
    DIFFERS,
    IMPROVED,
    NEEDS_DATA,
    REPRODUCED,
    SLACK,
    Level,
    Row,
    gap_in_words,
    rounds_to,
    tally,
)

HEADLINES = {"R0": "R0"} | {name: SHARES[name].lower() for name in ("herd_immunity_threshold", "final_size")}
_NO_DATA = "The data set could not be had."


@dataclass(frozen=True)
class Paper:
    title: str
    citation: str
    # What the paper does, in a sentence or two.
    summary: str


@dataclass(frozen=True)
class MainR0:
    """The R0 that stands for a paper in the figure of all five. Its posteriors are named in `Findings.fits`."""

    label: str
    published: float
    least_squares: float | None
    posterior: str
    with_changing_rates: str = ""


@dataclass(repr=False)
class Findings:
    study: str
    paper: Paper
    seed: int = 1
    posterior: bool = True
    progress: bool = False
    rows: list[Row] = field(default_factory=list)
    # By their wording.
    claims: dict[str, Claim] = field(default_factory=dict)
    main_r0: MainR0 | None = None
    assumptions: list[str] = field(default_factory=list)
    misprints: list[str] = field(default_factory=list)
    conclusions: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)
    # The posteriors by name. The first is the one that stands for the paper.
    fits: dict[str, Fit] = field(default_factory=dict)

    def list_claims(self, claims: Sequence[str]) -> None:
        """The paper's main conclusions, in our words. Each is `not tested` until it is judged."""
        self.claims = {claim: Claim(claim) for claim in claims}

    def judge(self, claim: str, evidence: str, is_supported: Any, is_sure: Any = True) -> None:
        self.claims[claim] = Claim.judged(claim, evidence, bool(is_supported), bool(is_sure))

    def as_refitted(self, item: str) -> list[Evidence]:
        """The evidence for a posterior's row that the refit of this item gives."""
        rows = [row for row in self.rows if (row.item, row.level) == (item, "refit")]
        causes = [
            BETTER_OPTIMUM if row.status == IMPROVED else row.cause
            for row in rows
            if row.status != NEEDS_DATA
        ]
        return [AsByLeastSquares(cause) for cause in causes]

    def assume(self, text: str) -> None:
        """Something that the paper leaves out and that the computation needs."""
        self.assumptions.append(text)

    def misprint(self, text: str) -> None:
        self.misprints.append(text)

    def conclude(self, text: str) -> None:
        """What the data can or cannot tell. Any figure in it must be computed."""
        self.conclusions.append(text)

    def figure(self, name: str, caption: str, *panels: Panel) -> None:
        """Each panel draws on the axes that it is given. The file is figures/STUDY-NAME.png."""
        self.figures[name] = Figure(caption, panels)

    def table(self, name: str, caption: str, frame: pd.DataFrame) -> None:
        """Results that have no published number beside them. The file is tables/STUDY-NAME.csv."""
        self.tables[name] = caption, frame

    def read(self, source: str, **options: Any) -> Data | None:
        """`read_data`, or None if the data set is neither on this computer nor to be downloaded."""
        try:
            return read_data(source, **options)
        except DataUnavailable as error:
            if (message := f'Everything that needs the data set "{source}": {error}') not in self.skipped:
                self.skipped.append(message)
            return None

    def sample(self, name: str, model: Model, data: Data | None, **options: Any) -> Fit | None:
        """A posterior by NUTS, kept in `fits`. None without data, or if no posteriors were asked for."""
        if data is None or not self.posterior:
            return None
        self.fits[name] = fit_model(model, data, seed=self.seed, progress=self.progress, **options)
        return self.fits[name]

    def sample_with_lasting_errors(self, name: str, model: Model, data: Data | None) -> Fit | None:
        """The same with `autocorrelation` on every stream, for a smooth curve through counts that swing about it."""
        if data is None:
            return None
        lasting = model.set({f"{stream}.autocorrelation": True for stream in data.streams})
        # On a short series the size of the errors trades against how long they last, and the usual steps diverge.
        return self.sample(name, lasting, data, target_accept=0.97)

    def needs_data(self, item: str, published: str, level: Level = "replay", note: str = _NO_DATA) -> None:
        self._add(Row(item, published, None, NEEDS_DATA, note, level))

    def number(
        self,
        item: str,
        published: str,
        computed: float | Span | None,
        level: Level = "replay",
        *,
        evidence: Sequence[Evidence] = (),
        note: str = "",
        cut: bool = False,
    ) -> None:
        """Reproduced if it rounds to the printed digits.

        A `Span` also allows for the rounding of the parameters that it was computed from.
        `cut` is for a paper that is shown to drop digits instead of rounding them.
        """
        if computed is None:
            return self.needs_data(item, published, level)
        value, *ends = astuple(computed) if isinstance(computed, Span) else (float(computed), None, None)
        row = Row(item, published, value, REPRODUCED, note, level, *ends)
        gap = gap_in_words(printed(published)[0], value)
        self._add_judged(row, computed, partial(rounds_to, published, cut=cut), evidence, gap)

    def date(
        self,
        item: str,
        published: str,
        computed: Any,
        level: Level = "replay",
        *,
        evidence: Sequence[Evidence] = (),
        note: str = "",
    ) -> None:
        """`published` is an ISO date. `computed` is one date, or one for each draw of `nudged`."""
        if computed is None:
            return self.needs_data(item, published, level)

        def days_of(dates: Any) -> list[datetime.date]:
            return [stamp.date() for stamp in pd.to_datetime(np.ravel(dates))]

        day, days = datetime.date.fromisoformat(published), days_of(computed)
        late = (days[0] - day).days
        gap = f"{abs(late)} day(s) {'after' if late > 0 else 'before'} the published date."
        ends = (str(min(days)), str(max(days))) if len(days) > 1 else (None, None)
        row = Row(item, published, str(days[0]), REPRODUCED, note, level, *ends)
        self._add_judged(row, computed, lambda x: min(days_of(x)) <= day <= max(days_of(x)), evidence, gap)

    def words(
        self,
        item: str,
        published: str,
        computed: str | None,
        level: Level = "replay",
        *,
        evidence: Sequence[Evidence] = (),
        note: str = "",
    ) -> None:
        """A result in words, such as which scenario fits best. Reproduced if the words are the same."""
        if computed is None:
            return self.needs_data(item, published, level)
        row = Row(item, published, computed, REPRODUCED, note, level)
        self._add_judged(row, computed, lambda words: words == published, evidence)

    def objective(
        self,
        item: str,
        published: str | Span | None,
        computed: float | None,
        *,
        larger_is_better: bool = False,
        evidence: Sequence[Evidence] = (),
        note: str = "",
    ) -> None:
        """A refit's objective: improved if it beats the paper's by more than rounding.

        If the paper prints none, `published` is the `Span` of the objective at its printed parameters.
        """
        if computed is None or published is None:
            return self.needs_data(item, published if isinstance(published, str) else "", "refit")
        if isinstance(published, Span):
            note = f"Not printed: the paper's value is the objective at its printed parameters. {note}"
            text, theirs = f"{published.value:.6g}", published
        else:
            value, half_unit = printed(published)
            text, theirs = published, Span(value, value - half_unit * SLACK, value + half_unit * SLACK)

        def is_as_good(value: float) -> bool:
            return value >= theirs.low if larger_is_better else value <= theirs.high

        status = REPRODUCED if theirs.low <= computed <= theirs.high else IMPROVED
        row = Row(item, text, float(computed), status, note, "refit")
        self._add_judged(row, computed, is_as_good, evidence, gap_in_words(theirs.value, computed))

    def interval(
        self,
        item: str,
        published: str | float,
        fit: Fit | None,
        quantity: str | Callable[[Fit], np.ndarray],
        *,
        evidence: Sequence[Evidence] = (),
        note: str = "",
    ) -> None:
        """Compatible if the posterior converged and its 95% interval holds the paper's value.

        `quantity` is a name in the fit's summary, or a function that gives one value a draw. A float for
        `published` is a value that the paper implies and does not print. Without posteriors, no row is added.
        """
        if not self.posterior:
            return
        value, half_unit = printed(published) if isinstance(published, str) else (published, 0.0)
        if not isinstance(published, str):
            note = f"Not printed: the paper's value follows from its printed numbers. {note}"
            # A final size is often within a hair of 1, and must not look equal to one that is nearer still.
            published = f"{published:.12g}" if 0.9999 < published < 1 else f"{published:.4g}"
        if fit is None:
            return self.needs_data(item, published, "posterior")
        if callable(quantity):
            interval = Span(*np.quantile(quantity(fit), [0.5, 0.025, 0.975]).tolist())
        else:
            interval = Span(*median_and_ends(fit, quantity))
        self._add_posterior(
            item, published, (value - half_unit, value + half_unit), fit, interval, evidence, note
        )

    def between(
        self,
        item: str,
        ends: Sequence[str],
        computed: float | Fit | None,
        level: Level = "replay",
        *,
        quantity: str = "R0",
        evidence: Sequence[Evidence] = (),
        note: str = "",
    ) -> None:
        """A published range. A number must lie in it, and a converged posterior's interval must meet it."""
        published = " to ".join(ends)
        if computed is None:
            return self.needs_data(item, published, level)
        (low, below), (high, above) = map(printed, ends)
        low, high = low - below, high + above
        if isinstance(computed, Fit):
            interval = Span(*median_and_ends(computed, quantity))
            return self._add_posterior(item, published, (low, high), computed, interval, evidence, note)
        row = Row(item, published, computed, REPRODUCED, note, level)
        self._add_judged(row, computed, lambda value: low <= value <= high, evidence)

    def headlines(
        self,
        label: str,
        fit: Fit | None,
        published: Mapping[str, str | float],
        *,
        evidence: Sequence[Evidence] = (),
        papers_system: Fit | None = None,
        note: str = "",
        has_final_size: bool = True,
    ) -> None:
        """`interval` for R0, the herd-immunity threshold and the final size.

        `published` has "R0". The other two, unless it has them too, are those that its R0 implies.
        If `fit` is not of the paper's system, `papers_system` is the posterior that is.
        A system with waning or quarantine has no final size that its R0 implies.
        """
        r0 = np.array(printed(r)[0] if isinstance(r := published["R0"], str) else r)
        implied = {"herd_immunity_threshold": herd_immunity_threshold(r0), "final_size": final_size(r0)}
        for name, title in HEADLINES.items():
            if name == "final_size" and not has_final_size:
                continue
            value = published[name] if name in published else float(implied[name])
            tests = list(evidence)
            if papers_system:
                interval = Span(*median_and_ends(papers_system, name))
                tests.insert(0, Recomputed(OTHER_MODEL, "The posterior of the paper's own system", interval))
            self.interval(f"{label}: {title}", value, fit, name, evidence=tests, note=note)

    def _add_posterior(
        self,
        item: str,
        published: str,
        allowed: tuple[float, float],
        fit: Fit,
        interval: Span,
        evidence: Sequence[Evidence],
        note: str,
    ) -> None:
        if converged(fit) and any(failure.code == "poor_fit" for failure in fit.failures):
            note += " The model fits these data poorly, so the interval is too narrow."
        note += f" {_convergence_text(fit)}"
        row = Row(item, published, interval.value, COMPATIBLE, note, "posterior", interval.low, interval.high)
        if not converged(fit):
            gap = "The sampler did not converge, so do not quote this interval."
            return self._add_judged(row, interval, lambda _: False, (), gap)
        gap = "The paper's value is outside the 95% interval."
        self._add_judged(row, interval, lambda x: x.low <= allowed[1] and allowed[0] <= x.high, evidence, gap)

    def _add_judged(
        self, row: Row, computed: Any, agrees: Agrees, evidence: Sequence[Evidence], gap: str = ""
    ) -> None:
        """`row` is as it stands if `computed` agrees."""
        if not agrees(computed):
            cause, figures = find_cause(evidence, agrees)
            row = replace(row, status=DIFFERS, note=f"{gap} {row.note}", cause=cause, evidence=figures)
        self._add(replace(row, note=" ".join(row.note.split())))

    def _add(self, row: Row) -> None:
        if any((old.item, old.level) == (row.item, row.level) for old in self.rows):
            raise ValueError(f'{self.study} has two rows for "{row.item}" at the level {row.level}')
        self.rows.append(row)

    def __repr__(self) -> str:
        return f"<Findings of {self.study}: {tally(self.rows)}>"


def median_and_ends(fit: Fit, name: str) -> list[float]:
    """The posterior median, and the two ends of the 95% interval."""
    return fit.summary().loc[name, ["estimate", "lower", "upper"]].tolist()


def converged(fit: Fit) -> bool:
    """Whether the draws are the posterior's. A model that fits poorly still has one."""
    return all(note.code in ("poor_fit", "incomplete_end", "running_total") for note in fit.failures)


def _convergence_text(fit: Fit) -> str:
    details = fit.details
    return (
        f"R-hat {details['max_r_hat']:.3f}, bulk ESS {details['min_ess_bulk']:.0f}, "
        f"{details['divergences']} divergences."
    )
