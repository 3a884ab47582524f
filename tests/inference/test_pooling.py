"""Joint fits of a model so simple that the posterior is known: a level for each region, with normal errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_epi as be
from bayes_epi.dynamics import Timeline
from bayes_epi.dynamics.signals import packing_of
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.joint import JointProblem
from bayes_epi.inference.laplace.hierarchy import block_approximation
from bayes_epi.inference.problem import Problem

MEANS, ROWS, SIGMA = {"a": 7.0, "b": 10.5, "c": 13.0, "d": 9.0, "e": 12.0}, [2, 4, 8, 2, 4], 2.0
MODEL = be.Model(
    start=0,
    compartments={"X": 1, "Y": 0},
    parameters={"height": "Normal(mu=10, sigma=3)"},
    flows={"none": {"from": "X", "to": "Y", "rate": "0 * X"}},
    observations={"seen": {"level": "height * X", "likelihood": "normal", "sigma": SIGMA}},
)
DATA = {
    name: be.read_data(
        pd.DataFrame({"day": np.arange(1, rows + 1), "seen": mean + np.resize([1.5, -1.5], rows)})
    )
    for (name, mean), rows in zip(MEANS.items(), ROWS, strict=True)
}
Y, ERRORS = np.array(list(MEANS.values())), SIGMA**2 / np.array(ROWS)


def fitted(model, **options):
    batch = be.fit_groups(model, DATA, workers=1, seed=1, progress=False, **options)
    return batch.summary().fillna({"group": ""}).set_index(["name", "group"])


def given_sd(sd):
    """The evidence, and the mean and variance of each region's level, for an sd between regions."""
    prior = 9 + sd**2 * np.eye(len(Y))
    gain = prior @ np.linalg.inv(prior + np.diag(ERRORS))
    evidence = stats.multivariate_normal.pdf(Y, np.full(len(Y), 10), prior + np.diag(ERRORS))
    return evidence, 10 + gain @ (Y - 10), np.diag(prior - gain @ prior)


def test_a_shared_level_is_the_weighted_mean():
    _, means, variances = given_sd(0)
    row = fitted(MODEL, share=["height"], method="laplace").loc["height", ""]
    assert [row["mean"], row["sd"]] == pytest.approx([means[0], variances[0] ** 0.5], abs=0.03)


def test_pooled_levels_and_their_sd_have_the_exact_posterior():
    sds = np.linspace(0.005, 15, 1500)
    evidence, means, variances = map(np.array, zip(*map(given_sd, sds), strict=True))
    weights = evidence * stats.halfnorm.pdf(sds, scale=3)
    weights /= weights.sum()
    table = fitted(MODEL, pool=["height"])
    levels = table.loc["height"].loc[list(MEANS)]
    np.testing.assert_allclose(levels["mean"], weights @ means, atol=0.1)
    spread = np.sqrt(weights @ (variances + means**2) - (weights @ means) ** 2)
    np.testing.assert_allclose(levels["sd"], spread, rtol=0.08)
    assert table.loc[("height_sd", ""), "mean"] == pytest.approx(weights @ sds, rel=0.06)


def test_layers_written_by_hand_give_the_same_posterior():
    layers = {"middle": "Normal(mu=10, sigma=3)", "height": "Normal(mu=middle, sigma=1.5)"}
    table = fitted(MODEL.replace(parameters=layers), joint=True, method="laplace")
    _, means, variances = given_sd(1.5)
    np.testing.assert_allclose(table.loc["height"].loc[list(MEANS), "mean"], means, atol=0.07)
    np.testing.assert_allclose(table.loc["height"].loc[list(MEANS), "sd"], variances**0.5, rtol=0.06)


def test_an_unknown_name_cannot_be_pooled():
    with pytest.raises(be.InputError, match='Did you mean "height"'):
        fitted(MODEL, pool=["hieght"])


def test_each_group_gets_its_own_numbers_and_dates_from_a_table(tmp_path):
    """The level is seen twice as high from a group's own day, or never."""
    model = MODEL.replace(
        parameters={
            "height": "Normal(mu=10, sigma=30)",
            "scale": 1,
            "doubled": {"value": 1, "changes": [{"date": 9, "value": 2}]},
        },
        observations={
            "seen": {"level": "height * scale * doubled * X", "likelihood": "normal", "sigma": 0.01}
        },
    )
    (tmp_path / "own.csv").write_text("town,scale,doubled\na,1,2\nb,3,\n", encoding="utf-8")
    rows = pd.DataFrame({"town": [*"aaabbb"], "day": [1, 3, 4] * 2, "seen": [5, 10, 10, 15, 15, 15]})
    options = {"method": "laplace", "workers": 1, "seed": 1, "progress": False}
    batch = be.fit_groups(model, rows, "town", set_from=tmp_path / "own.csv", share="height", **options)
    assert batch.summary().set_index("name").loc["height", "estimate"] == pytest.approx(5, abs=0.005)


def test_a_prior_is_drawn_after_those_that_it_depends_on():
    layers = {"spread": "HalfNormal(sigma=2)", "height": "Normal(mu=0, sigma=spread)"}
    model = MODEL.replace(parameters=layers)
    packing = packing_of(model, Timeline(0, 1, False)).select(["height", "spread"])
    draws = packing.draw(4000, np.random.default_rng(1))
    assert stats.kstest(draws["height"] / draws["spread"], "norm").pvalue > 0.001


def test_the_slopes_are_right_where_regions_follow_an_effect_that_may_vanish():
    layers = {"height": "Normal(mu=10, sigma=3)", "extra": "Gamma(alpha=0.2, beta=1)"}
    seen = {"level": "(height + extra) * X", "likelihood": "normal", "sigma": SIGMA}
    model = MODEL.replace(parameters=layers, observations={"seen": seen}, shared=["extra"])
    joint = JointProblem.of({name: Problem.of(model, data) for name, data in DATA.items()})
    shape = block_approximation(Density(joint), np.random.default_rng(1), 1)
    assert any(block.unlogged.any() for layer in shape.layers for block in layer.blocks)
    point = np.linspace(1, -1, shape.size)
    slopes = optimize.approx_fprime(point, lambda u: shape(u)[0], 1e-7)
    np.testing.assert_allclose(shape(point)[1], slopes, atol=1e-4)


def test_the_joint_model_for_pymc_has_the_density_worked_out_by_hand():
    built = be.to_pymc(MODEL.replace(pooled={"height": 1.5}), DATA)
    assert {variable.name for variable in built.observed_RVs} == {f"seen in {name}" for name in DATA}
    levels = dict(zip(DATA, [8.0, 10.0, 12.5, 9.5, 11.0], strict=True))
    point = {"height_mean": 10.4} | {f"height in {name}": level for name, level in levels.items()}
    expected = stats.norm.logpdf(10.4, 10, 3) + sum(
        stats.norm.logpdf(level, 10.4, 1.5) + stats.norm.logpdf(DATA[name].series("seen"), level, SIGMA).sum()
        for name, level in levels.items()
    )
    assert built.compile_logp()(point) == pytest.approx(expected, rel=1e-12)


def test_models_by_group_need_data_by_the_same_groups():
    with pytest.raises(be.InputError, match="same names"):
        be.to_pymc({"a": MODEL}, DATA)
