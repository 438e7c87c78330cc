"""The fork-join recursion for jobs that wait for all, on four servers or four jobs at a time.

numba makes no vector code of a short loop, or of the least and greatest of floats, so the vector
is spelt out. LLVM turns it into whatever instructions the machine has. The kernels are in the same
file as their operations, because numba's cache does not notice a change in another.

Both kernels fill `out` with the responses and the synchronisation delays, and `late` with the
sojourn times of `late_from` or more. They give how many those are, and four totals: the sojourn
times, their squares, and the leader's two controls. The leader is the server with the longest
backlog. Its next service time and the next gap move the response most, and their surprises,
weighted by that backlog, have a mean of zero.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fjlab.arrays import Floats

WIDTH = 4
_FOUR = np.uint64(WIDTH)  # an unsigned index needs no test for counting from the end
_LARGEST = np.finfo(float).max
# Servers and jobs for which to go by quarters. More servers would overflow the 64 late-task bits.
_FEW, _MANY = 16, 2**15
_LANES, _ORDER = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_FIRST = ir.IntType(32)(0)


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("four floats")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """A function for compiled code, from one that emits its instructions."""

    def generate(context: Any, code: Any, signature: Any, packed: Any) -> Any:
        kinds = signature.args[0]
        given = [code.extract_value(packed[0], i) for i in range(len(kinds))]
        if isinstance(kinds[0], types.Array):  # an array and an index stand for an address
            start = code.gep(context.make_array(kinds[0])(context, code, given[0]).data, given[1:2])
            given[:2] = [code.bitcast(start, _LANES.as_pointer())]
        return emit(code, *given)

    return intrinsic(lambda _, *given: (result(types.StarArgTuple.from_types(given)), generate))


def _pick(code: Any, relation: str, a: Any, b: Any) -> Any:
    return code.select(code.fcmp_ordered(relation, a, b), a, b)


def _fold(code: Any, combine: Callable[..., Any], vector: Any) -> Any:
    """All the lanes combined, in every lane."""
    for flip in (2, 1):
        order = _ORDER([lane ^ flip for lane in range(WIDTH)])
        vector = combine(vector, code.shuffle_vector(vector, vector, order))
    return vector


def _gather(code: Any, *numbers: Any) -> Any:
    vector = _LANES(None)
    for lane, number in enumerate(numbers):
        vector = code.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _reached(code: Any, a: Any, b: Any) -> Any:
    """A bit for each lane where a >= b."""
    return code.zext(code.bitcast(code.fcmp_ordered(">=", a, b), ir.IntType(WIDTH)), ir.IntType(64))


def _define(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _VECTOR if a == b == _VECTOR else None)
    lower_builtin(symbol, _VECTOR, _VECTOR)(
        lambda _, code, __, given: getattr(code, instruction)(*given, flags=["contract"])
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_load = _operation(_VECTOR, lambda code, address: code.load(address, align=8))
_store = _operation(_VECTOR, lambda code, address, v: code.store(v, address, align=8) and v)
_lane = _operation(types.float64, lambda code, v, lane: code.extract_element(v, lane))
_of = _operation(_VECTOR, _gather)
_all = _operation(_VECTOR, lambda code, number: _gather(code, *[number] * WIDTH))
_reaching = _operation(types.uint64, _reached)
_lowest_bit = _operation(types.uint64, lambda code, bits: code.cttz(bits, ir.IntType(1)(1)))
_maximum = _operation(_VECTOR, lambda code, a, b: _pick(code, ">", a, b))
_minimum = _operation(_VECTOR, lambda code, a, b: _pick(code, "<", a, b))
_greatest = _operation(_VECTOR, lambda code, v: _fold(code, partial(_pick, code, ">"), v))
_least = _operation(_VECTOR, lambda code, v: _fold(code, partial(_pick, code, "<"), v))
_total = _operation(
    types.float64, lambda code, v: code.extract_element(_fold(code, code.fadd, v), _FIRST)
)
_where_equal = _operation(
    _VECTOR, lambda code, a, b: code.select(code.fcmp_ordered("==", a, b), a, _LANES(None))
)


class Servers:
    """Their backlogs, from one chunk of jobs to the next. `means` are their service times'."""

    def __init__(self, backlog: Floats, mean_gap: float, means: Floats) -> None:
        self._backlog, self._means = backlog, (mean_gap, means)
        self._lead = 512

    def join(self, gaps: Floats, work: Floats, late_from: float) -> tuple[Floats, Floats, Floats]:
        """`out`, `late` and the totals. `work` is flat, and its last row fills a vector."""
        out, late, servers = np.empty((2, gaps.size)), np.empty(work.size), self._backlog.size
        given = self._backlog, *self._means, late_from, gaps, work, out
        totals, start, found = np.zeros(4), 0, 0
        # Quarters a power of two apart would compete for the same few lines of the cache.
        quarter = gaps.size // 4 - (gaps.size // 4 - 8) % 16
        if servers <= _FEW and gaps.size >= _MANY and 4 * self._lead <= quarter:
            agreed, count, *sums = _by_quarters(*given, late, quarter, self._lead)
            if agreed:
                totals, start, found = np.array(sums), 4 * quarter, count
            else:
                self._lead *= 2
        count, *sums = _in_turn(*given, late[found:], start)
        return out, late[: found + count], totals + sums


