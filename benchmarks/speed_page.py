"""Builds the tables of docs/speed.md from the results."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from comparison import OURS, PEERS, RELEASE
from results import Results
from scaling import AGES, FITS, STATES
from wide_gradients import REGIONS

from bayes_epi.drawing.numbers import readable

BEGIN, END = "<!-- results: written by benchmarks/run.py -->", "<!-- end of results -->"
NAMES = {
    OURS: "bayes_epi",
    RELEASE: "bayes_epi 0.1",
    "stan": "Stan",
    "numpyro": "NumPyro + diffrax",
    "jax_loop": "NumPyro + JAX loop",
    "pymc_ode": "`pymc.ode`",
}
CASES = ("boarding_school", "short_walk", "turkey_icu", "seir_walk", "measles")
_WAITS = {
    "first_fit": "The first fit ever",
    "repeated_fit": "The same again",
    "new_prior": "A new family of prior",
    "new_likelihood": "A new likelihood",
    "new_combination": "Both together",
    "repeated_turkey_icu": "`turkey_icu`, repeated",
    "first_ages_by_hand": "16 ages written out by hand, first fit",
}
_SIZES = [f"days_{days}_draws_{draws}" for days, draws in FITS]


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows))


def _target(what: str, value: float, sign: str, limit: float) -> list[str]:
    met = {"≥": value >= limit, "≤": value <= limit, "<": value < limit}[sign]
    verdict = "not measured" if math.isnan(value) else "met" if met else "**missed**"
    return [what, f"{sign} {limit:,g}", readable(value), verdict]


def _over_best_peer(results: Results, case: str) -> tuple[str, float]:
    rates = {peer: results.number(case, peer, "ess_per_second") for peer in PEERS}
    best = max(rates, key=lambda peer: -1 if math.isnan(rates[peer]) else rates[peer])
    return NAMES[best], results.number(case, OURS, "ess_per_second") / rates[best]


def _against_peers(results: Results) -> str:
    """Only the cases in which a peer sampled to the end."""
    found = {case: _over_best_peer(results, case) for case in CASES}
    rows = [[f"`{case}`", peer, readable(ratio)] for case, (peer, ratio) in found.items() if ratio > 0]
    return _table(["Case", "Best peer that sampled to the end", "ESS per second: ours over the peer's"], rows)


def _targets(results: Results) -> str:
    def ours(case: str, metric: str) -> float:
        return results.number(case, OURS, metric)

    def over_release(case: str, metric: str) -> float:
        return ours(case, metric) / results.number(case, RELEASE, metric)

    limits = {"first_fit": 0.6, "new_prior": 0.5, "new_likelihood": 0.5}
    limits |= {"repeated_turkey_icu": 0.5, "first_ages_by_hand": 0.6}
    rows = [
        (f"{_WAITS[wait]}: time over 0.1's", over_release(wait, "seconds"), "≤", limit)
        for wait, limit in limits.items()
    ]
    peer, school = _over_best_peer(results, "boarding_school")
    gradient = "gradient_microseconds"
    each_region = ours("regions", gradient) / REGIONS / ours("regions", "alone_microseconds")
    peaks = [ours(case, "peak_megabytes") for case in (*CASES, *_WAITS)]
    rows += [
        (
            "`turkey_icu`, repeated: ESS over 0.1's",
            over_release("repeated_turkey_icu", "min_ess_bulk"),
            "≥",
            1,
        ),
        ("A new combination of families: compilations", ours("new_combination", "compilations"), "≤", 0),
        ("`seir_walk`: ESS per second over 0.1's", over_release("seir_walk", "ess_per_second"), "≥", 3),
        (f"`boarding_school`: ESS per second over the best peer's ({peer})", school, "≥", 15),
        (
            "16 ages: the JAX loop's gradient over ours",
            ours("ages", "jax_microseconds") / ours("ages", gradient),
            "≥",
            4,
        ),
        (f"{REGIONS} regions: a gradient's time for each, over one region's alone", each_region, "≤", 0.333),
        ("`measles`: 0.1's gradient over ours", 1 / over_release("measles", gradient), "≥", 3),
        ("`measles`: R-hat", ours("measles", "max_r_hat"), "≤", 1.01),
        ("`autocorrelation`, where errors last: factor on time", ours("lasting_errors", "lasting"), "≤", 5),
        ("Where none last: factor on time", ours("lasting_errors", "independent"), "≤", 1.2),
        ("Where none last, with 15 weekly rows", ours("lasting_errors", "independent_weeks"), "≤", 1.2),
        ("Where none last, with 28 days", ours("lasting_errors", "independent_month"), "≤", 1.2),
        ("Least squares: SciPy's time over ours", ours("least_squares", "ratio"), "≥", 30),
        ("Peak memory, MB", max((peak for peak in peaks if peak > 0), default=math.nan), "<", 2000),
    ]
    for case, what in zip(_SIZES[1:], ("days", "draws"), strict=True):
        for metric, cost in (("seconds", "time"), ("peak_megabytes", "peak memory")):
            rows.append(
                (
                    f"Ten times the {what}: factor on {cost}",
                    ours(case, metric) / ours(_SIZES[0], metric),
                    "≤",
                    10,
                )
            )
    return _table(["Measure", "Target", "Result", "Verdict"], (_target(*row) for row in rows))


def _waits(results: Results) -> str:
    columns = [(system, metric) for metric in ("seconds", "peak_megabytes") for system in (OURS, RELEASE)]
    rows = [[label, *(readable(results.number(wait, *c)) for c in columns)] for wait, label in _WAITS.items()]
    return _table(["`bayes-epi fit`", "Seconds", "In 0.1", "Peak, MB", "In 0.1"], rows)


def _systems(results: Results) -> list[tuple[str, str]]:
    return [(case, system) for case in CASES for system in NAMES if (case, system) in results.figures]


def _speeds(results: Results) -> str:
    metrics = {
        "gradient_microseconds": "Gradient, µs",
        "gradients_per_effective_draw": "Gradients per effective draw",
        "ess_per_second": "ESS per second",
        "first_seconds": "First run, s",
        "repeated_seconds": "Repeated, s",
        "peak_megabytes": "Peak, MB",
    }
    rows = [
        [f"`{case}`", NAMES[system], *(readable(results.number(case, system, m)) for m in metrics)]
        for case, system in _systems(results)
    ]
    return _table(["Case", "System", *metrics.values()], rows)


def _agreement(results: Results) -> str:
    rows = []
    for case, system in _systems(results):
        figure = partial(results.number, case, system)
        cells = [
            f"{figure(metric):.1e}".replace("nan", "") for metric in ("log_density_error", "gradient_error")
        ]
        cells += [readable(figure("largest_z"), 2), readable(figure("max_r_hat"), 4)]
        rows.append(
            [f"`{case}`", NAMES[system], *cells, {1: "yes", 0: "**no**"}.get(figure("agrees"), "failed")]
        )
    return _table(
        ["Case", "System", "Log density error", "Gradient error", "Largest z", "R-hat", "Agrees"], rows
    )


def _ours(results: Results, first: str, cases: dict[str, str], metrics: dict[str, str]) -> str:
    rows = [
        [label, *(readable(results.number(case, OURS, m)) for m in metrics)] for case, label in cases.items()
    ]
    return _table([first, *metrics.values()], rows)


def _machine(results: Results) -> str:
    facts = dict(results.figures.get(("machine", "all"), {}))
    if not facts:
        return "Nothing has been measured yet."
    keys = ("date", "processor", "cores", "memory_gigabytes", "system")
    text = "Measured on {}: {}, {} cores, {} GiB, {}.".format(*map(facts.pop, keys))
    return f"{text} Versions: {', '.join(f'{name} {number}' for name, number in facts.items())}."


def write(page: Path, results: Results) -> str:
    """Replace what lies between the markers, and return the table of targets."""
    batch = {"counties": "Counties", "trusted": "Trusted", "seconds": "Seconds", "seconds_each": "For each"}
    batch |= {"peak_megabytes": "Peak, MB", "disk_megabytes_each": "On disk for each, MB"}
    sizes = {case: f"{days}, {draws:,}" for case, (days, draws) in zip(_SIZES, FITS, strict=True)}
    costs = {
        "seconds": "Fit, s",
        "gradient_microseconds": "Gradient, µs",
        "added_megabytes": "Added, MB",
        "peak_megabytes": "Peak, MB",
    }
    compiling = {"gradient_microseconds": "Gradient, µs", "compile_seconds": "Compiling, s"}
    searches = [
        [
            name,
            *(
                readable(results.number("least_squares", name, m), d)
                for m, d in (("seconds", 3), ("objective", 6))
            ),
        ]
        for name in (OURS, "scipy")
    ]
    blocks = [
        _machine(results),
        "### Targets",
        targets := _targets(results),
        "### Against the best peer",
        _against_peers(results),
        "### Speed and memory",
        _speeds(results),
        "### Agreement",
        _agreement(results),
        "### The command",
        _waits(results),
        "### Many places",
        _ours(results, "Model", {"counties": "`surveillance`"}, batch),
        "### Least squares",
        _table(["System", "CPU seconds", "Objective"], searches),
        "### Growth",
        _ours(results, "Days, draws a chain", sizes, costs),
        _ours(results, "States", {f"states_{count}": str(count) for count in STATES}, compiling),
        _ours(results, "Ages", {f"ages_{count}": str(count) for count in AGES}, compiling),
        *(f"Fault: {fault}" for fault in results.faults()),
    ]
    before, _, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    _, found, after = rest.partition(END)
    if not found:
        raise ValueError(f"{page.name} needs the lines {BEGIN} and {END}.")
    page.write_text("\n\n".join([before + BEGIN, *blocks, END + after]), encoding="utf-8")
    return targets
