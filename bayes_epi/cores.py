"""How many cores to use, and how to share work among them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


def available_cores() -> int:
    """BAYES_EPI_CORES, or else the cores that this process may use."""
    if (chosen := os.environ.get("BAYES_EPI_CORES", "")).isdecimal():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_shares(count: int, work: Callable[[int, int], object], least: int = 1) -> None:
    """Call `work(first, count)` on a thread for each core, with `least` items or more. It must free Python's lock."""
    shares = max(min(available_cores(), count // least), 1)
    if shares == 1:
        work(0, count)
        return
    firsts = [count * share // shares for share in range(shares + 1)]
    with ThreadPoolExecutor(shares) as threads:
        list(threads.map(lambda first, end: work(first, end - first), firsts, firsts[1:]))
