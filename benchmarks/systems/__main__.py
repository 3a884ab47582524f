"""Measures one system on one case: python -m systems ORDER.json

Figures are written as they come, so that those before a failure are kept.
"""

import json
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np


def main(order: dict[str, Any]) -> None:
    figures: dict[str, Any] = {}

    def record(**more: Any) -> None:
        figures.update(more)
        Path(order["figures"]).write_text(json.dumps(figures))

    folder = Path(order["folder"])
    module = import_module(f"systems.{order['system']}_system")
    system = module.System(folder, order["cores"])
    record(apart_seconds=0.0)
    if order["probe"]:
        began = time.perf_counter()
        with np.load(folder / "points.npz") as stored:
            points, values = stored["points"], stored["values"]
        results = [system.density(points[0])]
        deadline = time.perf_counter() + 2 * order["probe"]
        while len(results) < len(points) and (len(results) < 3 or time.perf_counter() < deadline):
            results.append(system.density(points[len(results)]))
        record(
            logp=[float(logp) for logp, _ in results], gradient=[np.asarray(g).tolist() for _, g in results]
        )
        record(gradient_seconds=system.gradient_seconds(points, values, order["probe"]))
        record(apart_seconds=time.perf_counter() - began)
    if order["sample"]:
        sample = system.sample(order["chains"], order["draws"], order["seed"])
        np.save(order["figures"] + ".npy", sample.values)
        record(seconds=sample.seconds, gradients=sample.gradients, divergences=sample.divergences)


main(json.loads(Path(sys.argv[1]).read_text()))
