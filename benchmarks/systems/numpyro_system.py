"""NumPyro's default NUTS on diffrax: double precision, Tsit5 with a PID controller, and a chain on each core."""

import json
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import NUTS
from numpyro.infer.util import potential_energy

from systems import ABSOLUTE_TOLERANCE, Sample, by_name, evaluate, joined, seconds_each, slopes

_PRIORS = {
    "Normal": lambda mu, sigma: distributions.Normal(mu, sigma),
    "TruncatedNormal": lambda mu, sigma, lower=None, upper=None: distributions.TruncatedNormal(
        mu, sigma, low=lower, high=upper
    ),
    "HalfNormal": lambda sigma: distributions.HalfNormal(sigma),
    "LogNormal": lambda mu, sigma: distributions.LogNormal(mu, sigma),
    "Exponential": lambda lam: distributions.Exponential(lam),
    "Beta": lambda alpha, beta: distributions.Beta(alpha, beta),
    "Gamma": lambda alpha, beta: distributions.Gamma(alpha, beta),
    "Uniform": lambda lower, upper: distributions.Uniform(lower, upper),
}


def coefficients(spec: Mapping[str, Any], names: dict[str, Any]) -> Any:
    """With a walk, they have a row for each day."""
    if walk := spec["walk"]:
        steps = jnp.array(walk["weights"]) @ names[walk["steps"]]
        names = names | {"walk": eval(walk["sd"], dict(names)) * steps}
    return jnp.stack(jnp.broadcast_arrays(*evaluate(spec["coefficients"], names, jnp)), axis=-1)


def _days(spec: Mapping[str, Any], names: dict[str, Any]) -> Any:
    """Each day's last state, in which counted flows are that day's totals."""
    times, walk = jnp.arange(1.0, spec["days"] + 1), spec["walk"]
    control = diffrax.PIDController(rtol=spec["tolerance"], atol=ABSOLUTE_TOLERANCE)
    control = diffrax.ClipStepSizeController(control, jump_ts=times[:-1]) if walk else control
    k = coefficients(spec, names)

    def field(t: Any, y: Any, k: Any) -> Any:
        return jnp.stack(slopes(spec, t, y, k[jnp.minimum(t.astype(int), len(k) - 1)] if walk else k, jnp))

    most_steps = 2 * spec["days"] + 100
    y = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        diffrax.Tsit5(),
        0.0,
        times[-1],
        1.0,
        jnp.array(evaluate(spec["initial"], names, jnp)),
        args=k,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=control,
        # A checkpoint for every step, so that none is computed twice.
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=most_steps),
        max_steps=most_steps,
        throw=False,
    ).ys
    counted = slice(spec["compartments"], None)
    return y.at[1:, counted].add(-y[:-1, counted])


def _prior(parameter: Mapping[str, Any]) -> Any:
    prior = _PRIORS[parameter["family"]](**parameter["arguments"])
    return prior.expand([parameter["size"]]).to_event(1) if parameter["size"] else prior


def model(spec: Mapping[str, Any], solve: Callable[..., Any]) -> None:
    names = {p["name"]: numpyro.sample(p["name"], _prior(p)) for p in spec["parameters"]}
    y = solve(spec, names)
    for i, (stream, noise) in enumerate(
        zip(spec["streams"], evaluate(spec["noise"], names, jnp), strict=True)
    ):
        mean = jnp.maximum(y[np.array(stream["days"]) - 1, stream["state"]], 0) + spec["count_floor"]
        counts = distributions.NegativeBinomial2(mean, 1 / (noise + spec["overdispersion_floor"]))
        numpyro.sample(f"counts{i}", counts.to_event(1), obs=np.array(stream["counts"]))


def gradient_seconds(density: Callable[..., Any], points: np.ndarray, seconds: float) -> float:
    """In a compiled loop, as in the sampler. A call from Python costs JAX more than a small gradient does."""
    loop = jax.jit(lambda points: jax.lax.map(density, points)).lower(points).compile()
    return seconds_each(lambda points: jax.block_until_ready(loop(points)), [points], seconds) / len(points)


class System:
    solve = staticmethod(_days)

    def __init__(self, folder: Path, cores: int) -> None:
        numpyro.enable_x64()
        numpyro.enable_validation(False)
        jax.config.update("jax_compilation_cache_dir", os.path.join(os.environ["XDG_CACHE_HOME"], "jax"))
        self.spec, self.folder, self.cores = json.loads((folder / "spec.json").read_text()), folder, cores
        self.compiled = jax.jit(jax.value_and_grad(lambda point: -self._potential(point)))

    def _potential(self, point: Any) -> Any:
        return potential_energy(model, (self.spec, self.solve), {}, by_name(self.spec, point))

    def density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return jax.block_until_ready(self.compiled(point))

    def gradient_seconds(self, points: np.ndarray, values: np.ndarray, seconds: float) -> float:
        return gradient_seconds(self.compiled, points, seconds)

    def sample(self, chains: int, draws: int, seed: int) -> Sample:
        """One compiled chain, run from threads. `MCMC`'s parallel chains use `pmap`, under which diffrax fails."""
        # On a walk, larger steps diverge and miss the upper tail of its sd.
        for_walk = {"dense_mass": True, "target_accept_prob": 0.99} if self.spec["walk"] else {}
        kernel = NUTS(potential_fn=self._potential, **for_walk)

        def step(state: Any, _: None) -> tuple[Any, Any]:
            state = kernel.sample(state, (), {})
            return state, (state.z, state.num_steps, state.diverging)

        def chain(key: Any, start: Any) -> Any:
            return jax.lax.scan(step, kernel.init(key, draws, start, (), {}), length=2 * draws)[1]

        keys = list(jax.random.split(jax.random.key(seed), chains))
        starts = np.load(self.folder / "points.npz")["points"]
        compiled = jax.jit(chain).lower(keys[0], starts[0]).compile()
        began = time.perf_counter()
        with ThreadPoolExecutor(self.cores) as threads:
            runs = list(threads.map(lambda *given: jax.block_until_ready(compiled(*given)), keys, starts))
        seconds = time.perf_counter() - began
        points, steps, diverging = map(np.array, zip(*runs, strict=True))
        free = by_name(self.spec, points[:, draws:])
        values = {
            p["name"]: distributions.biject_to(_prior(p).support)(free[p["name"]])
            for p in self.spec["parameters"]
        }
        return Sample(joined(self.spec, values), seconds, int(steps.sum()), int(diverging[:, draws:].sum()))
