"""The benchmark of `make bench`. docs/speed.md gives the method, and gets the tables.

python benchmarks/run.py                       everything, within --minutes
python benchmarks/run.py turkey_icu command    these parts; the other results are kept
python benchmarks/run.py page                  only rebuild the tables from results.csv
"""

import argparse
import datetime
import json
import os
import platform
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import counties
import psutil
import scaling
import speed_page
import waiting
from comparison import OURS, PEERS, RELEASE, Comparison
from measuring import HERE, Bench, RunFailed
from results import Results

from bayes_epi.cores import available_cores

# For each case: who else is measured, and whether they sample to the end or only give their gradient.
OTHERS = {
    "boarding_school": {**dict.fromkeys(PEERS, True), "pymc_ode": False},
    "short_walk": {"stan": False, "numpyro": False, "jax_loop": True},
    "turkey_icu": {"stan": False, "numpyro": True, "jax_loop": True},
    "seir_walk": {"numpyro": False, "jax_loop": False, RELEASE: True},
    "measles": {RELEASE: False},
}
PARTS = (
    "command",
    *OTHERS,
    "ages",
    "regions",
    "lasting_errors",
    "least_squares",
    "scaling",
    "particle_filter",
    "counties",
)
_PACKAGES = (
    "bayes-epi",
    "pymc",
    "nutpie",
    "numba",
    "scipy",
    "pystan",
    "httpstan",
    "numpyro",
    "diffrax",
    "jax",
)
_LEAST_SQUARES = "import json, least_squares; print(json.dumps(least_squares.measure()))"


def attempt(results: Results, case: str, system: str, measure: Callable[[], Mapping[str, Any]]) -> bool:
    """Record a measurement, or why it failed, and go on."""
    began = time.perf_counter()
    try:
        figures = measure()
    except Exception as error:
        if not isinstance(error, RunFailed):
            traceback.print_exc()
        figures = {"failed": re.sub(r"\S*/\S+", "...", str(error)) or type(error).__name__}
    results.put(case, system, figures)
    outcome = f"FAILED: {figures['failed']}" if "failed" in figures else "done"
    print(f"{case}, {system}: {outcome} ({time.perf_counter() - began:.0f} s)", file=sys.stderr, flush=True)
    return "failed" not in figures


def compare(bench: Bench, results: Results, case: str, peers: list[str]) -> None:
    comparison = Comparison(bench, case)
    if attempt(results, case, OURS, comparison.ours):
        for system, samples in OTHERS[case].items():
            if system in (*peers, RELEASE):
                attempt(results, case, system, partial(comparison.other, system, samples))


def time_command(bench: Bench, results: Results) -> None:
    for key, figures in waiting.measure(bench).items():
        results.put(*key, figures)


def printed(bench: Bench, name: str, *arguments: object) -> Any:
    return json.loads(bench.run([sys.executable, *arguments], name).output.splitlines()[-1])


def scale(bench: Bench, results: Results) -> None:
    orders = {f"states_{count}": ("states", count) for count in scaling.STATES}
    orders |= {f"ages_{count}": ("ages", count) for count in scaling.AGES}
    orders |= {f"days_{days}_draws_{draws}": ("fit", days, draws) for days, draws in scaling.FITS}
    for case, arguments in orders.items():
        attempt(results, case, OURS, partial(printed, bench, case, HERE / "scaling.py", *arguments))


def least_squares(bench: Bench, results: Results) -> None:
    rows = printed(bench, "least_squares", "-c", _LEAST_SQUARES)
    for key in dict.fromkeys((case, system) for case, system, *_ in rows):
        results.put(*key, {metric: value for *row_key, metric, value in rows if tuple(row_key) == key})


def particle_filter(bench: Bench, results: Results) -> None:
    for system in (OURS, "pypomp"):
        figures = printed(bench, f"particle_filter_{system}", str(HERE / "particle_filter.py"), system)
        results.put("particle_filter", system, figures)


def machine(bench: Bench) -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    facts = {"date": datetime.date.today(), "processor": named[1] if named else platform.processor()}
    facts |= {"cores": bench.cores, "memory_gigabytes": round(psutil.virtual_memory().total / 2**30)}
    facts |= {"system": platform.system(), "python": platform.python_version()}
    for name in _PACKAGES:
        try:
            facts[name] = version(name)
        except PackageNotFoundError:
            facts[name] = "not installed"
    return facts


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}, page")
    add("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="none, to measure ours alone")
    add(
        "--minutes",
        type=float,
        default=300,
        help="what is not done by then is recorded as failed (default 300)",
    )
    add("--counties", type=int, default=600, help="how many simulated counties to fit (default 600)")
    add(
        "--quick",
        action="store_true",
        help="check the set-up with tiny settings, leaving the results and page alone",
    )
    add(
        "--work",
        type=Path,
        help="keep logs, caches and Stan programs here; first runs are cold only if it is new",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*PARTS, "page"}:
        parser.error(f"unknown part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}, page")
    return arguments


def main() -> int:
    arguments = read_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the process being measured ends too
    work = (arguments.work or Path(tempfile.mkdtemp(prefix="bayes-epi-bench-"))).resolve()
    work.mkdir(parents=True, exist_ok=True)
    bench = Bench(work, available_cores(), arguments.quick, time.monotonic() + 60 * arguments.minutes)
    if (
        hasattr(os, "sched_setaffinity") and not bench.quick
    ):  # inherited, so that BAYES_EPI_CORES binds the peers too
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-bench.cores :])
    results = Results((work if bench.quick else HERE) / "results.csv", keep=bool(arguments.parts))
    page = HERE.parent / "docs" / "speed.md"
    if bench.quick:
        page = Path(shutil.copy(page, work))
    steps = {case: partial(compare, bench, results, case, arguments.peers) for case in OTHERS}
    for case in ("ages", "regions"):
        measure = partial(printed, bench, case, HERE / "wide_gradients.py", case)
        steps[case] = partial(attempt, results, case, OURS, measure)
    measure = partial(printed, bench, "lasting_errors", HERE / "lasting_errors.py", 1 if bench.quick else 30)
    steps["lasting_errors"] = partial(attempt, results, "lasting_errors", OURS, measure)
    measure = partial(counties.measure, bench, 2 if bench.quick else arguments.counties)
    steps |= {
        "counties": partial(attempt, results, "counties", OURS, measure),
        "command": partial(time_command, bench, results),
        "particle_filter": partial(particle_filter, bench, results),
        "scaling": partial(scale, bench, results),
        "least_squares": partial(least_squares, bench, results),
    }
    for part in (part for part in arguments.parts or PARTS if part != "page"):
        results.put("machine", "all", machine(bench))
        try:
            steps[part]()
        except RunFailed as error:
            results.put(part, OURS, {"failed": str(error)})
        speed_page.write(page, results)
    print(speed_page.write(page, results))
    if faults := results.faults():
        print(f"{'; '.join(faults)}. The logs are in {work}.", file=sys.stderr)
    elif not arguments.work:
        shutil.rmtree(work)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
