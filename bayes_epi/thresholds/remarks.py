"""What to say beside a headline number that is not quite what its name suggests, or that a model lacks."""

from collections.abc import Callable, Iterator
from itertools import chain

from bayes_epi.formulas.expression import symbols_in
from bayes_epi.thresholds.analysis import Analysis
from bayes_epi.thresholds.cycles import SLIGHT_STRETCH, has_cycles
from bayes_epi.thresholds.headlines import (
    FINAL_SIZE,
    HOST_R0,
    MEAN_R0,
    R0_AT_START,
    R0_WITH_PROTECTION,
    THRESHOLD,
    Headlines,
)

# Two readings of R0 are both given if they differ by more than this share.
_FAR_APART = 0.05
_OTHER_READINGS = {
    MEAN_R0: "The value or prior that you gave is for the R0 of the mean rates, which is {:.3g}.",
    R0_AT_START: "It is taken where births and deaths have settled. At the numbers of t = 0 it would be {:.3g}.",
    R0_WITH_PROTECTION: "With those protected whom the model's own flows protect in the long run, it is {:.3g}.",
}


def remarks(headlines: Headlines, typical: Callable[[str], float] | None = None) -> dict[str, str]:
    """By the name of the result. `typical` gives a result's value, for those that depend on the numbers."""
    analysis = headlines.analysis
    about_r0 = list(_about_seasons(analysis))
    if HOST_R0 in headlines.results and analysis.has_other_hosts:
        about_r0.append(
            f"It counts the step to a vector or an animal as a generation, and {HOST_R0} does not."
        )
    for name, sentence in _OTHER_READINGS.items():
        if (
            typical
            and name in headlines.results
            and abs(typical(name) - typical("R0")) > _FAR_APART * typical("R0")
        ):
            about_r0.append(sentence.format(typical(name)))
    found = {"R0": " ".join(about_r0)}
    if analysis.knows_people:
        if analysis.has_other_hosts:
            found[THRESHOLD] = f"The people are those in {', '.join(analysis.people)}."
        found[FINAL_SIZE] = _about_final_size(headlines)
    else:
        found[THRESHOLD] = analysis.populations.question
    return {name: remark for name, remark in found.items() if remark}


def _about_seasons(analysis: Analysis) -> Iterator[str]:
    outset = analysis.outset
    cycles = outset.cycles
    if cycles and not outset.is_periodic:
        yield "This is R0 with the rates averaged over the season. The threshold can differ by a few percent."
    elif cycles:
        span = cycles.span(outset.usual)
        is_estimated = any(leaf in analysis.system.quantiles for leaf in symbols_in(cycles.periods, "input"))
        length = "" if is_estimated else f" of {span.days.item():.5g} days"
        yield f"This is the threshold over a whole seasonal cycle{length}."
        if span.stretch > SLIGHT_STRETCH or (is_estimated and len(cycles.periods) > 1):
            yield "It is approximate, because the periods do not fit into one cycle."
    if symbols_in(chain(*outset.course), "time"):
        yield f"{'Other rates' if cycles else 'Rates'} that change with t are taken as they are at t = 0."
    if _has_seasonal_population(analysis):
        yield "The numbers susceptible change with the season, and are taken without that swing."


def _has_seasonal_population(analysis: Analysis) -> bool:
    """Whether a season fills or empties a compartment that infection depends on, as with mosquitoes."""
    counted = {leaf.name for leaf in symbols_in(chain(*analysis.matrix), "state")}
    ends = {flow.rate: {flow.source, flow.target} for flow in analysis.system.flows.values()}
    return has_cycles(
        [rate for rate, own in ends.items() if own & counted and own.isdisjoint(analysis.carriers)]
    )


def _about_final_size(headlines: Headlines) -> str:
    ending = headlines.ending
    if ending.why_none:
        return f"There is none, because {ending.why_none}."
    if ending.timing:
        return (
            f"It depends on how the epidemic begins, because of {ending.timing}. "
            "This is the share infected from the model's own state at t = 0."
        )
    return ""
