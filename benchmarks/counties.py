"""A batch of simulated counties through `--by`, for its rate and its memory."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from measuring import Bench

_WEEKS = pd.date_range("2021-01-02", periods=8, freq="7D")


def _simulated(count: int) -> pd.DataFrame:
    """Weekly cases and deaths. The populations are about as varied as those of US counties, and growth wanders."""
    rng, size = np.random.default_rng(1), (count, len(_WEEKS))
    people = np.maximum(rng.lognormal(np.log(26_000), 1.45, count), 1000).round()
    growth = rng.normal(0, 0.15, (count, 1)) + rng.normal(0, 0.08, size).cumsum(axis=1)
    cases = people[:, None] * rng.lognormal(np.log(1.5e-3), 0.6, (count, 1)) * np.exp(growth.cumsum(axis=1))
    cases = np.minimum(cases, 0.015 * people[:, None])
    return pd.DataFrame(
        {
            "county": np.repeat([f"county_{i}" for i in range(count)], len(_WEEKS)),
            "population": np.repeat(people, len(_WEEKS)),
            "date": np.tile(_WEEKS, count),
            "cases": rng.poisson(cases * rng.gamma(50, 1 / 50, size)).ravel(),
            "deaths": rng.poisson(0.015 * cases * np.exp(-2.5 * growth)).ravel(),
        }
    )


def measure(bench: Bench, count: int) -> dict[str, Any]:
    table, data, people = _simulated(count), bench.work / "counties.csv", bench.work / "people.csv"
    table.drop(columns="population").to_csv(data, index=False)
    table[["county", "population"]].drop_duplicates().to_csv(people, index=False)
    out = bench.work / "counties"
    options = ["--by", "county", "--population", people, "--seed", 1, "--out", out, "--force"]
    usage = bench.run([sys.executable, "-m", "bayes_epi", "fit", "surveillance", data, *options], "counties")
    return {
        "counties": count,
        "seconds": usage.seconds,
        "seconds_each": usage.seconds / count,
        "trusted": int(pd.read_csv(out / "groups.csv")["trusted"].sum()),
        "peak_megabytes": usage.megabytes,
        "disk_megabytes_each": sum(path.stat().st_size for path in out.rglob("*")) / 1e6 / count,
    }
