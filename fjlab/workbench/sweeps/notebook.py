"""Sweeping a notebook, from Python."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fjlab.checks import flag

if TYPE_CHECKING:
    import xarray as xr


def sweep_notebook(
    source: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    grid: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int | None = None,
    files: Sequence[str] | None = None,
    timeout: float | None = None,
    fresh_kernel: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    replace: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Run a notebook at each point of a grid that `out` lacks; write and return the dataset.

    `source` is a params file or the notebook itself. `grid`, `fixed`, `seed`, `files`, `timeout`
    (seconds per point) and `fresh_kernel` mean what they do in a params file, and take the place
    of its settings; `fixed` does so name by name.

    Points run on `workers` local kernels, by default one per core, or on the Dask cluster whose
    `scheduler` has that address. Saved results of other code, files, fixed values or another seed
    are refused, unless `replace` allows discarding them. Failed points give a warning.
    """
    from fjlab.workbench.sweeps.definition import define
    from fjlab.workbench.sweeps.run import run_sweep

    definition = define(
        Path(source).expanduser(),
        grid=grid,
        fixed=fixed,
        seed=seed,
        files=files,
        timeout=timeout,
        fresh_kernel=fresh_kernel,
    )
    summary = run_sweep(
        definition,
        Path(out).expanduser(),
        workers=workers,
        scheduler=scheduler,
        discard=flag("replace", replace),
        progress=flag("progress", progress),
    )
    if failures := summary.failures:
        total = summary.dataset["status"].size
        message = f"{len(failures)} of {total} points failed, the first at {failures[0]}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    for note in summary.notes:
        warnings.warn(note, UserWarning, stacklevel=2)
    return summary.dataset
