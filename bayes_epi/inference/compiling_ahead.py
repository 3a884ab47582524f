"""In an installation's first fit, a second core compiles the code that all models share.

Meanwhile the fit itself compiles its priors, likelihoods and rates. The two meet in the cache on disk, so if the
second process fails, the fit only takes longer.
"""

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Iterator

from bayes_epi.cores import available_cores
from bayes_epi.dynamics.ode import kernels
from bayes_epi.inference.density.kernel import compiled_density, compiled_loop, is_first_use
from bayes_epi.inference.laplace.coordinates import compiled_reshaping


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    with contextlib.ExitStack() as running:
        if available_cores() > 1 and is_first_use():
            with contextlib.suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                running.enter_context(process)
                running.callback(process.terminate)
        yield


if __name__ == "__main__":
    gc.disable()
    # In the order in which a fit needs them.
    kernels.compiled(kernels.predict)
    kernels.compiled(kernels.pull_back)
    compiled_density()
    compiled_loop()
    compiled_reshaping()
