"""The report of a fit: the verdict, the fit against the data, the headline numbers, Rt and the priors."""

from collections.abc import Callable, Sequence

import pandas as pd

from bayes_epi.bands import split_name
from bayes_epi.drawing.numbers import (
    INTERVAL_HEADINGS,
    SHARES,
    pace,
    percent,
    readable,
    reproduction_number,
    title_of,
    weekly_change,
)
from bayes_epi.forecasting.forecast import ForecastPaths
from bayes_epi.forecasting.group_names import base_of, has_group, in_order
from bayes_epi.forecasting.group_sums import with_totals
from bayes_epi.forecasting.nowcast import revised
from bayes_epi.forecasting.scenarios import ScenarioPaths
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.settings import PARTICLE_MCMC
from bayes_epi.model import Model, describe
from bayes_epi.model.diagram import diagram_picture
from bayes_epi.report import group_sections
from bayes_epi.report.answers import fit_answer, shown_day
from bayes_epi.report.fit_plots import over_time, plot_over_time, plot_parameter, plot_stream
from bayes_epi.report.forecast_sections import forecast_section, scenarios_section
from bayes_epi.report.group_plots import numbers_by_group
from bayes_epi.report.nowcast_section import nowcast_section
from bayes_epi.report.page import (
    Block,
    Card,
    Cards,
    Listing,
    Opening,
    Pictures,
    Section,
    Table,
    Verdict,
    render,
)
from bayes_epi.report.remarks import assumed_priors, fixed_assumptions, remarks
from bayes_epi.report.small_multiples import pictures_by_group
from bayes_epi.series import format_dates
from bayes_epi.thresholds.growth import GROWTH, LATEST_DOUBLING, LATEST_GROWTH
from bayes_epi.thresholds.headlines import BY_INFECTION, HOST_R0

METHOD_NAMES = {
    "nuts": "Bayesian fit (NUTS)",
    "laplace": "Laplace approximation",
    "lsq": "Least-squares fit",
    PARTICLE_MCMC: "Bayesian fit with chance (particle MCMC)",
}
_HEADLINES = {
    "R0": "People infected by one case in a new epidemic, with nobody immune",
    HOST_R0: "People infected by one person in a new epidemic, through any vectors or animals",
    "Rt_latest": "People infected by one case on the latest day that the data show. Below 1, the epidemic shrinks",
    "herd_immunity_threshold": "The share of people who must be immune, at random, to stop an introduction",
    BY_INFECTION: "The share infected when an unchecked epidemic stops rising",
    "final_size": "The share of people infected in the end, if the rates stayed as they were at first",
}
# Where a generation is also the step from a person to a vector.
_BY_GENERATION = {
    "R0": "The factor by which infections multiply in one generation of a new epidemic, with nobody immune",
    "Rt_latest": "The same factor on the latest day that the data show. Below 1, the epidemic shrinks",
}
MOST_PANELS, _MOST_CARDS = 40, 6
_PRIOR_PANEL = (2.5, 1.9)


def fit_report(fit: FittedModel, additions: Sequence[ForecastPaths | ScenarioPaths] = ()) -> str:
    extra = [forecast_section(a) if isinstance(a, ForecastPaths) else scenarios_section(a) for a in additions]
    forecast = next((each for each in additions if isinstance(each, ForecastPaths)), None)
    sections = [
        *extra,
        _against_data(fit),
        nowcast_section(fit),
        _over_time(fit),
        group_sections.final_sizes(fit),
    ]
    sections += [_parameters(fit), group_sections.contacts(fit), _checks(fit), _record(fit)]
    about = f"{fit.model.definition.description.rstrip('.')}. " if fit.model.definition.description else ""
    name, source = fit.model.name, fit.data.source
    title = name if name == source else f"{name} fitted to {source}"
    opening = Opening(fit_answer(fit, forecast), _headlines(fit))
    return render(title, f"{about}{METHOD_NAMES[fit.method]}.", verdict(fit), sections, opening)


def verdict(fit: FittedModel) -> Verdict:
    notes = [*fit.failures, *(note for note in fit.warnings if note not in fit.failures)]
    if not fit.trusted:
        count = len(fit.failures)
        first = "first point below is" if count == 1 else f"first {count} points below are"
        text = f"Do not quote these numbers until the {first} dealt with."
        return Verdict(False, "Not trusted", text, notes)
    passed = {
        "nuts": "The sampler converged, the equations were solved accurately and the model follows the data.",
        "laplace": "The approximation passed its check and the equations were solved accurately.",
        "lsq": "The optimiser converged. This is one best fit, and says nothing of its uncertainty.",
        PARTICLE_MCMC: "The chains converged, the particle filter was steady and the model follows the data.",
    }
    text = f"{passed[fit.method]} The numbers hold as far as the model and its priors do."
    return Verdict(True, "Trusted, with cautions" if notes else "Trusted", text, notes)


