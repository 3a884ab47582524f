"""R0's side of 1, the threshold and the final size of random models, against separate simulations with SciPy."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest

import bayes_epi as be

spec = importlib.util.spec_from_file_location("random_models", Path(__file__).with_name("random_models.py"))
random_models = sys.modules["random_models"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(random_models)
Simulation = random_models.Simulation

SEEDS = range(400)
QUICK = 50


def is_open(plan):
    """There are animals, which recover as people do, and the model observes only one of the two."""
    return "animals" in plan.parts and not plan.says_who_people_are


def test_every_part_is_used_and_fewer_than_one_model_in_ten_is_left_open():
    plans = [random_models.blueprint(seed) for seed in SEEDS]
    assert all(sum(part in plan.parts for plan in plans) >= 30 for part in random_models.PARTS)
    assert sum(map(is_open, plans)) < len(plans) / 10


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= QUICK)) for seed in SEEDS]
)
def test_the_numbers_mean_what_they_say(seed):
    plan = random_models.blueprint(seed)
    model = be.Model(**random_models.tables(plan))
    if is_open(plan):
        with pytest.raises(be.InputError, match="does not show which of them are people"):
            be.simulate_summary(model)
        return
    table = be.simulate_summary(model)
    r0, threshold, size = table.loc[["R0", "herd_immunity_threshold", "final_size"], "estimate"]
    assert set(model.variables.thresholds.carriers) == set(plan.carriers)
    assert set(model.variables.thresholds.people) == set(plan.people)

    assert Simulation(plan).introduction_grows() == (r0 > 1)
    if r0 > 1:
        assert Simulation(plan, immune=max(1 - 1.02 * (1 - threshold), 0)).introduction_grows()
        assert not Simulation(plan, immune=1 - 0.98 * (1 - threshold)).introduction_grows()
    else:
        assert threshold == 0

    if {"births", "waning"} & plan.parts:
        assert np.isnan(size) and "can stay for good" in table.loc["final_size", "remark"]
    else:
        from_start = bool({"vaccination", "strains"} & plan.parts)
        assert size == pytest.approx(Simulation(plan, vaccinates=True).final_size(from_start), abs=2e-4)
        assert ("how the epidemic begins" in table.loc["final_size", "remark"]) == from_start
