"""What a model tells the driver about its paths."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from fjlab.arrays import Floats
from fjlab.results import Bounds
from fjlab.simulation.demand import Demand
from fjlab.simulation.rare_tasks import RareTasks

TASKS = "_tasks"  # under this name, a path gives the sojourn times from its `late_from` up
# Bounds on how many of a job's tasks are later than each time, from a lattice of so many cells.
Expected = Callable[[Floats, int], tuple[Floats, Floats]]


@dataclass(frozen=True, kw_only=True)
class Plan:
    model: str  # what is simulated, in words
    width: int = 1  # about how many tasks make a job; it sizes chunks and limits
    independent: bool = False  # the jobs are independent replications, which need no warm-up
    least_warm_up: int = 0  # jobs over which the inputs are known to remember, such as in bursts
    memory: float = 0  # jobs over which the system is known to remember, though noise may hide it
    period: int = 1  # the arrivals repeat after this many jobs, and streams run whole laps
    headline: str | None = None  # the series to speak of first; by default a path's first
    aliases: Mapping[str, str] = field(default_factory=dict)  # further names, as {alias: series}
    means_only: Collection[str] = ()  # series that need no histogram
    # Series with known means, best first, used only to sharpen the others' means. The name of one
    # that squares a time ends in "_squared".
    controls: Mapping[str, float] = field(default_factory=dict)
    longest_of_control: bool = False  # the headline is the longest of the times the first averages
    late_tasks: Expected | None = None  # makes the path's TASKS a control for the headline's tail
    # The order from which moments are infinite, for every series or by name.
    tail_index: float | Mapping[str, float] = math.inf
    demand: Demand | None = None  # the tasks whose rare, long times the run must meet
    # Gives bounds on the headline's "mean", "quantile" or "sf", for a run that is too short.
    proved: Callable[[str, Any], Bounds | None] | None = None
    doubts: Sequence[str] = ()  # notes that every answer is to carry

    @cached_property
    def rare_tasks(self) -> RareTasks | None:
        return RareTasks(self.demand) if self.demand and any(self.demand.tasks.values()) else None

    @cached_property
    def single_queue_tasks(self) -> RareTasks | None:
        """The stalls that bear on the controls, whether or not a job can spare them."""
        if self.demand and self.demand.spare and self.rare_tasks:
            return RareTasks(replace(self.demand, spare=0))
        return self.rare_tasks

    @cached_property
    def overlapping_tasks(self) -> RareTasks | None:
        """The stalls that make a second task of a job late."""
        return RareTasks(replace(self.demand, spare=1)) if self.demand and self.rare_tasks else None
