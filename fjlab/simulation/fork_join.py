"""Sample paths of K servers, each working through its own queue in order of arrival.

The state is each server's backlog: the time until it would fall idle, as the last job left it.
Jobs that wait for all have a kernel of their own. The one here turns each task's service time into
its sojourn time, in place. It compares times by their bit patterns, which sort as the times do:
numba makes vector code of the least and greatest of integers, but not of floats.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from fjlab.arrays import Floats
from fjlab.distributions import Distribution
from fjlab.simulation.plan import TASKS
from fjlab.simulation.sampling import Sampler, standardised
from fjlab.simulation.wait_for_all import WIDTH, Servers

_TOP = 2**63 - 1
_WIDE = 32  # servers, from which counting pays


@njit(cache=True, nogil=True, inline="always")
def _time(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@njit(cache=True, nogil=True, inline="always")
def _fork(gap: float, work: Floats, job: int, backlog: Floats) -> tuple[int, int]:
    """Lindley's recursion at every server. Gives the bits of the first and the last to finish."""
    first, last = _TOP, 0
    for server in range(backlog.size):
        done = max(backlog[server] - gap, 0.0) + work[job, server]
        backlog[server] = work[job, server] = done
        bits: Any = np.float64(done).view(np.int64)
        first, last = min(first, bits), max(last, bits)
    return first, last


@njit(cache=True, nogil=True, inline="always")
def _near_an_end(times: Floats, job: int, rank: int, sign: float) -> float:
    """One of the four largest, or with a sign of -1 the four smallest, without a branch."""
    a = b = c = d = -np.inf
    for server in range(times.shape[1]):
        x = sign * times[job, server]
        a, b, c, d = max(a, x), max(b, min(a, x)), max(c, min(b, x)), max(d, min(c, x))
    return sign * (b if rank == 2 else c if rank == 3 else d)


