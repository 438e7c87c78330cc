"""Sets up a ForkJoin's simulation: its path, its control variates and the weight of its tail."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fjlab.distributions import Distribution, OrderStatistic, exponential_rate
from fjlab.models.fork_join import stability
from fjlab.models.fork_join.single_queue import decay_rate
from fjlab.simulation.options import RunOptions, settle
from fjlab.simulation.run import Run

if TYPE_CHECKING:
    from fjlab.models.fork_join.model import ForkJoin
    from fjlab.simulation.fork_join import ForkJoinPath


def simulate(queue: "ForkJoin", control_variates: bool, options: RunOptions) -> Run:
    from fjlab.simulation import driver

    settle(options, queue.servers)  # bad options are refused before stability is measured
    stability.refuse_if_growing(queue)
    controls = known_means(queue) if control_variates else {}
    index = response_tail_index(queue)
    delay_index = index if queue.wait_for > 1 else math.inf
    if queue.split_merge:  # the tasks start together, so no waiting enters the delay
        delay_index = max(delay_index, OrderStatistic(queue.services, queue.wait_for).tail_index)
    return driver.simulate(
        lambda rng: path(queue, rng, queue.arrival, list(controls)),
        model=f"fork-join, {queue.wait_for} of {queue.servers} servers, load {queue.load:.4g}",
        width=queue.servers,
        means_only=["interarrival"],
        controls=controls,
        tail_index={"response": index, "sync_delay": delay_index},
        **options,
    )


def path(
    queue: "ForkJoin", rng: np.random.Generator, arrival: Distribution, controls: Sequence[str] = ()
) -> "ForkJoinPath":
    from fjlab.simulation.fork_join import ForkJoinPath

    return ForkJoinPath(
        rng,
        arrival=arrival,
        services=queue.services,
        wait_for=queue.wait_for,
        cancel=queue.cancel,
        split_merge=queue.split_merge,
        controls=controls,
    )


def response_tail_index(queue: "ForkJoin") -> float:
    """The order from which the response's moments are infinite. Waiting costs one order."""
    if queue.split_merge or stability.cancels(queue):
        held = queue.wait_for if queue.cancel else queue.servers
        return OrderStatistic(queue.services, held).tail_index - 1
    # A job is late only if more queues are long than it can spare, each by its own long task.
    spare = queue.servers - queue.wait_for
    return sum(sorted(service.tail_index - 1 for service in queue.services)[: spare + 1])


def known_means(queue: "ForkJoin") -> dict[str, float]:
    """The controls' means, averaged over the servers.

    Left to itself, each server is a single queue. With one server the control would be the
    answer, and the run no witness to it. A control needs a third moment for a sound interval.
    """
    if queue.servers == 1 or queue.split_merge or stability.cancels(queue):
        return {}
    shares = {service: n / queue.servers for service, n in Counter(queue.services).items()}
    index = min(service.tail_index for service in shares)
    if index <= 4 or queue.arrival.tail_index <= 3:
        return {}
    known = {}
    moments = [_sojourn_moments(queue.arrival, service) for service in shares]
    if None not in moments:
        first, second = np.array(list(shares.values())) @ np.array(moments)
        known["sojourn"] = first
        if index > 7:
            known["sojourn_squared"] = second
    work = sum(share * service.mean() for service, share in shares.items())
    return known | {"service": work, "gap": queue.arrival.mean()}


def _sojourn_moments(arrival: Distribution, service: Distribution) -> tuple[float, float] | None:
    """The first two moments of the time in M/G/1 (Takács) or GI/M/1; None for other queues."""
    if (rate := exponential_rate(arrival)) is not None:
        m1, m2, m3 = (service.moment(order) for order in (1, 2, 3))
        wait = rate * m2 / (2 * (1 - rate * m1))
        wait_squared = 2 * wait**2 + rate * m3 / (3 * (1 - rate * m1))
        return wait + m1, wait_squared + 2 * wait * m1 + m2
    if exponential_rate(service) and (decay := decay_rate(arrival, service)):
        return 1 / decay, 2 / decay**2  # the time is exponential
    return None
