"""Sweeps: a function or a notebook, run over a grid and gathered into one xarray Dataset."""

from fjlab.workbench.sweeps.function import sweep
from fjlab.workbench.sweeps.notebook import sweep_notebook
from fjlab.workbench.sweeps.recording import record

__all__ = ["record", "sweep", "sweep_notebook"]
