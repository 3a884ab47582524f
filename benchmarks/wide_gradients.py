"""Gradients with many ages and with many regions. Each prints its figures: python benchmarks/wide_gradients.py ages"""

import json
import statistics
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from cases import MODELS, ages
from systems.bayes_epi_system import gradient_seconds

import bayes_epi as be
from bayes_epi.inference.accuracy import MAX_SOLVER_ERROR
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.joint import JointProblem
from bayes_epi.inference.problem import Problem

REGIONS, _ROUNDS, _SECONDS = 52, 5, 1.0


def _in_turn(**timers: Callable[[], float]) -> dict[str, float]:
    rounds = [{name: 1e6 * timer() for name, timer in timers.items()} for _ in range(_ROUNDS)]
    return {name: statistics.median(each[name] for each in rounds) for name in timers}


def _ages_in_jax(names: list[str], points: np.ndarray) -> tuple[Callable[..., Any], int]:
    """The log density of tests/model/cases/age16.toml with its gradient, written by hand, and its steps a day."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions
    from systems.jax_loop_system import day_by_steps, fewest_steps

    numpyro.enable_x64()
    people = pd.read_csv(MODELS / "age16_people.csv")["people"].to_numpy(float)
    contacts = pd.read_csv(MODELS / "age16_contacts.csv", index_col=0).to_numpy()
    counts, radius = ages()[1].to_numpy()[:, 1:], np.linalg.eigvals(contacts).real.max()
    priors = {
        "R0": distributions.LogNormal(np.log(2.5), 0.5),
        "seed": distributions.LogNormal(np.log(10), 1.5),
        "cases_reporting": distributions.Beta(2, 2),
        "cases_overdispersion": distributions.Exponential(5),
    }
    changes = {name: distributions.biject_to(prior.support) for name, prior in priors.items()}

    def constrained(point: Any) -> dict[str, Any]:
        return {name: changes[name](point[i]) for i, name in enumerate(names)}

    def expected(point: Any, steps: int) -> Any:
        values = constrained(point)
        beta, seeds = values["R0"] / (4 * radius), values["seed"] * people / 1e6

        def field(_: Any, y: Any) -> Any:
            infection, onset = beta * y[0] * (contacts / people @ y[2]), y[1] / 3
            return jnp.stack([-infection, infection - onset, onset - y[2] / 4, onset])

        def day(y: Any, _: None) -> tuple[Any, Any]:
            y = day_by_steps(field, 0.0, y, steps)
            return y, y[3]

        initial = jnp.stack([people - seeds, 0 * seeds, seeds, 0 * seeds])
        totals = jax.lax.scan(day, initial, length=7 * len(counts))[1][6::7]
        return values["cases_reporting"] * jnp.diff(totals, axis=0, prepend=0.0)

    steps = fewest_steps(
        lambda steps: [np.asarray(jax.vmap(partial(expected, steps=steps))(points)).reshape(len(points), -1)],
        MAX_SOLVER_ERROR,
    )

    def logp(point: Any) -> Any:
        values = constrained(point)
        noise = distributions.NegativeBinomial2(expected(point, steps), 1 / values["cases_overdispersion"])
        return noise.log_prob(counts).sum() + sum(
            priors[name].log_prob(value) + changes[name].log_abs_det_jacobian(point[i], value)
            for i, (name, value) in enumerate(values.items())
        )

    return jax.jit(jax.value_and_grad(logp)), steps


def by_age() -> dict[str, float]:
    from systems import numpyro_system

    problem = Problem.of(*ages())
    density, draws = Density(problem), be.fit(*ages(), method="laplace", seed=1, progress=False).draws(40)
    points = density.unconstrain(np.column_stack([draws[name] for name in problem.priors]))
    theirs, steps = _ages_in_jax(list(problem.priors), points)
    excess = np.array([theirs(point)[0] - density(point)[0] for point in points])
    return {"steps_a_day": steps, "log_density_error": np.abs(excess - excess.mean()).max()} | _in_turn(
        gradient_microseconds=partial(gradient_seconds, density, points, _SECONDS),
        jax_microseconds=partial(numpyro_system.gradient_seconds, theirs, points, _SECONDS),
    )


def by_region() -> dict[str, float]:
    """Eight simulated weeks of admissions in each region, at the priors' medians."""
    model = be.load_model("surveillance_flu").set(N=5e6)
    weeks = (be.simulate_data(model, 70, seed=seed, period=7).series("admissions") for seed in range(REGIONS))
    problems = {
        str(i): Problem.of(model, own.rename("admissions").reset_index()) for i, own in enumerate(weeks)
    }
    densities = {"alone_microseconds": problems["0"], "gradient_microseconds": JointProblem.of(problems)}
    densities = {name: Density(problem) for name, problem in densities.items()}
    return _in_turn(
        **{
            name: partial(gradient_seconds, density, density.prior_quantile(np.array([[0.5]])), _SECONDS)
            for name, density in densities.items()
        }
    )


if __name__ == "__main__":
    print(json.dumps({"ages": by_age, "regions": by_region}[sys.argv[1]]()))
