"""`small_counts`: a fit of smooth equations to an outbreak that is too small for them."""

import numpy as np

from bayes_epi.errors import Note
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.keywords import option

# With this many infected at once, chance alone moves their number by over a fifth.
HANDFUL = 20


def small_counts(fit: FittedModel) -> list[Note]:
    infected = fit.model.variables.thresholds.infected_people
    if fit.stochastic or not infected or fit.model.variables.counts_shares:
        return []
    by_day = sum(each.sum(each.dims[3:]).to_numpy() for each in (fit.trajectories[name] for name in infected))
    peak = float(np.median(np.max(by_day, axis=2)))
    if not peak <= HANDFUL:
        return []
    message = (
        f"At most about {max(peak, 1):.0f} are infected at once. With so few, chance decides who is infected and "
        "when, and these equations treat that as reporting noise, so intervals may be too narrow. "
        f"Fit with {option('stochastic', True)}."
    )
    return [Note("small_counts", message)]