def fitted_streams(fit: FittedModel) -> list[Block]:
    return pictures_by_group(plot_stream, fit, with_totals(fit.model), fit.model.strata, "{}: data and fit")


def equations(model: Model) -> Listing:
    return Listing("Equations and priors", describe(model, formula=False))


def _against_data(fit: FittedModel) -> Section:
    text = "The bands are where the model expects reports to fall. About 19 dots in 20 should lie in the outer one."
    if fit.stochastic:
        text += " Each draw has its own hidden path, which was chosen to agree with these data."
    text = text if fit.is_sample else "The line is the best fit."
    if revised(fit.model):
        text += " Hollow dots are still being revised, and the curve there shows only what has been reported so far."
    return Section("Fit against the data", [text, *fitted_streams(fit)])


def _card(summary: pd.DataFrame, name: str, title: str, show: Callable[[float], str], text: str) -> Card:
    estimate, lower, upper = map(show, summary.loc[name, ["estimate", "lower", "upper"]])
    return Card(title, estimate, f"95%: {lower} to {upper}" if lower != upper else "", text)


def _growth_card(fit: FittedModel) -> Card:
    rates = fit.summary().loc[LATEST_GROWTH, ["estimate", "lower", "upper"]]
    estimate, lower, upper = map(weekly_change, rates)
    what = "new infections" if fit.model.variables.has_rt else fit.model.observations[0]
    text = f"The change in {what} in a week, at that day's pace: {pace(rates['estimate'])}"
    return Card(
        f"Growth on {shown_day(fit)}", estimate, f"95%: {lower} to {upper}" if lower != upper else "", text
    )


def _headlines(fit: FittedModel) -> list[Block]:
    summary, cards, said = fit.summary(), [], remarks(fit)
    (last,) = format_dates(fit.timeline.dates([fit.timeline.days]), fit.timeline.dated)
    latest = f"Rt on {shown_day(fit)}"
    meanings = _HEADLINES | (_BY_GENERATION if fit.model.variables.thresholds.has_other_hosts else {})
    for name, meaning in meanings.items():
        if name in summary.index:
            show = percent if name in SHARES else reproduction_number
            title = latest if name == "Rt_latest" else title_of(name)
            text = f"{meaning}. {said[name]}" if name in said else meaning
            cards.append(_card(summary, name, title, show, text))
    if LATEST_GROWTH in summary.index:
        cards.insert(0, _growth_card(fit))
    strains = numbers_by_group(fit).get("Rt_latest", [])
    for name in strains if len(strains) <= _MOST_CARDS else ():
        title = f"{latest}: {', '.join(split_name(name)[1])}"
        cards.append(
            _card(summary, name, title, reproduction_number, "The same for this strain or group alone")
        )
    for result in fit.model.variables.named_results:
        if (name := result.latest or result.name) in summary.index:
            when = f", on {'' if fit.timeline.dated else 'day '}{last}" if result.latest else ""
            cards.append(_card(summary, name, name, readable, f"{result.description}{when}"))
    difference = group_sections.herd_immunity_in_words(fit)
    lacking = [f"{title_of(name)}: {remark}" for name, remark in said.items() if name not in summary.index]
    return (
        [Cards(cards), *filter(None, [difference]), *lacking, *fixed_assumptions(fit.model)] if cards else []
    )


def _over_time(fit: FittedModel) -> Section:
    names = over_time(fit)
    pictures = pictures_by_group(plot_over_time, fit, names, fit.model.strata, "{} over time")
    return Section("Rt over time" if names == ["Rt"] else "Over time", pictures)


