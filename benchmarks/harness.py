"""Timing and reporting for the benchmarks. Run one as `python benchmarks/NAME.py`."""

import statistics
import time
from collections.abc import Callable


def seconds(work: Callable[[], object], repeats: int = 3, warm_up: bool = True) -> float:
    """The shortest wall time of `work`, after one call that pays for compiling and imports."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def paired_seconds(*works: Callable[[], object], rounds: int = 9) -> list[float]:
    """Each work's median time, taken in turns so that a change in the machine's speed hits all."""
    for work in works:
        work()
    times = [[seconds(work, 1, warm_up=False) for work in works] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def report(what: str, measured: str, target: str = "", met: bool | None = None) -> None:
    """Print one row of a Markdown table."""
    verdict = "" if met is None else " (met)" if met else " (MISSED)"
    print(f"| {what} | {measured} | {target}{verdict} |", flush=True)
