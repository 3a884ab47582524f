"""NumPyro's default NUTS on a hand-written `jax.lax.scan` of classical Runge-Kutta steps, equal in length.

`python -m systems.jax_loop_system FOLDER` prints the fewest steps a day that are accurate enough.
"""

import json
import sys
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from systems import by_name, evaluate, numpyro_system, slopes

_REFERENCE_STEPS = 64


def day_by_steps(field: Callable[[Any, Any], Any], t: Any, y: Any, steps: int) -> Any:
    """The state a day after `t`."""
    h = 1 / steps

    def step(y: Any, t: Any) -> tuple[Any, None]:
        k1 = field(t, y)
        k2 = field(t + h / 2, y + h / 2 * k1)
        k3 = field(t + h / 2, y + h / 2 * k2)
        return y + h / 6 * (k1 + 2 * k2 + 2 * k3 + field(t + h, y + h * k3)), None

    return step(y, t)[0] if steps == 1 else jax.lax.scan(step, y, t + h * jnp.arange(steps))[0]


def fewest_steps(expected: Callable[[int], list[np.ndarray]], largest_error: float) -> int:
    """By the test that bayes_epi puts to its own solver. `expected` gives each stream as (draw, row)."""
    reference = expected(_REFERENCE_STEPS)
    scales = [np.maximum(exact, 1e-4 * exact.max(axis=1, keepdims=True)) for exact in reference]

    def error(steps: int) -> float:
        triples = zip(expected(steps), reference, scales, strict=True)
        return max(np.max(np.abs(found - exact) / scale) for found, exact, scale in triples)

    return next(steps for steps in count(1) if error(steps) <= largest_error)


def _days(spec: Mapping[str, Any], names: dict[str, Any]) -> Any:
    k, is_kept = numpyro_system.coefficients(spec, names), np.arange(len(spec["initial"]["results"]))
    is_kept = is_kept < spec["compartments"]

    def day(y: Any, given: tuple[Any, Any]) -> tuple[Any, Any]:
        start, own = given

        def field(t: Any, y: Any) -> Any:
            return jnp.stack(slopes(spec, t, y, own if spec["walk"] else k, jnp))

        y = day_by_steps(field, start, y * is_kept, spec["steps_a_day"])
        return y, y

    initial = jnp.array(evaluate(spec["initial"], names, jnp))
    return jax.lax.scan(day, initial, (jnp.arange(float(spec["days"])), k if spec["walk"] else None))[1]


class System(numpyro_system.System):
    solve = staticmethod(_days)


def _steps_for(folder: Path) -> int:
    numpyro.enable_x64()
    spec, values = json.loads((folder / "spec.json").read_text()), np.load(folder / "points.npz")["values"]

    def expected(steps: int) -> list[np.ndarray]:
        y = jax.vmap(lambda draw: _days(spec | {"steps_a_day": steps}, by_name(spec, draw)))(values)
        return [np.asarray(y[:, np.array(own["days"]) - 1, own["state"]]) for own in spec["streams"]]

    return fewest_steps(expected, spec["largest_error"])


if __name__ == "__main__":
    print(_steps_for(Path(sys.argv[1])))
