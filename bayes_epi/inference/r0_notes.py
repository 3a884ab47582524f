"""What a fit says about its R0: that there is none, that it rests on a guess, or that the equations contradict it."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayes_epi.dynamics import Timeline
from bayes_epi.errors import InputError, Note
from bayes_epi.inference.quantities import Quantities, signals_at_start
from bayes_epi.model import Model
from bayes_epi.model.variables import Draws
from bayes_epi.thresholds import susceptibility, verification
from bayes_epi.thresholds.headlines import FINAL_SIZE, FINAL_SIZES

# The draws that are tested, by their rank in R0. The second has a threshold even if the first has none.
_TESTED = (0.5, 0.975)
_UNSOLVED = (
    "The model's epidemic could not be solved to its end, as when a rate is very fast or switches to and fro."
)


def with_meaningful_r0(model: Model, timeline: Timeline) -> tuple[Model, list[Note]]:
    """The model, without an R0 if that has no meaning on this timeline, and the warnings about its R0."""
    thresholds = model.variables.thresholds
    if model.definition.infected and not thresholds.knows_people:
        raise InputError(thresholds.populations.question)
    if model.definition.infected and not model.variables.has_rt:
        message = "No new infections depend on the compartments under `infected`, so there is no R0 or Rt. "
        return model, [Note("r0_undefined", message + "List those that infect there, in every species.")]
    if not model.variables.has_r0:
        return model, []
    if reason := model.variables.why_no_r0(signals_at_start(model, timeline), timeline.days):
        message = f"{reason} Until then a fit reports Rt, but no R0, herd-immunity threshold or final size."
        return model.replace(outset=False), [Note("r0_undefined", message)]
    return model, _guesses(model)


def _guesses(model: Model) -> list[Note]:
    thresholds = model.variables.thresholds
    if not (doubtful := thresholds.guessed):
        return []
    message = (
        f"The flows do not show whether the people in {', '.join(doubtful)} are protected, and R0 depends on it. It is "
        f"taken with {'; '.join(susceptibility.in_words(thresholds.homes))}, and the others as they are. To settle it, "
        'list the compartments that R0 should leave as they are, as in susceptible = ["S"].'
    )
    return [Note("r0_population", message)]


def withheld(model: Model, timeline: Timeline, draws: Draws) -> dict[str, str]:
    """The results that fail their test on the equations, each with the cause. With no draws, at the model's values."""
    variables = model.variables
    if not (variables.has_rt and variables.thresholds.knows_people):
        return {}
    quantities, causes = Quantities(model, timeline), dict[str, str]()
    order = np.argsort(quantities.result("R0", draws))
    for draw in {order[int(rank * len(order))] for rank in _TESTED}:
        one = quantities.values({name: values[draw] for name, values in draws.items()})
        found = verification.faults(variables.headlines, one)
        # A threshold that is out of reach in a few draws only is given as 100% there.
        is_typical = draw == order[int(_TESTED[0] * len(order))]
        causes |= {
            name: cause for name, cause in found.items() if is_typical or cause != verification.ENDLESS
        }
    return {name: cause for name, cause in causes.items() if variables.has_r0 or name.startswith("Rt")}


def unsolved(results: Mapping[str, np.ndarray]) -> dict[str, str]:
    """The same for a final size that some draws lack."""
    is_unsolved = FINAL_SIZE in results and np.isnan(results[FINAL_SIZE]).any()
    return dict.fromkeys([FINAL_SIZE, FINAL_SIZES], _UNSOLVED) if is_unsolved else {}


def verified(model: Model, timeline: Timeline, trace: xr.DataTree, draws: Draws) -> list[Note]:
    """Takes out of the trace whatever fails its test, and says why."""
    posterior = trace["posterior"].to_dataset()
    causes = unsolved({str(name): array.data for name, array in posterior.items()}) | withheld(
        model, timeline, draws
    )
    causes = {name: cause for name, cause in causes.items() if name in posterior}
    trace["posterior"] = xr.DataTree(posterior.drop_vars(list(causes)))
    return [
        Note("threshold_withheld", f"Withheld: {', '.join(n for n in causes if causes[n] == cause)}. {cause}")
        for cause in dict.fromkeys(causes.values())
    ]
