"""When a fork-join queue keeps up with its arrivals.

Saturation is the arrival rate over the most jobs a unit of time that the system can join, and the
system is stable when it is below 1. Without cancelling or split-merge it is the load.
"""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from fjlab.checks import CRITICAL_LOAD, AccuracyWarning, UnstableError, stable
from fjlab.distributions import Deterministic, exponential_rate
from fjlab.models.fork_join.single_queue import kth_smallest
from fjlab.results import Estimate

if TYPE_CHECKING:
    from fjlab.models.fork_join.model import ForkJoin


def cancels(queue: "ForkJoin") -> bool:
    """Whether any task is ever cancelled."""
    return queue.cancel and queue.wait_for < queue.servers


def saturation_range(queue: "ForkJoin") -> tuple[float, float, str]:
    """Proved limits on the saturation, equal where it is known, and the reason for the lower."""
    rate, k = 1 / queue.arrival.mean(), queue.wait_for

    def holding(rank: int) -> float:
        return rate * kth_smallest(queue.services, rank).mean()

    if queue.split_merge or (cancels(queue) and k == 1):
        rank = k if queue.cancel else queue.servers
        exact = holding(rank)
        return exact, exact, f"each job holds every server until {rank} of its tasks are done"
    if not cancels(queue):
        return queue.load, queue.load, "at the busiest server"
    rates = [exponential_rate(service) for service in queue.services]
    if None not in rates:
        # The j fastest servers give a job at most j tasks, so the others owe it k - j.
        slower = np.cumsum(np.sort(np.array(rates)))[::-1][:k]
        least = float(np.max(rate * (k - np.arange(k)) / slower))
        reason = f"each job needs {k} tasks done in full"
        if len(set(rates)) == 1:
            return least, least, reason
    else:
        least, reason = 0.0, ""
    # Cancelling only helps, and so does not waiting for the slowest servers.
    kth_load = rate * sorted(service.mean() for service in queue.services)[k - 1]
    if kth_load < CRITICAL_LOAD:
        return least, kth_load, reason
    if (fastest := holding(1)) > least:
        least, reason = fastest, "even the first task of each job takes too long"
    return least, min(kth_load, holding(k)), reason


def refuse_if_known_unstable(queue: "ForkJoin") -> None:
    least, _, reason = saturation_range(queue)
    stable(least, reason)


def saturation(queue: "ForkJoin") -> Estimate:
    """Exact where a condition is known; else measured with a backlog that never runs out.

    The recursion is monotone and unchanged by a shift of time, so the saturation rule of Baccelli
    and Foss (1995) holds: that measured rate is the limit of stability.
    """
    least, most, _ = saturation_range(queue)
    if least == most:
        return Estimate.exact(least, "stability condition")
    from fjlab.models.fork_join.simulating import path
    from fjlab.simulation import driver
    from fjlab.simulation.fork_join import SaturatedPath

    at_once = Deterministic(value=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        spacing = driver.simulate(
            lambda rng: SaturatedPath(path(queue, rng, at_once)),
            model="saturated fork-join queue",
            width=queue.servers,
            means_only=["spacing"],
            jobs=max(10**7 // queue.servers, 10**4),
            seed=0,
        ).mean
    value, lower, upper, error = (
        np.array([spacing.value, spacing.lower, spacing.upper, spacing.standard_error])
        / queue.arrival.mean()
    )
    return Estimate(value, lower, upper, "simulation under saturation", "confidence", error)


def refuse_if_growing(queue: "ForkJoin") -> None:
    """Where no condition settles it, find out whether the queue would grow for ever."""
    if saturation_range(queue)[1] < CRITICAL_LOAD:
        return
    measured = saturation(queue)
    if measured.value >= CRITICAL_LOAD:
        raise UnstableError(
            measured.value,
            f"measured to within {measured.width / 2:.1g}: the queue keeps growing, since jobs "
            "arrive faster than a full system joins them",
        )
    if measured.upper >= 1 and math.isfinite(measured.upper):
        warnings.warn(
            f"the system may be unstable: it runs at {measured.value:.4f} of its measured "
            "capacity, which is within the error of 1",
            AccuracyWarning,
            stacklevel=4,
        )
