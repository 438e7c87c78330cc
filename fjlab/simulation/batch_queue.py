"""Sample paths of a queue whose tasks arrive in batches and share one line to all the servers.

Each task draws its own service time and takes the server that is free first, which a heap gives.
Tasks wait in order of arrival, so their start times ascend, and those still ahead count the line.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from fjlab.arrays import Floats
from fjlab.distributions import Distribution, Exponential
from fjlab.simulation.sampling import Sampler

Integers = NDArray[np.int64]

SERIES = ("response", "wait", "sync_delay", "range", "number", "held", "size")
MAX_TASKS_AT_ONCE = 10**8
_SHORT_HEAP, _SHORT_SORT = 24, 64


class BatchPath:
    """With a `tagged` size, an arrival of another size is measured by a stand-in of that size.

    The stand-in is served on a copy of the servers, so the queue never sees it.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        *,
        servers: int,
        arrival_rate: float,
        service_rate: float,
        sizes: Distribution,
        ranks_of: Callable[[Integers], Integers],
        tagged: int | None,
        departures: bool,
    ) -> None:
        self._sampler, self._sizes, self._ranks_of = Sampler(rng), sizes, ranks_of
        self._gap, self._service = Exponential(rate=arrival_rate), Exponential(rate=service_rate)
        self._tagged, self._kept = tagged, tagged if tagged and departures else 0
        self._free_at = np.zeros(servers)
        self._line: Floats = np.zeros(0)

    def advance(self, jobs: int) -> dict[str, Any]:
        gaps = self._sampler.draw(self._gap, jobs)
        sizes = np.rint(self._sampler.draw(self._sizes, jobs).clip(1, 2**53)).astype(np.int64)
        measured = sizes if self._tagged is None else np.full(jobs, self._tagged)
        tasks = sizes.sum(dtype=float) + measured[measured != sizes].sum()
        if tasks > MAX_TASKS_AT_ONCE:
            raise ValueError(
                f"{jobs:,} batches in a row held {tasks:.3g} tasks, past the limit of "
                f"{MAX_TASKS_AT_ONCE:.0e}; bound the batch size"
            )
        services = self._sampler.draw(self._service, int(tasks))
        ranks = self._ranks_of(measured)
        values, self._line = serve(
            gaps, sizes, measured, ranks, services, self._free_at, self._line, self._kept
        )
        names = (*SERIES, *(f"departure_{a}" for a in range(1, self._kept + 1)))
        return dict(zip(names, values, strict=True))


@njit(cache=True, nogil=True, inline="always")
def _replace_least(heap: Floats, value: float) -> None:
    """`value` is no less than the least. A short heap is kept sorted, which needs no branch."""
    if heap.size <= _SHORT_HEAP:
        for i in range(heap.size - 1):
            heap[i] = max(heap[i], min(heap[i + 1], value))
        heap[heap.size - 1] = max(heap[heap.size - 1], value)
        return
    parent, child = 0, 1
    while child < heap.size:
        if child + 1 < heap.size:
            child += heap[child + 1] < heap[child]
        if value <= heap[child]:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = value


@njit(cache=True, nogil=True, inline="always")
def _sort(values: Floats, size: int) -> None:
    """The first `size` values. Setting up numba's own sort costs more than inserting a few."""
    if size > _SHORT_SORT:
        values[:size].sort()
        return
    for end in range(1, size):
        value = values[end]
        for i in range(end):
            values[i], value = min(values[i], value), max(values[i], value)
        values[end] = value


@njit(cache=True, nogil=True)
def serve(
    gaps: Floats,
    sizes: Integers,
    measured: Integers,
    ranks: Integers,
    services: Floats,
    free_at: Floats,
    waiting: Floats,
    kept: int,
) -> tuple[Floats, Floats]:
    """A row for each of SERIES and each kept departure, and the start times still ahead.

    `free_at` and `waiting` are timed from the last arrival, and `free_at` is updated in place.
    """
    values = np.empty((7 + kept, gaps.size))
    line = np.concatenate((waiting, np.empty(sizes.sum())))
    ends, copy = np.empty(measured.max()), np.empty_like(free_at)
    now, head, tail, drawn = 0.0, 0, waiting.size, 0
    for job in range(gaps.size):
        now += gaps[job]
        while head < tail and line[head] <= now:
            head += 1
        busy = free_at.size
        if head == tail:  # restart the clock, or long idle times would cost it its digits
            for server in range(free_at.size):
                free_at[server] = max(free_at[server] - now, 0.0)
                busy -= free_at[server] == 0
            now = 0.0
        wait, found = free_at[0] - now, busy + tail - head

        size, stand_in = measured[job], measured[job] != sizes[job]
        if stand_in:
            for server in range(free_at.size):
                copy[server] = free_at[server]
            for task in range(size):
                end = copy[0] + services[drawn + task]
                _replace_least(copy, end)
                ends[task] = end - now
            drawn += size
        for task in range(sizes[job]):
            line[tail] = free_at[0]
            end = free_at[0] + services[drawn]
            _replace_least(free_at, end)
            if not stand_in:
                ends[task] = end - now
            tail, drawn = tail + 1, drawn + 1

        first = last = ends[0]
        for task in range(1, size):
            first, last = min(first, ends[task]), max(last, ends[task])
        response = first if ranks[job] == 1 else last
        if kept or 1 < ranks[job] < size:
            _sort(ends, size)
            response = ends[ranks[job] - 1]
        held = min(max(free_at.size - busy, 1), size)
        values[0, job], values[1, job], values[2, job] = response, wait, response - first
        values[3, job], values[4, job], values[5, job] = last - first, found, held
        values[6, job] = size
        for a in range(kept):
            values[7 + a, job] = ends[a]
    free_at -= now
    return values, line[head:tail] - now
