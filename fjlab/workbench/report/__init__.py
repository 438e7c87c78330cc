"""The report: pages that need no network, and the table of agreement."""

from fjlab.workbench.report.index import Outcome, write_report
from fjlab.workbench.report.sweep import draw_sweep

__all__ = ["Outcome", "draw_sweep", "write_report"]
