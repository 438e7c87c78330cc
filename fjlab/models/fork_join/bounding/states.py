"""The foreground queues: none longer than C tasks, and no two more than d tasks apart.

A server's `work` is the number of service stages it has left, so it holds ceil(work / k) tasks,
the one in service included. Equal servers are lumped: a state is a list of groups, each a number
of servers of one pool that have the same work. It takes a few columns however many servers there
are.

A state's key is the sum, modulo 2^64, of one fixed pseudo-random code for each server's work. The
sum ignores order, so a move changes it by one difference and nothing needs sorting. The keys are
checked to be distinct, which makes the look-up exact.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Pool(NamedTuple):
    """Equal servers, whose tasks pass through `stages` exponential stages of one `rate`."""

    servers: int
    stages: int
    rate: float


def count_states(pools: Sequence[Pool], trigger: int, spread: int) -> int:
    """The number of lumped states, the empty one included, without listing them."""

    def within(lengths: int, idle: int) -> int:
        return math.prod(
            math.comb(pool.stages * lengths + idle + pool.servers - 1, pool.servers)
            for pool in pools
        )

    spread = min(spread, trigger)
    return within(spread, 1) + (trigger - spread) * (within(spread + 1, 0) - within(spread, 0))


class States:
    """One row a state and one column a group, in falling order of total work.

    So service always leads to a later row, and the last row is the empty state. Within a pool the
    columns fall in work, and a state with fewer groups is padded with groups of no servers.
    """

    def __init__(self, pools: Sequence[Pool], trigger: int, spread: int) -> None:
        self.trigger, self.spread = trigger, min(spread, trigger)
        work, servers, self._pool = _enumerate(pools, trigger, self.spread)
        order = np.argsort(-(work * servers.astype(float)).sum(axis=1), kind="stable")
        self.work, self.servers = work[order], servers[order]
        self.stages = np.array([pools[p].stages for p in self._pool], dtype=np.int32)
        self.rates = np.array([pools[p].rate for p in self._pool])
        self.tasks = -(-self.work // self.stages)
        self.jobs = self.tasks.max(axis=1)
        self.empty = len(self.work) - 1

        shape = len(pools), int(self.stages.max()) * trigger + 1
        self._codes = np.random.default_rng(0).integers(2**64, size=shape, dtype=np.uint64)
        self._codes[:, 0] = 0
        self.keys = self.keys_of(self.work)
        self._by_key = np.argsort(self.keys)
        self._sorted_keys = self.keys[self._by_key]
        if not np.diff(self._sorted_keys).all():
            raise RuntimeError("two states share a key: change trigger or spread by one")
        bits = len(self).bit_length() + 1
        self._shift = np.uint64(64 - bits)
        cells = np.bincount((self.keys >> self._shift).astype(np.intp) + 1, minlength=2**bits)
        self._guide = np.minimum(np.cumsum(cells), self.empty).astype(np.int32)

    def __len__(self) -> int:
        return len(self.work)

    def code(self, group: np.ndarray | int, work: np.ndarray) -> np.ndarray:
        """What one server of a group adds to the key when it has that work."""
        return self._codes[self._pool[group], work]

    def keys_of(self, work: np.ndarray) -> np.ndarray:
        """Each state's key if its groups had `work` instead."""
        keys = np.zeros(len(work), dtype=np.uint64)
        for group, column in enumerate(work.T):
            keys += self.code(group, column) * self.servers[:, group].astype(np.uint64)
        return keys

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The rows that have these keys."""
        # The keys are evenly spread, so their first bits tell within a step or two where they lie.
        places = self._guide[keys >> self._shift]
        short = np.flatnonzero(self._sorted_keys[places] < keys)
        while (short := short[places[short] < self.empty]).size:
            places[short] += 1
            short = short[self._sorted_keys[places[short]] < keys[short]]
        if (self._sorted_keys[places] != keys).any():
            raise KeyError("a move leads outside the state space")
        return self._by_key[places].astype(np.int32)

    @property
    def entry(self) -> int:
        """The row where a busy cycle starts: one fresh task at every server."""
        return int(self.find(self.keys_of(np.broadcast_to(self.stages, self.work.shape))[:1])[0])


def _enumerate(pools: Sequence[Pool], trigger: int, spread: int) -> tuple[np.ndarray, ...]:
    """Every state's groups (their work, their servers), and the pool of each column.

    Start from each length of the longest queue, then add a group at a time in every possible way.
    """
    longest = np.arange(trigger + 1, dtype=np.int32)
    work = servers = np.empty((trigger + 1, 0), dtype=np.int32)
    reached = np.zeros(trigger + 1, dtype=bool)
    columns = []
    for index, (size, stages, _) in enumerate(pools):
        left, below = np.full_like(longest, size), stages * longest + 1
        while left.any():
            least = _least_work(longest - spread, stages)
            full = _least_work(longest, stages)
            # Some queue must be the longest, and the last pool has the last chance.
            lowest = np.where(reached | (index < len(pools) - 1), least, full)
            rows, drop = _ranges(np.where(left > 0, below - lowest, 1))
            below = np.where(left[rows] > 0, below[rows] - 1 - drop, 0)
            # A group with the least work allowed has to take all the servers that are left.
            picks, spared = _ranges(np.where(below > least[rows], left[rows], 1))
            rows, below = rows[picks], below[picks]
            work = np.column_stack([work[rows], below])
            servers = np.column_stack([servers[rows], left[rows] - spared])
            longest, left, reached = longest[rows], spared, reached[rows] | (below >= full[rows])
            columns.append(index)
    return work, servers, np.array(columns)


def _least_work(tasks: np.ndarray, stages: int) -> np.ndarray:
    return np.maximum(stages * (tasks - 1) + 1, 0)


def _ranges(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (i, j) with j < lengths[i]."""
    rows = np.repeat(np.arange(lengths.size), lengths)
    return rows, (np.arange(rows.size) - (np.cumsum(lengths) - lengths)[rows]).astype(np.int32)
