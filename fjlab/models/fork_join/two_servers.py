"""Two exponential servers of any rates, answered by the matrix-geometric solver of `TwoServer`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fjlab.models.fork_join.markovian import service_rates, why_not_markovian
from fjlab.models.fork_join.stability import cancels
from fjlab.results import Estimate

if TYPE_CHECKING:
    from fjlab.models.fork_join import ForkJoin

_TOLERANCE = 1e-9


def why_not(queue: ForkJoin) -> str | None:
    """Why the solver does not apply to `queue`, or None if it does."""
    if queue.servers != 2:
        return f"it needs two servers, not {queue.servers:,}"
    return "it cancels no task" if cancels(queue) else why_not_markovian(queue)


def solver_mean(queue: ForkJoin) -> Estimate:
    from fjlab.models.two_server import TwoServer

    rate, (first, second) = 1 / queue.arrival.mean(), service_rates(queue)
    pair = TwoServer(
        policy="distributed", fork_join_rate=rate, regular_rate=0, service_rates=(first, second)
    )
    bounds = pair.bounds(tolerance=_TOLERANCE)
    lower, upper = bounds.lower, bounds.upper
    if queue.wait_for == 1:
        both = 1 / (first - rate) + 1 / (second - rate)
        lower, upper = both - upper, both - lower
    return Estimate(
        (lower + upper) / 2, lower, upper, "two-server solver", "proved", note=bounds.note
    )
