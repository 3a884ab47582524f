"""`reproduce`: runs the studies, and writes their rows, figures and report."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_epi.cores import available_cores
from bayes_epi.errors import InputError, suggest
from bayes_epi.folders import check_destination
from bayes_epi.inference.settings import Settings
from bayes_epi.results.fit import Fit
from bayes_epi.results.runs import run_files
from bayes_epi.results.saving import save_folder
from bayes_epi.studies.akman_yildiz import study as akman_yildiz
from bayes_epi.studies.findings import Findings
from bayes_epi.studies.hasanli import study as hasanli
from bayes_epi.studies.report import papers_report, skipped
from bayes_epi.studies.rows import tally
from bayes_epi.studies.sahinbas_catak import study as sahinbas_catak
from bayes_epi.studies.summary import claims_table, r0_figure, r0_table
from bayes_epi.studies.unal_demirci import study as unal_demirci
from bayes_epi.studies.yilmaz import study as yilmaz
from bayes_epi.workers.pool import LONGEST_TIMEOUT, run_locally

STUDIES = {
    "unal-demirci": unal_demirci,
    "sahinbas-catak": sahinbas_catak,
    "hasanli": hasanli,
    "akman-yildiz": akman_yildiz,
    "yilmaz": yilmaz,
}
COLUMNS = (
    "study",
    "item",
    "published",
    "computed",
    "status",
    "note",
    "level",
    "lower",
    "upper",
    "cause",
    "evidence",
)


@dataclass(frozen=True, repr=False)
class Reproduction:
    """Each study's findings, by its name."""

    studies: dict[str, Findings]

    @property
    def results(self) -> pd.DataFrame:
        """The rows of results.csv. `published` is text, as the paper printed it."""
        rows = [{"study": name, **asdict(row)} for name, found in self.studies.items() for row in found.rows]
        return pd.DataFrame(rows, columns=list(COLUMNS))

    @property
    def claims(self) -> pd.DataFrame:
        """The rows of claims.csv: each paper's main conclusions, with a verdict and its evidence."""
        return claims_table(list(self.studies.values()))

    @property
    def fits(self) -> dict[str, dict[str, Fit]]:
        """Each study's posteriors by name. The first of each stands for its paper."""
        return {name: found.fits for name, found in self.studies.items()}

    @property
    def skipped(self) -> list[str]:
        return skipped(list(self.studies.values()))

    def save(self, path: str | os.PathLike[str], force: bool = False) -> Path:
        """Write claims.csv, results.csv, report.html, figures/, tables/ and, as posteriors/STUDY-NAME, each fit's run.

        Args:
            path: The folder.
            force: Whether results that are in it may be replaced.

        Returns:
            The folder.
        """
        stale = tuple(f"{kind}/{name}-*" for kind in ("figures", "tables", "posteriors") for name in STUDIES)
        files: dict[str, Any] = {"report.html": papers_report(list(self.studies.values()))}
        for study, found in self.studies.items():
            files |= {f"figures/{study}-{name}.png": figure.png for name, figure in found.figures.items()}
            files |= {f"tables/{study}-{name}.csv": frame for name, (_, frame) in found.tables.items()}
            for name, fit in found.fits.items():
                files |= {f"posteriors/{study}-{name}/{file}": part for file, part in run_files(fit).items()}
        if len(r0 := r0_table(list(self.studies.values()))):
            files |= {"figures/r0.png": r0_figure(r0).png, "tables/r0.csv": r0}
        tables = {"claims.csv": self.claims, "results.csv": self.results}
        return save_folder(path, files | tables, force, (*stale, "figures/r0.png", "tables/r0.csv"))

    def __repr__(self) -> str:
        rows = [row for found in self.studies.values() for row in found.rows]
        return f"<Reproduction of {', '.join(self.studies)}: {tally(rows)}>"


def reproduce(
    study: str | Sequence[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    posterior: bool = True,
    seed: int = 1,
    force: bool = False,
    progress: bool = True,
    processes: int = 1,
) -> Reproduction:
    """Replay, refit and sample the papers, and set each published number beside ours.

    Args:
        study: One study's name, or several. By default all five.
        out: A folder in which to save the results.
        posterior: Also sample each paper's posterior, which takes minutes.
        seed: The same seed gives the same result.
        force: Replace the results that are in `out`.
        progress: Print each study's progress on standard error.
        processes: How many studies run at once. With posteriors it is one, since their chains use every core.

    Returns:
        A `Reproduction`. What needs a data set that cannot be had is listed in its `skipped`, and those rows
        of its `results` say `needs data`.
    """
    asked = [study] if isinstance(study, str) else list(study or STUDIES)
    names = list(dict.fromkeys(name.lower().replace("_", "-") for name in asked))
    for name in (name for name in names if name not in STUDIES):
        raise InputError(f'unknown study "{name}". {suggest(name, STUDIES)}')
    seed = Settings(seed).seed
    if out is not None:
        check_destination(Path(out), force)
    calls = {name: partial(_run, name, seed, posterior, progress) for name in names}
    if posterior or min(processes, len(names)) < 2:
        result = Reproduction({name: call() for name, call in calls.items()})
    else:
        result = Reproduction(_run_in_workers(calls, processes))
    if out is not None:
        result.save(out, force)
    return result


def _run_in_workers(calls: Mapping[str, Callable[[], Findings]], processes: int) -> dict[str, Findings]:
    """The first study to fail stops the others. A worker has by then printed the traceback of any bug."""
    found = {}
    with closing(run_locally(calls, LONGEST_TIMEOUT, processes, available_cores())) as outcomes:
        for name, outcome in outcomes:
            if outcome.status != "done":
                error = InputError if outcome.status == "refused" else RuntimeError
                raise error(f"{name}: {outcome.value}")
            found[name] = outcome.value
    return {name: found[name] for name in calls}


def _run(name: str, seed: int, posterior: bool, progress: bool) -> Findings:
    module = STUDIES[name]
    findings = Findings(name, module.PAPER, seed, posterior, progress)
    if progress:
        print(f"{name}: {module.PAPER.title}", file=sys.stderr)
    module.run(findings)
    if not posterior:
        findings.skipped.append("The posteriors, as asked.")
    if progress:
        print(f"{name}: {tally(findings.rows)}", file=sys.stderr)
    return findings
