"""The K-server fork-join queue and the questions it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

from fjlab import checks
from fjlab.distributions import Distribution, as_distribution
from fjlab.models.fork_join import simulating, stability
from fjlab.simulation.options import RunOptions
from fjlab.simulation.run import Run

MAX_SERVERS = 10_000


@dataclass(frozen=True, kw_only=True)
class ForkJoin:
    """Each job sends a task to every server, and each server works in order of arrival.

    servers: how many (K); may be left out when `service` is a list.
    arrival: the distribution of the time between jobs.
    service: the distribution of a task's service time, or a list of one for each server.
    wait_for: the job is done when this many tasks are (k); all by default.
    cancel: the job's other tasks are then removed, waiting or in service.
    split_merge: no task of a job starts until every task of the one before has left.
    """

    servers: int = None  # type: ignore[assignment]
    arrival: Distribution
    service: Any
    wait_for: int = None  # type: ignore[assignment]
    cancel: bool = False
    split_merge: bool = False
    services: tuple[Distribution, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        listed = isinstance(self.service, Sequence) and not isinstance(self.service, str)
        if self.servers is None and not listed:
            raise TypeError("give servers, or a list of one service distribution for each")
        servers = len(self.service) if self.servers is None else self.servers
        servers = checks.count("servers", servers, 1, MAX_SERVERS)
        if listed:
            known = {id(given): given for given in self.service}
            ours = {key: as_distribution("each service", given) for key, given in known.items()}
            service = services = tuple(ours[id(given)] for given in self.service)
            if len(services) != servers:
                raise ValueError(f"service lists {len(services)} servers, but servers is {servers}")
        else:
            services = (as_distribution("service", self.service),) * servers
        wait_for = servers if self.wait_for is None else self.wait_for
        vars(self).update(
            servers=servers,
            arrival=as_distribution("arrival", self.arrival),
            service=service if listed else services[0],
            services=services,
            wait_for=checks.count("wait_for", wait_for, 1, servers),
            cancel=checks.flag("cancel", self.cancel),
            split_merge=checks.flag("split_merge", self.split_merge),
        )
        checks.positive("the mean time between arrivals", self.arrival.mean())
        stability.refuse_if_known_unstable(self)

    @property
    def load(self) -> float:
        """The work offered to the busiest server per unit of time (rho), before any cancelling."""
        return max(service.mean() for service in set(self.services)) / self.arrival.mean()

    def simulate(self, *, control_variates: bool = True, **options: Unpack[RunOptions]) -> Run:
        """Simulate the series "response" and "sync_delay" (from the first task's end to the join).

        Takes `jobs` or `precision`, `seed`, `threads` and the other options that `Run` describes.
        `control_variates` sharpens the means with the single queue's known moments; switch it off
        when the run is to check those formulas.
        """
        return simulating.simulate(self, checks.flag("control_variates", control_variates), options)
