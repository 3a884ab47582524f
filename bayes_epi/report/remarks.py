"""The sentences that go beside a fit's headline numbers, in reports and on the screen."""

import numpy as np

from bayes_epi.inference.fitted import FittedModel
from bayes_epi.inference.quantities import Quantities
from bayes_epi.model import Model
from bayes_epi.model.headlines import MEAN_R0, ONE_GROUP
from bayes_epi.series.names import listing

_FAR_APART = 0.05


def model_remarks(model: Model) -> dict[str, str]:
    """Those that hold for every fit of the model."""
    return dict(model.variables.headlines.remarks) if model.variables.has_r0 else {}


def remarks(fit: FittedModel) -> dict[str, str]:
    """By the name of the result. Most models need none."""
    if not fit.model.variables.has_r0:
        return {}
    said = model_remarks(fit.model)
    if MEAN_R0 in fit.numbers:
        threshold, of_means = (np.median(fit.numbers[name]) for name in ("R0", MEAN_R0))
        if abs(threshold - of_means) > _FAR_APART * of_means:
            said["R0"] += (
                f" The value or prior that you gave is for the R0 of the mean rates, which is {of_means:.3g}."
            )
    if fit.model.variables.headlines.by_group and not _holds_own_final_size(fit):
        said["final_size"] = f"This is only {ONE_GROUP}. Fit again for the model's own."
    return said


def _holds_own_final_size(fit: FittedModel) -> bool:
    """Runs saved by the first release hold that of one group, whatever the model."""
    (own,) = Quantities(fit.model, fit.timeline)("final_size", fit.draws(1))
    return bool(np.isclose(own, fit.numbers["final_size"][0, 0], atol=1e-4, equal_nan=True))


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
