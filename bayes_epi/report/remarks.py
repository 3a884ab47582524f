"""The sentences that go beside a fit's headline numbers, in reports and on the screen."""

import numpy as np

from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.quantities import Quantities
from bayes_epi.model import Model
from bayes_epi.series.names import listing
from bayes_epi.thresholds.remarks import remarks as threshold_remarks

# A remark needs only the first digits of a median.
_DRAWS = 400


def model_remarks(model: Model) -> dict[str, str]:
    """Those that hold for every fit of the model."""
    return threshold_remarks(model.variables.headlines) if model.variables.has_r0 else {}


def remarks(fit: FittedModel) -> dict[str, str]:
    """By the name of the result. Most models need none."""
    if not fit.model.variables.has_r0:
        return {}

    def median(name: str) -> float:
        if name in fit.numbers:
            return float(np.median(fit.numbers[name]))
        return float(np.median(Quantities(fit.model, fit.timeline).result(name, fit.draws(_DRAWS))))

    return threshold_remarks(fit.model.variables.headlines, median)


def assumed_priors(fit: FittedModel) -> list[str]:
    """The estimated parameters that the model does not expect the data to determine."""
    return [name for name in fit.model.priors if name in fit.model.variables.assumed]


def fixed_assumptions(model: Model, with_values: bool = True) -> list[str]:
    """A remark that names the fixed numbers which the model marks as assumptions, if it has any.

    A batch leaves out the values, since each group may have its own.
    """
    values = model.values
    assumed = [
        (f"{name} = {values[name]:g}" if with_values else f"a value for {name}")
        + f" ({item.description})" * bool(item.description)
        for name, item in model.definition.parameters.items()
        if item.assumed and name in values and name not in model.priors
    ]
    advice = "Fit again with other values to see how much that matters."
    return [f"The model assumes {listing(assumed, 6)}. {advice}"] if assumed else []
