"""Ours beside each peer, and beside the first release, on one case: speed, memory, and whether the posteriors agree."""

import json
import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from cases import CASES
from measuring import Bench
from translation import translate

from bayes_epi.inference.convergence import ess_and_r_hat
from bayes_epi.inference.density.compiled import Density
from bayes_epi.inference.problem import Problem

OURS, RELEASE, PEERS = "bayes_epi", "release", ("stan", "numpyro", "jax_loop", "pymc_ode")
# The first run starts from empty caches.
SEEDS = (1, 2, 3)
CHAINS, DRAWS, POINTS = 4, 1000, 40
# Agreement: log densities within this of the reference, and means and sds within so many standard errors.
MAX_LOG_DENSITY_ERROR, MAX_Z = 0.05, 4.5
REFERENCE_TOLERANCE = 1e-11
Figures = dict[str, Any]


class Comparison:
    """Call `ours` first: its draws are the peers' starts, and the points at which densities are compared."""

    def __init__(self, bench: Bench, case: str) -> None:
        self.bench, self.case, self.problem = bench, case, Problem.of(*CASES[case]())
        self.folder = bench.work / case
        self.folder.mkdir(parents=True, exist_ok=True)

    def _run(self, system: str, label: str, **order: Any) -> Figures:
        name, bench = f"{self.case}-{system}-{label}", self.bench
        path = self.folder / f"{system}-{label}.json"
        path.unlink(missing_ok=True)
        order = {
            "system": OURS if system == RELEASE else system,
            "folder": str(self.folder),
            "figures": str(path),
            "cores": bench.cores,
            "chains": 2 if bench.quick else CHAINS,
            "draws": 50 if bench.quick else DRAWS,
            "probe": 0,
            "sample": True,
        } | order
        (self.folder / "order.json").write_text(json.dumps(order))
        # To check the set-up quickly, ours keeps its usual cache.
        caches = {} if bench.quick and system == OURS else bench.empty_caches(f"{self.case}-{system}")
        caches |= bench.as_released() if system == RELEASE else {}
        usage = bench.run([sys.executable, "-P", "-m", "systems", self.folder / "order.json"], name, caches)
        run = json.loads(path.read_text())
        run |= {"process_seconds": usage.seconds - run["apart_seconds"], "megabytes": usage.megabytes}
        return run | ({"values": np.load(f"{path}.npy")} if "seconds" in run else {})

    @property
    def _seeds(self) -> tuple[int, ...]:
        return SEEDS[:2] if self.bench.quick else SEEDS

    def ours(self) -> Figures:
        first = self._run(OURS, "seed-1", seed=SEEDS[0])
        self.draws = first["values"]
        flat = self.draws.reshape(-1, self.draws.shape[2])
        values = flat[np.random.default_rng(1).choice(len(flat), POINTS, replace=False)]
        strict = Density(replace(self.problem, tolerance=REFERENCE_TOLERANCE))
        points = strict.unconstrain(values)
        self.reference = [strict(point) for point in points]
        np.savez(self.folder / "points.npz", points=points, values=values)
        runs = [first, *(self._run(OURS, f"seed-{seed}", seed=seed) for seed in self._seeds[1:])]
        figures = self._gradient(OURS) | _sampled(runs)
        # Two seeds of ours show how far apart equal posteriors come out.
        return figures | self._agreement(figures, runs[1]["values"]) | {"parameters": flat.shape[1]}

    def other(self, system: str, samples: bool) -> Figures:
        """A peer or the release: its gradient, and if it `samples`, whole runs to the end."""
        figures = self._translated(system) if system != RELEASE else {}
        seeds = self._seeds if samples else ()
        runs = [self._run(system, f"seed-{seed}", seed=seed) for seed in seeds]
        figures |= self._gradient(system) | (_sampled(runs) if runs else {})
        return figures | self._agreement(figures, runs[0]["values"] if runs else None)

    def _translated(self, system: str) -> Figures:
        path, spec, chosen = self.folder / "spec.json", translate(self.problem), {}
        path.write_text(json.dumps(spec))
        if system == "jax_loop":
            command = [sys.executable, "-m", "systems.jax_loop_system", self.folder]
            chosen = {"steps_a_day": int(self.bench.run(command, f"{self.case}-steps").output)}
            path.write_text(json.dumps(spec | chosen))
        return chosen

    def _gradient(self, system: str) -> Figures:
        return self._probed(
            self._run(system, "gradient", probe=0.2 if self.bench.quick else 4.0, sample=False)
        )

    def _probed(self, run: Figures) -> Figures:
        logp, gradient = (
            np.array(column)[: len(run["logp"])] for column in zip(*self.reference, strict=True)
        )
        # Systems drop different constants.
        excess = np.array(run["logp"]) - logp
        slips = np.linalg.norm(run["gradient"] - gradient, axis=1) / np.linalg.norm(gradient, axis=1)
        return {
            "gradient_microseconds": 1e6 * run["gradient_seconds"],
            "log_density_error": np.abs(excess - excess.mean()).max(),
            "gradient_error": slips.max(),
            "points_compared": len(logp),
        }

    def _agreement(self, figures: Figures, draws: np.ndarray | None) -> Figures:
        agrees = figures["log_density_error"] <= MAX_LOG_DENSITY_ERROR
        if draws is None:
            return {"agrees": int(agrees)}
        z = largest_z(self.draws, draws)
        return {"largest_z": z, "agrees": int(agrees and z <= MAX_Z)}


def largest_z(first: np.ndarray, second: np.ndarray) -> float:
    """The largest difference in any parameter's mean or sd, in Monte Carlo standard errors."""
    scores = []
    for method, statistic in (("mean", np.mean), ("sd", np.std)):
        errors = [array_stats.mcse(d, chain_axis=0, draw_axis=1, method=method) for d in (first, second)]
        scores.append((statistic(first, axis=(0, 1)) - statistic(second, axis=(0, 1))) / np.hypot(*errors))
    return float(np.nan_to_num(np.abs(scores), nan=math.inf).max())


def _sampled(runs: list[Figures]) -> Figures:
    """Medians over the runs, and the worst R-hat."""
    diagnostics = [ess_and_r_hat(run["values"]) for run in runs]
    ess = np.array([sizes.min() for sizes, _ in diagnostics])
    seconds, gradients, divergences, process_seconds, megabytes = (
        np.array([run[key] for run in runs])
        for key in ("seconds", "gradients", "divergences", "process_seconds", "megabytes")
    )
    return {
        "min_ess_bulk": np.median(ess),
        "max_r_hat": max(r_hat.max() for _, r_hat in diagnostics),
        "sampling_seconds": np.median(seconds),
        "ess_per_second": np.median(ess / seconds),
        "gradients_per_effective_draw": np.median(gradients / ess),
        "divergent_share": np.median(divergences) / runs[0]["values"][..., 0].size,
        "first_seconds": process_seconds[0],
        "repeated_seconds": np.median(process_seconds[1:]),
        "peak_megabytes": megabytes.max(),
    }
