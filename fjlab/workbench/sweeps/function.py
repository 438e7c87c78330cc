"""Sweeping a plain function, in this process."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from fjlab.checks import UnstableError, choice, flag
from fjlab.workbench.sweeps.dataset import Layout, Outcome, installed_packages, to_dataset
from fjlab.workbench.sweeps.grid import check_names, describe, make_grid
from fjlab.workbench.sweeps.recording import Results, collecting, flatten

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    function: Callable[..., object],
    grid: Mapping[str, Any],
    *,
    fixed: Mapping[str, Any] | None = None,
    seed: int | None = None,
    on_error: Literal["warn", "raise"] = "warn",
    progress: bool = True,
) -> "xr.Dataset":
    """Call `function` at every point of `grid`, and gather its results into a dataset.

    Each axis is a list of values, a range {"start":, "stop":, "step":} that includes its stop, or
    a dict from labels to any objects. `function` gets the point's values and `fixed` as keywords.
    If it has a parameter `seed` that they leave open, it gets one made from those values and the
    sweep's `seed` (0 if none is given).

    It returns anything that `record` takes, which is stored as "value", or a dict of named
    results; or it calls `record`. A point that raises UnstableError has the status "unstable".
    One that raises anything else has the status "failed", with a warning; the error itself is
    raised if every point fails, or at once with on_error="raise".
    """
    from tqdm import tqdm

    choice("on_error", on_error, ("warn", "raise"))
    if not callable(function):
        raise ValueError(f"sweep takes a function; got {function!r}. For files use sweep_notebook")
    name = getattr(function, "__name__", type(function).__name__)
    signature = inspect.signature(function)
    checked, axes = make_grid(grid, fixed, seed, takes_seed="seed" in signature.parameters)
    constants = dict(fixed or {})
    _check_call(name, signature, [*axes, *constants, *(["seed"] if checked.seeded else [])])

    layout, outcomes = Layout(checked), []
    first_error = None
    points = zip(checked.points(), itertools.product(*axes.values()), strict=True)
    quiet = {} if flag("progress", progress) else {"disable": True}  # else TQDM_DISABLE decides
    with tqdm(total=math.prod(checked.shape), unit="point", delay=2, leave=False, **quiet) as bar:
        for point, values in points:
            arguments = constants | dict(zip(axes, values, strict=True))
            if checked.seeded:
                arguments["seed"] = checked.point_seed(point)
            try:
                outcomes.append(Outcome("ok", "", layout.admit(point, _call(function, arguments))))
            except UnstableError as error:
                outcomes.append(Outcome("unstable", str(error)))
            except Exception as error:
                error.add_note(f"at the sweep's point {describe(point)}")
                if on_error == "raise":
                    raise
                first_error = first_error or error
                outcomes.append(Outcome("failed", f"{type(error).__name__}: {error}"))
            bar.update()

    if first_error:
        failures = [outcome.message for outcome in outcomes if outcome.status == "failed"]
        if len(failures) == len(outcomes):
            raise first_error
        warnings.warn(
            f"{len(failures)} of {len(outcomes)} points failed, the first "
            f"{first_error.__notes__[-1]}, with {failures[0]}",
            RuntimeWarning,
            stacklevel=2,
        )
    return to_dataset(checked, outcomes, packages=installed_packages(), source={"function": name})


def _call(function: Callable[..., object], arguments: Mapping[str, Any]) -> Results:
    with collecting() as recorded:
        returned = function(**arguments)
    return recorded | flatten(returned if isinstance(returned, Mapping) else {"value": returned})


def _check_call(name: str, signature: inspect.Signature, given: list[str]) -> None:
    if all(p.kind is not p.VAR_KEYWORD for p in signature.parameters.values()):
        check_names(given, signature.parameters, what="parameter", of=name)
    try:
        signature.bind(**dict.fromkeys(given))
    except TypeError as error:
        raise ValueError(f"{name} cannot be called with the grid and fixed: {error}") from None