def _parameters(fit: FittedModel) -> Section:
    summary, variables = fit.summary(), fit.model.variables
    table = summary[["estimate", "lower", "upper", "ess_bulk", "r_hat"]].dropna(axis="columns", how="all")
    if "r_hat" in table:
        table["ess_bulk"] = table["ess_bulk"].round().astype("Int64")
        table["r_hat"] = table["r_hat"].map(lambda value: "" if pd.isna(value) else f"{value:.3f}")
    meanings = {name: item.description for name, item in (variables.results | variables.inputs).items()}
    meanings |= {item.latest: item.description for item in variables.named_results if item.latest}
    if LATEST_GROWTH in summary.index:
        meanings[LATEST_GROWTH] = variables[GROWTH].description
        meanings[LATEST_DOUBLING] = "days to double at that rate; negative for halving"
    table["meaning"] = [meanings.get(base_of(name), "") for name in table.index]
    headings = {**INTERVAL_HEADINGS, "ess_bulk": "effective draws", "r_hat": "R-hat"}
    table, by_group = table.rename(columns=headings), numbers_by_group(fit)
    blocks: list[Block] = [Table(table[~table.index.map(has_group)].reset_index())]
    by_group.pop(group_sections.FINAL_SIZE, None)
    if by_group:
        blocks.append(group_sections.intervals(fit, list(by_group)[:MOST_PANELS]))
    for name, rows in by_group.items():
        title = f"{name} by group: {meanings[name]}" if meanings.get(name) else f"{name} by group"
        blocks.append(Table(table.loc[rows].reset_index(), title))
    if not fit.is_sample:
        return Section("Parameters", blocks)
    names = [name for name in fit.model.priors if name in summary.index][:MOST_PANELS]
    pictures = Pictures.of(plot_parameter, fit, names, "{}: prior and posterior", _PRIOR_PANEL)
    text = (
        "Grey is what was assumed before the data (the prior), and blue what is believed after (the posterior). "
        "Where the two match, the data said little. Where blue lies outside grey, data and assumption disagree."
    )
    return Section("Prior against posterior", [text, pictures, *blocks])


def _checks(fit: FittedModel) -> Section:
    checks, blocks = fit.details.get("checks", {}), list[Block]()
    if streams := checks.get("streams"):
        found = pd.DataFrame.from_dict(streams, orient="index").rename_axis("stream")
        columns = {
            "rows": found["rows"],
            "in the 95% band": found["coverage"].astype(float).map(percent),
            "runs": found["runs"],
            "runs by chance": found["runs_expected"].round().astype(int),
            "off on average by": found.filter(["misplaced", "drift"]).max(axis=1).astype(float).map(percent),
        }
        table = pd.DataFrame(columns).drop(columns=[] if fit.is_sample else "in the 95% band")
        text = (
            '"Runs" counts the stretches of rows that lie on one side of the fitted curve. If there are far fewer '
            "than by chance, the model misses a pattern in the data."
        )
        table = table.loc[in_order(table.index, fit.model.strata)]
        blocks += [text, Table(table.reset_index(), "Each stream" if fit.model.strata else "")]
    if priors := checks.get("priors"):
        found = pd.DataFrame.from_dict(priors, orient="index", dtype=float).rename_axis("name")
        headings = {"prior_sensitivity": "sensitivity to the priors", "likelihood_sensitivity": "to the data"}
        table = found.map(lambda value: "" if pd.isna(value) else f"{value:z.2f}").rename(columns=headings)
        text = (
            "A sensitivity is how fast a result changes as the priors, or the data, are given more weight; under "
            "0.05 is slight. Shift is how far the data moved the estimate, and width is the spread that is left. "
            "Both are in standard deviations of the prior, so a shift of 0 with a width of 1 means that "
            "nothing was learnt."
        )
        blocks += [text, Table(table.reset_index(), "Each parameter" if fit.model.strata else "")]
    if left_open := checks.get("left_open"):
        blocks.append(f"What the data leave open: {' '.join(left_open)}")
    if assumed := assumed_priors(fit):
        blocks.append(
            f"The model declares {', '.join(assumed)} as assumed, so no warning says that they rest on priors."
        )
    return Section("The checks in figures", blocks)


def _record(fit: FittedModel) -> Section:
    details = fit.details
    facts, chains, draws = [f"Seed {fit.seed}"], fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    if fit.stochastic:
        facts += [
            f"{details['particles']:,} particles, whose log-likelihood has an sd of {details['filter_sd']:.2f}",
            f"{chains} chains of {draws:,} draws from {draws * details['tries_per_draw']:,} tries each, "
            f"of which {details['acceptance']:.0%} were accepted",
        ]
    else:
        facts.append(f"solver error {details['solver_error']:.1g}")
    if fit.method == "nuts":
        facts.append(f"{chains} chains of {draws:,} draws with {details['divergences']} divergences")
    if "objective" in details:
        facts.append(f"objective {details['objective']:.6g}, the best of {len(details['optima'])} starts")
    versions = "\n".join(f"{name} {number}" for name, number in details["versions"].items())
    blocks: list[Block] = [f"Data: {fit.data.describe()}", f"{'; '.join(facts)}."]
    if diagram := diagram_picture(fit.model.definition):
        blocks.insert(0, Pictures([diagram]))
    return Section("What was fitted", [*blocks, equations(fit.model), Listing("Versions", versions)])
