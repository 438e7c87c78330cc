"""Timing and reporting for the benchmarks. Run one as `python benchmarks/NAME.py`."""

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


def report(what: str, measured: str, target: str = "", met: bool | None = None) -> None:
    """Print one row of a Markdown table."""
    verdict = "" if met is None else " (met)" if met else " (MISSED)"
    print(f"| {what} | {measured} | {target}{verdict} |", flush=True)
