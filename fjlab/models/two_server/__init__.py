"""Two servers shared by regular and fork-join customers (Towsley and Yu, 1987)."""

from fjlab.models.two_server.model import TwoServer

__all__ = ["TwoServer"]
