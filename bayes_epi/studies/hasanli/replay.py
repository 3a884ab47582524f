"""Hasanli's printed SEIRD parameters through our solver."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from bayes_epi.checks.goodness import metrics
from bayes_epi.drawing import style
from bayes_epi.dynamics import Solution, Timeline, solve
from bayes_epi.forecasting.peaks import first_below
from bayes_epi.model import Model, load_model
from bayes_epi.report.sensitivity_plots import plot_sweep
from bayes_epi.sensitivity_analysis.one_parameter import sweep
from bayes_epi.series import Data
from bayes_epi.studies.causes import NOT_SPECIFIED, Recomputed
from bayes_epi.studies.figures import Panel
from bayes_epi.studies.findings import Findings
from bayes_epi.studies.hasanli.tables import FIGURE_4_8, ITALY, SERIES, SPAIN, TABLE_5_2, Country
from bayes_epi.studies.panels import curves_of, lines
from bayes_epi.studies.rounding import Span, jointly, nudged, values_of

FORMULAS = {"C": "I + R + D", "I": "I", "R": "R", "D": "D"}
METRICS = {"rmse": "RMSE", "r2": "R²", "last_percent_error": "% error"}
_COLUMNS = {"C": "confirmed", "I": "active", "R": "recovered", "D": "total_deaths"}
_COLUMNS |= {"cases": "cases", "recoveries": "recovered", "deaths": "deaths"}
# Far enough for Rd to fall below 1.
LONG_RUN = 120


@dataclass(frozen=True)
class Case:
    """A country with its data, if they could be had, and the SEIRD model from its first day."""

    country: Country
    data: Data | None
    model: Model

    @classmethod
    def of(cls, findings: Findings, country: Country) -> Self:
        span = {"start": country.start, "end": country.date(country.days + 1)}
        where = {"Country": country.name}
        data = findings.read("datahub", where=where, streams=_COLUMNS, cumulative=["recoveries"], **span)
        active, recovered, dead = (
            (data.series(name).iloc[0] for name in "IRD") if data else (*(country.initial or (1, 0)), 0)
        )
        model = load_model("hasanli_seird").set(
            N=country.population, start=country.start, I0=active, recovered0=recovered, dead0=dead
        )
        return cls(country, data, model)

    @property
    def published(self) -> Model:
        return self.model.set(values_of(self.country.parameters))

    def fitted(self, streams: str | tuple[str, ...], days: int | None = None) -> Data | None:
        last = self.country.date(days or self.country.fitted)
        return self.data.select(list(streams)).until(last) if self.data else None


def replay(findings: Findings, case: Case) -> None:
    country = case.country
    timeline = Timeline.from_start(case.model, LONG_RUN)
    solution = solve(case.model, timeline, nudged(country.parameters, cut=True), tolerance=1e-9).checked()
    _scores(findings, case, solution)
    _milestones(findings, case, solution)
    if country is ITALY:
        _table_5_2(findings, case, solution)
        _stronger_measures(findings, case)


def _scores(findings: Findings, case: Case, solution: Solution) -> None:
    country = case.country
    anywhere = solve(case.model, country.days, jointly(country.parameters, cut=True), tolerance=1e-9)
    parts = (
        (country.tables[1], "fit", country.fit, slice(0, country.fitted)),
        (country.tables[2], "prediction", country.prediction, slice(country.fitted, country.days + 1)),
    )
    for table, part, printed, days in parts:
        for metric, row in printed.items():
            for name, published in row.items():
                computed = None
                if case.data:
                    observed = case.data.series(name).to_numpy()[days]
                    singly = metrics(observed, solution[FORMULAS[name]][:, days])[metric]
                    together = metrics(observed, anywhere[FORMULAS[name]][:, days])[metric]
                    computed = Span.of(singly).including(together)
                item = f"Table {table}, {country.name} {part}: {METRICS[metric]} of {SERIES[name]}"
                findings.number(item, published, computed, cut=metric != "rmse")


def _milestones(findings: Findings, case: Case, solution: Solution) -> None:
    country, rd = case.country, solution["Rd"]
    findings.number(f"{country.name}: Rd(0)", country.rd_at_start, Span.of(rd[:, 0]), cut=True)
    below = first_below(rd, 1)
    item, first = f"{country.name}: first day with Rd below 1", Span(below[0], below.min(), below.max())
    before = Span(first.value - 1, first.low - 1, first.high - 1)
    whole_days = Recomputed(NOT_SPECIFIED, "Counting the whole days before Rd is below 1", before)
    findings.number(item, country.days_to_rd_below_1, first, evidence=[whole_days])
    known = case.data is not None or country.initial is not None
    turning, peak = (solution.timeline.dates(solution[name].argmax(axis=1)) for name in ("onset", "I"))
    daily = solution["onset"][0]
    shortfall = 1 - daily[solution.timeline.time_of(country.turning_point)] / daily.max()
    item = f"{country.name}: turning point of daily cases"
    note = f"The count on the published date is {shortfall:.1%} below the highest."
    findings.date(item, country.turning_point, turning if known else None, note=note)
    if country.peak:
        findings.date(f"{country.name}: peak of infected", country.peak, peak if known else None)
    if country is SPAIN:
        highest = case.data.series("I").max() if case.data else None
        error = highest and Span.of(np.abs(solution["I"].max(axis=1) / highest - 1))
        findings.number("Spain: error of the peak's height", "7%", error, cut=True)


def _table_5_2(findings: Findings, case: Case, solution: Solution) -> None:
    for (name, kind), column in TABLE_5_2.items():
        for day, published in column.items():
            reported = case.data.series(name).iloc[day - 1] if case.data else None
            computed = Span.of(solution[FORMULAS[name]][:, day - 1]) if kind == "model" else reported
            findings.number(f"Table 5.2, day {day}: {SERIES[name]}, {kind}", published, computed)


def _stronger_measures(findings: Findings, case: Case) -> None:
    mu, factors = case.published.values["mu"], np.array([0.5, 1, 2])
    swept = sweep(case.published, "mu", mu * factors, LONG_RUN, ["Rd", "I"])
    _, usual, doubled = (first_below(rows["Rd"].to_numpy(), 1) for _, rows in swept.curves.groupby("setting"))
    findings.number("Italy: weeks by which doubling mu brings Rd below 1 sooner", "4", (usual - doubled) / 7)

    def panel(name: str, title: str, unit: str) -> Panel:
        def draw(ax: Axes) -> None:
            if name == "Rd":
                ax.axhline(1, color=style.RED, linewidth=1)
            else:
                ax.set_yscale("log")
            style.label(plot_sweep(swept, name, ax), title, y=unit)

        return draw

    example = curves_of(load_model("hasanli_seird").set(values_of(FIGURE_4_8)), 100, "Rd")
    findings.figure(
        "measures",
        "Figures 5.5 and 4.8. Italy with the decay of transmission halved, as fitted, and doubled; and the "
        "thesis's worked example.",
        panel("Rd", "Italy: Rd by strength of measures", "Rd"),
        panel("I", "Italy: active cases", "people"),
        lines("Worked example: Rd", "Rd", {"Figure 4.8": example["Rd"]}, threshold=True),
    )
