"""The M^X/M/c queue: when the first, the a-th and the last task of a batch finish."""

from fjlab.models.batch_queue.model import BatchQueue

__all__ = ["BatchQueue"]