@njit(cache=True, nogil=True)
def _in_turn(
    backlog: Floats,
    mean_gap: float,
    means: Floats,
    late_from: float,
    gaps: Floats,
    work: Floats,
    out: Floats,
    late: Floats,
    start: int,
) -> tuple[int, float, float, float, float]:
    """One job after another from `start` on, with a server in each lane."""
    servers, rows = backlog.size, np.zeros((3, WIDTH))
    head = (servers - 1) % WIDTH + 1  # these stay in a register, and the rest fill whole vectors
    for server in range(head):
        rows[0, server], rows[1, server], rows[2, server] = backlog[server], means[server], 1.0
    done, mean, real = _load(rows, 0), _load(rows, WIDTH), _load(rows, 2 * WIDTH)
    zero = by_work = sojourns = squares = _all(0.0)
    absent = (_all(1.0) - real) * _all(_LARGEST)
    longest, by_gap, found = 0.0, 0.0, np.uint64(0)
    for server in range(servers):
        longest = max(longest, backlog[server])
    last = _all(longest)
    for job in range(np.uint64(start), np.uint64(gaps.size)):
        row = np.int64(job) * servers
        gap, tasks = _all(gaps[job]), _load(work, row)
        by_gap += _lane(last, 0) * (gaps[job] - mean_gap)
        by_work = by_work + _where_equal(last, done) * (tasks - mean)
        done = _maximum(done - gap, zero) + tasks * real
        sojourns, squares, most, least = sojourns + done, squares + done * done, done, done + absent
        for vector in range((servers - 1) // WIDTH):
            first = head + vector * WIDTH
            times, tasks = _load(backlog, first), _load(work, row + first)
            by_work = by_work + _where_equal(last, times) * (tasks - _load(means, first))
            times = _store(backlog, first, _maximum(times - gap, zero) + tasks)
            sojourns, squares = sojourns + times, squares + times * times
            most, least = _maximum(most, times), _minimum(least, times)
        last = _greatest(most)
        out[0, job], out[1, job] = _lane(last, 0), _lane(last, 0) - _lane(_least(least), 0)
        if _lane(last, 0) >= late_from:
            _store(rows, 0, done)
            for server in range(head):
                late[found] = time = rows[0, server]
                found += np.uint64(time >= late_from)
            for other in range(np.uint64(head), np.uint64(servers)):
                late[found] = time = backlog[other]
                found += np.uint64(time >= late_from)
    _store(rows, 0, done)
    for server in range(head):
        backlog[server] = rows[0, server]
    return int(found), _total(sojourns), _total(squares), _total(by_work) - by_gap, by_gap


@njit(cache=True, nogil=True, inline="always")
def _apart(values: Floats, first: Any, step: Any) -> Any:
    third = first + step + step
    return _of(values[first], values[first + step], values[third], values[third + step])


@njit(cache=True, nogil=True)
def _by_quarters(
    backlog: Floats,
    mean_gap: float,
    means: Floats,
    late_from: float,
    gaps: Floats,
    work: Floats,
    out: Floats,
    late: Floats,
    quarter: int,
    lead: int,
) -> tuple[bool, int, float, float, float, float]:
    """Four runs of `quarter` jobs side by side, one in each lane: half the work for few servers.

    A server that falls idle forgets its past. So each quarter's first backlogs are guessed by
    running the `lead` jobs before it from empty. It tells first whether every guess was, to the
    bit, what the quarter before then left. If not, the backlog is untouched and the rest is void.
    """
    servers, jobs = np.uint64(backlog.size), np.uint64(quarter)
    ends, state = np.zeros((backlog.size, WIDTH)), np.empty((backlog.size, WIDTH))
    zero = last = by_work = by_gap = sojourns = squares = _all(0.0)
    for job in range(np.uint64(quarter - lead), jobs):
        gap = _apart(gaps, job, jobs)
        for server in range(servers):
            tasks = _apart(work, job * servers + server, jobs * servers)
            _store(ends, _FOUR * server, _maximum(_load(ends, _FOUR * server) - gap, zero) + tasks)
    for server in range(servers):
        times = _of(backlog[server], ends[server, 0], ends[server, 1], ends[server, 2])
        last = _maximum(last, _store(state, _FOUR * server, times))
    found, flat = np.uint64(0), state.ravel()
    for job in range(jobs):
        gap, most, least = _apart(gaps, job, jobs), zero, _all(np.inf)
        by_gap = by_gap + last * (gap - _all(mean_gap))
        for server in range(servers):
            times = _load(state, _FOUR * server)
            tasks = _apart(work, job * servers + server, jobs * servers)
            by_work = by_work + _where_equal(last, times) * (tasks - _all(means[server]))
            times = _store(state, _FOUR * server, _maximum(times - gap, zero) + tasks)
            sojourns, squares = sojourns + times, squares + times * times
            most, least = _maximum(most, times), _minimum(least, times)
        last, delay = most, most - least
        for lane in range(_FOUR):
            out[0, job + lane * jobs] = _lane(last, lane)
            out[1, job + lane * jobs] = _lane(delay, lane)
        if _reaching(last, _all(late_from)):
            bits = np.uint64(0)
            for server in range(servers):
                bits |= _reaching(_load(state, _FOUR * server), _all(late_from)) << _FOUR * server
            while bits:
                late[found], found = flat[_lowest_bit(bits)], found + np.uint64(1)
                bits &= bits - np.uint64(1)
    agreed = True
    for server in range(servers):
        for before in range(WIDTH - 1):
            agreed &= state[server, before] == ends[server, before]
    for server in range(servers):
        backlog[server] = state[server, WIDTH - 1] if agreed else backlog[server]
    leader_gap = _total(by_gap)
    leader = _total(by_work) - leader_gap
    return agreed, int(found), _total(sojourns), _total(squares), leader, leader_gap
