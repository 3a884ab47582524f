"""The model as immutable data: its file and its formulas. No PyMC."""

from bayes_epi.model.files import built_in_models, catalogue, describe, load_model, parse_model
from bayes_epi.model.model import Model
from bayes_epi.model.priors import Prior
from bayes_epi.thresholds.next_generation import final_size, herd_immunity_threshold

__all__ = [
    "Model",
    "Prior",
    "built_in_models",
    "catalogue",
    "describe",
    "final_size",
    "herd_immunity_threshold",
    "load_model",
    "parse_model",
]
