"""Runs one program in its own process, and measures it from outside."""

import compileall
import contextlib
import io
import os
import signal
import subprocess
import tarfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

HERE = Path(__file__).resolve().parent
RELEASE_COMMIT = "ac1f56c"


class RunFailed(Exception):
    pass


@dataclass(frozen=True)
class Usage:
    seconds: float
    # The process and its children together, with shared pages counted once.
    megabytes: float
    output: str


@dataclass(frozen=True)
class Bench:
    """The conditions of one run of the benchmark."""

    work: Path
    cores: int
    quick: bool
    deadline: float

    def empty_caches(self, name: str) -> dict[str, str]:
        """Settings that send every system's caches to a folder that is empty at its first use."""
        folder = self.work / "caches" / name
        names = ("BAYES_EPI_CACHE", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
        return dict.fromkeys(names, str(folder)) | {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}

    def as_released(self) -> dict[str, str]:
        """Settings under which `python -P` imports the first release, taken from git, with today's libraries."""
        folder = self.work / "release"
        if not folder.is_dir():
            packed = subprocess.check_output(["git", "archive", RELEASE_COMMIT], cwd=HERE.parent)
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(folder, filter="data")
            compileall.compile_dir(folder / "bayes_epi", quiet=1)
        return {"PYTHONPATH": os.pathsep.join([str(folder), str(HERE)])}

    def run(self, command: Sequence[object], name: str, settings: Mapping[str, str] | None = None) -> Usage:
        if (allowed := self.deadline - time.monotonic()) <= 0:
            raise RunFailed("not started: the benchmark's time was up")
        log, output = self.work / f"{name}.log", self.work / f"{name}.out"
        environment = {
            **os.environ,
            "BAYES_EPI_CORES": str(self.cores),
            "PYTHONPATH": str(HERE),
            **(settings or {}),
        }
        peak, ended = [0], threading.Event()
        with log.open("wb") as errors, output.open("wb") as printed:
            began = time.perf_counter()
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=printed,
                stderr=errors,
                env=environment,
                start_new_session=True,
            )
        watch = threading.Thread(target=_watch, args=(process.pid, allowed, peak, ended))
        watch.start()
        try:
            process.wait()
            seconds = time.perf_counter() - began
        finally:
            ended.set()
            watch.join()
        if process.returncode:
            last = log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise RunFailed("stopped: the benchmark's time was up" if seconds >= allowed else last[:200])
        return Usage(seconds, peak[0] / 1e6, output.read_text(errors="replace"))


def _watch(pid: int, allowed: float, peak: list[int], ended: threading.Event) -> None:
    """Sample memory until the process ends or its time does, and then end whatever it started."""
    deadline = time.monotonic() + allowed
    while not ended.wait(0.25) and time.monotonic() < deadline:
        with contextlib.suppress(psutil.Error):
            family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
            if len(family) == 1:  # far cheaper to read
                sizes = [family[0].memory_info().rss]
            else:
                sizes = [
                    getattr(info, "pss", info.rss) for info in map(psutil.Process.memory_full_info, family)
                ]
            peak[0] = max(peak[0], sum(sizes))
    with contextlib.suppress(ProcessLookupError):
        os.killpg(pid, signal.SIGKILL)
