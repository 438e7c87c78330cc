"""The K-server fork-join queue and the questions it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

from numpy.typing import ArrayLike

from fjlab import checks
from fjlab.distributions import Distribution, as_distribution
from fjlab.models.fork_join import approximations, capacity, classical, mean, simulating, stability
from fjlab.results import Bounds, Estimate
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

    def at_load(self, load: float) -> "ForkJoin":
        """The same system at another `load`: the gaps between arrivals keep their shape."""
        load = checks.positive("load", load)
        if not 0 < self.load < math.inf:
            raise ValueError(f"the load is {self.load:g} at any arrival rate")
        return replace(self, arrival=self.arrival.scaled(self.load / load))

    def mean_response(
        self, *, method: str | None = None, **options: Unpack[RunOptions]
    ) -> Estimate:
        """The mean time from a job's arrival to its join (T), by the surest method that applies.

        `method` asks for one of "closed_form", "two_server", "power_series" and "simulation".
        The options are those of `simulate`, with a default `seed` of 0.
        """
        return mean.mean_response(self, method, options)

    def bounds(
        self,
        *,
        trigger: int | None = None,
        spread: int | None = None,
        tolerance: float | None = None,
        max_states: int | None = None,
    ) -> Bounds:
        """Proved bounds on the mean response. With no argument, the classical ones.

        `trigger` (C) and `spread` (d) give those of Lui, Muntz and Towsley's two chains.
        `tolerance` picks C and d to reach that relative width, within `max_states` states.
        """
        from fjlab.models.fork_join import bounding

        budget = {} if max_states is None else {"max_states": max_states}
        if tolerance is not None and trigger is None and spread is None:
            return bounding.bounds_within(self, tolerance=tolerance, **budget)
        if tolerance is None and trigger is not None and spread is not None and not budget:
            return bounding.chain_bounds(self, trigger=trigger, spread=spread)
        if budget or (trigger, spread, tolerance) != (None, None, None):
            raise TypeError(
                "bounds takes trigger and spread together, or tolerance (with max_states if you "
                "wish), or nothing for the classical bounds"
            )
        return classical.classical_bounds(self)

    def tail_bounds(self, t: ArrayLike) -> Bounds:
        """Proved bounds on the chance that a response exceeds t, for light-tailed service."""
        return classical.tail_bounds(self, t)

    def approximations(self) -> dict[str, float]:
        """Published approximations of the mean response, by name: those that apply, or none.

        "nelson_tantawi", "varma_makowski" and "varki" all assume Poisson arrivals and equal
        exponential servers that must all finish; the first also needs two servers or more.
        """
        return approximations.approximations(self)

    def highest_load(
        self, *, target: float, quantile: float | None = None, **options: Unpack[RunOptions]
    ) -> Estimate:
        """The highest `load` whose mean response, or `quantile` of it, is within `target`.

        The arrivals are sped up or slowed down as in `at_load`. Where no analysis applies it takes
        a few runs of `simulate`, each with these options and a default `seed` of 0.
        """
        return capacity.highest_load(self, target, quantile, options)

    def simulate(self, *, control_variates: bool = True, **options: Unpack[RunOptions]) -> Run:
        """Simulate the series "response" and "sync_delay" (from the first task's end to the join).

        Takes `jobs` or `precision`, `seed`, `threads` and the other options that `Run` describes.
        `control_variates` sharpens the means with the single queue's known moments; switch it off
        when the run is to check those formulas.
        """
        return simulating.simulate(self, checks.flag("control_variates", control_variates), options)
