"""K servers with a queue each; every job sends one task to all of them."""

from fjlab.models.fork_join.model import ForkJoin

__all__ = ["ForkJoin"]
