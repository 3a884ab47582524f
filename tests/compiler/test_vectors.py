"""Work that is done in the lanes of vector instructions gives NumPy's numbers, and does use those instructions."""

import platform
import re
from pathlib import Path

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

import bayes_epi as be
from bayes_epi.compiler import cache
from bayes_epi.compiler.codegen import Stage
from bayes_epi.compiler.lanes import LANES
from bayes_epi.dynamics.ode import step
from bayes_epi.dynamics.stages import stages
from bayes_epi.formulas.across_groups import max_over
from bayes_epi.formulas.dimensions import OWN, Dimension
from bayes_epi.formulas.expression import apply, symbol

CASES = Path(__file__).parents[1] / "model/cases"
EDGES = [0.0, -0.0, np.nan, np.inf, -np.inf, 709.7, 710.0, -740.0, -746.0, 1e-300, np.pi, np.pi / 2]
EDGES += [1.0, -1.0, 5e-324, 1e-310, 1.7e308, 1 + 2e-16, 1 - 2e-16, 2**0.5, 0.5**0.5]


def test_functions_of_vectors_are_numpys():
    names = ("exp", "sin", "cos", "log", "log1p")
    stage = Stage([apply(name, symbol("y", "0")) for name in names])
    code = cache.machine_code(stage.key("value"), "fvvvv", lambda: stage._function("value"))
    rng = np.random.default_rng(0)
    x = np.concatenate([EDGES, rng.normal(size=100 * LANES - len(EDGES))])
    x = np.concatenate([x, rng.uniform(-700, 700, 100 * LANES), rng.uniform(-1e5, 1e5, 100 * LANES)])
    x = np.concatenate(
        [x, 10 ** rng.uniform(-320, 0, 100 * LANES), -(10 ** rng.uniform(-20, 0, 100 * LANES))]
    )
    out = np.empty((len(x) // LANES, len(names), LANES))
    for given, result in zip(x.reshape(-1, LANES), out, strict=True):
        code.call(0.0, given.ctypes.data, None, None, result.ctypes.data)
    with np.errstate(all="ignore"):
        for place, name in enumerate(names):
            # A double cannot say where in its period so large a number is.
            known = ~(np.isfinite(x) & (np.abs(x) > 1e300) & (name in ("sin", "cos")))
            found, expected = out[:, place].ravel()[known], getattr(np, name)(x[known])
            np.testing.assert_allclose(found, expected, rtol=1e-15, atol=1e-320)


def test_llvm_prints_nothing_about_a_loop_that_cannot_use_vectors(capfd):
    groups = (Dimension(0, OWN, "age", tuple("abcdefghijklmnop")),)
    values = symbol("y", "0", groups)
    stage = Stage([max_over(values, groups), apply("erfc", values)])
    compiled = cache._compile("fpppp", lambda: stage._function("value"), True)
    with global_compiler_lock:
        compiled.library.finalize()
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it reads x86 instructions")
@pytest.mark.parametrize(
    ("model", "signature"), [(CASES / "age16.toml", "pppppfp"), ("sir", "vvvvvfv")], ids=["ages", "regions"]
)
def test_most_products_in_a_step_are_of_vectors(model, signature):
    rates = stages(be.load_model(model).equations)["rates"]
    compiled = cache._compile(
        signature, lambda: step.alone(rates.kernel("value"), rates.y_size, rates.size), rates.has_loops
    )
    with global_compiler_lock:
        compiled.library.finalize()
    kinds = re.findall(r"(?:mul|fn?madd\d+)([ps])d\b", compiled.library.get_asm_str())
    assert kinds.count("p") > 3 * kinds.count("s")
