"""How long a user waits for `bayes-epi fit`, whole process and report included, now and in the first release."""

import json
import shutil
import statistics
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

from cases import MODELS, ages_by_hand
from comparison import OURS, RELEASE, SEEDS
from measuring import Bench, Usage

_PRIOR, _LIKELIHOOD = "gamma=Gamma(alpha=2, beta=4)", "in_bed.likelihood=poisson"
# In this order, on one cache that starts empty.
_SCHOOL = {
    "first_fit": (),
    "repeated_fit": (),
    "new_prior": ("--set", _PRIOR),
    "new_likelihood": ("--set", _LIKELIHOOD),
    "new_combination": ("--set", _PRIOR, "--set", _LIKELIHOOD),
}
WAITS = (*_SCHOOL, "repeated_turkey_icu", "first_ages_by_hand")


class _User:
    """Someone who has just installed one version."""

    def __init__(self, bench: Bench, system: str, seed: int) -> None:
        self._bench, self._seed, self._name = bench, seed, f"command-{system}"
        self._settings = bench.empty_caches(self._name) | (bench.as_released() if system == RELEASE else {})
        self._cache = Path(self._settings["BAYES_EPI_CACHE"])
        self.empty_cache()

    def empty_cache(self) -> None:
        shutil.rmtree(self._cache, ignore_errors=True)

    def _compiled(self) -> int:
        return len(list(self._cache.glob("compiled/*")))

    def fit(self, *arguments: object) -> dict[str, float]:
        out, before = self._bench.work / "run", self._compiled()
        command = [sys.executable, "-P", "-m", "bayes_epi", "fit", *arguments, "--seed", self._seed]
        usage: Usage = self._bench.run([*command, "--out", out, "--force"], self._name, self._settings)
        details = json.loads((out / "run.json").read_text("utf-8"))
        return {
            "seconds": usage.seconds,
            "peak_megabytes": usage.megabytes,
            "min_ess_bulk": details["min_ess_bulk"],
            "compilations": self._compiled() - before,
        }

    def waits(self) -> dict[str, dict[str, float]]:
        found = {wait: self.fit("boarding_school", *options) for wait, options in _SCHOOL.items()}
        if self._bench.quick:
            return found
        self.fit("turkey_icu", "--draws", 20, "--tune", 20, "--starts", 1)  # only to compile it
        found["repeated_turkey_icu"] = self.fit("turkey_icu")
        self.empty_cache()
        data = self._bench.work / "ages_by_hand.csv"
        ages_by_hand()[1].to_csv(data, index=False)
        return found | {"first_ages_by_hand": self.fit(MODELS / "age16_by_hand.toml", data)}


def measure(bench: Bench) -> dict[tuple[str, str], dict[str, Any]]:
    """Medians over the seeds, with the two versions taken in turn."""
    runs = defaultdict(list)
    for seed in SEEDS[:1] if bench.quick else SEEDS:
        for system in (OURS, RELEASE):
            for wait, figures in _User(bench, system, seed).waits().items():
                runs[wait, system].append(figures)
    return {
        key: {metric: statistics.median(run[metric] for run in own) for metric in own[0]}
        for key, own in runs.items()
    }
