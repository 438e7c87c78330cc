"""Bounds under the centralized policy, where two equal servers share one queue.

The level is the number of customers in the common queue, and the phase n the number of tasks at
the server that lags. Two models keep n at most B. The optimistic one drops a task that would be
the (B + 1)-th. The pessimistic one keeps the other server busy for as long as n = B.
"""

import math
from typing import NamedTuple

import numpy as np

from fjlab.numerics.matrix_geometric import Blocks, balanced, rate_matrix, stationary


class Means(NamedTuple):
    """Mean response times in one of the two models; inf if its `load` is not below 1."""

    regular: float
    fork_join: float
    load: float


def solve(fork_join: float, regular: float, buffer: int, pessimistic: bool) -> Means:
    """Rates and times are in units of the mean service time."""
    arrivals = fork_join + regular
    same, fewer, more = (np.eye(buffer, k=k) for k in (0, -1, 1))
    more[-1, -1] = 1
    # The rate at which a server becomes free: with one task each, either may.
    frees = np.append(2.0, np.ones(buffer - 1))
    freed = np.diag(np.append(frees[:-1], 0.0) if pessimistic else frees)
    starts = regular * same + fork_join * more
    blocks = Blocks.from_rates(up=arrivals * same, across=fewer, down=freed @ starts / arrivals)
    if (load := blocks.load()) > 1 - 1e-9:
        return Means(math.inf, math.inf, load)
    matrix = rate_matrix(blocks)

    # The boundary: empty; one server idle; both busy and nobody waiting.
    idle, busy = slice(1, buffer + 1), slice(buffer + 1, None)
    boundary = np.zeros((2 * buffer + 1,) * 2)
    boundary[0, 1], boundary[0, buffer + 1], boundary[1, 0] = regular, fork_join, 1
    boundary[idle, idle], boundary[idle, busy] = fewer, starts
    boundary[busy, idle], boundary[busy, busy] = freed, fewer + matrix @ blocks.down
    weights = stationary(balanced(boundary))
    all_levels = np.linalg.inv(same - matrix)
    both_busy = weights[busy] @ all_levels
    total = weights[: buffer + 1].sum() + both_busy.sum()
    waiting = both_busy @ matrix
    wait = (waiting @ all_levels).sum() / total / arrivals

    # With n - 1 tasks ahead of its second task, a customer takes n + 2^-n from its start: (29).
    n = np.arange(1, buffer + 2)
    to_finish = n + 0.5**n
    service = weights[: buffer + 1] @ to_finish
    if waiting.any():
        # As in the paper, the pessimistic model also counts starts at n = B, which only adds.
        service += both_busy.sum() * np.average(to_finish[1:], weights=waiting * frees)
    return Means(wait + 1, float(wait + service / total), load)