@njit(cache=True, nogil=True, inline="always")
def _kth_largest(bits: NDArray[np.int64], job: int, rank: int, least: int, bound: int) -> int:
    """Lower a bound from the largest value, with fewer than `rank` values ever above it.

    Counting is vector code, where quickselect would mispredict a branch at every other value.
    """
    while True:
        count, following = 0, -_TOP - 1
        for server in range(bits.shape[1]):
            count += bits[job, server] >= bound
            following = max(following, bits[job, server] if bits[job, server] < bound else least)
        if count >= rank - 1:
            return bound if count >= rank else following
        bound = following
        for _ in range(8 if rank - count > 3 else 0):  # too far to go one value at a time
            middle, count = least + (bound - least) // 2, 0
            for server in range(bits.shape[1]):
                count += bits[job, server] >= middle
            least, bound = (least, middle) if count < rank else (middle, bound)
            if count == rank - 1:
                break


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _sums(values: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for j in range(values.size):
        total, squares = total + values[j], squares + values[j] * values[j]
    return total, squares


@njit(cache=True, nogil=True)
def _join_on_some(
    gaps: Floats,
    work: Floats,
    backlog: Floats,
    out: Floats,
    wait_for: int,
    cancel: bool,
    split_merge: bool,
) -> None:
    bits, rank = work.view(np.int64), backlog.size - wait_for + 1
    for job in range(gaps.size):
        first, last = _fork(gaps[job], work, job, backlog)
        if wait_for == 1 or rank == 1:
            joined = _time(last if rank == 1 else first)
        elif wait_for <= 4 or (rank <= 4 and backlog.size < _WIDE):
            joined = _near_an_end(work, job, min(rank, wait_for), 1.0 if rank < wait_for else -1.0)
        else:
            joined = _time(_kth_largest(bits, job, rank, first, last))
        out[0, job], out[1, job] = joined, joined - _time(first)
        if split_merge:
            for server in range(backlog.size):
                backlog[server] = joined if cancel else _time(last)
        elif cancel:
            # No server is still busy with an earlier job by then: jobs join in order.
            for server in range(backlog.size):
                backlog[server] = min(backlog[server], joined)


@njit(cache=True, nogil=True)
def _place(times: Floats, scales: Floats, columns: NDArray[np.int64], work: Floats) -> None:
    for job in range(len(work)):
        for j in range(columns.size):
            work[job, np.uint64(columns[j])] = times[job, j] * scales[j]


class _Work:
    """Service times, a row for each job. Servers that differ only in speed draw together."""

    def __init__(self, sampler: Sampler, services: Sequence[Distribution]) -> None:
        self._draw, self._servers = sampler.draw, len(services)
        self._only = services[0] if services.count(services[0]) == len(services) else None
        kinds: dict[Distribution, dict[int, float]] = {}
        for server, (kind, scale) in enumerate(() if self._only else map(standardised, services)):
            kinds.setdefault(kind, {})[server] = scale
        self._kinds = [
            (kind, np.array(list(scales.values())), np.array(list(scales)))
            for kind, scales in kinds.items()
        ]
        self._ahead = np.empty((0, self._servers))

    def take(self, jobs: int) -> Floats:
        if self._only:
            return self._draw(self._only, jobs * self._servers).reshape(jobs, -1)
        if len(self._ahead) < jobs:
            # Drawing well ahead spreads the cost of a call for each kind over many jobs.
            rows = max(jobs, min(2**23 // self._servers, 16 * len(self._kinds)))
            self._ahead = np.empty((rows, self._servers))
            for kind, scales, columns in self._kinds:
                times = self._draw(kind, rows * columns.size).reshape(rows, -1)
                _place(times, scales, columns, self._ahead)
        work, self._ahead = self._ahead[:jobs], self._ahead[jobs:]
        if not self._ahead.size:
            self._ahead = self._ahead.copy()  # or the empty view would keep the whole in memory
        return work


class ForkJoinPath:
    """Besides the response and the synchronisation delay, it totals the would-be controls."""

    late_from = np.inf  # the sojourn time from which it gives TASKS

    def __init__(
        self,
        rng: np.random.Generator,
        *,
        arrival: Distribution,
        services: Sequence[Distribution],
        wait_for: int,
        cancel: bool,
        split_merge: bool,
        controls: Sequence[str] = (),
    ) -> None:
        self._sampler, self._arrival, self._controls = Sampler(rng), arrival, controls
        self._work = _Work(self._sampler, services)
        self._rules = wait_for, cancel, split_merge
        mean_gap, means = 0.0, dict.fromkeys(services, 0.0)
        if "leader" in controls:
            mean_gap, means = arrival.mean(), {service: service.mean() for service in means}
        # A vector that straddles two cache lines is slow to read back, so end on one.
        room = np.zeros(len(services) + 8)
        self._backlog = room[-room[len(services) :].ctypes.data % 64 // 8 :][: len(services)]
        self._on_all = Servers(self._backlog, mean_gap, np.array([means[s] for s in services]))

    def advance(self, jobs: int) -> dict[str, Any]:
        (wait_for, _, split_merge), servers = self._rules, self._backlog.size
        on_all = wait_for == servers and not split_merge
        spare = (WIDTH - 1) // servers if on_all else 0  # rows, to fill a vector
        gaps, work = self._sampler.draw(self._arrival, jobs), self._work.take(jobs + spare)
        times = work.ravel()
        totals: dict[str, Any] = {}
        if "service" in self._controls:
            totals["service"] = _sums(times[: jobs * servers])[0] / servers
        if "gap" in self._controls:
            totals["gap"] = _sums(gaps)[0]
        if on_all:
            out, totals[TASKS], sums = self._on_all.join(gaps, times, self.late_from)
            sojourns, squares, totals["leader"], totals["leader_gap"] = sums.tolist()
        else:
            out = np.empty((2, jobs))
            _join_on_some(gaps, work, self._backlog, out, *self._rules)
            sojourns, squares = _sums(times) if "sojourn" in self._controls else (0, 0)
        totals |= {"sojourn": sojourns / servers, "sojourn_squared": squares / servers}
        series = {"response": out[0], "sync_delay": out[1], "interarrival": gaps}
        return series | {name: totals[name] for name in self._controls}


class SaturatedPath:
    """The times between joins when every job is there from the start: the most a system can do."""

    def __init__(self, path: ForkJoinPath) -> None:
        self._path, self._last = path, 0.0

    def advance(self, jobs: int) -> dict[str, Any]:
        joins = self._path.advance(jobs)["response"]
        spacing, self._last = np.diff(joins, prepend=self._last), joins[-1]
        return {"spacing": spacing}
