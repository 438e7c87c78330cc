"""Parallel queues whose service times are ordered: Zazanis's joint law of the workloads."""

from fjlab.models.ordered_fork_join.model import OrderedForkJoin

__all__ = ["OrderedForkJoin"]
