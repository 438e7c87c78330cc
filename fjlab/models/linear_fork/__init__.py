"""One parent forks n tasks in turn and waits for all of them (Downey, 1992)."""

from fjlab.models.linear_fork.model import LinearFork

__all__ = ["LinearFork"]
