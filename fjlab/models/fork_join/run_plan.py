"""Plans a ForkJoin's runs: the path, the weight of the tail, and the limit of stability."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fjlab import checks
from fjlab.distributions import Deterministic, Distribution, OrderStatistic
from fjlab.models.fork_join import stability
from fjlab.models.fork_join.controls import known_means, late_tasks
from fjlab.models.fork_join.system import ForkJoinSystem
from fjlab.results import Estimate
from fjlab.simulation.demand import Demand
from fjlab.simulation.options import RunOptions, settle
from fjlab.simulation.plan import TASKS
from fjlab.simulation.run import Run

if TYPE_CHECKING:
    from fjlab.simulation.fork_join import ForkJoinPath


def simulate(queue: ForkJoinSystem, control_variates: bool, options: RunOptions) -> Run:
    from fjlab.simulation import driver

    settle(options, queue.servers)  # bad options are refused before stability is measured
    doubts = _doubts_of_stability(queue)
    controls = known_means(queue) if control_variates else {}
    late = late_tasks(queue) if control_variates else None
    index = response_tail_index(queue)
    delay_index = index if queue.wait_for > 1 else math.inf
    if queue.split_merge:  # the tasks start together, so no waiting enters the delay
        delay_index = max(delay_index, OrderStatistic(queue.services, queue.wait_for).tail_index)
    return driver.simulate(
        lambda rng: path(queue, rng, queue.arrival, [*controls, *([TASKS] if late else [])]),
        model=f"fork-join, {queue.wait_for} of {queue.servers} servers, load {queue.load:.4g}",
        width=queue.servers,
        means_only=["interarrival"],
        controls=controls,
        longest_of_control="sojourn" in controls and queue.wait_for == queue.servers,
        late_tasks=late,
        tail_index={"response": index, "sync_delay": delay_index},
        demand=demand(queue),
        proved=queue._proved,
        doubts=doubts,
        **options,
    )


def demand(queue: ForkJoinSystem) -> Demand:
    least, most, _ = stability.saturation_range(queue)
    all_finish = queue.split_merge and not queue.cancel
    return Demand(
        tasks=Counter(queue.services),
        arrival_rate=1 / queue.arrival.mean(),
        load=max(least, min(most, 0.9)),
        spare=0 if all_finish else queue.servers - queue.wait_for,
        cancel=queue.split_merge or stability.cancels(queue),
    )


def stability_limit(queue: ForkJoinSystem) -> Estimate:
    """The load at which the queue saturates."""
    measured = saturation(queue)
    return queue.load / replace(measured, lower=max(measured.lower, measured.value / 2))


def saturation(queue: ForkJoinSystem) -> Estimate:
    """Exact where a condition is known; else measured with a backlog that never runs out.

    The recursion is monotone and unchanged by a shift of time, so the saturation rule of Baccelli
    and Foss (1995) holds: that measured rate is the limit of stability.
    """
    least, most, _ = stability.saturation_range(queue)
    if least == most:
        return Estimate.exact(least, "stability condition")
    from fjlab.simulation import driver
    from fjlab.simulation.fork_join import SaturatedPath

    at_once = Deterministic(value=0)
    with checks.quietly():
        spacing = driver.simulate(
            lambda rng: SaturatedPath(path(queue, rng, at_once)),
            model="saturated fork-join queue",
            width=queue.servers,
            means_only=["spacing"],
            jobs=max(10**7 // queue.servers, 10**4),
            seed=0,
        ).mean
    return spacing / queue.arrival.mean()


def _doubts_of_stability(queue: ForkJoinSystem) -> list[str]:
    """Where no condition settles it, find out whether the queue would grow for ever."""
    if stability.saturation_range(queue)[1] < checks.CRITICAL_LOAD:
        return []
    measured = saturation(queue)
    reason = (
        f"measured to within {measured.width / 2:.1g}: the queue keeps growing, since jobs arrive "
        "faster than a full system joins them"
    )
    checks.stable(measured.value, reason, queue.load)
    if not 1 <= measured.upper < math.inf:
        return []
    return [
        f"the system may be unstable: it runs at {measured.value:.4f} of its measured capacity, "
        "which is within the error of 1"
    ]


def path(
    queue: ForkJoinSystem,
    rng: np.random.Generator,
    arrival: Distribution,
    controls: Sequence[str] = (),
) -> "ForkJoinPath":
    from fjlab.simulation.fork_join import ForkJoinPath

    return ForkJoinPath(
        rng,
        arrival=arrival,
        services=queue.services,
        wait_for=int(queue.wait_for),
        cancel=queue.cancel,
        split_merge=queue.split_merge,
        controls=controls,
    )


def response_tail_index(queue: ForkJoinSystem) -> float:
    """The order from which the response's moments are infinite. Waiting costs one order."""
    if queue.split_merge or stability.cancels(queue):
        held = queue.wait_for if queue.cancel else queue.servers
        return OrderStatistic(queue.services, held).tail_index - 1
    # A job is late only if more queues are long than it can spare, each by its own long task.
    spare = queue.servers - queue.wait_for
    return sum(sorted(service.tail_index - 1 for service in queue.services)[: spare + 1])
